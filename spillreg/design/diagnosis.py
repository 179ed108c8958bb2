"""How well a design is expected to fill the cells."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.design import margins
from spillreg.inference.diagnosis import fill_table


def expected_cells(q: FloatArray, groups: int) -> pd.DataFrame:
    size = len(q) - 1
    pi, reach = margins.cell_probabilities(q).ravel(), q[margins.treated_in_group(size)].ravel()
    return fill_table(margins.cell_index(size), pi, reach, groups, groups * size)


def chance_any_empty(q: FloatArray, groups: int) -> float:
    """The probability that some number of treated units occurs in no group.

    The counts are distributed as independent Poisson variables given their sum, so the probability
    that all are positive is a convolution.
    """
    from scipy import signal, stats

    each = (1 - q) ** groups
    if each.sum() - each.max() < 1e-9 or each.max() == 1:
        return float(min(each.sum(), 1))
    counts, joint = np.arange(groups + 1), np.ones(1)
    for probability in q:
        positive = stats.poisson.pmf(counts, groups * probability) * (counts > 0)
        joint = signal.fftconvolve(joint, positive)[: groups + 1]
    return float(np.clip(1 - joint[groups] / stats.poisson.pmf(groups, groups), 0, 1))
