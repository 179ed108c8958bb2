"""Arrow tables and Parquet and Feather files as pandas frames."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from spillreg.core.codes import Rows
from spillreg.data.table import FileTable
from spillreg.data.variable import Variable


class ArrowTable(FileTable):
    def __init__(self, table: Any) -> None:
        super().__init__(table.column_names, pd.RangeIndex(len(table)), {})
        self._table = table

    def convert(self, position: int, rows: Rows) -> Variable:
        column = self._table.select([position])
        values = from_arrow(column if rows is None else column.take(rows)).iloc[:, 0]
        return Variable(self.names[position], values.reset_index(drop=True))


def read(file: Path, kind: str) -> FileTable | pd.DataFrame:
    """Read a file. One with a pandas index or attrs is converted at once, to restore those."""
    from pyarrow import feather, parquet

    table = (
        parquet.read_table(file)
        if kind == ".parquet"
        else feather.read_table(file, memory_map=False)
    )
    pandas_metadata = table.schema.pandas_metadata or {}
    index = pandas_metadata.get("index_columns", [])
    plain = all(
        isinstance(i, dict) and (i["name"], i["start"], i["step"]) == (None, 0, 1) for i in index
    )
    annotated = b"PANDAS_ATTRS" in (table.schema.metadata or {}) or pandas_metadata.get(
        "attributes"
    )
    return ArrowTable(table) if plain and not annotated else from_arrow(table)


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
