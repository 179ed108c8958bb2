"""Regression weights: the caller's or equal ones for groups, and inverse-probability weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import FloatArray, Rows, joint, take
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.data.variable import finite
from spillreg.exposure.peers.base import Peers
from spillreg.formula.spillover import TermCells

EQUAL_GROUPS = "equal_groups"


@dataclass(frozen=True, eq=False)
class Weights:
    """On a regression's rows. The `values` average one, and are None if all are equal.

    They are the caller's `given` weights, divided by the probability of each unit's own cell if
    there are exposure `probabilities`.
    """

    given_name: str
    values: FloatArray | None
    given: FloatArray | None
    probabilities: ExposureProbabilities | None

    @property
    def name(self) -> str:
        if self.probabilities is None:
            return self.given_name
        return f"{self.given_name} times IPW" if self.given_name else "IPW"


@dataclass(frozen=True, eq=False)
class GivenWeights:
    """`weights=` on the whole roster. For "equal_groups", `values` is None until `on`."""

    name: str = ""
    values: FloatArray | None = None

    @classmethod
    def read(cls, weights: Any, source: Source) -> GivenWeights:
        if weights is None:
            return cls()
        if isinstance(weights, str) and weights == EQUAL_GROUPS:
            if EQUAL_GROUPS in source:
                raise OptionError(
                    f"{option('weights', EQUAL_GROUPS)} is a built-in weighting, and also a column "
                    "of the data. Rename the column."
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

    def on(
        self,
        rows: Rows,
        terms: Sequence[TermCells],
        peers: Peers,
        probabilities: ExposureProbabilities | None,
    ) -> Weights:
        given = None if self.values is None else finite(self.name, take(self.values, rows))
        if self.name == EQUAL_GROUPS:
            # IPW already corrects for the cell's share of the group, so do not do that twice.
            given = _equal_groups(terms, peers, rows, by_cell=probabilities is None)
        if probabilities is None:
            given = None if given is None else given / given.mean()
            return Weights(self.name, given, given, None)
        values = (1 if given is None else given) / probabilities.own()
        values /= values.mean()
        return Weights(self.name, values, given, probabilities)


def _equal_groups(
    terms: Sequence[TermCells], peers: Peers, rows: Rows, by_cell: bool
) -> FloatArray:
    """One over the number of the group's units, or of those in the unit's cell."""
    cells = next((term.parts[0] for term in terms if not term.rule.follows_peers), None)
    if cells is None or peers.groups is None:
        raise OptionError(
            f"{option('weights', EQUAL_GROUPS)} needs a saturation(D, arm) term. For another "
            "formula, pass a column of weights."
        )
    shared = joint(take(peers.groups, rows), *([cells.codes] if by_cell else []))
    return 1 / np.bincount(shared)[shared]
