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

    Attributes
    ----------
    draws : int
        The number of bootstrap draws.
    level : {"group", "unit"}
        Whether a bootstrap weight was drawn for each cluster or for each unit.
    impose_null : bool
        Whether the draws were made under each null hypothesis that is tested.
    seed : int
        The seed that reproduces the draws, even if none was given.
    vcov : str
        The kind of standard error in the t statistics.
    weights : {"Rademacher", "Webb"}
        The distribution of the bootstrap weights.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> draws = spillreg.fit("Y ~ pooled(S>0)", data).bootstrap(199, seed=0)
    >>> draws.weights, draws.vcov
    ('Rademacher', 'CR1')
    """

    draws: int
    level: str
    impose_null: bool
    seed: int
    vcov: str
    weights: str
    _estimate: Estimate
    _rows: tuple[bootstrap.Bootstrapped, ...]
    _progress: bool

    @property
    def pvalues(self) -> pd.Series:
        """Each coefficient's two-sided bootstrap p-value for the null of zero, as a Series."""
        return pd.Series({row.name: row.pvalue() for row in self._rows}, name="pvalue")

    @property
    def dropped(self) -> pd.Series:
        """Each coefficient's number of draws that were excluded for zero variance, as a Series."""
        return pd.Series({r.name: self.draws - r.usable() for r in self._rows}, name="dropped")

    def conf_int(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """Bootstrap confidence intervals, pointwise or simultaneous.

        They are symmetric percentile-t intervals. With `impose_null`, they are found by inverting
        the test.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        simultaneous : bool, default False
            Widen the intervals of the direct and spillover effects so that they cover all of those
            at once: a sup-t confidence band. The intercept and the covariates keep their pointwise
            intervals.

        Returns
        -------
        pandas.DataFrame
            The columns `lower` and `upper`, with a row for each coefficient.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> draws = spillreg.fit("Y ~ pooled(S>0)", data).bootstrap(199, seed=0)
        >>> draws.conf_int(simultaneous=True).loc["D"].round(2).to_dict()
        {'lower': 0.11, 'upper': 0.2}
        """
        level = options.fraction(level, "level")
        jointly = options.flag(simultaneous, "simultaneous")
        band = bootstrap.band(self._rows, level) if jointly else {}
        bounds = {row.name: band.get(row.name) or row.interval(level) for row in self._rows}
        return pd.DataFrame.from_dict(bounds, orient="index", columns=["lower", "upper"])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with their bootstrap p-values and confidence intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient. `estimate`, `std_error` and `statistic` are the sample's,
            with standard errors of the kind in `vcov`. `pvalue`, `lower` and `upper` are the
            bootstrap's.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> draws = spillreg.fit("Y ~ pooled(S>0)", data).bootstrap(199, seed=0)
        >>> list(draws.tidy().columns)
        ['estimate', 'std_error', 'statistic', 'pvalue', 'lower', 'upper']
        """
        level = options.fraction(level, "level")
        return pd.DataFrame([row.tidy(level) for row in self._rows])

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """Bootstrap inference on a linear combination of the coefficients, from the same draws.

        Parameters
        ----------
        expression : str
            The combination, typed as for `Fit.contrast`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.Series
            The values that a row of `tidy` has.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> draws = spillreg.fit("Y ~ pooled(S>0)", data).bootstrap(199, seed=0)
        >>> float(draws.contrast("D + spill[D=1,S>0]")["pvalue"])
        0.005
        """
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
