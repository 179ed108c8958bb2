"""From q, the probabilities of each number treated in a group, to the cells (d, s).

Arrays by cell have shape (2, size): own treatment d, then the number of treated peers s.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, IntArray


def treated_in_group(size: int) -> IntArray:
    """By cell, d + s: the number treated in any group in which the cell occurs."""
    return np.add.outer([0, 1], np.arange(size))


def units_per_group(size: int) -> IntArray:
    """By cell, how many units are in it in a group with d + s treated."""
    return np.array([size - np.arange(size), np.arange(size) + 1])


def group_shares(q: FloatArray) -> FloatArray:
    """By cell, the probability that a group has a unit in it."""
    return q[treated_in_group(len(q) - 1)]


def cell_probabilities(q: FloatArray) -> FloatArray:
    """By cell, the probability that a unit is in it: the exposure probability."""
    size = len(q) - 1
    return group_shares(q) * units_per_group(size) / size


def share_treated(q: FloatArray) -> float:
    return float(q @ np.arange(len(q))) / (len(q) - 1)


def cell_index(size: int) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([(0, 1), range(size)], names=["D", "S"])
