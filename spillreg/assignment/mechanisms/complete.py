"""Complete randomization: in each stratum, the observed number of each arm."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from spillreg.assignment.mechanisms.base import Draw
from spillreg.assignment.mechanisms.blocks import Blocks
from spillreg.assignment.probabilities.urns import count_by_arm, hypergeometric
from spillreg.core.codes import FloatArray, IntArray, examples, joint

#: A stratum that reaches more groups than this ties no two of them closely.
MANY_GROUPS = 20


class Complete(Blocks):
    def _blocks(self) -> IntArray:
        return self.population.in_each_period(self.population.strata)

    @cached_property
    def _counts(self) -> IntArray:
        blocks, arms = self.blocks[self.heads], self.population.codes[self.heads]
        return count_by_arm(blocks, arms, self.blocks.max() + 1, self.arms)

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        return hypergeometric(self._counts[blocks], totals)

    def echo(self, groups: IntArray, clusters: IntArray) -> float:
        """What one group of a small stratum lacks, another has.

        Direct effects that vary enter a spillover through own treatment times the peers', and so
        through the square of a group's number treated. Two groups' squares move together, by the
        squared covariance of those numbers. With G groups to a stratum, that adds 1/(G - 1).
        """
        rows = np.arange(len(groups))[self.heads]
        rows = rows[(groups[rows] >= 0) & (clusters[rows] >= 0)]
        rows = rows[np.bincount(groups[rows])[groups[rows]] > 1]
        if not len(rows):
            return 0.0
        sets, sizes = joint(groups[rows]), self._counts.sum(axis=1)
        shape = (sets.max() + 1, len(sizes))
        held = sparse.csr_array((np.ones(len(rows)), (sets, self.blocks[rows])), shape)
        small = np.flatnonzero(np.bincount(held.indices, minlength=len(sizes)) <= MANY_GROUPS)
        if not len(small):
            return 0.0
        variance, covariance = self._two_units()
        scale = -covariance
        lone = sparse.csr_array(held == 1).astype(float)
        variances = (held @ (variance + scale) - held.power(2) @ scale) ** 2
        variances -= lone @ variance**2
        held, several, scale = held[:, small], (held - lone)[:, small], scale[small]

        def shared(counts: sparse.csr_array, weights: FloatArray) -> sparse.csr_array:
            return sparse.csr_array(counts.multiply(weights)) @ counts.T

        # One unit's treatment squared is itself, so a stratum's lone unit needs a second stratum.
        alone = shared(held.power(2), scale**2) - shared(several.power(2), scale**2)
        between = (shared(held, scale).power(2) - alone).tocoo()
        cluster_of = clusters[rows[examples(sets)]]
        unseen = between.data[cluster_of[between.row] != cluster_of[between.col]]
        return float(unseen.sum() / max(variances.sum(), 1e-12))

    def _two_units(self) -> tuple[FloatArray, FloatArray]:
        """By stratum, the variance of one unit's being untreated, and its covariance for two."""
        sizes = self._counts.sum(axis=1)
        share = self._counts[:, 0] / np.maximum(sizes, 1)
        variance = share * (1 - share)
        return variance, -variance / np.maximum(sizes - 1, 1)

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        arms, blocks = self.population.codes[free], self.blocks[free]
        while True:
            yield Draw(arms[np.argsort(blocks + rng.random(len(blocks)))])
