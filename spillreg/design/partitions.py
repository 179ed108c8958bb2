"""Clusters that keep peers together: k-means on a map, and METIS on ties."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from spillreg.core.codes import BoolArray, FloatArray, IntArray, examples, order_by
from spillreg.core.errors import DataError, OptionError, SpillregError, plural
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.exposure.peers.graphs import Graph
from spillreg.exposure.peers.missing_codes import warn_of_coded_places
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.spatial import on_sphere
from spillreg.exposure.peers.ties import Relation, Ties, require_unit, with_entries
from spillreg.exposure.roster import Layout, Roster

#: The centres are found on a sample of this many places, or of this many for each cluster.
_SAMPLE, _SAMPLE_EACH = 20_000, 50
#: k-means takes this many steps. It starts afresh up to so many times, while that is cheap.
_STEPS, _STARTS, _CHEAP = 30, 10, 10**6
#: Up to this many centres, each step measures every distance. Beyond, it searches a tree.
_FEW_CENTRES = 300
#: METIS bisects recursively if a cluster has at most this many units. Its usual method then cuts
#: twice as many ties, and ignores the seed.
_SMALL_CLUSTER = 30
#: METIS takes whole numbers as weights, so the ties' are scaled to this mean.
_MEAN_WEIGHT = 100


def clusters(
    source: Source, network: Relation, unit: tuple[str, ...], count: int, seed: int
) -> IntArray:
    """Each row's cluster, from 0 to `count - 1`, all of which occur."""
    if isinstance(network, Radius) and network.table is None:
        return _on_map(source, network, count, seed)
    return _on_ties(source, network, unit, count, seed)


def _on_map(source: Source, near: Radius, count: int, seed: int) -> IntArray:
    """Each place counts once, and the places are sorted, so the rows' order does not matter."""
    axes = near.coordinates(source)
    _require_placed(
        np.isnan(np.sum(axes, axis=0)), "no site or location" if near.site else "no location"
    )
    # Complex numbers sort by both coordinates, several times as fast as rows do.
    keys, place_of = np.unique(axes[0] + 1j * axes[-1], return_inverse=True)
    places = np.column_stack([keys.real, keys.imag][: len(axes)])
    warn_of_coded_places(near.columns, places, np.bincount(place_of), near.sphere, "row")
    _require_enough(len(places), count, "distinct location")
    points = on_sphere(places) if near.sphere else places
    points = points - points.mean(axis=0)
    centres = _centres(points, count, near.radius, np.random.default_rng(seed))
    labels = KDTree(centres).query(points)[1]
    return _numbered(labels, count, lambda: np.arange(len(points)))[place_of]


def _centres(points: FloatArray, count: int, radius: float, rng: np.random.Generator) -> FloatArray:
    """Those of the start of k-means++ that leaves the fewest peers outside."""
    if len(points) > (size := max(_SAMPLE, _SAMPLE_EACH * count)):
        points = points[rng.choice(len(points), size, replace=False)]
    starts = int(np.clip(_CHEAP // (len(points) * count), 1, _STARTS))
    found = [_k_means(points, _spread_out(points, count, rng)) for _ in range(starts)]
    if starts == 1:
        return found[0]
    first, second = _some_peers(points, radius)
    shares = 1 / np.bincount(first)[first]

    def loss(centres: FloatArray) -> tuple[float, float]:
        distances, labels = KDTree(centres).query(points)
        return shares @ (labels[first] != labels[second]), distances @ distances

    return min(found, key=loss)


def _k_means(points: FloatArray, centres: FloatArray) -> FloatArray:
    """Lloyd's steps from some centres. A centre that is nearest to no point stays where it is."""
    by_location = KDTree(points).indices if len(centres) > _FEW_CENTRES else None
    for _ in range(_STEPS):
        if by_location is None:
            labels = vq(points, centres)[0]
        else:
            labels = _nearest(points, centres, by_location)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        totals = np.column_stack([np.bincount(labels, axis, len(centres)) for axis in points.T])
        centres = np.where(sizes > 0, totals / np.maximum(sizes, 1), centres)
    return centres


def _nearest(points: FloatArray, centres: FloatArray, by_location: IntArray) -> IntArray:
    """What `vq` gives, from a tree. It is searched twice as fast in order of location."""
    distances, found = KDTree(centres).query(points[by_location], k=2)
    labels = np.empty(len(points), np.intp)
    labels[by_location] = found[:, 0]
    # The tree would break a tie, as on a grid, in another way.
    if len(tied := by_location[distances[:, 1] <= distances[:, 0] * (1 + 1e-12)]):
        labels[tied] = vq(points[tied], centres)[0]
    return labels


def _spread_out(points: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """The start of k-means++: each centre is drawn by its squared distance from the earlier ones.

    The squares stand in the rows of a matrix, so a draw picks a row and then a point in it.
    """
    tree, chosen = KDTree(points), [int(rng.integers(len(points)))]
    width = int(np.sqrt(len(points))) + 1
    by_row = np.zeros((width, width))
    squares = by_row.reshape(-1)[: len(points)]
    squares[:] = np.sum((points - points[chosen[0]]) ** 2, axis=1)
    for _ in range(count - 1):
        totals = np.append(0, (by_row @ np.ones(width)).cumsum())
        target = rng.random() * totals[-1]
        row = int(totals[1:].searchsorted(target))
        chosen.append(row * width + int(by_row[row].cumsum().searchsorted(target - totals[row])))
        centre = points[chosen[-1]]
        # The new centre is no nearer to a point that lies beyond the largest distance so far.
        near = np.array(tree.query_ball_point(centre, np.sqrt(squares.max())), np.intp)
        squares[near] = np.minimum(squares[near], np.sum((points[near] - centre) ** 2, axis=1))
    return points[chosen]


def _some_peers(points: FloatArray, radius: float) -> tuple[IntArray, IntArray]:
    """Points and their peers: all of them or, if that would be too many pairs, an even sample."""
    tree = KDTree(points)
    step = -(-tree.count_neighbors(tree, radius) // _CHEAP)
    some = np.arange(0, len(points), step)
    pairs = KDTree(points[some]).sparse_distance_matrix(tree, radius, output_type="ndarray")
    first, second = some[pairs["i"]], pairs["j"]
    return first[first != second], second[first != second]


def _on_ties(
    source: Source, network: Relation, unit: tuple[str, ...], count: int, seed: int
) -> IntArray:
    """Clusters of nearly equal numbers of rows, with the least mean share of peers outside."""
    if network.site:
        ids = source.ids(network.site)
    else:
        ids = require_unit(source.ids(unit) if unit else None)
    _require_placed(ids.codes < 0, "no site" if network.site else "no id")
    _require_enough(ids.count, count, "site" if network.site else "unit")
    # The ties are matched to the ids in ascending order, so that of the rows does not matter.
    vertex_of = ids.sorted().codes
    order, people = order_by(vertex_of, ids.count)[0], np.bincount(vertex_of)
    columns = map(source.column, ids.columns)
    ascending = source.replacing(
        {c.name: c.values.take(order).reset_index(drop=True) for c in columns}
    )
    ties = Roster.of(ascending, Layout(unit=() if network.site else unit, network=network)).peers
    assert isinstance(ties, Ties)
    graph = ties.adjacency
    if graph.shape[0] > ids.count:  # Peers who have no row come last.
        graph = graph[: ids.count, : ids.count]
    # Cutting a tie costs each of its ends the share of its peers that the other stands for.
    totals = graph @ np.ones(ids.count)
    costs = people / np.where(totals > 0, totals, 1)
    per_tie = np.repeat(costs, np.diff(graph.indptr))
    if isinstance(network, Graph) and network.stated in ("out", "in"):
        graph = with_entries(graph, graph.data * per_tie)
        graph = sparse.csr_array(graph + graph.T)
    else:  # Every tie is reciprocated, which spares a transpose.
        graph = with_entries(graph, graph.data * (per_tie + costs[graph.indices]))
    labels = _metis(graph, people, count, seed)

    def neighbours_together() -> IntArray:
        return csgraph.reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)

    return _numbered(labels, count, neighbours_together)[vertex_of]


def _metis(graph: sparse.csr_array, sizes: IntArray, count: int, seed: int) -> IntArray:
    try:
        import pymetis
    except ImportError as error:
        raise SpillregError(
            "Clusters from ties or a table of distances need the package pymetis. Install it, or "
            'install spillreg with its "clusters" extra.'
        ) from error
    scale = _MEAN_WEIGHT * graph.nnz / graph.data.sum() if graph.nnz else 1
    weights = np.ceil((graph.data * scale).round(6)).clip(1)
    starts, neighbours, sizes, weights = (
        values.astype(pymetis.zero_copy_dtype(), copy=False)
        for values in (graph.indptr, graph.indices, sizes, weights)
    )
    found = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(starts, neighbours),
        vweights=sizes,
        eweights=weights if graph.nnz else None,
        recursive=True if len(sizes) <= _SMALL_CLUSTER * count else None,
        options=pymetis.Options(seed=seed % 2**31),
    )
    return np.array(found.vertex_part, np.intp)


def _numbered(labels: IntArray, count: int, order: Callable[[], IntArray]) -> IntArray:
    """Labels in order of appearance. An empty cluster takes half the largest, along an `order`."""
    sizes = np.bincount(labels, minlength=count)
    if len(empty := np.flatnonzero(sizes == 0)):
        along = order()
        for label in empty:
            largest = sizes.argmax()
            half = along[labels[along] == largest][: sizes[largest] // 2]
            labels[half], sizes[label] = label, len(half)
            sizes[largest] -= len(half)
    first = len(labels) - 1 - examples(labels[::-1])
    return np.argsort(np.argsort(first))[labels]


def _require_placed(unplaced: BoolArray, reason: str) -> None:
    if unplaced.any():
        raise DataError(
            f"The roster has {plural(int(unplaced.sum()), 'row')} with {reason}, such as row "
            f"{unplaced.argmax() + 1:,}, so their peers and their cluster cannot be known. Fill "
            "that in, or leave those rows off the roster."
        )


def _require_enough(available: int, count: int, noun: str) -> None:
    if count > available:
        raise OptionError(
            f"The roster has {plural(available, noun)}, too few for {count:,} clusters. Use a "
            f"smaller {option('count')}."
        )
