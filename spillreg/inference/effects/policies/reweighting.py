"""The correction that makes a predicted mean design-based, however effects vary across units.

A prediction multiplies average effects by average exposures, and so drops their covariance. The
residuals of the units that landed in the cells of a counterfactual show what was dropped. Each is
weighted by q/π: its cell's probability in the counterfactual, over that in the experiment.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray, examples, joint, nested, take
from spillreg.core.effective_size import effective_size
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.precision import independent_sets
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.averages import AveragedUnits
from spillreg.inference.effects.policies.policy_rows import Counterfactual
from spillreg.inference.effects.policies.predictions import Predictions, State
from spillreg.inference.effects.policies.scenarios import AsRun
from spillreg.inference.effects.policies.sides import (
    Correction,
    Side,
    Sides,
    Support,
    beyond_regressors,
)

#: A part of some weights that is below this share of them is rounding error.
_ROUNDING = 1e-9


class Reweighting:
    """Corrects the sides of a fit that has inverse-probability weights."""

    def __init__(
        self, estimate: Estimate, predictions: Predictions, population: AveragedUnits
    ) -> None:
        self._estimate, self._sample = estimate, estimate.sample
        self._predictions, self._population = predictions, population
        assert self._sample.weights.probabilities is not None
        self._probabilities = self._sample.weights.probabilities
        self._observed = self._probabilities.own()
        self._clusters = independent_sets(self._sample)
        self._own = take(self._sample.terms[0].treatment.codes, self._sample.rows)
        self._ratios: dict[State, FloatArray] = {}

    def support(self, mean: Counterfactual, inside: BoolArray | None) -> Support:
        """The Hájek weights of a counterfactual mean, `inside` a subgroup if there is one."""
        counts = mean.among if mean.inclusion is None else mean.inclusion
        if inside is not None:
            if self._follows_exposure(inside) and not isinstance(mean.scenario, AsRun):
                # Any unit could have been in this subgroup, and counts by its probability of that.
                counts = (counts > 0) * self._probabilities.of_levels_like(mean.among & inside)
            else:
                counts = counts * inside
        weights = self._population.weights * counts
        expected = weights.sum()
        weights *= self._ratio(mean)
        return self._scaled(weights, expected)

    def corrected(self, effects: Sides) -> Sides:
        """The same effects, with corrections on the sides of those that need them."""
        is_fitted, with_correction = cache(self._is_fitted), cache(self._with_correction)
        found = {}
        for name, (first, second) in effects.items():
            if _are_same(first, second) or (is_fitted(first) and is_fitted(second)):
                found[name] = first, second
            else:
                found[name] = with_correction(first), with_correction(second)
        return found

    def _follows_exposure(self, inside: BoolArray) -> bool:
        """Whether a subgroup is the units at some levels of exposure, such as one saturation."""
        later = self._population.weights > 0
        levels = take(self._sample.terms[0].exposures.parts[0].codes, self._sample.rows)
        return nested(levels[later], inside[later].astype(np.int8))

    def _ratio(self, mean: Counterfactual) -> FloatArray | float:
        """q/π for the cell that each row is in."""
        if isinstance(mean.scenario, AsRun) and mean.own is None:
            return 1.0
        if mean.own is not None:
            return self._ratio_in_state((mean.scenario, mean.own))
        return sum(
            shares * self._ratio_in_state((mean.scenario, arm)) for arm, shares in mean.arms.items()
        )

    def _ratio_in_state(self, state: State) -> FloatArray:
        if state not in self._ratios:
            scenario, arm = state
            if isinstance(scenario, AsRun):
                # The peers' treatments are not conditioned on the unit's own.
                level = self._level_as_run
            else:
                level = self._predictions.probability_of_observed_level(state)
            self._ratios[state] = level * (self._own == arm) / self._observed
        return self._ratios[state]

    def _is_fitted(self, side: Side) -> bool:
        """Whether a side's correction is zero for any outcome, as when q is the same for all."""
        assert side.support is not None
        if not side.support.mass or (self._units is not None and self._changes_cells):
            return False
        shares = side.support.shares
        if self._population.weights.all() and self._has_only_cells:
            # Each cell has a coefficient, so it is enough to look within the cells.
            cells = self._sample.terms[0].parts[0].codes
            ratios = shares / self._sample.weights.values
            if _is_rounding(ratios - ratios[self._one_of_each_cell][cells], ratios):
                return True
            if len(self._estimate.names) == len(self._one_of_each_cell):
                return False
        return _is_rounding(beyond_regressors(self._estimate, shares), shares)

    def _with_correction(self, side: Side) -> Side:
        assert side.support is not None
        support, weights = side.support, side.support.shares
        if self._units is not None:
            support, weights = self._against_baseline(support, self._units)
        value = float(weights @ self._estimate.residuals) if support.mass else np.nan
        return Side(side.contrast, Correction(value, weights, support.shares * value), support)

    def _against_baseline(self, support: Support, units: IntArray) -> tuple[Support, FloatArray]:
        """Weights that take each residual less its unit's mean residual in the baseline periods.

        A unit's fixed effect absorbs a part of its own effects, and so hides that part from its
        later residuals. The change since the baseline does not depend on the fixed effect.
        """
        is_baseline = self._population.weights == 0
        periods = np.bincount(units, is_baseline)[units]
        followed = self._scaled(support.mass * support.shares * (periods > 0), 1.0)
        later = np.bincount(units, followed.shares)[units]
        return followed, followed.shares - is_baseline * later / np.maximum(periods, 1)

    def _scaled(self, weights: FloatArray, expected: float) -> Support:
        total = float(weights.sum())
        if total == 0:
            return Support(weights, 0.0, 0.0)
        shares = weights / total
        totals = shares if self._clusters is None else np.bincount(self._clusters.codes, shares)
        return Support(shares, total / expected, effective_size(totals))

    @cached_property
    def _level_as_run(self) -> FloatArray:
        return self._probabilities.of_level()

    @cached_property
    def _units(self) -> IntArray | None:
        return _absorbed_units(self._sample, self._population)

    @cached_property
    def _changes_cells(self) -> bool:
        """Whether some unit is in several cells after the baseline, as with a staggered start."""
        assert self._units is not None
        later = self._population.weights > 0
        return not nested(self._units[later], self._sample.terms[0].parts[0].codes[later])

    @cached_property
    def _has_only_cells(self) -> bool:
        """Whether the fit has a constant, and treatment columns that nothing multiplies."""
        regressors = self._sample.regressors
        return regressors.constant and not any(c.moderator for c in regressors.columns)

    @cached_property
    def _one_of_each_cell(self) -> IntArray:
        return examples(self._sample.terms[0].parts[0].codes)


def omits_units_without_baseline(estimate: Estimate) -> bool:
    """Whether the corrections are changes since a baseline period, which some units lack."""
    if estimate.sample.roster.time is None:
        return False
    population = AveragedUnits.of(estimate, warn_of_time=False)
    units = _absorbed_units(estimate.sample, population)
    return units is not None and not np.bincount(units, population.weights == 0)[units].all()


def _absorbed_units(sample: Sample, population: AveragedUnits) -> IntArray | None:
    """The units of a panel with a baseline period, if it absorbs them or their clusters."""
    time = sample.roster.time
    if time is None or population.weights.all():
        return None
    clusters, periods = independent_sets(sample), take(time.codes, sample.rows)
    units = take(sample.roster.unit_codes().codes, sample.rows) if sample.roster.unit else None
    for effect in sample.own_effects.values():
        in_clusters = clusters is not None and nested(effect.codes, clusters.codes)
        in_units = units is not None and nested(effect.codes, units)
        if (in_clusters or in_units) and not nested(effect.codes, periods):
            return effect.codes if units is None else joint(units)
    return None


def _are_same(first: Side, second: Side) -> bool:
    """Whether two sides weight the rows alike, as under a policy of treating nobody."""
    assert first.support is not None
    assert second.support is not None
    shares = first.support.shares
    return first.support.mass > 0 and _is_rounding(shares - second.support.shares, shares)


def _is_rounding(part: FloatArray, whole: FloatArray) -> bool:
    return bool(part @ part <= _ROUNDING**2 * (whole @ whole))
