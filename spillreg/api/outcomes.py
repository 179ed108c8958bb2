"""`fit_each`, and the family of fits that it gives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.api.caller import caller_names
from spillreg.api.comparison import Comparison
from spillreg.api.fit import Fit
from spillreg.api.results.hypotheses import WaldTest
from spillreg.checks.advice.adviser import checked, each_outcome
from spillreg.core.options import Seed
from spillreg.estimation.call import FitCall
from spillreg.estimation.options import Options
from spillreg.inference import multiple_testing, restrictions
from spillreg.inference.joint import joint_test
from spillreg.inference.offer_tests import about_offers, named_test, tests_offers
from spillreg.inference.reduced_form import on_offer
from spillreg.inference.resampling.freedman_lane import Permutations
from spillreg.report.tables.comparison import Style


class Fits(Comparison, Mapping[str, Fit]):
    """A mapping from each outcome to its `Fit`, which prints and exports as `compare` does."""

    _fits: Mapping[str, Fit]

    def __getitem__(self, outcome: str) -> Fit:
        return self._fits[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    if not TYPE_CHECKING:  # A type checker would take any attribute for valid.

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or not hasattr(Fit, name):
                raise AttributeError(f"'Fits' object has no attribute '{name}'")
            raise AttributeError(
                f"`{name}` belongs to one fit, since each outcome has its own rows and estimates. "
                f"Choose an outcome first, as in fits[{next(iter(self))!r}].{name}."
            )

    def adjusted_pvalues(
        self,
        method: str = "romano-wolf",
        draws: int = 9999,
        seed: Seed = None,
        *,
        effects: str | Sequence[str] | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """P-values corrected for testing a family of effects, or sharpened q-values.

        Parameters
        ----------
        method : {"romano-wolf", "holm", "bh", "sharpened"}, default "romano-wolf"
            "romano-wolf" holds the family-wise error rate, and keeps the outcomes' correlation by
            a wild bootstrap. The others start from the fits' own p-values. "holm" holds the
            family-wise error rate too, and "bh" the false discovery rate. "sharpened" gives
            Anderson's q-values for that rate, in steps of 0.001; one can be below its p-value.
        draws : int, default 9999
            The number of bootstrap draws, for "romano-wolf".
        seed : int, optional
            The seed of those draws, for results that can be reproduced.
        effects : str or list of str, optional
            The coefficients in the family. By default, every direct and spillover effect.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        pandas.DataFrame
            A row for each effect and a column for each outcome. `compare` shows it as `adjusted=`.

        References
        ----------
        Romano and Wolf (2005). Holm (1979). Benjamini and Hochberg (1995). Anderson (2008).

        Examples
        --------
        >>> import spillreg
        >>> fits = spillreg.fit_each("Y + age ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> fits.adjusted_pvalues("sharpened").shape
        (3, 2)
        """
        estimates = {outcome: fit._estimate for outcome, fit in self.items()}
        return multiple_testing.adjusted_pvalues(estimates, method, effects, draws, seed, progress)

    def test_no_spillover(
        self, draws: int = 999, seed: Seed = 0, *, progress: bool = True
    ) -> WaldTest:
        """Test that every spillover effect on every outcome is zero.

        Parameters
        ----------
        draws : int, default 999
            The number of permutations of the clusters that give the p-value, unless the clusters
            are ample.
        seed : int, default 0
            The seed of the permutations.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        WaldTest
            The statistic, its degrees of freedom and its p-value.

        References
        ----------
        Freedman and Lane (1983). Pustejovsky and Tipton (2018).

        Examples
        --------
        >>> import spillreg
        >>> fits = spillreg.fit_each("Y + age ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> fits.test_no_spillover(99).df[0]
        4
        """
        first, *others = estimates = [fit._estimate for fit in self.values()]
        if not (others and restrictions.no_spillover_contrasts(first)):
            return WaldTest(*named_test(restrictions.no_spillover, first))
        on_offers = any(tests_offers(estimate) for estimate in estimates)
        test = joint_test(
            [on_offer(estimate) for estimate in estimates] if on_offers else estimates,
            lambda e: np.array(restrictions.no_spillover_contrasts(e)),
            "there are no spillovers on any outcome",
            Permutations.of(draws, seed, progress),
        )
        return WaldTest(*(about_offers(test) if on_offers else test))


def fit_each(
    formula: str, data: Any, *, context: Mapping[str, Any] | None = None, **options: Any
) -> Fits:
    """Fit the same right side to each of several outcomes, joined by +.

    Each outcome keeps its own rows. Exposures are computed once, and outcomes with the same rows
    share their projection.

    Parameters
    ----------
    formula : str
        Such as "attendance + passed ~ peers(D) | school".
    data : DataFrame or path
        As in `fit`.
    context : dict, optional
        Names that the formula may use beside the data's columns. By default, the caller's.
    **options
        The options of `fit`.

    Returns
    -------
    Fits
        Each outcome's `Fit`, by name.

    Examples
    --------
    >>> import spillreg
    >>> fits = spillreg.fit_each("Y + age ~ pooled(S>0)", spillreg.datasets.households(seed=0))
    >>> fits.adjusted_pvalues("holm").shape
    (3, 2)
    """
    names = caller_names(context)
    given = Options.of(options)
    found = checked(FitCall.of(formula, data, names, given), each_outcome)
    fits = {
        name: Fit(estimate, found.checks.remarks(estimate), found.warnings)
        for name, estimate in found.estimates.items()
    }
    return Fits(fits, Style())
