"""Arrow tables and Parquet files as pandas frames."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd


def read_parquet(file: Path) -> pd.DataFrame:
    from pyarrow import parquet

    return from_arrow(parquet.read_table(file))


def from_arrow(table: Any) -> pd.DataFrame:
    """Integers with nulls stay integers: as floats, long ids would be rounded."""
    import pyarrow as pa

    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    nulls = any(column.null_count for column in table.columns if column.type in exact)
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            # pandas takes neither unsigned dictionary indices nor string views.
            values = field.type.value_type
            values = pa.large_string() if "string" in str(values) else values
            kind = pa.dictionary(pa.int64(), values, field.type.ordered)
            table = table.set_column(position, field.name, table.column(position).cast(kind))
    return table.to_pandas(types_mapper=exact.get if nulls else None)
