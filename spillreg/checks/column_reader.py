"""A few rows of many columns, read fast. Only whether two values are equal is kept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray
from spillreg.data.source import Source

#: This many rows are enough to tell most columns with many values from those with few.
_FIRST = 48


class ColumnReader:
    """Reads a frame's numbers and text in place, and any other column by `Source.peek`."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return self._source.stored()

    def codes(self, name: str, rows: IntArray) -> IntArray | None:
        """Codes in no particular order, with -1 for a missing value; None if it cannot be read."""
        if (numbers := self._numbers(name, rows)) is not None:
            return pd.factorize(numbers)[0]
        if isinstance(getattr(self._stored.get(name), "dtype", None), pd.StringDtype):
            return self._stored[name].take(rows).factorize()[0]  # type: ignore[no-any-return]
        found = self._source.peek(name, rows)
        return found.codes if found else None

    def matrix(
        self, names: list[str], rows: IntArray, most_text: int
    ) -> tuple[list[str], FloatArray]:
        """The names of the columns that were read, and their values side by side.

        Text is slow to read, so only a frame's first `most_text` such columns are.
        """
        found = {}
        for name in names:
            if (values := self._numbers(name, rows)) is None and most_text > 0:
                most_text -= name in self._stored
                values = self.codes(name, rows)
            if values is not None:
                found[name] = values
        return list(found), np.array(list(found.values()), dtype=float).reshape(-1, len(rows)).T

    def _numbers(self, name: str, rows: IntArray) -> Any:
        values = self._stored.get(name)
        if isinstance(values, np.ndarray):
            return values.take(rows) if values.dtype.kind in "biuf" else None
        if isinstance(values, pd.Categorical):
            return np.where((codes := values.codes[rows]) < 0, np.nan, codes)
        if values is not None and values.dtype.kind in "biuf":
            return values.take(rows).to_numpy(dtype=float, na_value=np.nan)
        return None


class Columns:
    """Some columns on some rows. Each is read only when it is first asked for."""

    def __init__(self, reader: ColumnReader, names: list[str], rows: IntArray) -> None:
        self._reader, self.names, self._rows = reader, names, rows
        self._known: dict[str, Codes | None] = {}

    def read(self, names: Iterable[str] | None = None) -> Iterator[tuple[str, Codes]]:
        """These columns, or all of them, but for any that cannot be read."""
        for name in self.names if names is None else names:
            if name not in self._known:
                codes = self._reader.codes(name, self._rows)
                self._known[name] = (
                    None if codes is None else Codes(codes, pd.RangeIndex(codes.max() + 1))
                )
            if (column := self._known[name]) is not None:
                yield name, column

    def maybe_with_at_most(self, count: int) -> list[str]:
        """The columns whose first rows do not already show more than `count` values."""
        names, values = self._reader.matrix(self.names, self._rows[:_FIRST], len(self.names))
        distinct = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0)
        return [name for name, found in zip(names, distinct, strict=True) if found <= count]
