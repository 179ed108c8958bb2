"""The ratio of two estimates, with the delta method's error and Fieller's confidence set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import linear
from spillreg.core.codes import FloatArray
from spillreg.core.errors import warn
from spillreg.estimation.estimate import Estimate

Intervals = tuple[tuple[float, float], ...]
_WHOLE_LINE: Intervals = ((-np.inf, np.inf),)


@dataclass(frozen=True)
class Ratio:
    """Two estimates, their covariance matrix, and the degrees of freedom of a t test on them."""

    numerator: float
    denominator: float
    numerator_variance: float
    denominator_variance: float
    covariance: float
    df: float

    @property
    def estimate(self) -> float:
        return self.numerator / self.denominator if self.denominator else np.nan

    @property
    def std_error(self) -> float:
        """By the delta method."""
        variance = self._variance_at(self.estimate)
        return float(np.sqrt(variance)) / abs(self.denominator) if variance > 0 else np.nan

    @property
    def denominator_f(self) -> float:
        """The F statistic of the hypothesis that the denominator is zero."""
        if abs(self.denominator_variance) < 1e-20:
            return np.inf if self.denominator else 0.0
        return self.denominator**2 / self.denominator_variance

    def confidence_set(self, level: float) -> Intervals:
        """Each r at which a t test does not reject that the numerator is r times the denominator.

        That is Fieller's set, and for a Wald ratio Anderson and Rubin's. It is an interval, two
        rays, the whole line, or empty.
        """
        critical = special.stdtrit(self.df, (1 + level) / 2) ** 2
        # The test does not reject where a r² - 2 b r + c is at most zero.
        a = self.denominator**2 - critical * self.denominator_variance
        b = self.numerator * self.denominator - critical * self.covariance
        c = self.numerator**2 - critical * self.numerator_variance
        discriminant = b * b - a * c
        if np.isnan(discriminant):
            return ()
        if a == 0 or discriminant < 0:
            return _WHOLE_LINE if c <= 0 else ()
        low, high = sorted(float((b + sign * np.sqrt(discriminant)) / a) for sign in (-1, 1))
        return ((low, high),) if a > 0 else ((-np.inf, low), (high, np.inf))

    def _variance_at(self, ratio: float) -> float:
        """The variance of the numerator less `ratio` times the denominator."""
        cross = 2 * ratio * self.covariance
        return self.numerator_variance - cross + ratio**2 * self.denominator_variance


def outer_ends(intervals: Intervals) -> tuple[float, float]:
    return (intervals[0][0], intervals[-1][1]) if intervals else (np.nan, np.nan)


def of_outcomes(outcome: Estimate, take_up: Estimate, contrast: FloatArray) -> Ratio:
    """One contrast in two fits of the same regression. Take-up is on a scale of about one."""
    effect, error, df = outcome.evaluate(contrast[None])[:, 0]
    first_stage = float(contrast @ take_up.solution)
    loadings, spread = contrast @ outcome.projection.lift, outcome.covariance.spread
    take_up_variance = spread(loadings, take_up.residuals)
    # The variance is a quadratic form in the residuals, so that of a difference gives the
    # covariance. `step` puts the two residuals on one scale.
    step = np.sqrt(outcome.scale / max(take_up.scale, 1e-12))
    of_difference = spread(loadings, outcome.residuals - step * take_up.residuals)
    covariance = (error**2 + step**2 * take_up_variance - of_difference) / (2 * step)
    if abs(first_stage) <= 1e-10:
        first_stage = 0.0
    return Ratio(effect, first_stage, error**2, take_up_variance, covariance, df)


def of_contrasts(estimate: Estimate, contrasts: FloatArray, constants: FloatArray) -> Ratio:
    """Two contrasts of one fit.

    The small-sample correction and the degrees of freedom are those of the contrast that the delta
    method uses: the numerator less the ratio times the denominator.
    """
    numerator, denominator = estimate.evaluate(contrasts)[0] + constants
    if np.isnan(numerator + denominator) or denominator == 0:
        return Ratio(numerator, denominator, np.nan, np.nan, np.nan, np.nan)
    weights = np.array([1, -numerator / denominator])
    _, error, df = estimate.evaluate((weights @ contrasts)[None])[:, 0]
    loadings = contrasts @ estimate.projection.lift
    matrix = loadings @ estimate.meat @ loadings.T
    matrix *= error**2 / (weights @ matrix @ weights) if error > 0 else np.nan
    return Ratio(numerator, denominator, matrix[0, 0], matrix[1, 1], matrix[0, 1], df)


def typed_ratio(
    estimate: Estimate, numerator: str, denominator: str, level: float
) -> tuple[pd.Series, list[str]]:
    """The numbers of `Fit.ratio`, and the coefficients that it involves."""
    read = [linear.read_contrast(text, estimate.names) for text in (numerator, denominator)]
    contrasts = np.array([weights for weights, _ in read])
    ratio = of_contrasts(estimate, contrasts, np.array([constant for _, constant in read]))
    name = f"({numerator}) / ({denominator})"
    intervals = ratio.confidence_set(level)
    if estimate.regression.lone_cells(contrasts @ estimate.projection.lift):
        estimate.warn_of_few_units(contrasts, f"`{name}`")
    else:
        _warn_of_doubts(ratio, intervals, name)
    # The test that the confidence set inverts, at a ratio of zero.
    variance = ratio.numerator_variance if ratio.numerator_variance > 0 else np.nan
    statistic = np.sign(ratio.denominator) * ratio.numerator / np.sqrt(variance)
    lower, upper = outer_ends(intervals)
    values = {
        "estimate": ratio.estimate,
        "std_error": ratio.std_error,
        "statistic": statistic,
        "df": ratio.df,
        "pvalue": 2 * special.stdtr(ratio.df, -abs(statistic)),
        "lower": lower,
        "upper": upper,
    }
    involved = [estimate.names[j] for j in np.flatnonzero(contrasts.any(axis=0))]
    return pd.Series(values, name=name, dtype=float), involved


def _warn_of_doubts(ratio: Ratio, intervals: Intervals, name: str) -> None:
    if ratio.denominator == 0:
        warn(f"`{name}` is NaN, because its denominator is zero. Use contrast() on each part.")
    elif np.isnan(ratio.estimate):
        warn(
            f"`{name}` is not identified, so it is NaN: it depends on a coefficient that is NaN. "
            "Leave that coefficient out, or pool the cells."
        )
    elif np.isnan(ratio.std_error):
        warn(
            f"`{name}` has no standard error, because its estimated variance is not positive, as "
            "when one part is a multiple of the other. Use contrast() on each part."
        )
    elif np.isinf(outer_ends(intervals)).any():
        extent = "the whole line"
        if len(intervals) == 2:
            extent = f"all values but those between {intervals[0][1]:.4g} and {intervals[1][0]:.4g}"
        warn(
            f"The denominator of `{name}` is not significantly different from zero, so the "
            f"confidence set is {extent}, and the standard error is misleading. Report the two "
            "parts with contrast()."
        )
