"""Score tests for omitted variables, and the test of no spillovers with added controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from spillreg.core.codes import FloatArray, take
from spillreg.estimation.estimate import Estimate, solve
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.regression import prepare
from spillreg.estimation.sample.sample import Sample
from spillreg.formula.columns import Column
from spillreg.inference.restrictions import no_spillover
from spillreg.inference.wald import FTest


def residualized(estimate: Estimate, column: FloatArray) -> FloatArray | None:
    """A column's residuals on the model's regressors; None if the model spans it."""
    regression = estimate.regression
    if isinstance(regression, Instrumented):
        left = _as_further_instrument(regression, column)
    else:
        left = _residuals(regression.projection, column)
    return left if np.linalg.norm(left) > 1e-6 * np.linalg.norm(column) else None


def _residuals(projection: Projection, column: FloatArray) -> FloatArray:
    return projection.regress(projection.center(column.astype(float))[0])[1]


def _as_further_instrument(regression: Instrumented, column: FloatArray) -> FloatArray:
    """A column net of the instruments, and then made orthogonal to the regressors by means of them.

    Its product with the residuals then does not depend on the error in the coefficients.
    """
    fitted, left = regression.projection, _residuals(regression.reduced.projection, column)
    coordinates = fitted.basis.T @ regression.actual.within.tdot(fitted.weigh(left))
    return fitted.within.add_to(left, -fitted.basis @ coordinates)


class ScoreTest:
    """Robust score tests that a column belongs in a fit, given some further controls."""

    def __init__(self, estimate: Estimate, controls: Sequence[FloatArray] = ()) -> None:
        self._estimate, self._basis = estimate, []
        for control in controls:
            if (left := self._left(control)) is not None:
                self._basis.append(left / np.sqrt(estimate.projection.weigh(left) @ left))
        self._residuals = self._net(estimate.working_residuals)

    def pvalue(self, column: FloatArray) -> float | None:
        """None if the model, with the controls, spans the column."""
        if (left := self._left(column)) is None:
            return None
        estimate = self._estimate
        scores = estimate.projection.weigh(left * self._residuals)
        if units := estimate.sample.dependence.independent:
            scores = np.bincount(units.codes, scores, units.count)
        variance = scores @ scores
        if (kernel := estimate.covariance.kernel) is not None and len(scores) == kernel.shape[0]:
            # Centered, since under the alternative a wide kernel would square the mean score.
            centered = np.where(scores, scores - scores.sum() / np.count_nonzero(scores), 0)
            variance = max(variance, centered @ (kernel @ centered))
        return float(special.chdtrc(1, scores.sum() ** 2 / max(variance, 1e-300)))

    def _left(self, column: FloatArray) -> FloatArray | None:
        if (left := residualized(self._estimate, column)) is None:
            return None
        net = self._net(left)
        return net if np.linalg.norm(net) > 1e-6 * np.linalg.norm(left) else None

    def _net(self, values: FloatArray) -> FloatArray:
        for control in self._basis:
            values = values - control * (self._estimate.projection.weigh(control) @ values)
        return values


def other_exposures(sample: Sample) -> list[FloatArray]:
    """The usual measures of exposure, by own treatment: real spillovers that a term may miss."""
    term = sample.spillover_terms[0]
    if not term.rule.follows_peers:
        return []
    treatment = term.treatment
    count = take(treatment.treated_peers, sample.rows).astype(float)
    share = count / np.maximum(take(treatment.peers.counts, sample.rows), 1)
    treated = take(treatment.treated, sample.rows)
    return [values * side for values in (count, share, count > 0) for side in (treated, ~treated)]


def spillover_test(estimate: Estimate, controls: Sequence[FloatArray] = ()) -> FTest:
    """The test of no spillovers, with the controls added to the model."""
    if controls:
        sample = estimate.sample
        added = [Column.control(f"control {k}", (), (v,)) for k, v in enumerate(controls)]
        regressors = Regressors.of([*sample.regressors.columns, *added], sample.nobs)
        regression = prepare(replace(sample, regressors=regressors), type(estimate.covariance))
        estimate = solve(regression, estimate.outcome, "moments")
    return no_spillover(estimate)
