"""Who is whose peer: the interface that every rule is written against."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import BoolArray, FloatArray, IntArray

#: From some units, and a line of peers for each, to the distances between them.
Metric = Callable[[IntArray, IntArray], FloatArray]


class Peers(ABC):
    """A relation on all rows of the data.

    A kind of peer supplies `counts`, `total` and `lines`. In a line, a peer who has no row has the
    position after the last, so values are `padded` before they are looked up.
    """

    #: Where a message finds a unit's peers.
    where = "among the peers"
    #: The distance between peers and its largest value, if the relation has one of its own.
    metric: Metric | None = None
    reach = np.inf

    @property
    @abstractmethod
    def counts(self) -> IntArray:
        """n: each unit's number of peers."""

    @abstractmethod
    def total(self, values: FloatArray) -> FloatArray:
        """The sum over each unit's peers."""

    @abstractmethod
    def neighbor_lists(self, units: IntArray | None = None) -> Iterator[tuple[IntArray, IntArray]]:
        """Batches of units with equally many peers, and those peers' positions in row order.

        By default the units are all that have a peer.
        """

    @property
    def groups(self) -> IntArray | None:
        """Each unit's group, if peers come in groups that do not overlap."""
        return None

    @cached_property
    def distinct_counts(self) -> list[int]:
        """The numbers of peers that occur, zero aside."""
        return [int(n) for n in np.flatnonzero(np.bincount(self.counts)[1:]) + 1]

    def exclusions(self) -> dict[str, BoolArray]:
        """The rows whose peers cannot be known, by reason."""
        return {}

    def total_within(self, values: FloatArray, within: IntArray) -> FloatArray:
        """The sum over those of each unit's peers who share its code in `within`."""
        totals, values, codes = np.zeros(len(values)), padded(values, 0), padded(within, -1)
        for units, peers in self.neighbor_lists():
            totals[units] = (values[peers] * (codes[peers] == codes[units, None])).sum(axis=1)
        return totals

    def count(self, marked: BoolArray) -> IntArray:
        """How many of each unit's peers are marked."""
        return self.total(marked.astype(float)).astype(np.int32)

    def touched(self, marked: BoolArray) -> BoolArray:
        """The marked units, and those with a marked peer."""
        return marked | (self.count(marked) > 0) if marked.any() else marked

    def excluded_with(self, marked: BoolArray) -> BoolArray:
        """Who leaves if the marked units do: in groups, all their members."""
        return marked if self.groups is None else self.touched(marked)

    def links(self, units: IntArray) -> sparse.csr_array:
        """A line for each of some distinct units, which is one at its peers that have rows."""
        place = np.zeros(len(self.counts), np.intp)
        place[units] = np.arange(len(units))
        pairs = [
            (np.repeat(place[u], p.shape[1]), p.ravel()) for u, p in self.neighbor_lists(units)
        ]
        lines, peers = (np.concatenate(side) for side in zip(*pairs, strict=True))
        ones, shape = np.ones(len(lines), np.int32), (len(units), len(place) + 1)
        return sparse.csr_array((ones, (lines, peers)), shape=shape)[:, :-1]

    def mean(self, values: FloatArray) -> FloatArray:
        """The mean over each unit's peers; NaN if there is none, or one's value is missing."""
        known = ~np.isnan(values)
        undefined = (self.counts == 0) | (self.count(known) < self.counts)
        totals = self.total(np.where(known, values, 0.0))
        return np.where(undefined, np.nan, totals / np.maximum(self.counts, 1))


def padded(values: Any, fill: Any) -> Any:
    """The values, and one more for the peers who have no row."""
    return np.append(values, np.array(fill, values.dtype))
