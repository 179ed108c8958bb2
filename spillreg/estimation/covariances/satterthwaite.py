"""The mean and variance of a sandwich estimate, and the degrees of freedom that match them.

Errors are taken as independent and of equal variance. The estimate is s'Ks, for scores s summed
by unit and a kernel K, which is the identity for clusters.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from spillreg.core.codes import Codes, FloatArray
from spillreg.estimation.hat import EXACT, Thin

#: A matrix as a list of column blocks, each dense or sparse.
Blocks = list[Any]


@dataclass(frozen=True, eq=False)
class Moments:
    """Traces and inner products of P(s, t) = diag(own) + left[s] @ right[t].T.

    P(s, t) is the covariance between the units' scores for columns s and t of `influence`.
    """

    factors: tuple[Thin, Thin | None]
    units: Codes
    influence: FloatArray
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return int(self.influence.shape[1])

    def expected(self) -> FloatArray:
        """The estimate's mean: the trace of K P(s, t)."""
        every = range(self.count)
        return np.array([[np.sum(self._diagonals(s, t)) for s in every] for t in every])

    def inner(self, a: int, b: int, c: int, d: int) -> float:
        """The trace of K P(a, b) K P(c, d)'."""
        (own, shared), (other_own, other_shared) = self._diagonals(a, b), self._diagonals(c, d)
        total = own @ (other_own + other_shared) + shared @ other_own
        left, right = self._sums
        for one, two in zip(left[a], right[b], strict=True):
            for three, four in zip(left[c], right[d], strict=True):
                total += ((one.T @ three) * (two.T @ four)).sum()
        return float(total)

    @cached_property
    def _sums(self) -> tuple[list[Blocks], list[Blocks]]:
        first, second = self.factors
        left = [first.sums(self.units, column) for column in self.influence.T]
        if second is None:
            return left, [[-block for block in blocks] for blocks in left]
        return left, [second.sums(self.units, column) for column in self.influence.T]

    def _diagonals(self, s: int, t: int) -> tuple[FloatArray, FloatArray]:
        if (s, t) not in self._known:
            own = np.bincount(self.units.codes, self.influence[:, s] * self.influence[:, t])
            pairs = zip(self._sums[0][s], self._sums[1][t], strict=True)
            shared = np.sum([np.ravel((a * b).sum(axis=1)) for a, b in pairs], axis=0)
            self._known[s, t] = own, shared
        return self._known[s, t]


def hotelling_df(moments: Moments, scale: float) -> float:
    """The degrees of freedom of a Wishart matrix with the same total variance; Satterthwaite's for
    one contrast. NaN if the estimate's mean is nothing beside `scale`.
    """
    count = moments.count
    values, vectors = linalg.eigh(moments.expected())
    if values[0] <= EXACT * scale:
        return np.nan
    if count == 1:
        return float(values[0] ** 2 / moments.inner(0, 0, 0, 0))
    moments = replace(moments, influence=moments.influence @ (vectors / np.sqrt(values)))
    variance = sum(
        (1 + (s != t)) * (moments.inner(s, t, t, s) + moments.inner(s, s, t, t))
        for s in range(count)
        for t in range(s + 1)
    )
    return count * (count + 1) / variance
