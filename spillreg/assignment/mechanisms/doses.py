"""A numeric treatment: in each stratum, the observed doses are permuted."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms.base import Draw, PeerSums
from spillreg.assignment.mechanisms.complete import Complete
from spillreg.assignment.population import Population
from spillreg.core.codes import BoolArray, FloatArray, IntArray
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.exposure.treatment import mean_dose


class PermutedDoses(Complete):
    """Its two arms are a dose of zero and any other.

    Expected values are linear in the own dose, so they are given at two doses: zero and the mean
    one, as `Treatment.own_amounts` has it.
    """

    def __init__(self, declared: Randomized, population: Population) -> None:
        others = (declared.p, declared.design, declared.draw, population.first_stage)
        if any(given is not None for given in others):
            raise OptionError(
                "A declared dose is taken as permuted among the units or clusters of each stratum, "
                f"so it takes only {option('strata')}, {option('clusters')} and "
                f"{option('eligible')}. For another design, group the doses into a few arms and "
                "name the untreated one with control=."
            )
        assert population.doses is not None
        self._doses = population.doses
        super().__init__(declared, population)

    @property
    def mean_dose(self) -> float:
        return mean_dose(self._doses[self.heads])

    def likeness(self) -> FloatArray:
        """Strata are alike if their doses have the same mean and mean square."""
        moments = (self._totals(self._doses**power) / self._sizes for power in (1, 2))
        return np.column_stack(list(moments))

    def expected_amounts(self) -> FloatArray:
        treated = self._totals(self._doses) / self._sizes / self.mean_dose
        return np.column_stack([1 - treated, treated])

    def is_random(self) -> BoolArray:
        mean, mean_square = self.likeness().T
        return np.asarray(mean_square - mean**2 > 1e-12 * mean_square)

    def expected_given_own(self, arm: int, sums: PeerSums) -> FloatArray:
        """A peer in the unit's stratum gets one of the other doses, and in its cluster the same."""
        means, ones = self._totals(self._doses) / self._sizes, np.ones(len(self.blocks))
        marginal, in_block = sums(means, None), sums(ones, self.blocks)
        in_cluster = 0 if self._whole is None else sums(ones, self._whole)
        per_dose = in_cluster - (in_block - in_cluster) / np.maximum(self._sizes - 1, 1)
        per_dose = per_dose * self.is_random()
        return np.array([marginal + per_dose * (dose - means) for dose in (0, self.mean_dose)])

    def _totals(self, values: FloatArray) -> FloatArray:
        """For each row, the sum over the units of randomization of its block; zero outside one."""
        totals = np.bincount(self.blocks[self.heads], values[self.heads])
        return np.append(totals, 0)[self.blocks]

    @cached_property
    def _sizes(self) -> FloatArray:
        return np.maximum(self._totals(np.ones(len(self.blocks))), 1)

    def _redraws_by_period(
        self, rng: np.random.Generator, fixed: IntArray | None
    ) -> Iterator[Draw]:
        owners, free = self._owners_and_free(fixed)
        donors, blocks = np.arange(len(self.blocks)), self.blocks[free]
        while True:
            donors[free] = free[np.argsort(blocks + rng.random(len(blocks)))]
            rows = donors[owners]
            yield Draw(self.population.codes[rows], doses=self._doses[rows])

    def _assigned(self) -> IntArray:
        return np.unique(self._doses, return_inverse=True)[1]
