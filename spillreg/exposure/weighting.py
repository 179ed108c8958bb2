"""A weighting of each unit's peers, times a vector: what lim, peer_mean and peer_sum compute."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillreg.core.codes import FloatArray, IntArray
from spillreg.exposure.kinds import Kinds


@dataclass(frozen=True, eq=False)
class Weighting:
    """For each kind of peer, a sparse matrix with a row for each unit and a column for each peer.

    An entry is the weight of the tie times the peer's own weight, each of which is one by default.
    """

    kinds: Kinds
    peer_weights: FloatArray | None = None

    @property
    def is_weighted(self) -> bool:
        return self.peer_weights is not None or self.kinds.peers.has_weights

    def totals(self, values: FloatArray, within: IntArray | None = None) -> list[FloatArray]:
        """Each kind's matrix times the values. With `within`, peers of another code count zero."""
        if self.peer_weights is not None:
            values = values * self.peer_weights
        return self.kinds.weighted_total(values, within)

    @cached_property
    def sizes(self) -> list[FloatArray]:
        """The total weight of each unit's peers of each kind."""
        if self.peer_weights is None:
            return self.kinds.weighted_sizes()
        return self.kinds.weighted_total(self.peer_weights)


def ratio(totals: FloatArray, divisors: FloatArray) -> FloatArray:
    """The totals over the divisors, and zero where there is nothing to divide by."""
    return np.divide(totals, divisors, out=np.zeros(len(totals)), where=divisors > 0)
