"""The p-value of a test whose null distribution is drawn at random.

The sample counts as one of the draws. So the p-value is never zero, and the test holds its level
with any number of draws.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray

_Share = TypeVar("_Share", float, FloatArray)


def reaches(drawn: FloatArray, observed: FloatArray | float) -> BoolArray:
    """Whether each drawn statistic is at least the observed one, which is not negative.

    A draw that ties with the sample counts, whichever way rounding falls. A NaN does not.
    """
    return np.asarray(drawn >= observed * (1 - 1e-9) - 1e-12)


def pvalue(extreme: _Share, draws: _Share | int) -> _Share:
    """The p-value when `extreme` of the `draws` reach the sample's statistic."""
    return (1 + extreme) / (1 + draws)
