"""Whatever was passed as data, as a `Source`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spillreg.core.errors import DataError
from spillreg.data.arrow import from_arrow
from spillreg.data.files.opening import open_table
from spillreg.data.source import Source


def to_source(data: Any) -> Source:
    if isinstance(data, Source):
        return data
    return Source(open_table(data) if isinstance(data, str | os.PathLike) else _from_memory(data))


def _from_memory(data: Any) -> pd.DataFrame:
    """A pandas frame from itself, a dict of columns, or any frame that narwhals knows."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The dict of columns does not make a table: {error}.") from error

    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise DataError(
            "The data must be a pandas, polars or pyarrow table, or the path of a file, "
            f"not a {type(data).__name__}."
        )
    converted = from_arrow(frame.to_arrow())
    if frame.implementation.is_polars():
        # A polars Categorical sorts as text, whatever order its values first came in.
        for name in (name for name, dtype in frame.schema.items() if dtype == nw.Categorical):
            found = converted[name].cat
            converted[name] = found.reorder_categories(found.categories.sort_values())
    return converted
