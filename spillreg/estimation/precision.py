"""Whether a declared fit's weights, and its clusters, leave enough for a test to hold its level.

Both are judged from the design alone. Nothing here looks at an outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from spillreg.core.codes import Codes, FloatArray, from_integers, nested, pair, take
from spillreg.core.errors import warn
from spillreg.core.matrix import sums_by
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample import Sample
from spillreg.estimation.thin_cells import SMALL, THIN, thin_cells

#: Weights count as uneven if they leave a cell less than this share of its expected units' worth.
UNEVEN = 1 / 3
#: A 5% test gets a warning if it is expected to reject a true null more often than this.
TOO_OFTEN = 0.09
#: With this many rows for each restriction in the thinnest cell's clusters, nothing is computed.
_AMPLE = 5000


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
    inverse = np.divide(1, table, out=np.zeros_like(table), where=table > 0)
    spread, expected = inverse @ mass, table @ mass
    own = np.array([arm for arm, _ in probabilities.cells])
    observed = np.bincount(probabilities.actual, minlength=len(own))
    used = np.flatnonzero((spread > 0) & np.isin(own, own[observed > 0]))
    units = ((table > 0) @ mass)[used] ** 2 / spread[used]
    together = np.ones(len(used))
    if (ids := _independent(sample)) is not None and units.min() < SMALL * np.bincount(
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
    _warn_if_staggered(sample)
    weakest = None if sample.recipe.choices.adjust else weakest_cell(sample)
    if weakest and weakest.clusters < SMALL and weakest.efficiency < UNEVEN:
        warn(
            f"Some units had very little probability of the cell {weakest.name}, so its weights "
            f"are uneven, and leave it the worth of about {max(weakest.clusters, 1):.0f} "
            f"{sample.dependence.noun}(s). That biases the effects, and shortens their intervals. "
            "Pass adjust=True, or use fewer cells, as in pooled(S>0)."
        )
    rate = rejection_rate(regression)
    if rate > TOO_OFTEN and not thin_cells(sample, THIN):
        name = regression.covariance.name
        warn(
            f"The spillovers rest on few {sample.dependence.noun}s, so with {name} a 5% test "
            f'rejects a true null about {rate:.0%} of the time. Pass vcov="CR2".'
        )


def rejection_rate(regression: Regression) -> float:
    """About how often CR1's joint 5% test of the spillovers rejects when there are none.

    The estimated covariance is taken as a Wishart matrix with its mean and total variance. That
    is done for errors that are independent, and for errors that whole clusters share.
    """
    sample, covariance, projection = regression.sample, regression.covariance, regression.projection
    if covariance.name != "CR1" or sample.dependence.ways or covariance.units is None:
        return np.nan
    effects, clusters = sample.regressors.effects, covariance.units
    tested = [j for j, effect in enumerate(effects) if effect and effect.kind != "direct"]
    tested = [j for j in tested if projection.identifies(np.eye(1, len(effects), j))[0]]
    if not tested or clusters.count > _AMPLE * len(tested):
        return np.nan
    loadings = linalg.orth(projection.lift[tested].T).T
    influence = np.column_stack([covariance.influence.along(row) for row in loadings])
    squares = np.bincount(clusters.codes, (_whitened(influence) ** 2).sum(axis=1))
    count = len(loadings)
    whitened = _whitened(influence)
    # By cluster, the sum of the squares of its share of the covariance: tr(B B).
    crossed = sum((sums_by(clusters, column, whitened) ** 2).sum(axis=1) for column in whitened.T)
    df = count * (count + 1) / np.sum(crossed + squares**2)
    shrinkage = (1 - np.sum(crossed) / count) * clusters.count / (clusters.count - 1)
    if df - count + 1 <= 0:
        return 1.0
    critical = special.fdtri(count, covariance.df, 0.95) * shrinkage * (df - count + 1) / df
    return float(special.fdtrc(count, df - count + 1, critical))


def _whitened(columns: FloatArray) -> FloatArray:
    values, vectors = linalg.eigh(columns.T @ columns)
    return columns @ (vectors / np.sqrt(np.maximum(values, 1e-300)))


def _independent(sample: Sample) -> Codes | None:
    """What a cell's worth is counted in. Under a kernel, declared clusters move together too."""
    assert sample.assignment is not None
    if sample.clusters is None and (declared := sample.assignment.mechanism.clusters):
        return from_integers(take(declared.codes, sample.rows))
    return sample.dependence.independent


def _warn_if_staggered(sample: Sample) -> None:
    """Unit effects compare late starters with early ones, whose effects may still be growing."""
    assert sample.assignment is not None
    population, time = sample.assignment.mechanism.population, sample.roster.time
    if time is None or population.units is None or not sample.spillover_terms:
        return
    started = ~take(sample.assignment.baseline, sample.rows)
    units = take(population.units, sample.rows)[started] + 1
    if nested(units, take(population.codes, sample.rows)[started]):
        return
    for name, effect in sample.absorbed.items():
        if nested(effect.codes[started], units) and effect.count < sample.nobs:
            warn(
                f"Treatment starts at different times, and with `{name}` effects an effect that "
                "changes over time shows up as a spillover. The assignment needs no unit effects: "
                f"absorb only the periods, as in `| {time.name}`."
            )
            return
