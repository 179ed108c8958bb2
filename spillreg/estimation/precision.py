"""How many clusters a fit effectively rests on, and how often its test rejects a true null.

Both are judged from the design alone. Nothing here looks at an outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from spillreg.core.codes import Codes, from_integers, pair, take
from spillreg.core.effective_size import effective_size
from spillreg.core.errors import OptionError
from spillreg.estimation.covariances import CR1
from spillreg.estimation.covariances.satterthwaite import Noise, cluster_moments, hotelling_df
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import SMALL

#: With this many clusters for each restriction, and few fixed effects, CR1 is taken to hold.
_AMPLE = 2000
#: It is also taken to hold if every cell has this many effective clusters.
AMPLE_IN_A_CELL = 300
#: Predicting the rejection rate costs about N K² q² operations, for K columns and q restrictions.
#: Above `_WORK`, a random subspace of the restrictions is used; if N K² alone is above it, the
#: prediction is refused.
_WORK, _FEWEST_DIRECTIONS = 5e8, 4


class Weakest(NamedTuple):
    """A cell's effective number of clusters, and its effective size over its expected size."""

    name: str
    clusters: float
    efficiency: float


def weakest_cell(sample: Sample) -> Weakest | None:
    """The cell with the smallest effective number of clusters; None without IPW.

    A cell's effective sample size is Kish's, computed from the exposure probabilities, so that it
    also reflects rare units that did not land in the cell. It is divided by the average number of
    a unit's cluster in the same cell, which comes from the sample. If every cell would still have
    over `AMPLE_IN_A_CELL` when divided by the largest cluster's size, that lower bound is used.
    """
    probabilities, assignment = sample.weights.probabilities, sample.assignment
    if probabilities is None or assignment is None:
        return None
    table, mass = probabilities.table, probabilities.rows_by_pattern().astype(float)
    expected = table @ mass
    if table.all():
        spread, possible = (1 / table) @ mass, np.full(len(table), mass.sum())
    else:
        inverse = np.divide(1, table, out=np.zeros_like(table), where=table > 0)
        spread, possible = inverse @ mass, (table > 0) @ mass
    own = np.array([arm for arm, _ in probabilities.cells])
    observed = np.bincount(probabilities.actual, minlength=len(own))
    used = np.flatnonzero((spread > 0) & np.isin(own, own[observed > 0]))
    units = possible[used] ** 2 / spread[used]
    ids = independent_sets(sample)
    largest = 1 if ids is None else np.bincount(ids.codes).max()
    together = np.full(len(used), float(largest))
    if ids is not None and units.min() <= AMPLE_IN_A_CELL * largest:
        shared = from_integers(pair(ids.codes, probabilities.actual, len(own)))
        members, cells = np.bincount(shared.codes), shared.levels.to_numpy() % len(own)
        squares = np.bincount(cells, members**2.0, len(own))
        together = np.maximum(squares / np.maximum(observed, 1), 1)[used]
    cell = int(np.argmin(units / together))
    name = assignment.cell_name(probabilities, used[cell])
    return Weakest(name, units[cell] / together[cell], units[cell] / expected[used[cell]])


def rejection_rate(regression: Regression) -> float:
    """The approximate rejection rate of CR1's joint 5% test of no spillovers, under the null.

    The estimated covariance is taken as a Wishart matrix with the mean and total variance that it
    would have under independent errors of equal variance. The result is NaN if the fit does not
    use CR1, or if clusters are plentiful. If the computation would be too costly, it is an error.
    """
    sample, covariance, projection = regression.sample, regression.covariance, regression.projection
    if not isinstance(covariance, CR1) or sample.dependence.ways:
        return np.nan
    effects, clusters = sample.regressors.effects, covariance.units
    known = projection.identifies(np.eye(len(effects)))
    tested = [j for j, e in enumerate(effects) if e and e.kind != "direct" and known[j]]
    if not tested or (clusters.count > _AMPLE * len(tested) and not has_many_effects(sample)):
        return np.nan
    loadings = linalg.orth(projection.lift[tested].T).T
    count, work = len(loadings), sample.nobs * float(len(effects)) ** 2
    if work > _WORK:
        raise OptionError("The regression has too many rows and columns.")
    if (affordable := max(int(np.sqrt(_WORK / work)), _FEWEST_DIRECTIONS)) < count:
        # A Wishart matrix has the same degrees of freedom in any subspace, so a random one serves.
        directions = np.random.default_rng(0).normal(size=(count, affordable))
        loadings = linalg.orth(directions).T @ loadings
    influence = covariance.adjusted() @ loadings.T
    try:
        moments = cluster_moments(covariance.influence, clusters, influence)
    except OptionError as error:
        raise OptionError("The fixed effects have too many levels.") from error
    unadjusted = covariance.influence.columns() @ loadings.T
    df = hotelling_df([Noise.of(moments, 1.0)])
    if not df - count + 1 > 0:
        return 1.0
    inflation = np.diag(linalg.solve(moments.expected, unadjusted.T @ unadjusted)).mean()
    critical = special.fdtri(count, covariance.df, 0.95) / inflation * (df - count + 1) / df
    return float(special.fdtrc(count, df - count + 1, critical))


def effective_clusters(sample: Sample) -> float:
    """Kish's effective number of clusters, from their total weights."""
    if (clusters := sample.clusters) is None:
        return float(sample.nobs)
    totals = np.bincount(clusters.codes, sample.weights.values).astype(float)
    return effective_size(totals)


def has_few_clusters(sample: Sample) -> bool:
    """Whether even a comparison of two halves of the clusters would have a small side."""
    return effective_clusters(sample) < 2 * SMALL


def has_many_effects(sample: Sample, per_level: int = 10) -> bool:
    """Whether a fixed effect has few clusters in each level, which shrinks their residuals."""
    count = sample.clusters.count if sample.clusters else sample.nobs
    return any(count / per_level < effect.count < count for effect in sample.absorbed.values())


def independent_sets(sample: Sample) -> Codes | None:
    """The clusters in which a cell's effective size is counted.

    Under a kernel they are the declared clusters, if there are any, and otherwise the sites.
    """
    assert sample.assignment is not None
    if sample.clusters is None and (declared := sample.assignment.mechanism.clusters):
        return from_integers(take(declared.codes, sample.rows))
    return sample.dependence.independent
