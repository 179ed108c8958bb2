"""Peers that overlap: an adjacency matrix, and the space that it lies in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core import limits
from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    Named,
    Rows,
    chunks,
    examples,
    joint,
    order_by,
    take,
)
from spillreg.core.errors import DataError
from spillreg.core.prose import Prose, sentence
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.exposure.peers.base import Peers, padded
from spillreg.exposure.peers.distance import ring_of
from spillreg.exposure.peers.sites import Sites

#: The memory needed for a pair, relative to one entry of a kernel in steps: for a tie, and for a
#: row of an edge list or of a table of distances.
TIE_COST, LISTED_COST = 2, 5


class Space(ABC):
    """How far apart the rows are, for errors that are correlated nearby.

    Rows with the same one of `sites` are at no distance: a unit at several times, units at one
    point, or the people of one site. `noun` is what a site is called.
    """

    sites: Codes
    noun: str
    default_bandwidth: float
    #: The works that errors with its kernel come from, as keys of `report/references.bib`.
    sources: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        """The number of the data's rows."""
        return len(self.sites.codes)

    @abstractmethod
    def kernel(self, bandwidth: Any, shape: str) -> Any:
        """The weight of each pair of sites, a site with itself included.

        It is a sparse matrix, or an object with its `shape`, `@`, `diagonal`, `power` and `tocsr`.
        """

    @abstractmethod
    def describe(self, bandwidth: float) -> str:
        """Such as "2 steps"."""

    def describe_errors(
        self, bandwidth: float, shape: str, name_of: Callable[[Named], str]
    ) -> Prose:
        """How a paper describes the errors that use its kernel. `name_of` names any clusters."""
        between = " between sites" if self.noun == "site" else ""
        return sentence(
            f"Standard errors allow for correlation{between} within "
            f"{self.describe(bandwidth)}, with a {'Bartlett' if shape == 'bartlett' else shape} "
            "kernel",
            *self.sources,
        )


class Ties(Peers):
    """Peers by an adjacency matrix, whose entries are booleans or else the ties' weights.

    The matrix is on nodes. A node is a row of the data or, with `sites`, all the rows of a site at
    one time; its first row then stands for it as a peer. After those nodes come any peers who
    have no row. `unplaced` marks, by reason, the rows whose peers cannot be known.
    """

    #: For each row, how many of its peers were dropped because they are not in the data.
    lost: IntArray | None = None

    def __init__(
        self,
        adjacency: sparse.csr_array,
        space: Space,
        unplaced: Mapping[str, BoolArray],
        facts: list[str],
        sites: Sites | None = None,
    ) -> None:
        self.adjacency, self.space, self.sites = adjacency, space, sites
        self._unplaced = unplaced
        #: For the summary: what the ties are, and what was dropped from them.
        self.facts = facts
        self._nodes: Rows = sites.nodes if sites else None
        self._first: Rows = sites.first if sites else None
        self._rows = space.rows
        self._inside = len(sites.first) if sites else self._rows

    @cached_property
    def counts(self) -> IntArray:
        return self._on_rows(np.diff(self.adjacency.indptr))

    def share_lost(self, rows: Rows) -> float:
        """The share of these rows' ties that were dropped for leading outside the data."""
        if self.lost is None:
            return 0.0
        dropped = take(self.lost, rows).sum()
        return float(dropped / max(dropped + take(self.counts, rows).sum(), 1))

    @property
    def has_weights(self) -> bool:
        return bool(self.adjacency.dtype != bool)

    @cached_property
    def weighted_counts(self) -> FloatArray:
        return self._on_rows(self.adjacency @ np.ones(self.adjacency.shape[1]))

    def exclusions(self) -> dict[str, BoolArray]:
        return dict(self._unplaced)

    def total(self, values: FloatArray) -> FloatArray:
        return self._on_rows(self._unweighted @ self._on_nodes(values, 0))

    def count(self, marked: BoolArray) -> IntArray:
        return self._on_rows(self._unweighted @ self._on_nodes(marked, 0).astype(np.int32))

    def total_within(self, values: FloatArray, within: IntArray) -> FloatArray:
        return self._total_within(self._unweighted, values, within)

    def weighted_total(self, values: FloatArray, within: IntArray | None = None) -> FloatArray:
        if within is None:
            return self._on_rows(self.adjacency @ self._on_nodes(values, 0))
        return self._total_within(self.adjacency, values, within)

    def tie_weights(self, units: IntArray, peers: IntArray) -> FloatArray:
        return self.adjacency.data[self.entries(units, peers.shape[1])].astype(float)

    def by_site(self, values: FloatArray, name: str) -> FloatArray:
        return self.sites.constant(values, name) if self.sites else values

    def site_means(self, values: FloatArray) -> FloatArray:
        return self.sites.means(values) if self.sites else values

    def neighbor_lists(self, units: IntArray | None = None) -> Iterator[tuple[IntArray, IntArray]]:
        units = np.flatnonzero(self.counts) if units is None else units[self.counts[units] > 0]
        order, bounds = order_by(self.counts[units], int(self.counts.max()) + 1)
        for n in np.flatnonzero(np.diff(bounds)).tolist():
            alike = units[order[bounds[n] : bounds[n + 1]]]
            for batch in chunks(len(alike), n + 1, 2**18):
                peers = self.adjacency.indices[self.entries(alike[batch], n)]
                yield alike[batch], self._row_of[peers]

    def entries(self, units: IntArray, count: int) -> IntArray:
        """Where the adjacency matrix keeps the ties of some units, who each have `count` peers."""
        return self.adjacency.indptr[self._node_of(units), None] + np.arange(count)

    def links(self, units: IntArray) -> sparse.csr_array:
        found = self._unweighted[self._node_of(units)][:, : self._inside]
        ones, peers = np.ones(found.nnz, np.int32), self._row_of[found.indices]
        return sparse.csr_array((ones, peers, found.indptr), shape=(len(units), self._rows))

    def by_distance(self, edges: Sequence[float]) -> list[Peers] | None:
        if self.metric is None:
            return None
        rings = np.zeros(self.adjacency.nnz, np.int16)
        for units, peers in self.neighbor_lists(self._first):
            rings[self.entries(units, peers.shape[1])] = ring_of(self.metric, units, peers, edges)
        return [self.like(only(self.adjacency, rings == ring)) for ring in range(len(edges) + 1)]

    def like(self, adjacency: sparse.csr_array) -> Ties:
        """Other ties among the same nodes."""
        return Ties(adjacency, self.space, self._unplaced, self.facts, self.sites)

    def crossing(self, clusters: IntArray, rows: IntArray) -> float:
        """The share of the ties among some rows that join two of those rows' `clusters`."""
        used, codes = np.zeros(self._rows), np.full(self._rows, -1)
        # A site is in use if any of its rows is, and takes that row's cluster.
        standing = self._row_of[self._node_of(rows)]
        used[standing], codes[standing] = 1, clusters
        ties = used @ self.total(used)
        return float(1 - used @ self.total_within(used, codes) / ties) if ties else 0.0

    @cached_property
    def _unweighted(self) -> sparse.csr_array:
        matrix = self.adjacency
        return with_entries(matrix, np.ones(matrix.nnz, bool)) if self.has_weights else matrix

    @cached_property
    def _row_of(self) -> IntArray:
        """Each node's row. A peer who has none has the position after the last."""
        rows = np.full(self.adjacency.shape[0], self._rows, np.int32)
        rows[: self._inside] = np.arange(self._rows) if self._first is None else self._first
        return rows

    def _node_of(self, rows: IntArray) -> IntArray:
        return rows if self._nodes is None else self._nodes[rows]

    def _on_nodes(self, values: Any, fill: int) -> Any:
        if self.adjacency.shape[0] == self._inside:
            return take(values, self._first)
        return padded(values, fill)[self._row_of]

    def _on_rows(self, values: Any) -> Any:
        return take(values[: self._inside], self._nodes)

    def _total_within(
        self, matrix: sparse.csr_array, values: FloatArray, within: IntArray
    ) -> FloatArray:
        theirs, values = self._on_nodes(within, 0), self._on_nodes(values, 0)
        own, rows = theirs, self._nodes
        if rows is not None and not np.array_equal(theirs[rows], within):
            # The codes vary within sites, so a site has a sum for each of its codes.
            rows = joint(rows, within)
            standing = examples(rows)
            matrix, own = matrix[self._node_of(standing)], within[standing]
        shared = np.repeat(own, np.diff(matrix.indptr)) == theirs[matrix.indices]
        totals = with_entries(matrix, matrix.data * shared) @ values
        return totals[: self._inside] if rows is None else totals[rows]


class Relation(ABC):
    """What `network=` takes: a description of who is whose peer, not yet matched to any rows."""

    #: The columns that say which site a row belongs to, if the peers are sites.
    site: tuple[str, ...] = ()

    def storable(self) -> Relation:
        """What a pickled fit keeps of it."""
        return self

    @abstractmethod
    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties: ...


def adjacency(
    rows: IntArray, columns: IntArray, count: int, weights: FloatArray | None = None
) -> sparse.csr_array:
    """True at each pair, or the sum of its weights, with each row's columns in order."""
    pairs = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    entries = np.ones(len(rows), dtype=bool) if weights is None else weights
    matrix = sparse.coo_array((entries, pairs), shape=(count, count)).tocsr()
    matrix.sum_duplicates()
    return matrix


def with_entries(matrix: sparse.csr_array, entries: Any) -> sparse.csr_array:
    """Other values at the same pairs, whose positions are shared and not copied."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def only(matrix: sparse.csr_array, kept: BoolArray) -> sparse.csr_array:
    """The matrix with only the marked entries."""
    starts = np.zeros(len(kept) + 1, matrix.indptr.dtype)
    np.cumsum(kept, out=starts[1:])
    entries = matrix.data[kept], matrix.indices[kept], starts[matrix.indptr]
    return sparse.csr_array(entries, matrix.shape)


def nodes_at_each_time(ids: Codes, time: Codes | None) -> Iterator[IntArray]:
    """For each time, the node that each id has then, or -1 if it has none."""
    for period in range(time.count if time else 1):
        present = np.flatnonzero((ids.codes >= 0) & (time is None or time.codes == period))
        node_of = np.full(ids.count, -1, np.int32)
        node_of[ids.codes[present]] = present
        yield node_of


def require_unit(unit: Named | None) -> Named:
    if unit is None or len(unit.columns) > 1:
        raise DataError(
            f"Ties are matched to the data by id, never by row order. Pass {option('unit', 'id')}, "
            "with the one column that holds the ids; for ties between sites, name that column with "
            f"{option('site')}."
        )
    return unit


def require_storable(pairs: float, what: str, remedy: str, cost: int = 1) -> None:
    """Refuse too many pairs. `cost` is a pair's memory, relative to one kernel entry."""
    limit = limits.STORED_PAIRS // cost
    limits.require(pairs, limit, f"{what} would join about {{}} pairs", remedy)
