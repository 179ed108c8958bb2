"""`fit_each`, and the family of fits that it gives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.context import capture_context

from spillreg.api.comparison import Comparison
from spillreg.api.fit import Fit
from spillreg.api.hypotheses import WaldTest
from spillreg.api.pipeline import Request, run
from spillreg.core.options import Seed
from spillreg.inference import multiple_testing, restrictions
from spillreg.inference.joint import joint_test
from spillreg.inference.resampling.freedman_lane import Permutations
from spillreg.report.comparison import Style


class Fits(Comparison, Mapping[str, Fit]):
    """A mapping from each outcome to its `Fit`, which prints and exports as `compare` does."""

    _fits: Mapping[str, Fit]

    def __getitem__(self, outcome: str) -> Fit:
        return self._fits[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def adjusted_pvalues(
        self,
        method: str = "romano-wolf",
        draws: int = 9999,
        seed: Seed = None,
        *,
        effects: str | Sequence[str] | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """P-values corrected for testing a family of effects, by effect and outcome.

        Parameters
        ----------
        method
            "romano-wolf" holds the family-wise error rate, and keeps the outcomes' correlation
            by a wild bootstrap. "holm" holds it too, and "bh" the expected share of false
            findings; those two start from the fits' own p-values.
        draws, seed, progress
            As in `Fit.bootstrap`.
        effects
            The coefficients in the family. By default, every direct and spillover effect.
        """
        estimates = {outcome: fit._estimate for outcome, fit in self.items()}
        return multiple_testing.adjusted_pvalues(estimates, method, effects, draws, seed, progress)

    def test_no_spillover(
        self, draws: int = 999, seed: Seed = 0, *, progress: bool = True
    ) -> WaldTest:
        """Test that every spillover effect on every outcome is zero.

        Unless the clusters are ample, the p-value comes from `draws` permutations of them.
        """
        first, *others = estimates = [fit._estimate for fit in self.values()]
        if not (others and restrictions.no_spillover_contrasts(first)):
            return WaldTest(*restrictions.no_spillover(first))
        hypothesis = "there are no spillovers on any outcome"
        return WaldTest(
            *joint_test(
                estimates,
                lambda e: np.array(restrictions.no_spillover_contrasts(e)),
                hypothesis,
                Permutations.of(draws, seed, progress),
            )
        )


def fit_each(
    formula: str, data: Any, *, context: Mapping[str, Any] | None = None, **options: Any
) -> Fits:
    """Fit the same right side to each of several outcomes, joined by +. The options are `fit`'s.

    Each outcome keeps its own rows. Exposures are computed once, and outcomes with the same rows
    share their projection.

    Examples
    --------
    >>> import spillreg
    >>> fits = spillreg.fit_each("Y + age ~ pooled(S>0)", spillreg.datasets.households(seed=0))
    >>> fits.adjusted_pvalues("holm").shape
    (3, 2)
    """
    names = capture_context(1) if context is None else context
    results = run(formula, data, names, Request.of(options), several=True)
    return Fits({outcome: Fit(*result) for outcome, result in results.items()}, Style())
