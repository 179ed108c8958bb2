"""How well a design is expected to fill the cells."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.design import margins
from spillreg.inference.diagnosis import fill_table


def expected_cells(q: FloatArray, groups: int) -> pd.DataFrame:
    """Each cell's probability, its expected units and groups, and its risk of being empty."""
    size = len(q) - 1
    of_units, of_groups = margins.cell_probabilities(q).ravel(), margins.group_shares(q).ravel()
    return fill_table(margins.cell_index(size), of_units, of_groups, groups, groups * size)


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
