"""From q, the probabilities of each number treated in a group, to the cells (d, s).

Arrays by cell have shape (2, size): own treatment d, then the number of treated peers s.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, IntArray


def treated_in_group(size: int) -> IntArray:
    """d + s: the number treated in any group where the cell occurs."""
    return np.add.outer([0, 1], np.arange(size))


def units_per_group(size: int) -> IntArray:
    """How many units of such a group are in the cell."""
    return np.array([size - np.arange(size), np.arange(size) + 1])


def cell_probabilities(q: FloatArray) -> FloatArray:
    size = len(q) - 1
    return q[treated_in_group(size)] * units_per_group(size) / size


def share_treated(q: FloatArray) -> float:
    return float(q @ np.arange(len(q))) / (len(q) - 1)


def cell_index(size: int) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([(0, 1), range(size)], names=["D", "S"])
