"""Beyond means: bounds for missing outcomes, and effects on quantiles."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.quantiles import Quantiles
from spillreg.checks.advice.adviser import Adviser, one_outcome
from spillreg.checks.run import Checks
from spillreg.core import options
from spillreg.core.errors import SpillregError
from spillreg.core.options import Seed
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate
from spillreg.inference.distributions import bounds as bounding
from spillreg.inference.distributions import quantiles as quantile
from spillreg.inference.distributions.cells_alone import (
    CellsAlone,
    require_comparable_cells,
    spelled,
)
from spillreg.report.tables import frames
from spillreg.report.words import distributions


class Distributions(Fitted):
    """Comparisons of the cells' whole distributions."""

    def bounds(
        self,
        worst: tuple[float, float] | None = None,
        *,
        draws: int = 999,
        seed: Seed = 0,
        level: float = 0.95,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Bounds on each effect, for when attrition may depend on treatment or exposure.

        By default they are Lee's. Of an effect's two cells, the one with the greater share of
        outcomes observed is trimmed to the other's share, from above and from below. That bounds
        the effect on the units who would be observed in either cell, if being in one cell and not
        the other moves response in one direction only.

        A cell's rows are all that `subset` and positivity keep, so the data need a row, with a
        missing outcome, for each unit that was lost. The bounds use the cells and the weights
        alone, and are differences in the outcome itself under any `family`.

        Parameters
        ----------
        worst : tuple of two floats, optional
            The least and the greatest value that the outcome can take, such as (0, 1). The bounds
            are then Horowitz and Manski's worst-case ones. They are for all units, and assume
            nothing about who responds.
        draws : int, default 999
            The number of resamples of the clusters.
        seed : int or numpy.random.Generator, default 0
            The seed of the resamples. None gives new ones each time.
        level : float, default 0.95
            The confidence level.
        progress : bool, default True
            Show a progress bar if the run is long.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, under its coefficient's name, with `lower_bound` and
            `upper_bound`. The interval from `lower` to `upper` covers both. It is NaN if a cell's
            outcomes all lie in one cluster.

        Raises
        ------
        OptionError
            For `lim`, an additive rule, an instrument, a panel, or a network without `cluster`.
            Also for covariates, fixed effects or size controls without a declared assignment,
            since dropping them could confound the effects.

        References
        ----------
        Lee (2009), "Training, Wages, and Sample Selection: Estimating Sharp Bounds on Treatment
        Effects", Review of Economic Studies 76(3), 1071-1102.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> data.loc[::10, "Y"] = None
        >>> list(spillreg.fit("Y ~ pooled(S>0)", data).bounds().columns)
        ['lower_bound', 'upper_bound', 'lower', 'upper']
        """
        worst, draws = bounding.read_range(worst), options.draws(draws)
        level, show = options.fraction(level, "level"), options.flag(progress, "progress")
        cells = _cells_alone(self._estimate, spelled("bounds"))
        bounded = bounding.bounds(cells, worst, draws, options.entropy(seed), level, show)
        subject = distributions.of_bounds(cells, bounded, draws, level)
        return frames.described(
            bounded.table, subject, resampled_at=level, origin=self._estimate.digest
        )

    def quantiles(
        self,
        quantiles: float | Sequence[float] = (0.25, 0.5, 0.75),
        *,
        draws: int = 999,
        seed: Seed = 0,
        level: float = 0.95,
        progress: bool = True,
    ) -> Quantiles:
        """Each direct and spillover effect on quantiles of the outcome.

        Randomization identifies the whole distribution of the outcome in each cell (the paper's
        Lemma 1). An effect is a cell's quantile less its reference cell's, which need not be the
        effect on any one unit. It uses the cells and the weights alone, on every row that has the
        outcome, and is a difference in the outcome itself under any `family`.

        Parameters
        ----------
        quantiles : float or sequence of float, default (0.25, 0.5, 0.75)
            The quantiles, each strictly between 0 and 1.
        draws : int, default 999
            The number of resamples of the clusters.
        seed : int or numpy.random.Generator, default 0
            The seed of the resamples. None gives new ones each time.
        level : float, default 0.95
            The confidence level.
        progress : bool, default True
            Show a progress bar if the run is long.

        Returns
        -------
        Quantiles
            It prints as a table, and has `tidy` and `plot`.

        Raises
        ------
        OptionError
            For the fits that `bounds` refuses.

        Warns
        -----
        DegreesOfFreedomWarning
            If a cell has too few rows or clusters for an interval at some quantile.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> list(result.quantiles(0.5).tidy().columns)
        ['estimate', 'lower', 'upper', 'band_lower', 'band_upper']
        """
        asked, draws = quantile.read_quantiles(quantiles), options.draws(draws)
        level, show = options.fraction(level, "level"), options.flag(progress, "progress")
        cells = _cells_alone(self._estimate, spelled("quantiles"))
        effects = quantile.quantile_effects(cells, asked, draws, options.entropy(seed), show)
        effects.warn_of_thin_tails(level)
        return Quantiles(effects, level, self._estimate.digest)


def _cells_alone(estimate: Estimate, method: str) -> CellsAlone:
    """A refusal proposes only the changes to the call after which the method would apply."""

    def fitted_for_method(call: FitCall, checks: Checks) -> dict[str, Estimate]:
        estimates = one_outcome(call, checks)
        for each in estimates.values():
            require_comparable_cells(each.sample, method)
        return estimates

    try:
        return CellsAlone.of(estimate, method)
    except SpillregError as refusal:
        Adviser(estimate.call, fitted_for_method, {}).advise(refusal)
        raise
