"""How many units a cluster of each size would treat at each saturation, learnt from the data.

A saturation's counts are fixed if each cluster's is within one unit of the saturation's share of
it. A cluster then has the counts of the clusters of its size at that saturation or, if there are
none, the share rounded at random. Counts that stray further are taken as coin flips.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from spillreg.assignment.probabilities.urns import hypergeometric, log_falling, multinomial, rounded
from spillreg.core.codes import BoolArray, FloatArray, IntArray, from_integers


class SecondStage:
    """`counts` has each cluster's units by arm, and `levels` its saturation, of so many in all."""

    def __init__(self, counts: IntArray, levels: IntArray, count: int) -> None:
        sizes = from_integers(counts.sum(axis=1))
        self._size_of = sizes.codes
        #: By saturation: each arm's share of the units, and whether they flipped coins.
        self.shares: FloatArray = np.zeros((count, counts.shape[1]))
        self.flips: BoolArray = np.zeros(count, dtype=bool)
        options = {}
        for level in range(count):
            own, own_sizes = counts[levels == level], sizes.codes[levels == level]
            self.shares[level] = _shares(own)
            self.flips[level] = not are_fixed(own)
            for code, size in enumerate(sizes.levels):
                if self.flips[level] or not (alike := own[own_sizes == code]).size:
                    options[code, level] = _rounded(size, self.shares[level])
                else:
                    urns, times = np.unique(alike, axis=0, return_counts=True)
                    options[code, level] = urns, times / len(alike)
        widest = max(len(urns) for urns, _ in options.values())
        #: By size and saturation: the possible counts by arm, and their probabilities.
        self._urns = np.zeros((sizes.count, count, widest, counts.shape[1]), int)
        self._odds = np.zeros((sizes.count, count, widest))
        for key, (urns, odds) in options.items():
            self._urns[key][: len(urns)], self._odds[key][: len(urns)] = urns, odds

    def probability_of(self, clusters: IntArray, totals: IntArray) -> FloatArray:
        """By saturation and cluster, the probability that some units have each row of totals."""
        sizes = from_integers(self._size_of[clusters])
        urns, odds = self._urns[sizes.levels], self._odds[sizes.levels]
        each = hypergeometric(urns.reshape(-1, urns.shape[-1]), totals).reshape(*odds.shape, -1)
        table = np.einsum("slo,slot->lst", odds, each)
        table[self.flips] = multinomial(self.shares[self.flips], totals)[:, None]
        return table[:, sizes.codes]

    def given(self, held: IntArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """What follows if some units of each cluster are known to have the arms counted in `held`.

        By cluster and saturation: the log likelihood of that; the counts that the other units may
        have; and the cumulative probabilities of those counts.
        """
        urns, odds = self._urns[self._size_of], self._odds[self._size_of]
        rest = urns - held[:, None, None]
        logs = log_falling(urns, rest).sum(axis=3) - log_falling(
            urns.sum(axis=3), np.maximum(rest.sum(axis=3), 0)
        )
        with np.errstate(divide="ignore"):
            logs += np.log(odds)
        peak = np.nan_to_num(logs.max(axis=2, keepdims=True), neginf=0.0)
        cumulative = np.exp(logs - peak).cumsum(axis=2)
        with np.errstate(divide="ignore"):
            likelihood = peak[..., 0] + np.log(cumulative[..., -1])
        flipped = special.xlogy(held[:, None], self.shares).sum(axis=2)
        cumulative /= np.maximum(cumulative[..., -1:], 1e-300)
        return np.where(self.flips, flipped, likelihood), rest, cumulative


def _shares(counts: IntArray) -> FloatArray:
    return counts.sum(axis=0) / counts.sum() if counts.any() else np.eye(1, counts.shape[1])[0]


def are_fixed(counts: IntArray) -> bool:
    """Whether for each arm some share is within one unit of every cluster's count."""
    counts = counts[counts.any(axis=1)]
    sizes = counts.sum(axis=1, keepdims=True)
    lowest = ((counts - 1) / sizes).max(axis=0, initial=0)
    highest = ((counts + 1) / sizes).min(axis=0, initial=1.5)
    return bool((lowest < highest).all())


def _rounded(size: int, shares: FloatArray) -> tuple[IntArray, FloatArray]:
    urns, odds = rounded(np.array([size]), shares[None])
    return urns[odds > 0], odds[odds > 0]
