"""What a declared assignment does to a regression: who leaves, the weights, and lim's controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from spillreg.assignment.exposure_probabilities import ExposureProbabilities, cell_probabilities
from spillreg.assignment.mechanisms import Blocks, Mechanism, Randomized
from spillreg.assignment.saturations import TwoStages
from spillreg.core.codes import BoolArray, FloatArray, Rows, from_integers, take
from spillreg.core.errors import DataError, IdentificationError, OptionError, plural, warn
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.roster import Roster
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.sizes import Sizes
from spillreg.formula.columns import Column, interact
from spillreg.formula.spillover import Spillover
from spillreg.formula.treatments import Treatments

#: Counts less likely than this, in any of the cells, get a warning.
UNLIKELY = 1e-4


@dataclass(frozen=True, eq=False)
class Assignment:
    """A declaration on a roster, with the one term whose cells it gives chances to."""

    declared: Randomized
    term: Spillover
    mechanism: Mechanism | TwoStages
    #: The number of times at which a unit may have a row.
    times: int

    @classmethod
    def of(cls, declared: Randomized, roster: Roster, treatments: Treatments | None) -> Assignment:
        if treatments is None or len(treatments.spillovers) > 1:
            raise OptionError(
                "assignment= gives each unit the chance of its cell, so the formula needs exactly "
                "one treatment term, such as peers(D). Interactions with it are fine."
            )
        term, times = treatments.spillovers[0], roster.time.count if roster.time else 1
        if term.rule.follows_peers:
            return cls(declared, term, declared.on(roster, term.treatment), times)
        return cls(
            declared, term, TwoStages(declared, roster, term.treatment, term.exposures), times
        )

    def treats_all_alike(self) -> bool:
        """Whether it says nothing of strata, so that shares that differ are still worth a look."""
        declared = self.declared
        return isinstance(self.mechanism, Blocks) and not (declared.strata or declared.clusters)

    def likeness(self) -> FloatArray:
        """For each row of the roster, a number that is equal where the draw treated rows alike."""
        if isinstance(self.mechanism, Mechanism):
            return self.mechanism.assignment_probabilities()[:, 0]
        strata = np.zeros(len(self.term.treatment.codes))
        strata[self.mechanism.rows] = self.mechanism.strata
        return strata

    def probabilities(self, rows: Rows) -> ExposureProbabilities:
        if isinstance(self.mechanism, TwoStages):
            return self.mechanism.probabilities(rows)
        exposure = self.term.rule.joint(self.term.treatment, self.term.exposures)
        return cell_probabilities(self.mechanism, self.term.rule, exposure, rows)

    def excluded(
        self, probabilities: ExposureProbabilities, rows: Rows, separate: Sizes | None
    ) -> BoolArray:
        """The rows that could not be in some cell that others, of their size if `separate`, can."""
        self._check(probabilities, rows)
        if (possible := probabilities.table > 0).all():
            return np.zeros(len(probabilities.patterns), dtype=bool)
        used = np.zeros(possible.shape[1], dtype=bool)
        used[probabilities.patterns] = True
        if separate and self.term.rule.follows_peers:
            sizes = from_integers(take(separate.codes, rows))
            size_of = np.zeros(len(used), np.intp)
            size_of[probabilities.patterns] = sizes.codes
            needed = np.array([np.bincount(size_of, line & used)[size_of] > 0 for line in possible])
        else:
            needed = np.asarray((possible & used).any(axis=1))[:, None]
        lacking = np.asarray((needed & ~possible).any(axis=0))[probabilities.patterns]
        if lacking.mean() > 0.5:
            raise IdentificationError(
                f"{lacking.sum():,} of the {len(lacking):,} units could not have been in every "
                f"cell of `{self.term.text}`, and would leave. Use fewer cells, as in pooled(S>0), "
                'or sizes="separate", which compares only units with the same peers; or check '
                "whether the strata are too small."
            )
        return lacking

    def controls(
        self, columns: Sequence[Column], rows: Rows, weights: FloatArray | None
    ) -> list[Column]:
        """For a line: each treatment column's expected value, centered (Borusyak and Hull)."""
        rule, treatment = self.term.rule, self.term.treatment
        if not isinstance(rule, Linear):
            return []
        assert isinstance(self.mechanism, Mechanism)
        own, kinds = self.mechanism.assignment_probabilities(), rule.kinds or Kinds(treatment.peers)
        by_arm = [kinds.total(probabilities) for probabilities in own.T[1:]]
        counts = {t: by_arm[t.arms[0] - 1][t.kind] for t in rule.tallies(treatment)}
        expected: dict[Any, FloatArray] = {
            **rule.slopes(counts, treatment.peers),
            **dict(enumerate(own.T)),
        }
        centered = {}
        for key, everyone in expected.items():
            if np.ptp(values := take(everyone, rows)) > 1e-12:
                centered[key] = values - np.average(values, weights=weights)
        made = []
        for column in columns:
            if (effect := column.effect) and (key := effect.level or effect.own) in centered:
                if effect.level:
                    slope = take(self.term.exposures.slopes[effect.level], rows)
                    at = next(k for k, v in enumerate(column.vectors) if np.array_equal(v, slope))
                    twin = replace(
                        column,
                        vectors=(*column.vectors[:at], centered[key], *column.vectors[at + 1 :]),
                    )
                else:
                    twin = interact(
                        [Column("", vectors=(centered[key],)), column.moderator or Column("")], 1
                    )
                made.append(Column.control(f"expected {column.name}", twin.lookups, twin.vectors))
        return made

    def _check(self, probabilities: ExposureProbabilities, rows: Rows) -> None:
        """Refuse cells that cannot occur, and warn of counts that hardly could."""
        doubtful = probabilities.draws is None and not probabilities.table.min()
        if doubtful and (zero := int((probabilities.own() == 0).sum())):
            raise DataError(
                f"The declared assignment ({self.declared}) could not have put "
                f"{plural(zero, 'unit')} in the cell that they are in. Check the declaration "
                "against the treatment."
            )
        observed = np.bincount(probabilities.actual, minlength=len(probabilities.cells))
        if isinstance(self.mechanism, Mechanism) and probabilities.table.shape[1] == len(
            probabilities.patterns
        ):
            expected = probabilities.table.sum(axis=1)
        else:
            expected = probabilities.table @ np.bincount(
                probabilities.patterns, minlength=probabilities.table.shape[1]
            )
        if (observed[expected == 0] > 0).any():
            raise DataError(
                "Some units are in a cell that none of the redraws put any unit in. Check that "
                "draw= is how the treatment was drawn, or pool the cells."
            )
        # Units who share a peer or a cluster move together, so counts are taken in such lumps.
        lump = self._lump(rows)
        count, mean = observed / lump, np.maximum(expected / lump, 1e-300)
        tail = np.minimum(
            special.gammaincc(count + 1, mean), special.gammainc(count + 1e-300, mean)
        )
        if tail.min() < UNLIKELY / len(tail):
            name = self._name(probabilities, cell := int(np.argmin(tail)))
            warn(
                f"The cell {name} has {plural(int(observed[cell]), 'unit')}, where the declared "
                f"assignment ({self.declared}) expects {expected[cell]:,.0f}. The declaration is "
                "probably wrong: check its strata=, clusters= and chances."
            )

    def weakest(self, probabilities: ExposureProbabilities, rows: Rows) -> tuple[str, float]:
        """The cell whose weights leave it the fewest groups' worth of data, and about how many.

        This is from the chances alone, so it also sees the rare groups that were not drawn.
        """
        mass = np.bincount(probabilities.patterns, minlength=probabilities.table.shape[1])
        spread = np.array([mass[line > 0] @ (1 / line[line > 0]) for line in probabilities.table])
        units = ((probabilities.table > 0) @ mass.astype(float)) ** 2 / np.where(
            spread, spread, np.nan
        )
        cell = int(np.nanargmin(units))
        return self._name(probabilities, cell), float(units[cell] / self._lump(rows))

    def _name(self, probabilities: ExposureProbabilities, cell: int) -> str:
        own, level = probabilities.cells[cell]
        return f"[{','.join(filter(None, (self.term.treatment.tag(own), level.label)))}]"

    def _lump(self, rows: Rows) -> float:
        """How many rows typically share their luck with one."""
        peers, mechanism = self.term.treatment.peers, self.mechanism
        lump = 1.0
        if self.term.rule.spills:
            sizes = take(peers.counts, rows) + 1.0
            lump = float(np.mean(sizes if peers.groups is not None else sizes**2))
        if isinstance(mechanism, TwoStages):
            lump = max(lump, float(np.bincount(mechanism.first)[mechanism.first].mean()))
        elif isinstance(mechanism, Blocks) and mechanism.tickets is not None:
            lump *= np.bincount(mechanism.tickets + 1)[take(mechanism.tickets, rows) + 1].mean()
        elif self.declared.draw is not None:
            # Nothing says how the caller's draws hang together, so only a gross miss counts.
            lump = max(lump, len(peers.counts) / 100)
        return lump * self.times
