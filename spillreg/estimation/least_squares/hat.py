"""The hat matrix H, fixed effects included, without a row and a column for each unit.

If errors are independent and of equal variance, the residuals' covariance is (I - H)(I - H)'. It
is the identity plus a product of two thin matrices, `left @ right.T`. The small-sample corrections
of CR2 and HAC, and their degrees of freedom, are computed from those two.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, pair, take
from spillreg.core.matrix import crosstab, summing, sums_by, zero_codes
from spillreg.estimation.least_squares.absorption import DIRECT_LEVELS, require_leverage
from spillreg.estimation.least_squares.identical_rows import IdenticalRows
from spillreg.estimation.least_squares.projection import Projection

#: An eigenvalue below this is zero: the fit is exact in that direction, as for a singleton level.
EXACT = 1e-10
#: Dummies stay sparse if a site's neighbours have at most one in this many of the levels.
_SPARSE = 4
#: The most rows of the dense matrix between all the levels.
_CORE = 6000


@dataclass(frozen=True, eq=False)
class TallMatrix:
    """A tall matrix, stored as fixed-effect columns followed by dense ones.

    Each vector in `by_level` gives one column for each level: row i has its value in the column of
    `levels[i]`, and zero in the others. The columns of `dense` come last.
    """

    levels: IntArray
    by_level: Sequence[FloatArray]
    dense: FloatArray

    def local(self, members: IntArray, slots: IntArray) -> FloatArray:
        """Each cluster's rows, with only the level columns that it uses."""
        onehot = slots[:, :, None] == np.arange(slots.max() + 1)
        parts = [onehot * values[members][:, :, None] for values in self.by_level]
        return np.concatenate([*parts, self.dense[members]], axis=2)

    @cached_property
    def level_count(self) -> int:
        return int(self.levels.max()) + 1

    @property
    def width(self) -> int:
        return self.level_count * len(self.by_level) + int(self.dense.shape[1])

    def sums(self, clusters: Codes, weights: FloatArray, written_out: bool = False) -> list[Any]:
        """Weighted sums by cluster, as a list of column blocks.

        The levels' columns are a sparse block of their own, unless they are few or `written_out`.
        """
        height, count = clusters.count, self.level_count
        dense = sums_by(clusters, weights, self.dense)
        if written_out or max(height, count) * count <= 2**15:
            places = pair(clusters.codes, self.levels, count)
            totals = (np.bincount(places, weights * v, height * count) for v in self.by_level)
            return [np.hstack([*(total.reshape(height, count) for total in totals), dense])]
        parts = [
            crosstab(clusters.codes, height, self.levels, count, weights * values)
            for values in self.by_level
        ]
        return [sparse.hstack(parts, format="csr") if parts[1:] else parts[0].tocsr(), dense]

    def row_products(self, clusters: Codes, blocks: Sequence[Any]) -> FloatArray:
        """Each row's inner product with its cluster's row of `blocks`, laid out as `sums` are."""
        products = np.zeros(len(self.levels))
        if sparse.issparse(blocks[0]) and len(products) > 2 * clusters.count:
            # Sorted rows are searched by bisection, which pays if each is searched often.
            blocks[0].sum_duplicates()
        owners = clusters.codes.copy()  # scipy cannot index by an array that was unpickled.
        for part, values in enumerate(self.by_level):
            products += values * blocks[0][owners, self.levels + part * self.level_count]
        dense = blocks[-1][:, blocks[-1].shape[1] - self.dense.shape[1] :]
        for rows in chunks(len(products), dense.shape[1], 2**16):
            products[rows] += np.einsum("ij,ij->i", self.dense[rows], dense[clusters.codes[rows]])
        return products

    def cross(self, rows: slice, other: FloatArray) -> FloatArray:
        """The transpose of some rows, times a dense matrix of those rows."""
        levels = Codes(self.levels[rows], pd.RangeIndex(self.level_count))
        parts = [sums_by(levels, values[rows], other) for values in self.by_level]
        return np.vstack([*parts, self.dense[rows].T @ other])


#: The left and the right factor. Without weights there is no right one: it is minus the left.
Factors = tuple[TallMatrix, TallMatrix | None]


class Hat:
    """The hat matrix of a projection.

    With `merged`, each set of identical rows counts as one row, and only `factors` may be used.
    """

    def __init__(self, projection: Projection, merged: IdenticalRows | None = None) -> None:
        rows = merged.rows if merged else None
        within = projection.within.take(merged.rows) if merged else projection.within
        orthonormal = within.dense() @ projection.basis
        # An orthonormal basis Z of the whole model: the largest effect's levels, and the rest.
        height, absorber, weights = len(orthonormal), projection.absorber, projection.weights
        self._weights = None if weights is None else take(weights, rows)
        levels, unit, dense = zero_codes(height), np.zeros(height), orthonormal
        if absorber:
            levels = take(absorber.effects[0].codes, rows)
            unit = 1 / np.sqrt(absorber.mass)[levels]
            dense = np.hstack([orthonormal[:, 1:], take(absorber.remaining_basis(), rows)])
        if merged:
            unit, dense = unit * merged.roots, dense * merged.roots[:, None]
        self._basis = TallMatrix(levels, [unit], dense)
        self._other_levels = absorber.rank - absorber.effects[0].count if absorber else 0

    def of_scaled_rows(self, roots: FloatArray, weights: FloatArray | None) -> Hat:
        """That of the same fit, seen as one with `weights` on rows multiplied by their `roots`.

        The projection's weights must be those weights times the squared roots.
        """
        scaled, basis = copy.copy(self), self._basis
        by_level = [values * roots for values in basis.by_level]
        scaled._basis = TallMatrix(basis.levels, by_level, basis.dense * roots[:, None])
        scaled._weights = weights
        return scaled

    def leverage(self) -> FloatArray:
        squares = self._basis.by_level[0] ** 2 + (self._basis.dense**2).sum(axis=1)
        return squares if self._weights is None else squares * self._weights

    def factors(self) -> Factors:
        """With W the weights, left @ right.T is Z Z'W W Z Z' - Z Z'W - W Z Z'."""
        if (w := self._weights) is None:
            return self._basis, None
        levels, (unit,), dense = self._basis.levels, self._basis.by_level, self._basis.dense
        own, net, spread = self._weighted_parts(w)
        return (
            TallMatrix(levels, [unit, w * unit], np.hstack([dense, net])),
            TallMatrix(levels, [(own - w) * unit, -unit], np.hstack([spread - net, -dense])),
        )

    def folded_factors(self) -> Factors:
        """Factors that are half as wide, with each pair of transposed terms folded into one.

        Times a symmetric matrix, their product has the same trace as that of the `factors`.
        """
        if (w := self._weights) is None:
            return self._basis, None
        levels, (unit,) = self._basis.levels, self._basis.by_level
        own, net, spread = self._weighted_parts(w)
        return self._basis, TallMatrix(levels, [(own - 2 * w) * unit], spread - 2 * net)

    def _weighted_parts(self, w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Z'W W Z at each row's level; W Z's dense part net of the levels; and Z Z'W W Z's."""
        # There are two factors, and each has two columns for each of the basis's.
        require_leverage(4 * len(w) * self._other_levels)
        levels, (unit,), dense = self._basis.levels, self._basis.by_level, self._basis.dense
        weighted = dense * w[:, None]
        own = np.bincount(levels, (w * unit) ** 2)[levels]
        by_level = Codes(levels, np.arange(levels.max() + 1))
        net = weighted - unit[:, None] * sums_by(by_level, w * unit, weighted)[levels]
        return own, net, dense @ (weighted.T @ weighted)


@dataclass(frozen=True, eq=False)
class DummyHat:
    """The residuals' covariance as the identity plus `columns @ core @ columns.T`.

    The design X has all the fixed effects' dummies and the other regressors. With W the weights and
    G an inverse of X'WX, the hat matrix is X G X'W. Without weights, the sparse `columns` are X and
    the core is -G. With them, they are [X, WX] and it is [[G X'WWX G, -G], [-G, 0]].
    """

    columns: sparse.csr_array
    #: G is diag(diagonal) + factor @ factor.T. The factor has no column for the largest effect.
    diagonal: FloatArray
    factor: FloatArray
    #: X'WWX, if there are weights.
    squares: sparse.csr_array | None = None

    @classmethod
    def if_cheaper(cls, projection: Projection, neighbours: float) -> DummyHat | None:
        """None where `Hat` serves better, for a kernel with so many `neighbours` to a site."""
        if (absorber := projection.absorber) is None:
            return None
        largest, *others = (effect.count for effect in absorber.effects)
        copies = 1 if projection.weights is None else 2
        other_levels, width = sum(others), len(projection.kept)
        size = copies * (largest + other_levels + width)
        # A product of sparse rows costs far more for each entry than one of dense rows.
        is_sparse = _SPARSE * (neighbours + width) <= other_levels <= DIRECT_LEVELS
        is_small = size**3 <= 4 * projection.within.height * (copies * other_levels) ** 2
        return cls.of(projection) if is_sparse and is_small and size <= _CORE else None

    @classmethod
    def of(cls, projection: Projection) -> DummyHat:
        absorber, weights = projection.absorber, projection.weights
        assert absorber is not None
        slopes = projection.orthonormal()[:, 1:]
        dummies = [summing(effect, np.ones(len(slopes))).T for effect in absorber.effects]
        design = sparse.hstack([*dummies, sparse.csr_array(slopes)], format="csr")
        other_levels = sum(effect.count for effect in absorber.effects[1:])
        diagonal = np.concatenate(
            [1 / absorber.mass, np.zeros(other_levels), np.ones(slopes.shape[1])]
        )
        factor = np.pad(absorber.inverse_factor(), ((0, slopes.shape[1]), (0, 0)))
        if weights is None:
            return cls(design, diagonal, factor)
        weighted = sparse.diags_array(weights) @ design
        columns = sparse.hstack([design, weighted], format="csr")
        return cls(columns, diagonal, factor, (weighted.T @ weighted).tocsr())

    @cached_property
    def core(self) -> FloatArray:
        """The core written out, with a row and a column for each level."""
        return self.core_times(np.eye(self.columns.shape[1]))

    def core_times(self, matrix: FloatArray) -> FloatArray:
        """`core @ matrix`, without writing out the core."""
        if self.squares is None:
            return -self._inverse_times(matrix)
        of_design, of_weighted = np.split(matrix, 2)
        solved = self._inverse_times(of_design)
        return np.vstack([self._inverse_times(self.squares @ solved - of_weighted), -solved])

    def _inverse_times(self, matrix: FloatArray) -> FloatArray:
        product = self.factor @ (self.factor.T @ matrix)
        product += self.diagonal[:, None] * matrix
        return product


def inverse_root(values: FloatArray) -> FloatArray:
    """One over the square root, and zero at zero, as in a Moore-Penrose inverse."""
    return np.where(values > EXACT, 1 / np.sqrt(np.maximum(values, EXACT)), 0.0)
