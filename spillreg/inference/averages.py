"""What the model predicts if every unit were put in one cell, averaged over the sample.

The average runs over whatever the treatment is interacted with, however that is written.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.core.errors import warn
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.cells import Cell
from spillreg.formula.columns import Column, Effect, assemble


class Averages:
    """Lines of weights on the coefficients, for the sample's units or those `among` some."""

    def __init__(self, estimate: Estimate, among: BoolArray | None = None) -> None:
        sample = estimate.sample
        assert sample.treatment is not None
        weights = sample.weights.given
        if among is not None:
            weights = among * (1.0 if weights is None else weights)
        total = sample.nobs if weights is None else weights.sum()
        self._effects = sample.regressors.effects
        self._means = []
        for arm in range(len(sample.treatment.arms)):
            columns = [c.under[arm] if c.under else c for c in _averaged(estimate)]
            self._means.append(assemble(columns, sample.nobs).tdot(weights) / total)

    def row(self, own: int, value: Callable[[Effect], float]) -> FloatArray:
        """The mean prediction under an own treatment, given each other effect column's value."""
        values = [
            1 if e is None else value(e) if e.own in (None, own) else 0 for e in self._effects
        ]
        return self._means[own] * values

    def cell(self, cell: Cell) -> FloatArray:
        return self.row(cell.own, lambda e: e.size == cell.size and e.level in (None, cell.level))

    def nobody_treated(self) -> FloatArray:
        return self.row(0, lambda effect: 0)


def obstacle(estimate: Estimate) -> str | None:
    """A column that reads the treatment in a way that cannot be followed, if there is one."""
    return next((column.name for column in _averaged(estimate) if column.under is None), None)


def warn_of_stored_interactions(estimate: Estimate) -> None:
    """A column of D * age made beforehand is one that the formula cannot know for what it is."""
    sample = estimate.sample
    assert sample.treatment is not None
    treated = take(sample.treatment.treated, sample.rows)
    for column in sample.regressors.columns:
        if column.vectors and not (column.effect or column.under or column.hidden):
            inside = np.logical_and.reduce([vector != 0 for vector in column.vectors])
            if inside.sum() >= 30 and np.ptp(treated[inside].astype(int)) == 0:
                warn(
                    f"`{column.name}` is zero in a whole arm, like an interaction with the "
                    "treatment, but it is held fixed here. To average over it, write the "
                    f"interaction in the formula, as in {sample.treatment.name}:age."
                )


def _averaged(estimate: Estimate) -> list[Column]:
    """For each column, what is averaged: a covariate itself, or an effect's moderator."""
    columns = estimate.sample.regressors.columns
    return [(c.moderator or Column("")) if c.effect else c for c in columns]
