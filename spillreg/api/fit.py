"""The result of `fit`: a thin, immutable front for the estimate and what can be asked of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from spillreg.api import bootstrap
from spillreg.api.bootstrap import Bootstrap
from spillreg.api.compliance import Compliance, FirstStage
from spillreg.api.diagnosis import Diagnosis
from spillreg.api.hypotheses import RandomizationTest, WaldTest
from spillreg.api.placebo import Placebo
from spillreg.api.reach import Reach
from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.data.source import Names
from spillreg.estimation import through_linearmodels
from spillreg.estimation.cell_table import baseline_mean, cell_table
from spillreg.estimation.estimate import Estimate, estimate, tidy
from spillreg.estimation.fixed_effects import fixed_effects
from spillreg.formula.parser import on_instrument
from spillreg.inference import compliers, policy, restrictions, wald
from spillreg.inference.diagnosis import observed_cells
from spillreg.inference.resampling import randomization
from spillreg.inference.resampling.placebo import placebo
from spillreg.report import plots
from spillreg.report.summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, from `spillreg.fit`. Every attribute and method returns a fresh copy.

    A fit can be pickled, with the data that it was fitted on, to pass it between processes. A
    pickle is not a stored format: another release of spillreg may not open it.
    """

    _estimate: Estimate
    #: What the checks found worth a remark in the summary.
    _remarks: tuple[str, ...] = ()

    @property
    def formula(self) -> str:
        return self._estimate.formula

    @property
    def engine(self) -> str:
        """The engine that fitted the model: "linearmodels" or "moments"."""
        return self._estimate.engine

    @property
    def vcov(self) -> str:
        """The kind of covariance, such as "CR1". The matrix is `cov`."""
        return self._estimate.covariance.name

    @property
    def nobs(self) -> int:
        return self._estimate.sample.nobs

    @property
    def ngroups(self) -> int | None:
        """The number of groups in the regression; None if it has no group column."""
        groups = self._estimate.sample.groups
        return groups.count if groups else None

    @property
    def nclusters(self) -> int | None:
        """The number of clusters, the fewest if multiway; None without clustered errors."""
        covariance = self._estimate.covariance
        return (
            covariance.units.count if covariance.units and covariance.needs == "clusters" else None
        )

    @property
    def left_out(self) -> dict[str, int]:
        """The number of rows that were excluded from the regression, by reason."""
        return dict(self._estimate.sample.selection.left_out)

    @property
    def params(self) -> pd.Series:
        """The coefficients. One that the data cannot identify is NaN."""
        return self.tidy()["estimate"].rename("parameter")

    @property
    def std_errors(self) -> pd.Series:
        return self.tidy()["std_error"].rename("stderr")

    @property
    def tstats(self) -> pd.Series:
        return self.tidy()["statistic"].rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        return self.tidy()["pvalue"]

    @property
    def cov(self) -> pd.DataFrame:
        return self._estimate.matrix()

    @property
    def rsquared(self) -> float:
        """The weighted R², fixed effects included."""
        return self._estimate.rsquared(within=False)

    @property
    def rsquared_within(self) -> float:
        """The R² of what the fixed effects leave; NaN if there are none."""
        return (
            self._estimate.rsquared(within=True) if self._estimate.sample.absorbed else float("nan")
        )

    @property
    def baseline_mean(self) -> float:
        """The outcome's raw, weighted mean among untreated units with no treated peers."""
        return baseline_mean(self._estimate)

    @property
    def resids(self) -> pd.Series:
        """The residuals of the rows in the regression, on the caller's index."""
        return self._by_row(self._estimate.residuals.copy(), "residual")

    @property
    def fitted_values(self) -> pd.Series:
        """The fitted values, fixed effects included, on the caller's index."""
        return self._by_row(
            self._estimate.outcome.values - self._estimate.residuals, "fitted_values"
        )

    @property
    def linearmodels(self) -> Any:
        """linearmodels' own result for this model, fitted when it is asked for.

        Its inference is linearmodels' too: residual degrees of freedom, its own count of the
        absorbed levels, and no CR2, HC2 or HAC. It drops a collinear column without marking the
        coefficients that this changes. With an instrument it is `IV2SLS`, on columns that are net
        of the fixed effects.
        """
        outcome = self._estimate.outcome
        values = pd.Series(outcome.values, name=outcome.name)
        return through_linearmodels.native_result(self._estimate.regression, values)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        return self.tidy(level)[["lower", "upper"]]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `df`, `pvalue`, `lower` and `upper`, by name."""
        return tidy(self._estimate.coefficients, level)

    def summary(self, level: float = 0.95) -> str:
        """The table, the design, the rows left out, and what the coefficients mean."""
        return summarize(self._estimate, level, self._remarks)

    def cells(self) -> pd.DataFrame:
        """By cell: `units`, `groups`, and the outcome's raw `mean`, `sd` and `std_error`.

        An empty cell has no units and a NaN mean. The error is clustered if the fit's are. With an
        instrument, the cells are the offer's.
        """
        return cell_table(self._estimate, self._estimate.sample.groups)

    def exposure_probabilities(self) -> pd.DataFrame:
        """Under `assignment=`, each unit's probability of each cell, in the order of `cells()`."""
        sample = self._estimate.sample
        if sample.assignment is None:
            raise OptionError(
                "Exposure probabilities follow from how the treatment was drawn. Fit with "
                "assignment=spillreg.randomized(...)."
            )
        probabilities = sample.weights.probabilities or sample.assignment.probabilities(sample.rows)
        return probabilities.frame(sample.assignment.term.treatment, sample.index.copy())

    def fixed_effects(self) -> pd.DataFrame:
        """Each row's absorbed effects, on the caller's index, with a column for each effect.

        The first column averages to `Intercept`, and any others to zero.
        """
        return fixed_effects(self._estimate)

    def bandwidths(self, values: Sequence[float]) -> pd.DataFrame:
        """The standard errors of a fit with network errors, in a column for each bandwidth."""
        kind, dependence = type(self._estimate.covariance), self._estimate.sample.dependence
        if kind.needs != "kernel" or dependence.near is None:
            raise OptionError(
                f'bandwidths() needs network= and vcov="HAC", "HAC0" or "HAC+", not "{self.vcov}".'
            )
        errors = {}
        for bandwidth in np.ravel(np.array(values, dtype=object)).tolist():
            other = replace(dependence, near=replace(dependence.near, bandwidth=bandwidth))
            errors[bandwidth] = self._estimate.under(kind, other).coefficients["std_error"]
        return pd.DataFrame(errors).rename_axis(columns="bandwidth")

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """A `tidy` row for a linear combination, such as "D + spill[D=1,S=2]"."""
        return wald.contrast(self._estimate, expression, level)

    def test(self, *restrictions: str | Sequence[str]) -> WaldTest:
        """A joint F test of restrictions such as "spill[D=0,S=1] = spill[D=0,S=2]"."""
        texts = [text for given in restrictions for text in np.ravel(given).tolist()]
        return WaldTest(*wald.typed_test(self._estimate, texts))

    def test_no_spillover(self) -> WaldTest:
        """Test that every spillover effect is zero."""
        return WaldTest(*restrictions.no_spillover(self._estimate))

    def test_linearity(self) -> WaldTest:
        """Test that spillovers are proportional to the number of treated peers, as LIM assumes."""
        return WaldTest(*restrictions.linearity(self._estimate))

    def test_exchangeability(self) -> WaldTest:
        """Test that cells with equally many treated peers have equal effects."""
        return WaldTest(*restrictions.exchangeability(self._estimate))

    def test_equal_sizes(self) -> WaldTest:
        """Test that the effects of a `sizes="separate"` fit are equal across sizes."""
        return WaldTest(*restrictions.equal_sizes(self._estimate))

    def test_equal_arms(self) -> WaldTest:
        """Test that a treatment's arms have the same direct and spillover effects."""
        return WaldTest(*restrictions.equal_arms(self._estimate))

    def intention_to_treat(self) -> Fit:
        """For a fit with `instrument=`: the fit of the outcome on the same terms of the offer."""
        reduced = compliers.instrumented(self._estimate, "intention_to_treat").reduced
        outcome = replace(self._estimate.outcome, formula=on_instrument(self.formula))
        return Fit(estimate(reduced, outcome, self.engine), self._remarks)

    def first_stage(self) -> FirstStage:
        """Take-up by cell of the offer, and how strong the instruments are for each column."""
        regression = compliers.instrumented(self._estimate, "first_stage")
        first = compliers.on_offer(
            self._estimate, "first_stage", compliers.take_up(regression.sample)
        )
        return FirstStage(cell_table(first, first.sample.groups), regression.strength.copy())

    def compliance(self) -> Compliance:
        """Whether take-up is one-sided and ignores the peers' offers; for pairs, its five types."""
        sample = compliers.instrumented(self._estimate, "compliance").sample
        test = compliers.take_up_test(self._estimate)
        return Compliance(
            compliers.is_one_sided(sample),
            WaldTest(*test) if test else None,
            compliers.types(sample),
        )

    def complier_effects(self, level: float = 0.95) -> pd.DataFrame:
        """A `tidy` row for each effect on compliers: the offer's effect over its effect on take-up.

        Each has its `first_stage_f`, and its Anderson-Rubin set `ar_set`, which holds however weak
        the first stage is. That is a tuple of intervals: one, which may be the whole line, or two
        rays. `ar_lower` and `ar_upper` are its ends.
        """
        return compliers.complier_effects(self._estimate, level)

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

    def policy(
        self,
        p: float | Mapping[Any, float] | None = None,
        *,
        treated: int | Mapping[Any, int] | None = None,
        size: int | None = None,
        by: Names | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The `direct`, `indirect`, `total` and `overall` effects of a roll-out.

        Each is against treating nobody, and averaged over the rows after any baseline, with the
        caller's weights. `direct` and `total` average over the eligible. With neither `p` nor
        `treated`, the policy is the experiment as it was run: each unit's peers keep their
        treatments, and a treated unit's dose is the mean one.

        Parameters
        ----------
        p
            Treat each eligible unit independently with this probability; with arms, a mapping by
            arm. `policy(1)` treats everyone. Under `saturation`, it is one of the saturations,
            and the effects are against the lowest.
        treated
            Or treat exactly this many units of each group, chosen at random; or a mapping.
        size
            Consider groups of this size alone. By default, average over the sample's units.
        by
            A column, or several, for whose values the effects are given apart. They differ only
            through the exposures and the interactions in the formula.
        level
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A `tidy` row for each effect. One that the policy leaves undefined is NaN.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> list(result.policy(0.5).index)
        ['direct', 'indirect', 'total', 'overall']
        """
        compliers.refuse(self._estimate, "policy", "its cells mix types of unit")
        return policy.policy(self._estimate, p, treated, size, by, level)

    def reach(self, level: float = 0.95) -> Reach:
        """For `lim` with rings: each ring's slope, and the total spillover out to its edge.

        Parameters
        ----------
        level
            The confidence level.

        Returns
        -------
        Reach
            It prints as a table, and has `tidy` and `plot`.

        Examples
        --------
        >>> import spillreg
        >>> near = spillreg.nearby(6, lat="lat", lon="lon")
        >>> villages = spillreg.datasets.villages()
        >>> result = spillreg.fit("Y ~ lim(D, rings=[3, 6])", villages, network=near)
        >>> list(result.reach().tidy().index)
        ['<=3', '3-6']
        """
        compliers.refuse(self._estimate, "reach", "its slopes weigh units by their compliance")
        found = Reach(self._estimate, level)
        found.tidy()  # A fit without rings is refused here, and not when the result is printed.
        return found

    def diagnose(self) -> Diagnosis:
        """The paper's conditions for inference, from the observed cells, and a verdict."""
        if self._estimate.sample.dependence.near:
            self._estimate.sample.dependence.require_clusters()
        clusters = self._estimate.sample.dependence.independent
        count = clusters.count if clusters else self.nobs
        cells = observed_cells(cell_table(self._estimate, clusters), count, self.nobs)
        return Diagnosis(
            count, self.nobs / count, cells, None, self._estimate.sample.dependence.noun
        )

    @overload
    def plot(self, *, by: None = None, level: float = 0.95, ax: Axes | None = None) -> Axes: ...

    @overload
    def plot(self, *, by: Names, level: float = 0.95) -> list[Axes]: ...

    def plot(
        self, *, by: Names | None = None, level: float = 0.95, ax: Axes | None = None
    ) -> Axes | list[Axes]:
        """The effects against the peers' treatment, for the treated and the untreated.

        They are averaged over any interactions. A fit whose effects lie along no one axis, as with
        separate sizes, shows its coefficients.

        Parameters
        ----------
        by
            A column, for a panel at each of its values. The result is then a list of axes.
        level
            The confidence level.
        ax
            The axes to draw on. By default, those of a new figure.
        """
        if by is None:
            return plots.effects(self._estimate, level, ax)
        if ax is not None:
            raise OptionError("by= draws several panels on a figure of its own. Leave out ax=.")
        return plots.effects_by(self._estimate, level, by)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarize(self._estimate, 0.95, self._remarks).html

    def _by_row(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self._estimate.sample.index.copy(), name=name)
