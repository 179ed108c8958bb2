"""A fit's contrasts and Wald tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.hypotheses import WaldTest
from spillreg.core import options
from spillreg.inference import ratios, restrictions, wald
from spillreg.inference.effects import derived_readings
from spillreg.inference.offer_tests import named_test
from spillreg.report.tables import frames
from spillreg.report.tables.noted_frame import OneRow
from spillreg.report.words import derived


class WaldTests(Fitted):
    """Inference from the fit's covariance matrix."""

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """Estimate a linear combination of the coefficients, as Stata's lincom does.

        Parameters
        ----------
        expression : str
            The combination, with the coefficients' names as they print, such as `"D +
            spill[D=1,S=2]"` or `"(spill[D=0,S=1] + spill[D=0,S=2]) / 2"`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.Series
            Its `estimate`, `std_error`, `statistic`, `df`, `pvalue`, `lower` and `upper`. A
            combination that the data do not identify is NaN, with a warning.

        Examples
        --------
        The total effect of treating a child and both siblings, against treating nobody:

        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> result.contrast("D + spill[D=1,S=2]")[["estimate", "std_error"]].round(3).to_dict()
        {'estimate': 0.123, 'std_error': 0.02}
        """
        return OneRow(wald.contrast(self._estimate, expression, level))

    def ratio(self, numerator: str, denominator: str, level: float = 0.95) -> pd.Series:
        """Estimate the ratio of two linear combinations of the coefficients.

        The standard error is the delta method's. The interval is Fieller's confidence set, which
        keeps its coverage when the denominator is imprecise, and need not be symmetric.

        Parameters
        ----------
        numerator, denominator : str
            The two combinations, as `contrast` takes them.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.Series
            The entries of `contrast`. `statistic` and `pvalue` test that the ratio is zero by
            testing the numerator, so they agree with the interval. If the denominator is not
            significantly different from zero, the set is the whole line or two rays: `lower` and
            `upper` are then infinite, and a warning gives the set. It prints its assumptions, and
            `compare` and `methods` take it.

        Examples
        --------
        The spillover of one treated sibling, as a share of the direct effect:

        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> result.ratio("spill[D=0,S=1]", "D")[["estimate", "lower", "upper"]].round(2).to_dict()
        {'estimate': 0.9, 'lower': 0.75, 'upper': 1.06}
        """
        estimate, level = self._estimate, options.fraction(level, "level")
        ratio, involved = ratios.typed_ratio(estimate, numerator, denominator, level)
        estimand = derived_readings.of_ratio(estimate, str(ratio.name), involved)
        return frames.described_row(ratio, derived.of_ratio(estimate, estimand, ratio), level)

    def test(self, *restrictions: str | Sequence[str]) -> WaldTest:
        """A joint Wald test of linear restrictions on the coefficients.

        The test is an F test under the fit's covariance. Under "CR2" and "HAC" it has the
        small-sample correction of the approximate Hotelling test.

        Parameters
        ----------
        *restrictions : str or list of str
            One or more equations, with the coefficients' names as they print. `"a = b = c"` is two
            restrictions, and an expression alone is set equal to zero. A restriction that the
            others imply is not counted.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        References
        ----------
        Pustejovsky and Tipton (2018), "Small-Sample Methods for Cluster-Robust Variance Estimation
        and Hypothesis Testing in Fixed Effects Models", Journal of Business & Economic Statistics
        36(4), 672-683.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> result = spillreg.fit("Y ~ peers(D)", data)
        >>> result.test("spill[D=0,S=1] = spill[D=0,S=2]", "D = 0.16").df
        (2, 499)
        """
        texts = [text for given in restrictions for text in np.ravel(given).tolist()]
        return WaldTest(*wald.typed_test(self._estimate, texts))

    def test_no_spillover(self) -> WaldTest:
        """Test the null hypothesis of no interference: every spillover effect is zero.

        That covers each `spill` coefficient and each slope of `lim`, with their interactions. Under
        `saturation`, the hypothesis is that units with the same own treatment have the same mean
        outcome at every saturation.

        With an instrument, this and the other named tests are those of `intention_to_treat`, unless
        every coefficient is an effect on compliers.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        See Also
        --------
        randomization_test : An exact test that there are no spillovers.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.fit("Y ~ peers(D)", data).test_no_spillover().pvalue < 0.01
        True
        """
        return WaldTest(*named_test(restrictions.no_spillover, self._estimate))

    def test_linearity(self) -> WaldTest:
        """Test that spillovers are linear, as the linear-in-means model assumes.

        The null hypothesis is that, for each own treatment, the spillover effect is proportional to
        the number of treated peers, or to their share under `rule="share"`. The test needs a
        saturated fit, such as `peers(D)`, in which some units have two or more treated peers.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        References
        ----------
        Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
        Experiments", Journal of Econometrics 237(1), 105237.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.fit("Y ~ peers(D)", data).test_linearity().pvalue < 0.01
        True
        """
        return WaldTest(*named_test(restrictions.linearity, self._estimate))

    def test_exchangeability(self) -> WaldTest:
        """Test that only the number of treated peers matters, and not which they are.

        The null hypothesis is that cells with the same own treatment and equally many treated peers
        have equal effects. The test needs a term that tells the peers apart, such as `peers` with
        `rule="ordered"` or `rule="stratified"`.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        References
        ----------
        Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
        Experiments", Journal of Econometrics 237(1), 105237.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> result = spillreg.fit('Y ~ peers(D, rule="ordered", order=age)', data)
        >>> round(result.test_exchangeability().pvalue, 2)
        0.94
        """
        return WaldTest(*named_test(restrictions.exchangeability, self._estimate))

    def test_equal_sizes(self) -> WaldTest:
        """Test that the direct and spillover effects are the same in groups of every size.

        The test needs a fit with `sizes="separate"`. Each effect is compared across the sizes that
        have it.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> data = data[(data["household"] > 250) | (data.index % 3 > 0)]  # Two or three children.
        >>> spillreg.fit("Y ~ pooled(S>0)", data, sizes="separate").test_equal_sizes().df
        (3, 499)
        """
        return WaldTest(*named_test(restrictions.equal_sizes, self._estimate))

    def test_equal_arms(self) -> WaldTest:
        """Test that the arms of a treatment have the same direct and spillover effects.

        The test needs a treatment with at least two arms beside its `control`. The null hypothesis
        is that two effects are equal if their cells become the same once those arms are merged.

        Returns
        -------
        WaldTest
            The F statistic, its degrees of freedom and its p-value.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> data["arm"] = data["D"] * (1 + data.index % 2)
        >>> spillreg.fit("Y ~ lim(arm, control=0)", data).test_equal_arms().df
        (2, 499)
        """
        return WaldTest(*named_test(restrictions.equal_arms, self._estimate))
