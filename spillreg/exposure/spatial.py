"""Peers that are near: within a radius on a sphere, on a plane, or by a table of distances."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.core import options
from spillreg.core.codes import (
    Codes,
    FloatArray,
    IntArray,
    Named,
    combine,
    examples,
    joint,
    label,
    pair,
)
from spillreg.core.errors import DataError, OptionError, listing, plural, warn
from spillreg.data.ids import unify
from spillreg.data.source import Source
from spillreg.data.variable import finite
from spillreg.exposure.distance import resolution
from spillreg.exposure.ties import (
    Relation,
    Space,
    Ties,
    adjacency,
    at_each_time,
    require_storable,
    require_unit,
)

EARTH_KM = 6371.0088
#: Two sites of a pair, the first the lower, and their distance.
Pairs = tuple[IntArray, IntArray, FloatArray]


class Distances(Space):
    """A space with distances, which are also the metric of its peers."""

    unit = ""

    @abstractmethod
    def pairs(self, within: float) -> Pairs: ...

    @abstractmethod
    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        """The distances between sites."""

    def __call__(self, units: IntArray, peers: IntArray) -> FloatArray:
        return self.between(self.sites.codes[units][:, None], self.sites.codes[peers])

    def describe(self, bandwidth: float) -> str:
        return f"{bandwidth:g} {self.unit}" if self.unit else f"a distance of {bandwidth:g}"

    def kernel(self, bandwidth: Any, shape: str) -> sparse.csr_array:
        if options.number(bandwidth, "bandwidth") < 0:
            raise OptionError(f"`bandwidth` is a distance, so it cannot be {bandwidth}.")
        (first, second, apart), count = self.pairs(bandwidth), self.sites.count
        weights = (
            1 - apart / bandwidth if shape == "bartlett" and bandwidth else np.ones(len(apart))
        )
        half = sparse.coo_array((weights, (first, second)), shape=(count, count)).tocsr()
        return (half + half.T + sparse.eye_array(count)).tocsr()


class Coordinates(Distances):
    """A site is a point. On the sphere, points are in three dimensions, and a tree sees chords."""

    noun = "place"

    def __init__(self, axes: list[FloatArray], sphere: bool) -> None:
        known = ~np.isnan(np.sum(axes, axis=0))
        if not known.any():
            raise DataError("No row has all its coordinates. Check the columns given to nearby().")
        codes = np.full(len(known), -1)
        codes[known] = joint(*(pd.factorize(axis[known])[0] for axis in axes))
        points = np.column_stack(axes)[known][examples(codes[known])]
        self.sites, self._sphere = Codes(codes, pd.RangeIndex(len(points))), sphere
        if sphere:
            lat, lon = np.radians(points.T)
            points = EARTH_KM * np.column_stack(
                [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            )
            self.unit = "km"
        self._points, self._scale = points, float(resolution(np.abs(points).max()))

    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        apart = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in self._points.T))
        if self._sphere:
            apart = 2 * EARTH_KM * np.arcsin(np.minimum(apart / (2 * EARTH_KM), 1))
        return np.rint(apart * self._scale) / self._scale

    def pairs(self, within: float) -> Pairs:
        return self.pairs_among(np.arange(self.sites.count), None, within)

    def pairs_among(self, sites: IntArray, blocks: IntArray | None, within: float) -> Pairs:
        """As positions in `sites`, which may repeat; only within each of some blocks."""
        from scipy.spatial import KDTree

        points, slack = self._points[sites], 1 / self._scale
        reach = 2 * EARTH_KM * np.sin(min(within / EARTH_KM, np.pi) / 2) if self._sphere else within
        if blocks is not None:  # A further axis sets the blocks out of each other's reach.
            points = np.column_stack([points, blocks * (2.0 * reach + 1)])
        tree, some = KDTree(points), points[:: max(1, len(points) // 500)]
        estimate = tree.query_ball_point(some, reach, return_length=True).mean() * len(points)
        remedy = "Use a smaller radius or bandwidth=, or cluster= with larger areas."
        require_storable(estimate, f"Reaching to {self.describe(within)}", remedy)
        first, second = tree.query_pairs(reach + 2 * slack, output_type="ndarray").T
        apart = self.between(sites[first], sites[second])
        kept = apart <= within + slack / 2
        return first[kept], second[kept], np.minimum(apart[kept], within)


class Tabled(Distances):
    """A site is a unit. A pair that the table lacks is out of any reach."""

    noun = "unit"

    def __init__(self, sites: Codes, first: IntArray, second: IntArray, apart: FloatArray) -> None:
        self.sites = sites
        keys, place = np.unique(self._keys(first, second), return_inverse=True)
        self._index, self._apart = pd.Index(keys), apart[examples(place)]
        if (differ := ~np.isclose(self._apart[place], apart, rtol=1e-9, atol=0)).any():
            ends = sites.levels[[first[differ][0], second[differ][0]]]
            raise DataError(
                f"The table gives {listing(map(label, ends))} two different distances. List each "
                "pair once, or both ways alike."
            )

    def _keys(self, first: IntArray, second: IntArray) -> IntArray:
        return pair(np.minimum(first, second), np.maximum(first, second), self.sites.count)

    def between(self, first: IntArray, second: IntArray) -> FloatArray:
        keys = self._keys(first, second)
        return np.append(self._apart, np.inf)[self._index.get_indexer(keys.ravel())].reshape(
            keys.shape
        )

    def pairs(self, within: float) -> Pairs:
        kept = self._apart <= within
        first, second = np.divmod(self._index.to_numpy()[kept], self.sites.count)
        return first, second, self._apart[kept]


@dataclass(frozen=True, eq=False, repr=False)
class Radius(Relation):
    """`columns` hold the coordinates, unless there is a `table` of two ids and their distance."""

    radius: float
    columns: tuple[str, ...]
    sphere: bool
    table: tuple[Codes, Codes, FloatArray] | None

    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties:
        space: Distances
        if self.table:
            space, first, second = self._by_table(require_unit(unit), group, time)
        else:
            space = located = Coordinates(self._axes(source), self.sphere)
            blocks = combine([part for part in (group, time) if part]) if group or time else None
            rows = np.flatnonzero((space.sites.codes >= 0) & (blocks is None or blocks.codes >= 0))
            found = located.pairs_among(
                space.sites.codes[rows], blocks.codes[rows] if blocks else None, self.radius
            )
            first, second = rows[found[0]], rows[found[1]]
        space.default_bandwidth = 2 * self.radius
        matrix = adjacency(np.append(first, second), np.append(second, first), len(source))
        unplaced = {"no id" if self.table else "no location": space.sites.codes < 0}
        facts = f"{plural(len(first), 'pair')} within {space.describe(self.radius)}"
        if group:
            unplaced["no group"], facts = group.codes < 0, f"{facts} and one {group.name}"
        ties = Ties(matrix, space, unplaced, [facts])
        ties.metric, ties.reach = space, self.radius
        return ties

    def _axes(self, source: Source) -> list[FloatArray]:
        axes = [finite(name, source.column(name).decimals()) for name in self.columns]
        if not self.sphere:
            return axes
        (lat, lon), (first, second) = axes, self.columns
        if (np.abs(lat) > 90).any() or ((lon < -180) | (lon > 360)).any():
            swapped = not (np.abs(lon) > 90).any() and not (np.abs(lat) > 360).any()
            raise DataError(
                f"`{first}` runs from {np.nanmin(lat):g} to {np.nanmax(lat):g} and `{second}` from "
                f"{np.nanmin(lon):g} to {np.nanmax(lon):g}, which are not latitudes and "
                "longitudes. "
                + (
                    "They look swapped."
                    if swapped
                    else "Set missing codes to missing; for a grid, use x= and y=."
                )
            )
        if (zeros := int(np.sum((lat == 0) & (lon == 0)))) > 1:
            warn(
                f"{zeros:,} rows lie at latitude 0 and longitude 0, in the sea, where they are "
                "each other's peers. If that stands for no location, set it to missing."
            )
        return axes

    def _by_table(
        self, unit: Named, group: Named | None, time: Named | None
    ) -> tuple[Tabled, IntArray, IntArray]:
        assert self.table is not None
        ours, one, other = unify([unit, *self.table[:2]])
        if len(unknown := np.setdiff1d(np.append(one.codes, other.codes), ours.codes)):
            raise DataError(
                f"The distances have {plural(len(unknown), 'id')} that `{unit.name}` lacks, such "
                f"as {listing(map(label, ours.levels[unknown[:5]]))}. Drop their pairs, or give "
                "them rows."
            )
        apart = one.codes != other.codes
        space = Tabled(ours, one.codes[apart], other.codes[apart], self.table[2][apart])
        first, second = at_each_time(*space.pairs(self.radius)[:2], ours.codes, time, ours.count)
        kept = (first >= 0) & (second >= 0)
        if group:
            kept &= (group.codes[first] == group.codes[second]) & (group.codes[first] >= 0)
        return space, first[kept], second[kept]
