"""`network` and `nearby`, which say who the peers are when they do not come in groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from tabulate import tabulate

from spillreg.core import options
from spillreg.core.codes import Codes
from spillreg.core.errors import OptionError, plural, warn
from spillreg.data.edge_lists import read_distances, read_edge_list
from spillreg.data.source import Names, column_names
from spillreg.exposure.graphs import Graph, reciprocity
from spillreg.exposure.spatial import Radius


class Network(Graph):
    """Ties between ids, from `network`. Printing it describes them."""

    def __repr__(self) -> str:
        degrees = np.diff(self.peers().indptr)
        facts = [
            ("Ties", f"{self.named.nnz:,} among {plural(len(self.ids), 'id')}"),
            ("Reciprocity", f"{reciprocity(self.named):.0%} of the ties are returned"),
            ("Direction", self.direction),
            (
                "Degrees",
                f"mean {degrees.mean():.2f}, median {np.median(degrees):g}, largest "
                f"{degrees.max():,}",
            ),
            ("Isolates", f"{plural(int(np.sum(degrees == 0)), 'id')} without peers"),
            ("Dropped", ", ".join(self.dropped_text()) or "nothing"),
        ]
        return tabulate(facts, tablefmt="plain", disable_numparse=True)


class Nearby(Radius):
    """The units within a radius, from `nearby`."""

    def __repr__(self) -> str:
        by = ", ".join(self.columns) or "a table of distances"
        return f"Peers within {self.radius:g}{' km' * self.sphere}, by {by}"


def network(
    ties: Any,
    *,
    source: str | None = None,
    target: Names | None = None,
    direction: str | None = None,
    unknown: str = "error",
    ids: Sequence[Any] | None = None,
) -> Network:
    """Peers that are named, for `fit(..., unit=..., network=...)`.

    Ties are matched to `unit=` by id. Blanks, self ties and repeats are dropped, and counted.

    Parameters
    ----------
    ties
        A table or a file with a row for each tie, a networkx graph, or a scipy sparse matrix.
    source, target
        The columns of who names, and who is named: by default the first two. `target` may list
        several, for a table with a column for each nomination.
    direction
        A unit's peers are those whom it names ("out"), who name it ("in"), "either" or "mutual".
        It must be given unless every tie is returned.
    unknown
        For an id that is not in the data: "error", "drop" its ties, or keep it as an "untreated"
        peer.
    ids
        The ids of a matrix's rows and columns.

    Examples
    --------
    >>> import spillreg
    >>> students, friends = spillreg.datasets.friendships(seed=0)
    >>> ties = spillreg.network(friends, direction="out")
    >>> spillreg.fit("Y ~ pooled(S>0)", students, unit="id", network=ties).vcov
    'HAC'
    """
    edges = read_edge_list(ties, source=source, target=target, ids=ids)
    return Network.of(edges.first, edges.second, edges.ids, direction, unknown)


def nearby(
    radius: float,
    *,
    lat: str | None = None,
    lon: str | None = None,
    x: str | None = None,
    y: str | None = None,
    distances: Any = None,
) -> Nearby:
    """The other units within a radius, its edge included, for `fit(..., network=...)`.

    Units at one point are peers. With `group=`, only those of the same group are.

    Parameters
    ----------
    radius
        In kilometres for `lat` and `lon`, and otherwise in the units of the distances.
    lat, lon
        The data's columns of degrees, on a sphere of radius 6371.0088 km.
    x, y
        Or its columns of coordinates on a plane; `x` alone for a line.
    distances
        Or a table or file whose first three columns are two ids of `unit=` and their distance. A
        pair that it lacks is far apart, so it should reach as far as the errors' bandwidth.

    Examples
    --------
    >>> import spillreg
    >>> near = spillreg.nearby(6, lat="lat", lon="lon")
    >>> formula = 'Y ~ lim(D, denominator="none", rings=[3, 6])'
    >>> list(spillreg.fit(formula, spillreg.datasets.villages(), network=near).params.index)
    ['Intercept', 'D', 'peer_count(<=3)', 'peer_count(3-6)']
    """
    if options.number(radius, "radius") < 0:
        raise OptionError(f"`radius` is a distance, so it cannot be {radius}.")
    given = {"lat": lat, "lon": lon, "x": x, "y": y, "distances": distances}
    named = [name for name, value in given.items() if value is not None]
    if named not in (["lat", "lon"], ["x", "y"], ["x"], ["distances"]):
        raise OptionError("nearby() takes lat= and lon=, or x= and y=, or distances=.")
    if distances is None:
        columns = tuple(column for name in named for column in column_names(given[name], name))
        if x and columns[0].casefold() in ("lat", "lon", "long", "latitude", "longitude"):
            warn(
                "x= and y= are on a plane, so the radius is in degrees. For kilometres, use lat= "
                "and lon=."
            )
        return Nearby(float(radius), columns, lat is not None, None)
    table = read_distances(distances)
    assert table.weights is not None
    one, other = Codes(table.first, table.ids), Codes(table.second, table.ids)
    return Nearby(float(radius), (), False, (one, other, table.weights))
