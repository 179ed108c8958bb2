"""Whatever was passed as data, as a `Source`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spillreg.core.codes import Rows
from spillreg.core.errors import DataError
from spillreg.data.arrow import from_arrow
from spillreg.data.files.opening import open_table
from spillreg.data.source import Source
from spillreg.data.table import FileTable
from spillreg.data.variable import Variable


def to_source(data: Any) -> Source:
    if isinstance(data, Source):
        return data
    return Source(open_table(data) if isinstance(data, str | os.PathLike) else _from_memory(data))


def _from_memory(data: Any) -> pd.DataFrame | FileTable:
    """A table from a pandas frame, a dict of columns, or any frame that narwhals knows."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The dict of columns does not make a table: {error}.") from error

    import narwhals as nw
    from pyarrow import ArrowException

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise DataError(
            "The data must be a pandas, polars or pyarrow table, or the path of a file, "
            f"not a {type(data).__name__}."
        )
    try:
        return _to_pandas(frame)
    except ArrowException:
        return _ByColumn(frame)


class _ByColumn(FileTable):
    """A frame with some type that pandas lacks, which matters only if that column is used."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns, pd.RangeIndex(len(frame)), {})
        self._frame = frame.clone()

    def convert(self, position: int, rows: Rows) -> Variable:
        from pyarrow import ArrowException

        name = self.names[position]
        try:
            values = _to_pandas(self._frame[:, [position]]).iloc[:, 0].reset_index(drop=True)
        except ArrowException as error:
            raise DataError(
                f"`{name}` has the type {self._frame.schema[name]}, which pandas cannot hold. "
                "Cast it to 64-bit numbers or to text."
            ) from error
        return Variable(name, values if rows is None else values.take(rows))


def _to_pandas(frame: Any) -> pd.DataFrame:
    import narwhals as nw

    converted = from_arrow(frame.to_arrow())
    if frame.implementation.is_polars():
        # A polars Categorical sorts as text, whatever order its values first came in.
        for name in (name for name, dtype in frame.schema.items() if dtype == nw.Categorical):
            found = converted[name].cat
            converted[name] = found.reorder_categories(found.categories.sort_values())
    return converted
