"""Testing whether two columns are related given the design, for the checks of attrition."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from spillreg.checks.case import Case
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray
from spillreg.estimation.least_squares.projection import project
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.formula.columns import Column
from spillreg.formula.factors import Categorical

#: The test takes whole clusters, up to about this many rows.
_MOST_ROWS = 50_000


def rows_to_test(pool: BoolArray, units: IntArray) -> IntArray:
    """The rows of the pool or, if they are many, those of evenly spaced independent units."""
    step = math.ceil(np.count_nonzero(pool) / _MOST_ROWS)
    if step <= 1:
        return np.flatnonzero(pool)
    # numpy divides by one number several times as fast as it takes a remainder.
    return np.flatnonzero(pool & (units // step * step == units))


def residualizer(
    controls: list[FloatArray], effects: list[Codes], height: int
) -> Callable[[FloatArray], FloatArray]:
    """A function that residualizes a column on some controls and fixed effects."""
    columns = [
        Column(f"control {k}", vectors=(values,), factors=frozenset({str(k)}))
        for k, values in enumerate(controls)
    ]
    varying = [effect for effect in effects if effect.count > 1]
    projection = project(Regressors.of([Column("Intercept"), *columns], height), varying, None)
    return lambda values: projection.regress(projection.center(values.astype(float))[0])[1]


def are_related(
    left: FloatArray, net: FloatArray, units: IntArray, kernel: Any, level: float
) -> bool:
    """The score test of two columns of residuals, clustered by some units."""
    if left @ left < 1e-6 or np.linalg.norm(net) < 1e-6:
        return False
    scores = np.bincount(units, left * net, 0 if kernel is None else kernel.shape[0])
    # With few exclusions the robust variance is erratic, so the plain one is its floor.
    variance = max(scores @ scores, (left @ left) * (net @ net) / len(left))
    if kernel is not None and len(scores) == kernel.shape[0]:
        variance = max(variance, scores @ (kernel @ scores))
    return bool(special.chdtrc(1, scores.sum() ** 2 / variance) < level)


def declared_levels(case: Case) -> list[IntArray]:
    """The declared strata crossed with the declared eligibility, if there is either."""
    if (assignment := case.sample.assignment) is None:
        return []
    declared = assignment.declared
    names = (*declared.strata, *filter(None, [declared.eligible]))
    return [case.sample.roster.source.ids(names).codes + 1] if names else []


def independent_units(case: Case) -> IntArray:
    """On the whole roster, the clusters of the errors, or the sites of their kernel."""
    sample, roster = case.sample, case.sample.roster
    if sample.clusters and all(name in roster.source for name in sample.clusters.columns):
        if roster.group and sample.clusters.columns == roster.group.columns:
            return roster.group.codes
        return roster.source.ids(sample.clusters.columns).codes
    if near := sample.dependence.near:
        return near.space.sites.codes
    return roster.group.codes if roster.group else np.arange(len(roster))


def model_categories(case: Case, rows: IntArray) -> list[IntArray]:
    """The model's categorical covariates and fixed effects, on the whole roster.

    One that is missing on some of the rows is left out, since it would itself say who is excluded.
    """
    return [
        covariate.categories.codes
        for covariate in case.workspace.covariates.values()
        if isinstance(covariate, Categorical) and not covariate.missing()[rows].any()
    ]


def own_probabilities(case: Case) -> list[FloatArray]:
    """Each row's probability of treatment, as it is declared or as it appears."""
    sample, design = case.sample, case.apparent.design
    found = [shares.probabilities() for shares in design.strata]
    if design.eligibility:
        eligible = design.eligibility.eligible.astype(float)
        found = [eligible, *(eligible * values for values in found)]
    if sample.assignment:
        found.append(1 - sample.assignment.mechanism.assignment_probabilities()[:, 0])
    return [np.nan_to_num(values) for values in found]
