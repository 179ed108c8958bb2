"""Runs the checks for one call."""

from __future__ import annotations

from spillreg.core.codes import FloatArray
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sampling import Choices
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace
from spillreg.inference import compliers
from spillreg.inference.checks import confounding, roster_checks


class Checks:
    """The checks of one call. Those of the roster run at once, and the others in `report`."""

    def __init__(
        self, parsed: Parsed, workspace: Workspace, choices: Choices, *, balance: bool
    ) -> None:
        self._balance = balance
        self._estimates: dict[str, Estimate] = {}
        roster_checks.check(parsed, workspace)

    def add(self, name: str, estimate: Estimate, outcome: FloatArray) -> None:
        """Note an outcome's estimate, and its values on the whole roster."""
        offered = estimate.sample.offer
        self._estimates[name] = compliers.on_offer(estimate, "fit") if offered else estimate

    def report(self) -> dict[str, tuple[str, ...]]:
        """Give the warnings, and return each outcome's remarks for its summary."""
        guard = confounding.Guard(len(self._estimates))
        return {
            name: () if self._balance else tuple(guard.check(estimate))
            for name, estimate in self._estimates.items()
        }


def check_randomization_test(estimate: Estimate, strata: tuple[str, ...]) -> None:
    """Warn if the groups of an undeclared fit are not exchangeable within the given strata."""
    confounding.warn_of_undeclared(estimate.sample, strata)
