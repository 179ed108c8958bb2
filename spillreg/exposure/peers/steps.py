"""Distance in steps along ties: for a kernel, and for friends of friends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spillreg.core import options
from spillreg.core.codes import Codes, FloatArray, IntArray
from spillreg.core.errors import FormulaError, OptionError, plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.distance import Distance, Precision
from spillreg.exposure.peers.ties import TIE_COST, Space, Ties, only, require_storable, with_entries


class Steps(Space):
    """Distance as steps along ties, in either direction, on the whole roster."""

    default_bandwidth = 2
    sources = ("leung2022",)

    def __init__(self, graph: sparse.csr_array, sites: Codes, noun: str) -> None:
        self._given, self.noun = (graph, sites), noun

    @property
    def rows(self) -> int:
        return len(self._given[1].codes)

    @cached_property
    def sites(self) -> Codes:  # type: ignore[override]
        return self._renumbered[1]

    @cached_property
    def _renumbered(self) -> tuple[sparse.csr_array, Codes]:
        """Numbered so that neighbours lie close, which keeps the kernel's products in the cache.

        It waits for its first use, since forming clusters needs the ties and no kernel.
        """
        graph, sites = _pattern(self._given[0]), self._given[1]
        both = (graph + graph.T).tocsr()
        order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(both), symmetric_mode=True)
        rank = np.full(len(order) + 1, -1, np.int32)
        rank[order] = np.arange(len(order))
        both = both[order]
        graph = sparse.csr_array((both.data, rank[both.indices], both.indptr), both.shape)
        return graph, Codes(rank[sites.codes], sites.levels.take(order))

    def describe(self, bandwidth: float) -> str:
        return plural(int(bandwidth), "step")

    def kernel(self, bandwidth: Any, shape: str) -> sparse.csr_array:
        if shape != "uniform":
            raise OptionError(
                f"{option('kernel', 'bartlett')} tapers a distance, and an edge list has no "
                f"distances.",
                [Remedy.of(SetOption("kernel", None))],
            )
        steps = options.whole(bandwidth, "bandwidth", 0)
        remedy = (
            f"Use a smaller {option('bandwidth')}, drop the ties of the largest hubs, or pass "
            f"{option('cluster')}."
        )
        reach = sparse.eye_array(self.sites.count, dtype=bool, format="csr")
        for further in _walk(
            self._renumbered[0], steps, f"A bandwidth of {self.describe(steps)}", remedy
        ):
            reach = further
        return with_entries(reach, np.ones(reach.nnz))


class NamedTies(Ties):
    """The ties of an edge list, along which a term can reach beyond the first step."""

    #: Builds the space in which steps also pass through the peers who have no row, if any do.
    space_with_outsiders: Callable[[], Space] | None = None

    def out_to(self, steps: int) -> Peers:
        """The peers within some steps. The errors' default bandwidth becomes twice as many."""
        if steps < 1 or steps != int(steps):
            raise FormulaError(
                "On an edge list, `rings=` counts whole steps, as in rings=[1, 2] for friends and "
                "friends of friends."
            )
        if steps > 1 and self.has_weights:
            raise FormulaError(
                "Friends of friends have no direct tie, and so no tie weight. For rings beyond one "
                f"step, leave {option('weight')} out of network()."
            )
        steps = int(steps)
        adjacency, apart = self._within(steps)
        if steps > 1 and self.space_with_outsiders:
            self.space, self.space_with_outsiders = self.space_with_outsiders(), None
        self.space.default_bandwidth = max(self.space.default_bandwidth, 2 * steps)
        wider = self.like(adjacency)
        wider.metric, wider.reach = _StepsApart(self.like(adjacency), apart), steps
        return wider

    def _within(self, steps: int) -> tuple[sparse.csr_array, IntArray]:
        """The adjacency matrix of those peers, and the fewest steps to each."""
        if steps == 1:
            return self.adjacency, np.ones(self.adjacency.nnz, np.int16)
        what, remedy = f"A ring of {plural(steps, 'step')}", "Use fewer steps."
        # Count the steps at which each peer is within reach. Once reached, a peer stays so, and the
        # count gives the first such step.
        times, walked = sparse.csr_array(self.adjacency.shape, dtype=np.int16), 0
        for reach in _walk(self.adjacency, steps, what, remedy, TIE_COST):
            times, walked = times + reach, walked + 1
        times.sort_indices()
        nodes = np.arange(times.shape[0], dtype=np.int32)
        times = only(times, times.indices != np.repeat(nodes, np.diff(times.indptr)))
        return _pattern(times), walked + 1 - times.data


class _StepsApart(Distance):
    """`steps` has a number for each entry of the ties' adjacency matrix."""

    unit = "step"

    def __init__(self, ties: Ties, steps: IntArray) -> None:
        self._ties, self._steps = ties, steps

    def measure(self, units: IntArray, peers: IntArray) -> tuple[FloatArray, Precision]:
        return self._steps[self._ties.entries(units, peers.shape[1])].astype(float), Precision(1)


def _pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    return with_entries(matrix, np.ones(matrix.nnz, bool))


def _walk(
    graph: sparse.csr_array, steps: int, what: str, remedy: str, cost: int = 1
) -> Iterator[sparse.csr_array]:
    """The matrices of who is within one step, two steps and so on, until they stop growing.

    A sample of rows is walked first, to refuse a result that would not fit in memory.
    """
    count = graph.shape[0]
    step = (graph + sparse.eye_array(count, dtype=bool, format="csr")).tocsr()
    some = np.unique(np.linspace(0, count - 1, 200).astype(int))
    sampled = max((reach.nnz for reach in _onward(step[some], step, steps)), default=0)
    # Everyone who reaches a hub in one step reaches all of its peers in two.
    hub = (np.bincount(step.indices) * np.diff(step.indptr)).max() if steps > 1 else 0
    require_storable(max(sampled * count / len(some), hub), what, remedy, cost)
    return _onward(step, step, steps)


def _onward(
    reach: sparse.csr_array, step: sparse.csr_array, steps: int
) -> Iterator[sparse.csr_array]:
    for taken in range(steps):
        if taken:
            before, reach = reach.nnz, reach @ step
            if reach.nnz == before:
                return
        yield reach
