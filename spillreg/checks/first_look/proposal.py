"""The call that `describe` proposes, which it reaches by following the checks' remedies.

It mends the roster, declares the design, chooses the finest term that the data can fill, and then
sees to the standard errors. No step looks at an effect, so none invalidates the fit's tests.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from spillreg.checks.advice.adviser import Adviser, one_outcome
from spillreg.checks.declared.plausibility import unlikely_treatment
from spillreg.checks.first_look import questions
from spillreg.checks.first_look.attempts import Attempt
from spillreg.checks.selection.constant_outcomes import constant_outcome
from spillreg.checks.small_samples import few_clusters
from spillreg.checks.small_samples.few_rows import effects_on_few_rows
from spillreg.checks.table import Check, Stage
from spillreg.core.codes import take
from spillreg.core.errors import Advising, SpillregError, muted
from spillreg.core.remedies import AddTerm, Declare, Remedy, SetOption
from spillreg.estimation.call import FitCall
from spillreg.estimation.changes import remedied
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.precision import has_few_clusters
from spillreg.estimation.sample import advice
from spillreg.estimation.thin_cells import SMALL, thin_cells
from spillreg.formula import edits
from spillreg.formula.code.expression import Expression

#: A term with cells should keep this share of the rows that `lim` keeps.
_KEPT = 0.9
#: If none does, one that keeps over this share of the eligible is still preferred to `lim`.
_KEPT_AT_LEAST = 0.5
#: No chain of remedies is longer than this.
_MOST_STEPS = 6


class Proposal:
    """`attempt` is the call so far, and `findings` say how it came about.

    The search starts from `lim` of what was randomized, which has no cell that could be empty.
    `first_term` is that one, and `full_term` is `peers`, with any instrument.
    """

    def __init__(self, call: FitCall, first_term: str, full_term: str) -> None:
        self._first_term, self._full_term = first_term, full_term
        self._followed: list[str] = []
        self.findings: list[str] = []
        self.attempt = Attempt.of(call)
        self._follow(_is_about_rows)
        self._absorb_periods()
        self.apparent = self.attempt.apparent
        if self.attempt.estimate:
            self._choose_design_and_term()
            self._follow(_is_about_precision)
            self._correct_for_few_clusters()
        self._report_the_rest()

    def _follow(self, applies: Callable[[Advising, Remedy], bool]) -> None:
        """Take the remedies that apply, one at a time, as long as each removes its message."""
        for _ in range(_MOST_STEPS):
            steps = (
                (message, remedy, self._after(self.attempt.call, remedy))
                for message in self.attempt.messages
                for remedy in message.remedies
                if applies(message, remedy) and repr(remedy.changes) not in self._followed
            )
            step = next((step for step in steps if self._helps(*step)), None)
            if step is None:
                return
            message, remedy, self.attempt = step
            self._followed.append(repr(remedy.changes))
            problem = message.problem.replace(self._first_term, self._full_term)
            self.findings.append(f"{problem} {remedy} The proposed call does so.")

    def _helps(self, message: Advising, remedy: Remedy, after: Attempt) -> bool:
        if after.refusal:  # A call with two faults is mended in two steps.
            was_refused = message is self.attempt.refusal
            return was_refused and after.refusal.problem != message.problem
        causes = [warning.cause for warning in after.warnings]
        return not remedy.cures or message.cause is None or message.cause not in causes

    def _after(self, call: FitCall, remedy: Remedy) -> Attempt:
        return Attempt.of(remedied(call, remedy))

    def _absorb_periods(self) -> None:
        if times := self.attempt.call.options.layout().time:
            periods = ":".join(Expression.of_name(name).text for name in times)
            self.attempt = self._after(self.attempt.call, Remedy.of(AddTerm(periods, True)))

    def _choose_design_and_term(self) -> None:
        """The likeliest declaration under which some term can be fitted."""
        start, refused, refusals = self.attempt, [], []
        for declared in self._declarations():
            call = remedied(start.call, Remedy.of(declared)) if declared else start.call
            attempt, reason = self._finest_term(call, start)
            is_contradicted = declared == Declare() and attempt.found_by(unlikely_treatment)
            if attempt.refusal and declared:
                refused.append(declared)
                refusals.append(questions.about_refusal(declared, attempt.refusal))
            elif not is_contradicted:
                break
        self.attempt = attempt
        is_given = start.call.options.assignment is not None
        if attempt.apparent.designs and not self.apparent.designs:
            # A `saturation` term shows how the saturations themselves were assigned.
            self.apparent = attempt.apparent
            declared = declared if is_given else self._declare_first_stage() or declared
        if self.apparent.designs or self.apparent.correlation:
            self.findings.append(questions.about_design(self.apparent, declared, refused))
        self.findings += filter(None, [*refusals[:1], reason])
        if not (is_given or self.apparent.designs or self.apparent.correlation):
            self.findings.append(questions.about_no_design(attempt.estimate))

    def _declare_first_stage(self) -> Declare | None:
        for declared in questions.declarations(self.apparent):
            if (attempt := self._after(self.attempt.call, Remedy.of(declared))).estimate:
                self.attempt = attempt
                return declared
        return None

    def _declarations(self) -> Iterator[Declare | None]:
        """None leaves the call as it is. A declaration that the caller gave is never replaced."""
        attempt = self.attempt
        assert attempt.estimate is not None
        if attempt.call.options.assignment is None:
            yield from questions.declarations(self.apparent)
            # Units with more peers have more treated ones, which only a declaration allows for.
            sample = attempt.estimate.sample
            has_sizes = sample.spillover_terms and len(sample.roster.peers.distinct_counts) > 1
            if has_sizes and not (self.apparent.designs or self.apparent.correlation):
                yield Declare()
        yield None

    def _finest_term(self, call: FitCall, start: Attempt) -> tuple[Attempt, str]:
        """The first term whose cells are well filled, and why it is not `peers`.

        `lim` assumes more than any term with cells, so it is the last resort.
        """
        assert start.estimate is not None
        if not start.estimate.sample.spillover_terms:
            return Attempt.of(call), ""
        full = call.changed(edits.replacing(call.formula, self._first_term, self._full_term))
        with muted():
            try:
                workspace = full.evaluate(full.parse())
            except SpillregError as refusal:
                return Attempt.of(call), f"`{self._full_term}` is refused. {refusal.problem}"
        assert workspace.treatments is not None
        term, declared = workspace.treatments.assigned.spillovers[0], call.options.assignment
        if self.apparent.correlation and not declared:
            # The peers' treatment then stands in for whatever the unknown design followed.
            own = advice.without_peers(term)
            return self._after(full, own), questions.about_unknown_design(own)
        obstacle, flawed = "too many cells", []
        if term.treatment.peers.counts.max() < advice.LARGE_GROUP:
            attempt = Attempt.of(full)
            if not (obstacle := _obstacle(attempt, start)):
                return attempt, ""
            flawed.append((attempt, ""))
        coarser = advice.fewer_cells(term, workspace.roster, declared)
        coarser += [*advice.pooling(term), *advice.pooling(term, at_median=True)]
        for remedy in dict.fromkeys(coarser):
            attempt = self._after(full, remedy)
            reason = questions.about_term(self._full_term, obstacle, remedy)
            if not _obstacle(attempt, start):
                return attempt, reason
            flawed.append((attempt, reason))
        for attempt, reason in flawed:
            if _is_usable(attempt, start):
                return attempt, reason
        linear = advice.linear(term, declared)
        obstacle += ", and fewer cells do not mend that"
        return self._after(full, linear), questions.about_term(self._full_term, obstacle, linear)

    def _correct_for_few_clusters(self) -> None:
        estimate = self.attempt.estimate
        if estimate is None or estimate.covariance.name != "CR1" or self.attempt.call.options.vcov:
            return
        sample, remedy = estimate.sample.assigned, Remedy.of(SetOption("vcov", "CR2"))
        if sample.dependence.ways or not (has_few_clusters(sample) or thin_cells(sample, SMALL)):
            return
        if (attempt := self._after(self.attempt.call, remedy)).estimate:
            self.attempt, noun = attempt, sample.dependence.noun
            self.findings.append(
                f"Some effects rest on few {noun}s, so the proposed call has {remedy.changes[0]}."
            )

    def _report_the_rest(self) -> None:
        attempt = self.attempt
        estimates = {attempt.estimate.outcome.name: attempt.estimate} if attempt.estimate else {}
        adviser = Adviser(attempt.call, one_outcome, estimates)
        for message in attempt.messages:
            adviser.advise(message)
            self.findings.append(str(message))


def _is_about_rows(message: Advising, remedy: Remedy) -> bool:
    """A refusal, the wrong peers, or an outcome that was not measured."""
    check = message.cause
    if isinstance(check, Check):
        return check.stage is Stage.ROSTER or check.find is constant_outcome
    return isinstance(message, SpillregError)


def _is_about_precision(message: Advising, remedy: Remedy) -> bool:
    """Another covariance, or the adjustment for uneven weights. Neither changes the estimand."""
    return all(
        isinstance(change, SetOption) and change.keyword in ("vcov", "adjust")
        for change in remedy.changes
    )


def _obstacle(attempt: Attempt, start: Attempt) -> str:
    """What is wrong with a term's cells, in words that follow "has". It is empty if nothing is."""
    assert start.estimate is not None
    if attempt.estimate is None:
        return "cells that these data cannot fill"
    sample = attempt.estimate.sample
    if sample.nobs < _KEPT * start.estimate.sample.nobs:
        return f"cells that only {sample.nobs:,} rows could all have been in"
    if _has_thin_cells(attempt, attempt.estimate):
        return "thin cells"
    if attempt.found_by(few_clusters.uneven_weights):
        return "cells that some units had little chance of being in"
    return ""


def _is_usable(attempt: Attempt, start: Attempt) -> bool:
    """Whether its only flaws are uneven weights and a loss of rows, which the findings report."""
    assert start.estimate is not None
    if attempt.estimate is None or _has_thin_cells(attempt, attempt.estimate):
        return False
    sample, rows = attempt.estimate.sample, start.estimate.sample.nobs
    if sample.assignment and sample.assignment.eligible is not None:
        rows = int(np.count_nonzero(take(sample.assignment.eligible, start.estimate.sample.rows)))
    return sample.nobs > _KEPT_AT_LEAST * rows


def _has_thin_cells(attempt: Attempt, estimate: Estimate) -> bool:
    """No standard error is read here, since an outcome that is constant in a cell has none."""
    effects = estimate.sample.regressors.effects
    tested = [position for position in estimate.tabled if effects[position]]
    is_identified = estimate.projection.identifies(np.eye(len(effects))[tested]).all()
    return not is_identified or bool(attempt.found_by(few_clusters.thin, effects_on_few_rows))
