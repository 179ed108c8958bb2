"""What a column's values suggest about its role in an edge list."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spillreg.core.codes import BoolArray, Codes, FloatArray
from spillreg.data.ids import as_text
from spillreg.data.source import Source


class Values:
    """A column as it was written, before a file's text is taken for numbers. It never warns."""

    def __init__(self, table: Source, name: str) -> None:
        self._table, self.name = table, name
        self._found: dict[str, BoolArray] = {}

    @cached_property
    def codes(self) -> Codes:
        """A column of lists or other objects counts as empty."""
        found = self._table.peek(self.name, np.arange(len(self._table)))
        return found or Codes(np.full(len(self._table), -1), pd.Index([], dtype=int))

    @cached_property
    def texts(self) -> pd.Index:
        """The distinct values, in the order of their codes."""
        levels = self.codes.levels
        if levels.dtype.kind == "f":
            return pd.Index(pa.array(levels.to_numpy(float)).cast(pa.string()).to_pandas())
        return as_text(levels)

    @cached_property
    def numbers(self) -> FloatArray | None:
        """The distinct values as numbers, or None unless there are some and all are numbers."""
        levels = self.codes.levels
        if not len(levels):
            return None
        if levels.dtype.kind in "biuf":
            return levels.to_numpy(float)
        texts = pc.replace_substring(pa.array(levels.astype(str)), ",", ".")
        for kind in (pa.float64(), pa.bool_()):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind).to_numpy(zero_copy_only=False).astype(float)
        return None

    @property
    def has_blanks(self) -> bool:
        return bool((self.codes.codes < 0).any())

    @property
    def is_distinct(self) -> bool:
        return self.codes.count == len(self._table)

    @cached_property
    def steps_of_one(self) -> float:
        """For whole numbers, the share of rows that follow the row above by one; else NaN."""
        if self.numbers is None or self.has_blanks or (self.numbers != self.numbers.round()).any():
            return np.nan
        steps = np.diff(self.numbers[self.codes.codes])
        return float(np.mean(steps == 1)) if len(steps) else 1.0

    def share_in(self, *others: Values) -> float:
        """The share of its distinct values that the other columns have."""
        if not self.codes.count:
            return 0.0
        return float(np.logical_or.reduce([self._found_in(other) for other in others]).mean())

    def _found_in(self, other: Values) -> BoolArray:
        if other.name not in self._found:
            ours, theirs = (
                (self.numbers, other.numbers)
                if self.numbers is not None and other.numbers is not None
                else (self.texts, other.texts)
            )
            self._found[other.name] = pd.Index(theirs).unique().get_indexer(ours) >= 0
        return self._found[other.name]

    def overlap(self, other: Values) -> float:
        """The share of the values in either column that are in both."""
        both = self.share_in(other) * self.codes.count
        return both / max(self.codes.count + other.codes.count - both, 1)

    def holds_ids_of(self, *others: Values) -> bool:
        """Whether it holds the others' ids. Small numbers alone may be counts or ratings."""
        if self.share_in(*others) < 0.5:
            return False
        theirs = [other.numbers for other in others if other.numbers is not None]
        if self.numbers is None or not theirs:
            return True
        shared = self.numbers[np.isin(self.numbers, np.concatenate(theirs))]
        if not len(shared):
            return False
        return bool(shared.min() >= 10**4 or shared.max() >= np.median(np.concatenate(theirs)))

    def has_few_ids_of(self, *others: Values) -> bool:
        """Whether it is empty, or has only a few of the others' ids, as a last nomination may."""
        filled = int((self.codes.codes >= 0).sum())
        few = filled <= min(5, len(self._table) / 4)
        return not filled or (few and self.share_in(*others) >= 0.5)

    def varies_within(self, other: Values) -> bool:
        """Whether two rows with one value of the other column differ in this one."""
        keys = other.codes.codes
        last = np.zeros(other.codes.count + 1, int)
        last[keys] = self.codes.codes
        return bool((last[keys] != self.codes.codes).any())


class ValuesByColumn(dict[str, Values]):
    """A table's `Values` by name, each made when it is first asked for."""

    def __init__(self, table: Source) -> None:
        self.table = table

    def __missing__(self, name: str) -> Values:
        return self.setdefault(name, Values(self.table, name))
