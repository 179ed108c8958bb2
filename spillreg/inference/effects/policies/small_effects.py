"""Warning of fixed effects that absorb a part of what a design-based correction should see."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray, joint, nested, take
from spillreg.core.errors import warn
from spillreg.core.remedies import IN_THE_FIT, DropEffects, Remedy
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.policies.sides import Side

#: Fixed effects get a warning if they move an effect by more than this many standard errors.
LARGE_SHIFT = 0.5


class SmallEffects:
    """A group's own outcomes pull its level's fixed effect, and so shrink its residuals.

    The bias is measured by how far a correction moves if each group is left out of its level.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self._shifts: dict[str, float] = {}

    def note(self, effects: Mapping[str, Side], errors: pd.Series) -> None:
        for effect, side in effects.items():
            if side.correction is None or not errors[effect] > 0:
                continue
            for name, pull in self._pulls.items():
                shift = abs(side.correction.weights @ pull) / errors[effect]
                self._shifts[name] = max(self._shifts.get(name, 0.0), shift)

    def warn(self) -> None:
        for name, shift in self._shifts.items():
            if shift > LARGE_SHIFT:
                warn(
                    f"The levels of `{name}` are so small that their fixed effects absorb a part "
                    f"of this policy's effects, which biases them by up to {shift:.1f} standard "
                    "errors. The weights already account for the assignment.",
                    remedies=[Remedy.of(DropEffects(name), purpose=IN_THE_FIT)],
                    cause=("small fixed effects", name),
                )

    @cached_property
    def _pulls(self) -> dict[str, FloatArray]:
        return {name: self._pull(each) for name, each in self._estimate.sample.own_effects.items()}

    def _pull(self, effect: Codes) -> FloatArray:
        """What each row's residual would gain if its group did not enter its level's effect."""
        sample = self._estimate.sample
        weights = np.ones(sample.nobs) if sample.weights.values is None else sample.weights.values
        sets = _groups_or_units(sample)
        if not nested(sets, effect.codes):
            sets = joint(sets, effect.codes)
        level = np.bincount(effect.codes, weights)[effect.codes]
        others = level - np.bincount(sets, weights)[sets]
        own = np.bincount(sets, weights * self._estimate.residuals)[sets]
        return own / np.where(others > 1e-9 * level, others, np.inf)


def _groups_or_units(sample: Sample) -> IntArray:
    if sample.groups is not None:
        return sample.groups.codes
    if sample.roster.time and sample.roster.unit:
        return joint(take(sample.roster.unit_codes().codes, sample.rows))
    return np.arange(sample.nobs)
