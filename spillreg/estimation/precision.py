"""Warnings that a declared fit has too uneven weights, or too few clusters, for a valid test.

Both are judged from the design alone. Nothing here looks at an outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from spillreg.core.codes import Codes, FloatArray, from_integers, pair, take
from spillreg.core.errors import DegreesOfFreedomWarning, OptionError, plural, warn
from spillreg.estimation.covariances import CR1
from spillreg.estimation.covariances.satterthwaite import Moments, Noise, hotelling_df
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import SMALL, THIN, thin_cells
from spillreg.formula.columns import assemble

#: Weights count as uneven if a cell's effective sample size is below this share of its expected
#: size.
UNEVEN = 1 / 3
#: A 5% test gets a warning if it is expected to reject a true null more often than this.
TOO_OFTEN = 0.09
#: With this many clusters for each restriction, and few fixed effects, CR1 is taken to hold.
_AMPLE = 2000
#: It is also taken to hold if every cell has this many effective clusters.
_AMPLE_IN_A_CELL = 300
#: Predicting the rejection rate costs about N K² q² operations, for K columns and q restrictions.
#: Above `_WORK`, a random subspace of the restrictions is used; if N K² alone is above it, the
#: prediction is skipped.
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
    over `_AMPLE_IN_A_CELL` when divided by the largest cluster's size, that lower bound is used.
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
    if ids is not None and units.min() <= _AMPLE_IN_A_CELL * largest:
        shared = from_integers(pair(ids.codes, probabilities.actual, len(own)))
        members, cells = np.bincount(shared.codes), shared.levels.to_numpy() % len(own)
        squares = np.bincount(cells, members**2.0, len(own))
        together = np.maximum(squares / np.maximum(observed, 1), 1)[used]
    cell = int(np.argmin(units / together))
    name = assignment.cell_name(probabilities, used[cell])
    return Weakest(name, units[cell] / together[cell], units[cell] / expected[used[cell]])


def warn_if_imprecise(regression: Regression) -> None:
    sample = regression.sample.offer or regression.sample
    if sample.assignment is None:
        return
    weakest = weakest_cell(sample)
    if weakest and _has_ample_clusters(sample, weakest):
        return
    uneven = weakest and weakest.clusters < SMALL and weakest.efficiency < UNEVEN
    if weakest and uneven and not sample.options.adjust:
        or_pool = "".join(f", or {term.fewer_cells}" for term in sample.spillover_terms[:1])
        warn(
            f"Some units had very little probability of being in the cell {weakest.name}, so its "
            "inverse-probability weights are uneven: its effective sample size is about "
            f"{plural(round(max(weakest.clusters, 1)), sample.dependence.noun)}. That biases the "
            f"effects and makes their intervals too short. Pass adjust=True{or_pool}."
        )
    rate = rejection_rate(regression)
    if rate > TOO_OFTEN and not thin_cells(sample, THIN):
        name = regression.covariance.name
        where = " in each level of the fixed effects" if _has_many_effects(sample) else ""
        if sample.weights.values is not None:
            where += " once the weights are counted"
        warn(
            f"The spillovers rest on few {sample.dependence.noun}s{where}, so with {name} a 5% "
            f'test rejects a true null about {rate:.0%} of the time. Pass vcov="CR2".',
            DegreesOfFreedomWarning,
        )


def rejection_rate(regression: Regression) -> float:
    """The approximate rejection rate of CR1's joint 5% test of no spillovers, under the null.

    The estimated covariance is taken as a Wishart matrix with the mean and total variance that it
    would have under independent errors of equal variance. The result is NaN if the fit does not
    use CR1, if clusters are plentiful, or if the computation would be too costly.
    """
    sample, covariance, projection = regression.sample, regression.covariance, regression.projection
    if not isinstance(covariance, CR1) or sample.dependence.ways:
        return np.nan
    effects, clusters = sample.regressors.effects, covariance.units
    known = projection.identifies(np.eye(len(effects)))
    tested = [j for j, e in enumerate(effects) if e and e.kind != "direct" and known[j]]
    if not tested or (clusters.count > _AMPLE * len(tested) and not _has_many_effects(sample)):
        return np.nan
    loadings = linalg.orth(projection.lift[tested].T).T
    count, work = len(loadings), sample.nobs * float(len(effects)) ** 2
    if work > _WORK:
        return np.nan
    if (affordable := max(int(np.sqrt(_WORK / work)), _FEWEST_DIRECTIONS)) < count:
        # A Wishart matrix has the same degrees of freedom in any subspace, so a random one serves.
        directions = np.random.default_rng(0).normal(size=(count, affordable))
        loadings = linalg.orth(directions).T @ loadings
    influence = covariance.adjusted() @ loadings.T
    try:
        moments = Moments(covariance.influence.hat().factors(), clusters, influence)
    except OptionError:  # Too many levels in a second fixed effect.
        return np.nan
    unadjusted = covariance.influence.columns() @ loadings.T
    df = hotelling_df([Noise.of(moments, 1.0)])
    if not df - count + 1 > 0:
        return 1.0
    inflation = np.diag(linalg.solve(moments.expected, unadjusted.T @ unadjusted)).mean()
    critical = special.fdtri(count, covariance.df, 0.95) / inflation * (df - count + 1) / df
    return float(special.fdtrc(count, df - count + 1, critical))


def _has_ample_clusters(sample: Sample, weakest: Weakest) -> bool:
    """Whether every spillover rests on so many clusters that CR1 needs no closer look.

    The caller's weights shrink a cell's effective size. So does an interaction, which weights
    each row by its moderator's squared deviation from the mean.
    """
    if _has_many_effects(sample):
        return False
    clusters = weakest.clusters
    if sample.weights.given is not None:
        clusters *= _kish_share(sample.weights.given)
    moderators = {c.moderator.name: c.moderator for c in sample.regressors.columns if c.moderator}
    for moderator in moderators.values():
        values = assemble([moderator], sample.nobs).dot(np.ones(1))
        if clusters * _kish_share((values - values.mean()) ** 2) <= _AMPLE_IN_A_CELL:
            return False
    return clusters > _AMPLE_IN_A_CELL


def _kish_share(weights: FloatArray) -> float:
    """Kish's effective sample size, as a share of the rows; one if the weights are all zero."""
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / (len(weights) * squares) if squares else 1.0


def _has_many_effects(sample: Sample) -> bool:
    """Whether a fixed effect has few clusters in each level, which shrinks their residuals."""
    count = sample.clusters.count if sample.clusters else sample.nobs
    return any(count / 10 < effect.count < count for effect in sample.absorbed.values())


def independent_sets(sample: Sample) -> Codes | None:
    """The clusters in which a cell's effective size is counted.

    Under a kernel they are the declared clusters, if there are any, and otherwise the sites.
    """
    assert sample.assignment is not None
    if sample.clusters is None and (declared := sample.assignment.mechanism.clusters):
        return from_integers(take(declared.codes, sample.rows))
    return sample.dependence.independent
