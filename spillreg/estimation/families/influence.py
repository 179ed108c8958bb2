"""The rows' influence in a family's last step of weighted least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import Codes, FloatArray, Rows, take
from spillreg.estimation.least_squares.hat import Hat
from spillreg.estimation.least_squares.identical_rows import IdenticalRows
from spillreg.estimation.least_squares.influence import Influence


@dataclass(frozen=True, eq=False)
class WorkingInfluence(Influence):
    """That of least squares with the fit's own `weights`, on rows multiplied by their `roots`.

    A root is that of the family's working weight. The residuals that go with this are Pearson's,
    which have equal variances if the family is right, as CR2 and HAC take them to have.
    """

    weights: FloatArray | None
    roots: FloatArray
    #: The rows that count in small-sample factors, if some are left out.
    counted: Rows

    @property
    def height(self) -> int:
        return len(self.roots if self.counted is None else self.counted)

    def in_use(self, codes: Codes) -> Codes:
        return codes.take(self.counted)

    def variance(self, residuals: FloatArray) -> float:
        weighted = residuals if self.weights is None else residuals * self.weights
        return float(weighted @ residuals) / self.residual_df

    def columns(self) -> FloatArray:
        return super().columns() * self._inverse_roots[:, None]

    def along(self, loadings: FloatArray, merged: IdenticalRows | None = None) -> FloatArray:
        return super().along(loadings, merged) * take(self._inverse_roots, _rows(merged))

    def hat(self, merged: IdenticalRows | None = None) -> Hat:
        weights = None if self.weights is None else take(self.weights, _rows(merged))
        return super().hat(merged).of_scaled_rows(take(self.roots, _rows(merged)), weights)

    def dummy_hat(self, neighbours: float) -> None:
        """That form of the hat matrix has no place for the roots."""

    def identical_rows(self, sites: Codes, *others: FloatArray) -> IdenticalRows | None:
        weights: Sequence[FloatArray] = () if self.weights is None else (self.weights,)
        return super().identical_rows(sites, *weights, *others)

    def scores(self, residuals: FloatArray, units: Codes) -> FloatArray:
        return super().scores(residuals * self._inverse_roots, units)

    def meat(self, residuals: FloatArray, clusters: Codes | None) -> FloatArray:
        return super().meat(residuals * self._inverse_roots, clusters)

    @property
    def _inverse_roots(self) -> FloatArray:
        return np.divide(1, self.roots, out=np.zeros_like(self.roots), where=self.roots > 0)


def _rows(merged: IdenticalRows | None) -> Rows:
    return merged.rows if merged else None
