"""The outcome's raw mean in each cell, and each cell's effect as a contrast."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, IntArray, count_distinct, from_integers, pair
from spillreg.core.errors import OptionError
from spillreg.estimation.covariance import CLUSTERED
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Regressors, Sample
from spillreg.exposure.cells import Cell, Cells


def cell_table(estimate: Estimate) -> pd.DataFrame:
    sample = estimate.sample
    if not sample.terms:
        raise OptionError("The fit has no treatment term, so it has no cells. Add peers(D).")
    term = (sample.spillover_terms or sample.terms)[0]
    clustered = estimate.covariance.kind in CLUSTERED
    return pd.concat([_describe(sample, cells, term.treatment, clustered) for cells in term.parts])


def _describe(sample: Sample, cells: Cells, treatment: str, clustered: bool) -> pd.DataFrame:
    codes, count = cells.codes, len(cells.observed)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    units, mass = np.bincount(codes), np.bincount(codes, weights)
    shifted = sample.outcome - sample.outcome[0]
    mean = np.bincount(codes, weights * shifted) / mass
    deviation = shifted - mean[codes]
    scores, owner = weights * deviation, codes
    if clustered and sample.clusters:
        shared = from_integers(pair(sample.clusters.codes, codes, count))
        scores, owner = np.bincount(shared.codes, scores), shared.levels.to_numpy() % count
    observed = pd.DataFrame(
        {
            "units": units,
            "groups": count_distinct(codes, count, sample.groups.codes) if sample.groups else units,
            "mean": mean + sample.outcome[0],
            "sd": np.sqrt(np.bincount(codes, weights * deviation**2) / mass * _bessel(units)),
            "std_error": np.sqrt(np.bincount(owner, scores**2) * _bessel(np.bincount(owner)))
            / mass,
        }
    )
    position = {cell: code for code, cell in enumerate(cells.observed)}
    table = observed.reindex([position.get(cell, -1) for cell in cells.possible])
    table[["units", "groups"]] = table[["units", "groups"]].fillna(0).astype(int)
    keys: dict[str, list[Hashable]] = {
        treatment: [cell.treated for cell in cells.possible],
        cells.name: [cell.level.value for cell in cells.possible],
        "n": [cell.peers for cell in cells.possible],
    }
    return table.set_index([pd.Index(v, name=k) for k, v in keys.items() if v[0] is not None])


def _bessel(counts: IntArray) -> FloatArray:
    return counts / np.where(counts > 1, counts - 1, np.nan)


def cell_contrast(regressors: Regressors, cell: Cell) -> FloatArray:
    """An observed cell's mean less that of the untreated baseline, with moderators at zero."""
    line = np.zeros(len(regressors.names))
    for j, effect in enumerate(regressors.effects):
        if effect and not effect.moderator and effect.peers == cell.peers:
            own = (effect.treated, effect.level) == (cell.treated, cell.level)
            line[j] = cell.treated if effect.kind == "direct" else own
    return line
