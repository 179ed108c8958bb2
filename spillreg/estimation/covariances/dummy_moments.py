"""The moments of a variance estimate, for two fixed effects that both have many levels.

`Moments` holds a dense column for each level beyond the largest effect's, so its time grows with
the rows times the square of those levels. Here all the dummies stay sparse, and the only dense
matrices have a row and a column for each level.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, chunks
from spillreg.core.matrix import summing
from spillreg.estimation.least_squares.hat import DummyHat

#: Products are summed over this many units at a time, whose rows stay in the cache.
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class DummyMoments:
    """`Moments`, with P(s, t) = diag(own(s, t)) + U[s] @ hat.core @ U[t].T.

    U[s] has the hat matrix's `columns`, weighted by column s of `influence` and summed by unit.
    `kernel` is K, and K with each element squared.
    """

    hat: DummyHat
    units: Codes
    influence: FloatArray
    kernel: tuple[Any, Any]
    _latest_smoothed: dict[int, sparse.csr_array] = field(default_factory=dict, init=False)
    _latest_between: dict[tuple[int, int], FloatArray] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return int(self.influence.shape[1])

    @cached_property
    def expected(self) -> FloatArray:
        """The estimate's mean: the trace of K P(s, t)."""
        diagonal, traces = self.kernel[0].diagonal(), np.empty((self.count, self.count))
        for t in range(self.count):
            for s in range(t + 1):
                through_core = np.vdot(self.hat.core, self._between_levels(s, t))
                traces[s, t] = traces[t, s] = diagonal @ self._own(s, t) + through_core
        return traces

    def variances(self) -> tuple[float, float]:
        """The traces of K P(s, t) K P(s, t), and of K P(s, s) K P(t, t), summed over s and t."""
        core = self.hat.core
        diagonal = np.sum([self._own(s, s) for s in range(self.count)], axis=0)
        own, shared = 0.0, diagonal @ (self.kernel[1] @ diagonal)
        for t in range(self.count):
            smoothed = self._smoothed(t)
            shared += 2 * np.vdot(core, _crossed(smoothed, smoothed, diagonal))
            for s in range(t + 1):
                crossed = self._between_levels(s, t)
                straight = self.hat.core_times(crossed)
                transposed = straight if s == t else self.hat.core_times(crossed.T)
                times = 1 if s == t else 2
                shared += times * np.einsum("ij,ji", straight, transposed)
                if self.count == 1:
                    return float(shared), float(shared)
                between = self._own(s, t)
                own += times * (
                    between @ (self.kernel[1] @ between)
                    + 2 * np.vdot(core, _crossed(self._smoothed(s), smoothed, between))
                    + np.einsum("ij,ji", straight, straight)
                )
        return float(own), float(shared)

    def _own(self, s: int, t: int) -> FloatArray:
        products = self.influence[:, s] * self.influence[:, t]
        return np.bincount(self.units.codes, products, self.units.count)

    def _sums(self, s: int) -> sparse.csr_array:
        """U[s]."""
        return summing(self.units, self.influence[:, s]).tocsr() @ self.hat.columns

    def _smoothed(self, s: int) -> sparse.csr_array:
        """K U[s]. The latest is kept, which serves all the uses of a single contrast."""
        if s not in self._latest_smoothed:
            self._latest_smoothed.clear()
            self._latest_smoothed[s] = self.kernel[0] @ self._sums(s)
        return self._latest_smoothed[s]

    def _between_levels(self, s: int, t: int) -> FloatArray:
        """U[s]' K U[t]. The latest is kept."""
        if (s, t) not in self._latest_between:
            self._latest_between.clear()
            self._latest_between[s, t] = _crossed(self._sums(s), self._smoothed(t))
        return self._latest_between[s, t]


@dataclass(frozen=True, eq=False)
class FewClusterMoments:
    """`DummyMoments` for independent clusters, so few that each P(s, t) is written out."""

    hat: DummyHat
    units: Codes
    influence: FloatArray

    @property
    def count(self) -> int:
        return int(self.influence.shape[1])

    @cached_property
    def expected(self) -> FloatArray:
        return np.einsum("sgtg->st", self._covariances)

    def variances(self) -> tuple[float, float]:
        covariances = self._covariances
        summed = np.einsum("sgsh->gh", covariances)
        return float(np.einsum("sgth,shtg", covariances, covariances)), float(np.sum(summed**2))

    @cached_property
    def _covariances(self) -> FloatArray:
        """Entry [s, g, t, h] is P(s, t) for the clusters g and h."""
        by_column = [summing(self.units, column) for column in self.influence.T]
        scores = sparse.vstack(by_column, format="csr")
        sums = (scores @ self.hat.columns).toarray()
        covariances = (scores @ scores.T).toarray() + sums @ self.hat.core_times(sums.T)
        return covariances.reshape(2 * (self.count, self.units.count))


def _crossed(
    left: sparse.csr_array, right: sparse.csr_array, weights: FloatArray | None = None
) -> FloatArray:
    """left' diag(weights) right, as a dense matrix."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in chunks(left.shape[0], 1, _BATCH):
        transposed = left[rows].T.tocsr(copy=True)
        if weights is not None:
            transposed.data *= weights[rows][transposed.indices]
        entries = (transposed @ right[rows]).tocoo()
        total[entries.row, entries.col] += entries.data
    return total
