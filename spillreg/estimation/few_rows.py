"""Contrasts whose estimates come from a few rows, though no cell is thin.

Interactions and controls can leave a contrast with hardly any variation. The model then fits the
rows that carry it almost exactly, so their residuals, and any robust standard error, are too small.
"""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import plural
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.regression import Regression
from spillreg.estimation.thin_cells import THIN

#: Above this leverage, a row's residual shows under half of its error.
_HIGH_LEVERAGE = 0.5
#: Each contrast takes one pass over the rows. Above this many in all, none is looked at.
_MOST_WORK = 10_000_000


def on_few_rows(regression: Regression, contrasts: FloatArray) -> dict[int, int]:
    """For each contrast that rests on fewer than `THIN` rows, its position and that number.

    An estimate is a'y, so row i has the share a_i² / a'a of its variance. The number of rows is
    Kish's effective size of those shares. It counts only if the row with the largest share has a
    high leverage, and is not in a thin cell, which has had its own warning.
    """
    if len(contrasts) * regression.sample.nobs > _MOST_WORK:
        return {}
    projection, found = regression.projection, {}
    for position in np.flatnonzero(projection.identifies(contrasts) & contrasts.any(axis=1)):
        loadings = contrasts[position] @ projection.lift
        variances = regression.covariance.influence.along(loadings) ** 2
        if variances.sum() ** 2 >= (THIN - 1e-6) * (variances @ variances):
            continue
        heaviest = int(np.argmax(variances))
        is_in_thin_cell = any(heaviest in cell.rows for cell in regression.thin)
        if not is_in_thin_cell and _leverage(projection, heaviest) > _HIGH_LEVERAGE:
            found[int(position)] = int(variances.sum() ** 2 / (variances @ variances) + 1e-6)
    return found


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
