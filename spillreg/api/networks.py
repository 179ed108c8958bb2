"""`network` and `nearby`, which say who the peers are when they do not come in groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tabulate import tabulate

from spillreg.api.call_text import as_written
from spillreg.api.caller import caller_names, explains_keywords
from spillreg.core import options
from spillreg.core.errors import OptionError, plural, warn
from spillreg.core.spelling import named, option, options_of
from spillreg.data.source import Names, column_names
from spillreg.data.ties.reading import read_distances, read_edge_list
from spillreg.exposure.peers.graphs import Graph, dropped_text
from spillreg.exposure.peers.radius import Radius


@dataclass(frozen=True, eq=False, repr=False)
class Network(Graph):
    """Ties between ids, from `network`.

    Printing it describes them, and says what was read. Its attributes are internal.
    """

    #: The arguments that made it, as Python, for `describe` to write a call with.
    _written: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        peers, named = self.peers(), self.named
        degrees = np.diff(peers.indptr)
        sites = f", which are values of {', '.join(self.site)}" if self.site else ""
        facts = [
            ("Ties", f"{named.matrix.nnz:,} among {plural(len(self.ids), 'id')}{sites}"),
            ("Reciprocity", f"{named.reciprocity:.0%} of the ties are reciprocated"),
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


@dataclass(frozen=True, eq=False, repr=False)
class Nearby(Radius):
    """The units, or the sites, within a radius, from `nearby`.

    Printing it describes them. Its attributes are internal.
    """

    #: The arguments that made it, as Python, for `describe` to write a call with.
    _written: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        who = f"Sites of {', '.join(self.site)}" if self.site else "Peers"
        by = ", ".join(dict.fromkeys(self.columns)) or "a table of distances"
        weighted = ", weighted by their distance" if self.decay else ""
        unit = " km" if self.sphere else ""
        head = f"{who} within {self.radius:g}{unit}, by {by}{weighted}"
        return "\n".join([head, *(self.table.notes if self.table else ())])


@explains_keywords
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
    """Define the peers by a social network, for the `network` argument of `fit`.

    The ties are matched to the data by the ids in the fit's `unit` column. Blank nominations, ties
    to oneself and repeated ties are dropped, and counted. If the table of ties has the fit's `time`
    column, each tie holds in its own period.

    Parameters
    ----------
    ties : DataFrame, path, matrix, list of pairs or networkx graph
        An edge list, with a row for each tie; a wide table, with a column for each nomination or a
        column of lists of ids; or an adjacency matrix, dense or sparse. A path may be a .graphml
        file or any that `read` can open. The shape is worked out from the contents.
    source : str, optional
        The column of the unit who names a peer. By default, it is the first after any row numbers,
        unless the columns' names say otherwise.
    target : str or list of str, optional
        The column of the peer who is named, or a column for each nomination. By default, it is the
        next column, or a numbered series such as friend1 and friend2.
    weight : str or bool, optional
        The column of the ties' weights, or True for a matrix's or a graph's own. The weights of a
        repeated ordered pair add up, and a weight of zero is no tie. `lim`, `peer_mean` and
        `peer_sum` use the weights, whereas `peers` and `pooled` count peers. By default, all ties
        count alike; False says so explicitly, and silences the warning about weights that were not
        read.
    direction : {"out", "in", "either", "mutual"}, optional
        A unit's peers are those whom it names ("out"), those who name it ("in"), those in either
        set ("either") or those in both ("mutual"). Under the last two, a pair takes the larger of
        its two weights. The direction must be given unless every tie is returned, with the same
        weight.
    unknown : {"error", "drop", "untreated"}, default "error"
        What a fit does with an id that is not in its data: it raises an error, drops that id's
        ties, or counts it as an untreated peer.
    ids : sequence, optional
        The ids of the rows and columns of a matrix that has no names for them.
    site : str, optional
        The data's column of sites, such as villages, if the ties are between those. Treatment then
        belongs to a site, and a row's peers are the other sites, each counted once.

    Returns
    -------
    Network
        The ties, for `fit(..., unit=..., network=...)`. Print it to see their number, reciprocity
        and degrees, and which columns were read.

    See Also
    --------
    nearby : Peers within a distance.

    Examples
    --------
    >>> import spillreg
    >>> students, friends = spillreg.datasets.friendships(seed=0)
    >>> ties = spillreg.network(friends, source="id", target="friend", direction="out")
    >>> plan = spillreg.randomized(strata="classroom")
    >>> spillreg.fit("Y ~ pooled(S>0)", students, unit="id", network=ties, assignment=plan).vcov
    'HAC'
    """
    edges = read_edge_list(ties, source=source, target=target, weight=weight, ids=ids)
    made = Network.of(edges, direction, unknown, column_names(site, "site"))
    read = {"": ties, "source": source, "target": target, "weight": weight, "ids": ids}
    return replace(made, _written=as_written(read, caller_names(None)))


@explains_keywords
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
    """Define the peers as the units within a radius, for spatial spillovers.

    Give `lat` and `lon`, or `x` and perhaps `y`, or `distances`. The radius includes its edge, and
    units at the same point are peers. If the fit also has `group`, only units of the same group
    are.

    Parameters
    ----------
    radius : float
        The largest distance between peers. It is in kilometres for `lat` and `lon`, and otherwise
        in the units of the coordinates or distances.
    lat, lon : str, optional
        The data's columns of latitude and longitude, in degrees. Distances are great-circle ones,
        on a sphere of radius 6371.0088 km. For one column of points, such as a survey's geopoint or
        a GeoDataFrame's geometry, give its name to both.
    x, y : str, optional
        The data's columns of coordinates on a plane. Give `x` alone for positions along a road or a
        river.
    distances : DataFrame or path, optional
        A table with two ids of the fit's `unit` column and the distance between them, or a matrix
        with ids as the names of its rows and columns. A pair that it lacks is taken to be far
        apart, so it should reach as far as the fit's bandwidth.
    source, target, distance : str, optional
        The columns of the two ids and of the distance in `distances`. By default, they are found by
        their names or their order.
    decay : callable, optional
        A function from an array of distances to the peers' weights, such as `lambda d: numpy.exp(-d
        / 3)`. A weight of zero is no tie. `lim`, `peer_mean` and `peer_sum` use the weights,
        whereas `peers` and `pooled` count peers.
    site : str or list of str, optional
        The data's column of sites, such as villages, if the rows are their people. Treatment and
        location then belong to a site, and a row's peers are the other sites, each counted once.
        The ids in `distances` are then those of the sites.

    Returns
    -------
    Nearby
        The definition of the peers, for `fit(..., network=...)`. It can be used with any data that
        has its columns.

    See Also
    --------
    network : Peers from an edge list or an adjacency matrix.

    Examples
    --------
    >>> import spillreg
    >>> near = spillreg.nearby(6, lat="lat", lon="lon")
    >>> formula = 'Y ~ lim(D, denominator="none", rings=[3, 6])'
    >>> list(spillreg.fit(formula, spillreg.datasets.villages(), network=near).params.index)
    ['Intercept', 'D', 'peer_count(<=3)', 'peer_count(3-6)']
    """
    if options.number(radius, "radius") < 0:
        raise OptionError(f"{named('radius')} is a distance, so it cannot be {radius}.")
    if not (decay is None or callable(decay)):
        raise OptionError(
            "`decay` takes a function of the distance, as in decay=lambda d: numpy.exp(-d / 3)."
        )
    given = {"lat": lat, "lon": lon, "x": x, "y": y, "distances": distances}
    places = [name for name, value in given.items() if value is not None]
    if places not in (["lat", "lon"], ["x", "y"], ["x"], ["distances"]):
        raise OptionError(
            f"{options_of('nearby')} takes {option('lat')} and {option('lon')}, or {option('x')} "
            f"and {option('y')}, or {option('distances')}. For one column of points, give its name "
            "to both."
        )
    sites = column_names(site, "site")
    read = given | {"source": source, "target": target, "distance": distance, "decay": decay}
    written = as_written(read, caller_names(None))
    if distances is not None:
        table = read_distances(distances, source=source, target=target, distance=distance)
        return Nearby(float(radius), (), False, table, decay, sites, written)
    if source or target or distance:
        raise OptionError(
            f"{option('source')}, {option('target')} and {option('distance')} name the columns of "
            f"{option('distances')}."
        )
    columns = tuple(column for name in places for column in column_names(given[name], name))
    if x and columns[0].casefold() in ("lat", "lon", "long", "latitude", "longitude"):
        warn(
            f"{option('x')} and {option('y')} are on a plane, so the radius is in degrees. For "
            f"kilometres, use {option('lat')} and {option('lon')}."
        )
    return Nearby(float(radius), columns, lat is not None, None, decay, sites, written)
