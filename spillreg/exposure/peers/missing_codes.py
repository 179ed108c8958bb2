"""Survey codes for "no answer" that could be mistaken for a peer's id or for a location."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, IntArray, label
from spillreg.core.errors import listing, plural, warn
from spillreg.data.ties.reading import EdgeList
from spillreg.data.variable import is_missing_code

_REPEATED_DIGITS = [
    sign * int(digit * times + last)
    for digit, times, last, sign in product("6789", range(9), "16789", (1, -1))
]
#: Zero, and numbers such as -1, -99 and 9998.
_CODES = [0, *filter(is_missing_code, _REPEATED_DIGITS)]


def coded_nominations(edges: EdgeList, present: BoolArray) -> str:
    """A message on the ids that seem to be codes for no nomination; empty if there are none.

    A suspect id has no row in the data (`present` marks those that do) and names nobody. It is
    reported if it is a usual missing code that lies far from the real ids or is named more often
    than any of them, or if it is named far more often than any of them.
    """
    known = (edges.first >= 0) & (edges.second >= 0)
    named = np.bincount(edges.second[known], minlength=len(present))
    if not present.any():
        return ""
    numbers = np.asarray(pd.to_numeric(edges.ids, errors="coerce"), float)
    # In a graph, which lists each tie both ways, an outsider names as often as it is named.
    captions = np.bincount(edges.first[known], minlength=len(present))
    silent = ~present & (named > 0) & ((captions == 0) | (captions == named))
    coded = silent & np.isin(numbers, _CODES)
    real = numbers[~coded & ~np.isnan(numbers)]
    low, high = (real.min(), real.max()) if len(real) else (np.inf, -np.inf)
    far = (numbers < low - (high - low) / 2) | (numbers > 2 * high) | ((numbers < 0) & (low >= 0))
    far |= (numbers == 0) & (low >= 1) & (named > 2 * np.median(named[named > 0]))
    most = named[present].max()
    odd = (coded & (far | (named > most))) | (silent & (named >= max(5 * most, 20)))
    if not odd.any():
        return ""
    shown = (
        f"id {label(edges.ids[each])} is named {plural(named[each], 'time')}"
        for each in sorted(np.flatnonzero(odd), key=lambda each: -named[each])
    )
    return (
        f"In the ties, {listing(shown, 4)}, and no row has such an id. If it is a code for no "
        "nomination, set it to missing."
    )


def warn_of_coded_places(
    names: Sequence[str], points: FloatArray, counts: IntArray, sphere: bool, noun: str
) -> None:
    """`points` are the distinct places, and `counts` how many rows or sites are at each.

    A place with a code for a coordinate is suspect if it lies far from all the others, or if it
    has codes alone and is far more crowded than any other.
    """
    coded = np.isin(points, _CODES)
    if not coded.any():
        return
    odd = sphere & (points == 0).all(axis=1)
    if (others := ~coded.all(axis=1)).any():
        odd |= ~others & (counts > 2 * counts[others].max())
    for axis, is_code in zip(points.T, coded.T, strict=True):
        if (~is_code).sum() > 10:
            low, high = axis[~is_code].min(), axis[~is_code].max()
            odd |= is_code & (np.maximum(low - axis, axis - high) > high - low)
    if (count := int(counts[odd].sum())) < 2:
        return
    commonest = points[odd][counts[odd].argmax()]
    axes = ("latitude", "longitude") if sphere else [f"`{name}`" for name in names]
    place = " and ".join(f"{axis} {label(v)}" for axis, v in zip(axes, commonest, strict=True))
    if odd.sum() > 1:
        place = f"places such as {place}"
    warn(
        f"{plural(count, noun)} lie at {place}, where "
        "they are each other's peers. If that is a code for no location, set it to missing."
    )
