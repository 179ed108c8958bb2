"""`network` and `nearby`, which say who the peers are when they do not come in groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from tabulate import tabulate

from spillreg.core import options
from spillreg.core.errors import OptionError, plural, warn
from spillreg.data.edge_lists import read_distances, read_edge_list
from spillreg.data.source import Names, column_names
from spillreg.exposure.graphs import Graph, dropped_text
from spillreg.exposure.radius import Radius


class Network(Graph):
    """Ties between ids, from `network`. Printing it describes them, and says what was read."""

    def __repr__(self) -> str:
        peers, named = self.peers(), self.named
        degrees = np.diff(peers.indptr)
        sites = f", which are sites of {', '.join(self.site)}" if self.site else ""
        facts = [
            ("Ties", f"{named.matrix.nnz:,} among {plural(len(self.ids), 'id')}{sites}"),
            ("Reciprocity", f"{named.reciprocity:.0%} of the ties are returned"),
            ("Direction", self.direction),
            (
                "Degrees",
                f"mean {degrees.mean():.2f}, median {np.median(degrees):g}, largest "
                f"{degrees.max():,}",
            ),
        ]
        if self.edges.weights is not None and peers.nnz:
            weights = peers.data
            spread = f"mean {weights.mean():.3g}, from {weights.min():g} to {weights.max():g}"
            added = f"; {plural(named.added, 'repeat')} added up" if named.added else ""
            facts.append(("Weights", spread + added))
        facts += [
            ("Isolates", f"{plural(int(np.sum(degrees == 0)), 'id')} without peers"),
            ("Dropped", ", ".join(dropped_text([named])) or "nothing"),
            *(("" if k else "Input", note) for k, note in enumerate(self.edges.notes)),
        ]
        return tabulate(facts, tablefmt="plain", disable_numparse=True)


class Nearby(Radius):
    """The units, or the sites, within a radius, from `nearby`."""

    def __repr__(self) -> str:
        who = f"Sites of {', '.join(self.site)}" if self.site else "Peers"
        by = ", ".join(dict.fromkeys(self.columns)) or "a table of distances"
        weighted = ", weighted by their distance" if self.decay else ""
        head = f"{who} within {self.radius:g}{' km' * self.sphere}, by {by}{weighted}"
        return "\n".join([head, *(self.table.notes if self.table else ())])


def network(
    ties: Any,
    *,
    source: str | None = None,
    target: Names | None = None,
    weight: str | bool | None = None,
    direction: str | None = None,
    unknown: str = "error",
    ids: Sequence[Any] | None = None,
    site: str | None = None,
) -> Network:
    """Peers that are named, for `fit(..., unit=..., network=...)`.

    Ties are matched to `unit=` by id. Blanks, self ties and repeats are dropped, and counted. If
    the ties have the fit's `time=` column, each holds at its own time.

    Parameters
    ----------
    ties
        A table or a file with a row for each tie, a column for each nomination, or lists of ids in
        a column; an adjacency matrix; pairs; a networkx graph or its edges; or a .graphml file.
        The shape is worked out, and printing the network says what was read.
    source, target
        The columns of who names, and who is named: by default the first two after any row numbers,
        unless their names say otherwise. `target` may list several, one for each nomination.
    weight
        The column of the ties' weights, or True for a matrix's or a graph's own. Repeats of an
        ordered pair add up, and zero is no tie. `lim`, `peer_mean` and `peer_sum` use the weights;
        `peers` and `pooled` count peers. False says that all ties count alike, which silences the
        warning on a column that was not read.
    direction
        A unit's peers are those whom it names ("out"), who name it ("in"), "either" or "mutual".
        Under the last two, a pair takes the larger of its two weights. The direction must be given
        unless every tie is returned, with the same weight.
    unknown
        For an id that is not in the data: "error", "drop" its ties, or keep it as an "untreated"
        peer.
    ids
        The ids of a matrix that has no names for its rows and columns.
    site
        The data's column of sites, such as villages, if the ties are between those. Treatment then
        belongs to a site, and a row's peers are the other sites, each counted once.

    Returns
    -------
    Network
        Print it to see the ties' degrees, and what was read and what was not.

    Examples
    --------
    >>> import spillreg
    >>> students, friends = spillreg.datasets.friendships(seed=0)
    >>> ties = spillreg.network(friends, direction="out")
    >>> spillreg.fit("Y ~ pooled(S>0)", students, unit="id", network=ties).vcov
    'HAC'
    """
    edges = read_edge_list(ties, source=source, target=target, weight=weight, ids=ids)
    return Network.of(edges, direction, unknown, column_names(site, "site"))


def nearby(
    radius: float,
    *,
    lat: str | None = None,
    lon: str | None = None,
    x: str | None = None,
    y: str | None = None,
    distances: Any = None,
    source: str | None = None,
    target: str | None = None,
    distance: str | None = None,
    decay: Callable[[Any], Any] | None = None,
    site: Names | None = None,
) -> Nearby:
    """The other units within a radius, its edge included, for `fit(..., network=...)`.

    Units at one point are peers. With `group=`, only those of the same group are.

    Parameters
    ----------
    radius
        In kilometres for `lat` and `lon`, and otherwise in the units of the distances.
    lat, lon
        The data's columns of degrees, on a sphere of radius 6371.0088 km. For one column of
        points, such as a survey's geopoint or a GeoDataFrame's geometry, give its name to both.
    x, y
        Or its columns of coordinates on a plane; `x` alone for positions along a road or a river.
    distances
        Or a table or file with two ids of `unit=` and their distance, or a matrix with ids as its
        names. A pair that it lacks is far apart, so it should reach as far as the bandwidth.
    source, target, distance
        Those three columns of `distances`, where their names or their order do not show them.
    decay
        A function that gives a peer's weight from its distance. Zero is no tie. `lim`, `peer_mean`
        and `peer_sum` use the weights; `peers` and `pooled` count peers.
    site
        The data's column of sites, such as villages, if the rows are their people. Treatment and
        location then belong to a site, and a row's peers are the other sites, each counted once.
        The ids in `distances` are then those of the sites.

    Returns
    -------
    Nearby
        A description of the peers, which a fit matches to its data.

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
    if not (decay is None or callable(decay)):
        raise OptionError(
            "`decay` takes a function of the distance, as in decay=lambda d: numpy.exp(-d / 3)."
        )
    given = {"lat": lat, "lon": lon, "x": x, "y": y, "distances": distances}
    named = [name for name, value in given.items() if value is not None]
    if named not in (["lat", "lon"], ["x", "y"], ["x"], ["distances"]):
        raise OptionError(
            "nearby() takes lat= and lon=, or x= and y=, or distances=. For one column of points, "
            "give its name to both."
        )
    sites = column_names(site, "site")
    if distances is not None:
        table = read_distances(distances, source=source, target=target, distance=distance)
        return Nearby(float(radius), (), False, table, decay, sites)
    if source or target or distance:
        raise OptionError("source=, target= and distance= name the columns of distances=.")
    columns = tuple(column for name in named for column in column_names(given[name], name))
    if x and columns[0].casefold() in ("lat", "lon", "long", "latitude", "longitude"):
        warn(
            "x= and y= are on a plane, so the radius is in degrees. For kilometres, use lat= "
            "and lon=."
        )
    return Nearby(float(radius), columns, lat is not None, None, decay, sites)
