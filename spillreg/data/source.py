"""The caller's table, with its columns found by name and never changed."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, IntArray, Named, Rows, combine
from spillreg.core.errors import (
    ColumnError,
    DataError,
    FormulaError,
    OptionError,
    listing,
    muted,
    plural,
    suggest,
    warn,
)
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.data.sentinels import without_sentinels
from spillreg.data.table import ATTRS, TITLES, FileTable
from spillreg.data.variable import Variable

GROUP_NAMES = ("household", "household_id", "hh", "hh_id", "hhid", "group", "group_id")

Names = str | Sequence[str]


class Source:
    """A pandas frame or a file's table. Its columns and index levels are served as `Variable`s."""

    def __init__(self, data: pd.DataFrame | FileTable) -> None:
        if not len(data.index):
            raise DataError(
                "The data is empty: it has no rows. Check the file, or the filter that made it."
            )
        self._table = data if isinstance(data, FileTable) else _Frame(data)
        self._replaced: Mapping[str, pd.Series] = {}
        self._name(self._table.names)

    def _name(self, columns: Sequence[str]) -> None:
        #: The names, without those of the index.
        self.columns = list(columns)
        self._levels = {str(name): name for name in self.index.names if name is not None}
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(columns):
            self._positions.setdefault(name, []).append(position)
        self.names = list({**self._levels, **self._positions})
        # Python normalizes identifiers, and an accent can be typed in two ways.
        self._normal = {unicodedata.normalize("NFKC", name): name for name in self.names}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return unicodedata.normalize("NFKC", name) in self._normal

    @property
    def index(self) -> pd.Index:
        return self._table.index

    @property
    def titles(self) -> Mapping[str, str]:
        return self._table.titles

    def lacks(self, name: str, remedy: str = "") -> ColumnError:
        hint = suggest(name, self.names) or f" The columns are {listing(self.names, 12)}."
        hint += self._other_header([name])
        error = ColumnError(f"The data has no column `{name}`.{remedy}{hint}")
        error.column = name
        return error

    def _other_header(self, wanted: Sequence[str]) -> str:
        """A sentence that proposes the file's line with one of these names, or nothing."""
        for number, cells in self._table.first_lines:
            for name in (
                name for name in wanted if name in cells and name not in self._table.names
            ):
                return (
                    f" Line {number} of the file has `{name}`: if that is the header, read it with "
                    f"{option('header', number)}."
                )
        return ""

    def column(self, name: str) -> Variable:
        if name not in self:
            raise self.lacks(name)
        if name not in self._positions and name not in self._levels:
            name = self._normal[unicodedata.normalize("NFKC", name)]
        if name not in self._positions:
            found = Variable(name, _plain(self.index.get_level_values(self._levels[name])))
        elif len(positions := self._positions[name]) > 1:
            raise DataError(f"The data has {len(positions)} columns named `{name}`. Rename them.")
        else:
            found = self._table.variable(positions[0])
        return replace(found, name=name, values=self._replaced.get(name, found.values))

    def verbatim(self, name: str) -> pd.Series:
        """A column as the file holds it, under the file's own name for it."""
        column = self.column(name)
        if column.name not in self._positions:
            return column.values.rename(column.name)
        position = self._positions[column.name][0]
        return self._table.verbatim(position).rename(self._table.own_name(position))

    def peek(self, name: str, rows: IntArray) -> Codes | None:
        """A column's codes on some rows, without warnings, for the checks; None if unreadable."""
        try:
            with muted():
                if len(positions := self._positions.get(name, [])) == 1:
                    return self._table.convert(positions[0], rows).categories()
                return Variable(name, self.column(name).values.take(rows)).categories()
        except DataError:
            return None

    def stored(self) -> dict[str, Any]:
        """The arrays of a caller's frame, unconverted and only to be read. A file has none."""
        if not isinstance(self._table, _Frame):
            return {}
        return dict(zip(self.columns, self._table.arrays(), strict=True))

    def renaming(self, old: str, new: str) -> Source:
        return self.with_names([new if name == old else name for name in self.columns])

    def with_names(self, columns: Sequence[str]) -> Source:
        other = copy.copy(self)
        other._name(columns)
        return other

    def replacing(self, columns: Mapping[str, pd.Series]) -> Source:
        """The same table with other values in some columns."""
        other = copy.copy(self)
        other._replaced = columns
        return other

    def with_columns(self, columns: Mapping[str, Any]) -> Source:
        """The same table with more columns. One that it has already takes the new values."""
        names = [*self.columns, *(name for name in columns if name not in self._positions)]
        other = copy.copy(self)
        other._table = _Extended(self._table, names, columns)
        other._name(names)
        return other

    def vector(self, values: Any, name: str) -> Variable:
        """A column given by its name, or as values: a Series is matched on its index."""
        if isinstance(values, str):
            return self.column(values)
        if isinstance(values, pd.Series) and not values.index.equals(self.index):
            if not (values.index.is_unique and self.index.isin(values.index).all()):
                raise DataError(
                    f"The index of `{name}` does not match the data's. Make it a column of the "
                    "data, or pass .to_numpy() to match the rows by position."
                )
            values = values.reindex(self.index)
        if np.ndim(values) != 1 or len(values) != len(self):
            raise DataError(
                f"`{name}` must be a column's name or have one value for each of the "
                f"{len(self):,} rows of the data."
            )
        return without_sentinels(Variable(name, _plain(values)))

    def result(self, values: Any, name: str) -> Variable:
        """The result of a formula's code as a column, aligned on the data's index."""
        if np.isscalar(values):
            values = np.full(len(self), values)
        if isinstance(values, pd.Series) and not values.index.equals(self.index):
            ours, theirs = self.index, values.index
            # An aggregate, such as a mean by school, has labels that only look like the rows'.
            fits = theirs.is_unique and theirs.names == ours.names
            if not (fits and (ours.isin(theirs).all() or theirs.isin(ours).all())):
                raise FormulaError(
                    f"`{name}` loses the rows' index, so its values cannot be matched to them. Use "
                    "transform(), not apply(); or add .to_numpy() if they are in the data's order."
                )
            values = values.reindex(ours)
        if np.ndim(values) != 1 or len(values) != len(self):
            raise FormulaError(f"`{name}` must give one value for each row of the data.")
        return Variable(name, _plain(values))

    def warn_if_renumbered(self, call: str, result: Any, arguments: Sequence[Any]) -> None:
        """Warn if code returns a Series labelled 0, 1, 2, ... and the data has another index."""
        fresh = pd.RangeIndex(len(self))
        if not (isinstance(result, pd.Series) and result.index.equals(fresh)):
            return
        rows = [a for a in arguments if isinstance(a, pd.Series | np.ndarray | list)]
        labels = [getattr(a, "index", None) for a in rows if np.shape(a) == (len(self),)]
        if labels and not any(map(fresh.equals, [self.index, *labels])):
            moved = int(np.sum(self.index.to_flat_index() != fresh))
            warn(
                f"`{call}` numbers its rows afresh from zero, and matching those labels to the "
                f"data's index moves {plural(moved, 'row')}. Keep the index, or add .to_numpy() to "
                "match by position."
            )

    def ids(self, names: Sequence[str]) -> Named:
        """Codes for the combinations of one or several id columns."""
        return Named.of(
            combine([self.column(name).ids(categories=False) for name in names]), tuple(names)
        )

    def times(self, names: Sequence[str]) -> Named:
        """`ids`, numbered in the order of time. Dates in text go by date, if the year is first."""
        parts = [self.column(name).as_dates().ids(categories=False) for name in names]
        return Named.of(combine(parts).sorted(), tuple(names))

    def group_candidates(self) -> list[str]:
        return [name for name in self.names if name.casefold() in GROUP_NAMES]

    def default_group(self) -> tuple[str, ...]:
        """The one column whose name says that it is the group."""
        found = self.group_candidates()
        if len(found) == 1:
            return tuple(found)
        if found:
            raise DataError(
                f"Several columns could be the group: {listing(found)}.",
                [
                    Remedy.of(SetOption("group", name), purpose=f"If peers share their `{name}`")
                    for name in found
                ],
            )
        raise DataError(
            f"No group column was found. Pass {option('group', 'name')} with the column that says "
            f"which units are peers; only {listing(GROUP_NAMES)} are recognized automatically. The "
            f"columns are {listing(self.names, 12)}.{self._other_header(GROUP_NAMES)}"
        )


class _Frame(FileTable):
    """The caller's frame, as it was when it was passed."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(list(map(str, frame.columns)), frame.index, frame.attrs.get(TITLES, {}))
        self._notes = {field: dict(frame.attrs.get(key, {})) for field, key in ATTRS.items()}
        self._frame = frame.copy(deep=not _copies_on_write())
        self._frame.attrs = {}

    def convert(self, position: int, rows: Rows) -> Variable:
        name, values = self.names[position], self._frame.iloc[:, position].array
        notes = {field: found[name] for field, found in self._notes.items() if name in found}
        return Variable(name, _plain(values if rows is None else values.take(rows)), **notes)

    def arrays(self) -> Iterable[Any]:
        """pandas' own iterator makes no Series, which is ten times as fast on a wide frame."""
        if hasattr(self._frame, "_iter_column_arrays"):
            return self._frame._iter_column_arrays()
        return (column.array for _, column in self._frame.items())


class _Extended(FileTable):
    """Another table, which stays as it is, and some columns of values that were computed."""

    def __init__(self, table: FileTable, names: Sequence[str], added: Mapping[str, Any]) -> None:
        super().__init__(names, table.index, table.titles)
        self._table, self._added, self.first_lines = table, added, table.first_lines

    def convert(self, position: int, rows: Rows) -> Variable:
        if (name := self.names[position]) in self._added:
            values = _plain(self._added[name])
            return Variable(name, values if rows is None else _plain(values.take(rows)))
        if rows is None:
            return self._table.variable(position)
        return self._table.convert(position, rows)

    def verbatim(self, position: int) -> pd.Series:
        if self.names[position] in self._added:
            return super().verbatim(position)
        return self._table.verbatim(position)

    def own_name(self, position: int) -> str:
        if self.names[position] in self._added:
            return super().own_name(position)
        return self._table.own_name(position)


def column_names(names: Any, option: str) -> tuple[str, ...]:
    """An option that takes a column's name, or several, as a tuple. None gives an empty one."""
    if names is None:
        return ()
    if isinstance(names, str):
        return (names,)
    if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
        return tuple(names)
    raise OptionError(
        f'`{option}` takes a column\'s name or a list of names, as in {option}="village", '
        f"not a {type(names).__name__}."
    )


def _copies_on_write() -> bool:
    """Whether pandas itself shields a shallow copy from later edits of the caller's frame."""
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def _plain(values: Any) -> pd.Series:
    """The values on a range index, with Arrow dictionaries and sparse arrays unpacked."""
    if isinstance(values, pd.Series | pd.Index):
        values = values.array
    series = pd.Series(values, copy=False)
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "ordered"):
        return series.array.__arrow_array__().to_pandas()
    if series.dtype == np.float16:
        return series.astype(float)
    return series
