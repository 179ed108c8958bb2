"""Why a row is left out of a regression, as the keys of `Fit.left_out` that others look up."""

NO_PEERS = "no peers"
NO_GROUP = "no group"
NO_SITE = "no site"
NO_ID = "no id"
NO_LOCATION = "no location"
NO_SATURATION = "a missing arm"
OUTSIDE_SUBSET = "being outside the subset"


def unknown_kind(where: str) -> str:
    """For a missing value that says which kind of peer somebody is, or how near."""
    return f"a missing by, order or distance value {where}"
