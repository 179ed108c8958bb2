"""Regression weights: the caller's, or those that make every group count equally."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spillreg.core.codes import Codes, FloatArray, from_integers, pair
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.data.source import Source
from spillreg.formula.terms.spillover import TermCells

EQUAL_GROUPS = "equal_groups"


def read_weights(weights: Any, source: Source) -> tuple[str, FloatArray | None]:
    """The weights' name, and their values unless they follow from the cells."""
    if weights is None:
        return "", None
    if isinstance(weights, str) and weights == EQUAL_GROUPS:
        if EQUAL_GROUPS in source:
            raise OptionError(
                f'weights="{EQUAL_GROUPS}" is a built-in weighting, and also a column of the data. '
                "Rename the column."
            )
        return EQUAL_GROUPS, None
    variable = source.vector(weights, "weights")
    values = variable.numbers()
    if negative := int((values < 0).sum()):
        raise DataError(
            f"`{variable.name}` has {plural(negative, 'negative weight')}. Weights must be zero "
            "or more: correct them or set them to missing."
        )
    return variable.name, values


def equal_groups(terms: Sequence[TermCells], groups: Codes | None) -> FloatArray:
    """One over the number of the group's units in the unit's cell."""
    cells = next((term.parts[0] for term in terms if term.rule == "saturation"), None)
    if cells is None or groups is None:
        raise OptionError(
            f'weights="{EQUAL_GROUPS}" needs a saturation(D, arm) term. For another formula, pass '
            "a column of weights."
        )
    shared = from_integers(pair(groups.codes, cells.codes, len(cells.observed))).codes
    return 1 / np.bincount(shared)[shared]
