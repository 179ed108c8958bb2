"""A kernel on a map that multiplies like a matrix, without a list of the pairs that it joins.

The sites are cut into *tiles* of near neighbours. Under a uniform kernel, a site that is well
within the bandwidth of a tile is joined to all of it, so it is added once for the whole tile. Only
the sites near the edge of the bandwidth are measured against each member, one tile at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Tile:
    """Each of the `members` is joined to all the `inner` sites, and perhaps to `outer` ones."""

    members: IntArray
    inner: IntArray
    outer: IntArray


def tiles(tree: Any, size: int, full: float, reach: float) -> Iterator[Tile]:
    """Tiles of at most `size` of a k-d tree's points.

    A pair has the weight one if it is less than `full` apart, and none if it is beyond `reach`.
    Both are distances in a straight line.
    """
    points = tree.data
    for members in _halves(points, np.arange(len(points)), size):
        centre = points[members].mean(axis=0)
        radius = np.linalg.norm(points[members] - centre, axis=1).max()
        found = tree.query_ball_point(centre, reach + radius, return_sorted=False)
        near = np.array(found, np.int32)
        offsets = points.take(near, axis=0) - centre
        is_inner = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) + radius < full
        yield Tile(members, near[is_inner], near[~is_inner])


def _halves(points: FloatArray, members: IntArray, size: int) -> Iterator[IntArray]:
    """Halve some points across their longest side, until no part has more than `size`."""
    if len(members) <= size:
        yield members
        return
    axes = points.take(members, axis=0).T.copy()
    middle = len(members) // 2
    order = np.argpartition(axes[np.ptp(axes, axis=1).argmax()], middle)
    yield from _halves(points, members[order[:middle]], size)
    yield from _halves(points, members[order[middle:]], size)


@dataclass(frozen=True, eq=False)
class TiledKernel:
    """`weights` gives the kernel between two sets of sites, and `listed` the whole of it."""

    count: int
    tiles: list[Tile]
    weights: Callable[[IntArray, IntArray], FloatArray]
    listed: Callable[[], sparse.csr_array]
    exponent: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, self.count

    def diagonal(self) -> FloatArray:
        return np.ones(self.count)

    def power(self, exponent: int) -> TiledKernel:
        """Each weight raised to a power."""
        return replace(self, exponent=self.exponent * exponent)

    def upper_bound(self, values: FloatArray) -> float:
        """A cheap bound on `values @ self @ values`, for values that are not negative."""
        return sum(
            values[tile.members].sum() * (values[tile.inner].sum() + values[tile.outer].sum())
            for tile in self.tiles
        )

    def tocsr(self) -> sparse.csr_array:
        """Every pair listed, for the covariances that need them."""
        return self.listed().power(self.exponent)

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self._times_sparse(sparse.csr_array(other))
        other = np.ascontiguousarray(other, dtype=float)
        product = np.empty(other.shape)
        for tile in self.tiles:
            shared = np.ones(len(tile.inner)) @ other.take(tile.inner, axis=0)
            product[tile.members] = shared + self._edge(tile) @ other.take(tile.outer, axis=0)
        return product

    def _times_sparse(self, other: sparse.csr_array) -> sparse.csr_array:
        """Each tile's rows of the product are dense, in the few columns that occur near it."""
        entries, columns, lengths = [], [], []
        for tile in self.tiles:
            near = other[np.concatenate([tile.inner, tile.outer])]
            used, places = np.unique(near.indices, return_inverse=True)
            split = near.indptr[len(tile.inner)]
            shared = np.bincount(places[:split], near.data[:split], len(used))
            outer = sparse.csc_array(
                (near.data[split:], places[split:], near.indptr[len(tile.inner) :] - split),
                shape=(len(used), len(tile.outer)),
            )
            rows = shared + (outer @ self._edge(tile).T).T
            entries.append(rows.ravel())
            columns.append(np.tile(used, len(rows)))
            lengths.append(np.full(len(rows), len(used)))
        starts = np.append(0, np.concatenate(lengths).cumsum())
        by_tile = sparse.csr_array(
            (np.concatenate(entries), np.concatenate(columns), starts), shape=other.shape
        )
        by_tile.eliminate_zeros()
        return by_tile[np.argsort(np.concatenate([tile.members for tile in self.tiles]))]

    def _edge(self, tile: Tile) -> FloatArray:
        """The kernel between a tile's members and its outer sites."""
        weights = self.weights(tile.members, tile.outer)
        return weights if self.exponent == 1 else weights**self.exponent
