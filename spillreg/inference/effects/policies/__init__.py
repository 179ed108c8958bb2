"""The effects of a policy: its scenarios, their predicted means, and the warnings."""
