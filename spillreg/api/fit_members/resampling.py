"""A fit's bootstrap and randomization inference."""

from __future__ import annotations

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results import bootstrap
from spillreg.api.results.bootstrap import Bootstrap
from spillreg.api.results.hypotheses import RandomizationTest
from spillreg.api.results.placebo import Placebo
from spillreg.checks.run import check_randomization_test
from spillreg.core import options
from spillreg.data.source import Names
from spillreg.inference.effects.take_up import wald_ratios
from spillreg.inference.resampling import randomization
from spillreg.inference.resampling.placebo import placebo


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
        """The wild cluster bootstrap of the t statistics, for every coefficient and for contrasts.

        The bootstrap weights are Rademacher's, or Webb's with 12 clusters or fewer. A fit with an
        instrument or with multiway clusters is refused, and a fit on a network needs `cluster`.

        Parameters
        ----------
        draws : int, default 9999
            The number of bootstrap draws, at least 19.
        level : {"group", "unit"}, default "group"
            "group" draws a weight for each cluster of the fit. Its t statistics use "CR2" if the
            fit does, and otherwise "CR1". "unit" draws a weight for each unit, as in the paper's
            Theorem 5, and is valid only if peers' errors are independent. Its t statistics use
            "HC1" if the fit does, and otherwise "HC2".
        impose_null : bool, default False
            Draw under each null hypothesis that is tested, which is the restricted wild bootstrap,
            and find the confidence intervals by inverting the test.
        seed : int or numpy.random.Generator, optional
            The seed of the draws. By default, a fresh one is drawn and kept in the result.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        Bootstrap
            It prints as a table, and has `pvalues`, `conf_int`, `tidy` and `contrast`.

        References
        ----------
        Cameron, Gelbach and Miller (2008), "Bootstrap-Based Improvements for Inference with
        Clustered Errors", Review of Economics and Statistics 90(3), 414-427.

        Webb (2023), "Reworking Wild Bootstrap-Based Inference for Clustered Errors", Canadian
        Journal of Economics 56(3), 839-858.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> result = spillreg.fit("Y ~ pooled(S>0)", data)
        >>> float(result.bootstrap(199, impose_null=True, seed=0).pvalues["D"])
        0.005
        """
        wald_ratios.refuse(self._estimate, "bootstrap", "its draws hold the regressors fixed")
        self._estimate.sample.options.require_linear(
            "bootstrap()",
            "its draws flip the signs of residuals, which leaves the outcome's range",
            'Use vcov="CR2" or placebo()',
        )
        return bootstrap.run(self._estimate, draws, level, impose_null, seed, progress)

    def randomization_test(
        self,
        draws: int = 9999,
        strata: Names | None = None,
        seed: options.Seed = None,
        *,
        splits: int = 1,
        progress: bool = True,
    ) -> RandomizationTest:
        """Randomization inference on the null of no spillovers, whatever the direct effects are.

        If peers do not matter, a focal unit's outcome depends on its own treatment alone. So the
        test holds the focal units' treatments fixed, and permutes or redraws the others. One unit
        of each group is focal or, on a network, a random half of the units. The test is exact if
        the assignment mechanism is as declared and attrition does not depend on the peers'
        treatment.

        Under `randomized(draw=...)`, no treatment can be held fixed, and the test's size is at most
        twice its nominal level. A fit with an instrument is refused: use its `intention_to_treat`.

        Parameters
        ----------
        draws : int, default 9999
            The number of permutations or redraws, at least 19.
        strata : str or list of str, optional
            The column, or columns, within which treatment was randomized, if the fit has no
            `assignment`. The fit's fixed effects are not taken as strata.
        seed : int or numpy.random.Generator, optional
            The seed of the draws. It also picks the focal units, which moves the p-value however
            many draws there are, so fix it in advance. By default, a fresh one is drawn and kept in
            the result.
        splits : int, default 1
            How many times the focal units are chosen, each with its own `draws`. With several, the
            p-value is twice their median. That is valid but conservative, and depends much less on
            the seed and the order of the rows. A test that has no focal units is run once.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        RandomizationTest
            Its `stat` and `pvalue`, and the `draws`, `groups` and `seed` behind them.

        See Also
        --------
        placebo : Randomization inference on each effect, under the sharp null.
        test_no_spillover : The large-sample test.

        References
        ----------
        Athey, Eckles and Imbens (2018), "Exact p-Values for Network Interference", Journal of the
        American Statistical Association 113(521), 230-240.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.fit("Y ~ peers(D)", data).randomization_test(999, seed=0).pvalue
        0.001
        """
        wald_ratios.refuse(self._estimate, "randomization_test", "take-up was not randomized")
        return RandomizationTest(
            *randomization.randomization_test(
                self._estimate, draws, strata, seed, splits, progress, check_randomization_test
            )
        )

    def placebo(
        self, draws: int = 1000, seed: options.Seed = None, *, progress: bool = True
    ) -> Placebo:
        """Randomization inference on each effect, from refits on redrawn assignments.

        Each draw assigns the treatment again by the fit's `assignment`, keeps the outcomes, and
        refits. That gives p-values under Fisher's sharp null that no treatment affects anyone, and
        shows whether the standard errors hold on these data. It cannot reveal a bias from direct
        effects that vary across units.

        The fit must have an `assignment`. One with an instrument is refused: use its
        `intention_to_treat`.

        Parameters
        ----------
        draws : int, default 1000
            The number of redraws, at least 19. If `randomized` was given a matrix as `draw`, there
            are no more redraws than it has columns.
        seed : int or numpy.random.Generator, optional
            The seed of the draws. By default, a fresh one is drawn and kept in the result.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        Placebo
            It prints a verdict on the standard errors, and has `tidy` and `plot`.

        See Also
        --------
        randomization_test : A test of no spillovers that allows any direct effect.

        References
        ----------
        Young (2019), "Channeling Fisher: Randomization Tests and the Statistical Insignificance of
        Seemingly Significant Experimental Results", Quarterly Journal of Economics 134(2), 557-598.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> result = spillreg.fit("Y ~ pooled(S>0)", data, assignment=spillreg.randomized())
        >>> float(result.placebo(49, seed=0).tidy().loc["D", "pvalue"])
        0.02
        """
        wald_ratios.refuse(self._estimate, "placebo", "take-up under another offer is unknown")
        draws, entropy = options.draws(draws), options.entropy(seed)
        tallies = placebo(self._estimate, draws, entropy, options.flag(progress, "progress"))
        return Placebo(tallies.draws, entropy, self._estimate, tallies)
