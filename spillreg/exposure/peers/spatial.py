"""Spaces with distances: a sphere, a plane, or a table of distances."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spillreg.core import limits, options
from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, examples, joint, label, pair
from spillreg.core.errors import DataError, OptionError, listing, warn
from spillreg.core.spelling import named, option, options_of
from spillreg.exposure.peers.distance import Distance, Precision
from spillreg.exposure.peers.ties import LISTED_COST, TIE_COST, Space, adjacency, require_storable
from spillreg.exposure.peers.tiled_kernel import TiledKernel, tiles

EARTH_KM = 6371.0088
#: A kernel on a map lists its pairs if a site has at most this many, or all have this many in all.
LISTED_EACH, LISTED_IN_ALL = 100, 10**7
#: The two ends of each pair, the first the lower, and their distance.
Pairs = tuple[IntArray, IntArray, FloatArray]


class Distances(Space, Distance):
    """A space with distances, which are also the metric of its peers."""

    unit = ""
    sources = ("conley1999",)
    precision: Precision

    @abstractmethod
    def pairs(self, within: float) -> Pairs:
        """The pairs of sites within a distance."""

    @abstractmethod
    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        """The distances between sites."""

    def measure(self, units: IntArray, peers: IntArray) -> tuple[FloatArray, Precision]:
        codes = self.sites.codes
        return self.between(codes[units][:, None], codes[peers]), self.precision

    def describe(self, bandwidth: float) -> str:
        return f"{bandwidth:g} {self.unit}" if self.unit else f"a distance of {bandwidth:g}"

    def kernel(self, bandwidth: Any, shape: str) -> Any:
        if options.number(bandwidth, "bandwidth") < 0:
            raise OptionError(f"{named('bandwidth')} is a distance, so it cannot be {bandwidth}.")
        return self._kernel(bandwidth, shape)

    def _kernel(self, bandwidth: float, shape: str) -> Any:
        """The kernel as a sparse matrix, which lists its pairs."""
        (first, second, apart), count = self.pairs(bandwidth), self.sites.count
        tapered = shape == "bartlett" and bandwidth
        half = adjacency(first, second, count, 1 - apart / bandwidth if tapered else None)
        del first, second, apart
        itself = sparse.eye_array(count, dtype=half.dtype, format="csr")
        return (half + itself + half.T).astype(float, copy=False)

    def _kept(self, first: IntArray, second: IntArray, apart: FloatArray, within: float) -> Pairs:
        kept = self.precision.within(apart, within)
        return first[kept], second[kept], np.minimum(self.precision.rounded(apart[kept]), within)


class Coordinates(Distances):
    """Sites are distinct points. On the sphere they are 3-D, so the k-d tree measures chords."""

    noun = "place"

    def __init__(self, axes: list[FloatArray], sphere: bool) -> None:
        known = ~np.isnan(np.sum(axes, axis=0))
        if not known.any():
            raise DataError(
                "No row has all its coordinates. Check the columns given to "
                f"{options_of('nearby')}."
            )
        codes = np.full(len(known), -1)
        codes[known] = joint(*(pd.factorize(axis[known])[0] for axis in axes))
        #: The coordinates of each site, as they were given.
        self.places = points = np.column_stack(axes)[known][examples(codes[known])]
        self.sites, self._sphere = Codes(codes, pd.RangeIndex(len(points))), sphere
        if sphere:
            points, self.unit = on_sphere(points), "km"
        self._points, self.precision = points, Precision(np.abs(points).max())

    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        squares = sum((axis[first] - axis[second]) ** 2 for axis in self._points.T)
        return self._along_surface(np.sqrt(squares))

    def _along_surface(self, straight: FloatArray) -> FloatArray:
        """The distance on the map between points that are so far apart in a straight line."""
        if self._sphere:
            return 2 * EARTH_KM * np.arcsin(np.minimum(straight / (2 * EARTH_KM), 1))
        return straight

    def _straight(self, distance: float) -> float:
        """The inverse of `_along_surface`. Half the way round the sphere reaches every point."""
        if not self._sphere:
            return distance
        if distance >= np.pi * EARTH_KM:
            return 3 * EARTH_KM
        return float(2 * EARTH_KM * np.sin(distance / EARTH_KM / 2))

    def _kernel(self, bandwidth: float, shape: str) -> sparse.csr_array | TiledKernel:
        """Few pairs are listed, which makes each product fast. Many are summed by tiles."""
        listed = partial(super()._kernel, bandwidth, shape)
        count, margin = self.sites.count, 2 * float(self.precision.step)
        edge = self._straight(bandwidth)
        each = _mean_neighbours(self._tree, edge + margin)
        if each <= LISTED_EACH or each * count <= LISTED_IN_ALL or not bandwidth:
            return listed()
        limits.require(
            each * count,
            limits.SUMMED_PAIRS,
            f"A bandwidth of {self.describe(bandwidth)} would join about {{}} pairs",
            f"Use a smaller {option('bandwidth')}, or pass {option('cluster')} with larger areas.",
        )
        is_uniform = shape == "uniform"
        weights = partial(self._uniform if is_uniform else self._bartlett, bandwidth)
        # Larger tiles are fewer, but each has a wider edge.
        size = int(np.clip(2 * np.sqrt(each), 64, 512))
        found = tiles(self._tree, size, edge - margin if is_uniform else 0, edge + margin)
        return TiledKernel(count, list(found), weights, listed)

    @cached_property
    def _tree(self) -> Any:
        return _tree_of(self._points)

    def _uniform(self, bandwidth: float, first: IntArray, second: IntArray) -> FloatArray:
        squares = self._squares(first, second)
        limit = self._straight(float(self.precision.limit(bandwidth)))
        return (squares <= limit**2).astype(float)

    def _bartlett(self, bandwidth: float, first: IntArray, second: IntArray) -> FloatArray:
        apart = self._along_surface(np.sqrt(self._squares(first, second)))
        return np.maximum(1 - apart / bandwidth, 0)

    def _squares(self, first: IntArray, second: IntArray) -> FloatArray:
        """The squared straight distance from each of some sites to each of some others."""
        from scipy.spatial.distance import cdist

        return cdist(self._points[first], self._points.take(second, axis=0), "sqeuclidean")

    def pairs(self, within: float) -> Pairs:
        return self.pairs_among(np.arange(self.sites.count), None, within)

    def pairs_among(self, sites: IntArray, blocks: IntArray | None, within: float) -> Pairs:
        """The pairs within a distance, as positions in `sites`. Both must be in the same block."""
        parts = [
            self._kept(first, second, self.between(sites[first], sites[second]), within)
            for first, second in self._candidates(sites, blocks, within)
        ]
        first, second, apart = map(np.concatenate, zip(*parts, strict=True))
        return first, second, apart

    def _candidates(
        self, sites: IntArray, blocks: IntArray | None, within: float
    ) -> Iterator[IntArray]:
        """Batches of candidate pairs from a k-d tree, searched with a slightly larger radius."""
        points = self._points[sites]
        reach = self._straight(within) + 2 * float(self.precision.step)
        if blocks is not None:  # An extra axis puts different blocks beyond the radius.
            points = np.column_stack([points, blocks * (2.0 * reach + 1)])
        tree = self._tree if np.array_equal(points, self._points) else _tree_of(points)
        require_storable(
            _mean_neighbours(tree, reach) * len(points),
            f"A search out to {self.describe(within)}",
            f"Use a smaller radius or {option('bandwidth')}. Or pass {option('site')} if people "
            f"share their site's location, or {option('cluster')} with larger areas.",
            TIE_COST,
        )
        found = tree.query_pairs(reach, output_type="ndarray").astype(np.int32)
        for batch in chunks(max(len(found), 1), 1):
            yield found[batch].T


def _tree_of(points: FloatArray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def _mean_neighbours(tree: Any, reach: float) -> float:
    """About how many of a k-d tree's points lie within `reach` of each, itself included."""
    # The tree orders its points by location, so an evenly spaced sample covers dense areas too.
    some = tree.data[tree.indices[:: max(1, tree.n // 1000)]]
    return float(tree.query_ball_point(some, reach, return_length=True).mean())


def on_sphere(places: FloatArray) -> FloatArray:
    """Rows of latitude and longitude, as points in three dimensions, in kilometres."""
    lat, lon = np.radians(places.T)
    return EARTH_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


class Tabled(Distances):
    """Distances from a table of pairs of ids. A pair that is not listed is infinitely far."""

    noun = "unit"

    def __init__(self, sites: Codes, pairs: Pairs, radius: float) -> None:
        self.sites, self.precision = sites, Precision(10 * radius)
        first, second, apart = pairs
        remedy = "Keep only those within the bandwidth, or give coordinates."
        require_storable(len(first), "The table of distances", remedy, LISTED_COST)
        keys, place = np.unique(self._keys(first, second), return_inverse=True)
        self._index, self._apart = pd.Index(keys), apart[examples(place)]
        if (differ := ~np.isclose(self._apart[place], apart, rtol=1e-9, atol=0)).any():
            ends = sites.levels[[first[differ][0], second[differ][0]]]
            raise DataError(
                f"The table gives the pair {listing(map(label, ends))} two different distances. "
                "List each pair once, or with the same distance in both directions."
            )

    def _keys(self, first: IntArray, second: IntArray) -> IntArray:
        return pair(np.minimum(first, second), np.maximum(first, second), self.sites.count)

    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        keys = self._keys(first, second)
        found = self._index.get_indexer(keys.ravel()).reshape(keys.shape)
        return np.where(found < 0, np.inf, self._apart[found])

    def pairs(self, within: float) -> Pairs:
        first, second = np.divmod(self._index.to_numpy(), self.sites.count)
        return self._kept(first, second, self._apart, within)

    def kernel(self, bandwidth: Any, shape: str) -> sparse.csr_array:
        kernel = super().kernel(bandwidth, shape)
        self.warn_if_short(bandwidth, "bandwidth", "the standard errors ignore their correlation")
        return kernel

    def warn_if_short(self, distance: float, option: str, harm: str) -> None:
        if distance > self._cut_at:
            warn(
                f"The table of distances stops at {self._apart.max():g}, short of the {option} of "
                f"{distance:g}. The pairs in between count as far apart, so {harm}. List the "
                f"pairs out to {distance:g}, or use a smaller {option}."
            )

    @cached_property
    def _cut_at(self) -> float:
        """The largest cutoff that could have produced the table.

        It is a little beyond the largest listed distance, by the spacing of those before it. A
        table with every pair, or every pair within each of some areas, has no cutoff.
        """
        first, second = np.divmod(self._index.to_numpy(), self.sites.count)
        graph = sparse.csr_matrix(adjacency(first, second, self.sites.count))
        sizes = np.bincount(csgraph.connected_components(graph, directed=False)[1])
        if len(first) == np.sum(sizes * (sizes - 1) // 2):
            return np.inf
        distinct = np.unique(self.precision.rounded(self._apart))
        return float(1.02 * distinct[-1] + np.diff(distinct[-20:]).max(initial=0))
