"""Peers that are named: a list of ties between ids, and steps along them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spillreg.core import options
from spillreg.core.codes import Codes, IntArray, Named, label
from spillreg.core.errors import DataError, OptionError, listing, plural
from spillreg.data.ids import unify
from spillreg.data.source import Source
from spillreg.exposure.ties import (
    Relation,
    Space,
    Ties,
    adjacency,
    at_each_time,
    require_storable,
    require_unit,
)

DIRECTIONS, UNKNOWN = ("out", "in", "either", "mutual"), ("error", "drop", "untreated")


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Relation):
    """`named` is one where an id names another. `dropped` counts what the list had beside those."""

    ids: pd.Index
    named: sparse.csr_array
    direction: str
    unknown: str
    dropped: Mapping[str, int]

    @classmethod
    def of(
        cls, first: IntArray, second: IntArray, ids: pd.Index, direction: Any, unknown: str
    ) -> Self:
        known = (first >= 0) & (second >= 0)
        kept = known & (first != second)
        named = adjacency(first[kept], second[kept], len(ids))
        if not named.nnz:
            raise DataError(
                "There are no ties between two different ids. Check source= and target=."
            )
        if direction is None and (share := reciprocity(named)) < 1:
            raise OptionError(
                f"Only {share:.0%} of the ties are returned, so say who a unit's peers are: "
                'direction="out" for those whom it names, "in" for those who name it, "either" '
                '(also if each tie is listed once), or "mutual".'
            )
        options.choice(direction := direction or "out", "direction", DIRECTIONS)
        counts = len(first) - known.sum(), known.sum() - kept.sum(), kept.sum() - named.nnz
        dropped = dict(zip(("blank", "self tie", "repeat"), map(int, counts), strict=True))
        return cls(ids, named, direction, options.choice(unknown, "unknown", UNKNOWN), dropped)

    def peers(self) -> sparse.csr_array:
        named = self.named
        if self.direction in ("out", "in"):
            return named if self.direction == "out" else named.T.tocsr()
        return named + named.T if self.direction == "either" else named.multiply(named.T).tocsr()

    def dropped_text(self) -> list[str]:
        return [plural(count, noun) for noun, count in self.dropped.items() if count]

    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties:
        unit = require_unit(unit)
        if group:
            raise OptionError(
                "group= and network= both say who the peers are. Leave out group=; to cluster the "
                "errors by it, pass cluster=."
            )
        theirs, ours = unify([Codes(np.arange(len(self.ids)), self.ids), unit])
        present = np.zeros(ours.count + 1, dtype=bool)
        present[ours.codes] = True
        if np.count_nonzero(present[:-1]) < unit.count:
            raise DataError(
                f'`{unit.name}` spells some id in two ways, as 7 and "7.0". Spell it one way.'
            )
        outside = self._count_outside(present[theirs.codes], unit.name)
        pairs = self.peers().tocoo()
        first, second = theirs.codes[pairs.row], theirs.codes[pairs.col]
        rows, peers = at_each_time(first, second, ours.codes, time, ours.count)
        kept = (rows >= 0) & (peers >= 0)
        strangers = np.tile(~present[second], time.count if time else 1) & (rows >= 0)
        matrix = adjacency(rows[kept], peers[kept], len(source))
        graph = matrix
        if time:
            inside = present[first] & present[second]
            graph = adjacency(first[inside], second[inside], ours.count)
        dropped = self.dropped_text()
        facts = [f'{plural(matrix.nnz, "tie")}, direction "{self.direction}"']
        if outside and self.unknown == "drop":
            dropped.append(f"{plural(outside, 'tie')} with ids outside the data")
        elif outside:
            facts.append(
                f"{plural(outside, 'tie')} with ids outside the data, who count as untreated"
            )
        if absent := int(np.count_nonzero((rows >= 0) & (peers < 0) & ~strangers)):
            dropped.append(f"{plural(absent, 'tie')} to a peer who has no row at that time")
        facts += [f"dropped {', '.join(dropped)}"] if dropped else []
        sites = ours if time else Codes(np.arange(len(source)), pd.RangeIndex(len(source)))
        extra = (
            np.bincount(rows[strangers], minlength=len(source))
            if self.unknown == "untreated"
            else None
        )
        return Ties(matrix, Steps(graph, sites), {"no id": unit.codes < 0}, facts, extra)

    def _count_outside(self, present: Any, unit: str) -> int:
        """The ties that have an end outside the data, unless those are an error."""
        if present.all():
            return 0
        pairs = self.named.tocoo()
        outside = ~(present[pairs.row] & present[pairs.col])
        if outside.any() and (self.unknown == "error" or outside.all()):
            ends = np.union1d(pairs.row[outside], pairs.col[outside])
            ids = self.ids[ends[~present[ends]]]
            remedy = (
                'Pass unknown="drop" to drop those ties, or "untreated" to keep them as untreated '
                "peers. A peer with a treatment and no outcome can be a row of the data."
            )
            raise DataError(
                f"{outside.sum():,} of the {plural(len(outside), 'tie')} have an id that is not in "
                f"`{unit}`: {plural(len(ids), 'id')}, such as {listing(map(label, ids[:5]))}. "
                + ("Check that unit= is the column that the ties use." if outside.all() else remedy)
            )
        return int(outside.sum())


class Steps(Space):
    """Distance as steps along ties, in either direction, on the whole roster."""

    noun, default_bandwidth = "unit", 2

    def __init__(self, graph: sparse.csr_array, sites: Codes) -> None:
        # Numbered so that neighbours lie close, which keeps the kernel's products in the cache.
        both = (graph + graph.T).tocsr()
        order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(both), symmetric_mode=True)
        rank = np.full(len(order) + 1, -1, np.int32)
        rank[order] = np.arange(len(order))
        both = both[order]
        self._graph = sparse.csr_array((both.data, rank[both.indices], both.indptr), both.shape)
        self.sites = Codes(rank[sites.codes], sites.levels.take(order))

    def describe(self, bandwidth: float) -> str:
        return plural(int(bandwidth), "step")

    def kernel(self, bandwidth: Any, shape: str) -> sparse.csr_array:
        if shape != "uniform":
            raise OptionError(
                'kernel="bartlett" tapers a distance, and ties have none. Leave it out.'
            )
        steps, count = options.whole(bandwidth, "bandwidth", 0), self.sites.count
        itself = sparse.eye_array(count, dtype=bool, format="csr")
        step = (self._graph + itself).tocsr()
        # A few rows first, which show the size before the memory is taken.
        some = np.unique(np.linspace(0, count - 1, 200).astype(int))
        estimate = _walk(step[some], step, steps - 1).nnz * count / len(some)
        hub = np.diff(step.indptr).max() ** 2.0 if steps > 1 else 0
        remedy = "Use a smaller bandwidth=, drop the ties of the largest hubs, or pass cluster=."
        require_storable(max(estimate, hub), f"A bandwidth of {self.describe(steps)}", remedy)
        reach = _walk(step, step, steps - 1) if steps else itself
        return sparse.csr_array((np.ones(reach.nnz), reach.indices, reach.indptr), reach.shape)


def reciprocity(named: sparse.csr_array) -> float:
    return float(named.multiply(named.T).nnz / named.nnz)


def _walk(reach: sparse.csr_array, step: sparse.csr_array, steps: int) -> sparse.csr_array:
    for _ in range(steps):
        before, reach = reach.nnz, reach @ step
        if reach.nnz == before:
            break
    return reach
