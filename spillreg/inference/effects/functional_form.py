"""Tests of the functional form that a model-based effect leans on, each by one omitted column.

The column is made unrelated to the term's own within each unit, over redraws of the assignment.
Effects that vary across units then cannot make it look nonlinear.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spillreg.core.codes import BoolArray, FloatArray, IntArray, joint, pair, take
from spillreg.core.errors import is_muted, warn
from spillreg.core.remedies import IN_THE_FIT, Remedy
from spillreg.estimation.covariances.base import LinearEstimator
from spillreg.estimation.estimate import NO_VARIANCE, Estimate
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.thin_cells import SMALL
from spillreg.exposure.kinds import Rings
from spillreg.exposure.levels import Exposures, Level
from spillreg.exposure.rules.counts import Tally
from spillreg.exposure.treatment import Treatment
from spillreg.formula import edits
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import AveragedUnits

#: The level of the tests together.
LEVEL = 0.01
#: The redraws have about this many rows in all. More of them add power, and nothing to validity.
_ROWS, _MOST_REDRAWS = 200_000, 20


@dataclass(frozen=True, eq=False)
class Omitted:
    """In one assignment: a `column` that the term omits, and what the term has in its place.

    That is a mean for each of the `cells`, which are codes, and a slope in each of `slopes`.
    """

    column: FloatArray
    cells: IntArray
    slopes: Sequence[FloatArray] = ()


#: Gives the omitted column, on the regression's rows, under any assignment.
Reader = Callable[[Treatment, Exposures], Omitted]


@dataclass(frozen=True, eq=False)
class Form:
    """What some effects assume of a term, how to `read` the column that tests it, and remedies.

    The column is used on the rows `among`, and is zero on the others.
    """

    claim: str
    remedies: Sequence[Remedy]
    read: Reader
    among: BoolArray


def warn_of_rejected_forms(
    estimate: Estimate,
    terms: Sequence[TermCells],
    sets_own_treatment: bool = False,
    purpose: str = IN_THE_FIT,
) -> None:
    """Test that each term is linear or, if it has bins, that effects are constant within them.

    Effects that set own treatment also need the treated and the untreated to share any one slope.
    `purpose` opens the sentence of a remedy.
    """
    if is_muted() or not terms:
        return
    sample, counted = estimate.sample, AveragedUnits.of(estimate, warn_of_time=False).weights > 0
    for position, term in enumerate(terms):
        forms = [_shape(sample, term, counted)]
        if sets_own_treatment and _shares_slopes(sample, term):
            forms.append(_one_slope(sample, term, counted))
        columns = _net_columns(sample, term, [form.read for form in forms])
        for form, column in zip(forms, columns, strict=True):
            pvalue = _score_pvalue(estimate, column * form.among)
            if pvalue < LEVEL / (len(terms) * len(forms)):
                shown = f"p = {pvalue:.3f}" if pvalue >= 0.001 else "p < 0.001"
                warn(
                    f"These effects assume that {form.claim}, and the data reject that ({shown}).",
                    remedies=[replace(remedy, purpose=purpose) for remedy in form.remedies],
                    cause=("a rejected form", position),
                )
                break


def _shape(sample: Sample, term: TermCells, counted: BoolArray) -> Form:
    every_cell = Remedy.of(edits.recast(term.text, "peers"))
    if term.rule.has_cells:
        return Form(
            f"the number of treated peers does not matter within a bin of `{term.text}`",
            [replace(every_cell, caveat="which has a cell for each number")],
            _bins(sample),
            counted,
        )
    return Form(
        f"spillovers are linear, as in `{term.text}`",
        [every_cell, Remedy.of(advice.two_bins(term))],
        _curvature(sample, term, counted),
        counted,
    )


def _shares_slopes(sample: Sample, term: TermCells) -> bool:
    """Whether a term's slopes are the same in every arm, as they are not in `D * lim(D)`."""
    if term.rule.has_cells or term.treatment.doses is not None:
        return False
    for column in sample.regressors.columns:
        if column.effect and column.effect.kind == "slope":
            is_multiplied = column.moderator is not None and bool(column.moderator.under)
            if column.effect.own is not None or is_multiplied:
                return False
    return True


def _one_slope(sample: Sample, term: TermCells, counted: BoolArray) -> Form:
    """The exposure of the treated alone, beside a mean for each own treatment."""

    def read(treatment: Treatment, exposures: Exposures) -> Omitted:
        own = take(np.maximum(treatment.codes, 0), sample.rows)
        return Omitted(_tested_exposure(sample, term, exposures), own)

    return Form(
        f"the treated and the untreated have the same slope in `{term.text}`",
        [Remedy.of(edits.with_argument(term.text, "interact", "True"))],
        read,
        counted & take(term.treatment.treated, sample.rows),
    )


def _score_pvalue(estimate: Estimate, column: FloatArray) -> float:
    """The score test of an omitted column, under the fit's covariance; NaN if there is none."""
    projection = estimate.projection
    _, beyond = projection.regress(projection.center(column)[0])
    weighted = estimate.over_roots(projection.weigh(column))
    weights = estimate.over_roots(projection.weigh(beyond))
    if not weights @ weights > 1e-12 * (weighted @ weighted):
        return np.nan
    weights /= np.linalg.norm(weights)
    ((variance, df),) = estimate.covariance.variances(
        [LinearEstimator(weights)], estimate.residuals
    )
    exact = NO_VARIANCE * np.mean(estimate.predictor**2 + estimate.residuals**2)
    if not (variance > NO_VARIANCE * estimate.scale and estimate.scale > exact):
        return np.nan
    return float(2 * special.stdtr(df, -abs(weights @ estimate.residuals) / np.sqrt(variance)))


def _bins(sample: Sample) -> Reader:
    """The number of treated peers, beside the bins."""

    def read(treatment: Treatment, exposures: Exposures) -> Omitted:
        cells = pair(exposures.parts[0].codes, np.maximum(treatment.codes, 0), len(treatment.arms))
        return Omitted(take(treatment.treated_peers, sample.rows), take(cells, sample.rows))

    return read


def _curvature(sample: Sample, term: TermCells, counted: BoolArray) -> Reader:
    """Whether a unit has no exposure or, if few clusters have such units, its exposure squared."""
    has_peers = _candidates(sample, term) > 0
    observed = _tested_exposure(sample, term, term.exposures)
    unexposed = np.flatnonzero((observed == 0) & counted & has_peers)
    clusters = sample.dependence.independent
    count = np.count_nonzero(np.bincount(clusters.codes[unexposed])) if clusters else len(unexposed)

    def read(treatment: Treatment, exposures: Exposures) -> Omitted:
        values = _tested_exposure(sample, term, exposures)
        own = take(np.maximum(treatment.codes, 0), sample.rows)
        slopes = [take(slope, sample.rows) for slope in exposures.slopes.values()]
        return Omitted(values == 0 if count >= SMALL else values**2, own, slopes)

    return read


def _tested_exposure(sample: Sample, term: TermCells, exposures: Exposures) -> FloatArray:
    slopes = [exposures.slopes[level] for level in _tested_slopes(term)]
    return take(np.sum(slopes, axis=0), sample.rows)


def _tested_slopes(term: TermCells) -> list[Level]:
    """The slopes whose sum is tested: with rings, those of the innermost."""
    levels = list(term.exposures.slopes)
    if not isinstance(term.rule.kinds, Rings):
        return levels
    innermost = min(map(_kind, levels))
    return [level for level in levels if _kind(level) == innermost]


def _kind(slope: Level) -> int:
    assert isinstance(slope.detail, Tally)
    return slope.detail.kind


def _candidates(sample: Sample, term: TermCells) -> IntArray:
    """Each row's number of peers, in the innermost ring if there are rings."""
    kinds = term.rule.kinds
    if term.rule.has_cells or not isinstance(kinds, Rings):
        return sample.peers
    by_ring = kinds.count(np.ones(len(sample.roster), dtype=bool))
    return take(by_ring[_kind(_tested_slopes(term)[0])], sample.rows)


def _net_columns(sample: Sample, term: TermCells, readers: Sequence[Reader]) -> list[FloatArray]:
    """Each omitted column, less its fit on what the term has, unit by unit over redraws.

    The observed assignment is fitted as one of the draws. It is exchangeable with them, so its
    residual has mean zero and is uncorrelated with the term's columns, however few they are.
    With no declaration, the units of one size stand in for the redraws. The readers have the same
    cells.
    """
    observed = [read(term.treatment, term.exposures) for read in readers]
    if sample.assignment is None:
        time = sample.roster.time
        periods = [take(time.codes, sample.rows)] if time else []
        sets = joint(observed[0].cells, sample.peers, _candidates(sample, term), *periods)
        return [_residuals_within(sets, each, sample.weights.values) for each in observed]

    mechanism = sample.assignment.mechanism
    fewest = max(len(each.slopes) for each in observed) + 1
    count = max(min(_ROWS // len(sample.roster), _MOST_REDRAWS), fewest)
    # A stream of its own, since the declaration's seed may have drawn the treatment itself.
    rng = np.random.default_rng([mechanism.declared.seed, len(sample.roster)])
    draws = [observed]
    for draw in mechanism.redraws(rng, count):
        treatment = replace(term.treatment, codes=draw.codes, doses=draw.doses)
        exposures = term.rule.expose(treatment)
        draws.append([read(treatment, exposures) for read in readers])
    return [_residual_of_first(of_reader) for of_reader in zip(*draws, strict=True)]


def _residual_of_first(draws: Sequence[Omitted]) -> FloatArray:
    """Least squares for each unit by itself, on the draws in which it is in its observed cell."""
    alike = np.array([draw.cells == draws[0].cells for draw in draws])

    def total(values: FloatArray) -> FloatArray:
        return values.sum(axis=0)

    slopes = [np.array(each) * alike for each in zip(*(d.slopes for d in draws), strict=True)]
    column = np.array([draw.column for draw in draws], dtype=float) * alike
    return _residuals(column, [alike.astype(float), *slopes], total)[0]


def _residuals_within(sets: IntArray, draw: Omitted, weights: FloatArray | None) -> FloatArray:
    """Least squares in each of some sets of rows."""

    def total(values: FloatArray) -> FloatArray:
        return np.bincount(sets, values if weights is None else values * weights)[sets]

    return _residuals(draw.column.astype(float), [np.ones(len(sets)), *draw.slopes], total)


def _residuals(
    column: FloatArray, regressors: Sequence[FloatArray], total: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """Gram-Schmidt in many small regressions at once. `total` sums over the rows of each."""
    basis: list[FloatArray] = []
    for regressor in regressors:
        added = regressor
        for axis in basis:
            added = added - axis * total(axis * added)
        squares = total(added**2)
        adds = squares > 1e-16 * total(regressor**2)
        basis.append(added / np.sqrt(np.where(adds, squares, np.inf)))
    residuals = column
    for axis in basis:
        residuals = residuals - axis * total(axis * residuals)
    return np.where(np.abs(residuals) > 1e-8 * np.abs(column).max(), residuals, 0.0)
