"""Bernoulli randomization: each unit or cluster by itself, with its declared probability."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillreg.assignment.mechanisms.base import Draw
from spillreg.assignment.mechanisms.blocks import Blocks
from spillreg.assignment.probabilities.urns import multinomial
from spillreg.core.codes import FloatArray, IntArray, examples, joint
from spillreg.core.matrix import zero_codes


class Bernoulli(Blocks):
    """A block is the units that have the same probabilities."""

    def _blocks(self) -> IntArray:
        table = self.population.p
        assert table is not None
        if len(table) == 1:
            self._probabilities = table
            return zero_codes(len(self.population))
        blocks = joint(*(pd.factorize(column)[0] for column in table.T[1:]))
        self._probabilities = table[examples(blocks)]
        return blocks

    @property
    def has_fixed_probabilities(self) -> bool:
        return True

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        return multinomial(self._probabilities[blocks], totals)

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        edges = self._probabilities.cumsum(axis=1)[self.blocks[free], :-1]
        while True:
            yield Draw((rng.random((len(free), 1)) >= edges).sum(axis=1))
