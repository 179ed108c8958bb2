"""The one interface behind which every assignment mechanism stands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.population import Population
from spillreg.assignment.probabilities.table import ExposureProbabilities, simulate
from spillreg.core import progress
from spillreg.core.codes import BoolArray, FloatArray, IntArray, Named, Rows
from spillreg.core.errors import OptionError, is_muted
from spillreg.core.spelling import options_of
from spillreg.exposure.levels import Exposure
from spillreg.exposure.rules import Rule
from spillreg.exposure.treatment import Treatment

#: A linear map from a value for each unit to some sums over each unit's peers, as sums by units.
#: Given codes too, it takes only the peers who share the unit's code.
PeerSums = Callable[[FloatArray, IntArray | None], FloatArray]
#: How many standard errors of agreement between two halves of a simulation count as a signal.
_SIGNIFICANT = 6


class Draw(NamedTuple):
    """One assignment: each row's arm and, in two stages, its saturation. A dose has `doses`.

    Where units were assigned to groups, `seats` has for each row the row whose group it takes.
    """

    codes: IntArray
    saturations: IntArray | None = None
    doses: FloatArray | None = None
    seats: IntArray | None = None


class Mechanism(ABC):
    """A declared assignment on a roster.

    A new mechanism needs only `redraws`: the rest is then simulated. One that has formulas
    overrides the three methods for probabilities, as `Blocks` does.
    """

    #: Whether `redraws` can hold some units' treatments fixed.
    holds_fixed: ClassVar[bool] = False
    #: Whether whole groups of one size could have traded their assignments.
    exchanges_groups: ClassVar[bool] = False
    #: Whether a draw moves units between groups, and leaves each its own "treatment".
    moves_units: ClassVar[bool] = False

    def __init__(self, declared: Randomized, population: Population) -> None:
        self.declared = declared
        self.population = population
        self.arms = population.arms

    @abstractmethod
    def redraws(
        self, rng: np.random.Generator, count: int, fixed: IntArray | None = None
    ) -> Iterator[Draw]:
        """At most `count` assignments that it could have given. `fixed` rows keep their arms."""

    @property
    def clusters(self) -> Named | None:
        """The sets of rows whose treatments hang together, which the errors follow."""
        return self.population.together

    @property
    def units_of_randomization(self) -> IntArray | None:
        """The sets of rows that get one arm together in a period; None for single rows."""
        return None

    @property
    def exchangeable(self) -> IntArray:
        """Codes of the sets of rows within which a test statistic may center the outcomes."""
        return self.population.strata

    @property
    def has_fixed_probabilities(self) -> bool:
        """Whether every redraw, if it were declared in its turn, would give these probabilities."""
        return True

    def echo(self, groups: IntArray, clusters: IntArray) -> float:
        """At most how much variance a spillover has beyond what errors by `clusters` see.

        It is a share of what they see, and comes from groups whose treatments mirror each other.
        """
        return 0.0

    def likeness(self) -> FloatArray:
        """For each row, some numbers that are equal where the draw treated rows alike."""
        return self.assignment_probabilities()

    def assignment_probabilities(self) -> FloatArray:
        """Each row's probability of each arm."""
        return self._summary[0]

    @property
    def mean_dose(self) -> float:
        """The amount that the treated arm stands for, which is the same in every redraw."""
        return 1.0

    def expected_amounts(self) -> FloatArray:
        """The expected value of `Treatment.own_amounts`: for arms, their probabilities."""
        return self.assignment_probabilities()

    def is_random(self) -> BoolArray:
        """The rows whose own treatment could have been another."""
        return np.asarray(self.assignment_probabilities().max(axis=1) < 1)

    def expected_given_own(self, arm: int, sums: PeerSums) -> FloatArray:
        """The expected `sums` of the peers' indicators of `arm`, by own arm, sum and row.

        Under an own arm that a row cannot have, it is the unconditional expectation.
        """
        marginal = sums(self.assignment_probabilities()[:, arm], None)
        totals = np.zeros((2, self.arms, *marginal.shape))
        counts = np.zeros((2, self.arms, 1, marginal.shape[1]))
        for draw, codes in enumerate(self.simulated()):
            own = (codes == np.arange(self.arms)[:, None])[:, None]
            totals[draw % 2] += own * (sums((codes == arm).astype(float), None) - marginal)
            counts[draw % 2] += own
        # Two halves of the draws agree on what own treatment says of the peers', if it says any.
        first, second = (
            shifts - shifts.mean(axis=-1, keepdims=True)
            for shifts in np.diff(totals / np.maximum(counts, 1), axis=1)
        )
        agreement = first * second
        if agreement.sum() <= _SIGNIFICANT * np.sqrt(np.sum(agreement**2)):
            return np.broadcast_to(marginal, totals.shape[1:])
        return marginal + totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)

    def exposure_probabilities(
        self, rule: Rule, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        """Some rows' probabilities of each cell. `exposure` is the rule's joint one, as it fell."""
        count = self._simulation()[1]
        with progress.bar(
            count, "Exposure probabilities", not is_muted(), self.simulated()
        ) as draws:
            return simulate(draws, rule, treatment, exposure, rows)

    def saturation_probabilities(
        self, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        """The same, for the cells of own treatment by saturation."""
        raise OptionError(
            f"saturation() needs an assignment in two stages. Declare {options_of('randomized')}."
        )

    def simulated(self) -> Iterator[IntArray]:
        """The same draws each time, as many as the roster's length allows."""
        return (draw.codes for draw in self.redraws(*self._simulation()))

    @cached_property
    def _summary(self) -> tuple[FloatArray, IntArray]:
        """Each row's share of the draws in each arm, and a hash of its arms in all of them."""
        totals, rows = np.zeros((len(self.population), self.arms)), np.arange(len(self.population))
        signatures = np.zeros(len(rows), np.uint64)
        for codes in self.simulated():
            arms = np.maximum(codes, 0)
            totals[rows, arms] += 1
            signatures = signatures * np.uint64(1_000_003) + arms.astype(np.uint64)
        return totals / totals[0].sum(), signatures

    def _simulation(self) -> tuple[np.random.Generator, int]:
        count = int(np.clip(10**8 // len(self.population), 1000, 10_000))
        return np.random.default_rng(self.declared.seed), count
