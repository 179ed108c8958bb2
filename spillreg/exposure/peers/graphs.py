"""Peers from an edge list: its adjacency matrix on ids, matched to the rows of the data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.core import exclusions as reasons
from spillreg.core import options
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Named, label
from spillreg.core.errors import DataError, OptionError, listing, plural, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.data.ids import mismatch, unify
from spillreg.data.source import Source
from spillreg.data.ties.reading import EdgeList
from spillreg.exposure.peers.missing_codes import coded_nominations
from spillreg.exposure.peers.sites import Sites
from spillreg.exposure.peers.steps import NamedTies, Steps
from spillreg.exposure.peers.tie_times import TieTimes
from spillreg.exposure.peers.ties import (
    LISTED_COST,
    TIE_COST,
    Relation,
    Ties,
    adjacency,
    nodes_at_each_time,
    require_storable,
    require_unit,
)

DIRECTIONS, UNKNOWN = ("out", "in", "either", "mutual"), ("error", "drop", "untreated")

_FOR_UNKNOWN = {"drop": "To drop those ties", "untreated": "To keep them as untreated peers"}


@dataclass(frozen=True, eq=False)
class Nominations:
    """Who names whom, as an adjacency matrix on the edge list's ids.

    `dropped` counts the rows that were no tie, by reason. With weights, a repeated pair is not
    dropped: its weight is added to the first, and `added` counts those repeats.
    """

    matrix: sparse.csr_array
    dropped: Mapping[str, int]
    added: int

    @classmethod
    def of(cls, edges: EdgeList, among: BoolArray | slice = slice(None)) -> Self:
        first, second = edges.first[among], edges.second[among]
        known = (first >= 0) & (second >= 0)
        kept = known & (first != second)
        dropped = {"blank": np.sum(~known), "self tie": known.sum() - kept.sum()}
        weights = None
        if edges.weights is not None:
            weights = edges.weights[among]
            _require_weights(weights, kept, first, second, edges.ids)
            dropped["zero weight"] = np.sum(kept & (weights == 0))
            kept &= weights > 0
            weights = weights[kept].astype(float, copy=False)
        matrix = adjacency(first[kept], second[kept], len(edges.ids), weights)
        repeats = int(kept.sum()) - matrix.nnz
        counts = {noun: int(count) for noun, count in dropped.items()}
        if weights is None:
            return cls(matrix, counts | {"repeat": repeats}, 0)
        return cls(matrix, counts, repeats)

    @property
    def reciprocity(self) -> float:
        return float(self.matrix.multiply(self.matrix.T).nnz / max(self.matrix.nnz, 1))

    def require_symmetry(self) -> None:
        """Raise unless the matrix is symmetric, as it must be when no direction is given."""
        if (share := self.reciprocity) < 1:
            cause = f"Only {min(share, 0.99):.0%} of the ties are reciprocated"
        elif self.matrix.dtype != bool and _differ(self.matrix, self.matrix.T):
            cause = "Some ties have different weights in their two directions"
        else:
            return
        raise OptionError(
            f"{cause}, so say who a unit's peers are: {option('direction', 'out')} for those whom "
            f"it names, {option('direction', 'in')} for those who name it, "
            f"{option('direction', 'either')} (also if each tie is listed once), or "
            f"{option('direction', 'mutual')}."
        )

    def peers(self, direction: str | None) -> sparse.csr_array:
        """A pair that is taken in both directions has the larger of its two weights."""
        named = self.matrix
        if direction in (None, "out"):
            return named
        if direction == "in":
            return named.T.tocsr()
        either = named.maximum(named.T).tocsr()
        return either if direction == "either" else either.multiply(named.minimum(named.T) > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Relation):
    """An edge list as a relation.

    `named` pools the ties of all periods. `stated` is the direction, if the caller gave one.
    """

    edges: EdgeList
    named: Nominations
    stated: str | None
    unknown: str
    site: tuple[str, ...] = ()

    @classmethod
    def of(cls, edges: EdgeList, direction: Any, unknown: str, site: tuple[str, ...]) -> Self:
        listed = int(np.count_nonzero(edges.second >= 0))
        require_storable(listed, "The edge list", "Keep the strongest ties.", LISTED_COST)
        named = Nominations.of(edges)
        if not named.matrix.nnz:
            raise DataError(
                f"There are no ties between two different ids. Check {option('source')} and "
                f"{option('target')}"
                + (
                    "."
                    if edges.weights is None
                    else (f", and that {option('weight')} is not always zero.")
                )
            )
        if direction is None:
            named.require_symmetry()
        else:
            options.choice(direction, "direction", DIRECTIONS)
        return cls(edges, named, direction, options.choice(unknown, "unknown", UNKNOWN), site)

    @property
    def ids(self) -> pd.Index:
        return self.edges.ids

    @property
    def direction(self) -> str:
        return self.stated or "out"

    def peers(self) -> sparse.csr_array:
        """The adjacency matrix on `ids`, in the network's direction."""
        return self.named.peers(self.stated)

    def on(
        self, source: Source, unit: Named | None, group: Named | None, time: Named | None
    ) -> Ties:
        sites = Sites(source.ids(self.site), time) if self.site else None
        unit = require_unit(sites.site if sites else unit)
        if group:
            raise OptionError(
                f"{option('group')} and {option('network')} both say who the peers are. Errors are "
                f"clustered with {option('cluster')}.",
                [Remedy.of(SetOption("group", None))],
            )
        theirs, ours = unify([Codes(np.arange(len(self.ids)), self.ids), unit])
        present = np.bincount(ours.codes + 1, minlength=ours.count + 1)[1:] > 0
        if np.count_nonzero(present) < unit.count:
            raise DataError(
                f'`{unit.name}` spells some id in two ways, as 7 and "7.0". Spell it one way.'
            )
        outside = self._count_outside(present[theirs.codes], unit)
        times = TieTimes(self.edges, time)
        periods = [Nominations.of(self.edges, among) for among in times.periods()] or [self.named]
        if times.changing and self.stated is None:
            for period in periods:
                period.require_symmetry()
        between_ids = [_Pairs.of(period.peers(self.stated), theirs.codes) for period in periods]
        if time and not times.changing:
            remedy = "Keep fewer times, or the strongest ties."
            at_all_times = len(between_ids[0].first) * time.count
            require_storable(at_all_times, "The ties of all times", remedy, TIE_COST)

        nodes = sites.on_nodes(Named.of(ours, unit.columns)) if sites else ours
        outsiders = np.flatnonzero(~present & (self.unknown == "untreated"))
        at_times = nodes_at_each_time(nodes, sites.on_nodes(time) if sites and time else time)
        match = _Match(between_ids, at_times, len(nodes.codes), outsiders, present)

        noun, listed = "site" if sites else "unit", _Pairs.joined(between_ids)
        if time or sites:
            inside = listed.where(present[listed.first] & present[listed.second])
            space = Steps(inside.adjacency(ours.count), ours, noun)
        else:
            rows = Codes(np.arange(len(source)), pd.RangeIndex(len(source)))
            space = Steps(match.among_nodes, rows, noun)
        facts = self._facts(match, periods, outside, unit.name) + times.facts()
        ties = NamedTies(
            match.matrix,
            space,
            {reasons.NO_SITE if sites else reasons.NO_ID: unit.codes < 0},
            facts,
            sites,
        )
        if self.unknown == "drop":
            ties.lost = match.lost[sites.nodes] if sites else match.lost
        if len(outsiders):
            ties.space_with_outsiders = partial(Steps, listed.adjacency(ours.count), ours, noun)
        return ties

    def _facts(
        self, match: _Match, periods: list[Nominations], outside: int, ids: str
    ) -> list[str]:
        kind = "tie" if self.edges.weights is None else "weighted tie"
        between = f" between sites ({ids})" if self.site else ""
        facts = [f'{plural(match.among_nodes.nnz, kind)}{between}, direction "{self.direction}"']
        dropped = dropped_text(periods)
        if outside and self.unknown == "drop":
            dropped.append(f"{plural(outside, 'tie')} with ids outside the data")
        elif outside:
            facts.append(
                f"{plural(outside, 'tie')} with ids outside the data, who count as untreated"
            )
        if match.to_absent:
            dropped.append(
                f"{plural(match.to_absent, 'tie')} to a peer who has no row at that time"
            )
        if added := sum(period.added for period in periods):
            facts.append(f"added up the weights of {plural(added, 'repeat')}")
        return [*facts, f"dropped {', '.join(dropped)}"] if dropped else facts

    def _count_outside(self, present: BoolArray, unit: Named) -> int:
        """Count the ties with an id that is not in the data, or raise if those are not allowed."""
        if present.all():
            return 0
        pairs = self.named.matrix.tocoo()
        outside = ~(present[pairs.row] & present[pairs.col])
        coded = "" if self.unknown == "drop" else coded_nominations(self.edges, present)
        misspelt = mismatch(self.ids[~present], self.ids, unit.levels)
        if outside.any() and (self.unknown == "error" or outside.all()):
            ends = np.union1d(pairs.row[outside], pairs.col[outside])
            ids = self.ids[ends[~present[ends]]]
            problem = (
                f"{outside.sum():,} of the {plural(len(outside), 'tie')} have an id that is not in "
                f"`{unit.name}`: {plural(len(ids), 'id')}, such as {listing(map(label, ids[:5]))}."
            )
            if outside.all():
                named_by = option("site" if self.site else "unit")
                raise DataError(f"{problem} Check that {named_by} is the column that the ties use.")
            rows = "A peer with a treatment and no outcome can be a row of the data."
            raise DataError(
                " ".join(filter(None, [problem, misspelt, coded, rows])),
                [
                    Remedy.of(SetOption("unknown", value, "network"), purpose=purpose)
                    for value, purpose in _FOR_UNKNOWN.items()
                ],
            )
        if misspelt and outside.any():
            warn(misspelt)
        if coded:
            warn(f"{coded} Under {option('unknown', 'untreated')} it counts as a peer.")
        return int(outside.sum())


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Ties as their two ends. The `entries` are true, or the weights."""

    first: IntArray
    second: IntArray
    entries: Any

    @classmethod
    def of(cls, matrix: sparse.csr_array, codes: IntArray) -> _Pairs:
        pairs, codes = matrix.tocoo(), codes.astype(np.int32)
        return cls(codes[pairs.row], codes[pairs.col], pairs.data)

    @classmethod
    def joined(cls, parts: list[_Pairs]) -> _Pairs:
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*((part.first, part.second, part.entries) for part in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    def where(self, kept: BoolArray) -> _Pairs:
        return (
            self if kept.all() else _Pairs(self.first[kept], self.second[kept], self.entries[kept])
        )

    def adjacency(self, count: int) -> sparse.csr_array:
        return adjacency(self.first, self.second, count, self.entries)


class _Match:
    """Converts ties between ids into ties between nodes: the data's rows, or sites, by period.

    `periods` has the ties of each period, or a single set for all. The data have `count` nodes.
    The `outsiders`, ids with no row that count as untreated peers, get further nodes in each
    period. `present` marks the ids that the data have in any period.
    """

    def __init__(
        self,
        periods: list[_Pairs],
        at_times: Iterator[IntArray],
        count: int,
        outsiders: IntArray,
        present: BoolArray,
    ) -> None:
        #: Each node's dropped ties to an id that has no row at any time.
        self.lost = np.zeros(count, np.intp)
        #: The number of ties to an id that is in the data, but has no row in that period.
        self.to_absent = 0
        found, total = [], count
        for period, node_of in enumerate(at_times):
            pairs = periods[period % len(periods)]
            node_of[outsiders] = total + np.arange(len(outsiders))
            total += len(outsiders)
            first, second = node_of[pairs.first], node_of[pairs.second]
            dangling = np.flatnonzero((first >= 0) & (first < count) & (second < 0))
            absent = present[pairs.second[dangling]]
            self.to_absent += int(absent.sum())
            np.add.at(self.lost, first[dangling[~absent]], 1)
            found.append(_Pairs(first, second, pairs.entries).where((first >= 0) & (second >= 0)))
        self.matrix = _Pairs.joined(found).adjacency(total)
        self.among_nodes = self.matrix if total == count else self.matrix[:count, :count]


def dropped_text(periods: list[Nominations]) -> list[str]:
    counts = {noun: sum(each.dropped[noun] for each in periods) for noun in periods[0].dropped}
    return [plural(count, noun) for noun, count in counts.items() if count]


def _require_weights(
    weights: FloatArray, ties: BoolArray, first: IntArray, second: IntArray, ids: pd.Index
) -> None:
    if len(bad := np.flatnonzero(ties & ~(np.isfinite(weights) & (weights >= 0)))):
        tie = bad[0]
        shown = "none" if np.isnan(weights[tie]) else label(weights[tie])
        raise DataError(
            f"The weight of {plural(len(bad), 'tie')} is missing, negative or infinite: the tie "
            f"from {label(ids[first[tie]])} to {label(ids[second[tie]])} has {shown}. Give each "
            "tie a weight, or zero to remove it."
        )


def _differ(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    """Whether two matrices differ by more than rounding error."""
    return bool((abs(one - other) > 1e-9 * one).nnz)
