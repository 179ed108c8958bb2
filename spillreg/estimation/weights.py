"""Regression weights: the caller's, or those that make every group count equally."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spillreg.core.codes import Codes, FloatArray, Rows, joint, take
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.data.source import Source
from spillreg.data.variable import finite
from spillreg.formula.spillover import TermCells

EQUAL_GROUPS = "equal_groups"


@dataclass(frozen=True, eq=False)
class Weights:
    """On a regression's rows. The `values` average one, and are None if all are equal."""

    name: str
    values: FloatArray | None


@dataclass(frozen=True, eq=False)
class GivenWeights:
    """`weights=` on the whole roster. It has no values if they follow from the cells."""

    name: str = ""
    values: FloatArray | None = None

    @classmethod
    def read(cls, weights: Any, source: Source) -> GivenWeights:
        if weights is None:
            return cls()
        if isinstance(weights, str) and weights == EQUAL_GROUPS:
            if EQUAL_GROUPS in source:
                raise OptionError(
                    f'weights="{EQUAL_GROUPS}" is a built-in weighting, and also a column of the '
                    "data. Rename the column."
                )
            return cls(EQUAL_GROUPS)
        variable = source.vector(weights, "weights")
        values = variable.numbers()
        if negative := int((values < 0).sum()):
            raise DataError(
                f"`{variable.name}` has {plural(negative, 'negative weight')}. Weights must be "
                "zero or more: correct them or set them to missing."
            )
        return cls(variable.name, values)

    def on(self, rows: Rows, terms: Sequence[TermCells], groups: Codes | None) -> Weights:
        values = None if self.values is None else finite(self.name, take(self.values, rows))
        if self.name == EQUAL_GROUPS:
            values = _equal_groups(terms, groups)
        return Weights(self.name, None if values is None else values / values.mean())


def _equal_groups(terms: Sequence[TermCells], groups: Codes | None) -> FloatArray:
    """One over the number of the group's units in the unit's cell."""
    cells = next((term.parts[0] for term in terms if not term.rule.follows_peers), None)
    if cells is None or groups is None:
        raise OptionError(
            f'weights="{EQUAL_GROUPS}" needs a saturation(D, arm) term. For another formula, pass '
            "a column of weights."
        )
    shared = joint(groups.codes, cells.codes)
    return 1 / np.bincount(shared)[shared]
