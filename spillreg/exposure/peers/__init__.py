"""Who is whose peer: groups, ties and places, behind the one interface of `base`."""
