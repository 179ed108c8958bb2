"""Two-stage least squares, with the offer's columns as the instruments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.errors import listing, muted, warn
from spillreg.core.matrix import BlockMatrix
from spillreg.estimation import regression
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.projection import Projection, project
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample import Sample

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
        return coordinates, self.actual.within.add_to(
            self.projection.within.add_to(residuals, slopes), -slopes
        )

    @cached_property
    def strength(self) -> pd.Series:
        """For each endogenous column, the first-stage F of the part that the others do not explain.

        It is Sanderson and Windmeijer's conditional F, under the fit's covariance.
        """
        projection, regressors = self.projection, self.sample.regressors
        spare = len(self.reduced.projection.kept) - len(projection.kept)
        known, found = projection.identifies(np.eye(len(regressors.names))), {}
        for j in (j for j, effect in enumerate(regressors.effects) if effect):
            loadings, found[regressors.names[j]] = projection.lift[j], np.nan
            if known[j]:
                slopes = projection.basis @ loadings
                residuals = projection.within.add_to(self.actual.within.dot(slopes), -slopes)
                variance = self.covariance.spread(loadings, residuals)
                signal = (loadings @ loadings) ** 2
                exact = abs(variance) < 1e-16 * signal
                found[regressors.names[j]] = (
                    np.inf if exact else max(signal / variance, 0) / (1 + spare)
                )
        return pd.Series(found, name="first_stage_f", dtype=float)


def prepare(sample: Sample, kind: type[Covariance]) -> Regression:
    """Least squares, or two stages of it if the sample has an offer."""
    if sample.offer is None:
        return regression.prepare(sample, kind)
    with muted():
        reduced = regression.prepare(sample.offer, kind)
    effects, weights = list(sample.absorbed.values()), sample.weights.values
    actual = project(sample.regressors, effects, weights)
    fitted = replace(sample.regressors, matrix=_first_stage(sample, reduced))
    second = regression.prepare(sample, kind, project(fitted, effects, weights, actual))
    made = Instrumented(sample, second.projection, second.covariance, second.lone, actual, reduced)
    if len(weak := made.strength[made.strength < WEAK]):
        warn(
            "The instruments are weak for "
            f"{listing(f'{k} (F = {f:.1f})' for k, f in weak.items())}, so the usual intervals and "
            "tests can mislead. Report the Anderson-Rubin confidence sets of complier_effects(), "
            "which are valid with weak instruments."
        )
    return made


def _first_stage(sample: Sample, reduced: Regression) -> BlockMatrix:
    """The regressors' fitted values, but for the fixed effects' part. A covariate is its own."""
    projection, instruments = reduced.projection, reduced.sample.regressors
    cross = projection.within.cross(sample.regressors.matrix, projection.weights)
    slopes = projection.lift @ (projection.basis.T @ cross)
    for j, column in enumerate(sample.regressors.columns):
        if not column.effect:
            slopes[:, j] = np.eye(1, len(slopes), instruments.names.index(column.name))[0]
    return instruments.matrix.times(slopes)
