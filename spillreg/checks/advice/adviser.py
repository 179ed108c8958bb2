"""A checked fit, whose advice has been tried on the user's data before it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from spillreg.checks.advice.trials import Trial, call_to_try, cost_of, effects_of
from spillreg.checks.run import Checks
from spillreg.checks.table import Check
from spillreg.core import errors
from spillreg.core.errors import Advising, IdentificationError, SpillregError, SpillregWarning
from spillreg.core.remedies import Remedy, by_purpose
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Model

#: With more rows than this, the first remedy is proposed without a trial.
MOST_ROWS = 100_000

#: What makes a call's estimates, by outcome, under the given checks.
Estimator = Callable[[FitCall, Checks], Mapping[str, Estimate]]
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class CheckedFits:
    """The estimates of one call, its checks, and the warnings that it gave."""

    estimates: Mapping[str, Estimate]
    checks: Checks
    warnings: tuple[SpillregWarning, ...]


def one_outcome(call: FitCall, checks: Checks) -> dict[str, Estimate]:
    return _estimates(Model.of(call, checks), checks)


def each_outcome(call: FitCall, checks: Checks) -> dict[str, Estimate]:
    return _estimates(Model.of(call, checks, several=True), checks)


def _estimates(model: Model, checks: Checks) -> dict[str, Estimate]:
    estimates = {outcome.name: model.estimate(outcome) for outcome in model.outcomes}
    checks.estimates(model, estimates)
    return estimates


def checked(
    call: FitCall, estimator: Estimator = one_outcome, checks: Checks | None = None
) -> CheckedFits:
    """Run a call. Its warnings, and a refusal, wait until their remedies have been tried."""
    checks = checks or Checks()
    try:
        with errors.held_back() as held, errors.once_per_cause():
            estimates = estimator(call, checks)
    except SpillregError as refusal:
        adviser = Adviser(call, estimator, {})
        adviser.give(held)
        adviser.advise(refusal)
        raise
    Adviser(call, estimator, estimates).give(held)
    return CheckedFits(estimates, checks, tuple(held))


def advised(method: Callable[[Estimate], _Answer], estimate: Estimate) -> _Answer:
    """Run a method of a fit. A remedy is tried by fitting anew, and running it again."""

    def again(call: FitCall, checks: Checks) -> dict[str, Estimate]:
        estimates = one_outcome(call, checks)
        method(*estimates.values())
        return estimates

    if errors.is_muted():
        return method(estimate)
    adviser = Adviser(estimate.call, again, {estimate.outcome.name: estimate})
    try:
        with errors.held_back() as held, errors.once_per_cause():
            answer = method(estimate)
    except SpillregError as refusal:
        adviser.give(held)
        adviser.advise(refusal)
        raise
    adviser.give(held)
    return answer


def worded(remarks: Sequence[str | Advising], estimate: Estimate) -> tuple[str, ...]:
    """A summary's remarks. Those that were no warning have their remedies tried only now."""
    adviser = Adviser(estimate.call, one_outcome, {estimate.outcome.name: estimate})
    for remark in remarks:
        if isinstance(remark, Advising):
            adviser.advise(remark)
    return tuple(map(str, remarks))


class Adviser:
    """Tries the remedies of one call's messages. `estimates` is empty if the call was refused."""

    def __init__(
        self, call: FitCall, estimator: Estimator, estimates: Mapping[str, Estimate]
    ) -> None:
        self._call, self._estimator, self._estimates = call, estimator, estimates
        #: The checks that each set of changes is meant to satisfy. One run serves them all.
        self._checks: dict[str, dict[Check, None]] = {}
        self._trials: dict[tuple[str, tuple[Check, ...]], Trial] = {}

    def give(self, warnings: Sequence[SpillregWarning]) -> None:
        # With the wrong peers, the other warnings are consequences, and a remedy would hide them.
        first = [w for w in warnings if isinstance(w.cause, Check) and w.cause.wrong_peers]
        for warning in warnings:
            if first and warning not in first:
                warning.propose((), ())
            for remedy in warning.remedies:
                self._checks_for(remedy, warning)
        for warning in warnings:
            self.advise(warning)
            errors.give(warning)

    def advise(self, message: Advising) -> None:
        """Leave the message, for each purpose, with the first of its remedies that works."""
        if message.is_tried or not message.remedies:
            return
        if len(self._call.source) > MOST_ROWS or errors.is_muted():
            return
        message.is_tried = True
        best = (self._best(alternatives, message) for alternatives in by_purpose(message.remedies))
        if remedies := [remedy for remedy in best if remedy]:
            message.propose(remedies, map(str, remedies))
        elif isinstance(message, SpillregWarning) and not any(r.cures for r in message.remedies):
            message.propose((), ())  # They were asides, so their failure needs no explanation.
        else:
            message.propose((), [self._why_none_works(message)])

    def _best(self, remedies: Sequence[Remedy], message: Advising) -> Remedy | None:
        """The first that costs nothing or, failing that, the first that removes the problem."""
        costly = []
        for remedy in remedies:
            trial = self._trial(remedy, message)
            if trial.refusal is not None:
                continue
            if not remedy.cures:
                return remedy
            if message.cause is not None and message.cause in trial.causes:
                continue
            # Without a fit to compare with, a loss is a remedy's only if it chose what to estimate.
            chooses = isinstance(message, IdentificationError) or remedy.changes_term
            cost = cost_of(remedy, trial, self._estimates) if self._estimates or chooses else None
            if cost is None:
                return remedy
            costly.append(replace(remedy, cost=cost))
        return costly[0] if costly else None

    def _why_none_works(self, message: Advising) -> str:
        first = message.remedies[0]
        refusal = self._trial(first, message).refusal
        if refusal is None:
            return "No other call that was tried avoids this."
        if isinstance(message, SpillregWarning):
            return f"If you {first.action}, the call is refused. {refusal.problem}"
        if isinstance(message, IdentificationError) and isinstance(refusal, IdentificationError):
            return "Other terms were tried and fail too, so the effect cannot be estimated."
        # The call has a second fault, and the user has to know of both.
        return f"Even if you {first.action}, the fit is refused. {refusal.problem}"

    def _trial(self, remedy: Remedy, message: Advising) -> Trial:
        """The remedy's run, under no checks but those that it is meant to satisfy."""
        checks = self._checks_for(remedy, message)
        key = repr(remedy.changes), checks
        if key not in self._trials:
            self._trials[key] = self._run(remedy, checks)
        return self._trials[key]

    def _checks_for(self, remedy: Remedy, message: Advising) -> tuple[Check, ...]:
        """Add the message's check to those of the remedy, and give them all."""
        checks = self._checks.setdefault(repr(remedy.changes), {})
        if isinstance(message.cause, Check) and remedy.cures:
            checks[message.cause] = None
        return tuple(checks)

    def _run(self, remedy: Remedy, checks: Sequence[Check]) -> Trial:
        try:
            with errors.held_back() as held, errors.once_per_cause():
                call = call_to_try(self._call, remedy, is_checked=bool(checks))
                estimates = self._estimator(call, Checks(checks, needs_df=False))
        except SpillregError as refusal:
            return Trial(refusal=refusal)
        effects = {
            name: effects_of(estimate, estimate.bare_coefficients)
            for name, estimate in estimates.items()
        }
        samples = {name: estimate.sample for name, estimate in estimates.items()}
        return Trial(effects, samples, {warning.cause for warning in held})
