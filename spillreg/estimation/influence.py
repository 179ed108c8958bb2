"""How each row's outcome moves an estimate: all that a covariance needs to know of a model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import Codes, FloatArray, chunks, order_by, straddlers
from spillreg.core.errors import DataError
from spillreg.core.matrix import BlockMatrix
from spillreg.estimation.absorption import Absorber
from spillreg.estimation.hat import Hat
from spillreg.estimation.projection import Projection

#: All clusters' scores are held at once if they take at most this many numbers for each row.
_SCORES_PER_ROW = 4


@dataclass(frozen=True, eq=False)
class Influence:
    """The coordinates are `columns().T @ y`, so a row's score is its line times its residual.

    Least squares projects on the regressors, and two-stage least squares on their fitted values.
    """

    _projection: Projection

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
                f"The model has {rank:,} parameters for {self.height:,} rows, which leaves nothing "
                "to estimate the errors from. Use fewer terms or fixed effects."
            )
        return self.height - rank

    def parameters(self, clusterings: Sequence[Codes] = ()) -> int:
        """The rank. An effect whose levels each lie in one cluster counts as the constant alone."""
        if (absorber := self._projection.absorber) is None:
            return self.width
        crossing = [
            effect
            for effect in absorber.effects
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

    def columns(self) -> FloatArray:
        return self._projection.weigh(self._projection.orthonormal().T).T

    def along(self, loadings: FloatArray) -> FloatArray:
        """The vector a of one combination of the coordinates, whose estimate is a'y."""
        projection = self._projection
        return projection.weigh(projection.within.dot(projection.basis @ loadings))

    def hat(self) -> Hat:
        return Hat(self._projection, self._projection.orthonormal())

    def scores(self, residuals: FloatArray, units: Codes) -> FloatArray:
        """The rows' scores, summed by unit."""
        projection = self._projection
        return (
            projection.within.sums(units.codes, units.count, projection.weigh(residuals))
            @ projection.basis
        )

    def meat(self, residuals: FloatArray, clusters: Codes | None) -> FloatArray:
        """The sum of the outer products of the clusters' scores, or the rows', with no N by K."""
        projection, meat = self._projection, np.zeros((self.width, self.width))
        for batch in _scores(projection.within, projection.weigh(residuals), clusters):
            rotated = batch @ projection.basis
            meat += rotated.T @ rotated
        return meat


def _scores(
    within: BlockMatrix, weighted: FloatArray, clusters: Codes | None
) -> Iterator[FloatArray]:
    """The scores of the clusters, or of the units, in batches that fit in the cache."""
    width = within.width
    if clusters is None:
        for rows in chunks(within.height, width, 2**16):
            yield within.take(rows).dense() * weighted[rows, None]
    elif clusters.count * width <= _SCORES_PER_ROW * within.height:
        everyone = within.sums(clusters.codes, clusters.count, weighted)
        for batch in chunks(clusters.count, width, 2**16):
            yield everyone[batch]
    else:
        order, starts = order_by(clusters.codes, clusters.count)
        for batch in chunks(clusters.count, width):
            members = order[starts[batch.start] : starts[batch.stop]]
            local = clusters.codes[members] - batch.start
            yield within.take(members).sums(local, batch.stop - batch.start, weighted[members])
