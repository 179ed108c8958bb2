"""The probabilities of totals by arm, drawn with replacement or without."""

from __future__ import annotations

import numpy as np
from scipy import special

from spillreg.core.codes import FloatArray, IntArray


def log_orders(totals: IntArray) -> FloatArray:
    """The log of the number of ways to deal each row of totals."""
    return special.gammaln(totals.sum(axis=1) + 1) - special.gammaln(totals + 1).sum(axis=1)


def multinomial(probabilities: FloatArray, totals: IntArray) -> FloatArray:
    """For each row of the arms' probabilities, the probability of each row of totals."""
    logs = special.xlogy(totals, probabilities[:, None]).sum(axis=2)
    return np.exp(logs + log_orders(totals))


def hypergeometric(urns: IntArray, totals: IntArray) -> FloatArray:
    """For each urn, the probability of each row of totals, which all have one sum.

    Falling factorials are summed as logs, term by term: gammaln would lose digits on a large urn.
    """
    drawn = int(totals[0].sum())

    def falling(counts: IntArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(counts[:, None] - np.arange(drawn), 0))
        return np.hstack([np.zeros((len(counts), 1)), logs.cumsum(axis=1)])

    ways = sum(falling(counts)[:, taken] for counts, taken in zip(urns.T, totals.T, strict=True))
    everything = falling(np.maximum(urns.sum(axis=1), drawn))[:, [drawn]]
    return np.exp(ways - everything + log_orders(totals))


def log_falling(counts: IntArray, rest: IntArray) -> FloatArray:
    """The log of counts! / rest!, and minus infinity where more were taken than there were."""
    logs = special.gammaln(counts + 1) - special.gammaln(np.maximum(rest, 0) + 1)
    return np.where(rest < 0, -np.inf, logs)


def rounded(sizes: IntArray, shares: FloatArray) -> tuple[IntArray, FloatArray]:
    """For each size and row of shares: as many urns as there are arms, and their probabilities.

    The rounding is systematic: each arm's count is within one of its share of the size, and equals
    it on average.
    """
    edges = (sizes[:, None] * np.pad(shares.cumsum(axis=1), [(0, 0), (1, 0)])).round(9)
    edges[:, -1] = sizes
    cuts = np.sort((-edges[:, :-1] % 1).round(9), axis=1)
    odds = np.diff(cuts, axis=1, append=1)
    starts = np.where(odds > 0, cuts + odds / 2, 0)
    return np.diff(np.floor(edges[:, None] + starts[..., None])).astype(int), odds


def count_by_arm(sets: IntArray, arms: IntArray, count: int, width: int) -> IntArray:
    """For each of `count` sets, its number of units in each of `width` arms."""
    keys = np.multiply(sets, width, dtype=np.intp) + arms
    return np.bincount(keys, minlength=count * width).reshape(count, width)


def seats_within(blocks: IntArray, keys: FloatArray) -> IntArray:
    """Each unit's rank in its block by keys from zero to one. The blocks are in ascending order."""
    seats = np.empty(len(blocks), int)
    seats[np.argsort(blocks + keys)] = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
    return seats
