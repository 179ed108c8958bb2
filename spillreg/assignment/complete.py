"""Complete randomization: in each stratum, the observed number of each arm."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from spillreg.assignment.base import Draw
from spillreg.assignment.blocks import Blocks
from spillreg.assignment.urns import count_by_arm, hypergeometric
from spillreg.core.codes import FloatArray, IntArray


class Complete(Blocks):
    def _blocks(self) -> IntArray:
        return self.population.in_each_period(self.population.strata)

    @cached_property
    def _counts(self) -> IntArray:
        blocks, arms = self.blocks[self.heads], self.population.codes[self.heads]
        return count_by_arm(blocks, arms, self.blocks.max() + 1, self.arms)

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        return hypergeometric(self._counts[blocks], totals)

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        arms, blocks = self.population.codes[free], self.blocks[free]
        while True:
            yield Draw(arms[np.argsort(blocks + rng.random(len(blocks)))])
