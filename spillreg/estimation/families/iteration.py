"""Iterated weighted least squares, with the fixed effects absorbed anew at each step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spillreg.core.codes import Codes, FloatArray
from spillreg.core.errors import DataError, IdentificationError, listing, plural
from spillreg.core.matrix import product
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.estimation.families.family import Nonlinear
from spillreg.estimation.families.influence import WorkingInfluence
from spillreg.estimation.families.separation import Separation, find_separation
from spillreg.estimation.least_squares.projection import Projection, project
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import lone_directions

#: The fit has converged when a step moves no row's linear predictor by more than this.
TOLERANCE = 1e-8
MOST_STEPS, _MOST_HALVINGS = 100, 40
#: Offsets that are further apart give means of which the smaller is lost in rounding.
_WIDEST_OFFSET = -np.log(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Maximum:
    """What a family's fit has beyond its last step of least squares."""

    #: The regression with the fit's own weights, which no outcome has touched.
    design: Regression
    separation: Separation
    #: The fixed effects without their perfectly predicted levels, whose rows have another's code.
    absorbed: Mapping[str, Codes]
    #: Each row's linear predictor, offset included. It leaves out any infinite parameter.
    predictor: FloatArray
    #: The root of each row's working weight, which is zero if it is perfectly predicted.
    roots: FloatArray


class _Step(NamedTuple):
    """A weighted regression of the working residuals, and the changes that it asks for."""

    projection: Projection
    roots: FloatArray
    in_solution: FloatArray
    in_predictor: FloatArray
    residuals: FloatArray


def maximize(
    design: Regression, family: Nonlinear, name: str, outcome: FloatArray
) -> tuple[Regression, FloatArray, FloatArray, Maximum]:
    """The last step's regression, the coefficients, Pearson's residuals, and the rest."""
    sample = design.sample
    _require_range(sample, family, name, outcome)
    _require_offset_on_link(sample.offset, family)
    separation = find_separation(design, outcome)
    if not separation.informative.any():
        raise IdentificationError(
            f"The cells and fixed effects predict `{name}` perfectly on every row, so a "
            f"{family.name} fit has nothing to estimate.",
            [sample.options.as_linear()],
        )
    iteration = _Iteration(sample, family, name, outcome, separation)
    step, solution, predictor = iteration.run()
    if sample.absorbed:
        # The intercept is the mean fixed effect, which each step took under other weights.
        absorbed_part = predictor - sample.regressors.matrix.dot(solution)
        if sample.offset is not None:
            absorbed_part -= sample.offset
        solution[0] += step.projection.center(absorbed_part)[1]

    counted = np.flatnonzero(~separation.in_levels) if separation.in_levels.any() else None
    influence = WorkingInfluence(step.projection, sample.weights.values, step.roots, counted)
    covariance = type(design.covariance)(influence, sample.dependence)
    thin = [cell for cell in design.thin if step.roots[cell.rows].any()]
    lone = lone_directions(thin, step.projection)
    last = Regression(sample, step.projection, covariance, lone, thin=design.thin)
    maximum = Maximum(design, separation, iteration.absorbed, predictor, step.roots)
    return last, solution, step.residuals * step.roots, maximum


class _Iteration:
    def __init__(
        self,
        sample: Sample,
        family: Nonlinear,
        name: str,
        outcome: FloatArray,
        separation: Separation,
    ) -> None:
        self._sample, self._family, self._name, self._outcome = sample, family, name, outcome
        self._informative = separation.informative
        self.absorbed = _without_settled_levels(sample, separation)

    def run(self) -> tuple[_Step, FloatArray, FloatArray]:
        """The last step, the coefficients and the predictor."""
        offset = 0.0 if self._sample.offset is None else self._sample.offset
        # The start is no prediction of the model, so the first step fits all of it.
        start = self._family.start(self._outcome)
        first = self._step(start, unexplained=start - offset)
        solution, predictor = first.in_solution, offset + first.in_predictor
        kept = set(first.projection.kept)
        likelihood = self._log_likelihood(predictor)
        change = first.in_solution
        del first
        for _ in range(MOST_STEPS):
            step = self._step(predictor)
            if set(step.projection.kept) != kept:
                break  # Some rows' weights have vanished beside the others'.
            change = step.in_solution
            if np.abs(step.in_predictor * self._informative).max() <= TOLERANCE:
                return step, solution + change, predictor + step.in_predictor
            length, likelihood = self._length(predictor, step.in_predictor, likelihood)
            solution, predictor = solution + length * change, predictor + length * step.in_predictor
        raise self._not_converged(change)

    def _step(self, predictor: FloatArray, unexplained: FloatArray | float = 0.0) -> _Step:
        family, sample = self._family, self._sample
        slope = family.slope(predictor)
        roots = slope / np.sqrt(family.variance(predictor)) * self._informative
        weights = product(roots**2, sample.weights.values)
        assert weights is not None
        # A projection's weights must average one.
        mean_weight = weights.mean()
        weights /= mean_weight
        roots /= np.sqrt(mean_weight)
        projection = project(sample.regressors, list(self.absorbed.values()), weights)

        working = family.residual(self._outcome, predictor) / slope + unexplained
        working *= self._informative
        centered, mean = projection.center(working)
        coordinates, residuals = projection.regress(centered)
        in_solution = projection.lift @ coordinates
        in_solution[0] += mean
        return _Step(projection, roots, in_solution, working - residuals, residuals)

    def _length(
        self, predictor: FloatArray, change: FloatArray, before: float
    ) -> tuple[float, float]:
        """The share of a step to take, halved while the likelihood falls, and that likelihood."""
        length = 1.0
        for _ in range(_MOST_HALVINGS):
            after = self._log_likelihood(predictor + length * change)
            if after >= before - 1e-10 * abs(before):
                break
            length /= 2
        return length, after

    def _log_likelihood(self, predictor: FloatArray) -> float:
        by_row = self._family.log_likelihood(self._outcome, predictor) * self._informative
        weights = self._sample.weights.values
        return float(by_row.sum() if weights is None else by_row @ weights)

    def _not_converged(self, change: FloatArray) -> IdentificationError:
        regressors = self._sample.regressors
        rows = regressors.matrix.height
        moves = np.abs(change) * np.sqrt(np.diag(regressors.matrix.gram(None)) / rows)
        growing = [
            f"`{column.name}`"
            for column, move in zip(regressors.columns, moves, strict=True)
            if column.factors and move > max(1e-3 * moves.max(), 1e-6)
        ]
        cause = f"The coefficients of {listing(growing)} keep growing, as happens"
        if not growing:
            cause = "That happens"
        return IdentificationError(
            f"The {self._family.name} fit of `{self._name}` did not converge. {cause} when some "
            "regressors predict the outcome perfectly on some rows. Leave such a covariate or "
            "interaction out, or write a categorical one after a bar, as a fixed effect.",
            [self._sample.options.as_linear()],
        )


def _without_settled_levels(sample: Sample, separation: Separation) -> Mapping[str, Codes]:
    """A level without weight cannot be absorbed, so its rows borrow the levels of another row."""
    if not separation.in_levels.any():
        return sample.absorbed
    lender = separation.informative.argmax()
    rows = np.where(separation.in_levels, lender, np.arange(sample.nobs))
    return {name: effect.take(rows) for name, effect in sample.absorbed.items()}


def _require_offset_on_link(offset: FloatArray | None, family: Nonlinear) -> None:
    if offset is not None and np.ptp(offset) > _WIDEST_OFFSET:
        raise DataError(
            f"The offset runs from {offset.min():g} to {offset.max():g}, which is too wide for "
            f"something that is added to the {family.link_name}. For a time at risk or a "
            f"population, give its log, as in {option('offset', 'log(days)')}."
        )


def _require_range(sample: Sample, family: Nonlinear, name: str, outcome: FloatArray) -> None:
    is_bounded = len(family.limits) == 2
    outside = np.flatnonzero((outcome < 0) | (is_bounded & (outcome > 1)))
    if not len(outside):
        return
    allowed = "from 0 to 1" if is_bounded else "that is not negative"
    remedy = sample.options.as_linear()
    if outcome.min() >= 0:
        remedy = Remedy.of(SetOption("family", "poisson"), purpose="If it is a count", cures=False)
    (row,) = sample.index[outside[:1]].tolist()
    raise DataError(
        f"{option('family', family.name)} needs an outcome {allowed}, and `{name}` is outside that "
        f"range on {plural(len(outside), 'row')}. It is {outcome[outside[0]]:g} on the row with "
        f"the index {row!r}. Correct such values or set them to missing.",
        [remedy],
    )
