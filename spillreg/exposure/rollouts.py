"""Policies that treat units at random, and the probabilities of levels that they lead to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spillreg.core.codes import BoolArray, FloatArray, IntArray, examples, joint
from spillreg.core.errors import OptionError
from spillreg.exposure.levels import Level
from spillreg.exposure.peers.base import Peers


@dataclass(frozen=True, eq=False)
class LevelProbabilities:
    """Each of some units has one of the `patterns`, and each pattern a table of probabilities.

    A table lists the levels that can occur, however small their probability.
    """

    patterns: IntArray
    tables: Sequence[Mapping[Level, float]]

    @classmethod
    def of_counts(cls, counts: Mapping[Level, IntArray], draws: int) -> LevelProbabilities:
        """From the number of draws that put each unit at each level."""
        patterns = joint(*counts.values())
        tables = [
            {level: count[unit] / draws for level, count in counts.items() if count[unit]}
            for unit in examples(patterns)
        ]
        return cls(patterns, tables)

    def of(self, level: Level) -> FloatArray:
        """Each unit's probability of a level."""
        return np.array([table.get(level, 0.0) for table in self.tables])[self.patterns]


class RollOut(ABC):
    """A policy on the whole roster, under which a unit's eligible peers are exchangeable.

    In the methods, `own` is the arm that the unit itself is conditioned to be in.
    """

    def __init__(self, eligible: BoolArray) -> None:
        self.eligible = eligible

    @abstractmethod
    def assignment_probabilities(self) -> FloatArray:
        """Each row's probability of each arm."""

    @abstractmethod
    def peer_probability(self, arm: int, own: int) -> FloatArray | float:
        """For each unit, the probability that a given eligible peer is in an arm."""

    @abstractmethod
    def log_probability(
        self, totals: IntArray, arms: Sequence[tuple[int, ...]], unit: int, own: int
    ) -> FloatArray:
        """The log probability of one particular assignment of some of a unit's eligible peers.

        Each row of `totals` describes one assignment. Its first entry counts the peers who are in
        none of the sets of `arms`, and the others count those in each set.
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> IntArray:
        """An assignment, in which a unit's peers are independent of its own arm."""

    def _if_eligible(self, probabilities: FloatArray) -> FloatArray:
        arms = probabilities.shape[-1]
        if self.eligible.all():
            return np.broadcast_to(probabilities, (len(self.eligible), arms))
        return np.where(self.eligible[:, None], probabilities, np.eye(1, arms))


class IndependentRollOut(RollOut):
    """Each eligible unit is assigned by itself, with a probability for each arm."""

    def __init__(self, eligible: BoolArray, probabilities: FloatArray) -> None:
        super().__init__(eligible)
        self._probabilities = probabilities

    def assignment_probabilities(self) -> FloatArray:
        return self._if_eligible(self._probabilities)

    def peer_probability(self, arm: int, own: int) -> float:
        return float(self._probabilities[arm])

    def log_probability(
        self, totals: IntArray, arms: Sequence[tuple[int, ...]], unit: int, own: int
    ) -> FloatArray:
        return special.xlogy(totals, _by_set(self._probabilities, arms)).sum(axis=1)

    def draw(self, rng: np.random.Generator) -> IntArray:
        arms = rng.choice(len(self._probabilities), len(self.eligible), p=self._probabilities)
        return (arms * self.eligible).astype(np.int8)


class FixedRollOut(RollOut):
    """Complete randomization: a fixed number of each group's eligible units gets each arm."""

    def __init__(self, eligible: BoolArray, peers: Peers, treated: Sequence[int]) -> None:
        super().__init__(eligible)
        self._eligible_peers, self._treated = peers.count(eligible).astype(int), np.array(treated)

    @cached_property
    def candidates(self) -> IntArray:
        """The number of eligible units in each row's group."""
        return self._eligible_peers + self.eligible

    def assignment_probabilities(self) -> FloatArray:
        treated = np.tile(self._treated, (len(self.eligible), 1))
        counts = np.column_stack([self.candidates - self._treated.sum(), treated])
        return self._if_eligible(counts / np.maximum(self.candidates, 1)[:, None])

    def peer_probability(self, arm: int, own: int) -> FloatArray:
        return (self._treated[arm - 1] - (own == arm)) / np.maximum(self._eligible_peers, 1)

    def log_probability(
        self, totals: IntArray, arms: Sequence[tuple[int, ...]], unit: int, own: int
    ) -> FloatArray:
        peers = self._eligible_peers[unit]
        treated = (self._treated - (np.arange(len(self._treated)) + 1 == own)) * (peers > 0)
        urn = _by_set(np.array([peers - treated.sum(), *treated]), arms)
        ways = _log_falling_factorial(urn, totals).sum(axis=1)
        return ways - _log_falling_factorial(urn.sum(), totals.sum(axis=1))

    def draw(self, rng: np.random.Generator) -> IntArray:
        raise OptionError(
            "This treatment rule's exposure probabilities must be simulated, and the simulation "
            "does not support a fixed number of treated units. Give a probability, with p=."
        )


def _by_set(values: FloatArray, arms: Sequence[tuple[int, ...]]) -> FloatArray:
    """Values by arm, summed over the arms in none of the sets and then over each set."""
    rest = [arm for arm in range(len(values)) if not any(arm in each for each in arms)]
    return np.array([values[list(each)].sum() for each in (rest, *arms)])


def _log_falling_factorial(count: FloatArray, drawn: IntArray) -> FloatArray:
    """The log of the number of ways to draw some of `count` in order; minus infinity for none."""
    ways = special.gammaln(count + 1) - special.gammaln(np.maximum(count - drawn, 0) + 1)
    return np.where(drawn <= count, ways, -np.inf)
