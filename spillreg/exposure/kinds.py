"""Kinds of peer: all alike, by a trait, or by distance band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from spillreg.core import limits
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, combine, label
from spillreg.core.errors import DataError, IdentificationError
from spillreg.core.matrix import zero_codes
from spillreg.exposure.peers.base import Metric, Peers, padded
from spillreg.exposure.peers.distance import Points, is_within, ring_of
from spillreg.exposure.peers.neighbor_search import count_by_band, large_groups


class Kinds:
    """Classifies each unit's peers into kinds. This base class has one kind; subclasses more."""

    names: Sequence[str] = ("",)

    def __init__(self, peers: Peers) -> None:
        self.peers = peers

    def count(self, marked: BoolArray) -> list[IntArray]:
        """Each unit's marked peers of each kind."""
        return [self.peers.count(marked)]

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        """The kind of each peer in some neighbour lists, or -1 if it is not known."""
        return np.zeros(peers.shape, np.int8)

    def weighted_total(
        self, values: FloatArray, within: IntArray | None = None
    ) -> list[FloatArray]:
        """`Peers.weighted_total` over each unit's peers of each kind."""
        return [self.peers.weighted_total(values, within)]

    def weighted_sizes(self) -> list[FloatArray]:
        """The total weight of each unit's ties to peers of each kind."""
        return [self.peers.weighted_counts]

    def likeness(self) -> IntArray | None:
        """Codes that are equal for a group's members whose peers are of the same kinds, or None."""
        return zero_codes(len(self.peers.counts))

    @cached_property
    def sizes(self) -> dict[str, IntArray]:
        """Each unit's number of peers of each kind, treated or not."""
        everyone = np.ones(len(self.peers.counts), dtype=bool)
        return dict(zip(self.names, self.count(everyone), strict=True))


class Traits(Kinds):
    """Peers classified by their values of some columns, as with by=male."""

    def __init__(self, peers: Peers, traits: Mapping[str, Codes]) -> None:
        super().__init__(peers)
        kinds = combine(list(traits.values()))
        if not kinds.count:
            raise DataError(
                f"`{', '.join(traits)}` is missing on every row, so peers cannot be classified by "
                "it. Check the columns in by=."
            )
        limits.require(
            kinds.count,
            limits.KINDS,
            f"`{', '.join(traits)}` makes {{}} kinds of peer",
            "Group the values into a few kinds, as in by=age>12.",
            IdentificationError,
        )
        values = [level if len(traits) > 1 else (level,) for level in kinds.levels]
        #: Each kind's value of each trait.
        self.values = [dict(zip(traits, value, strict=True)) for value in values]
        self.names = [",".join(f"{k}={label(v)}" for k, v in kind.items()) for kind in self.values]
        self._codes = padded(
            peers.codes_by_site(kinds.codes, ", ".join(traits)).astype(np.int8), -1
        )

    def count(self, marked: BoolArray) -> list[IntArray]:
        return [self.peers.count(marked & (self._codes[:-1] == k)) for k in range(len(self.names))]

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        return self._codes[peers]

    def weighted_total(
        self, values: FloatArray, within: IntArray | None = None
    ) -> list[FloatArray]:
        of_each_kind = (values * (self._codes[:-1] == k) for k in range(len(self.names)))
        return [self.peers.weighted_total(masked, within) for masked in of_each_kind]

    def weighted_sizes(self) -> list[FloatArray]:
        if self.peers.has_weights:
            return self.weighted_total(np.ones(len(self.peers.counts)))
        return list(self.sizes.values())

    def likeness(self) -> IntArray | None:
        return self._codes[:-1]


class Rings(Kinds):
    """Peers classified by distance band. A band includes its outer edge.

    A last, open band holds the peers beyond the last edge, if the peers reach that far.
    """

    def __init__(
        self, peers: Peers, metric: Metric, edges: Sequence[float], axes: Sequence[str] = ()
    ) -> None:
        super().__init__(peers)
        #: The columns that the distance is in, unless it is the peers' own.
        self.axes = axes
        self._metric, self._edges = metric, edges
        shown, is_own = [label(edge) for edge in edges], metric is peers.metric
        beyond = [] if is_own and is_within(peers.reach, edges[-1]) else [f">{shown[-1]}"]
        self.names = [f"<={shown[0]}", *(f"{a}-{b}" for a, b in pairwise(shown)), *beyond]
        #: What the distances are in, if that is known: "km" or "step".
        self.unit: str = getattr(metric, "unit", "")
        #: How far each ring reaches.
        self.outer_edges = [*edges, peers.reach if is_own else np.inf][: len(self.names)]
        rings = peers.by_distance(edges) if is_own else None
        #: Each ring's peers as a relation of their own, if the peers can be split so.
        self._rings = rings[: len(self.names)] if rings else None

    def count(self, marked: BoolArray) -> list[IntArray]:
        if self._rings:
            return [ring.count(marked) for ring in self._rings]
        if not isinstance(points := self._metric, Points):
            return list(self._by_neighbor_lists(marked.astype(float)).astype(np.int32))
        others, large = large_groups(self.peers)
        counts = self._by_neighbor_lists(marked.astype(float), among=others).astype(np.int32)
        for members in large:
            counts[:, members] = count_by_band(points, members, marked[members], self._edges)
        return list(counts)

    def weighted_total(
        self, values: FloatArray, within: IntArray | None = None
    ) -> list[FloatArray]:
        if self._rings:
            return [ring.weighted_total(values, within) for ring in self._rings]
        return list(self._by_neighbor_lists(values, within, weighted=self.peers.has_weights))

    def weighted_sizes(self) -> list[FloatArray]:
        if self._rings:
            return [ring.weighted_counts for ring in self._rings]
        if self.peers.has_weights:
            return self.weighted_total(np.ones(len(self.peers.counts)))
        return list(self.sizes.values())

    def _by_neighbor_lists(
        self,
        values: FloatArray,
        within: IntArray | None = None,
        among: IntArray | None = None,
        weighted: bool = False,
    ) -> FloatArray:
        """The totals, with a row for each ring, from the distance to each peer in turn."""
        totals, values = np.zeros((len(self.names), len(values))), padded(values, 0)
        for units, peers in self.peers.neighbor_lists(among):
            bands, theirs = self.of(units, peers), values[peers]
            if weighted:
                theirs = theirs * self.peers.tie_weights(units, peers)
            if within is not None:
                theirs = theirs * (within.take(peers, mode="clip") == within[units, None])
            for band, total in enumerate(totals):
                total[units] = (theirs * (bands == band)).sum(axis=1)
        return totals

    def likeness(self) -> IntArray | None:
        return None

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        return ring_of(self._metric, units, peers, self._edges)
