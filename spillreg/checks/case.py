"""What a check of a fit is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.undeclared.design import Apparent
from spillreg.checks.undeclared.search import apparent_design
from spillreg.core.codes import BoolArray
from spillreg.core.errors import listing
from spillreg.core.remedies import Remedy
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.counts import Plain
from spillreg.formula.workspace import Workspace

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Finding:
    """A message for the summaries of some outcomes and, if it `warns`, for one warning."""

    message: str
    outcomes: Sequence[str] = ()
    warns: bool = True
    #: The changes to the call that it proposes, the best first.
    remedies: Sequence[Remedy] = ()


@dataclass(frozen=True, eq=False)
class Case:
    """One call's estimates, by outcome."""

    workspace: Workspace
    #: The estimates as they are reported.
    reported: Mapping[str, Estimate]
    #: The regressions on what was randomized. With an instrument, those are the reduced forms.
    estimates: Mapping[str, Estimate]
    #: The rows of the roster on which each outcome, and each component of an index, is missing.
    missing: Mapping[str, BoolArray]
    reader: ColumnReader
    #: What the caller passed as `weights=`.
    weights: object = None

    @cached_property
    def widest(self) -> Estimate:
        """The estimate with the most rows."""
        return max(self.estimates.values(), key=lambda estimate: estimate.sample.nobs)

    @property
    def sample(self) -> Sample:
        return self.widest.sample

    def outcomes_with(self, variables: Collection[str]) -> list[str]:
        """The outcomes that are among these variables, or have a component that is."""
        found = []
        for name, estimate in self.reported.items():
            components = [each.name for each in estimate.outcome.components]
            if any(each in variables for each in (name, *components)):
                found.append(name)
        return found

    def subject(self, variable: str) -> str:
        """An outcome, or a component of one, as the subject of a sentence."""
        if variable in self.reported:
            return f"`{variable}`"
        return f"`{variable}`, a component of {quoted(self.outcomes_with([variable]))},"

    @cached_property
    def apparent(self) -> Apparent:
        """The design that the data suggest, unless a declaration already describes one."""
        if not _has_a_treatment_term(self.sample) or _describes_a_design(self.sample):
            return Apparent()
        return apparent_design(self.widest, self.reader, self.estimates)


def by_outcome(
    estimates: Mapping[str, Estimate], look: Callable[[Estimate], _Found | None]
) -> dict[str, _Found]:
    """What `look` finds in each estimate, for the outcomes in which it finds anything."""
    found = {}
    for outcome, estimate in estimates.items():
        if result := look(estimate):
            found[outcome] = result
    return found


def quoted(names: Sequence[str]) -> str:
    """A few names for a message."""
    return listing((f"`{name}`" for name in names), 3)


def _has_a_treatment_term(sample: Sample) -> bool:
    """Whether the fit has spillovers, or a term without them whose errors are those of groups."""
    if sample.spillover_terms:
        return True
    is_typed = bool(sample.terms) and not isinstance(sample.terms[0].rule, Plain)
    return is_typed and sample.roster.peers.groups is not None


def _describes_a_design(sample: Sample) -> bool:
    """Whether the declaration says more than that all units were treated alike."""
    if sample.assignment is None:
        return False
    declared = sample.assignment.declared
    parts = declared.strata, declared.clusters, declared.saturations, declared.eligible
    if any(parts) or declared.draw is not None or declared.groups:
        return True
    given = declared.p.values() if isinstance(declared.p, Mapping) else [declared.p]
    return any(isinstance(p, str) for p in given)
