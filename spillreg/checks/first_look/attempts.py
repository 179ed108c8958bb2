"""One call, run under the checks that do not compare outcomes across treatments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from spillreg.checks import table
from spillreg.checks.case import Case, Finding
from spillreg.checks.declared.declared_shares import shares_not_met
from spillreg.checks.rosters.lost_ties import many_ties_lost
from spillreg.checks.run import Checks
from spillreg.checks.selection import attrition, own_attrition
from spillreg.checks.selection.constant_outcomes import constant_outcome
from spillreg.checks.selection.selected_outcomes import subset_reads_outcome
from spillreg.checks.small_samples.degrees_of_freedom import few_degrees_of_freedom
from spillreg.checks.small_samples.few_rows import effects_on_few_rows
from spillreg.checks.table import Check, Stage
from spillreg.checks.undeclared.design import Apparent
from spillreg.core import errors
from spillreg.core.errors import Advising, SpillregError
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Model

#: The checks of the estimates that do not look at an effect. Those of earlier stages cannot.
_BLIND = (
    constant_outcome,
    shares_not_met,
    subset_reads_outcome,
    own_attrition.attrition_follows_treatment,
    own_attrition.site_sizes_follow_treatment,
    attrition.attrition_follows_exposure,
    many_ties_lost,
    few_degrees_of_freedom,
    effects_on_few_rows,
)


@dataclass(eq=False)
class Attempt:
    """A call has either an `estimate` or a `refusal`."""

    call: FitCall
    model: Model | None = None
    estimate: Estimate | None = None
    refusal: SpillregError | None = None
    warnings: list[errors.SpillregWarning] = field(default_factory=list)
    #: The design that the data suggest, unless the call declares one.
    apparent: Apparent = field(default_factory=Apparent)

    @classmethod
    def of(cls, call: FitCall) -> Attempt:
        attempt = cls(call)
        blind = [c for c in table.CHECKS if c.stage is not Stage.ESTIMATES or c.find in _BLIND]
        search = Check(Stage.ESTIMATES, attempt._keep_design, "an undeclared design")
        checks = Checks([*blind, search], has_summary=False)
        with errors.held_back() as attempt.warnings, errors.once_per_cause():
            try:
                # The engines agree, and this one is the faster.
                model = Model.of(call.changed(engine="moments"), checks)
                estimate = model.estimate(model.outcomes[0])
                checks.estimates(model, {estimate.outcome.name: estimate})
            except SpillregError as refusal:
                attempt.refusal = refusal
            else:
                attempt.model, attempt.estimate = model, estimate
        attempt.warnings = [w for w in attempt.warnings if not _shows_the_outcome(w)]
        return attempt

    def _keep_design(self, case: Case) -> None:
        self.apparent = case.apparent

    @property
    def messages(self) -> list[Advising]:
        return [*self.warnings, *filter(None, [self.refusal])]

    def found_by(self, *checks: Callable[..., Finding | None]) -> list[errors.SpillregWarning]:
        return [w for w in self.warnings if isinstance(w.cause, Check) and w.cause.find in checks]


def _shows_the_outcome(warning: errors.SpillregWarning) -> bool:
    """A variance of zero tells in which cells the outcome is constant. A kernel's has a remedy."""
    return warning.cause == "no variance" and not warning.remedies
