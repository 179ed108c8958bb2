"""The engine that fits through linearmodels: `AbsorbingLS`, or `IV2SLS` with an instrument."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, nested
from spillreg.core.errors import warn
from spillreg.core.lazy import uninterrupted
from spillreg.core.spelling import option
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.least_squares.absorption import not_converged
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample


def solve(regression: Regression, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
    sample, projection = regression.sample, regression.projection
    if isinstance(regression, Instrumented):
        # IV2SLS absorbs nothing, so everything goes in net of the effects.
        endogenous = regression.actual.within.dense() @ projection.basis
        instruments = regression.reduced.projection.orthonormal()
        result = _two_stages(
            sample, projection.absorb(outcome), None, endogenous, instruments, cov_type="unadjusted"
        )
        return result.params.to_numpy(), result.resids.to_numpy()
    # linearmodels gets the columns centered and rotated into the projection's basis: its solver
    # would silently zero a coefficient whose column is tiny beside another.
    if projection.is_well_conditioned:
        columns = (sample.regressors.matrix.dense() - projection.means) @ projection.basis
    else:
        # It would also refuse a column that the effects nearly absorb, so those go in demeaned.
        columns = projection.orthonormal()
    if sample.regressors.constant:
        columns[:, 0] = projection.basis[0, 0]
    result = _run(sample, pd.Series(outcome), pd.DataFrame(columns), cov_type="unadjusted")
    residuals = np.ravel(result.resids.to_numpy())
    # linearmodels does not say whether its iterations converged. If they did, the model explains
    # nothing of the residuals.
    if _iterates(sample):
        left = residuals - projection.regress(residuals.copy())[1]
        if projection.weigh(left) @ left > 1e-16 * (projection.weigh(outcome) @ outcome):
            raise not_converged(f" Or use {option('engine', 'moments')}.")
    return result.params.to_numpy(), residuals


def native_result(regression: Regression, outcome: pd.Series) -> Any:
    """linearmodels' own result for the model, in the formula's columns and on its own terms."""
    sample, covariance = regression.sample, regression.covariance
    options: dict[str, Any] = {"cov_type": "unadjusted" if covariance.name == "iid" else "robust"}
    if covariance.units and covariance.needs == "clusters":
        ways = [way.codes for way in sample.dependence.ways[:2]] or [covariance.units.codes]
        options = {"cov_type": "clustered", "clusters": np.column_stack(ways).squeeze()}
    if not isinstance(regression, Instrumented):
        return _run(
            sample,
            outcome,
            _frame(sample, sample.regressors.matrix.dense(), regression.projection),
            debiased=True,
            **options,
        )
    actual, reduced = regression.actual, regression.reduced
    centered, mean = actual.center(outcome.to_numpy())
    x = _frame(sample, actual.within.dense() + actual.means, regression.projection)
    z = _frame(
        reduced.sample,
        reduced.projection.within.dense() + reduced.projection.means,
        reduced.projection,
    )
    own, offered = (
        [c.name for c in s.regressors.columns if c.effect] for s in (sample, reduced.sample)
    )
    endogenous, instruments = x.loc[:, x.columns.isin(own)], z.loc[:, z.columns.isin(offered)]
    net = pd.Series(actual.absorb(centered) + mean, name=outcome.name)
    exogenous = x.drop(columns=endogenous.columns)
    return _two_stages(
        sample,
        net,
        exogenous,
        endogenous,
        instruments.add_prefix("offer: "),
        debiased=True,
        **options,
    )


def warn_of_other_errors(result: Any, errors: pd.Series, kind: str) -> None:
    """If the standard errors of a `native_result` are not the fit's, which are of this `kind`."""
    with np.errstate(invalid="ignore"):
        theirs = result.std_errors
    names = errors.index.intersection(theirs.index)
    ours, theirs = errors[names].to_numpy(), theirs[names].to_numpy()
    if np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
        return
    both = (ours > 0) & np.isfinite(theirs)
    gap = np.abs(theirs[both] / ours[both] - 1).max(initial=0)
    how = f"differ by up to {100 * gap:.2g}%" if 1e-6 < gap < 0.99 else "differ"
    warn(
        f"The standard errors of fit.linearmodels are not the fit's ({kind}), and {how}. "
        "linearmodels has no CR2, HC2 or HAC, clusters in at most two dimensions, and has its own "
        "small-sample corrections. Report those of fit.tidy()."
    )


def _frame(sample: Sample, columns: FloatArray, projection: Projection) -> pd.DataFrame:
    return pd.DataFrame(columns, columns=list(sample.regressors.names)).iloc[
        :, sorted(projection.kept)
    ]


def _two_stages(sample: Sample, *variables: Any, **options: Any) -> Any:
    with uninterrupted():
        from linearmodels.iv import IV2SLS

    with np.errstate(divide="ignore", invalid="ignore"):
        return IV2SLS(*variables, weights=sample.weights.values).fit(**options)


def _needed_effects(sample: Sample) -> dict[str, Codes]:
    """The effects that no finer one spans. A redundant one can derail the iterations."""
    finer: list[Codes] = []
    for effect in sorted(sample.absorbed.values(), key=lambda effect: -effect.count):
        if effect.count > 1 and not any(nested(other.codes, effect.codes) for other in finer):
            finer.append(effect)
    return {name: effect for name, effect in sample.absorbed.items() if effect in finer}


def _iterates(sample: Sample) -> bool:
    effects = len(_needed_effects(sample))
    return effects > 1 or (effects == 1 and sample.weights.values is not None)


def _run(sample: Sample, outcome: pd.Series, columns: pd.DataFrame, **options: Any) -> Any:
    with uninterrupted():
        from linearmodels.iv.absorbing import AbsorbingLS

    # Codes go in as categories, or they would be absorbed as continuous variables.
    absorb = {
        name: pd.Categorical.from_codes(effect.codes, pd.RangeIndex(effect.count))
        for name, effect in _needed_effects(sample).items()
    }
    if _iterates(sample):
        # The default tolerances stop near the eighth digit. One of 1e-15 may never be met, and on
        # effects that overlap, the iterations then drift away from the solution.
        tight = {"atol": 1e-14, "btol": 1e-14, "conlim": 0, "maxiter": 100_000}
        options |= {"method": "lsmr", "absorb_options": tight}
    model = AbsorbingLS(
        outcome.rename(outcome.name or "outcome"),
        columns.rename(columns=str),
        absorb=pd.DataFrame(absorb) if absorb else None,
        weights=sample.weights.values,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return model.fit(use_cache=False, **options)
