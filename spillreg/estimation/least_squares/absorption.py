"""Least squares on fixed effects, from sums by level.

The effect with the most levels is eliminated in closed form. The others are then solved for
directly, or by conjugate gradients when they have too many levels for a dense factorization.
Working from sums lets a coded column be absorbed without ever being written out, which the
libraries that demean an N by K matrix cannot do.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg

from spillreg.core import limits
from spillreg.core.codes import Codes, FloatArray
from spillreg.core.errors import IdentificationError
from spillreg.core.matrix import crosstab

#: Up to this many levels, the effects other than the largest are solved for directly.
DIRECT_LEVELS = 3000
#: The rows times those levels, for a covariance that needs each row's leverage.
LEVERAGE = 135_000_000
_WITHOUT_LEVERAGE = (
    'CR2, HC2 and HAC errors need the leverages. Absorb fewer fixed effects; or use vcov="CR1" '
    'with the cluster bootstrap or, on a network, vcov="HAC0".'
)


class Absorber:
    """Fits a set of fixed effects by weighted least squares.

    `effects` are sorted by their number of levels, the largest first. `mass` is the total weight in
    each level of that first effect, and `rank` the number of independent dummies.
    """

    def __init__(self, effects: Sequence[Codes], weights: FloatArray | None) -> None:
        self.effects = sorted(effects, key=lambda effect: -effect.count)
        first, *rest = self.effects
        self.mass = np.bincount(first.codes, weights, first.count).astype(float)
        self.rank = first.count
        self._basis: FloatArray | None = None
        if not rest:
            return
        links = [self._cross(first, effect, weights) for effect in rest]
        self._starts = [0, *accumulate(effect.count for effect in rest)]
        self._link = sparse.hstack(links, format="csr")
        self._means = sparse.diags_array(1 / self.mass) @ self._link
        self._own = sparse.block_array(
            [[self._cross(a, b, weights) for b in rest] for a in rest], format="csr"
        )
        if self._starts[-1] <= DIRECT_LEVELS:
            self._basis = self._factorize()
            self.rank += self._basis.shape[1]
            # Weights cannot change the rank, so if they seem to, rounding has taken over.
            uneven = weights is not None and weights.max() > 1e3 * weights.min()
            if uneven and self.rank != Absorber(effects, None).rank:
                raise not_converged()
        else:
            self.rank += sum(link.shape[1] - _components(link) for link in links)

    def solve(self, sums: Sequence[FloatArray]) -> list[FloatArray]:
        """Each effect's coefficients, from its weighted sums of some columns by level."""
        first = sums[0] / self.mass[:, None]
        if len(self.effects) == 1:
            return [first]
        raw = np.vstack(sums[1:])
        target = raw - self._link.T @ first
        if self._basis is not None:
            rest = self._basis @ (self._basis.T @ target)
        else:
            floors = 1e-14 * np.linalg.norm(raw, axis=0)
            rest = np.column_stack(list(map(self._iterate, target.T, floors)))
        return [first - self._means @ rest, *np.split(rest, self._starts[1:-1])]

    def fitted(self, weighted: FloatArray) -> list[FloatArray]:
        """Each effect's value at each level, given a vector that is already weighted."""
        sums = [np.bincount(e.codes, weighted, e.count)[:, None] for e in self.effects]
        return [values[:, 0] for values in self.solve(sums)]

    def remaining_basis(self) -> FloatArray:
        """An orthonormal basis for the other effects' dummies, after partialling out the first."""
        first, *rest = self.effects
        if not rest:
            return np.zeros((len(first.codes), 0))
        what = "Leverages are too costly to compute: the smaller fixed effects have {} levels"
        limits.require(self._starts[-1], DIRECT_LEVELS, what, _WITHOUT_LEVERAGE)
        assert self._basis is not None
        require_leverage(len(first.codes) * self._basis.shape[1])
        basis = -(self._means @ self._basis)[first.codes]
        for effect, start in zip(rest, self._starts, strict=False):
            basis += self._basis[start + effect.codes]
        return basis

    @staticmethod
    def _cross(rows: Codes, columns: Codes, weights: FloatArray | None) -> sparse.csr_array:
        return crosstab(rows.codes, rows.count, columns.codes, columns.count, weights).tocsr()

    def _factorize(self) -> FloatArray:
        """T such that T T' is a generalized inverse of the other effects' normal equations."""
        if self._link.shape[0] * self._link.shape[1] <= 2**24:
            explained = self._link.toarray().T @ self._means.toarray()
        else:
            explained = (self._link.T @ self._means).toarray()
        scale = 1 / np.sqrt(self._own.diagonal())
        normal = (self._own.toarray() - explained) * np.outer(scale, scale)
        factor, pivots, _, _ = linalg.lapack.dpstrf(normal, tol=1e-10)
        # LAPACK accepts the first pivot whatever the tolerance, so the rank is counted here.
        rank = int(np.logical_and.accumulate(np.diag(factor) > 1e-5).sum())
        basis = np.zeros((len(scale), rank))
        if rank:
            basis[pivots[:rank] - 1] = linalg.solve_triangular(factor[:rank, :rank], np.eye(rank))
        return basis * scale[:, None]

    def _iterate(self, target: FloatArray, floor: float) -> FloatArray:
        normal = LinearOperator(
            self._own.shape, lambda x: self._own @ x - self._link.T @ (self._means @ x), dtype=float
        )
        inverse = sparse.diags_array(1 / self._own.diagonal())
        solution, failed = cg(normal, target, rtol=1e-13, atol=floor, M=inverse, maxiter=50_000)
        if failed:
            raise not_converged()
        return solution


def require_leverage(numbers: int) -> None:
    what = "Leverages are too costly to compute: with these fixed effects they take {} numbers"
    limits.require(numbers, LEVERAGE, what, _WITHOUT_LEVERAGE)


def not_converged(remedy: str = "") -> IdentificationError:
    return IdentificationError(
        "The fixed effects did not converge: they are too weakly connected, or the weights are "
        f"too unequal. Absorb fewer, or trim the weights.{remedy}"
    )


def _components(link: sparse.csr_array) -> int:
    """The number of connected sets of two effects' levels. Each makes one dummy redundant."""
    graph = sparse.block_array([[None, link], [link.T, None]], format="csr")
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return int(csgraph.connected_components(graph, directed=False)[0])
