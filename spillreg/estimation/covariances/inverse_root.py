"""CR2's adjustment: the inverse square root of a cluster's block of (I - H)(I - H)'.

The block is the identity plus `left @ right.T`, which has columns for the regressors and for each
level of the fixed effect that occurs in the cluster. With few levels it is decomposed outright.
With many that would take their number cubed, so the levels' part is made diagonal, one level at a
time, and the root of a diagonal plus a thin product is found as a short sum of inverses.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from spillreg.core.codes import FloatArray, IntArray, from_integers
from spillreg.estimation.least_squares.hat import EXACT, TallMatrix, inverse_root

#: A cluster is decomposed outright while its rows times its levels squared are at most this.
OUTRIGHT = 2**18


def adjust(
    factors: tuple[TallMatrix, TallMatrix | None], members: IntArray, columns: FloatArray
) -> FloatArray:
    """The rows of `columns` in some clusters of one size, times the inverse root of each's block.

    `members` has a row for each cluster.
    """
    first, second = factors
    levels = first.levels[members]
    order = np.argsort(levels, axis=1)
    ascending = np.take_along_axis(levels, order, axis=1)
    slots = np.zeros_like(order)
    np.put_along_axis(slots, order[:, 1:], np.cumsum(np.diff(ascending) > 0, axis=1), axis=1)
    count = int(slots.max()) + 1
    if count > first.dense.shape[1] and members.shape[1] * count**2 > OUTRIGHT:
        return np.array([_by_level(factors, rows, columns[rows]) for rows in members])
    left = first.local(members, slots)
    right = second.local(members, slots) if second else -left
    values, vectors = _decompose(left, right)
    along = vectors.transpose(0, 2, 1) @ columns[members]
    return columns[members] + vectors @ ((inverse_root(values) - 1)[:, :, None] * along)


def _decompose(left: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues and vectors of I + left @ right.T on the span of `left`. The rest are one."""
    span, triangle = np.linalg.qr(left)
    values, vectors = np.linalg.eigh(triangle @ (right.swapaxes(-1, -2) @ span))
    return 1 + values, span @ vectors


def _by_level(
    factors: tuple[TallMatrix, TallMatrix | None], rows: IntArray, columns: FloatArray
) -> FloatArray:
    """One cluster's adjustment, in time that is linear in its rows and levels."""
    first, second = factors
    left = first.dense[rows]
    right = second.dense[rows] if second else -left
    diagonal, axes = _level_eigenvectors(factors, rows)
    # What the regressors add to the levels' span. There the levels' part is the identity.
    rest = np.linalg.qr(left - axes @ (axes.T @ left))[0]

    def coordinates(matrix: FloatArray) -> FloatArray:
        along = axes.T @ matrix
        return np.vstack([along, rest.T @ (matrix - axes @ along)])

    before = coordinates(columns)
    diagonal = np.append(diagonal, np.ones(rest.shape[1]))
    change = _root_times(diagonal, coordinates(left), coordinates(right), before) - before
    return columns + axes @ change[: axes.shape[1]] + rest @ change[axes.shape[1] :]


def _level_eigenvectors(
    factors: tuple[TallMatrix, TallMatrix | None], rows: IntArray
) -> tuple[FloatArray, sparse.csr_array]:
    """The eigenvalues and vectors of the block without its regressors: one or two to a level."""
    first, second = factors
    levels = from_integers(first.levels[rows]).codes
    left = [values[rows] for values in first.by_level]
    right = [values[rows] for values in second.by_level] if second else [-left[0]]
    basis = _orthonormal_by_level(left, levels)

    def in_basis(vectors: Sequence[FloatArray]) -> FloatArray:
        sums = [[np.bincount(levels, axis * vector) for vector in vectors] for axis in basis]
        return np.moveaxis(np.array(sums), 2, 0)

    values, rotations = np.linalg.eigh(in_basis(left) @ in_basis(right).transpose(0, 2, 1))
    entries = np.einsum("ai,iab->ib", np.array(basis), rotations[levels])
    width = len(basis)
    places = levels[:, None] * width + np.arange(width)
    starts = width * np.arange(len(rows) + 1)
    axes = sparse.csr_array((entries.ravel(), places.ravel(), starts), (len(rows), values.size))
    return 1 + values.ravel(), axes


def _orthonormal_by_level(vectors: Sequence[FloatArray], levels: IntArray) -> list[FloatArray]:
    """Gram-Schmidt within each level. A vector is zero in a level to which it adds nothing."""
    basis: list[FloatArray] = []
    for vector in vectors:
        added = vector
        for axis in basis * 2:  # The second round removes the rounding error of the first.
            added = added - axis * np.bincount(levels, axis * added)[levels]
        squares = np.bincount(levels, added**2)
        adds = squares > 1e-26 * np.bincount(levels, vector**2)
        basis.append(added / np.sqrt(np.where(adds, squares, np.inf))[levels])
    return basis


def _root_times(
    diagonal: FloatArray, left: FloatArray, right: FloatArray, columns: FloatArray
) -> FloatArray:
    """The Moore-Penrose inverse root of diag(diagonal) + left @ right.T, times `columns`.

    Directions in which the fit is exact are taken out of the columns, and given an eigenvalue of
    one. They are the levels that lie wholly in the cluster, and any that the regressors add.
    """
    whole = diagonal <= EXACT
    left, right, columns = (np.where(whole[:, None], 0, part) for part in (left, right, columns))
    diagonal = np.where(whole, 1, diagonal)
    roots = np.sqrt(diagonal)[:, None]
    values, vectors = _decompose(left / roots, right / roots)
    exact = np.linalg.qr(vectors[:, values <= EXACT] / roots)[0]
    columns = columns - exact @ (exact.T @ columns)
    left, right = np.hstack([left, exact]), np.hstack([right, exact])

    # Ostrowski's theorem bounds the eigenvalues by products of the two factors' own.
    values = np.append(values[values > EXACT], 1)
    lowest, highest = min(diagonal.min(), 1) * values.min(), max(diagonal.max(), 1) * values.max()
    result = np.zeros_like(columns)
    for shift, weight in zip(*_quadrature(lowest / 2, highest * 2), strict=True):
        # Woodbury's identity.
        shifted = (diagonal + shift)[:, None]
        plain, pulled = columns / shifted, left / shifted
        core = np.eye(left.shape[1]) + right.T @ pulled
        result += weight * (plain - pulled @ np.linalg.solve(core, right.T @ plain))
    return result


def _quadrature(lowest: float, highest: float) -> tuple[FloatArray, FloatArray]:
    """Shifts and weights such that the sum of weight / (x + shift) is 1 / sqrt(x), to rounding.

    It is the midpoint rule for the integral of 2 / (pi (x + t²)) over positive t, after an elliptic
    change of variable that suits the x from `lowest` to `highest`.
    """
    ratio = lowest / highest
    count = int(2 * (3 - np.log(ratio))) + 1
    period = special.ellipkm1(ratio)
    sine, cosine, delta, _ = special.ellipj((np.arange(count) + 0.5) * period / count, 1 - ratio)
    weights = 2 * period * np.sqrt(lowest) / (np.pi * count) * delta / cosine**2
    return lowest * (sine / cosine) ** 2, weights
