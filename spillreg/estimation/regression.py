"""A sample made ready to fit any outcome: projected, checked, and with its kind of covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError, listing
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.identification import check_identification
from spillreg.estimation.least_squares.influence import Influence
from spillreg.estimation.least_squares.projection import Projection, project
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import THIN, ThinCell, lone_directions, thin_cells


@dataclass(frozen=True, eq=False)
class Regression:
    """`lone` has the name and the coordinates of each *lone cell*: one with a single cluster."""

    sample: Sample
    projection: Projection
    covariance: Covariance
    lone: Sequence[tuple[str, FloatArray]]
    thin: Sequence[ThinCell] = field(default=(), kw_only=True)

    def on_lone_cells(self, loadings: FloatArray) -> FloatArray:
        """Each contrast's weight on each lone cell, as a share of its length; rounding is zero."""
        cells = np.reshape([coordinates for _, coordinates in self.lone], (-1, loadings.shape[1]))
        shares = loadings @ cells.T / np.maximum(np.linalg.norm(loadings, axis=1), 1e-300)[:, None]
        return np.where(np.abs(shares) > 1e-7, shares, 0)

    def lone_cells(self, loadings: FloatArray) -> str:
        """The names of the lone cells that any contrast rests on."""
        used = np.abs(self.on_lone_cells(loadings)).sum(axis=0)
        return listing(
            dict.fromkeys(name for (name, _), on in zip(self.lone, used, strict=True) if on)
        )

    def solve(self, centered: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coordinates of a centered vector, and its residuals, which overwrite the vector."""
        return self.projection.regress(centered)


def prepare(
    sample: Sample, kind: type[Covariance], projection: Projection | None = None
) -> Regression:
    if kind.needs == "clusters":
        sample.dependence.require_clusters()
    effects = list(sample.absorbed.values())
    projection = projection or project(sample.regressors, effects, sample.weights.values)
    check_identification(sample, projection)
    if not projection.kept:
        raise DataError("Every regressor is zero on the rows in use. Check the formula's terms.")
    covariance = kind(Influence(projection), sample.dependence)
    thin = thin_cells(sample.assigned, THIN)
    lone = lone_directions(thin, projection) if covariance.robust else []
    return Regression(sample, projection, covariance, lone, thin=thin)
