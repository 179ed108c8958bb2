"""What an assignment mechanism leads each unit to expect of the columns of `lim`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from spillreg.assignment.mechanisms.base import Mechanism
from spillreg.core.codes import FloatArray, IntArray
from spillreg.exposure.levels import Level
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True, eq=False)
class Expected:
    """On the whole roster: the assignment probabilities, and each slope's expected values.

    With a dose, the two arms stand for zero and the mean dose, as in `Treatment.own_amounts`.
    """

    probabilities: FloatArray
    marginal: Mapping[Level, FloatArray]
    #: By own arm and row.
    given_own: Mapping[Level, FloatArray]

    @classmethod
    def of(cls, mechanism: Mechanism, rule: Rule, treatment: Treatment) -> Expected:
        probabilities = mechanism.expected_amounts()
        if not isinstance(rule, Linear):
            return cls(probabilities, {}, {})
        marginal: dict[Level, FloatArray] = {}
        given_own: dict[Level, FloatArray] = {}
        for arm in range(1, len(treatment.arms)):
            slopes = rule.slopes_of(treatment, arm, probabilities[:, arm] * mechanism.mean_dose)
            by_own = mechanism.expected_given_own(arm, partial(_stacked, rule, treatment, arm))
            marginal |= slopes
            given_own |= dict(zip(slopes, by_own.swapaxes(0, 1), strict=True))
        return cls(probabilities, marginal, given_own)


def _stacked(
    rule: Linear, treatment: Treatment, arm: int, values: FloatArray, within: IntArray | None
) -> FloatArray:
    return np.array(list(rule.slopes_of(treatment, arm, values, within).values()))
