"""The units whose treatment enters a regression, at one time, and what they were assigned to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spillreg.core.codes import (
    BoolArray,
    FloatArray,
    IntArray,
    Rows,
    examples,
    pair,
    positions,
    take,
)
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.ties import Ties


@dataclass(frozen=True, eq=False)
class ObservedDraw:
    """`assigned` is each roster row's arm. `names` say what each arm but the first is called.

    If `independent`, each of the `rows` stands for a whole unit of randomization.
    """

    peers: Peers
    rows: Rows
    assigned: IntArray
    names: tuple[str, ...]
    independent: bool = False
    #: Whether the arms are the halves of a dose that nearly everyone gets.
    is_split: bool = False

    @classmethod
    def of(cls, sample: Sample) -> ObservedDraw | None:
        """The regression's rows and their peers; None if they all have one treatment."""
        treatment, peers = sample.terms[0].treatment, sample.roster.peers
        assigned, arms = treatment.codes, range(1, len(treatment.arms))
        names = tuple(f"in {treatment.tag(a)}" if treatment.named else "treated" for a in arms)
        inside = ~treatment.missing
        doses = treatment.doses
        is_split = doses is not None and bool(treatment.treated[inside].mean() > 0.9)
        if doses is not None and is_split:
            median = np.median(doses[inside])
            assigned = np.where(inside, doses > median, -1)
            names = (f"with `{treatment.name}` above {median:g}",)
        if sample.rows is not None:
            inside &= with_peers(peers, sample.rows)
        if isinstance(peers, Ties) and (sites := peers.sites):
            inside &= marks(sites.first, len(inside))
        if time := sample.roster.time:
            inside &= time.codes == _most_telling_time(time.codes[inside], assigned[inside] > 0)
        draw = cls(
            peers,
            None if inside.all() else np.flatnonzero(inside),
            assigned,
            names,
            is_split=is_split,
        )
        return draw if draw.varies else None

    def __len__(self) -> int:
        return len(self.arms)

    @cached_property
    def arms(self) -> IntArray:
        """The arms of the `rows`."""
        return take(self.assigned, self.rows)

    @property
    def varies(self) -> bool:
        return bool(len(self) and self.arms.min() < self.arms.max())

    @property
    def compared(self) -> range:
        """The arms whose shares are tested. Of two, one says it all."""
        return range(1, 2) if len(self.names) == 1 else range(min(len(self.names) + 1, 12))

    @property
    def on_roster(self) -> IntArray:
        return positions(self.rows, len(self.assigned))

    def among(self, marked: BoolArray) -> ObservedDraw:
        """The draw among those of its units that are marked on the roster."""
        return replace(self, rows=self.on_roster[take(marked, self.rows)])

    def by_cluster(self, clusters: IntArray) -> ObservedDraw:
        """The draw with one row for each cluster."""
        rows = self.on_roster[take(clusters, self.rows) >= 0]
        present = np.bincount(clusters[rows]) > 0
        return replace(self, rows=rows[examples(clusters[rows])[present]], independent=True)

    def peers_total(self, values: FloatArray) -> FloatArray:
        """For values on the `rows`, their sum over each one's peers in the draw."""
        if self.rows is None:
            return self.peers.total(values)
        everyone = np.zeros(len(self.assigned))
        everyone[self.rows] = values
        return self.peers.total(everyone)[self.rows]

    def covariance(self, own: FloatArray, theirs: FloatArray | None = None) -> PeerCovariance:
        """The sum over all ties of the product of a centered value and the peer's."""
        products = own * self.peers_total(own if theirs is None else theirs)
        # A tie that is returned enters twice, which doubles the variance of the sum.
        variance = products @ products * (2 if theirs is None else 1)
        return PeerCovariance(float(products.sum()), float(np.sqrt(max(variance, 1e-300))))


@dataclass(frozen=True)
class PeerCovariance:
    """`error` is the standard error of `total` if units are assigned independently."""

    total: float
    error: float

    @property
    def z(self) -> float:
        return self.total / self.error


def marks(rows: IntArray, count: int) -> BoolArray:
    """True at some of `count` rows."""
    marked = np.zeros(count, dtype=bool)
    marked[rows] = True
    return marked


def with_peers(peers: Peers, rows: IntArray) -> BoolArray:
    """Marks some rows, the other rows of their sites, and the rows that have one as a peer."""
    marked = marks(rows, len(peers.counts))
    if isinstance(peers, Ties) and (sites := peers.sites):
        marked = marks(sites.nodes[rows], len(sites.first))[sites.nodes]
    return peers.touched(marked)


def _most_telling_time(times: IntArray, treated: BoolArray) -> int:
    """The last of the times at which the treatment varies nearly the most."""
    # The first row counts the missing times.
    places = pair(times, treated.view(np.int8), 2)
    places += 2
    by_time = np.bincount(places, minlength=2 * max(times.max() + 2, 2)).reshape(-1, 2)[1:]
    rows, count = by_time.sum(axis=1), by_time[:, 1]
    variation = count * (rows - count) / np.maximum(rows, 1)
    return int(np.flatnonzero(variation >= 0.95 * variation.max())[-1])
