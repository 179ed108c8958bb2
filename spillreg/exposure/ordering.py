"""Putting each unit's peers in order: nearest first, then by some keys, then by row."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray
from spillreg.data.variable import Variable, finite
from spillreg.exposure.peers.base import Metric, Peers, padded
from spillreg.exposure.peers.distance import Points
from spillreg.exposure.peers.neighbor_search import large_groups, nearest_neighbor_lists
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True)
class Ordering:
    """Nearest by `metric` first, then ascending by `keys`, then row order; the first `k` count."""

    metric: Metric | None = None
    keys: Sequence[FloatArray] = ()
    k: int | None = None

    def width(self, peers: int) -> int:
        return peers if self.k is None else min(peers, self.k)

    def apply(
        self, treatment: Treatment, encode: Callable[[IntArray], IntArray]
    ) -> tuple[IntArray, BoolArray, BoolArray]:
        """The code of each unit's ordered vector of peers' treatments, and two masks.

        They mark the units whose vector depends on a missing value, and on a tie in the order.
        """
        codes = np.zeros(len(treatment.codes), np.intp)
        unknown, tied = np.zeros((2, len(codes)), dtype=bool)
        own = padded(np.maximum(treatment.codes, 0), 0)
        values = [padded(k, np.nan) for k in self.keys]
        for units, peers in self._neighbor_lists(treatment.peers, own):
            keys = self._keys(units, peers, values)
            arms = own[peers]
            if keys:
                order = np.lexsort(keys[::-1], axis=1)
                arms = np.take_along_axis(arms, order, axis=1)
                keys = [np.take_along_axis(key, order, axis=1) for key in keys]
            width = self.width(peers.shape[1])
            equal = np.ones((len(units), peers.shape[1] - 1), dtype=bool)
            for key in keys:
                if (lacking := np.isnan(key).any(axis=1)).any():
                    unknown[units] |= lacking & _order_matters(equal, arms, width)
                equal &= key[:, 1:] == key[:, :-1]
            codes[units] = encode(arms[:, :width])
            tied[units] = _order_matters(equal, arms, width)
        return codes, unknown, tied

    def first_peers(self, peers: Peers) -> Iterator[tuple[IntArray, IntArray]]:
        """Batches of units, and the peers of theirs that count, in order."""
        untreated = np.zeros(len(peers.counts) + 1, np.int8)
        values = [padded(key, np.nan) for key in self.keys]
        for units, neighbors in self._neighbor_lists(peers, untreated):
            ordered = neighbors
            if keys := self._keys(units, neighbors, values):
                ordered = np.take_along_axis(neighbors, np.lexsort(keys[::-1], axis=1), axis=1)
            yield units, ordered[:, : self.width(neighbors.shape[1])]

    def _keys(
        self, units: IntArray, peers: IntArray, values: Sequence[FloatArray]
    ) -> list[FloatArray]:
        """The sort keys of a batch of neighbour lists, the primary key first."""
        distances = [self.metric(units, peers)] if self.metric else []
        return distances + [key[peers] for key in values]

    def _neighbor_lists(self, peers: Peers, arms: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
        if self.k is None or not isinstance(self.metric, Points | None):
            yield from peers.neighbor_lists()
            return
        others, large = large_groups(peers, 4 * self.k)
        yield from peers.neighbor_lists(others)
        for members in large:
            yield from nearest_neighbor_lists(self.metric, self.keys, self.k, members, arms)


def ranks(variable: Variable) -> FloatArray:
    """Numbers that sort as the column does."""
    if variable.values.dtype.kind == "f":
        return finite(variable.name, variable.numbers())
    variable = Variable(variable.name, variable.sortable())
    found = variable.categories().sorted()
    if variable.is_text:
        texts = found.levels.astype(str)
        # Digits sort as their numbers do if they are equally many, as in "007" and "012".
        if not (texts.str.isdigit().all() and texts.str.len().nunique() == 1):
            variable.refuse_numeric_text()
    return np.where(found.codes < 0, np.nan, found.codes)


def _order_matters(equal: BoolArray, arms: IntArray, width: int) -> BoolArray:
    """Whether a run of tied peers that begins among the first `width` has mixed treatments.

    `equal` says whether each peer ties with the next in its neighbour list.
    """
    mixed = equal & (arms[:, 1:] != arms[:, :-1])
    mixed[:, width - 1 :] &= np.logical_and.accumulate(equal[:, width - 1 :], axis=1)
    return np.asarray(mixed.any(axis=1))
