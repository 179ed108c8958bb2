"""Whether a declared fit's weights, and its clusters, leave enough for a test to hold its level.

Both are judged from the design alone. Nothing here looks at an outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from spillreg.core.codes import (
    Codes,
    from_integers,
    pair,
    take,
)
from spillreg.core.errors import DegreesOfFreedomWarning, OptionError, plural, warn
from spillreg.estimation.covariances import CR1
from spillreg.estimation.covariances.satterthwaite import Moments, Noise, hotelling_df
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample import Sample
from spillreg.estimation.thin_cells import SMALL, THIN, thin_cells

#: Weights count as uneven if they leave a cell less than this share of its expected units' worth.
UNEVEN = 1 / 3
#: A 5% test gets a warning if it is expected to reject a true null more often than this.
TOO_OFTEN = 0.09
#: With this many clusters for each restriction, and few fixed effects, CR1 is taken to hold.
_AMPLE = 2000
#: So it is with this many clusters' worth of data in every cell.
_AMPLE_IN_A_CELL = 300
#: The prediction takes the rows times the squares of the columns and of the restrictions. Beyond
#: this many operations it looks at fewer directions, and not at all if even one costs more.
_WORK, _FEWEST_DIRECTIONS = 5e8, 4


class Weakest(NamedTuple):
    """A cell, its effective number of clusters, and the share of its units' worth that that is."""

    name: str
    clusters: float
    efficiency: float


def weakest_cell(sample: Sample) -> Weakest | None:
    """The cell whose weights leave it the fewest clusters' worth of data; None without weights.

    The spread of the weights comes from the exposure probabilities, so it also sees the rare units
    that were not drawn. How many units of a cluster share a cell comes from the sample.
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
    together = np.ones(len(used))
    if (ids := independent_sets(sample)) is not None and units.min() < SMALL * np.bincount(
        ids.codes
    ).max():
        shared = from_integers(pair(ids.codes, probabilities.actual, len(own)))
        members, cells = np.bincount(shared.codes), shared.levels.to_numpy() % len(own)
        squares = np.bincount(cells, members**2.0, len(own))
        together = np.maximum(squares / np.maximum(observed, 1), 1)[used]
    cell = int(np.argmin(units / together))
    name = assignment.cell_name(probabilities, used[cell])
    return Weakest(name, units[cell] / together[cell], units[cell] / expected[used[cell]])


def warn_if_imprecise(regression: Regression) -> None:
    sample = regression.sample.offer or regression.sample
    if sample.assignment is None or sample.recipe is None:
        return
    weakest = weakest_cell(sample)
    if weakest and weakest.clusters > _AMPLE_IN_A_CELL and not _has_many_effects(sample):
        return
    uneven = weakest and weakest.clusters < SMALL and weakest.efficiency < UNEVEN
    if weakest and uneven and not sample.recipe.choices.adjust:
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
        where = " in each level of the fixed effects" * _has_many_effects(sample)
        warn(
            f"The spillovers rest on few {sample.dependence.noun}s{where}, so with {name} a 5% "
            f'test rejects a true null about {rate:.0%} of the time. Pass vcov="CR2".',
            DegreesOfFreedomWarning,
        )


def rejection_rate(regression: Regression) -> float:
    """About how often CR1's joint 5% test of the spillovers rejects when there are none.

    The estimated covariance is taken as a Wishart matrix with the mean and total variance that it
    would have under independent errors of equal variance. NaN if that need not be worked out.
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


def _has_many_effects(sample: Sample) -> bool:
    """Whether a fixed effect has few clusters to a level, which shrinks their residuals."""
    count = sample.clusters.count if sample.clusters else sample.nobs
    return any(count / 10 < effect.count < count for effect in sample.absorbed.values())


def independent_sets(sample: Sample) -> Codes | None:
    """What a cell's worth is counted in. Under a kernel, declared clusters move together too."""
    assert sample.assignment is not None
    if sample.clusters is None and (declared := sample.assignment.mechanism.clusters):
        return from_integers(take(declared.codes, sample.rows))
    return sample.dependence.independent
