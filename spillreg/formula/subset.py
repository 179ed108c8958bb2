"""The rows that `subset=` keeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from spillreg.core.codes import BoolArray
from spillreg.core.errors import OptionError
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression


def rows_inside(subset: Any, evaluator: Evaluator) -> BoolArray:
    """The rows that a condition, or a mask, keeps. Where it is missing, the row is excluded."""
    if isinstance(subset, str):
        variable = evaluator.variable(Expression.typed(subset))
    else:
        variable = evaluator.source.vector(subset, "subset")
    values = variable.numbers() if variable.is_numeric else None
    if values is None or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise OptionError(
            '`subset` must be true or false for each row: a condition such as "age >= 12", or a '
            "boolean mask."
        )
    return values == 1
