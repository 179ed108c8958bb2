"""A side of an effect: a predicted mean outcome, with any correction by the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.estimation.covariances.base import LinearEstimator
from spillreg.estimation.estimate import Estimate

#: A difference below this share of its two parts is rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Correction:
    """The weighted mean `value` of the residuals, which is `weights @ residuals`.

    A row's influence on it is its weighted residual less its `centering`, which is the row's share
    of the value.
    """

    value: float
    weights: FloatArray
    centering: FloatArray

    def __sub__(self, other: Correction) -> Correction:
        return Correction(
            self.value - other.value,
            self.weights - other.weights,
            self.centering - other.centering,
        )


@dataclass(frozen=True, eq=False)
class Support:
    """What the data show of a design-based side.

    `shares` are the rows' Hájek weights, which sum to one. `mass` is the sum of the weights before
    they were scaled, over its expected value. `clusters` is Kish's effective sample size, of the
    clusters' total weights.
    """

    shares: FloatArray
    mass: float
    clusters: float


@dataclass(frozen=True, eq=False)
class Side:
    """The prediction `contrast @ coefficients`, plus a correction if it needs one.

    The difference of two sides has the same form.
    """

    contrast: FloatArray
    correction: Correction | None = None
    support: Support | None = None

    def __sub__(self, other: Side) -> Side:
        contrast = self.contrast - other.contrast
        contrast[np.abs(contrast) <= _ROUNDING * np.abs(self.contrast)] = 0
        if self.correction is None or other.correction is None:
            return Side(contrast)
        return Side(contrast, self.correction - other.correction)

    def estimator(self, estimate: Estimate) -> LinearEstimator:
        """The side as a weighted sum of the outcomes: a = g + WX(X'WX)⁻(L - X'g)."""
        assert self.correction is not None
        projection, weights = estimate.projection, self.correction.weights
        # The work is on W⁻¹a, in place, and takes the fixed effects out first.
        scaled = weights.copy() if projection.weights is None else weights / projection.weights
        scaled = projection.absorb(scaled)
        implied = projection.basis.T @ projection.within.tdot(projection.weigh(scaled))
        loadings = self.contrast @ projection.lift
        projection.within.add_to(scaled, projection.basis @ (loadings - implied))
        return LinearEstimator(projection.weigh(scaled), self.correction.centering)


#: The two sides of some effects, by their names.
Sides = dict[str, tuple[Side, Side]]


def beyond_regressors(estimate: Estimate, weights: FloatArray) -> FloatArray:
    """The weights on the outcomes that give `weights @ residuals`, fixed effects included."""
    projection = estimate.projection
    unweighted = weights if projection.weights is None else weights / projection.weights
    _, residuals = projection.regress(projection.center(unweighted)[0])
    return projection.weigh(residuals)


def evaluate_sides(estimate: Estimate, sides: Sequence[Side]) -> FloatArray:
    """An array whose three rows are the estimates, standard errors and degrees of freedom."""
    contrasts = np.reshape([side.contrast for side in sides], (len(sides), len(estimate.names)))
    corrections = {k: side.correction for k, side in enumerate(sides) if side.correction}
    plain = [k for k in range(len(sides)) if k not in corrections]
    numbers = np.full((3, len(sides)), np.nan)
    numbers[:, plain] = estimate.evaluate(contrasts[plain])

    identified = estimate.projection.identifies(contrasts)
    known = [k for k, each in corrections.items() if identified[k] and not np.isnan(each.value)]
    if not known:
        return numbers
    estimators = [sides[k].estimator(estimate) for k in known]
    variances, df = np.transpose(estimate.covariance.variances(estimators, estimate.residuals))
    loadings = contrasts[known] @ estimate.projection.lift
    usable = ~estimate.lacks_variance(loadings, variances)
    numbers[0, known] = contrasts[known] @ estimate.solution + [corrections[k].value for k in known]
    numbers[1, known] = np.sqrt(np.where(usable, variances, np.nan))
    numbers[2, known] = np.where(usable, df, np.nan)
    return numbers
