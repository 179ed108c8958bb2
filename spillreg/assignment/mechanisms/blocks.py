"""Mechanisms whose units are exchangeable within blocks, which gives exact probabilities."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms import panel
from spillreg.assignment.mechanisms.base import Draw, Mechanism, PeerSums
from spillreg.assignment.population import Population
from spillreg.assignment.probabilities import counting
from spillreg.assignment.probabilities.convolution import Urns
from spillreg.assignment.probabilities.table import ExposureProbabilities, convolve
from spillreg.core.codes import FloatArray, IntArray, Rows, examples, joint, order_by, straddlers
from spillreg.core.errors import DataError, plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.exposure.levels import Exposure
from spillreg.exposure.rules import Rule
from spillreg.exposure.treatment import Treatment


class Blocks(Mechanism):
    """Draws that are exchangeable among the units of randomization of each of the `blocks`.

    A unit of randomization is a row, or a cluster that is treated whole. A row that was not in the
    draw has block -1. In long data, each period has blocks of its own.
    """

    holds_fixed = True

    def __init__(self, declared: Randomized, population: Population) -> None:
        super().__init__(declared, population)
        self.blocks = self._blocks()
        if not population.drawn.all():
            self.blocks = np.where(population.drawn, self.blocks, -1)
        #: One row of each unit of randomization.
        self.heads: IntArray | slice = slice(None)
        if not (inside := self.blocks >= 0).all():
            self.heads = np.flatnonzero(inside)
        self._whole: IntArray | None = None
        if population.clusters is not None:
            rows = np.flatnonzero(inside)
            self._whole = np.full(len(population), -1)
            self._whole[rows] = joint(population.in_each_period(population.clusters)[rows])
            self._require_whole(self._whole[rows], rows)
            self.heads = rows[examples(self._whole[rows])]

    @abstractmethod
    def _blocks(self) -> IntArray: ...

    @abstractmethod
    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        """For each block, the probability that some of its units have each row of totals by arm."""

    @abstractmethod
    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        """New arms without end for some heads, in order of their blocks, given all the others'."""

    @property
    def units_of_randomization(self) -> IntArray | None:
        return self._whole

    @property
    def exchangeable(self) -> IntArray:
        return self.blocks

    @property
    def has_fixed_probabilities(self) -> bool:
        return panel.is_balanced(self.population)

    @cached_property
    def singles(self) -> FloatArray:
        """One unit's probability of each arm, with a column for each block and a last for none."""
        table = self.probability_of(np.arange(self.blocks.max() + 1), np.eye(self.arms, dtype=int))
        return np.vstack([table, np.eye(1, self.arms)]).T.copy()

    def assignment_probabilities(self) -> FloatArray:
        return self.singles.T[self.blocks]

    def expected_given_own(self, arm: int, sums: PeerSums) -> FloatArray:
        """A peer outside the unit's block is independent of it, and one in its cluster alike."""
        marginal, ones = self.singles[arm], np.ones(len(self.blocks))
        in_block = self._in_block_given_own(arm)
        shifts = (in_block - marginal)[:, None, self.blocks]
        expected = sums(marginal[self.blocks], None) + shifts * sums(ones, self.blocks)
        if self._whole is not None:
            possible = self.singles[:, self.blocks] > 0
            alike = np.eye(self.arms)[:, [arm]] - in_block[:, self.blocks]
            expected += (alike * possible)[:, None] * sums(ones, self._whole)
        return expected

    def exposure_probabilities(
        self, rule: Rule, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        counted = counting.of(rule, treatment, exposure)
        if counted and (exact := convolve(self.urns(), counted, treatment, exposure, rows)):
            return exact
        return super().exposure_probabilities(rule, treatment, exposure, rows)

    def urns(self) -> Urns:
        return Urns(self.blocks, self._whole, self.singles, self.probability_of)

    def redraws(
        self, rng: np.random.Generator, count: int, fixed: IntArray | None = None
    ) -> Iterator[Draw]:
        if fixed is None and panel.is_linked(self.population):
            in_one_period = partial(type(self), self.declared)
            return panel.redraws(in_one_period, self.population, rng, count)
        return islice(self._redraws_by_period(rng, fixed), count)

    def simulated(self) -> Iterator[IntArray]:
        rng, count = self._simulation()
        return (draw.codes for draw in islice(self._redraws_by_period(rng, None), count))

    def _redraws_by_period(
        self, rng: np.random.Generator, fixed: IntArray | None
    ) -> Iterator[Draw]:
        owners, free = self._owners_and_free(fixed)
        codes = self.population.codes.copy()
        for draw in self._draws(rng, free):
            codes[free] = draw.codes
            yield Draw(codes[owners], draw.saturations)

    def _owners_and_free(self, fixed: IntArray | None) -> tuple[IntArray, IntArray]:
        """The head that each row follows, and the heads to redraw, in order of their blocks."""
        owners = rows = np.arange(len(self.blocks))
        if self._whole is not None:
            owners = np.where(self._whole < 0, rows, rows[self.heads][self._whole])
        free = rows[self.heads]
        free = np.sort(free) if fixed is None else np.setdiff1d(free, owners[fixed])
        return owners, free[order_by(self.blocks[free], self.blocks.max() + 1)[0]]

    def _assigned(self) -> IntArray:
        """A code for what each row was assigned, which the rows of a cluster share."""
        return self.population.codes

    def _in_block_given_own(self, arm: int) -> FloatArray:
        """By own arm and block: the probability that another unit of the block is in `arm`."""
        one = np.eye(self.arms, dtype=int)
        both = self.probability_of(np.arange(self.blocks.max() + 1), one + one[arm]).T
        both /= 2 - one[:, [arm]]  # Two different arms can fall in either order.
        given = np.tile(self.singles[arm], (self.arms, 1))
        own = self.singles[:, :-1]
        np.divide(both, own, out=given[:, :-1], where=own > 0)
        return given

    def _require_whole(self, clusters: IntArray, rows: IntArray) -> None:
        name = ", ".join(self.declared.clusters) or option("site")
        if mixed := len(straddlers(clusters, self._assigned()[rows])):
            declared, remedies = self.declared, []
            if declared.clusters and not declared.saturations:
                not_clusters = SetOption("clusters", None, "randomized")
                strata = SetOption("strata", declared.strata + declared.clusters, "randomized")
                purpose = "If units were drawn within them"
                remedies.append(Remedy.of(not_clusters, strata, purpose=purpose))
            raise DataError(
                f"The treatment varies within {plural(mixed, 'cluster')} of `{name}`, so those "
                "were not treated whole. If only some units could be treated, add "
                f"{option('eligible')}. If clusters were assigned to saturations, add "
                f"{option('saturations')}.",
                remedies,
            )
        if mixed := len(straddlers(clusters, self.blocks[rows])):
            raise DataError(
                f"The stratum or probability varies within {plural(mixed, 'cluster')} of `{name}`, "
                f"so those were not drawn whole. Check {option('strata')}, {option('p')} and "
                f"{option('clusters')}."
            )
