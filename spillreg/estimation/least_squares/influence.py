"""Each row's influence on the estimates, which is all that a covariance needs from a model."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, chunks, order_by, straddlers
from spillreg.core.errors import DataError
from spillreg.core.matrix import BlockMatrix, product
from spillreg.estimation.least_squares.absorption import Absorber
from spillreg.estimation.least_squares.hat import DummyHat, Hat
from spillreg.estimation.least_squares.identical_rows import IdenticalRows, identical_rows
from spillreg.estimation.least_squares.projection import Projection

#: All clusters' scores are held at once if they take at most this many numbers for each row.
_SCORES_PER_ROW = 3


@dataclass(frozen=True, eq=False)
class Influence:
    """The coordinates are `columns().T @ y`, so the scores are its rows times the residuals.

    Least squares projects on the regressors, and two-stage least squares on their fitted values.
    """

    _projection: Projection
    _layouts: dict[Codes, _ByCluster | None] = field(default_factory=dict, init=False)

    @property
    def height(self) -> int:
        return self._projection.within.height

    @property
    def width(self) -> int:
        return len(self._projection.kept)

    @property
    def residual_df(self) -> int:
        if (rank := self.parameters()) >= self.height:
            raise DataError(
                f"The model has {rank:,} parameters for {self.height:,} rows, so there are no "
                "residual degrees of freedom for standard errors. Use fewer terms or fixed effects."
            )
        return self.height - rank

    def in_use(self, codes: Codes) -> Codes:
        """Some codes on the rows that count in small-sample factors, as all do in least squares."""
        return codes

    def parameters(self, clusterings: Sequence[Codes] = ()) -> int:
        """The number of parameters. Fixed effects nested in a clustering are not counted."""
        if (absorber := self._projection.absorber) is None:
            return self.width
        clusterings = list(map(self.in_use, clusterings))
        crossing = [
            effect
            for effect in map(self.in_use, absorber.effects)
            if all(
                effect.count < c.count or len(straddlers(effect.codes, c.codes))
                for c in clusterings
            )
        ]
        if len(crossing) < len(absorber.effects):
            absorber = Absorber(crossing, None) if crossing else None
        return self.width + (absorber.rank - 1 if absorber else 0)

    def variance(self, residuals: FloatArray) -> float:
        """The residual variance."""
        return float(self._projection.weigh(residuals) @ residuals) / self.residual_df

    def squared_norm(self, weights: FloatArray) -> float:
        """a'W⁻¹a, which is the classical variance of a'y if the residual variance is one."""
        own = self._projection.weights
        return float(weights @ (weights if own is None else weights / own))

    def columns(self) -> FloatArray:
        return self._projection.weigh(self._projection.orthonormal().T).T

    def along(self, loadings: FloatArray, merged: IdenticalRows | None = None) -> FloatArray:
        """The vector a of one combination of the coordinates, whose estimate is a'y."""
        projection = self._projection
        if merged is None:
            return projection.weigh(projection.within.dot(projection.basis @ loadings))
        values = projection.within.take(merged.rows).dot(projection.basis @ loadings) * merged.roots
        return values if projection.weights is None else values * projection.weights[merged.rows]

    def hat(self, merged: IdenticalRows | None = None) -> Hat:
        return Hat(self._projection, merged)

    def dummy_hat(self, neighbours: float) -> DummyHat | None:
        return DummyHat.if_cheaper(self._projection, neighbours)

    def identical_rows(self, sites: Codes, *others: FloatArray) -> IdenticalRows | None:
        return identical_rows(self._projection, sites, others)

    def scores(self, residuals: FloatArray, units: Codes) -> FloatArray:
        """The rows' scores, summed by unit."""
        projection = self._projection
        return (
            projection.within.sums(units.codes, units.count, projection.weigh(residuals))
            @ projection.basis
        )

    def meat(self, residuals: FloatArray, clusters: Codes | None) -> FloatArray:
        """The sandwich's meat: the sum of outer products of the clusters' (or rows') scores."""
        projection, meat = self._projection, np.zeros((self.width, self.width))
        for batch in self._scores(projection.weigh(residuals), clusters):
            rotated = batch @ projection.basis
            meat += rotated.T @ rotated
        return meat

    def _scores(self, weighted: FloatArray, clusters: Codes | None) -> Iterator[FloatArray]:
        """The scores of the clusters, or of the rows, in batches that fit in the cache."""
        within = self._projection.within
        if clusters is None:
            for rows in chunks(within.height, within.width, 2**16):
                yield within.take(rows).dense() * weighted[rows, None]
        elif within.has_many_blocks or (
            clusters not in self._layouts
            and clusters.count * within.width <= _SCORES_PER_ROW * within.height
        ):
            # Sorting the rows pays only for many cells, or from the second outcome on.
            self._layouts[clusters] = None
            everyone = within.sums(clusters.codes, clusters.count, weighted)
            yield from (everyone[batch] for batch in chunks(clusters.count, within.width, 2**16))
        else:
            layout = self._layouts.get(clusters) or _ByCluster(within, clusters)
            self._layouts[clusters] = layout
            yield from layout.sums(weighted)


class _ByCluster:
    """A matrix with each cluster's rows together, so that their sums are a sparse product."""

    def __init__(self, matrix: BlockMatrix, clusters: Codes) -> None:
        self._order, self._starts = order_by(clusters.codes, clusters.count)
        self._matrix, self._width = matrix.take(self._order), matrix.width
        # Each table at the full width: adding whole rows is faster than adding some columns.
        self._tables = [np.zeros((len(block.table), matrix.width)) for block in matrix.blocks]
        for table, block in zip(self._tables, matrix.blocks, strict=True):
            table[:, block.columns] = block.table

    def sums(self, weights: FloatArray) -> Iterator[FloatArray]:
        for batch in chunks(len(self._starts) - 1, self._width, 2**17):
            starts = self._starts[batch.start : batch.stop + 1]
            rows, parts = slice(starts[0], starts[-1]), []
            own = weights.take(self._order[rows])
            for block, table in zip(self._matrix.take(rows).blocks, self._tables, strict=True):
                codes = np.zeros(len(own), int) if block.codes is None else block.codes
                entries = product(own, block.values), codes, starts - starts[0]
                parts.append(sparse.csr_array(entries, (len(starts) - 1, len(table))) @ table)
            yield functools.reduce(operator.iadd, parts)
