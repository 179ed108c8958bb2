"""Any other mechanism: the caller's function, or matrix, of redraws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms.base import Draw, Mechanism
from spillreg.assignment.population import Population
from spillreg.core.codes import IntArray, Named
from spillreg.core.errors import DataError, OptionError
from spillreg.core.spelling import option

#: Units that every draw treats alike are clusters, if at least this share of those drawn are so.
_CLUSTERED = 0.9


class Supplied(Mechanism):
    """`read` turns what the caller gave for one draw into a code for each row."""

    def __init__(
        self, declared: Randomized, population: Population, read: Callable[[Any], IntArray]
    ) -> None:
        super().__init__(declared, population)
        self._read = read
        self._matrix = None if callable(declared.draw) else by_row(declared.draw, len(population))

    @cached_property
    def clusters(self) -> Named | None:
        """Those that were declared or, failing that, those that the draws show."""
        population = self.population
        if population.together:
            return population.together
        probabilities, signatures = self._summary
        varies = probabilities.max(axis=1) < 1
        if population.periods is not None:
            varies &= population.periods == population.periods[varies].max(initial=0)
        codes = np.full(len(population), -1)
        codes[varies], distinct = pd.factorize(signatures[varies])
        if not varies.any() or np.mean(np.bincount(codes[varies])[codes[varies]] > 1) < _CLUSTERED:
            return None
        if (units := population.units) is not None:
            by_unit = np.full(units.max() + 2, -1)
            by_unit[units[varies]] = codes[varies]
            codes = by_unit[units]
        return Named(codes, pd.RangeIndex(len(distinct)), ("the units drawn together",))

    def redraws(
        self, rng: np.random.Generator, count: int, fixed: IntArray | None = None
    ) -> Iterator[Draw]:
        if (matrix := self._matrix) is None:
            return (self._checked(self.declared.draw(rng)) for _ in range(count))
        columns = rng.permutation(matrix.shape[1])[:count]
        by_position = matrix.iloc if isinstance(matrix, pd.DataFrame) else matrix
        return (self._checked(by_position[:, column]) for column in columns)

    def _simulation(self) -> tuple[np.random.Generator, int]:
        rng, count = super()._simulation()
        return rng, count if self._matrix is None else self._matrix.shape[1]

    def _checked(self, values: Any) -> Draw:
        codes, missing = self._read(values), self.population.codes < 0
        if ((codes < 0) & ~missing).any():
            raise DataError("A draw has missing values. Give each unit a treatment in every draw.")
        if (eligible := self.population.eligible) is not None and (codes[~eligible] > 0).any():
            raise DataError(
                f"A draw treats an ineligible unit. Check draw= against {option('eligible')}."
            )
        return Draw(np.where(missing, -1, codes).astype(np.int8))


def by_row(draws: Any, rows: int) -> Any:
    """The caller's matrix, with a row for each of the data's and a column for each draw."""
    is_upright, is_transposed = (length == rows for length in draws.shape)
    if is_upright == is_transposed:
        raise OptionError(
            f"`draw` is {draws.shape[0]:,} by {draws.shape[1]:,}. It needs a row for each of the "
            f"data's {rows:,} rows, and some other number of columns, one a draw."
        )
    return draws if is_upright else draws.T
