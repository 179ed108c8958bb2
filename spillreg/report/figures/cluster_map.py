"""The figure of clusters on a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, Delaunay, QhullError

from spillreg.core.codes import FloatArray, IntArray, order_by
from spillreg.core.errors import plural
from spillreg.report.figures.canvas import COLOURS, axes, plain, series_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Beyond this many points, a sample says which clusters touch, and a vector file gets a bitmap.
_MANY = 20_000


def plot(
    coordinates: Sequence[FloatArray],
    names: Sequence[str],
    sphere: bool,
    clusters: IntArray,
    ax: Axes | None,
) -> Axes:
    """`coordinates` are latitude and longitude on the `sphere`, and otherwise x and any y."""
    east, north, stretch = coordinates[0], np.zeros(len(clusters)), 1.0
    if sphere:
        east, north = _unbroken(coordinates[1]), coordinates[0]
        stretch = 1 / max(np.cos(np.radians((north.min() + north.max()) / 2)), 0.05)
        names = ("Longitude", "Latitude")
    elif len(coordinates) == 2:
        north = coordinates[1]
    shape = stretch * np.ptp(north) / np.ptp(east) if np.ptp(east) else 1.0
    ax = axes(ax, float(np.clip(0.9 + 6 * shape, 2.0, 7.5)))
    points = np.column_stack([east, north])
    styles = _styles(_touching(points * [1, stretch], clusters))
    _shade(ax, points, clusters, styles)
    size = float(np.clip(150 / np.sqrt(len(points)), 0.3, 6))
    for style in np.unique(styles).tolist():
        ax.plot(
            *points[styles[clusters] == style].T,
            linestyle="",
            markersize=size * 0.7,
            markeredgewidth=0,
            rasterized=len(points) > _MANY,
            **series_style(style),
        )
    ax.set(xlabel=plain(names[0]), title=plural(len(styles), "cluster"))
    ax.ticklabel_format(useOffset=False, style="plain")
    if len(coordinates) == 1:
        ax.set_yticks([])
    else:
        ax.set_ylabel(plain(names[1]))
        ax.set_aspect(stretch, adjustable="datalim")
    return ax


def _unbroken(longitudes: FloatArray) -> FloatArray:
    """Longitudes from -180 or from 0, whichever does not cut the map in two."""
    ways = longitudes, (longitudes + 180) % 360 - 180, longitudes % 360
    return min(ways, key=lambda way: round(float(np.ptp(way)), 6))


def _touching(points: FloatArray, clusters: IntArray) -> sparse.csr_array:
    """For each two clusters, how many sides of a triangulation of the points join them."""
    count = int(clusters.max()) + 1
    some = np.arange(len(points))
    if len(points) > _MANY:
        some = np.random.default_rng(0).choice(len(points), _MANY, replace=False)
        some = np.union1d(some, np.unique(clusters, return_index=True)[1])
    try:
        corners = some[Delaunay(points[some] - points.mean(axis=0)).simplices]
        ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    except QhullError:  # The points are on a line.
        along = some[np.lexsort(points[some].T)]
        ends = along[:-1], along[1:]
    one, other = (clusters[end] for end in ends)
    sides = sparse.csr_array((1.0 * (one != other), (one, other)), shape=(count, count))
    sides = sparse.csr_array(sides + sides.T)
    sides.eliminate_zeros()
    return sides


def _styles(touching: sparse.csr_array) -> IntArray:
    """For each cluster, a style that its neighbours lack, or else have least.

    The clusters with the fewest neighbours choose last, so six styles suffice for any flat map.
    """
    count, starts = touching.shape[0], touching.indptr
    degrees, order = np.diff(starts).astype(float), []
    for _ in range(count):
        order.append(cluster := int(degrees.argmin()))
        degrees[touching.indices[starts[cluster] : starts[cluster + 1]]] -= 1
        degrees[cluster] = np.inf
    styles, used = np.full(count, -1), np.zeros(len(COLOURS))
    for cluster in reversed(order):
        sides = slice(starts[cluster], starts[cluster + 1])
        theirs = styles[touching.indices[sides]] + 1
        clashes = np.bincount(theirs, touching.data[sides], len(COLOURS) + 1)[1:]
        styles[cluster] = np.lexsort((used, clashes))[0]
        used[styles[cluster]] += 1
    return styles


def _shade(ax: Axes, points: FloatArray, clusters: IntArray, styles: IntArray) -> None:
    """A light patch over each cluster's convex hull."""
    from matplotlib.collections import PolyCollection

    order, starts = order_by(clusters, len(styles))
    hulls, colours = [], []
    for members, style in zip(np.split(points[order], starts[1:-1]), styles, strict=True):
        try:
            hulls.append(members[ConvexHull(members - members[0]).vertices])
        except QhullError:  # Too few points for an area.
            continue
        colours.append(COLOURS[style])
    ax.add_collection(PolyCollection(hulls, color=colours, alpha=0.18, linewidth=0.8))
