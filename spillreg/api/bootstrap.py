"""The result of `Fit.bootstrap`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import warn
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling import bootstrap
from spillreg.inference.resampling.wild import Resampler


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
    _rows: tuple[bootstrap.Resampled, ...]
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
        jointly = options.flag(simultaneous, "simultaneous")
        band = bootstrap.band(self._rows, level) if jointly else {}
        bounds = {row.name: band.get(row.name) or row.interval(level) for row in self._rows}
        return pd.DataFrame.from_dict(bounds, orient="index", columns=["lower", "upper"])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`, by coefficient."""
        level = options.fraction(level, "level")
        return pd.DataFrame([row.tidy(level) for row in self._rows])

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """A `tidy` row for a linear combination, typed as for `Fit.contrast`, on the same draws."""
        resampler = Resampler(self._estimate, self.level, self.draws, self.seed, self.impose_null)
        row = bootstrap.contrast(self._estimate, resampler, expression, self._progress)
        return row.tidy(options.fraction(level, "level"))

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


def run(
    estimate: Estimate, draws: int, level: str, impose_null: bool, seed: options.Seed, show: bool
) -> Bootstrap:
    draws, entropy = options.draws(draws), options.entropy(seed)
    options.choice(level, "level", ("group", "unit"))
    impose_null = options.flag(impose_null, "impose_null")
    resampler = Resampler(estimate, level, draws, entropy, impose_null)
    rows = bootstrap.coefficients(estimate, resampler, show)
    if level == "unit" and estimate.sample.clusters is not estimate.sample.groups:
        warn('level="unit" takes units as independent, and so ignores this fit\'s cluster=.')
    weights = "Webb" if resampler.webb else "Rademacher"
    return Bootstrap(
        draws, level, impose_null, entropy, resampler.vcov, weights, estimate, rows, show
    )
