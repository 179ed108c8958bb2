"""The table of the checks of a fit, and the object that runs them for one call."""

from __future__ import annotations

from collections.abc import Callable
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
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.sampler import Choices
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


class Checks:
    """The checks of one call. Those of the roster run at once, and the others in `report`."""

    def __init__(
        self, parsed: Parsed, workspace: Workspace, choices: Choices, *, balance: bool
    ) -> None:
        self._workspace, self._balance, self._weights = workspace, balance, choices.weights
        self._estimates: dict[str, Estimate] = {}
        self._missing: dict[str, BoolArray] = {}
        self._reader = ColumnReader(workspace.roster.source)
        eligible = choices.assignment.eligible if choices.assignment else None
        self._roster_is_sound = roster.check(parsed, workspace, self._reader, eligible)

    def add(self, name: str, estimate: Estimate, outcome: FloatArray) -> None:
        """Note an outcome's estimate, and its values on the whole roster."""
        self._estimates[name] = estimate
        if estimate.sample.rows is not None:
            self._missing[name] = np.isnan(outcome)

    def report(self) -> dict[str, tuple[str, ...]]:
        """Give the warnings, and return each outcome's remarks for its summary."""
        remarks = {name: _assumptions(e.sample) for name, e in self._estimates.items()}
        # With the wrong peers, the other checks would only report consequences of that.
        if self._roster_is_sound and not errors.is_muted():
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
