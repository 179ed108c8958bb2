"""Least squares on fixed effects, from sums by level.

The effect with the most levels is eliminated in closed form. The others are then solved for
directly, or by conjugate gradients when they have too many levels for a dense factorization.
Working from sums lets a coded column be absorbed without ever being written out, which the
libraries that demean an N by K matrix cannot do.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import aslinearoperator, cg

from spillreg.core import limits
from spillreg.core.codes import Codes, FloatArray, chunks
from spillreg.core.errors import IdentificationError
from spillreg.core.matrix import crosstab
from spillreg.core.spelling import option

#: Up to this many levels, the effects other than the largest are solved for directly.
DIRECT_LEVELS = 3000
#: The rows times those levels, for a covariance that needs each row's leverage.
LEVERAGE = 135_000_000
#: A direction in which the scaled normal equations are smaller than this is a redundant dummy.
_REDUNDANT = 1e-10
#: The normal equations are written out if that takes at most this many products for each link.
_WRITTEN_OUT = 12
#: Links are multiplied as sparse matrices if under one entry in this many is filled.
_SPARSE = 20


def _without_leverage() -> str:
    return (
        "CR2, HC2 and HAC errors need the leverages. Absorb fewer fixed effects; or use "
        f"{option('vcov', 'CR1')} with the cluster bootstrap or, on a network, "
        f"{option('vcov', 'HAC0')}."
    )


class Absorber:
    """Fits a set of fixed effects by weighted least squares.

    `effects` are sorted by their number of levels, the largest first. `mass` is the total weight in
    each level of that first effect.
    """

    def __init__(self, effects: Sequence[Codes], weights: FloatArray | None) -> None:
        self.effects = sorted(effects, key=lambda effect: -effect.count)
        first, *rest = self.effects
        self.mass = np.bincount(first.codes, weights, first.count).astype(float)
        self._basis: FloatArray | None = None
        if not rest:
            return
        self._links = links = [self._cross(first, effect, weights) for effect in rest]
        self._starts = [0, *accumulate(effect.count for effect in rest)]
        self._link = sparse.hstack(links, format="csr") if links[1:] else links[0]
        self._means = _rows_divided(self._link, self.mass)
        self._own = sparse.block_array(
            [[self._cross(a, b, weights) for b in rest] for a in rest], format="csr"
        )
        if self._starts[-1] <= DIRECT_LEVELS:
            self._basis = self._factorize()
            # Weights cannot change the rank, so if they seem to, rounding has taken over.
            uneven = weights is not None and weights.max() > 1e3 * weights.min()
            if uneven and self.rank != Absorber(effects, None).rank:
                raise not_converged()

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies."""
        first, *rest = self.effects
        if not rest:
            return first.count
        if self._basis is not None:
            return first.count + int(self._basis.shape[1])
        # Each connected set of the first effect's levels and another's makes one dummy redundant.
        if (explained := self._explained) is None:
            graphs = [_bipartite(link) for link in self._links]
        else:
            graphs = [explained[start:end, start:end] for start, end in pairwise(self._starts)]
        return first.count + self._starts[-1] - sum(map(_components, graphs))

    def solve(self, sums: Sequence[FloatArray]) -> list[FloatArray]:
        """Each effect's coefficients, from its weighted sums of some columns by level."""
        if len(self.effects) == 1:
            return [sums[0] / self.mass[:, None]]
        raw = np.vstack(sums[1:])
        target = raw - self._means.T @ sums[0]
        if self._basis is not None:
            rest = self._basis @ (self._basis.T @ target)
        else:
            floors = 1e-14 * np.linalg.norm(raw, axis=0)
            rest = np.column_stack(list(map(self._iterate, target.T, floors)))
        first = self._link @ -rest
        first += sums[0]
        first /= self.mass[:, None]
        return [first, *np.split(rest, self._starts[1:-1])]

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
        limits.require(self._starts[-1], DIRECT_LEVELS, what, _without_leverage())
        assert self._basis is not None
        require_leverage(len(first.codes) * self._basis.shape[1])
        basis = -(self._means @ self._basis)[first.codes]
        for effect, start in zip(rest, self._starts, strict=False):
            basis += self._basis[start + effect.codes]
        return basis

    def inverse_factor(self) -> FloatArray:
        """S, with a row for each level, such that S S' completes the inverse of the first effect.

        Its sum with 1 / `mass` on that effect's diagonal is an inverse of the normal equations.
        """
        assert self._basis is not None
        return np.vstack([-self._means @ self._basis, self._basis])

    @staticmethod
    def _cross(rows: Codes, columns: Codes, weights: FloatArray | None) -> sparse.csr_array:
        if rows is columns:
            totals = np.bincount(rows.codes, weights, rows.count).astype(float)
            return sparse.diags_array(totals, format="csr")
        first, second = rows.codes.astype(np.int32), columns.codes.astype(np.int32)
        return crosstab(first, rows.count, second, columns.count, weights).tocsr()

    def _factorize(self) -> FloatArray:
        """T such that T T' is a generalized inverse of the other effects' normal equations."""
        entries = self._link.shape[0] * self._link.shape[1]
        if entries <= min(2**24, _SPARSE * self._link.nnz):
            normal = self._own.toarray() - self._link.toarray().T @ self._means.toarray()
        else:
            normal = (self._own - self._link.T @ self._means).toarray()
        scale = 1 / np.sqrt(self._own.diagonal())
        normal *= scale
        normal *= scale[:, None]
        factor, pivots, _, _ = linalg.lapack.dpstrf(normal.T, tol=_REDUNDANT, overwrite_a=True)
        # LAPACK accepts the first pivot whatever the tolerance, so the rank is counted here.
        rank = int(np.logical_and.accumulate(np.diag(factor) > 1e-5).sum())
        basis = np.zeros((len(scale), rank))
        if rank:
            inverse = linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]), overwrite_c=True)[0]
            basis[pivots[:rank] - 1] = inverse
        basis *= scale[:, None]
        return basis

    @cached_property
    def _explained(self) -> sparse.csr_array | None:
        """What the first effect explains of the others' cross-products; None if that is large."""
        lengths = np.diff(self._link.indptr).astype(float)
        if lengths @ lengths > _WRITTEN_OUT * self._link.nnz:
            return None
        # A few of the first effect's levels at a time stay in the cache, which halves the time.
        batches = chunks(len(lengths), 1, max(2**14, len(lengths) // 16))
        return sum(self._link[some].T.tocsr() @ self._means[some] for some in batches)

    @cached_property
    def _normal(self) -> Any:
        """The other effects' normal equations, with a small ridge.

        Redundant dummies make the equations singular. Rounding then leaves them with no exact
        solution, and without the ridge conjugate gradients would diverge in search of one.
        """
        own = self._own + sparse.diags_array(_REDUNDANT * self._own.diagonal())
        if self._explained is not None:
            return own - self._explained
        return aslinearoperator(own) - aslinearoperator(self._link.T) @ aslinearoperator(
            self._means
        )

    def _iterate(self, target: FloatArray, floor: float) -> FloatArray:
        """Conjugate gradients. Each round after the first undoes the last one's ridge."""
        diagonal = self._own.diagonal()
        inverse = sparse.diags_array(1 / diagonal)
        tolerance = max(floor, 1e-13 * float(np.linalg.norm(target)))
        solution = np.zeros(len(target))
        for _ in range(3):
            if np.linalg.norm(target) <= tolerance:
                break
            step, failed = cg(
                self._normal, target, rtol=0, atol=tolerance, M=inverse, maxiter=50_000
            )
            if failed:
                raise not_converged()
            solution += step
            target = _REDUNDANT * diagonal * step
        return solution


def require_leverage(numbers: int) -> None:
    what = "Leverages are too costly to compute: with these fixed effects they take {} numbers"
    limits.require(numbers, LEVERAGE, what, _without_leverage())


def not_converged(remedy: str = "") -> IdentificationError:
    return IdentificationError(
        "The fixed effects did not converge: they are too weakly connected, or the weights are "
        f"too unequal. Absorb fewer, or trim the weights.{remedy}"
    )


def _rows_divided(matrix: sparse.csr_array, divisors: FloatArray) -> sparse.csr_array:
    entries = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def _bipartite(link: sparse.csr_array) -> sparse.csr_array:
    """The graph that joins a matrix's rows to its columns. The columns' nodes come first."""
    height, width = link.shape
    starts = np.append(np.zeros(width, link.indptr.dtype), link.indptr)
    return sparse.csr_array((link.data, link.indices, starts), shape=(height + width,) * 2)


def _components(graph: sparse.csr_array) -> int:
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return int(csgraph.connected_components(graph, directed=False)[0])
