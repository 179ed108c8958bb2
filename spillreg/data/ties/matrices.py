"""Adjacency and distance matrices, in a table or an array."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, IntArray
from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.core.spelling import option
from spillreg.data.ids import as_text, unify
from spillreg.data.source import Source
from spillreg.data.ties import names
from spillreg.data.ties.edge_list import EdgeList, node_codes, notes, quoted
from spillreg.data.ties.evidence import ValuesByColumn

NEEDS_IDS = (
    "A matrix whose rows and columns have no names needs ids=, the ids in their order. Or pass "
    "pandas.DataFrame(matrix, index=ids, columns=ids)."
)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Dense or sparse `entries`, whose rows and columns have codes into one list of ids."""

    entries: Any
    rows: IntArray
    columns: IntArray
    ids: pd.Index
    unread: tuple[str, ...] = ()

    @classmethod
    def of(cls, entries: Any, ids: Sequence[Any] | None) -> Matrix:
        if ids is None:
            raise OptionError(NEEDS_IDS)
        if entries.shape != (len(ids), len(ids)):
            raise DataError(
                f"The matrix is {entries.shape}, and there are {plural(len(ids), 'id')}. Give one "
                "for each row and column. Only a matrix takes ids=."
            )
        nodes = node_codes(ids)
        return cls(entries, nodes.codes, nodes.codes, nodes.levels)

    def ties(self, weight: str | bool | None) -> EdgeList:
        """The non-zero entries, as ties from row to column. With no zeros, a blank is no tie."""
        if isinstance(weight, str):
            raise OptionError(
                f"A matrix has no named columns. Pass {option('weight', True)} for its own entries."
            )
        entries = self.entries
        if not sparse.issparse(entries) and not (entries[self._off_diagonal()] == 0).any():
            entries = np.where(np.isnan(entries), 0, entries)
        stored = sparse.coo_array(entries)
        first, second, values = self.rows[stored.row], self.columns[stored.col], stored.data
        kept, missing = values != 0, np.isnan(values)
        if not weight:
            if count := int(np.sum(missing & (first != second))):
                warn(
                    f"The matrix has {plural(count, 'missing value')}, taken as no tie. If that is "
                    "right, set them to zero."
                )
            kept &= ~missing
        if weight is None and len(np.unique(values[kept & (first != second)])) > 1:
            warn(
                "The matrix has weights, which are ignored: every entry but zero is one tie. To "
                f"use them, pass {option('weight', True)}. If every tie counts alike, pass "
                f"{option('weight', False)}."
            )
        weights = values[kept].astype(float) if weight else None
        read = notes("a matrix, with its weights" if weight else "a matrix", self.unread)
        return EdgeList(first[kept], second[kept], self.ids, weights, read)

    def distances(self) -> EdgeList:
        """A blank or infinite entry is far apart. One triangle may be left at zero."""
        given, whole = np.isfinite(self.entries) & self._off_diagonal(), True
        for half in (np.triu(given), np.tril(given)):
            if half.sum() > 1 and not self.entries[half].any():
                given, whole = given & ~half, False
                break
        rows, columns = np.nonzero(given)
        if negative := int(np.sum((apart := self.entries[given]) < 0)):
            raise DataError(
                f"The matrix has {plural(negative, 'negative distance')}. If that marks pairs that "
                "are far apart, leave those entries blank instead."
            )
        if whole and self._zeros_are_far(rows[apart == 0], columns[apart == 0]):
            warn(
                f"The matrix has {plural(int(np.sum(apart == 0)), 'zero')} off its diagonal, read "
                "as pairs at one point, though their distances to others differ. If zero stands "
                "for far apart, leave those entries blank."
            )
        read = notes("a matrix of distances", self.unread)
        return EdgeList(self.rows[rows], self.columns[columns], self.ids, apart, read)

    def _zeros_are_far(self, rows: IntArray, columns: IntArray) -> bool:
        """Whether the zeros seem to mean "far": two units at one point would have equal rows."""
        if not len(rows):
            return False
        some = np.linspace(0, len(rows) - 1, min(len(rows), 100), dtype=int)
        others = pd.Index(self.rows).get_indexer_for(self.columns[columns[some]])
        if len(others) != len(some):
            return False
        one, other = self.entries[rows[some][others >= 0]], self.entries[others[others >= 0]]
        both = np.isfinite(one) & np.isfinite(other)
        one, other = np.where(both, one, 0), np.where(both, other, 0)
        differ = np.abs(one - other).max(axis=1) > np.maximum(one, other).max(axis=1) / 2
        return bool(2 * differ.sum() > len(differ))

    def _off_diagonal(self) -> Any:
        return self.rows[:, None] != self.columns


def find_matrix(values: ValuesByColumn, ids: Sequence[Any] | None) -> Matrix | None:
    """The matrix that a table holds, or None if it has another shape."""
    table, columns = values.table, values.table.columns
    if ids is not None:
        return _with_given_ids(values, ids)
    if len(columns) < 3 or len(table) > 2 * len(columns):
        return None
    # Row numbers can pass for ids, so a column of ids after them comes first.
    corners = list(enumerate(columns[:2]))
    for position, corner in corners[::-1] if names.says_row_name(columns[0]) else corners:
        if (found := _labelled(values, corner, columns[position + 1 :])) is not None:
            return found
    if not is_square(values):
        return None
    index = as_text(table.index)
    headings = as_text(pd.Index(columns))
    if set(index) != set(headings):
        if not _are_ids(columns):
            raise OptionError(NEEDS_IDS)
        index = headings
    return _matrix(table, node_codes(index), columns, headings, ())


def is_square(values: ValuesByColumn) -> bool:
    """Whether the table is a matrix without names for its rows.

    Three rows of three are more often three ties with their weights.
    """
    columns = values.table.columns
    if len(values.table) != len(columns) or len(columns) < 3:
        return False
    if len(columns) == 3:
        return _are_binary(values, columns) and _has_no_diagonal(values, columns)
    return _are_entries(values, columns)


def _with_given_ids(values: ValuesByColumn, ids: Sequence[Any]) -> Matrix:
    """Names that only count the rows give way to `ids`. Any others must be the same."""
    table, columns = values.table, values.table.columns
    if len(columns) == len(table) + 1:
        columns = columns[1:]
    found = Matrix.of(_entries(table, columns), ids)
    given, headings = found.ids[found.rows], _without_prefix(columns)
    if set(headings) == set(as_text(given)):
        own = find_matrix(values, None) if _are_ids(columns) else None
        counted = list(headings) in (
            [str(k + start) for k in range(len(given))] for start in (0, 1)
        )
        if own and not counted:
            return own
    return found


def _labelled(values: ValuesByColumn, corner: str, columns: Sequence[str]) -> Matrix | None:
    """The matrix whose rows are named in the column `corner`, if the columns have those names."""
    labels = values[corner]
    if not labels.is_distinct or len(columns) < 2 or re.fullmatch(r"[\d.]+", corner):
        return None
    headings = as_text(pd.Index(columns))
    if prefixed := headings.isin(labels.texts).mean() <= 0.5:
        headings = _without_prefix(columns)
    matched = _unpadded(headings).isin(_unpadded(labels.texts))
    if matched.mean() <= 0.5 or 2 * matched.sum() <= len(labels.texts):
        return None
    # A column with no row of its own is an id if it has the form of one.
    forms = {names.pattern(text) for text in headings[matched] if re.search(r"\d", text)}
    is_id = matched | np.array([names.pattern(text) in forms for text in headings])
    kept = [name for name, keep in zip(columns, is_id, strict=True) if keep]
    if prefixed and not _are_entries(values, kept):
        return None  # Nominations, such as friend1 to friend5 among a few units.
    if prefixed and all(re.fullmatch(r"V\d+", name) for name in kept):
        raise OptionError(NEEDS_IDS)
    unread = tuple(name for name, keep in zip(columns, is_id, strict=True) if not keep)
    if numeric := [name for name in unread if values[name].numbers is not None]:
        warn(
            f"The matrix has no row for {quoted(numeric)}, so that is not read as an id. If it is "
            "one, give it a row; if not, drop the column."
        )
    rows = values.table.column(corner).ids(categories=False)
    return _matrix(values.table, rows, kept, headings[is_id], unread)


def _matrix(
    table: Source, rows: Codes, columns: Sequence[str], headings: pd.Index, unread: tuple[str, ...]
) -> Matrix:
    ours, theirs = unify([rows, node_codes(headings)])
    return Matrix(_entries(table, columns), ours.codes, theirs.codes, ours.levels, unread)


def _entries(table: Source, columns: Sequence[str]) -> FloatArray:
    return np.column_stack([table.column(name).decimals() for name in columns])


def _are_entries(values: ValuesByColumn, columns: Sequence[str]) -> bool:
    """Whether the columns hold only zeros and ones, or numbers with a zero or blank diagonal."""
    numeric = all(values[n].numbers is not None or not values[n].codes.count for n in columns[:50])
    return numeric and (_are_binary(values, columns) or _has_no_diagonal(values, columns))


def _are_binary(values: ValuesByColumn, columns: Sequence[str]) -> bool:
    found = (values[name].numbers for name in columns[:50] if values[name].codes.count)
    return all(numbers is not None and np.isin(numbers, (0, 1)).all() for numbers in found)


def _has_no_diagonal(values: ValuesByColumn, columns: Sequence[str]) -> bool:
    for row, name in enumerate(columns[: min(50, len(values.table))]):
        numbers, code = values[name].numbers, values[name].codes.codes[row]
        if code >= 0 and (numbers is None or numbers[code]):
            return False
    return True


def _are_ids(columns: Sequence[str]) -> bool:
    """Whether a header could list ids, and is not a program's default or a row of entries."""
    default = r"(column |V|v|X|var|Unnamed: )\d+|.*\.\d+|.* \(\d+\)"
    return not any(re.fullmatch(default, name) for name in columns)


def _without_prefix(columns: Sequence[str]) -> pd.Index:
    """R puts an X before a name that starts with a digit, and survey tools the question's name."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*columns, strict=False))
    prefix = "".join(letters[0] for letters in shared).rstrip("0123456789")
    cut = max(prefix.rfind(mark) for mark in "_/.") + 1 or len(prefix)
    return as_text(pd.Index([name[cut:] for name in columns]))


def _unpadded(texts: pd.Index) -> pd.Index:
    return texts.str.replace(r"^0+(\d+)$", r"\1", regex=True)
