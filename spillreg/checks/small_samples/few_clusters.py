"""Signs that a fit has too few clusters, or too uneven weights, for a valid test.

They are judged from the design alone. Nothing here looks at an outcome.
"""

from __future__ import annotations

import math

import numpy as np

from spillreg.checks.case import Finding
from spillreg.core.codes import FloatArray
from spillreg.core.effective_size import effective_size
from spillreg.core.errors import listing, plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.covariances import CR1
from spillreg.estimation.precision import (
    AMPLE_IN_A_CELL,
    Weakest,
    effective_clusters,
    has_many_effects,
    rejection_rate,
    weakest_cell,
)
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import SMALL, THIN, thin_cells
from spillreg.formula.columns import assemble

#: Weights count as uneven if a cell's effective sample size is below this share of its expected
#: size.
UNEVEN = 1 / 3
#: A 5% test gets a warning if it is expected to reject a true null more often than this.
TOO_OFTEN = 0.09
#: It is not, if every cell has this many clusters for each spillover, and as many again.
_PER_SPILLOVER = 15


def thin(regression: Regression) -> Finding | None:
    if not regression.thin:
        return None
    sample, covariance = regression.sample.assigned, regression.covariance
    unit, term = sample.dependence.noun, sample.terms[0]
    fewest: dict[str, int] = {}
    for cell in regression.thin:
        fewest[cell.name] = min(cell.count, fewest.get(cell.name, THIN))
    cells = listing(f"{name} ({plural(count, unit)})" for name, count in fewest.items())
    sentences = [f"Thin cells, resting on fewer than {THIN} {unit}s: {cells}."]
    if regression.lone:
        sentences.append(f"An effect that uses a cell of one {unit} has no standard error.")
    sentences.append(f"No method is reliable on one or two {unit}s.")
    simpler = advice.other_terms if regression.lone else advice.fewer_cells
    remedies = simpler(term, sample.roster, sample.options.assignment, "For fewer cells")
    without_clusters = "CR2" if unit == "group" else "HC2"
    better = {"clusters": "CR2", "kernel": "HAC", None: without_clusters}[covariance.needs]
    if covariance.name != better and not sample.dependence.ways:
        purpose = f"Since {covariance.name} overstates precision in thin cells"
        remedies.append(Remedy.of(SetOption("vcov", better), purpose=purpose, cures=False))
    return Finding(" ".join(sentences), remedies=remedies)


def uneven_weights(regression: Regression) -> Finding | None:
    sample = regression.sample.assigned
    weakest = weakest_cell(sample)
    if weakest is None or sample.options.adjust:
        return None
    if not (weakest.clusters < SMALL and weakest.efficiency < UNEVEN):
        return None
    size = plural(round(max(weakest.clusters, 1)), sample.dependence.noun)
    remedies = [Remedy.of(SetOption("adjust", True))]
    for term in sample.spillover_terms[:1]:
        remedies += advice.fewer_cells(term, sample.roster, sample.options.assignment)
    return Finding(
        f"Some units had very little probability of being in the cell {weakest.name}, so its "
        f"inverse-probability weights are uneven: its effective sample size is about {size}. That "
        f"biases the effects and makes their intervals too short.",
        remedies=remedies,
    )


def few_clusters(regression: Regression) -> Finding | None:
    sample = regression.sample.assigned
    if regression.thin or not (sample.spillover_terms and isinstance(regression.covariance, CR1)):
        return None
    weakest = weakest_cell(sample)
    if _has_ample_clusters(sample, weakest) if weakest else _has_ample_cells(sample):
        return None
    rate = rejection_rate(regression)
    if not rate > TOO_OFTEN:
        return None
    name = regression.covariance.name
    where = " in each level of the fixed effects" if has_many_effects(sample) else ""
    if sample.weights.values is not None:
        where += " once the weights are counted"
    return Finding(
        f"The spillovers rest on few {sample.dependence.noun}s{where}, so with {name} a 5% "
        f"test rejects a true null about {rate:.0%} of the time.",
        remedies=[Remedy.of(SetOption("vcov", "CR2"))],
    )


def _has_ample_cells(sample: Sample) -> bool:
    """`_has_ample_clusters` without inverse-probability weights, where counting is enough."""
    columns, clusters = sample.regressors.columns, sample.clusters
    if clusters is None or has_many_effects(sample, per_level=4):
        return False
    spillovers = sum(column.effect.kind != "direct" for column in columns if column.effect)
    needed = _PER_SPILLOVER * (spillovers + 1)
    if clusters.count > 100 * needed:
        return True
    if any(column.moderator for column in columns) or sample.assignment:
        return False
    needed = math.ceil(needed * clusters.count / effective_clusters(sample))
    return clusters.count > needed and not thin_cells(sample, needed)


def _has_ample_clusters(sample: Sample, weakest: Weakest) -> bool:
    """Whether every spillover rests on so many clusters that CR1 needs no closer look.

    The caller's weights shrink a cell's effective size. So does an interaction, which weights
    each row by its moderator's squared deviation from the mean.
    """
    if has_many_effects(sample):
        return False
    clusters = weakest.clusters
    if sample.weights.given is not None:
        clusters *= _kish_share(sample.weights.given)
    moderators = {c.moderator.name: c.moderator for c in sample.regressors.columns if c.moderator}
    for moderator in moderators.values():
        values = assemble([moderator], sample.nobs).dot(np.ones(1))
        if clusters * _kish_share((values - values.mean()) ** 2) <= AMPLE_IN_A_CELL:
            return False
    return clusters > AMPLE_IN_A_CELL


def _kish_share(weights: FloatArray) -> float:
    """Kish's effective sample size, as a share of the rows; one if the weights are all zero."""
    return effective_size(weights) / len(weights) if weights.any() else 1.0
