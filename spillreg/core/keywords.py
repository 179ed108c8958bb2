"""Where a keyword belongs, for the error when it is given to another function."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from spillreg.core.errors import OptionError, listing, suggest


class KeywordError(OptionError, TypeError):
    """A function has no such keyword. It is a `TypeError` too, as Python's own error would be."""


class Home(NamedTuple):
    """A function that takes some `keywords`. In its `usage`, {} stands for one of them."""

    keywords: str
    usage: str


#: A test holds these to the functions' signatures. Of two homes, the first is the likelier.
HOMES = {
    "fit": Home(
        "group network unit time assignment adjust cluster vcov bandwidth kernel sizes isolates "
        "subset weights family offset engine",
        "spillreg.fit(..., {}=...)",
    ),
    "randomized": Home(
        "strata clusters saturations eligible groups p share design draw",
        "assignment=spillreg.randomized({}=...)",
    ),
    "nearby": Home("radius lat lon x y site", "network=spillreg.nearby(..., {}=...)"),
    "network": Home(
        "ties source target direction unknown", "network=spillreg.network(..., {}=...)"
    ),
    "peers": Home("instrument control rule by order", "the formula, as in peers(D, {}=...)"),
    "lim": Home(
        "interact denominator rings weight dose distance", "the formula, as in lim(D, {}=...)"
    ),
}
#: What the keywords that differ by a letter are for.
_PURPOSES = {
    "cluster": "for the clusters of the standard errors",
    "clusters": "for clusters that were randomized whole",
    "group": "for the column that says who the peers are",
    "groups": "if the units were randomly assigned to their groups",
    "weight": "to weight the peers",
    "weights": "to weight the rows of the regression",
}

#: What other packages call an option, the option that a function must have, and what to write.
_FOREIGN = (
    ("absorb fe fixef", "vcov", 'Fixed effects follow a bar, as in "Y ~ peers(D) | school".'),
    (
        "vce se robust cov_type se_type",
        "vcov",
        "The standard errors are clustered by group, which is also robust to heteroskedasticity. "
        "Write cluster= for coarser clusters, or vcov= for another kind.",
    ),
    ("df", "data", "Write data=."),
    ("block blocks stratum", "strata", "Write strata=."),
)


def unknown_keyword(name: str, known: Collection[str], owner: str) -> KeywordError:
    """The error for a keyword that `owner`, such as "A fit", does not take."""
    sentences = [f"{owner} has no option `{name}`."]
    twin = name.removesuffix("s") if name.endswith("s") else f"{name}s"
    usage = next((home.usage for home in HOMES.values() if name in home.keywords.split()), None)
    foreign = [hint for names, ours, hint in _FOREIGN if name in names.split() and ours in known]
    if foreign:
        sentences += foreign
    elif name in _PURPOSES and twin in known and usage:
        sentences.append(f"Write {twin}= {_PURPOSES[twin]}.")
        sentences.append(f"{_PURPOSES[name].capitalize()}, it goes in {usage.format(name)}.")
    elif usage:
        sentences.append(f"It goes in {usage.format(name)}.")
    else:
        sentences.append(suggest(name, known).strip() or f"The options are {listing(known, 20)}.")
    return KeywordError(" ".join(sentences))
