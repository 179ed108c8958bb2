"""Long data under an assignment that was drawn once: the baseline, and the rows after it."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from spillreg.core.codes import BoolArray, Codes, IntArray
from spillreg.exposure.treatment import Treatment


def baseline_periods(treatment: Treatment, time: Codes) -> BoolArray:
    """For each period, whether nobody is treated in it."""
    treated = np.bincount(time.codes + 1, treatment.treated, time.count + 1)
    return treated[1:] == 0


def baseline_rows(treatment: Treatment, time: Codes | None) -> BoolArray:
    """The rows of the periods in which nobody is treated."""
    if time is None:
        return np.zeros(len(treatment.codes), dtype=bool)
    return np.append(baseline_periods(treatment, time), False)[time.codes]


def nearest_rows(owners: IntArray, periods: IntArray, usable: BoolArray) -> IntArray:
    """For each owner and period, its usable row then, or else its last before, or first after.

    An owner is a unit or a cluster. One without any usable row has -1 throughout.
    """
    rows = np.flatnonzero(usable & (owners >= 0) & (periods >= 0))
    table = np.full((owners.max() + 1, periods.max() + 1), -1)
    table[owners[rows], periods[rows]] = rows
    for steps in (table.T, table.T[::-1]):
        for known, missing in pairwise(steps):
            np.copyto(missing, known, where=missing < 0)
    return table
