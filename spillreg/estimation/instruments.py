"""Two-stage least squares, with the offer's columns as the instruments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.errors import muted
from spillreg.core.matrix import BlockMatrix
from spillreg.estimation import regression
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.least_squares.projection import Projection, project
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample

#: A first-stage F under this gets a warning.
WEAK = 10


@dataclass(frozen=True, eq=False)
class Instrumented(Regression):
    """`projection` is that of the first stage's fitted values, which is all that a covariance sees.

    `actual` is that of the regressors themselves, and `reduced` the regression on the offer.
    """

    actual: Projection
    reduced: Regression

    def solve(self, centered: FloatArray) -> tuple[FloatArray, FloatArray]:
        coordinates, residuals = self.projection.regress(centered)
        slopes = self.projection.basis @ coordinates
        # The residuals must be those of the actual regressors, not of their fitted values.
        self.projection.within.add_to(residuals, slopes)
        return coordinates, self.actual.within.add_to(residuals, -slopes)

    @cached_property
    def strength(self) -> pd.Series:
        """For each endogenous column, the first-stage F of the part that the others do not explain.

        It is Sanderson and Windmeijer's conditional F, under the fit's covariance.
        """
        projection, regressors = self.projection, self.sample.regressors
        overidentifying = len(self.reduced.projection.kept) - len(projection.kept)
        identified = projection.identifies(np.eye(len(regressors.names)))
        found = {
            name: self._conditional_wald(j) / (1 + overidentifying) if identified[j] else np.nan
            for j, name in enumerate(regressors.names)
            if regressors.effects[j]
        }
        return pd.Series(found, name="first_stage_f", dtype=float)

    def _conditional_wald(self, position: int) -> float:
        """The first-stage Wald statistic of one column, net of the other endogenous columns."""
        projection = self.projection
        loadings = projection.lift[position]
        slopes = projection.basis @ loadings
        residuals = projection.within.add_to(self.actual.within.dot(slopes), -slopes)
        variance = self.covariance.spread(loadings, residuals)
        signal = (loadings @ loadings) ** 2
        is_exact = abs(variance) < 1e-16 * signal
        return np.inf if is_exact else max(signal / variance, 0)


def prepare(sample: Sample, kind: type[Covariance]) -> Regression:
    """Prepare least squares or, if the sample has an instrument, two-stage least squares."""
    if sample.offer is None:
        return regression.prepare(sample, kind)
    with muted():
        reduced = regression.prepare(sample.offer, kind)
    effects, weights = list(sample.absorbed.values()), sample.weights.values
    actual = project(sample.regressors, effects, weights)
    fitted = replace(sample.regressors, matrix=_first_stage(sample, reduced))
    second = regression.prepare(sample, kind, project(fitted, effects, weights, actual))
    return Instrumented(
        sample, second.projection, second.covariance, second.lone, actual, reduced, thin=second.thin
    )


def _first_stage(sample: Sample, reduced: Regression) -> BlockMatrix:
    """The regressors' first-stage fitted values, without the fixed effects' part.

    An exogenous covariate is its own fitted value.
    """
    projection, instruments = reduced.projection, reduced.sample.regressors
    cross = projection.within.cross(sample.regressors.matrix, projection.weights)
    slopes = projection.lift @ (projection.basis.T @ cross)
    for j, column in enumerate(sample.regressors.columns):
        if not column.effect:
            slopes[:, j] = np.eye(1, len(slopes), instruments.names.index(column.name))[0]
    return instruments.matrix.times(slopes)
