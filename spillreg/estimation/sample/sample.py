"""The design of one regression: all of it but the outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Named, Rows, positions, take
from spillreg.estimation.call import FitCall
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.families.family import Family
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.options import Options
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.weights import Weights
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect
from spillreg.formula.selection import Selection
from spillreg.formula.size_controls import SizeControls
from spillreg.formula.spillover import TermCells


@dataclass(frozen=True, eq=False)
class Sample:
    """`roster` and the terms' treatment hold every row of the data, the rest only `selection`."""

    roster: Roster
    selection: Selection
    regressors: Regressors
    absorbed: Mapping[str, Codes]
    terms: tuple[TermCells, ...]
    sizes: SizeControls
    weights: Weights
    dependence: Dependence
    assignment: Assignment | None
    #: The rows of the roster that `subset=` excludes, if it was given.
    outside: BoolArray | None
    #: The call that gave the sample, with all of its outcomes. `Estimate.call` has one.
    call: FitCall
    #: With an instrument, the sample whose terms are built on it. Its columns are the instruments.
    offer: Sample | None = None
    #: Whether this is another sample's `offer`, so that its effects are intention-to-treat ones.
    is_offer: bool = False
    #: The condition in `subset=`, if it was given as text.
    condition: str = ""
    #: What is added to the linear predictor, with a coefficient of one.
    offset: FloatArray | None = None

    @property
    def options(self) -> Options:
        return self.call.options

    @property
    def family(self) -> Family:
        return self.options.outcome_family()

    @property
    def assigned(self) -> Sample:
        """The sample of what was randomized: the offer's, if there is an instrument."""
        return self.offer or self

    @property
    def nobs(self) -> int:
        return self.selection.height

    @property
    def rows(self) -> Rows:
        return self.selection.rows

    @property
    def on_roster(self) -> IntArray:
        """Each row's position in the roster."""
        return positions(self.rows, len(self.roster))

    @cached_property
    def index(self) -> pd.Index:
        index = self.roster.source.index
        return index if self.rows is None else index.take(self.rows)

    @property
    def groups(self) -> Named | None:
        return self.dependence.groups

    @property
    def clusters(self) -> Named | None:
        return self.dependence.clusters

    @property
    def own_effects(self) -> dict[str, Codes]:
        """The formula's fixed effects, without those for size."""
        sizes = {name + suffix for name in self.sizes.effects for suffix in ("", " by period")}
        return {name: effect for name, effect in self.absorbed.items() if name not in sizes}

    @property
    def treatment(self) -> Treatment | None:
        return self.terms[0].treatment if self.terms else None

    @property
    def peers(self) -> IntArray:
        """Each row's number of peers."""
        return take(self.roster.peers.counts, self.rows)

    @property
    def in_baseline_period(self) -> BoolArray:
        """The rows of the periods in which nobody is treated, unless the sample has no others.

        They are all in the reference cell, but say nothing of its mean once treatment has begun.
        """
        if self.treatment is None or self.roster.time is None:
            return np.zeros(self.nobs, dtype=bool)
        before = take(baseline_rows(self.treatment, self.roster.time), self.rows)
        return ~before if before.all() else before

    @property
    def gives_cell_means(self) -> bool:
        """Whether the fit has a coefficient for each cell, and nothing else."""
        regressors, parts = self.regressors, self.terms[0].parts
        used = (j for j in range(1, len(regressors.names)) if j not in self.idle)
        effects = [regressors.effects[j] for j in used]
        return (
            not (self.absorbed or self.offer)
            and self.offset is None
            and regressors.constant
            and all(effect and not effect.moderator for effect in effects)
            and len(parts) == 1
            and len(effects) + 1 == len(parts[0].observed)
        )

    @property
    def has_random_groups(self) -> bool:
        """Whether the "treatment" is a fixed attribute, and it is the groups that were drawn."""
        return self.assignment is not None and self.assignment.mechanism.moves_units

    @cached_property
    def idle(self) -> frozenset[int]:
        """The treatment columns that the sample gives nothing to measure, by construction.

        Examples are own treatment in a sample of controls, an arm that the sample lacks, and a
        kind of peer that a group size lacks. They are NaN, with no warning and no row in a table.
        """
        if not self.spillover_terms:
            return frozenset()
        arms = {None, *(cell.own for cell in self.terms[0].parts[0].observed)}
        doses = self.terms[0].treatment.doses
        # Doses can differ where all are in one arm, that of the doses other than zero.
        own_varies = len(arms) > 2 or (doses is not None and np.ptp(take(doses, self.rows)) > 0)
        return frozenset(
            j
            for j, effect in enumerate(self.regressors.effects)
            if effect
            if effect.own not in arms
            or (effect.kind == "direct" and not own_varies)
            or (effect.kind == "slope" and self._lacks_kind(effect))
        )

    def _lacks_kind(self, effect: Effect) -> bool:
        separate, size, level = self.sizes.separate, effect.size, effect.level
        if not (separate and separate.by_kind and size and level and level.merged):
            return False
        assert isinstance(level.merged, tuple)
        kind = int(level.merged[0])
        return not list(separate.by_kind.values())[kind][separate.codes == size.code].any()

    @property
    def spillover_terms(self) -> list[TermCells]:
        return [term for term in self.terms if term.rule.spills]
