"""A file's table, whose columns are converted when they are first asked for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from spillreg.core.codes import Rows
from spillreg.core.errors import DataError
from spillreg.data.sentinels import without_sentinels
from spillreg.data.variable import Variable

#: Keys of `DataFrame.attrs` under which `read` leaves what a dtype cannot hold, by column.
ATTRS = {
    "labels": "value_labels",
    "doubt": "doubtful_ids",
    "non_answers": "non_answers",
    "coding": "label_codes",
}
TITLES = "variable_labels"


@contextmanager
def within_memory(what: str) -> Iterator[None]:
    """Turn running out of memory, while `what` is read, into an error that says what to do."""
    try:
        yield
    except MemoryError:
        raise DataError(
            f"There is not enough memory to read {what}. Save a copy with only the columns and "
            "rows that you need, best as .parquet, or use a machine with more memory."
        ) from None


class FileTable(ABC):
    """`titles` are the variable labels, by column."""

    def __init__(self, names: Sequence[str], index: pd.Index, titles: Mapping[str, str]) -> None:
        self.names, self.index, self.titles = list(names), index, dict(titles)
        self._converted: dict[int, Variable] = {}
        #: A text file's or a sheet's first lines, with their numbers, wherever its header was.
        self.first_lines: Sequence[tuple[int, list[str]]] = ()

    @abstractmethod
    def convert(self, position: int, rows: Rows) -> Variable:
        """A whole column or, given `rows`, only those, with their type inferred from them alone."""

    def variable(self, position: int) -> Variable:
        if position not in self._converted:
            with within_memory(f"the column `{self.names[position]}`"):
                self._converted[position] = without_sentinels(self.convert(position, None))
        return replace(self._converted[position], name=self.names[position])

    def verbatim(self, position: int) -> pd.Series:
        """A column as the file holds it: text as it was typed, and the numbers under labels."""
        return self.variable(position).values

    def own_name(self, position: int) -> str:
        """A column's name in the file, whatever it has been renamed to."""
        return self.names[position]

    def frame(self) -> pd.DataFrame:
        variables = [self.variable(position) for position in range(len(self.names))]
        columns = dict(enumerate(variable.values for variable in variables))
        frame = pd.DataFrame(columns, pd.RangeIndex(len(self.index)), copy=False)
        frame.index, frame.columns = self.index, self.names
        notes = {
            key: {v.name: getattr(v, f) for v in variables if getattr(v, f)}
            for f, key in ATTRS.items()
        }
        frame.attrs = {
            key: found for key, found in (notes | {TITLES: self.titles}).items() if found
        }
        return frame
