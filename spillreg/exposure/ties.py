"""Peers that overlap: a sparse matrix of who is whose peer, and the space that it lies in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core import limits
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Named, chunks, order_by
from spillreg.core.errors import DataError
from spillreg.data.source import Source
from spillreg.exposure.peers import Peers


class Space(ABC):
    """How far apart the rows are, for errors that are correlated nearby.

    Rows with the same one of `sites` are at no distance: a unit at several times, or units at one
    point. `noun` is what a site is called.
    """

    sites: Codes
    noun: str
    default_bandwidth: float

    @abstractmethod
    def kernel(self, bandwidth: Any, shape: str) -> sparse.csr_array:
        """The weight of each pair of sites, a site with itself included."""

    @abstractmethod
    def describe(self, bandwidth: float) -> str:
        """Such as "2 steps"."""


class Ties(Peers):
    """`matrix` is the adjacency matrix of the rows. `strangers` counts peers without a row.

    `weights` has a weight for each entry of `matrix`, in its order.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        space: Space,
        unplaced: Mapping[str, BoolArray],
        facts: list[str],
        strangers: IntArray | None = None,
        weights: FloatArray | None = None,
    ) -> None:
        self._weights = weights
        self.matrix = matrix
        self.space = space
        self._unplaced = unplaced
        self._strangers = strangers
        #: For the summary: what the ties are, and what was dropped from them.
        self.facts = facts

    @cached_property
    def counts(self) -> IntArray:
        return np.diff(self.matrix.indptr) + (0 if self._strangers is None else self._strangers)

    def exclusions(self) -> dict[str, BoolArray]:
        return dict(self._unplaced)

    def total(self, values: FloatArray) -> FloatArray:
        return self.matrix @ values

    def total_within(self, values: FloatArray, within: IntArray) -> FloatArray:
        starts, peers = self.matrix.indptr, self.matrix.indices
        shared = np.repeat(within, np.diff(starts)) == within[peers]
        return sparse.csr_array((shared, peers, starts), self.matrix.shape) @ values

    @property
    def has_weights(self) -> bool:
        return self._weights is not None

    def weighted_total(self, values: FloatArray, within: IntArray | None = None) -> FloatArray:
        """`total`, or `total_within`, with each peer's value times the weight of the tie."""
        if self._weights is None:
            return self.total(values) if within is None else self.total_within(values, within)
        starts, peers, weights = self.matrix.indptr, self.matrix.indices, self._weights
        if within is not None:
            weights = weights * (np.repeat(within, np.diff(starts)) == within[peers])
        return sparse.csr_array((weights, peers, starts), self.matrix.shape) @ values

    def tie_weights(self, units: IntArray, peers: IntArray) -> FloatArray:
        """The weight of each tie in a batch from `neighbor_lists`."""
        if self._weights is None:
            return np.ones(peers.shape)
        places = self.matrix.indptr[units, None] + np.arange(peers.shape[1])
        return np.where(peers < len(self.counts), self._weights.take(places, mode="clip"), 1.0)

    def neighbor_lists(self, units: IntArray | None = None) -> Iterator[tuple[IntArray, IntArray]]:
        units = np.flatnonzero(self.counts) if units is None else units[self.counts[units] > 0]
        starts, peers = self.matrix.indptr, np.append(self.matrix.indices, len(self.counts))
        order, bounds = order_by(self.counts[units], int(self.counts.max()) + 1)
        for n in np.flatnonzero(np.diff(bounds)).tolist():
            alike = units[order[bounds[n] : bounds[n + 1]]]
            for batch in chunks(len(alike), n + 1, 2**18):
                places = starts[alike[batch], None] + np.arange(n)
                yield (
                    alike[batch],
                    peers[np.where(places < starts[alike[batch] + 1, None], places, -1)],
                )

    def crossing(self, clusters: IntArray, rows: IntArray) -> float:
        """The share of the ties among some rows that join two clusters."""
        among = self.matrix[rows][:, rows].tocoo()
        return float(np.mean(clusters[among.row] != clusters[among.col])) if among.nnz else 0.0


class Relation(ABC):
    """What `network=` takes: a description of who is whose peer, not yet matched to any rows."""

    @abstractmethod
    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties: ...


def adjacency(rows: IntArray, columns: IntArray, count: int) -> sparse.csr_array:
    """One at each pair, however often it is listed, with each row's columns in order."""
    pairs = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    matrix = sparse.coo_array((np.ones(len(rows), dtype=bool), pairs), shape=(count, count)).tocsr()
    matrix.sum_duplicates()
    return matrix


def at_each_time(
    rows: IntArray, columns: IntArray, ids: IntArray, blocks: Codes | None, count: int
) -> tuple[IntArray, IntArray]:
    """Pairs of ids as pairs of the data's rows, within each time. An absent id's row is -1."""
    found = []
    for block in range(blocks.count if blocks else 1):
        present = np.flatnonzero((ids >= 0) & (True if blocks is None else blocks.codes == block))
        row_of = np.full(count, -1, np.int32)
        row_of[ids[present]] = present
        found.append((row_of[rows], row_of[columns]))
    first, second = (np.concatenate(side) for side in zip(*found, strict=True))
    return first, second


def require_unit(unit: Named | None) -> Named:
    if unit is None or len(unit.columns) > 1:
        raise DataError(
            'Ties are matched to the data by id, never by row order. Pass unit="id", with the one '
            "column that holds the ids."
        )
    return unit


def require_storable(pairs: float, what: str, remedy: str) -> None:
    limits.require(pairs, limits.STORED_PAIRS, f"{what} would join about {{}} pairs", remedy)
