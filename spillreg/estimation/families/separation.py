"""The cells, and the levels of fixed effects, that predict the outcome perfectly.

If the outcome is at one of a family's limits on all their rows, their parameter is infinite. Those
rows then say nothing about the other parameters, so the iteration gives them no weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray, take
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cell

#: Why the rows of a perfectly predicted level are left out.
REASON = "being in a level of a fixed effect that predicts the outcome perfectly"


@dataclass(frozen=True, eq=False)
class SeparatedCell:
    """Rows with the own treatment `own` whose outcome is always `value`.

    They are in one `cell` of a `part` of a term. For a slope, they are a whole arm.
    """

    label: str
    own: int
    term: str
    part: int
    cell: Cell | None
    value: float
    #: The rows that levels had settled before this cell was found. Those stay as they are in it.
    settled: BoolArray


@dataclass(frozen=True, eq=False)
class Separation:
    """`in_levels` and `in_cells` mark the rows that the levels and the `cells` predict perfectly.

    `values` has the outcome that a row of such a level would have in any cell that is not
    separated.
    """

    in_levels: BoolArray
    in_cells: BoolArray
    values: FloatArray
    cells: tuple[SeparatedCell, ...]

    @property
    def informative(self) -> BoolArray:
        return ~(self.in_levels | self.in_cells)


def find_separation(regression: Regression, outcome: FloatArray) -> Separation:
    """Setting some rows aside can leave others constant, so the search repeats until none is."""
    sample = regression.sample
    limits = sample.family.limits
    in_levels, in_cells = np.zeros(sample.nobs, bool), np.zeros(sample.nobs, bool)
    values, cells = outcome.copy(), []
    remaining = sample.nobs + 1
    while (count := int(np.count_nonzero(~(in_levels | in_cells)))) < remaining:
        remaining = count
        for text, part, codes, candidates in _partitions(sample):
            constants = _constants(codes, len(candidates), outcome, in_levels | in_cells, limits)
            for code in np.flatnonzero(~np.isnan(constants)):
                if _has_own_parameter(regression, codes == code):
                    label, own, cell = candidates[code]
                    value = float(constants[code])
                    cells.append(SeparatedCell(label, own, text, part, cell, value, in_levels))
                    in_cells = in_cells | (codes == code)
        for effect in sample.absorbed.values():
            aside = in_levels | in_cells
            constants = _constants(effect.codes, effect.count, outcome, aside, limits)
            is_emptied = np.bincount(effect.codes, ~aside, effect.count) == 0
            if is_emptied.any() or not np.isnan(constants).all():
                by_row = constants[effect.codes]
                is_new = ~np.isnan(by_row) & ~in_levels
                values[is_new] = by_row[is_new]
                in_levels = in_levels | is_new | is_emptied[effect.codes]
    return Separation(in_levels, in_cells, values, tuple(cells))


def _partitions(
    sample: Sample,
) -> Iterator[tuple[str, int, IntArray, list[tuple[str, int, Cell | None]]]]:
    """For each part of each term: the rows' codes, and each code's label, arm and cell."""
    for term in sample.terms:
        treatment = term.treatment
        if term.rule.has_cells:
            for part, cells in enumerate(term.parts):
                yield term.text, part, cells.codes, [(c.label, c.own, c) for c in cells.observed]
        elif treatment.doses is None:
            arms = range(len(treatment.arms))
            own = take(treatment.codes, sample.rows)
            yield term.text, 0, own, [(treatment.tag(arm), arm, None) for arm in arms]


def _constants(
    codes: IntArray, count: int, outcome: FloatArray, aside: BoolArray, limits: tuple[float, ...]
) -> FloatArray:
    """For each code, the limit that all its rows are at, but those set `aside`; otherwise NaN."""
    constants = np.full(count, np.nan)
    for limit in limits:
        is_constant = np.bincount(codes, (outcome != limit) & ~aside, count) == 0
        if is_constant.any():
            constants[is_constant & (np.bincount(codes, ~aside, count) > 0)] = limit
    return constants


def _has_own_parameter(regression: Regression, rows: BoolArray) -> bool:
    """Whether the model can move the predictor of some rows alone."""
    projection = regression.projection
    _, residuals = projection.regress(projection.center(rows.astype(float))[0])
    return bool(np.abs(residuals).max() < 1e-6)
