"""A sample made ready to fit any outcome: projected, checked, and with its kind of covariance."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.identification import check_identification
from spillreg.estimation.influence import Influence
from spillreg.estimation.projection import Projection, project
from spillreg.estimation.sample import Sample
from spillreg.estimation.thin_cells import warn_of_thin_cells


@dataclass(frozen=True, eq=False)
class Regression:
    sample: Sample
    projection: Projection
    covariance: Covariance

    def solve(self, centered: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coordinates of a vector, and its residuals, which take the vector's place."""
        return self.projection.regress(centered)


def prepare(sample: Sample, kind: type[Covariance]) -> Regression:
    if kind.needs == "clusters":
        sample.dependence.require_clusters()
    projection = project(sample.regressors, list(sample.absorbed.values()), sample.weights.values)
    check_identification(sample.regressors, projection, sample.spillover_terms)
    if not projection.kept:
        raise DataError("Every regressor is zero on the rows in use. Check the formula's terms.")
    covariance = kind(Influence(projection), sample.dependence)
    warn_of_thin_cells(sample, covariance)
    return Regression(sample, projection, covariance)
