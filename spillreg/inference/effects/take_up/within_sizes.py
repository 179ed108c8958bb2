"""Comparing cells of the offer among units that have equally many peers.

Without inverse-probability weights, a cell holds some sizes more than others. Take-up may vary with
size, and then so does an offer's effect even if that of take-up does not. A regression with one
coefficient for all sizes attributes that variation to the peers' offers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spillreg.core.codes import (
    BoolArray,
    FloatArray,
    IntArray,
    count_distinct,
    from_integers,
    joint,
    take,
)
from spillreg.core.errors import muted
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.regression import Regression, prepare
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.levels import Level
from spillreg.exposure.rules.ordered import Ordered
from spillreg.formula.columns import Column, Effect


@dataclass(frozen=True, eq=False)
class SizeAverages:
    """A regression with effects for each size, and for each effect the contrast that averages them.

    A contrast is None if no size has both of its cells. If an average leaves out some size,
    the averages are `partial`.
    """

    regression: Regression
    contrasts: list[FloatArray | None]
    partial: bool


def mixes_sizes(sample: Sample) -> bool:
    """Whether the fit controls for size, but has one coefficient for all sizes."""
    sizes = sample.sizes
    has_controls = bool(sizes.effects) or sizes.is_coarse
    return has_controls and not sizes.separate and _size_predicts_cell(sample)


def ignores_sizes(sample: Sample) -> bool:
    """Whether the fit compares units of different sizes as if they were alike."""
    is_ignored = sample.options.size_mode() == "ignore" and bool(np.ptp(sample.peers))
    return is_ignored and _size_predicts_cell(sample)


def averaged_over_sizes(
    reduced: Regression, effects: Sequence[Effect], weights: FloatArray
) -> SizeAverages:
    """Each effect against the reference cell, averaged by the sizes' shares of the `weights`.

    Those are zero in a baseline period.
    """
    sample = reduced.sample
    sizes, is_after = _sizes(sample), weights > 0
    mass = np.bincount(sizes, weights)
    in_reference = _in_cell(sample, 0, None)
    has_reference = _has_two_clusters(sample, sizes, in_reference & is_after)

    columns = [column for column in sample.regressors.columns if not column.effect]
    is_compared, shares, partial = in_reference.copy(), [], False
    for effect in effects:
        in_cell = _in_cell(sample, effect.own or 0, effect.level)
        has_both = has_reference & _has_two_clusters(sample, sizes, in_cell & is_after)
        is_compared |= in_cell & has_both[sizes]
        partial |= bool(has_both.any() and mass[~has_both].any())
        codes, by_position = np.where(in_cell & is_after, sizes + 1, 0), {}
        for size in np.flatnonzero(has_both).tolist():
            by_position[len(columns)] = mass[size] / mass[has_both].sum()
            indicator = codes, np.eye(1, len(mass) + 1, size + 1)[0]
            columns.append(Column(f"({len(columns)})", (indicator,), effect=effect))
        shares.append(by_position)

    # Every other cell has a fixed effect in each size, so that it informs only the covariates.
    cells = joint(*(part.codes for part in sample.terms[0].parts))
    by_size = replace(sample, regressors=Regressors.of(columns, sample.nobs), terms=())
    regression = _absorbing(reduced, by_size, np.where(is_compared, 0, cells + 1))
    contrasts: list[FloatArray | None] = []
    for by_position in shares:
        contrast = np.zeros(len(columns))
        contrast[list(by_position)] = list(by_position.values())
        contrasts.append(contrast if by_position else None)
    return SizeAverages(regression, contrasts, partial)


def with_own_offer_by_size(reduced: Regression) -> Regression:
    """The same regression, in which a unit's own offer has an effect of its own in each size."""
    sample = reduced.sample
    return _absorbing(reduced, sample, take(sample.terms[0].treatment.codes, sample.rows))


def _size_predicts_cell(sample: Sample) -> bool:
    rule = sample.terms[0].rule
    if sample.assignment or not (rule.spills and rule.follows_peers):
        return False
    if isinstance(rule, Ordered) and rule.ordering.k:
        return bool(sample.peers.min() < rule.ordering.k)
    return True


def _absorbing(reduced: Regression, sample: Sample, codes: IntArray) -> Regression:
    """A regression on the sample, with a fixed effect for each code in each size and period."""
    parts = [_sizes(reduced.sample), codes]
    if sample.roster.time:
        parts.append(take(sample.roster.time.codes, sample.rows))
    absorbed = sample.own_effects | {"(cells by size)": from_integers(joint(*parts))}
    with muted():
        return prepare(replace(sample, absorbed=absorbed), type(reduced.covariance))


def _sizes(sample: Sample) -> IntArray:
    """A code for each row's number of peers, in all and of each kind."""
    term = sample.assigned.spillover_terms[0]
    numbers = [term.treatment.peers.counts, *(each.codes for each in sample.sizes.effects.values())]
    if term.rule.kinds:
        numbers += term.rule.kinds.sizes.values()
    return joint(*(take(each, sample.rows) for each in numbers))


def _in_cell(sample: Sample, own: int, level: Level | None) -> BoolArray:
    """The rows with this offer and level. Other parts of an additive rule are at the reference."""
    term, inside = sample.terms[0], np.ones(sample.nobs, dtype=bool)
    for cells, exposure in zip(term.parts, term.exposures.parts, strict=True):
        wanted = level if level in exposure.levels else exposure.levels[0]
        matches = [cell.own == own and cell.level == wanted for cell in cells.observed]
        inside &= np.array(matches)[cells.codes]
    return inside


def _has_two_clusters(sample: Sample, sizes: IntArray, among: BoolArray) -> BoolArray:
    """For each size, whether some rows hold two clusters. The mean of one has no standard error."""
    clusters = sample.dependence.independent
    ids = np.arange(sample.nobs) if clusters is None else clusters.codes
    return count_distinct(sizes[among], int(sizes.max()) + 1, ids[among]) >= 2
