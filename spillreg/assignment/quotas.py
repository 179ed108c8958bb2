"""What `share=` asks of each stratum or, in two stages, of each cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from spillreg.assignment.population import Population
from spillreg.assignment.urns import count_by_arm, rounded
from spillreg.core.codes import FloatArray, IntArray

#: Roundings that go one way with less than this probability were not made at random.
UNLIKELY = 1e-4


@dataclass(frozen=True, eq=False)
class Quotas:
    """By block, and then by arm: the stated `shares`, and the observed `counts`.

    A block is a stratum in a period, or a cluster of the first stage. Its units of randomization
    are counted, and `heads` has one row of each. `order` is that in which the arms are rounded.
    """

    blocks: IntArray
    heads: IntArray
    shares: FloatArray
    counts: IntArray
    order: tuple[int, ...]

    @classmethod
    def of(cls, population: Population) -> Quotas:
        assert population.shares is not None
        blocks = population.in_each_period(population.drawn_within)
        heads = population.heads(population.drawn)
        count, arms = blocks[heads].max(initial=-1) + 1, population.arms
        shares = np.tile(np.eye(1, arms), (count, 1))
        shares[blocks[heads]] = np.broadcast_to(population.shares, (len(blocks), arms))[heads]
        counts = count_by_arm(blocks[heads], population.codes[heads], count, arms)
        return cls(blocks, heads, shares, counts, population.arm_order)

    @property
    def sizes(self) -> IntArray:
        return self.counts.sum(axis=1)

    def roundings(self) -> tuple[IntArray, FloatArray]:
        """For each block, the numbers by arm that it can draw, and their probabilities."""
        urns, odds = rounded(self.sizes, self.shares[:, self.order])
        return urns[..., np.argsort(self.order)], odds

    def lopsided_arm(self) -> tuple[int, int, int] | None:
        """An arm that is rounded up too often or too seldom, how often, and in how many blocks.

        The binomial tail at the mean probability bounds that of the unequal ones (Hoeffding).
        """
        whole, fractions = np.divmod((self.sizes[:, None] * self.shares).round(9), 1)
        for arm in reversed(range(self.shares.shape[1])):
            if not (uneven := fractions[:, arm] > 0).any():
                continue
            up = int(np.count_nonzero((self.counts[:, arm] > whole[:, arm])[uneven]))
            trials, p = int(uneven.sum()), fractions[uneven, arm].mean()
            tail = min(special.bdtr(up, trials, p), special.bdtrc(up - 1, trials, p))
            if tail < UNLIKELY / self.shares.shape[1]:
                return arm, up, trials
        return None
