"""Peers that are near: the units, or the sites, within a radius."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spillreg.core import exclusions as reasons
from spillreg.core.codes import Codes, FloatArray, Named, combine, label
from spillreg.core.errors import DataError, OptionError, listing, plural
from spillreg.core.spelling import option
from spillreg.data.coordinates import read_points
from spillreg.data.ids import unify
from spillreg.data.source import Source
from spillreg.data.ties.reading import EdgeList
from spillreg.data.variable import finite
from spillreg.exposure.peers.missing_codes import warn_of_coded_places
from spillreg.exposure.peers.sites import Sites
from spillreg.exposure.peers.spatial import Coordinates, Distances, Pairs, Tabled
from spillreg.exposure.peers.tie_times import TieTimes
from spillreg.exposure.peers.ties import (
    TIE_COST,
    Relation,
    Ties,
    adjacency,
    nodes_at_each_time,
    require_storable,
    require_unit,
)


@dataclass(frozen=True, eq=False, repr=False)
class Radius(Relation):
    """`columns` hold the coordinates, unless there is a `table` of two ids and their distance."""

    radius: float
    columns: tuple[str, ...]
    sphere: bool
    table: EdgeList | None
    decay: Callable[[Any], Any] | None = None
    site: tuple[str, ...] = ()

    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties:
        sites = Sites(source.ids(self.site), time) if self.site else None
        unplaced = {reasons.NO_SITE: sites.site.codes < 0} if sites else {}
        if sites:
            group = group and sites.constant_codes(group)
            unit, time = sites.on_nodes(sites.site), time and sites.on_nodes(time)
        bounds = sites.on_nodes(group) if sites and group else group
        space: Distances
        if self.table:
            space, (first, second, apart) = self._by_table(require_unit(unit), bounds, time)
        else:
            space, (first, second, apart) = self._by_place(source, sites, bounds, time)
        weights = None if self.decay is None else _decayed(self.decay, apart)
        half = adjacency(first, second, len(space.sites.codes), weights)
        del first, second, apart, weights
        half.eliminate_zeros()
        space.default_bandwidth = 2 * self.radius
        if sites:
            space.sites, space.noun = sites.on_rows(space.sites), "site"
        unplaced[reasons.NO_ID if self.table else reasons.NO_LOCATION] = space.sites.codes < 0
        if group:
            unplaced[reasons.NO_GROUP] = group.codes < 0
        facts = self._facts(half.nnz, space, group)
        ties = Ties((half + half.T).tocsr(), space, unplaced, facts, sites)
        ties.metric, ties.reach = space, self.radius
        return ties

    def coordinates(self, source: Source) -> list[FloatArray]:
        """Each row's value of each of the `columns`, or its site's, with no search for peers."""
        axes = self._axes(source)
        if not self.site:
            return axes
        sites = Sites(source.ids(self.site))
        return [
            np.where(sites.site.codes >= 0, sites.constant(axis, name), np.nan)
            for name, axis in zip(self.columns, axes, strict=True)
        ]

    def storable(self) -> Relation:
        try:
            pickle.dumps(self.decay)
        except (pickle.PicklingError, AttributeError, TypeError):
            # The ties have their weights by now, so only other data would need the function.
            return replace(self, decay=_not_stored)
        return self

    def _facts(self, pairs: int, space: Distances, group: Named | None) -> list[str]:
        of_sites = f" of sites ({', '.join(self.site)})" if self.site else ""
        fact = f"{plural(pairs, 'pair')}{of_sites} within {space.describe(self.radius)}"
        fact += f" and one {group.name}" if group else ""
        fact += ", weighted by their distance" if self.decay else ""
        return [fact, *(TieTimes(self.table, None).facts() if self.table else [])]

    def _by_place(
        self, source: Source, sites: Sites | None, group: Named | None, time: Named | None
    ) -> tuple[Coordinates, Pairs]:
        axes = self._axes(source)
        if sites:
            at_any_time = Sites(sites.site) if time else sites
            placed = sites.on_nodes(sites.site).codes >= 0
            axes = [
                np.where(placed, at_any_time.constant(axis, name)[sites.first], np.nan)
                for name, axis in zip(self.columns, axes, strict=True)
            ]
        space = Coordinates(axes, self.sphere)
        places = space.sites.codes
        counts, noun = np.bincount(places + 1)[1:], "site" if sites and not time else "row"
        warn_of_coded_places(self.columns, space.places, counts, self.sphere, noun)
        if not (group or time) and places.min() >= 0:
            return space, space.pairs_among(places, None, self.radius)
        blocks = combine([part for part in (group, time) if part]).codes if group or time else None
        nodes = np.flatnonzero((places >= 0) & (blocks is None or blocks >= 0)).astype(np.int32)
        if not len(nodes):
            raise DataError(
                "Every row with a location lacks its group or its time. Check those columns."
            )
        first, second, apart = space.pairs_among(
            places[nodes], None if blocks is None else blocks[nodes], self.radius
        )
        return space, (nodes[first], nodes[second], apart)

    def _axes(self, source: Source) -> list[FloatArray]:
        if len(self.columns) == 2 and len(set(self.columns)) == 1:
            north, east = read_points(source.column(self.columns[0]), sphere=self.sphere)
            axes = [north, east] if self.sphere else [east, north]
        else:
            axes = [source.column(name).decimals() for name in self.columns]
        axes = [finite(name, axis) for name, axis in zip(self.columns, axes, strict=True)]
        if self.sphere:
            _require_degrees(self.columns, *axes)
        return axes

    def _by_table(
        self, unit: Named, group: Named | None, time: Named | None
    ) -> tuple[Tabled, Pairs]:
        table = self.table
        assert table is not None
        assert table.weights is not None
        ours, theirs = unify([unit, Codes(np.arange(len(table.ids)), table.ids)])
        if len(unknown := np.setdiff1d(theirs.codes, ours.codes)):
            raise DataError(
                f"The distances have {plural(len(unknown), 'id')} that `{unit.name}` lacks, such "
                f"as {listing(map(label, ours.levels[unknown[:5]]))}. Drop their pairs, or give "
                "them rows."
            )
        one, other = theirs.codes[table.first], theirs.codes[table.second]
        two = one != other
        space = Tabled(ours, (one[two], other[two], table.weights[two]), self.radius)
        space.warn_if_short(self.radius, "radius", "they are not peers")
        one, other, apart = space.pairs(self.radius)
        at_all_times = 2 * len(one) * (time.count if time else 1)
        require_storable(at_all_times, "The radius", "Use a smaller one.", TIE_COST)
        found = [
            (node_of[one], node_of[other], apart) for node_of in nodes_at_each_time(ours, time)
        ]
        first, second, apart = map(np.concatenate, zip(*found, strict=True))
        kept = (first >= 0) & (second >= 0)
        if group:
            kept &= (group.codes[first] == group.codes[second]) & (group.codes[first] >= 0)
        return space, (first[kept], second[kept], apart[kept])


def _require_degrees(names: tuple[str, ...], lat: FloatArray, lon: FloatArray) -> None:
    if (np.abs(lat) > 90).any() or ((lon < -180) | (lon > 360)).any():
        swapped = not (np.abs(lon) > 90).any() and not (np.abs(lat) > 360).any()
        raise DataError(
            f"`{names[0]}` runs from {np.nanmin(lat):g} to {np.nanmax(lat):g} and `{names[1]}` "
            f"from {np.nanmin(lon):g} to {np.nanmax(lon):g}, which are not latitudes and "
            "longitudes. "
            + (
                "They look swapped. If they are not, set missing codes to missing."
                if swapped
                else (
                    f"Set missing codes to missing; for a grid, use {option('x')} and "
                    f"{option('y')}."
                )
            )
        )


def _not_stored(distance: Any) -> Any:
    raise OptionError(
        "The function in decay= was not stored with the fit, as a lambda cannot be pickled. Fit "
        "again, or define it with def at the top of a module."
    )


def _decayed(decay: Callable[[Any], Any], apart: FloatArray) -> FloatArray:
    """The caller's weight for each distance. The function may take an array, or one number."""

    def at(distance: float) -> float:
        try:
            return float(decay(distance))
        except ZeroDivisionError:
            return np.inf
        except (TypeError, ValueError, ArithmeticError) as error:
            raise OptionError(
                f"`decay` fails at a distance of {distance:g}: {error}. It must give a number for "
                "a distance, as decay=lambda d: numpy.exp(-d / 3) does."
            ) from error

    with np.errstate(all="ignore"):
        try:
            weights = np.array(np.broadcast_to(decay(apart.copy()), apart.shape), float)
        except OptionError:
            raise
        except (TypeError, ValueError):
            weights = np.array([at(distance) for distance in apart.tolist()], float)
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise OptionError(
            f"`decay` gives {weights[bad[0]]:g} at a distance of {apart[bad[0]]:g}. A weight must "
            "be finite and not negative at every distance up to the radius, as with "
            "decay=lambda d: 1 / (1 + d)."
        )
    return weights
