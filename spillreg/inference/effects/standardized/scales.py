"""Differences, ratios and efficacies of standardized means, with the delta method's errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError, listing, warn
from spillreg.core.spelling import option
from spillreg.estimation.covariances.base import LinearEstimator
from spillreg.estimation.estimate import NO_VARIANCE, Estimate, tidy
from spillreg.inference.effects.standardized.means import Derivatives, StandardizedMean

#: What `scale=` takes.
SCALES = ("difference", "ratio", "efficacy")
#: A number below this share of its scale is rounding error around zero.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class MeansCompared:
    """A difference, or the log of a ratio. It is NaN if the data do not identify it."""

    value: float
    #: None if there is no interval.
    derivatives: Derivatives | None = None
    #: Whether it rests, wholly or in part, on a cell in which the outcome is always at a limit.
    is_separated: bool = False
    #: Whether it is a ratio with a mean below zero, or one to a mean of zero.
    is_undefined: bool = False


def require_scale(estimate: Estimate, scale: str) -> None:
    options.choice(scale, "scale", SCALES)
    outcome = estimate.outcome
    # An indicator that is cut from an index has a true zero, and no negative values.
    if scale != "difference" and outcome.indices and outcome.values.min() < 0:
        raise OptionError(
            f"A ratio of means of `{outcome.name}` has no meaning, since an index is centered on "
            f"an arbitrary zero. Use {option('scale', 'difference')}."
        )


def compare(
    estimate: Estimate, first: StandardizedMean, second: StandardizedMean, scale: str
) -> MeansCompared:
    """One mean against another."""
    difference = first.derivatives.mixed(1, second.derivatives, -1)
    needed = [first.derivatives.needed, second.derivatives.needed]
    if scale == "difference" and estimate.maximum is None:
        # In a linear fit, what the two means have in common cancels even if it is not identified.
        needed = [_without_rounding(difference.needed, first.derivatives.needed)]
    if np.isnan(first.value + second.value) or not _identifies(estimate, needed):
        return MeansCompared(np.nan)
    separated = max(first.separated, second.separated)
    has_interval = separated < 1 - _ROUNDING
    if scale == "difference":
        value = first.value - second.value
        return MeansCompared(value, difference if has_interval else None, separated > 0)

    zero = _ROUNDING * np.abs(estimate.outcome.values).mean()
    if first.value < -zero or second.value <= zero:
        return MeansCompared(np.nan, is_undefined=True)
    if first.value <= zero:
        return MeansCompared(-np.inf, is_separated=True)
    of_log = first.derivatives.mixed(1 / first.value, second.derivatives, -1 / second.value)
    value = float(np.log(first.value / second.value))
    # If separated cells are all that the means differ in, the ratio only seems to be known.
    moves = _without_rounding(of_log.on_predictor, first.derivatives.on_predictor / first.value)
    if separated > 0 and not (moves.any() or np.abs(of_log.on_coefficients).max() > _ROUNDING):
        has_interval = False
    return MeansCompared(value, of_log if has_interval else None, separated > 0)


def of_slope(estimate: Estimate, derivative: StandardizedMean) -> MeansCompared:
    """An average derivative, which is a difference or the log of a ratio already."""
    if not _identifies(estimate, [derivative.derivatives.needed]):
        return MeansCompared(np.nan)
    if np.isnan(derivative.value):
        return MeansCompared(np.nan, is_undefined=True)
    has_interval = derivative.separated < 1 - _ROUNDING
    derivatives = derivative.derivatives if has_interval else None
    return MeansCompared(derivative.value, derivatives, derivative.separated > 0)


def evaluate(estimate: Estimate, effects: Mapping[str, MeansCompared]) -> pd.DataFrame:
    """`estimate`, `std_error` and `df` of each difference, or log of a ratio."""
    numbers = np.full((len(effects), 3), np.nan)
    numbers[:, 0] = [effect.value for effect in effects.values()]
    estimators = {}
    for row, effect in enumerate(effects.values()):
        if effect.derivatives is None:
            continue
        estimator = _linearized(estimate, effect.derivatives)
        if not (estimator.weights.any() or np.any(estimator.centering)):
            numbers[row, 1] = 0.0  # The two means are one and the same.
        elif not _rests_on_lone_cell(estimate, estimator.weights):
            estimators[row] = estimator
    if estimators:
        numbers[list(estimators), 1:] = _errors(estimate, list(estimators.values()))
    index = pd.Index(list(effects), dtype=object)
    return pd.DataFrame(numbers, index, ["estimate", "std_error", "df"])


def on_scale(evaluated: pd.DataFrame, scale: str, level: float) -> pd.DataFrame:
    """The `tidy` frame of some results of `evaluate`.

    A ratio's test and interval are those of its log, and its error is the delta method's.
    """
    table = tidy(evaluated, level)
    if scale == "difference":
        return table
    ratios = np.exp(table[["estimate", "lower", "upper"]])
    table["std_error"] *= ratios["estimate"]
    if scale == "ratio":
        table[["estimate", "lower", "upper"]] = ratios
    else:
        table[["estimate", "upper", "lower"]] = 1 - ratios.to_numpy()
        table["statistic"] *= -1
    return table


def as_evaluated(table: pd.DataFrame, scale: str) -> pd.DataFrame:
    """Undo `on_scale`: ratios and efficacies as logs of ratios. A ratio of zero is NaN."""
    if scale not in ("ratio", "efficacy"):
        return table
    ratios = table[["estimate", "lower", "upper"]].to_numpy(float)
    if scale == "efficacy":
        ratios = 1 - ratios[:, [0, 2, 1]]
    ratios = np.where(ratios > 0, ratios, np.nan)
    logs = dict(zip(("estimate", "lower", "upper"), np.log(ratios).T, strict=True))
    return table.assign(**logs, std_error=table["std_error"] / ratios[:, 0])


class Limits:
    """Gathers the effects that a constant outcome leaves undefined, or without a true interval."""

    def __init__(self, estimate: Estimate) -> None:
        self._outcome = estimate.outcome.name
        self._undefined: dict[str, None] = {}
        self._wholly: dict[str, None] = {}
        self._partly: dict[str, None] = {}

    def note(self, effects: Mapping[str, MeansCompared]) -> None:
        for name, effect in effects.items():
            if effect.is_undefined:
                self._undefined[f"`{name}`"] = None
            elif effect.is_separated and effect.derivatives is None:
                self._wholly[f"`{name}`"] = None
            elif effect.is_separated:
                self._partly[f"`{name}`"] = None

    def warn(self) -> None:
        if self._undefined:
            warn(
                f"A ratio needs positive means of `{self._outcome}`, so these effects are NaN: "
                f'{listing(self._undefined)}. Use scale="difference".'
            )
        if self._wholly:
            warn(
                f"`{self._outcome}` never varies in a cell that these effects compare, so they "
                f"have no standard error or interval: {listing(self._wholly)}. Pool the cells to "
                "get one."
            )
        if self._partly:
            warn(
                f"`{self._outcome}` never varies in a cell that these effects average over: "
                f"{listing(self._partly)}. Their intervals take that cell's mean as known, and may "
                "be too short. Pool the cells."
            )


def _identifies(estimate: Estimate, contrasts: Sequence[FloatArray]) -> bool:
    return bool(estimate.projection.identifies(np.array(contrasts)).all())


def _without_rounding(values: FloatArray, scale: FloatArray) -> FloatArray:
    return np.where(np.abs(values) > _ROUNDING * np.abs(scale), values, 0.0)


def _linearized(estimate: Estimate, derivatives: Derivatives) -> LinearEstimator:
    """The estimate's error as a weighted sum of the fit's residuals, plus the rows' deviations."""
    projection = estimate.projection
    on_predictor = derivatives.on_predictor
    sums = projection.within.tdot(on_predictor)
    by_row = np.zeros(len(on_predictor))
    if absorber := projection.absorber:
        sums[0] = 0  # The intercept is among the fixed effects.
        for effect, values in zip(absorber.effects, absorber.fitted(on_predictor), strict=True):
            by_row += values[effect.codes]
    loadings = sums @ projection.basis + derivatives.on_coefficients @ projection.lift
    projection.within.add_to(by_row, projection.basis @ loadings)

    on_outcome = derivatives.on_outcome * estimate.sample.family.slope(estimate.predictor)
    weights = estimate.over_roots(projection.weigh(by_row) + on_outcome)
    return LinearEstimator(weights, -derivatives.deviations)


def _rests_on_lone_cell(estimate: Estimate, weights: FloatArray) -> bool:
    """Whether an estimate moves with the mean of a cell of one cluster, of unknown variance."""
    if estimate.maximum:
        weights = weights * estimate.maximum.roots
    lone = {name for name, _ in estimate.regression.lone}
    size = np.abs(weights).sum()
    return any(
        abs(weights[cell.rows] @ cell.values) > 1e-7 * size * np.abs(cell.values).max()
        for cell in estimate.regression.thin
        if cell.name in lone and cell.count == 1
    )


def _errors(estimate: Estimate, estimators: Sequence[LinearEstimator]) -> FloatArray:
    """A row for each estimator, with its standard error and its degrees of freedom."""
    covariance = estimate.covariance
    variances, df = np.transpose(covariance.variances(estimators, estimate.residuals))
    if not covariance.robust:
        # The classical variance is that of the residuals' part alone.
        variances += [np.sum(np.square(each.centering)) for each in estimators]
    floors = [NO_VARIANCE * estimate.scale * (a @ a) for a, _ in estimators]
    is_usable = variances > floors
    return np.column_stack(
        [np.sqrt(np.where(is_usable, variances, np.nan)), np.where(is_usable, df, np.nan)]
    )
