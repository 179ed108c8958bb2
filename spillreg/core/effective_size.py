"""Kish's effective sample size."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def effective_size(weights: ArrayLike) -> float:
    """The number of equal weights that would give a mean the same variance."""
    values = np.asarray(weights, dtype=float)
    return float(values.sum() ** 2 / (values @ values))
