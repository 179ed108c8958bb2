"""A fit's bootstrap and randomization inference."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spillreg.api import bootstrap
from spillreg.api.bootstrap import Bootstrap
from spillreg.api.fit_members.base import Fitted
from spillreg.api.hypotheses import RandomizationTest
from spillreg.api.placebo import Placebo
from spillreg.core import options
from spillreg.data.source import Names
from spillreg.inference import compliers
from spillreg.inference.resampling import randomization
from spillreg.inference.resampling.placebo import placebo

if TYPE_CHECKING:
    pass


class Resampling(Fitted):
    """Inference from repeated draws."""

    def bootstrap(
        self,
        draws: int = 9999,
        level: str = "group",
        impose_null: bool = False,
        seed: options.Seed = None,
        *,
        progress: bool = True,
    ) -> Bootstrap:
        """The percentile-t wild bootstrap, for every coefficient and for contrasts.

        Parameters
        ----------
        draws
            The number of bootstrap draws.
        level
            "group" draws a weight for each cluster of the fit. "unit" draws one for each unit, as
            in the paper's Theorem 5, and is valid only if peers' errors are independent.
        impose_null
            Draw under each null that is tested, and get intervals by inverting the test.
        seed
            An integer, for results that can be reproduced.
        progress
            Show a progress bar on long runs.
        """
        compliers.refuse(self._estimate, "bootstrap", "its draws hold the regressors fixed")
        return bootstrap.run(self._estimate, draws, level, impose_null, seed, progress)

    def randomization_test(
        self,
        draws: int = 9999,
        strata: Names | None = None,
        seed: options.Seed = None,
        *,
        progress: bool = True,
    ) -> RandomizationTest:
        """An exact test of no spillovers that allows any direct effect.

        Parameters
        ----------
        draws
            The number of permutations.
        strata
            The column, or columns, within which treatment was randomized, if the fit has no
            `assignment=` to redraw by. Its fixed effects are not taken as strata.
        seed
            It also picks each group's focal unit, which moves the p-value: fix it in advance.
        progress
            Show a progress bar on long runs.
        """
        compliers.refuse(self._estimate, "randomization_test", "take-up was not randomized")
        return RandomizationTest(
            *randomization.randomization_test(self._estimate, draws, strata, seed, progress)
        )

    def placebo(
        self, draws: int = 1000, seed: options.Seed = None, *, progress: bool = True
    ) -> Placebo:
        """Redraw the declared assignment, keep the outcomes, and refit.

        That gives randomization inference under the sharp null that no treatment affects anyone,
        and shows whether the standard errors hold on these data.

        Parameters
        ----------
        draws
            The number of redraws. A matrix given as `draw=` has no more than its columns.
        seed
            An integer, for results that can be reproduced.
        progress
            Show a progress bar on long runs.

        Returns
        -------
        A `Placebo`, which prints a verdict and has `tidy` and `plot`.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", data, assignment=spillreg.randomized())
        >>> float(fit.placebo(99, seed=0).tidy().loc["D", "pvalue"])
        0.01
        """
        compliers.refuse(self._estimate, "placebo", "take-up under another offer is unknown")
        draws, entropy = options.draws(draws), options.entropy(seed)
        tallies = placebo(self._estimate, draws, entropy, options.flag(progress, "progress"))
        return Placebo(tallies.draws, entropy, self._estimate, tallies)
