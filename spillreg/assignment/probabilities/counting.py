"""Rules as counts of treated peers, which is the form that has exact exposure probabilities."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from spillreg.core.codes import IntArray, Rows
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.levels import Exposure, Level
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.counts import CountRule, Tally
from spillreg.exposure.rules.ordered import OnVectors
from spillreg.exposure.treatment import Treatment

#: A rule on the peers' vector is simulated if that needs more tallies than this.
_MOST_RANKED = 12


class Counting(ABC):
    """How a unit's level follows from its tallies of the `n` peers in its neighbour list."""

    @abstractmethod
    def batches(self, units: Rows) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        """Some units at a time, their neighbour lists of one length, and each peer's kind."""

    @abstractmethod
    def tallies(self, n: int) -> dict[Tally, int]:
        """Each tally, and the most that it can be."""

    @abstractmethod
    def level(self, counts: Sequence[int], n: int) -> Level | None:
        """The level that these values of the tallies give; None if they cannot occur together."""

    def likeness(self) -> IntArray | None:
        """Codes such that members of a group with the same one have the same kinds of peers."""
        return None


def of(rule: Rule, treatment: Treatment, exposure: Exposure) -> Counting | None:
    """None if the rule has no such form."""
    if isinstance(rule, CountRule):
        return _ByKind(rule, treatment)
    if isinstance(rule, OnVectors):
        longest = rule.ordering.width(max(treatment.peers.distinct_counts, default=0))
        if longest * (len(treatment.arms) - 1) <= _MOST_RANKED:
            return _ByRank(rule, treatment, exposure)
    return None


class _ByKind(Counting):
    def __init__(self, rule: CountRule, treatment: Treatment) -> None:
        self._rule, self._peers = rule, treatment.peers
        self._kinds, self._tallies = rule.kinds or Kinds(self._peers), rule.tallies(treatment)

    def batches(self, units: Rows) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        for some, neighbors in self._peers.neighbor_lists(units):
            yield some, neighbors, self._kinds.of(some, neighbors)

    def tallies(self, n: int) -> dict[Tally, int]:
        if self._rule.kinds is None:
            return dict.fromkeys(self._tallies, n)
        sizes, alike = list(self._kinds.sizes.values()), self._peers.counts == n
        return {tally: int(sizes[tally.kind][alike].max()) for tally in self._tallies}

    def level(self, counts: Sequence[int], n: int) -> Level | None:
        if sum(counts) > n:
            return None
        return self._rule.level(dict(zip(self._tallies, counts, strict=True)), n)

    def likeness(self) -> IntArray | None:
        return self._kinds.likeness()


class _ByRank(Counting):
    """The first peer is a kind of its own, as is the second, and so on."""

    def __init__(self, rule: OnVectors, treatment: Treatment, exposure: Exposure) -> None:
        self._rule, self._treatment = rule, treatment
        self._reference = exposure.levels[0]

    def batches(self, units: Rows) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        wanted = np.zeros(len(self._treatment.codes), dtype=bool)
        wanted[slice(None) if units is None else units] = True
        for some, neighbors in self._rule.ordering.first_peers(self._treatment.peers):
            if (kept := wanted[some]).any():
                ranks = np.arange(neighbors.shape[1], dtype=np.int8)
                yield some[kept], neighbors[kept], np.tile(ranks, (kept.sum(), 1))

    def tallies(self, n: int) -> dict[Tally, int]:
        arms = range(1, len(self._treatment.arms))
        return {Tally("", rank, (arm,)): 1 for rank in range(n) for arm in arms}

    def level(self, counts: Sequence[int], n: int) -> Level | None:
        by_rank = np.reshape(counts, (n, -1))
        if by_rank.sum(axis=1).max() > 1:
            return None
        vector = tuple((by_rank @ np.arange(1, by_rank.shape[1] + 1)).tolist())
        if not any(vector):
            return self._reference
        return self._rule.level(vector, self._treatment) or self._reference
