"""A declared assignment, bound to a roster and to the treatment term of a formula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms.base import Mechanism
from spillreg.assignment.mechanisms.choose import mechanism_for
from spillreg.assignment.periods import baseline_rows, nearest_rows
from spillreg.assignment.probabilities.expected_exposures import Expected
from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Rows, take
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.exposure.levels import Exposure
from spillreg.exposure.roster import Roster
from spillreg.exposure.sizes import Eligibility
from spillreg.formula.selection import unknown_exposures
from spillreg.formula.spillover import Spillover
from spillreg.formula.workspace import Workspace


def _no_attribute() -> OptionError:
    return OptionError(
        f"{option('groups', True)} needs a term for the peers' attribute, such as lim(girl), or "
        "lim(score, dose=True) in place of peer_mean(score)."
    )


@dataclass(frozen=True, eq=False)
class Assignment:
    """`known` marks the rows of the roster whose exposure is known.

    For a redraw that has the same probabilities as the observed assignment, `origin` is that
    observed assignment, whose probabilities are reused.
    """

    mechanism: Mechanism
    term: Spillover
    roster: Roster
    known: BoolArray
    origin: Assignment | None = None

    @classmethod
    def of(cls, declared: Randomized, workspace: Workspace) -> Assignment:
        roster, treatments = workspace.roster, workspace.treatments
        if declared.groups and not (treatments and treatments.terms):
            raise _no_attribute()
        if treatments is None or len(treatments.spillovers) > 1:
            raise OptionError(
                f"With {option('assignment')}, the formula needs exactly one treatment term, such "
                "as peers(D), because the exposure probabilities are computed for that term. It "
                "may be interacted with covariates."
            )
        term = treatments.spillovers[0]
        mechanism = mechanism_for(declared, roster, term.treatment, _saturations(term))
        return cls(mechanism, term, roster, _known(workspace))

    def require_drawn_exposure(self) -> None:
        """Refuse to redraw the groups for a term that ignores the peers: nothing would change."""
        if self.mechanism.moves_units and not self.term.rule.spills:
            raise _no_attribute()

    def redrawn(self, workspace: Workspace) -> Assignment:
        """The same declaration, on a workspace whose treatment this mechanism drew."""
        if not self.mechanism.has_fixed_probabilities:
            return Assignment.of(self.declared, workspace)
        assert workspace.treatments is not None
        term = workspace.treatments.spillovers[0]
        known = self.known if term.exposures.unknown is None else _known(workspace)
        return Assignment(self.mechanism, term, self.roster, known, self)

    @property
    def declared(self) -> Randomized:
        return self.mechanism.declared

    @property
    def description(self) -> str:
        """The declaration in words, with the two stages that a `saturation` term implies."""
        declared = self.declared
        if self.term.rule.follows_peers or declared.design is not None:
            return str(declared)
        return str(replace(declared, saturations=self.exposure.name))

    @property
    def eligible(self) -> BoolArray | None:
        return self.mechanism.population.eligible

    @cached_property
    def eligibility(self) -> Eligibility | None:
        """Under `saturation`, the eligible and the ineligible have cells of their own."""
        if self.eligible is None or self.term.rule.follows_peers or self.eligible.all():
            return None
        assert self.declared.eligible is not None
        return Eligibility(self.eligible.astype(np.int8), name=self.declared.eligible)

    @cached_property
    def baseline(self) -> BoolArray:
        """The rows of the periods in which nobody is treated."""
        if self.origin:
            return self.origin.baseline
        return baseline_rows(self.term.treatment, self.roster.time)

    @cached_property
    def expected(self) -> Expected:
        if self.origin:
            return self.origin.expected
        return Expected.of(self.mechanism, self.term.rule, self.term.treatment)

    @cached_property
    def exposure(self) -> Exposure:
        """The term's exposure as one level per row. The probabilities refer to these levels."""
        return self.term.rule.joint(self.term.treatment, self.term.exposures)

    @cached_property
    def later(self) -> IntArray:
        """For each row, the row whose exposure gives it its weight.

        That is the row itself or, at baseline, the same unit's first row after the baseline.
        It is -1 for a unit that has no known exposure after the baseline.
        """
        population, rows = self.mechanism.population, np.arange(len(self.roster))
        if population.periods is None or population.units is None:
            return np.where(self.baseline, -1, rows)
        table = nearest_rows(population.units, population.periods, self.known & ~self.baseline)
        found = np.where(population.units < 0, -1, table[population.units, population.periods])
        return np.where(self.baseline, found, rows)

    def without_later_exposure(self, rows: Rows) -> BoolArray | None:
        """Marks the units' rows that have no `later` row. None if no row in use is at baseline."""
        if not take(self.baseline, rows).any():
            return None
        if self.roster.unit is None:
            raise OptionError(
                "Nobody is treated in some period, so it is a baseline. Its rows take the "
                "inverse-probability weights of each unit's later exposure, which requires "
                f"following units over time. Pass {option('unit')} with the unit's id, or exclude "
                f"that period with {option('subset')}."
            )
        return self.later < 0

    def exposed_rows(self, rows: Rows) -> Rows:
        """The `later` row of each of `rows`. Without a baseline, that is `rows` itself."""
        return take(self.later, rows) if self.baseline.any() else rows

    def likeness(self) -> FloatArray:
        """For each row of the roster, numbers that are equal for rows randomized the same way."""
        return self.mechanism.likeness()

    def probabilities(self, rows: Rows) -> ExposureProbabilities:
        """The exposure probabilities of `rows`, each of which must have a `later` row."""
        rows = self.exposed_rows(rows)
        if self.origin:
            everyone, place = self.origin._everyone
            return everyone.take(take(place, rows)).under(self.term.treatment, self.exposure, rows)
        if rows is None or not self.baseline.any():
            return self._probabilities(rows)
        distinct, repeats = np.unique(rows, return_inverse=True)
        return self._probabilities(distinct).take(repeats)

    def cell_name(self, probabilities: ExposureProbabilities, cell: int) -> str:
        """Such as "[D=0,S=1]"."""
        own, level = probabilities.cells[cell]
        return f"[{','.join(filter(None, (self.term.treatment.tag(own), level.label)))}]"

    @cached_property
    def _everyone(self) -> tuple[ExposureProbabilities, IntArray]:
        """For redraws: the probabilities of every row that may be used, and its place in them."""
        rule, roster = self.term.rule, self.roster
        usable = ~self.baseline & ~self.term.treatment.missing
        if rule.spills and rule.follows_peers:
            usable &= roster.peers.counts > 0
        return self._probabilities(np.flatnonzero(usable)), np.cumsum(usable) - 1

    def _probabilities(self, rows: Rows) -> ExposureProbabilities:
        rule, treatment = self.term.rule, self.term.treatment
        if rule.follows_peers:
            return self.mechanism.exposure_probabilities(rule, treatment, self.exposure, rows)
        return self.mechanism.saturation_probabilities(treatment, self.exposure, rows)


def _known(workspace: Workspace) -> BoolArray:
    return ~np.logical_or.reduce(list(unknown_exposures(workspace).values()))


def _saturations(term: Spillover) -> Codes | None:
    if term.rule.follows_peers:
        return None
    exposure, unknown = term.exposures.parts[0], term.exposures.unknown
    assert unknown is not None
    values = pd.Index([level.value for level in exposure.levels])
    return Codes(np.where(unknown, -1, exposure.codes), values)
