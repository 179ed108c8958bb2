"""The effects of roll-outs that a fit implies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.reach import Reach
from spillreg.checks.advice.adviser import advised
from spillreg.checks.specification import unsafe_choices
from spillreg.core.errors import warn
from spillreg.core.remedies import IN_THE_FIT
from spillreg.data.source import Names, column_names
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.kinds import Rings
from spillreg.inference.effects import derived_readings
from spillreg.inference.effects.functional_form import warn_of_rejected_forms
from spillreg.inference.effects.policies import policy
from spillreg.inference.effects.policies.asked_policies import AskedPolicies
from spillreg.inference.effects.policies.policy_assumptions import forms_leaned_on
from spillreg.inference.effects.reach import ring_term
from spillreg.inference.effects.standardized.comparisons import standardized_effects
from spillreg.inference.effects.take_up import wald_ratios
from spillreg.report.tables import frames
from spillreg.report.words import derived


class Policies(Fitted):
    """Averages of the fitted effects."""

    def effects(self, scale: str = "difference", level: float = 0.95) -> pd.DataFrame:
        """Each treatment effect as a difference in mean outcomes, a ratio or an efficacy.

        A cell's standardized mean is the average of the fit's predictions, had every unit been in
        that cell. Each effect compares two of them: the cells that its coefficient compares. So
        under a `family` these are the average marginal effects, or the marginal risk ratios. The
        averages use the caller's weights, and run over any interactions. In a panel, the periods
        before treatment are excluded. A fit with an instrument is refused.

        Parameters
        ----------
        scale : {"difference", "ratio", "efficacy"}, default "difference"
            How to compare the means. Efficacy is one less the ratio. For a slope, the difference is
            the average derivative of the mean, and the ratio the exponential of that of its log.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `tidy`, with a row for each effect under its coefficient's name. A
            ratio's test and interval are those of its log, so the p-value is that of no effect on
            every scale.

        Warns
        -----
        SpillregWarning
            If the outcome never varies in a cell, whose effects then have no interval; or if a
            ratio is to a mean of zero, and so is NaN.

        Examples
        --------
        >>> import spillreg
        >>> trial = spillreg.datasets.vaccine_trial(seed=0)
        >>> formula = "ill ~ saturation(vaccinated, coverage) + age"
        >>> result = spillreg.fit(formula, trial, group="village", family="logit")
        >>> bool(result.effects("ratio")["estimate"].between(0, 1).all())
        True
        """
        wald_ratios.refuse(self._estimate, "effects", "its cells mix compliance types")
        table = standardized_effects(self._estimate, scale, level)
        estimand = derived_readings.of_effects(self._estimate, scale)
        return frames.described(table, derived.of_effects(self._estimate, estimand))

    def policy(
        self,
        p: float | Mapping[Any, float] | Sequence[Any] | None = None,
        *,
        treated: int | Mapping[Any, int] | Sequence[Any] | None = None,
        size: int | None = None,
        by: Names | None = None,
        scale: str = "difference",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The direct, indirect, total and overall effects of a policy, such as treating everyone.

        These are Hudgens and Halloran's effects, against a policy of treating nobody. They are
        averages over the regression's rows, with the caller's weights and not the
        inverse-probability ones. In a panel, the periods before treatment are excluded.

        For a term with cells under a declared assignment, they are design-based: they hold however
        effects vary across units. Otherwise they lean on the regression's functional form, and a
        table of them lists those assumptions in its notes.

        With neither `p` nor `treated`, the policy is the experiment as it was run, in which each
        unit's peers keep their treatments. That is the only policy for a dose, and a treated unit
        then gets the mean dose of the treated. A fit with an instrument, or with
        `randomized(groups=True)`, is refused.

        Parameters
        ----------
        p : float, dict or list, optional
            Treat each eligible unit independently with this probability, so that `policy(1)` treats
            everyone. With several arms, give a probability for each. Under `saturation`, it must be
            one of the experiment's saturations, and the effects are against the lowest. A list
            gives the effects of each of its policies.
        treated : int, dict or list, optional
            In place of `p`, treat exactly this many units of each group, chosen at random. With
            several arms, give a number for each. A treated unit then has one treated peer fewer
            than an untreated one, and `direct` includes the effect of that.
        size : int, optional
            Average only over the groups of this size or, on a network, over the units with one peer
            fewer than that. By default, all sizes count.
        by : str or list of str, optional
            Give the effects for each value of this column, or these columns, which the treatment
            must not affect. Unless they are design-based, they differ only through the units'
            exposures and the interactions in the formula.
        scale : {"difference", "ratio", "efficacy"}, default "difference"
            How each row compares its two mean outcomes, as in `effects`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `tidy`, with the rows below, which are repeated for each policy of a list
            and each value of `by`. A row that the policy leaves undefined is NaN. With several
            arms, each has its own `direct` and `total`.

            - `direct` is the effect of own treatment on an eligible unit whose peers are under the
              policy.
            - `indirect` is the spillover effect of the policy on an untreated unit.
            - `total` is the effect of own treatment and the policy together, on an eligible unit.
            - `overall` is the change in the mean outcome of all units.

            If all of the eligible are treated, `direct` is NaN. `indirect` is then the effect on
            the ineligible, or NaN if the regression has none.

        Raises
        ------
        IdentificationError
            If the policy would put units in a cell that is empty in the data.

        Warns
        -----
        SpillregWarning
            If the policy extrapolates beyond the exposures that were observed, or rests on few
            clusters; or if the data reject a functional form that it leans on.

        References
        ----------
        Hudgens and Halloran (2008), "Toward Causal Inference with Interference", Journal of the
        American Statistical Association 103(482), 832-842.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> result = spillreg.fit("Y ~ peers(D)", data)
        >>> result.policy(0.5)["estimate"].round(2).to_dict()
        {'direct': 0.02, 'indirect': 0.11, 'total': 0.13, 'overall': 0.12}
        """
        wald_ratios.refuse(self._estimate, "policy", "its cells mix compliance types")
        estimate, asked = self._estimate, AskedPolicies.read(p, treated)

        def effects_in(fitted: Estimate) -> pd.DataFrame:
            tables = [policy.policy(fitted, *each, size, by, level, scale) for each in asked]
            _warn_of_the_model(fitted, asked)
            return asked.stack(tables)

        effects = advised(effects_in, estimate)
        estimand = derived_readings.of_policy(estimate, effects.index, asked, bool(by), scale)
        subject = derived.of_policy(estimate, estimand, effects.index, asked, size)
        return frames.described(effects, subject, by=column_names(by, "by"))

    def reach(self, level: float = 0.95) -> Reach:
        """How far spillovers reach: the cumulative spillover out to each ring of a `lim` fit.

        The total out to an edge is the sum, over the rings within it, of the slope times the mean
        observed exposure. No radius is selected, since choosing one from the data would invalidate
        the confidence intervals. The fit must have `rings`, and no instrument. It warns if the
        data reject that spillovers are linear in the innermost ring.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Reach
            It prints as a table with a row for each ring, and has `tidy` and `plot`.

        Examples
        --------
        >>> import spillreg
        >>> near = spillreg.nearby(6, lat="lat", lon="lon")
        >>> villages = spillreg.datasets.villages()
        >>> result = spillreg.fit("Y ~ lim(D, rings=[3, 6])", villages, network=near)
        >>> list(result.reach().tidy().index)
        ['<=3', '3-6']
        """
        wald_ratios.refuse(self._estimate, "reach", "its slopes weigh units by their compliance")
        self._estimate.sample.options.require_linear(
            "reach()", "the rings' effects on the mean do not add up", "Use effects() or policy()"
        )
        found = Reach(self._estimate, level)
        found.tidy()  # A fit without rings is refused here, and not when the result is printed.
        advised(_warn_of_curved_rings, self._estimate)
        return found


def _warn_of_the_model(estimate: Estimate, asked: AskedPolicies) -> None:
    """Warn of a functional form, or of fixed effects, that would bias the policies' effects."""
    leaned_on = (term for each in asked for term in forms_leaned_on(estimate.sample, *each))
    warn_of_rejected_forms(estimate, list(dict.fromkeys(leaned_on)), sets_own_treatment=True)
    if found := unsafe_choices.small_effects(estimate.design):
        warn(
            f"{found.message} Those fixed effects bias the effects of a policy too.",
            remedies=[replace(remedy, purpose=IN_THE_FIT) for remedy in found.remedies],
            cause="small fixed effects",
        )


def _warn_of_curved_rings(estimate: Estimate) -> None:
    """A remedy has cells in place of the rings, which leaves nothing to test."""
    if any(isinstance(term.rule.kinds, Rings) for term in estimate.sample.spillover_terms):
        purpose = "To compare cells in place of rings"
        warn_of_rejected_forms(estimate, [ring_term(estimate)[0]], purpose=purpose)
