"""P-values and intervals from the wild bootstrap's draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core import progress
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling.wild import Draws, Resampler, critical_values
from spillreg.inference.wald import identified_contrast

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Bootstrapped:
    """A coefficient or contrast, with its draws unless it has no standard error."""

    name: str
    estimate: float
    draws: Draws | None
    is_effect: bool = False

    def pvalue(self) -> float:
        return self.draws.pvalue(self.estimate) if self.draws else np.nan

    def usable(self) -> int:
        return int(np.sum(~np.isnan(self.draws.statistics(self.estimate)))) if self.draws else 0

    def interval(self, level: float) -> Interval:
        if self.draws is None:
            return np.nan, np.nan
        if self.draws.restricted:
            return self.around(*(_invert(self.draws, 1 - level, side) for side in (1, -1)))
        critical = float(critical_values(self.draws.statistics(), level))
        return self.around(critical, critical)

    def around(self, below: float, above: float) -> Interval:
        """From some standard errors below the estimate to some above."""
        assert self.draws
        error = self.draws.std_error
        return self.estimate - below * error, self.estimate + above * error

    def tidy(self, level: float) -> pd.Series:
        error = self.draws.std_error if self.draws else np.nan
        lower, upper = self.interval(level)
        values = {"estimate": self.estimate, "std_error": error, "statistic": self.estimate / error}
        values |= {"pvalue": self.pvalue(), "lower": lower, "upper": upper}
        return pd.Series(values, name=self.name)


def coefficients(estimate: Estimate, resampler: Resampler, show: bool) -> tuple[Bootstrapped, ...]:
    values, contrasts = estimate.coefficients["estimate"], np.eye(len(estimate.names))
    rows = []
    with progress.bar(resampler.draws * int(values.notna().sum()), "Bootstrap", show) as bar:
        for j, (name, value) in zip(estimate.shown, values.items(), strict=True):
            drawn = None if np.isnan(value) else resampler.resample(contrasts[j], bar.update)
            rows.append(
                Bootstrapped(name, value, drawn, bool(estimate.sample.regressors.effects[j]))
            )
    return tuple(rows)


def contrast(estimate: Estimate, resampler: Resampler, text: str, show: bool) -> Bootstrapped:
    weights, constant = identified_contrast(estimate, text)
    with progress.bar(resampler.draws, "Bootstrap", show) as bar:
        draws = resampler.resample(weights, bar.update)
    return Bootstrapped(text, float(weights @ estimate.solution) + constant, draws)


def band(rows: Sequence[Bootstrapped], level: float) -> dict[str, Interval]:
    """Intervals that cover the direct and spillover effects all at once."""
    effects = [(row, row.draws) for row in rows if row.is_effect and row.draws]
    if not effects:
        raise OptionError("A simultaneous band needs a treatment term, such as peers(D).")
    drawn = np.abs([draws.statistics() for _, draws in effects])
    drawn = drawn[:, ~np.isnan(drawn).any(axis=0)]
    if effects[0][1].restricted:
        # No one null can be imposed on all effects, so each test is inverted at the common
        # level at which the unrestricted draws are covered jointly.
        joint = min(float(critical_values(_ranks(drawn).max(axis=0), level)), 1 - 1e-12)
        return {row.name: row.interval(max(level, joint)) for row, _ in effects}
    critical = float(critical_values(drawn.max(axis=0), level))
    return {row.name: row.around(critical, critical) for row, _ in effects}


def _ranks(drawn: FloatArray) -> FloatArray:
    """Each draw's rank among those of its coefficient, as a share."""
    ranks = [np.searchsorted(np.sort(row), row, side="right") for row in drawn]
    return np.array(ranks) / (drawn.shape[1] + 1)


def _invert(draws: Draws, alpha: float, side: int) -> float:
    """How many standard errors from the estimate the restricted test starts to reject."""

    def accepted(errors: float) -> bool:
        return draws.pvalue(side * errors * draws.std_error) > alpha + 1e-12

    inner, outer = 0.0, 1.0
    while accepted(outer):
        if outer > 1e4:
            return np.inf
        inner, outer = outer, outer * 1.5
    while outer - inner > 1e-9 * max(outer, 1):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if accepted(middle) else (inner, middle)
    return inner
