"""Contrasts whose estimates come from a few rows, though no cell is thin.

Interactions and controls can leave a contrast with hardly any variation. The model then fits the
rows that carry it almost exactly, so their residuals, and any robust standard error, are too small.
"""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.effective_size import effective_size
from spillreg.core.errors import plural
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.regression import Regression
from spillreg.estimation.thin_cells import THIN

#: Above this leverage, a row's residual shows under half of its error.
_HIGH_LEVERAGE = 0.5
#: A row that carries a contrast is expected to have ten times this weight in a mix of them.
_STANDS_OUT = 0.04


def on_few_rows(regression: Regression, contrasts: FloatArray) -> dict[int, int]:
    """For each contrast that rests on fewer than `THIN` rows, its position and that number.

    An estimate is a'y, so row i has the share a_i² / a'a of its variance. The number of rows is
    Kish's effective size of those shares. It counts only if the row with the largest share has a
    high leverage, and is not in a thin cell, which has had its own warning.
    """
    projection, influence, found = regression.projection, regression.covariance.influence, {}
    every = contrasts @ projection.lift
    known = np.flatnonzero(projection.identifies(contrasts) & every.any(axis=1))
    if not (len(known) and _may_have_heavy_rows(regression, every[known])):
        return {}
    for position in known:
        variances = influence.along(every[position]) ** 2
        if not variances.any():
            continue
        rows = effective_size(variances) + 1e-6
        if rows >= THIN:
            continue
        heaviest = int(np.argmax(variances))
        is_in_thin_cell = any(heaviest in cell.rows for cell in regression.thin)
        if not is_in_thin_cell and _leverage(projection, heaviest) > _HIGH_LEVERAGE:
            found[int(position)] = int(rows)
    return found


def _may_have_heavy_rows(regression: Regression, loadings: FloatArray) -> bool:
    """Whether any row stands out in one mix of all the contrasts, which takes a single pass."""
    # Unequal factors keep two contrasts from cancelling on a row that carries both.
    factors = np.random.default_rng(0).uniform(1, 2, len(loadings))
    mix = (factors / np.linalg.norm(loadings, axis=1)) @ loadings
    squares = regression.covariance.influence.along(mix) ** 2
    return bool(squares.max() * (factors @ factors) > _STANDS_OUT**2 * squares.sum())


def _leverage(projection: Projection, row: int) -> float:
    """The weight of a row's outcome in its own fitted value."""
    indicator = np.zeros(projection.within.height)
    indicator[row] = 1
    return float(1 - projection.regress(projection.center(indicator)[0])[1][row])


def message(what: str, rows: int) -> str:
    """`what` is the subject of the sentence, such as "This policy"."""
    return (
        f"{what} rests on as few as {plural(rows, 'row')}, so the estimate can be far off and no "
        "standard error shows it. Use fewer interactions, sizes or controls."
    )
