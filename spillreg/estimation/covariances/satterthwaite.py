"""The mean and variance of a sandwich estimate, and the degrees of freedom that match them.

Errors are taken as independent and of equal variance. The estimate is s'Ks, for scores s summed
by unit and a kernel K, which is the identity for clusters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, members_by_size
from spillreg.core.matrix import sums_by
from spillreg.estimation.covariances.dummy_moments import DummyMoments, FewClusterMoments
from spillreg.estimation.least_squares.hat import EXACT, Factors, TallMatrix
from spillreg.estimation.least_squares.influence import Influence

#: A matrix as a list of column blocks, each dense or sparse.
Blocks = list[Any]
#: The hat matrix's factors are sides 0 and 1.
RIGHT = 1
#: The sums of all contrasts are kept if together they have at most this many rows for each row of
#: the data. Otherwise each is computed when it is needed, so that memory stays that of a few.
KEPT_PER_ROW = 3
#: Up to this many levels of the fixed effect, dense products are faster than sparse ones.
FEW_LEVELS = 48
#: Up to this many clusters times contrasts, the covariances of all their scores fit in a matrix.
FEW_SCORES = 1000


@dataclass(frozen=True, eq=False)
class Moments:
    """Traces of products of K and P(s, t) = diag(own(s, t)) + left[s] @ right[t].T.

    P(s, t) is the covariance between the units' scores for columns s and t of `influence`. In it,
    left[s] and right[s] are the hat matrix's `factors`, weighted by column s and summed by unit.
    `kernel` is K, and K with each element squared; None for the identity. Of a kernel, only `@`
    and `diagonal()` are used.
    """

    factors: Factors
    units: Codes
    influence: FloatArray
    kernel: tuple[Any, Any] | None = None
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return int(self.influence.shape[1])

    @cached_property
    def expected(self) -> FloatArray:
        """The estimate's mean: the trace of K P(s, t)."""
        diagonal = self.kernel[0].diagonal()[self.units.codes] if self.kernel else 1
        traces = np.empty((self.count, self.count))
        for t, column in enumerate(self.influence.T):
            by_row = self.factors[0].row_products(self.units, self._smoothed(RIGHT, t))
            traces[t] = (column * diagonal + self._sign * by_row) @ self.influence
        return traces

    def variances(self) -> tuple[float, float]:
        """Over all s and t, the sums of the traces of K P(s, t) K P(s, t) and K P(s, s) K P(t, t).

        Each has three parts: of two diagonals, of a diagonal and a product, and of two products.
        In the first sum, the second part is twice the inner product of the two sides of `mixed`.
        """
        squares = np.einsum("is,is->i", self.influence, self.influence)
        diagonal = np.bincount(self.units.codes, squares, self.units.count)
        own, shared = 0.0, self._squared_form(diagonal)
        owners, roots = self._roots()
        mixed: list[Blocks] = [[] for _ in self._sides]
        for t in range(self.count):
            smoothed = [self._smoothed(side, t) for side in self._sides]
            shared += 2 * self._sign * float(diagonal @ _row_products(smoothed[0], smoothed[-1]))
            for s, (transposed, straight) in enumerate(self._product_traces(t, smoothed)):
                own += (1 + (s != t)) * transposed
                shared += (1 + (s != t)) * straight
            if self.count == 1:
                return float(shared), float(shared)
            own += self._diagonal_traces(t)
            for totals, blocks in zip(mixed, smoothed, strict=True):
                _add_rows(totals, blocks, owners, roots[:, t])
        own += 2 * self._sign * _row_products(mixed[0], mixed[-1]).sum()
        return float(own), float(shared)

    @property
    def _sides(self) -> range:
        """Without weights there is one side, since right is minus left."""
        return range(2 if self.factors[1] else 1)

    @property
    def _sign(self) -> int:
        return 1 if self.factors[1] else -1

    @property
    def _keeps(self) -> bool:
        return self.count == 1 or self.count * self.units.count <= KEPT_PER_ROW * len(
            self.influence
        )

    @property
    def _by_row(self) -> bool:
        """Whether the sums are dense, and are crossed a few rows at a time."""
        return not self._keeps and self.factors[0].level_count <= FEW_LEVELS

    def _kept(self, key: tuple[Any, ...], compute: Callable[[], Blocks]) -> Blocks:
        if not self._keeps:
            return compute()
        if key not in self._known:
            self._known[key] = compute()
        return list(self._known[key])

    def _factor(self, side: int) -> TallMatrix:
        return self.factors[side] or self.factors[0]

    def _sums(self, side: int, s: int) -> Blocks:
        """left[s] or right[s], but for the sign."""
        factor, column = self._factor(side), self.influence[:, s]
        # A kernel spreads each unit's level to its neighbours, which fills a few columns anyway.
        is_filled = self.kernel is not None and factor.level_count <= FEW_LEVELS
        written_out = self._by_row or is_filled
        return self._kept((factor, s), lambda: factor.sums(self.units, column, written_out))

    def _smoothed(self, side: int, s: int) -> Blocks:
        """K times those."""
        if (kernel := self.kernel) is None:
            return self._sums(side, s)
        key = ("K", self._factor(side), s)
        return self._kept(key, lambda: [kernel[0] @ block for block in self._sums(side, s)])

    def _squared_form(self, values: FloatArray) -> float:
        """The sum over some columns v of the trace of K diag(v) K diag(v)."""
        return float(np.vdot(values, self.kernel[1] @ values if self.kernel else values))

    def _diagonal_traces(self, t: int) -> float:
        """That form of own(s, t), summed over the pairs in which t is the later."""
        own = sums_by(self.units, self.influence[:, t], self.influence[:, : t + 1])
        own[:, :t] *= np.sqrt(2)
        return self._squared_form(own)

    def _roots(self) -> tuple[IntArray, FloatArray]:
        """Rows with their units, at most `count` to a unit, whose outer products sum to its own."""
        codes = self.units.codes
        if self.count == 1 or np.bincount(codes).max() <= self.count:
            return codes, self.influence
        owners, roots = [], []
        for members in members_by_size(codes):
            triangles = np.asarray(np.linalg.qr(self.influence[members], mode="r"))
            owners.append(np.repeat(codes[members[:, 0]], triangles.shape[1]))
            roots.append(triangles.reshape(-1, self.count))
        return np.concatenate(owners), np.vstack(roots)

    def _product_traces(self, t: int, smoothed: Sequence[Blocks]) -> Iterator[FloatArray]:
        """<A, B'> and <A, B> for each s up to t, where A is left[s]' K left[t] and B is right's."""
        if self._by_row:
            sides = [self._crossed_by_row(side, t, smoothed[side][0]) for side in self._sides]
            return map(_inner_products, sides[0], sides[-1], sides[-1])
        return (self._traces_by_block(s, smoothed) for s in range(t + 1))

    def _crossed_by_row(self, side: int, t: int, smoothed: FloatArray) -> FloatArray:
        """A or B for each s up to t, from products that are small enough to stay in the cache."""
        factor = self._factor(side)
        crossed = np.zeros((factor.width, (t + 1) * factor.width))
        for rows in chunks(len(self.influence), crossed.shape[1], max(2**18, 8 * crossed.size)):
            weights, near = self.influence[rows, : t + 1], smoothed[self.units.codes[rows]]
            outer = np.einsum("is,ik->isk", weights, near, order="C")
            crossed += factor.cross(rows, outer.reshape(len(outer), -1))
        return crossed.reshape(factor.width, t + 1, factor.width).swapaxes(0, 1)

    def _traces_by_block(self, s: int, smoothed: Sequence[Blocks]) -> FloatArray:
        """The two inner products for one s, as sums over the blocks of A and B."""
        sums = [self._sums(side, s) for side in self._sides]
        places = list(product(range(len(sums[0])), repeat=2))
        traces = np.zeros(2)
        if self.kernel is None and _is_wide(sums[0][0]):
            # Large clusters hold many levels, so a matrix by cluster is smaller than one by level.
            left_s, right_s, left_t, right_t = (b[k][0] for b in (sums, smoothed) for k in (0, -1))
            traces[0] = _inner(left_s @ right_t.T, left_t @ right_s.T)
            traces[1] = _inner(left_s @ right_s.T, left_t @ right_t.T)
            places.remove((0, 0))
        transposed = [[_transposed(block) for block in blocks] for blocks in sums]
        sides = [
            {(i, j): _dense_if_small(transposed[side][i] @ smoothed[side][j]) for i, j in places}
            for side in self._sides
        ]
        for i, j in places:
            traces += _inner_products(sides[0][i, j], sides[-1][j, i], sides[-1][i, j])
        return traces


AnyMoments = Moments | DummyMoments | FewClusterMoments


def cluster_moments(model: Influence, clusters: Codes, influence: FloatArray) -> AnyMoments:
    """The moments for independent clusters, by the cheaper of two ways."""
    if clusters.count * influence.shape[1] <= FEW_SCORES and (hat := model.dummy_hat(1)):
        return FewClusterMoments(hat, clusters, influence)
    return Moments(model.hat().factors(), clusters, influence)


def _is_wide(block: Any) -> bool:
    """Whether a sparse matrix's rows have more pairs of entries than its columns have."""
    if not sparse.issparse(block):
        return False
    in_rows, in_columns = np.diff(block.indptr), np.bincount(block.indices)
    return bool(np.sum(in_rows**2.0) > np.sum(in_columns**2.0))


def _transposed(block: Any) -> Any:
    """By rows, if it is sparse, so that a product need not convert its larger right side."""
    return block.T.tocsr() if sparse.issparse(block) else block.T


def _dense_if_small(block: Any) -> Any:
    return block.toarray() if sparse.issparse(block) and math.prod(block.shape) <= 2**14 else block


def _inner(first: Any, second: Any) -> float:
    return float((first * second).sum())


def _inner_products(block: Any, mirrored: Any, same: Any) -> FloatArray:
    return np.array([_inner(block, mirrored.T), _inner(block, same)])


def _row_products(first: Blocks, second: Blocks) -> FloatArray:
    """The inner product of each row of one matrix with the same row of another."""
    products = np.zeros(first[0].shape[0])
    for a, b in zip(first, second, strict=True):
        if not sparse.issparse(a):
            products += np.einsum("ij,ij->i", a, b)
        elif a is b:  # Spares sorting the rows to match them.
            products += sparse.csr_array((a.data**2, a.indices, a.indptr), a.shape).sum(axis=1)
        else:
            products += np.ravel((a * b).sum(axis=1))
    return products


def _add_rows(totals: Blocks, blocks: Blocks, rows: IntArray, weights: FloatArray) -> None:
    """Add some weighted rows of a matrix to a running total, which starts as an empty list."""
    taking = sparse.csr_array(
        (weights, rows, np.arange(len(rows) + 1)), (len(rows), blocks[0].shape[0])
    )
    for position, block in enumerate(blocks):
        if position == len(totals):
            totals.append(taking @ block)
        else:
            totals[position] += taking @ block


@dataclass(frozen=True)
class Noise:
    """The total variance of the estimated covariance of `count` contrasts, once it is scaled to
    have the identity as its mean. `shared` is the part that any two outcomes' estimates have too.
    """

    count: int
    own: float
    shared: float

    @classmethod
    def of(cls, moments: AnyMoments, scale: float) -> Noise:
        """NaN if the estimate's mean is nothing beside `scale`."""
        count = moments.count
        values, vectors = linalg.eigh(moments.expected)
        if values[0] <= EXACT * scale:
            return cls(count, np.nan, np.nan)
        if count == 1:
            return cls(1, *[moments.variances()[0] / values[0] ** 2] * 2)
        whitened = replace(moments, influence=moments.influence @ (vectors / np.sqrt(values)))
        return cls(count, *whitened.variances())


def hotelling_df(outcomes: Sequence[Noise]) -> float:
    """The degrees of freedom of a Wishart matrix with the same total variance.

    For one contrast of one outcome they are Satterthwaite's. For several outcomes they are exact
    under the working model if all have the same rows, and otherwise interpolate.
    """
    count, own = sum(noise.count for noise in outcomes), sum(noise.own for noise in outcomes)
    return (
        count * (count + 1) / (own + sum(math.sqrt(abs(noise.shared)) for noise in outcomes) ** 2)
    )
