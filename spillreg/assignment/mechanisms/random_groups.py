"""Groups formed at random: within each stratum, units were assigned to the groups' seats.

The "treatment" is a fixed attribute. Given a unit's own seat, the other seats hold a permutation of
the other units, so its peers' attributes fall just as under complete randomization, given its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from spillreg.assignment.mechanisms.base import Draw, Mechanism, PeerSums
from spillreg.assignment.mechanisms.complete import Complete
from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import (
    BoolArray,
    FloatArray,
    IntArray,
    Named,
    Rows,
    count_distinct,
    examples,
    joint,
    nested,
    take,
)
from spillreg.exposure.levels import Exposure
from spillreg.exposure.rules import Rule
from spillreg.exposure.treatment import Treatment

#: Errors are clustered by stratum if strata hold at most this many groups, and are at least this
#: many: what one group of a small stratum lacks, another has (de Chaisemartin and Ramirez-Cuellar).
FEW_GROUPS, MANY_STRATA = 10, 20


class RandomGroups(Mechanism):
    """`attributes` permutes the attribute within the strata, which are named by `pools`."""

    moves_units = True

    def __init__(self, attributes: Complete, pools: Named | None) -> None:
        super().__init__(attributes.declared, attributes.population)
        self._attributes, self._pools = attributes, pools

    @cached_property
    def clusters(self) -> Named | None:
        groups, pools, drawn = self.population.groups, self._pools, self.population.drawn
        assert groups is not None
        if (
            pools is None
            or pools.count < MANY_STRATA
            or not nested(groups[drawn], pools.codes[drawn])
        ):
            return None
        held = count_distinct(pools.codes[drawn], pools.count, groups[drawn])
        return pools if np.median(held) <= FEW_GROUPS else None

    @property
    def has_fixed_probabilities(self) -> bool:
        return False

    def assignment_probabilities(self) -> FloatArray:
        """Those of the attribute of whoever takes a row's seat."""
        return self._attributes.assignment_probabilities()

    def expected_amounts(self) -> FloatArray:
        return self._attributes.expected_amounts()

    def is_random(self) -> BoolArray:
        return self._attributes.is_random()

    def expected_given_own(self, arm: int, sums: PeerSums) -> FloatArray:
        return self._attributes.expected_given_own(arm, sums)

    def exposure_probabilities(
        self, rule: Rule, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        """Given the unit's own attribute, so that the cells of any other have probability zero."""
        found = self._attributes.exposure_probabilities(rule, treatment, exposure, rows)
        own = take(treatment.codes, rows)
        patterns = joint(found.patterns, own)
        first = examples(patterns)
        arms = np.array([arm for arm, _ in found.cells])
        table = found.table[:, found.patterns[first]] * (arms[:, None] == own[first])
        return replace(found, table=table / table.sum(axis=0), patterns=patterns)

    def redraws(
        self, rng: np.random.Generator, count: int, fixed: IntArray | None = None
    ) -> Iterator[Draw]:
        """`fixed` rows keep their seats."""
        population, seats = self.population, np.arange(len(self.population))
        free = np.setdiff1d(seats[population.drawn], [] if fixed is None else fixed)
        free = free[np.argsort(population.strata[free], kind="stable")]
        strata = population.strata[free]
        for _ in range(count):
            seats[free] = free[np.argsort(strata + rng.random(len(free)))]
            yield Draw(population.codes, doses=population.doses, seats=seats.copy())
