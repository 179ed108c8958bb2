"""Two stages: clusters are assigned to saturations within strata, and then units within them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from spillreg.assignment.mechanisms.base import Draw, PeerSums
from spillreg.assignment.mechanisms.blocks import Blocks
from spillreg.assignment.mechanisms.second_stage import SecondStage
from spillreg.assignment.probabilities.convolution import SaturationCounts, Urns
from spillreg.assignment.probabilities.table import ExposureProbabilities, by_saturation
from spillreg.assignment.probabilities.urns import count_by_arm, seats_within
from spillreg.core.codes import FloatArray, IntArray, Rows, examples, joint
from spillreg.exposure.levels import Exposure
from spillreg.exposure.treatment import Treatment

#: Steps of the Markov chain between the data and a draw that holds some units fixed.
_STEPS = 10


class TwoStage(Blocks):
    """A block is a cluster of the first stage. The blocks are numbered stratum by stratum."""

    def _blocks(self) -> IntArray:
        population = self.population
        assert population.first_stage is not None
        assert population.saturations is not None
        rows = np.flatnonzero(population.first_stage >= 0)
        strata = joint(population.in_each_period(population.strata)[rows])
        #: Each row's cluster, also if the row itself could not be treated.
        self._cluster_of = np.full(len(population), -1)
        self._cluster_of[rows] = joint(strata, population.first_stage[rows])
        first = examples(self._cluster_of[rows])
        #: By cluster: its stratum and saturation. By stratum: its clusters at each saturation.
        self._strata, self._levels = strata[first], population.saturations[rows[first]]
        self._counts = count_by_arm(
            self._strata, self._levels, self._strata.max() + 1, self._levels.max() + 1
        )
        return self._cluster_of

    @cached_property
    def _second(self) -> SecondStage:
        return SecondStage(self._by_arm(self.heads), self._levels, self._counts.shape[1])

    @cached_property
    def _prior(self) -> FloatArray:
        """By saturation and cluster, the probability of the first stage."""
        return (self._counts / self._counts.sum(axis=1, keepdims=True))[self._strata].T

    @property
    def exchangeable(self) -> IntArray:
        return self.population.strata

    @property
    def has_fixed_probabilities(self) -> bool:
        return False

    def likeness(self) -> FloatArray:
        return np.append(self._strata, -1)[self._cluster_of, None].astype(float)

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        given = self._second.probability_of(blocks, totals)
        return np.einsum("lb,lbt->bt", self._prior[:, blocks], given)

    def urns(self) -> Urns:
        first = SaturationCounts(self._strata, self._counts, self._second.probability_of)
        return replace(super().urns(), first_stage=first)

    def expected_given_own(self, arm: int, sums: PeerSums) -> FloatArray:
        """Own treatment also tells of its cluster's saturation, and so of those left for others."""
        expected = super().expected_given_own(arm, sums)
        everyone, inside = np.arange(len(self._strata)), self.blocks >= 0
        given = self._second.probability_of(everyone, np.eye(self.arms, dtype=int))
        both = self._prior[..., None] * given
        own = both.sum(axis=0)
        others = np.maximum(self._counts.sum(axis=1) - 1, 1)[self._strata, None]
        strata = np.where(inside, self._strata[self.blocks], -1)
        for prior, mass, shares in zip(self._prior, both, given, strict=True):
            posterior = np.divide(mass, own, out=np.tile(prior, (self.arms, 1)).T, where=own > 0)
            shifts = ((prior[:, None] - posterior) / others)[self.blocks].T * inside
            values = shares[self.blocks, arm] * inside
            expected += shifts[:, None] * (sums(values, strata) - sums(values, self.blocks))
        return expected

    def saturation_probabilities(
        self, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        """The first stage's probability of the saturation, times the second's of the arm."""
        known = np.flatnonzero(self._cluster_of >= 0)
        set_of, second = self._drawn_within(treatment, known)
        clusters = self._cluster_of[known[examples(set_of[known])]]
        arms = second.probability_of(np.arange(len(clusters)), np.eye(self.arms, dtype=int))
        prior = np.zeros((len(clusters), 1, len(exposure.levels)))
        prior[:, 0, : len(self._prior)] = self._prior.T[clusters]
        table = np.zeros((len(clusters), self.arms, len(exposure.levels)))
        table[:, :, : len(arms)] = arms.transpose(1, 2, 0)
        table *= prior
        if (eligible := self.population.eligible) is not None:
            table = np.concatenate([table, np.eye(self.arms, 1) * prior])
            set_of = set_of + len(clusters) * ~eligible
        return by_saturation(table, set_of, treatment, exposure).take(rows)

    def _drawn_within(self, treatment: Treatment, known: IntArray) -> tuple[IntArray, SecondStage]:
        """Each row's set within which units were drawn, and the second stage of those sets.

        They are the clusters, unless those hold several groups that each treat a fixed number.
        """
        assert treatment.peers.groups is not None
        group_of = np.zeros(len(self.blocks), np.intp)
        group_of[known] = joint(treatment.peers.groups[known])
        levels = self._levels[self._cluster_of[known[examples(group_of[known])]]]
        if len(levels) > len(self._levels):
            groups, own = group_of[self.heads], treatment.codes[self.heads]
            counts = count_by_arm(groups, own, len(levels), self.arms)
            by_group = SecondStage(counts, levels, len(self._prior))
            if not by_group.flips.any():
                return group_of, by_group
        return np.maximum(self._cluster_of, 0), self._second

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        """Given some units' arms, the saturations come from a reversible Markov chain.

        It runs from the data to a hub, and from the hub to each draw. The data and the draws are
        then exchangeable however well it mixes (Besag and Clifford).
        """
        blocks, everyone = self.blocks[free], np.arange(len(self._strata))
        held = self._by_arm(self.heads) - self._by_arm(free)
        likelihood, counts, cumulative = self._second.given(held)
        hub = self._swap(rng, self._levels, likelihood) if held.any() else None
        while True:
            if hub is None:
                levels = self._levels[np.argsort(self._strata + rng.random(len(everyone)))]
            else:
                levels = self._swap(rng, hub, likelihood)
            chosen = (rng.random((len(everyone), 1)) >= cumulative[everyone, levels, :-1]).sum(1)
            keys = rng.random(len(blocks))
            edges = counts[everyone, levels, chosen].cumsum(axis=1)[blocks, :-1]
            dealt = (seats_within(blocks, keys)[:, None] >= edges).sum(axis=1)
            edges = self._second.shares.cumsum(axis=1)[levels[blocks], :-1]
            flipped = (keys[:, None] >= edges).sum(axis=1)
            arms = np.where(self._second.flips[levels[blocks]], flipped, dealt)
            yield Draw(arms, np.append(levels, -1)[self._cluster_of])

    def _swap(self, rng: np.random.Generator, levels: IntArray, likelihood: FloatArray) -> IntArray:
        """Steps in each of which random pairs of a stratum may swap saturations."""
        levels, strata = levels.copy(), self._strata
        seats = np.arange(len(strata)) - np.searchsorted(strata, strata)
        starts = np.flatnonzero((seats[:-1] % 2 == 0) & (strata[:-1] == strata[1:]))
        for _ in range(_STEPS):
            order = np.argsort(strata + rng.random(len(strata)))
            one, other = order[starts], order[starts + 1]
            before = likelihood[one, levels[one]] + likelihood[other, levels[other]]
            after = likelihood[one, levels[other]] + likelihood[other, levels[one]]
            # Barker's rule, which unlike Metropolis's does not always swap two equals.
            swaps = rng.logistic(size=len(starts)) < after - before
            one, other = one[swaps], other[swaps]
            levels[one], levels[other] = levels[other], levels[one]
        return levels

    def _by_arm(self, heads: IntArray | slice) -> IntArray:
        blocks, arms = self.blocks[heads], self.population.codes[heads]
        return count_by_arm(blocks, arms, len(self._strata), self.arms)
