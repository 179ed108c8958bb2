"""P-values and intervals from the wild bootstrap's draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg import options, progress
from spillreg.codes import FloatArray
from spillreg.errors import OptionError, warn
from spillreg.estimation.estimate import Estimate
from spillreg.inference.wald import identified_contrast
from spillreg.inference.wild import Draws, Resampler, critical_values


@dataclass(frozen=True, eq=False)
class _Row:
    name: str
    estimate: float
    draws: Draws | None
    is_effect: bool = False

    def pvalue(self) -> float:
        return self.draws.pvalue(self.estimate) if self.draws else np.nan

    def usable(self) -> int:
        return int(np.sum(~np.isnan(self.draws.statistics(self.estimate)))) if self.draws else 0


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A wild bootstrap of every coefficient, from `Fit.bootstrap`.

    `seed` reproduces the draws, also when none was given. `vcov` is the covariance in the t
    statistics, and `weights` is "Rademacher" or "Webb".
    """

    draws: int
    level: str
    impose_null: bool
    seed: int
    vcov: str
    weights: str
    _estimate: Estimate
    _rows: tuple[_Row, ...]
    _progress: bool

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for the null that the coefficient is zero."""
        return pd.Series({row.name: row.pvalue() for row in self._rows}, name="pvalue")

    @property
    def dropped(self) -> pd.Series:
        """For each coefficient, the number of draws left out for having zero variance."""
        return pd.Series({r.name: self.draws - r.usable() for r in self._rows}, name="dropped")

    def conf_int(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """Percentile-t intervals, or with `impose_null` the nulls that the test does not reject.

        With `simultaneous`, the intervals of the direct and spillover effects cover them all at
        once. The intercept and covariates keep their pointwise intervals.
        """
        level = options.fraction(level, "level")
        band = self._band(level) if options.flag(simultaneous, "simultaneous") else {}
        bounds = {row.name: band.get(row.name) or self._interval(row, level) for row in self._rows}
        return pd.DataFrame.from_dict(bounds, orient="index", columns=["lower", "upper"])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`, by coefficient."""
        return pd.DataFrame([self._tidy(row, level) for row in self._rows])

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """A `tidy` row for a linear combination, typed as for `Fit.contrast`, on the same draws."""
        line, constant = identified_contrast(self._estimate, expression)
        resampler = Resampler(self._estimate, self.level, self.draws, self.seed, self.impose_null)
        with progress.bar(self.draws, "Bootstrap", self._progress) as bar:
            draws = resampler.resample(line, bar.update)
        value = float(line @ self._estimate.solution) + constant
        return self._tidy(_Row(expression, value, draws), level)

    def __repr__(self) -> str:
        null = "imposed" if self.impose_null else "not imposed"
        lines = [
            f"Wild bootstrap by {self.level}: {self.draws:,} draws, {self.weights} weights, "
            f"{self.vcov} t statistics, null {null}, seed {self.seed}",
            self.tidy().to_string(float_format="{:.4f}".format),
        ]
        if most := max((self.draws - row.usable() for row in self._rows if row.draws), default=0):
            lines.append(f"Up to {most:,} draws had zero variance and were left out; see .dropped.")
        return "\n".join(lines)

    def _tidy(self, row: _Row, level: float) -> pd.Series:
        error = row.draws.std_error if row.draws else np.nan
        lower, upper = self._interval(row, options.fraction(level, "level"))
        values = {"estimate": row.estimate, "std_error": error, "statistic": row.estimate / error}
        values |= {"pvalue": row.pvalue(), "lower": lower, "upper": upper}
        return pd.Series(values, name=row.name)

    def _interval(self, row: _Row, level: float) -> tuple[float, float]:
        if row.draws is None:
            return np.nan, np.nan
        if self.impose_null:
            below, above = (_invert(row.draws, 1 - level, side) for side in (1, -1))
        else:
            below = above = float(critical_values(row.draws.statistics(), level))
        return (
            row.estimate - below * row.draws.std_error,
            row.estimate + above * row.draws.std_error,
        )

    def _band(self, level: float) -> dict[str, tuple[float, float]]:
        effects = [(row, row.draws) for row in self._rows if row.is_effect and row.draws]
        if not effects:
            raise OptionError("A simultaneous band needs a treatment term, such as peers(D).")
        drawn = np.abs([draws.statistics() for _, draws in effects])
        drawn = drawn[:, ~np.isnan(drawn).any(axis=0)]
        if self.impose_null:
            # No one null can be imposed on all effects, so each test is inverted at the common
            # level at which the unrestricted draws are covered jointly.
            joint = min(float(critical_values(_ranks(drawn).max(axis=0), level)), 1 - 1e-12)
            return {row.name: self._interval(row, max(level, joint)) for row, _ in effects}
        critical = float(critical_values(drawn.max(axis=0), level))
        return {
            row.name: (row.estimate - critical * d.std_error, row.estimate + critical * d.std_error)
            for row, d in effects
        }


def bootstrap(
    estimate: Estimate, draws: int, level: str, impose_null: bool, seed: options.Seed, show: bool
) -> Bootstrap:
    draws, entropy = options.whole(draws, "draws", 19), options.entropy(seed)
    options.choice(level, "level", ("group", "unit"))
    impose_null = options.flag(impose_null, "impose_null")
    resampler = Resampler(estimate, level, draws, entropy, impose_null)
    values, lines = estimate.coefficients["estimate"], np.eye(len(estimate.names))
    rows = []
    with progress.bar(draws * int(values.notna().sum()), "Bootstrap", show) as bar:
        for j, (name, value) in zip(estimate.shown, values.items(), strict=True):
            drawn = None if np.isnan(value) else resampler.resample(lines[j], bar.update)
            rows.append(_Row(name, value, drawn, bool(estimate.sample.regressors.effects[j])))
    if level == "unit" and estimate.sample.clusters is not estimate.sample.groups:
        warn('level="unit" takes units as independent, and so ignores this fit\'s cluster=.')
    weights = "Webb" if resampler.webb else "Rademacher"
    return Bootstrap(
        draws, level, impose_null, entropy, resampler.vcov, weights, estimate, tuple(rows), show
    )


def _ranks(drawn: FloatArray) -> FloatArray:
    """Each draw's place among its line's, as a share."""
    ranks = [np.searchsorted(np.sort(line), line, side="right") for line in drawn]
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
