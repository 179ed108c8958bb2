"""The engine that fits through linearmodels' `AbsorbingLS`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.estimation.engines import Scores, Solution
from spillreg.estimation.projection import Projection
from spillreg.estimation.sample import Sample


def solve(sample: Sample, projection: Projection, outcome: FloatArray, scores: Scores) -> Solution:
    # linearmodels gets the columns centered and rotated into the projection's basis: its solver
    # would silently zero a coefficient whose column is tiny beside another.
    if projection.is_well_conditioned:
        columns = (sample.regressors.matrix.dense() - projection.means) @ projection.basis
    else:
        # It would also refuse a column that the effects nearly absorb, so those go in demeaned.
        columns = projection.orthonormal()
    if sample.regressors.constant:
        columns[:, 0] = projection.basis[0, 0]
    result = _run(sample, pd.Series(outcome), pd.DataFrame(columns), scores, debiased=False)
    # The bread is the identity in this basis, so the unscaled sandwich is the meat.
    meat = None if scores is None else result.cov.to_numpy()
    return Solution(result.params.to_numpy(), np.ravel(result.resids.to_numpy()), meat)


def native_result(sample: Sample, projection: Projection, scores: Scores) -> Any:
    """linearmodels' own result for the model, in the formula's columns and on its own terms."""
    kept = sorted(projection.kept)
    columns = pd.DataFrame(sample.regressors.matrix.dense(), columns=list(sample.regressors.names))
    outcome = pd.Series(sample.outcome, name=sample.outcome_name)
    return _run(sample, outcome, columns.iloc[:, kept], scores, debiased=True)


def _run(
    sample: Sample, outcome: pd.Series, columns: pd.DataFrame, scores: Scores, debiased: bool
) -> Any:
    from linearmodels.iv.absorbing import AbsorbingLS

    # Codes go in as categories, or they would be absorbed as continuous variables.
    absorb = {
        name: pd.Categorical.from_codes(effect.codes, pd.RangeIndex(effect.count))
        for name, effect in sample.absorbed.items()
        if effect.count > 1
    }
    options: dict[str, Any] = {"cov_type": "unadjusted" if scores is None else "robust"}
    if scores == "cluster":
        assert sample.clusters is not None
        options = {"cov_type": "clustered", "clusters": sample.clusters.codes}
    if len(absorb) > 1 or (absorb and sample.weights is not None):
        # The default tolerances stop near the eighth digit.
        tight = {"atol": 1e-15, "btol": 1e-15, "conlim": 0, "maxiter": 100_000}
        options |= {"method": "lsmr", "absorb_options": tight}
    model = AbsorbingLS(
        outcome.rename(outcome.name or "outcome"),
        columns.rename(columns=str),
        absorb=pd.DataFrame(absorb) if absorb else None,
        weights=sample.weights,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return model.fit(debiased=debiased, use_cache=False, **options)
