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
from spillreg.exposure.distance import Points
from spillreg.exposure.neighbor_search import count_by_band, large_groups
from spillreg.exposure.peers import Metric, Peers, padded


class Kinds:
    """One kind, which every peer is of. The subclasses have several."""

    names: Sequence[str] = ("",)

    def __init__(self, peers: Peers) -> None:
        self.peers = peers

    def count(self, marked: BoolArray) -> list[IntArray]:
        """Each unit's marked peers of each kind."""
        return [self.peers.count(marked)]

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        """The kind of each peer in some lines, or -1 if it is not known."""
        return np.zeros(peers.shape, np.int8)

    def total(self, values: FloatArray, within: IntArray | None = None) -> list[FloatArray]:
        """The sum over each unit's peers of each kind, or those who share its code in `within`."""
        if within is None:
            return [self.peers.total(values)]
        return [self.peers.total_within(values, within)]

    def likeness(self) -> IntArray | None:
        """Codes such that members of a group with the same one have the same kinds of peers."""
        return zero_codes(len(self.peers.counts))

    @cached_property
    def sizes(self) -> dict[str, IntArray]:
        """Each unit's number of peers of each kind, treated or not."""
        everyone = np.ones(len(self.peers.counts), dtype=bool)
        return dict(zip(self.names, self.count(everyone), strict=True))


class Traits(Kinds):
    def __init__(self, peers: Peers, traits: Mapping[str, Codes]) -> None:
        super().__init__(peers)
        kinds = combine(list(traits.values()))
        if not kinds.count:
            raise DataError(
                f"`{', '.join(traits)}` gives no unit a kind: a value is missing on every row. "
                "Check the columns in by=."
            )
        limits.require(
            kinds.count,
            limits.KINDS,
            f"`{', '.join(traits)}` makes {{}} kinds of peer",
            "Group the values into a few kinds, as in by=age>12.",
            IdentificationError,
        )
        values = [level if len(traits) > 1 else (level,) for level in kinds.levels]
        self.names = [
            ",".join(f"{key}={label(v)}" for key, v in zip(traits, value, strict=True))
            for value in values
        ]
        self._codes = padded(kinds.codes.astype(np.int8), -1)

    def count(self, marked: BoolArray) -> list[IntArray]:
        return [self.peers.count(marked & (self._codes[:-1] == k)) for k in range(len(self.names))]

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        return self._codes[peers]

    def total(self, values: FloatArray, within: IntArray | None = None) -> list[FloatArray]:
        of_each_kind = (values * (self._codes[:-1] == k) for k in range(len(self.names)))
        return [Kinds.total(self, masked, within)[0] for masked in of_each_kind]

    def likeness(self) -> IntArray | None:
        return self._codes[:-1]


class Rings(Kinds):
    """A band includes its outer edge. There is none beyond the reach of the peers."""

    def __init__(self, peers: Peers, metric: Metric, edges: Sequence[float]) -> None:
        super().__init__(peers)
        self._metric, self._edges = metric, edges
        shown = [label(edge) for edge in edges]
        beyond = [] if metric is peers.metric and edges[-1] >= peers.reach else [f">{shown[-1]}"]
        self.names = [f"<={shown[0]}", *(f"{a}-{b}" for a, b in pairwise(shown)), *beyond]

    def count(self, marked: BoolArray) -> list[IntArray]:
        if not isinstance(points := self._metric, Points):
            return [totals.astype(np.int32) for totals in self.total(marked.astype(float))]
        others, large = large_groups(self.peers)
        counts = np.array(self.total(marked.astype(float), among=others), dtype=np.int32)
        for members in large:
            counts[:, members] = count_by_band(points, members, marked[members], self._edges)
        return list(counts)

    def total(
        self, values: FloatArray, within: IntArray | None = None, among: IntArray | None = None
    ) -> list[FloatArray]:
        totals, values = np.zeros((len(self.names), len(values))), padded(values, 0)
        for units, peers in self.peers.neighbor_lists(among):
            bands, theirs = self.of(units, peers), values[peers]
            if within is not None:
                theirs = theirs * (within.take(peers, mode="clip") == within[units, None])
            for band, line in enumerate(totals):
                line[units] = (theirs * (bands == band)).sum(axis=1)
        return list(totals)

    def likeness(self) -> IntArray | None:
        return None

    def of(self, units: IntArray, peers: IntArray) -> IntArray:
        apart = self._metric(units, peers)
        return np.where(np.isnan(apart), -1, np.searchsorted(self._edges, apart))
