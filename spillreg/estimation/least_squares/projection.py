"""The regressors net of the fixed effects, an orthonormal basis for them, and what they identify.

Both engines work in that basis, so badly scaled or nearly collinear columns cost no accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from spillreg.core.codes import BoolArray, Codes, FloatArray, chunks, examples, joint
from spillreg.core.matrix import Block, BlockMatrix, zero_codes
from spillreg.estimation.least_squares.absorption import Absorber, not_converged
from spillreg.estimation.least_squares.regressors import Regressors

#: A column is collinear if its residual on the others is below this share of its norm, as in R's
#: lm.
COLLINEAR = 1e-7
#: Below this eigenvalue of the scaled X'X, the normal equations give way to a QR decomposition.
_WELL_CONDITIONED = 1e-5


@dataclass(frozen=True, eq=False)
class Projection:
    """`within @ basis` is orthonormal under the weights. Its coefficients are the *coordinates*.

    In `within`, the intercept stays a column of ones and every other column is net of the fixed
    effects. `lift @ coordinates` are the regression's coefficients, with zero for a column that
    is not `kept`. A combination of them is identified if it is orthogonal to `unidentified`.
    """

    absorber: Absorber | None
    weights: FloatArray | None
    within: BlockMatrix
    means: FloatArray
    kept: list[int]
    basis: FloatArray
    lift: FloatArray
    unidentified: FloatArray
    is_well_conditioned: bool
    #: Each column's norm, which sets the scale below which its residual counts as zero.
    norms: FloatArray

    @property
    def dropped(self) -> list[int]:
        """The columns that are not `kept`, in the order of `unidentified`."""
        return _dropped(self.kept, self.within.width)

    @property
    def average_row(self) -> FloatArray:
        """Each column's mean, in a model with a constant."""
        return np.append(1, self.means[1:])

    def identifies(self, contrasts: FloatArray) -> BoolArray:
        """Whether the data identify each row's combination of the coefficients."""
        size = np.abs(contrasts) @ np.abs(self.unidentified)
        return np.asarray((np.abs(contrasts @ self.unidentified) <= 1e-6 * size).all(axis=1))

    def weigh(self, vector: FloatArray) -> FloatArray:
        return vector if self.weights is None else vector * self.weights

    def center(self, vector: FloatArray) -> tuple[FloatArray, float]:
        """A centered copy of a vector, and its mean. Without a constant, the mean is zero."""
        mean = float(self.weigh(vector).mean()) if self.absorber else 0.0
        return vector - mean, mean

    def absorb(self, centered: FloatArray) -> FloatArray:
        """Take the fixed effects out of a vector, in place."""
        if self.absorber:
            fitted = zip(
                self.absorber.effects, self.absorber.fitted(self.weigh(centered)), strict=True
            )
            blocks = tuple(Block(np.arange(1), values[:, None], e.codes) for e, values in fitted)
            BlockMatrix(blocks, len(centered), 1).add_to(centered, -np.ones(1))
        return centered

    def regress(self, centered: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coordinates of a centered vector, and its residuals, which overwrite the vector."""
        residuals = self.absorb(centered)
        coordinates = np.zeros(len(self.kept))
        # A second step recovers what rounding took from the first in an ill-conditioned design.
        for _ in range(1 if self.is_well_conditioned else 2):
            step = self.basis.T @ self.within.tdot(self.weigh(residuals))
            self.within.add_to(residuals, -self.basis @ step)
            coordinates += step
        return coordinates, residuals

    def orthonormal(self) -> FloatArray:
        """`within @ basis` written out, for the methods that need every row's leverage."""
        return self.within.dense() @ self.basis


def project(
    regressors: Regressors,
    effects: Sequence[Codes],
    weights: FloatArray | None,
    actual: Projection | None = None,
) -> Projection:
    """For a first stage's fitted values, `actual` is the projection of the columns themselves."""
    matrix = regressors.matrix
    height, width = matrix.height, matrix.width
    absorber, within = None, matrix
    means, explained = np.zeros(width), np.zeros(width)
    if regressors.constant:
        absorber = Absorber(effects or [Codes(zero_codes(height), pd.RangeIndex(1))], weights)
        within, means, explained = _within(matrix, absorber, weights)
    gram = within.gram(weights)
    norms = np.sqrt(np.maximum(np.diag(gram), 0) + np.maximum(explained, 0))
    norms = norms if actual is None else actual.norms
    # The second part is the rounding of a covariate that lies far from zero.
    floors = COLLINEAR * norms + 1e-14 * np.abs(means) * np.sqrt(height)
    # With very uneven weights the absorption can be inexact, and the error would look like
    # variation in a column. Absorbing a second time shows whether that happened.
    uneven = len(effects) > 1 and weights is not None and weights.max() > 1e3 * weights.min()
    if absorber and uneven and (_within(within, absorber, weights)[2] > (floors / 10) ** 2).any():
        raise not_converged()

    scale = np.where(norms > 0, norms, 1)
    smallest = linalg.eigvalsh(gram / np.outer(scale, scale), subset_by_index=[0, 0])[0]
    well = bool(smallest > _WELL_CONDITIONED and (floors < 1e-3 * norms).all())
    if well:
        kept, triangle = list(range(width)), linalg.cholesky(gram)
        unidentified = np.zeros((width, 0))
    else:
        # A covariate that is collinear only with the first stage's fitted values is kept.
        first = {j for j in actual.kept if not regressors.effects[j]} if actual else set()
        kept, triangle, unidentified = _reveal_rank(
            _stream_qr(within, weights), regressors, floors, first
        )
    basis = np.zeros((width, len(kept)))
    if kept:
        # scipy's solver would wake its own BLAS threads, which then compete with numpy's.
        basis[kept] = np.linalg.inv(triangle)

    lift = basis.copy()
    if regressors.constant:
        lift[0] -= means @ basis
        treatment = [regressors.effects[j] is not None for j in _dropped(kept, width)]
        shift = means @ unidentified
        matters = np.abs(shift) > 1e-6 * (np.abs(means) @ np.abs(unidentified))
        unidentified[0] = np.where(matters & np.array(treatment, dtype=bool), -shift, 0)
    return Projection(
        absorber, weights, within, means, kept, basis, lift, unidentified, well, norms
    )


def _within(
    matrix: BlockMatrix, absorber: Absorber, weights: FloatArray | None
) -> tuple[BlockMatrix, FloatArray, FloatArray]:
    """The columns net of the effects, their means, and the sums of squares taken out."""
    shifts, blocks = np.zeros(matrix.width), []
    for block in matrix.blocks:
        if block.codes is None and block.values is not None:
            mean = np.average(block.values, weights=weights)
            shifts[block.columns] += mean * block.table[0]
            block = replace(block, values=block.values - mean)
        blocks.append(block)
    centered = replace(matrix, blocks=tuple(blocks))
    sums = [centered.sums(effect.codes, effect.count, weights) for effect in absorber.effects]
    for by_level in sums:
        by_level[:, 0] = 0
    fitted = absorber.solve(sums)
    explained = np.sum(
        [np.einsum("lk,lk->k", s, f) for s, f in zip(sums, fitted, strict=True)], axis=0
    )
    everything = np.arange(matrix.width)
    within = centered.plus(
        Block(everything, np.negative(values, out=values), effect.codes)
        for effect, values in zip(absorber.effects, fitted, strict=True)
    )
    return within, shifts + np.einsum("lk->k", sums[-1]) / matrix.height, explained


def _stream_qr(within: BlockMatrix, weights: FloatArray | None) -> FloatArray:
    """R of the weighted columns, from a few rows at a time."""
    codes = [block.codes for block in within.blocks if block.codes is not None]
    if codes and all(block.values is None for block in within.blocks):
        # Rows with the same codes are equal, so one of them stands for all, with their weight.
        alike = joint(*codes)
        within, weights = within.take(examples(alike)), np.bincount(alike, weights)
    triangle: FloatArray = np.zeros((0, within.width))
    for rows in chunks(within.height, within.width, max(2**17, 4 * within.width**2)):
        some = within.take(rows).dense()
        if weights is not None:
            some *= np.sqrt(weights[rows, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, some]), mode="r"))
    return triangle


def _reveal_rank(
    columns: FloatArray, regressors: Regressors, floors: FloatArray, first: set[int]
) -> tuple[list[int], FloatArray, FloatArray]:
    """Gram-Schmidt with a priority order, which decides what to drop under collinearity.

    It returns the kept columns, their triangular factor R, and a null direction for each dropped
    column. The order is: the intercept, moderators and hidden controls; direct effects; controls
    within own treatment; spillovers; other covariates. A redundant covariate loses only its own
    coefficient. A redundant treatment column also makes unidentified every coefficient that would
    otherwise be measured against a different reference.
    """
    width = columns.shape[1]

    moderators = {j for positions in regressors.moderators.values() for j in positions} | first

    def priority(j: int) -> int:
        column = regressors.columns[j]
        if column.within_own:
            return 2
        if (regressors.constant and j == 0) or j in moderators or column.hidden:
            return 0
        if column.effect:
            return 1 if column.effect.kind == "direct" else 3
        return 4

    kept: list[int] = []
    directions, triangle = np.zeros_like(columns), np.zeros((width, width))
    unidentified = np.eye(width)
    for j in sorted(range(width), key=priority):
        rank = len(kept)
        left, along = columns[:, j].copy(), np.zeros(rank)
        for _ in range(2):
            step = directions[:, :rank].T @ left
            left -= directions[:, :rank] @ step
            along += step
        norm = np.linalg.norm(left)
        if norm > floors[j]:
            directions[:, rank] = left / norm
            triangle[:rank, rank], triangle[rank, rank] = along, norm
            kept.append(j)
        elif regressors.effects[j] and rank:
            parts = linalg.solve_triangular(triangle[:rank, :rank], along)
            involved = np.abs(parts) * np.linalg.norm(columns[:, kept], axis=0) > floors[j]
            unidentified[kept, j] = -parts * involved
    return kept, triangle[: len(kept), : len(kept)], unidentified[:, _dropped(kept, width)]


def _dropped(kept: Sequence[int], width: int) -> list[int]:
    return sorted(set(range(width)) - set(kept))
