"""The shapes in which people save a network, each read into one `EdgeList`."""
