"""The leverage corrections HC2 and CR2, and CR2's degrees of freedom.

CR2 follows Pustejovsky and Tipton, with independent errors of equal variance as the working
model. With H the hat matrix, fixed effects included, (I - H)(I - H)' is the identity plus a
product of two thin matrices, `left @ right.T`. Everything here is computed from those two, so
that no matrix has a row and a column for each unit, or for each cluster.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, members_by_size
from spillreg.core.matrix import crosstab, zero_codes
from spillreg.estimation.projection import Projection

#: An eigenvalue below this is zero: the fit is exact in that direction, as for a singleton level.
_EXACT = 1e-10


@dataclass(frozen=True, eq=False)
class _Thin:
    """A matrix of N rows: each of `by_level` in the column of the row's level, then `dense`."""

    levels: IntArray
    by_level: Sequence[FloatArray]
    dense: FloatArray

    def local(self, members: IntArray, slots: IntArray) -> FloatArray:
        """Each cluster's rows, with only the level columns that it uses."""
        onehot = slots[:, :, None] == np.arange(slots.max() + 1)
        parts = [onehot * values[members][:, :, None] for values in self.by_level]
        return np.concatenate([*parts, self.dense[members]], axis=2)

    def sums(self, clusters: Codes, weights: FloatArray) -> list[Any]:
        """Weighted sums by cluster, as a list of column blocks."""
        height, width = clusters.count, int(self.levels.max()) + 1
        dense = cluster_sums(clusters, weights, self.dense)
        parts = [
            crosstab(clusters.codes, height, self.levels, width, weights * values)
            for values in self.by_level
        ]
        if height * width <= 2**15:
            return [np.hstack([*(part.toarray() for part in parts), dense])]
        return [sparse.hstack(parts, format="csr"), dense]


def cluster_sums(clusters: Codes, weights: FloatArray, columns: FloatArray) -> FloatArray:
    count = len(weights)
    by_row = (weights, clusters.codes, np.arange(count + 1))
    return sparse.csc_array(by_row, shape=(clusters.count, count)) @ columns


def hc2_influence(projection: Projection, orthonormal: FloatArray) -> FloatArray:
    """Each unit's influence on the coordinates, over the root of one less its leverage."""
    _, by_level, dense = _hat_basis(projection, orthonormal)
    left = 1 - projection.weigh(by_level**2 + (dense**2).sum(axis=1))
    return orthonormal * projection.weigh(_inverse_root(left))[:, None]


class CR2:
    """`influence` is each unit's influence on the coordinates, adjusted within its cluster."""

    def __init__(self, projection: Projection, orthonormal: FloatArray, clusters: Codes) -> None:
        self._clusters = clusters
        self._left, self._right = _factors(projection, orthonormal)
        self.influence = projection.weigh(orthonormal.T).T.copy()
        width = self._left.dense.shape[1]
        for members in members_by_size(clusters.codes):
            for batch in chunks(len(members), members.shape[1] * (width + members.shape[1])):
                self._adjust(members[batch])

    def _adjust(self, members: IntArray) -> None:
        levels = self._left.levels[members]
        order = np.argsort(levels, axis=1)
        ascending = np.take_along_axis(levels, order, axis=1)
        slots = np.zeros_like(order)
        np.put_along_axis(slots, order[:, 1:], np.cumsum(np.diff(ascending) > 0, axis=1), axis=1)
        left, right = self._left.local(members, slots), self._right.local(members, slots)
        # The cluster's block differs from the identity only on the span of its thin factor.
        span, left = np.linalg.qr(left)
        values, vectors = np.linalg.eigh(left @ (right.transpose(0, 2, 1) @ span))
        vectors = span @ vectors
        change = _inverse_root(1 + values) - 1
        along = vectors.transpose(0, 2, 1) @ self.influence[members]
        self.influence[members] += vectors @ (change[:, :, None] * along)

    def degrees_of_freedom(self, contrasts: FloatArray) -> float:
        """Hotelling's degrees of freedom for some lines of contrasts of the coordinates.

        For one line these are Satterthwaite's.
        """
        count = len(contrasts)
        moments = _Moments(self, self.influence @ contrasts.T)
        expected = np.array([[moments.trace(s, t) for s in range(count)] for t in range(count)])
        values, vectors = linalg.eigh(expected)
        if values[0] <= _EXACT * np.sum(contrasts**2):
            return np.nan
        if count == 1:
            return float(values[0] ** 2 / moments.inner(0, 0, 0, 0))
        moments = _Moments(self, self.influence @ contrasts.T @ (vectors / np.sqrt(values)))
        variance = sum(
            (1 + (s != t)) * (moments.inner(s, t, t, s) + moments.inner(s, s, t, t))
            for s in range(count)
            for t in range(s + 1)
        )
        return count * (count + 1) / variance


class _Moments:
    """Traces and inner products of P(s, t) = diag(own) + left[s] @ right[t].T.

    P(s, t) is the working covariance between the clusters' scores for contrasts s and t.
    """

    def __init__(self, cr2: CR2, influence: FloatArray) -> None:
        clusters = cr2._clusters
        self._left = [cr2._left.sums(clusters, column) for column in influence.T]
        self._right = [cr2._right.sums(clusters, column) for column in influence.T]

        def diagonals(s: int, t: int) -> tuple[FloatArray, FloatArray]:
            own = np.bincount(clusters.codes, influence[:, s] * influence[:, t])
            pairs = zip(self._left[s], self._right[t], strict=True)
            return own, np.sum([np.ravel((a * b).sum(axis=1)) for a, b in pairs], axis=0)

        self._diagonals = cache(diagonals)

    def trace(self, s: int, t: int) -> float:
        return float(np.sum(self._diagonals(s, t)))

    def inner(self, a: int, b: int, c: int, d: int) -> float:
        """The sum of P(a, b) times P(c, d), element by element."""
        (own, shared), (other_own, other_shared) = self._diagonals(a, b), self._diagonals(c, d)
        total = own @ (other_own + other_shared) + shared @ other_own
        for left, right in zip(self._left[a], self._right[b], strict=True):
            for other_left, other_right in zip(self._left[c], self._right[d], strict=True):
                total += ((left.T @ other_left) * (right.T @ other_right)).sum()
        return float(total)


def _hat_basis(
    projection: Projection, orthonormal: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """An orthonormal basis of the whole model: levels, their columns' values, and the rest."""
    height, absorber = len(orthonormal), projection.absorber
    if absorber is None:
        return zero_codes(height), np.zeros(height), orthonormal
    levels = absorber.effects[0].codes
    dense = np.hstack([orthonormal[:, 1:], absorber.remaining_basis()])
    return levels, 1 / np.sqrt(absorber.mass)[levels], dense


def _factors(projection: Projection, orthonormal: FloatArray) -> tuple[_Thin, _Thin]:
    """With Z that basis and W the weights, left @ right.T is Z Z'W W Z Z' - Z Z'W - W Z Z'."""
    levels, unit, dense = _hat_basis(projection, orthonormal)
    w = projection.weights
    if w is None:
        return _Thin(levels, [unit], dense), _Thin(levels, [-unit], -dense)
    weighted = dense * w[:, None]
    own = np.bincount(levels, (w * unit) ** 2)[levels]
    by_level = Codes(levels, np.arange(levels.max() + 1))
    net = weighted - unit[:, None] * cluster_sums(by_level, w * unit, weighted)[levels]
    return (
        _Thin(levels, [unit, w * unit], np.hstack([dense, net])),
        _Thin(
            levels,
            [(own - w) * unit, -unit],
            np.hstack([dense @ (weighted.T @ weighted) - net, -dense]),
        ),
    )


def _inverse_root(values: FloatArray) -> FloatArray:
    """One over the square root, and zero at zero, as in a Moore-Penrose inverse."""
    return np.where(values > _EXACT, 1 / np.sqrt(np.maximum(values, _EXACT)), 0.0)
