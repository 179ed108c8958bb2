"""The table of the checks of a fit, and the object that runs them for one call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from spillreg.checks import roster
from spillreg.checks.attrition import attrition_follows_exposure
from spillreg.checks.case import Case, Finding
from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.declared_shares import shares_not_met
from spillreg.checks.degrees_of_freedom import few_degrees_of_freedom
from spillreg.checks.exclusion_bias import own_value_omitted
from spillreg.checks.lost_ties import many_ties_lost
from spillreg.checks.panels import lag_after_treatment, no_time_effects, staggered_start
from spillreg.checks.sizes import effect_varies_with_size
from spillreg.checks.undeclared.finding import not_exchangeable, undeclared_design
from spillreg.core import errors
from spillreg.estimation import precision, unsafe_choices
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Inspector, Model
from spillreg.estimation.options import Options
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample import plausibility
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.sampler import Selected
from spillreg.formula.internals import INTERCEPT
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace
from spillreg.inference.effects import compliers


@dataclass(frozen=True)
class Check:
    """`find` looks at all the outcomes of a call, and so gives at most one warning."""

    find: Callable[[Case], Finding | None]
    category: type[errors.SpillregWarning]
    #: Whether it also applies to a balance table, where no effect is expected.
    on_balance: bool = False


CHECKS = (
    Check(undeclared_design, errors.AssignmentWarning),
    Check(shares_not_met, errors.AssignmentWarning, on_balance=True),
    Check(effect_varies_with_size, errors.HeterogeneityWarning),
    Check(staggered_start, errors.PanelWarning),
    Check(no_time_effects, errors.PanelWarning),
    Check(lag_after_treatment, errors.PanelWarning),
    Check(attrition_follows_exposure, errors.AttritionWarning),
    Check(many_ties_lost, errors.LostTiesWarning),
    Check(own_value_omitted, errors.ExclusionBiasWarning),
    Check(few_degrees_of_freedom, errors.DegreesOfFreedomWarning, on_balance=True),
)


class Checks(Inspector):
    """The checks of one call. A `Model` starts those of its stages, and `estimates` the rest."""

    def __init__(self, *, balance: bool = False) -> None:
        self._balance = balance

    def roster(self, parsed: Parsed, workspace: Workspace, options: Options) -> None:
        if parsed.absorbed and "|" not in parsed.text and set(parsed.terms) <= {INTERCEPT}:
            errors.warn(
                "A bare C(x) is absorbed, so only the intercept is reported. To list it, put the "
                "effects to absorb after a bar, as in `Y ~ C(arm) | school`, or `| 0` for none."
            )
        self._workspace, self._weights = workspace, options.weights
        self._reader = ColumnReader(workspace.roster.source)
        eligible = options.assignment.eligible if options.assignment else None
        self._roster_is_sound = roster.check(parsed, workspace, self._reader, eligible)

    def sample(self, selected: Selected) -> None:
        if selected.assignment:
            plausibility.check(selected.assignment, selected.probabilities, selected.selection.rows)

    def regression(self, regression: Regression) -> None:
        if not self._balance:
            unsafe_choices.warn_of_unsafe_choices(regression)
            precision.warn_if_imprecise(regression)
        if regression.sample.offer:
            compliers.warn_if_no_late(regression.sample)

    def estimates(
        self, model: Model, estimates: Mapping[str, Estimate]
    ) -> dict[str, tuple[str, ...]]:
        """Give the warnings, and return each outcome's remarks for its summary."""
        self._estimates = estimates
        self._missing = {
            left.name: np.isnan(left.values)
            for left in model.outcomes
            if left.name in estimates and estimates[left.name].sample.rows is not None
        }
        remarks = {name: _assumptions(e.sample) for name, e in self._estimates.items()}
        # With the wrong peers, the other checks would only report consequences of that.
        if estimates and self._roster_is_sound and not errors.is_muted():
            for check, finding in self._findings():
                if finding.warns:
                    errors.warn(finding.message, check.category)
                for name in finding.outcomes:
                    remarks[name].append(finding.message)
        return {name: tuple(found) for name, found in remarks.items()}

    def _findings(self) -> list[tuple[Check, Finding]]:
        found = []
        with errors.muted():
            assigned = {
                name: compliers.on_offer(estimate, "fit") if estimate.sample.offer else estimate
                for name, estimate in self._estimates.items()
            }
            case = Case(
                self._workspace,
                self._estimates,
                assigned,
                self._missing,
                self._reader,
                self._weights,
            )
            for check in (check for check in CHECKS if check.on_balance or not self._balance):
                try:
                    finding = check.find(case)
                except errors.SpillregError:
                    continue  # A side regression that cannot be made is no reason to lose the fit.
                found += [(check, finding)] if finding else []
        return found


def check_randomization_test(estimate: Estimate, strata: tuple[str, ...]) -> None:
    """Warn if the groups of an undeclared fit are not exchangeable within the given strata."""
    with errors.muted():
        message = not_exchangeable(estimate, strata)
    if message:
        errors.warn(message, errors.AssignmentWarning)


def _assumptions(sample: Sample) -> list[str]:
    """What a fit takes for granted when no assignment is declared."""
    if sample.assignment or not sample.spillover_terms:
        return []
    assumed = "units were assigned independently, all with the same probability"
    if not sample.spillover_terms[0].rule.follows_peers:
        assumed = (
            "groups were assigned to saturations independently and with the same probabilities, "
            "and that all units of a group were equally likely to be treated"
        )
    elif sample.roster.peers.groups is not None:
        assumed = "all units had the same probability of treatment, independently across groups"
    return [
        f"No assignment was declared, so the fit assumes that {assumed}. For strata, clusters or "
        "eligibility, pass assignment=."
    ]
