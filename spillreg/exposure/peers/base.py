"""Who is whose peer: the interface that every rule is written against."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import BoolArray, FloatArray, IntArray

#: From some units, and a neighbour list for each, to the distances between them.
Metric = Callable[[IntArray, IntArray], FloatArray]


class Peers(ABC):
    """A relation on all rows of the data.

    A kind of peer supplies `counts`, `total` and `neighbor_lists`. In a neighbour list, a peer who
    has no row has the position after the last, so values are `padded` before they are looked up.
    """

    #: The phrase for a unit's peers in messages, as in "a missing treatment among the peers".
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

    @property
    def has_weights(self) -> bool:
        """Whether the ties have weights of their own."""
        return False

    def weighted_total(self, values: FloatArray, within: IntArray | None = None) -> FloatArray:
        """`total`, or `total_within`, with each peer's value times the weight of the tie."""
        return self.total(values) if within is None else self.total_within(values, within)

    def tie_weights(self, units: IntArray, peers: IntArray) -> FloatArray:
        """The weight of each tie in a batch from `neighbor_lists`."""
        return np.ones(peers.shape)

    @cached_property
    def weighted_counts(self) -> FloatArray:
        """The total weight of each unit's ties, those to peers without a row included."""
        return self.counts

    @cached_property
    def has_outsiders(self) -> bool:
        """Whether some peers have no row, and so are never treated."""
        if self.groups is not None:
            return False
        return bool((self.count(np.ones(len(self.counts), dtype=bool)) < self.counts).any())

    def out_to(self, steps: int) -> Peers | None:
        """On an edge list, the peers within that many steps, with steps as their metric."""
        return None

    def by_distance(self, edges: Sequence[float]) -> list[Peers] | None:
        """The peers in each ring of the relation's own metric, and then those beyond the last."""
        return None

    def by_site(self, values: FloatArray, name: str) -> FloatArray:
        """If peers are sites, the site's value on each row. It must be constant within sites."""
        return values

    def codes_by_site(self, codes: IntArray, name: str) -> IntArray:
        """`by_site` for codes, in which -1 is missing."""
        if self.groups is not None:
            return codes
        values = self.by_site(np.where(codes < 0, np.nan, codes), name)
        return np.nan_to_num(values, nan=-1).astype(codes.dtype)

    def site_means(self, values: FloatArray) -> FloatArray:
        """If peers are sites: each row's site's mean of a column."""
        return values

    def count(self, marked: BoolArray) -> IntArray:
        """How many of each unit's peers are marked."""
        return self.total(marked.astype(float)).astype(np.int32)

    def touched(self, marked: BoolArray) -> BoolArray:
        """The marked units, and those with a marked peer."""
        return marked | (self.count(marked) > 0) if marked.any() else marked

    def excluded_with(self, marked: BoolArray) -> BoolArray:
        """Who is excluded if the marked units are: in groups, all their members."""
        return marked if self.groups is None else self.touched(marked)

    def links(self, units: IntArray) -> sparse.csr_array:
        """The adjacency matrix's rows for some distinct units."""
        place = np.zeros(len(self.counts), np.intp)
        place[units] = np.arange(len(units))
        pairs = [
            (np.repeat(place[u], p.shape[1]), p.ravel()) for u, p in self.neighbor_lists(units)
        ]
        rows, peers = (np.concatenate(side) for side in zip(*pairs, strict=True))
        ones, shape = np.ones(len(rows), np.int32), (len(units), len(place) + 1)
        return sparse.csr_array((ones, (rows, peers)), shape=shape)[:, :-1]


def padded(values: Any, fill: Any) -> Any:
    """The values with `fill` appended, at the position that stands for peers without a row."""
    return np.append(values, np.array(fill, values.dtype))
