"""Standardized means: the fitted mean of every unit, had it been in a setting, averaged.

Under a nonlinear link, or as a ratio, an effect is no contrast of the coefficients. So each mean
comes with its derivatives, from which `scales` gets a standard error by the delta method.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, Rows, take
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.families.separation import SeparatedCell
from spillreg.exposure.levels import Exposures, Level
from spillreg.formula.columns import Column, Effect
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import (
    AveragedUnits,
    column_as_observed,
    column_under,
    in_size,
)

#: A term's exposure. It has the rows' indicators of the levels of each part, or else their slopes.
Exposed = Sequence[Mapping[Level, FloatArray | BoolArray | float]]
#: Some regressors' values, by position.
_Columns = dict[int, FloatArray]


@dataclass(frozen=True, eq=False)
class Setting:
    """Every unit is in the arm `own`, and has the `exposures`, which are by the term's text.

    A term that is not among them is as it was observed. With no `own`, everything is.
    """

    own: int | None = None
    exposures: Mapping[str, Exposed] = field(default_factory=dict)


class Derivatives(NamedTuple):
    """How the error of an estimate depends on the data."""

    #: On each row's linear predictor, as observed.
    on_predictor: FloatArray
    #: On each coefficient, beyond its part in that predictor.
    on_coefficients: FloatArray
    #: The same, from the rows that have weight in the fit. The data must identify it.
    needed: FloatArray
    #: On each row's outcome, directly.
    on_outcome: FloatArray
    #: What each row adds by being one of those averaged over.
    deviations: FloatArray

    def mixed(self, weight: float, other: Derivatives, other_weight: float) -> Derivatives:
        """Those of a weighted sum of two estimates."""
        pairs = zip(self, other, strict=True)
        return Derivatives(*(weight * own + other_weight * theirs for own, theirs in pairs))


@dataclass(frozen=True, eq=False)
class StandardizedMean:
    """`separated` is the share of it that cells with a perfectly predicted outcome make up."""

    value: float
    derivatives: Derivatives
    separated: float = 0.0


class _Prediction(NamedTuple):
    """Each row's in one setting. Its mean moves with the predictor only where it `is_free`."""

    columns: _Columns
    predictor: FloatArray
    means: FloatArray
    is_free: BoolArray
    is_separated: BoolArray


def exposed(term: TermCells, exposures: Exposures, rows: Rows) -> Exposed:
    """A term's exposure on some rows, in an assignment that gave the roster `exposures`."""
    if not term.rule.has_cells:
        return [{level: take(values, rows) for level, values in exposures.slopes.items()}]
    parts = []
    for observed, part in zip(term.exposures.parts, exposures.parts, strict=True):
        levels, codes = (observed.levels[0], *part.levels[1:]), take(part.codes, rows)
        parts.append({levels[code]: codes == code for code in np.unique(codes).tolist()})
    return parts


class Standardizer:
    """The means of one fit. In its methods, `shares` are the rows' weights, which sum to one."""

    def __init__(self, estimate: Estimate, population: AveragedUnits) -> None:
        self._estimate, self._sample = estimate, estimate.sample
        self._family = self._sample.family
        self._separation = estimate.maximum.separation if estimate.maximum else None
        self._moving = _moving_columns(estimate, population)
        self._is_moving = np.isin(np.arange(len(estimate.names)), list(self._moving))
        self._predictor, matrix = estimate.predictor, self._sample.regressors.matrix
        self._unmoved = self._predictor - matrix.dot(estimate.solution * self._is_moving)
        self._terms = {term.text: term for term in self._sample.terms}
        self._observed: dict[str, Exposed] = {}

    def mean(
        self, shares: FloatArray, mixture: Iterable[tuple[FloatArray | float, Setting]]
    ) -> StandardizedMean:
        """The mean outcome if each row is in each of some settings with some probability."""
        total, separated = self._no_derivatives(), 0.0
        means = np.zeros(len(shares))
        for probability, setting in mixture:
            predicted, weights = self._predict(setting), shares * probability
            means += probability * predicted.means
            separated += float(weights @ predicted.is_separated)
            slopes = self._family.slope(predicted.predictor) * predicted.is_free
            total = total.mixed(1, self._through_predictor(weights * slopes, setting, predicted), 1)
        value = float(shares @ means)
        return StandardizedMean(
            value, total._replace(deviations=shares * (means - value)), separated
        )

    def corrected(
        self, mean: StandardizedMean, weights: FloatArray, shares: FloatArray
    ) -> StandardizedMean:
        """A mean plus a weighted mean of the residuals, of which each row has a share."""
        correction = float(weights @ self._estimate.response_residuals)
        if self._separation:
            weights = weights * self._separation.informative
        on_predictor = -weights * self._family.slope(self._predictor)
        added = self._no_derivatives()._replace(
            on_predictor=on_predictor, on_outcome=weights, deviations=-shares * correction
        )
        derivatives = mean.derivatives.mixed(1, added, 1)
        return StandardizedMean(mean.value + correction, derivatives, mean.separated)

    def derivative(self, shares: FloatArray, effect: Effect, of_log: bool) -> StandardizedMean:
        """The average derivative of the mean, or of its log, in a slope's exposure or own dose."""
        setting = Setting(effect.own if effect.level else None)
        predicted, rates = self._predict(setting), self._rates(effect, setting)
        separated = float(shares @ predicted.is_separated)
        first = self._family.slope(predicted.predictor) * predicted.is_free
        second = self._family.curvature(predicted.predictor) * predicted.is_free
        if of_log:
            # A mean that is exactly zero has no log, so its rows do not count.
            shares = shares * (predicted.is_free | (predicted.means > 0))
            if not shares.any() or (predicted.means[shares > 0] <= 0).any():
                return StandardizedMean(np.nan, self._no_derivatives(), separated)
            shares, means = shares / shares.sum(), np.where(shares > 0, predicted.means, 1)
            first, second = first / means, second / means - (first / means) ** 2
        rate = self._combined(rates)
        value = float(shares @ (first * rate))
        directly = self._sums(shares * first, rates)
        through = self._through_predictor(shares * second * rate, setting, predicted)
        derivatives = through._replace(
            on_coefficients=through.on_coefficients + directly,
            needed=through.needed + directly,
            deviations=shares * (first * rate - value),
        )
        return StandardizedMean(value, derivatives, separated)

    def _rates(self, effect: Effect, setting: Setting) -> _Columns:
        """The derivative of each regressor in a slope's exposure, or in own dose."""
        if effect.level is None:
            assert self._sample.treatment is not None
            dose = self._sample.treatment.mean_dose
            with_dose, without = self._columns(Setting(1)), self._columns(Setting(0))
            return {j: (values - without.get(j, 0.0)) / dose for j, values in with_dose.items()}
        rates = {}
        for j, column in self._moving.items():
            if column.effect and (column.effect.term, column.effect.level) == (
                effect.term,
                effect.level,
            ):
                if setting.own is None:
                    rates[j] = column_as_observed(self._sample, column)
                else:
                    rates[j] = column_under(self._sample, column, setting.own)
        return rates

    def _predict(self, setting: Setting) -> _Prediction:
        columns, predictor = {}, self._predictor
        if setting.own is not None:
            columns = self._columns(setting)
            predictor = self._unmoved + self._combined(columns)
        means = self._family.mean(predictor)
        is_free, is_separated = np.ones(len(means), bool), np.zeros(len(means), bool)
        if separation := self._separation:
            means = np.where(separation.in_levels, separation.values, means)
            for cell in separation.cells:
                inside = self._inside(cell, setting)
                means[inside & ~(is_separated | cell.settled)] = cell.value
                is_separated |= inside
            is_free = ~(separation.in_levels | is_separated)
        return _Prediction(columns, predictor, means, is_free, is_separated)

    def _columns(self, setting: Setting) -> _Columns:
        """The regressors that an assignment moves, apart from those that are plainly zero."""
        assert setting.own is not None
        found = {}
        for j, column in self._moving.items():
            effect = column.effect
            if effect and effect.own not in (None, setting.own):
                continue
            if effect is None or effect.level is None:
                found[j] = column_under(self._sample, column, setting.own)
                continue
            for part in self._exposure(setting, effect.term):
                if effect.level in part:
                    found[j] = column_under(self._sample, column, setting.own) * part[effect.level]
        return found

    def _exposure(self, setting: Setting, text: str) -> Exposed:
        if text in setting.exposures:
            return setting.exposures[text]
        if text not in self._observed:
            term = self._terms[text]
            self._observed[text] = exposed(term, term.exposures, self._sample.rows)
        return self._observed[text]

    def _inside(self, separated: SeparatedCell, setting: Setting) -> BoolArray:
        """The rows that a setting puts in a separated cell."""
        sample = self._sample
        own = take(sample.terms[0].treatment.codes, sample.rows)
        inside = (own if setting.own is None else np.full_like(own, setting.own)) == separated.own
        if (cell := separated.cell) is None:
            return np.asarray(inside)
        at_level = self._exposure(setting, separated.term)[separated.part].get(cell.level, 0.0)
        of_size = in_size(sample, Effect("spill", separated.term, size=cell.size))
        return np.asarray(inside & of_size & (np.asarray(at_level) > 0.5))

    def _through_predictor(
        self, weights: FloatArray, setting: Setting, predicted: _Prediction
    ) -> Derivatives:
        """The derivatives of a weighted sum of the rows' predictors in a setting."""
        derivatives = self._no_derivatives()._replace(on_predictor=weights)
        if setting.own is None:
            return derivatives
        change = needed = self._change(weights, predicted.columns)
        if self._separation and self._separation.cells:
            needed = self._change(weights * self._separation.informative, predicted.columns)
        return derivatives._replace(on_coefficients=change, needed=needed)

    def _change(self, weights: FloatArray, columns: _Columns) -> FloatArray:
        """The weighted sums of some regressors, less those of the observed ones."""
        observed = self._sample.regressors.matrix.tdot(weights) * self._is_moving
        change = self._sums(weights, columns) - observed
        return np.where(np.abs(change) > 1e-10 * np.abs(observed), change, 0.0)

    def _sums(self, weights: FloatArray, columns: _Columns) -> FloatArray:
        sums = np.zeros(len(self._is_moving))
        sums[list(columns)] = [weights @ values for values in columns.values()]
        return sums

    def _combined(self, columns: _Columns) -> FloatArray:
        """The sum of some regressors times their coefficients."""
        parts = (self._estimate.solution[j] * values for j, values in columns.items())
        return sum(parts, np.zeros(self._sample.nobs))

    def _no_derivatives(self) -> Derivatives:
        by_row, by_coefficient = np.zeros(self._sample.nobs), np.zeros(len(self._is_moving))
        return Derivatives(by_row, by_coefficient, by_coefficient, by_row, by_row)


def _moving_columns(estimate: Estimate, population: AveragedUnits) -> dict[int, Column]:
    """The regressors that an assignment moves, by position, each in a form that says how."""
    moving, redundant = {}, estimate.projection.dropped
    for j, column in enumerate(estimate.sample.regressors.columns):
        if column.hidden and j in redundant:
            continue
        if column.in_each_arm:
            moving[j] = replace(column, under=column.in_each_arm)
        elif j in population.moving:
            moving[j] = column.as_effect or column
    return moving
