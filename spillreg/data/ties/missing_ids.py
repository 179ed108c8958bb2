"""Warnings of blank ids and missing codes in an edge list, which would change the network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import IntArray, label
from spillreg.core.errors import plural, warn

#: What questionnaires use for "nobody", "refused" and "does not know".
_CODES = [0, *(10**k - below for k in range(2, 7) for below in (1, 2, 3))]
_CODES += [int(digit * k) for digit in "78" for k in range(2, 7)]


def warn_of_blank_sources(source: str, first: IntArray, second: IntArray) -> None:
    """A sheet often has an id only on the first of its rows. A stray blank is just counted."""
    named = second >= 0
    lost = int(np.sum(named & (first < 0)))
    if lost > 2 and lost > 0.05 * named.sum():
        warn(
            f"`{source}` is blank for {lost:,} of the {plural(int(named.sum()), 'nomination')}, "
            "which are dropped. If a blank stands for the id above it, fill it down, as with "
            "ffill() in pandas. If not, drop those rows."
        )


def warn_of_codes(first: IntArray, second: IntArray, ids: pd.Index) -> None:
    """A code that is also a unit's id would make that unit a peer of all who named nobody.

    A code that is nobody's id is reported later, when the ties are matched to the data.
    """
    spelled = [f"{code:0{width}d}" for code in _CODES for width in range(1, 7)]
    suspect = ids.isin(_CODES if ids.dtype.kind in "iuf" else spelled)
    if not suspect.any():
        return
    named = np.bincount(second[second >= 0], minlength=len(ids))
    most = int(named[~suspect].max(initial=0))
    for position in np.flatnonzero(suspect & (named >= 10) & (named > 3 * most) & (most > 0)):
        if (first == position).any():
            warn(
                f"In the ties, id {label(ids[position])} is named {named[position]:,} times, and "
                f"no ordinary id more than {most:,}. It is read as the unit with that id. If it is "
                "also a code for no nomination, set those cells to missing."
            )
