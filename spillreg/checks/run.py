"""Running the table of checks for one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spillreg.checks import table
from spillreg.checks.case import Case, Finding
from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.rosters.roster import Excerpt
from spillreg.checks.table import Check, Stage
from spillreg.checks.undeclared.finding import not_exchangeable
from spillreg.core import errors
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Inspector, Model
from spillreg.estimation.options import Options
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.sampler import Selected
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace
from spillreg.inference.reduced_form import on_offer


class _Failure(NamedTuple):
    """A check that could not run. It concerns every outcome, or those of one `regression`."""

    message: str
    regression: Regression | None


class Checks(Inspector):
    """The checks of one call. A `Model` starts those of the first three stages.

    Each finding is a warning at once, and is kept in `found`. A check that cannot run is no reason
    to lose the fit: that is said in the summary or, if the result has none, in a warning. While
    warnings are muted, no check runs.
    """

    def __init__(
        self,
        checks: Sequence[Check] | None = None,
        *,
        has_summary: bool = True,
        needs_df: bool = True,
    ) -> None:
        self.needs_df = needs_df
        self._checks = table.CHECKS if checks is None else checks
        self._has_summary = has_summary
        self.found: list[tuple[Check, Finding]] = []
        self._failures: list[_Failure] = []
        #: Each finding as a message, whose text changes when its remedies are tried.
        self._messages: list[tuple[Finding, errors.SpillregWarning]] = []

    def roster(self, parsed: Parsed, workspace: Workspace, options: Options) -> None:
        self._reader = ColumnReader(workspace.roster.source)
        eligible = options.assignment.eligible if options.assignment else None
        self._run(Stage.ROSTER, Excerpt(parsed, workspace, self._reader, eligible))

    def sample(self, selected: Selected) -> None:
        self._run(Stage.SAMPLE, selected)

    def regression(self, regression: Regression) -> None:
        self._run(Stage.REGRESSION, regression)

    def estimates(self, model: Model, estimates: Mapping[str, Estimate]) -> None:
        # With the wrong peers, these checks would only report consequences of that.
        if estimates and not (self._has_wrong_peers() or errors.is_muted()):
            with errors.muted():
                case = self._case(model, estimates)
            self._run(Stage.ESTIMATES, case)

    def remarks(self, estimate: Estimate) -> tuple[str | errors.SpillregWarning, ...]:
        """What the summary of one outcome says of the checks."""
        name = estimate.outcome.name
        found = [message for finding, message in self._messages if name in finding.outcomes]
        failed = [
            failure.message
            for failure in self._failures
            if failure.regression is None or failure.regression is estimate.regression
        ]
        return (*_assumptions(estimate.sample), *found, *dict.fromkeys(failed))

    def _run(self, stage: Stage, given: object) -> None:
        if errors.is_muted():
            return
        for check in self._checks:
            if check.stage is not stage or (check.wrong_peers and self._has_wrong_peers()):
                continue
            finding = self._find(check, given)
            if finding is None:
                continue
            self.found.append((check, finding))
            message = check.category(finding.message, finding.remedies, check)
            self._messages.append((finding, message))
            if finding.warns:
                errors.give(message)

    def _find(self, check: Check, given: object) -> Finding | None:
        try:
            with errors.muted():
                return check.find(given)
        except errors.SpillregError as error:
            message = f"The check for {check.subject} could not run. It stopped with this: {error}"
        regression = given if isinstance(given, Regression) else None
        self._failures.append(_Failure(message, regression))
        if not self._has_summary:
            errors.warn(message, cause=(check, "could not run"))
        return None

    def _has_wrong_peers(self) -> bool:
        return any(check.wrong_peers for check, _ in self.found)

    def _case(self, model: Model, estimates: Mapping[str, Estimate]) -> Case:
        assigned = {name: on_offer(estimate) for name, estimate in estimates.items()}
        missing = {
            left.name: np.isnan(left.values)
            for left in model.outcomes
            if left.name in estimates and estimates[left.name].sample.rows is not None
        }
        for estimate in estimates.values():
            for component in estimate.outcome.components:
                is_missing = np.isnan(component.values(model.workspace.evaluator))
                if is_missing.any():
                    missing[component.name] = is_missing
        weights = model.call.options.weights
        return Case(model.workspace, estimates, assigned, missing, self._reader, weights)


def check_randomization_test(estimate: Estimate, strata: tuple[str, ...]) -> None:
    """Warn if the groups of an undeclared fit are not exchangeable within the given strata."""
    with errors.muted():
        finding = not_exchangeable(estimate, strata)
    if finding:
        errors.warn(finding.message, errors.AssignmentWarning, remedies=finding.remedies)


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
        f"eligibility, pass {option('assignment')}."
    ]
