"""The outcome by cell, each cell's effect as a contrast, and the absorbed effects."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    Rows,
    count_distinct,
    from_integers,
    pair,
    take,
)
from spillreg.core.errors import OptionError
from spillreg.core.matrix import crosstab
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.cells import Cells
from spillreg.exposure.treatment import Treatment


def cell_table(estimate: Estimate, groups: Codes | None, rows: Rows = None) -> pd.DataFrame:
    """`groups` are counted in each cell beside the units. If there are none, sites are.

    `rows` are those of the regression that it describes, if not all.
    """
    sample = estimate.sample.offer or estimate.sample
    if groups is None and sample.roster.site:
        groups = sample.roster.site.take(sample.rows)
    if not sample.terms:
        raise OptionError("The fit has no treatment term, so it has no cells. Add peers(D).")
    term = (sample.spillover_terms or sample.terms)[0]
    tables = [_describe(estimate, cells, term.treatment, groups, rows) for cells in term.parts]
    return pd.concat(tables)


def _describe(
    estimate: Estimate, cells: Cells, treatment: Treatment, groups: Codes | None, rows: Rows
) -> pd.DataFrame:
    sample, clusters = estimate.sample, estimate.covariance.units
    outcome = take(estimate.outcome.values, rows)
    present = Codes(cells.codes, pd.RangeIndex(len(cells.observed))).take(rows)
    codes, count = present.codes, present.count
    weights = np.ones(sample.nobs) if sample.weights.values is None else sample.weights.values
    weights = take(weights, rows)
    units, mass = np.bincount(codes), np.bincount(codes, weights)
    shifted = outcome - outcome[0]
    mean = np.bincount(codes, weights * shifted) / mass
    deviation = shifted - mean[codes]
    scores, owner = weights * deviation, codes
    if clusters:
        shared = from_integers(pair(take(clusters.codes, rows), codes, count))
        scores, owner = np.bincount(shared.codes, scores), shared.levels.to_numpy() % count
    variance = np.bincount(owner, scores**2)
    if clusters and (kernel := estimate.covariance.kernel) is not None:
        by_site = crosstab(
            take(clusters.codes, rows), clusters.count, codes, count, weights * deviation
        ).tocsr()
        variance = (by_site.T @ (kernel @ by_site)).diagonal()
        variance = np.where(variance > 1e-12 * np.bincount(owner, scores**2), variance, np.nan)
    observed = pd.DataFrame(
        {
            "units": units,
            "groups": count_distinct(codes, count, take(groups.codes, rows)) if groups else units,
            "mean": mean + outcome[0],
            "sd": np.sqrt(np.bincount(codes, weights * deviation**2) / mass * _bessel(units)),
            "std_error": np.sqrt(variance * _bessel(np.bincount(owner))) / mass,
        }
    )
    position = {cells.observed[each]: code for code, each in enumerate(present.levels)}
    table = observed.reindex([position.get(cell, -1) for cell in cells.possible])
    table[["units", "groups"]] = table[["units", "groups"]].fillna(0).astype(int)
    separate = sample.sizes.separate
    keys: dict[str, list[Hashable]] = {
        treatment.name: [treatment.arms[cell.own] for cell in cells.possible],
        cells.name: [cell.level.value for cell in cells.possible],
        separate.name if separate else "n": [
            cell.size and cell.size.value for cell in cells.possible
        ],
    }
    return table.set_index([pd.Index(v, name=k) for k, v in keys.items() if v[0] is not None])


def _bessel(counts: IntArray) -> FloatArray:
    return counts / np.where(counts > 1, counts - 1, np.nan)


def in_reference_cell(estimate: Estimate) -> BoolArray:
    """The rows of the untreated at the reference level. A fit without a treatment has none."""
    sample = estimate.sample.offer or estimate.sample
    if not sample.terms:
        return np.zeros(sample.nobs, dtype=bool)
    inside = [
        np.array([c.is_reference and not c.own for c in cells.observed])[cells.codes]
        for cells in (sample.spillover_terms or sample.terms)[0].parts
    ]
    return np.asarray(np.all(inside, axis=0))


def reference_clusters(estimate: Estimate) -> int:
    """How many clusters, sites or else rows the reference cell has."""
    inside, units = in_reference_cell(estimate), estimate.covariance.units
    return len(np.unique(units.codes[inside])) if units else int(inside.sum())


def baseline_mean(estimate: Estimate) -> float:
    """The outcome's weighted mean among the untreated of the reference cell; NaN if none."""
    weights = estimate.design.projection.weigh(in_reference_cell(estimate).astype(float))
    if not weights.any():
        return np.nan
    return float(np.sum(weights * estimate.outcome.values) / weights.sum())


def fixed_effects(estimate: Estimate) -> pd.DataFrame:
    """Each row's effects. The first carries the intercept, and the others average zero."""
    sample, projection = estimate.sample, estimate.projection
    table = pd.DataFrame(index=sample.index.copy())
    if not (sample.absorbed and projection.absorber):
        return table
    fitted = projection.absorber.fitted(projection.weigh(estimate.absorbed_part()))
    by_effect = dict(zip(projection.absorber.effects, fitted, strict=True))
    known = projection.identifies(np.eye(1, len(estimate.names)))[0]
    level = estimate.solution[0] if known else np.nan
    absorbed = estimate.maximum.absorbed if estimate.maximum else sample.absorbed
    for position, (name, effect) in enumerate(absorbed.items()):
        centered = projection.center(by_effect[effect][effect.codes])[0]
        table[name] = centered + (level if position == 0 else 0)
    return table
