"""A stated share of each stratum, with the numbers in the arms rounded at random."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from spillreg.assignment.mechanisms.base import Draw
from spillreg.assignment.mechanisms.complete import Complete
from spillreg.assignment.population import Population
from spillreg.assignment.probabilities.urns import (
    count_by_arm,
    hypergeometric,
    log_falling,
    seats_within,
)
from spillreg.assignment.stated_shares import Quotas
from spillreg.core.codes import FloatArray, IntArray, nested


class Shares(Complete):
    """Complete randomization of numbers that each stratum rounded by itself.

    The probabilities are taken before the rounding, so a stratum of one unit has both arms.
    """

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        urns, odds = (values[blocks] for values in self._roundings)
        each = hypergeometric(urns.reshape(-1, self.arms), totals)
        return np.einsum("bo,bot->bt", odds, each.reshape(*odds.shape, len(totals)))

    @cached_property
    def _roundings(self) -> tuple[IntArray, FloatArray]:
        return Quotas.of(self.population).roundings()

    def _two_units(self) -> tuple[FloatArray, FloatArray]:
        urns, odds = self._roundings
        sizes = np.maximum(self._counts.sum(axis=1), 1)
        mean = (odds * urns[..., 0]).sum(axis=1)
        spread = (odds * (urns[..., 0] - mean[:, None]) ** 2).sum(axis=1)
        variance = mean / sizes * (1 - mean / sizes)
        return variance, (spread / sizes - variance) / np.maximum(sizes - 1, 1)

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        # The units that keep their arms make some roundings of their stratum likelier than others.
        blocks, (urns, odds) = self.blocks[free], self._roundings
        redrawn = count_by_arm(blocks, self.population.codes[free], len(urns), self.arms)
        rest = urns - (self._counts - redrawn)[:, None]
        with np.errstate(divide="ignore"):
            logs = np.log(odds) + log_falling(urns, rest).sum(axis=2)
        cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
        cumulative = cumulative[:, :-1] / cumulative[:, -1:]
        edges = rest.cumsum(axis=2)[..., :-1]
        while True:
            chosen = (rng.random((len(urns), 1)) >= cumulative).sum(axis=1)
            seats = seats_within(blocks, rng.random(len(blocks)))
            yield Draw((seats[:, None] >= edges[blocks, chosen[blocks]]).sum(axis=1))


def shares_apply(population: Population) -> bool:
    """Whether the data are a draw of the stated shares.

    If they are not, as when rows were lost since, the fit conditions on the observed numbers, which
    is valid however those came about.
    """
    if population.shares is None or not _keeps_its_arms(population):
        return False
    quotas = Quotas.of(population)
    urns, odds = quotas.roundings()
    possible = (urns == quotas.counts[:, None]).all(axis=2) & (odds > 0)
    return bool(possible.any(axis=1).all()) and quotas.lopsided_arm() is None


def _keeps_its_arms(population: Population) -> bool:
    """In long data, whether each unit and cluster has one arm in all periods after the baseline."""
    if population.periods is None:
        return True
    for owners in (population.units, population.clusters):
        if owners is not None:
            rows = population.drawn & (owners >= 0)
            if not nested(owners[rows], population.codes[rows]):
                return False
    return True
