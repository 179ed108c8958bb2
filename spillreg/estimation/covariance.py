"""Every small-sample factor and degree of freedom, in one place for both engines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import FloatArray, straddlers
from spillreg.core.errors import DataError
from spillreg.estimation.absorption import Absorber
from spillreg.estimation.engines import Scores, Solution
from spillreg.estimation.leverage import CR2, cluster_sums, hc2_influence
from spillreg.estimation.projection import Projection
from spillreg.estimation.sample import Sample

#: Each kind of covariance, with the scores that an engine sums for it.
KINDS: dict[str, Scores] = {"CR1": "cluster", "CR2": None, "HC1": "unit", "HC2": None, "iid": None}
CLUSTERED = ("CR1", "CR2")


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the coordinates. Under CR2, each contrast has its own `df`."""

    kind: str
    matrix: FloatArray
    df: int
    #: The residual variance, which is the scale against which a variance counts as zero.
    scale: float
    cr2: CR2 | None = None


def require_clusters(sample: Sample) -> int:
    if sample.clusters is None:
        raise DataError("The fit has no groups to cluster by. Fit again with group= or cluster=.")
    if sample.clusters.count < 2:
        raise DataError(
            f"`{sample.cluster_name}` makes only one cluster, and clustered errors need at least "
            "two. Check the column, or cluster at a finer level."
        )
    return sample.clusters.count


def residual_df(sample: Sample, projection: Projection) -> int:
    rank = len(projection.kept) + (projection.absorber.rank - 1 if projection.absorber else 0)
    if rank >= sample.nobs:
        raise DataError(
            f"The model has {rank:,} parameters for {sample.nobs:,} rows, which leaves nothing to "
            "estimate the errors from. Use fewer terms or fixed effects."
        )
    return sample.nobs - rank


def factor(kind: str, sample: Sample, projection: Projection) -> float:
    """What the sum of squared scores is multiplied by."""
    n = sample.nobs
    if kind == "HC1":
        return n / residual_df(sample, projection)
    if kind == "CR1":
        g = require_clusters(sample)
        return g / (g - 1) * (n - 1) / (n - _counted_parameters(sample, projection))
    return 1.0


def estimate_covariance(
    kind: str, sample: Sample, projection: Projection, solution: Solution
) -> Covariance:
    residuals, df = solution.residuals, residual_df(sample, projection)
    scale = float(projection.weigh(residuals) @ residuals) / df
    cr2 = None
    if kind == "iid":
        meat = scale * np.eye(len(projection.kept))
    elif kind == "HC2":
        scores = hc2_influence(projection, projection.orthonormal()) * residuals[:, None]
        meat = scores.T @ scores
    elif kind == "CR2":
        assert sample.clusters is not None
        cr2 = CR2(projection, projection.orthonormal(), sample.clusters)
        scores = cluster_sums(sample.clusters, residuals, cr2.influence)
        meat = scores.T @ scores
    else:
        assert solution.meat is not None
        meat = solution.meat
    if kind in CLUSTERED:
        df = require_clusters(sample) - 1
    return Covariance(kind, meat * factor(kind, sample, projection), df, scale, cr2)


def _counted_parameters(sample: Sample, projection: Projection) -> int:
    """K for CR1: an effect whose levels each lie in one cluster counts as the constant alone."""
    absorber, clusters = projection.absorber, sample.clusters
    if absorber is None or clusters is None:
        return len(projection.kept)
    crossing = [
        effect
        for effect in absorber.effects
        if effect.count < clusters.count or len(straddlers(effect.codes, clusters.codes))
    ]
    if len(crossing) < len(absorber.effects):
        absorber = Absorber(crossing, None) if crossing else None
    return len(projection.kept) + (absorber.rank - 1 if absorber else 0)
