"""From q, the probabilities of each number treated in a group, to the cells (d, s) that it fills.

Arrays by cell have shape (2, size): own treatment d, then the number of treated peers s.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, IntArray
from spillreg.inference.diagnosis import fill_table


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


def expected_cells(q: FloatArray, groups: int) -> pd.DataFrame:
    """Each cell's probability, its expected units and groups, and its risk of being empty."""
    size = len(q) - 1
    of_units, of_groups = cell_probabilities(q).ravel(), group_shares(q).ravel()
    return fill_table(cell_index(size), of_units, of_groups, groups, groups * size)


def probability_any_empty(q: FloatArray, groups: int) -> float:
    """The probability that a cell is empty, because its number treated occurs in no group.

    The multinomial counts of groups are distributed as independent Poisson variables given their
    sum, so the probability that all of them are positive is a convolution.
    """
    from scipy import signal, stats

    absent = (1 - q) ** groups
    # If one count dominates, the sum is accurate, and the convolution would be rounding error.
    if absent.sum() - absent.max() < 1e-9 or absent.max() == 1:
        return float(min(absent.sum(), 1))
    counts, joint = np.arange(groups + 1), np.ones(1)
    for probability in q:
        positive = stats.poisson.pmf(counts, groups * probability) * (counts > 0)
        joint = signal.fftconvolve(joint, positive)[: groups + 1]
    return float(np.clip(1 - joint[groups] / stats.poisson.pmf(groups, groups), 0, 1))
