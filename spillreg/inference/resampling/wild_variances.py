"""The variance that a refit would estimate in each draw of the wild bootstrap.

A draw multiplies each unit's residuals by a weight w. The refit's score for a unit is then its own
score times w, less what the refit explains. That is `design @ coefficients`, where `design` has the
contrast's sums of the regressors and of the fixed effects' dummies in each unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray
from spillreg.core.matrix import crosstab, sums_by
from spillreg.estimation.least_squares.projection import Projection

#: The design's cross-products are used if they have at most this many entries for each unit.
_CROSS_PRODUCTS = 20


class RefitVariances:
    """For one contrast, whose influence on the rows is `adjusted`.

    `basis` is the projection's orthonormal one. The residuals that are drawn are a combination of
    the `parts`, so each variance is a quadratic form in the parts' scores.
    """

    def __init__(
        self,
        projection: Projection,
        basis: FloatArray,
        units: Codes,
        adjusted: FloatArray,
        parts: Sequence[FloatArray],
    ) -> None:
        self._absorber, self._units = projection.absorber, units
        self._slopes = basis[:, 1:] if self._absorber else basis
        self._own = [np.bincount(units.codes, adjusted * part) for part in parts]
        self._design = self._sums(adjusted)
        self._pulls = [self._transposed_sums(projection.weigh(part)) for part in parts]
        self._cross_products = _cross_products(self._design)
        if self._cross_products is not None:
            self._own_by_design = [
                self._transposed_sums(adjusted * own[units.codes]) for own in self._own
            ]

    def products(self, weights: FloatArray, pairs: Sequence[tuple[int, int]]) -> list[FloatArray]:
        """For some pairs of parts, the inner product of their scores in each column of weights."""
        fitted = [self._coefficients(pulls, weights) for pulls in self._pulls]
        if self._cross_products is None:
            scores = [self._scores(*part, weights) for part in zip(self._own, fitted, strict=True)]
            return [_by_draw(scores[a], scores[b]) for a, b in pairs]
        # With the square multiplied out, no unit's score needs to be formed.
        coefficients = [np.vstack(blocks) for blocks in fitted]
        explained = [self._cross_products @ values for values in coefficients]
        mixed = [np.vstack([block @ weights for block in part]) for part in self._own_by_design]
        squares = weights * weights
        return [
            (self._own[a] * self._own[b]) @ squares
            - _by_draw(mixed[a], coefficients[b])
            - _by_draw(coefficients[a], mixed[b] - explained[b])
            for a, b in pairs
        ]

    def _sums(self, values: FloatArray) -> list[Any]:
        """Each unit's sums of the values times the slopes' columns, and times each effect's."""
        units = self._units
        blocks = [sums_by(units, values, self._slopes)]
        for effect in self._absorber.effects if self._absorber else []:
            by_level = crosstab(units.codes, units.count, effect.codes, effect.count, values)
            blocks.append(by_level.toarray() if effect.count == 1 else by_level.tocsr())
        return blocks

    def _transposed_sums(self, values: FloatArray) -> list[Any]:
        return [block.T for block in self._sums(values)]

    def _coefficients(self, pulls: Sequence[Any], weights: FloatArray) -> list[FloatArray]:
        """The refit's coefficients on the slopes' columns, and on each fixed effect."""
        slopes, *by_level = (block @ weights for block in pulls)
        return [slopes, *self._absorber.solve(by_level)] if self._absorber else [slopes]

    def _scores(
        self, own: FloatArray, coefficients: Sequence[FloatArray], weights: FloatArray
    ) -> FloatArray:
        scores = own[:, None] * weights
        for block, values in zip(self._design, coefficients, strict=True):
            scores -= block @ values
        return scores


def _cross_products(design: Sequence[Any]) -> FloatArray | None:
    """design' design; None if the design has so many columns that the scores cost less."""
    count, width = design[0].shape[0], sum(block.shape[1] for block in design)
    if width**2 > _CROSS_PRODUCTS * count or 2 * width > count:
        return None
    crossed = [[left.T @ right for right in design] for left in design]
    return np.block([[b.toarray() if sparse.issparse(b) else b for b in row] for row in crossed])


def _by_draw(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.einsum("gb,gb->b", first, second)
