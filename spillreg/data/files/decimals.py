"""Detecting a file's decimal mark. A number that could be read in two ways stays text."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spillreg.core.errors import warn
from spillreg.data.files.values import TextColumn
from spillreg.data.variable import Variable


class Decimals:
    """Converts a file's columns. It looks at the other ones only when a column needs that."""

    def __init__(self, columns: Sequence[TextColumn], given: str | None, separator: str) -> None:
        self._columns, self._given, self._separator = columns, given, separator
        #: The mark that usually goes with the separator.
        self._customary = "," if separator == ";" else "."

    def convert(self, column: TextColumn) -> Variable:
        return self._plain(column) or column.convert(self._mark(column))

    def _plain(self, column: TextColumn) -> Variable | None:
        """Whole numbers, and those that only the usual mark can read; None for anything else."""
        mark, first = self._given or self._customary, column.first()
        sure = self._given or first.marks == {mark} or first.marked is None
        found = column.plain(mark) if sure else None
        if found and (found.values.dtype.kind == "i" or first.marked or not column.has_marks()):
            return found
        return None

    @cached_property
    def _evidence(self) -> tuple[set[str], bool]:
        """The marks that some column requires, and whether any commas may be multiple choices."""
        needing = [column for column in self._columns if len(column.marks) == 1]
        listing = [c for c in needing if self._separator != ";" and c.may_be_choices(",")]
        return {min(column.marks) for column in needing if column not in listing}, bool(listing)

    def _mark(self, column: TextColumn) -> str | None:
        """The decimal mark to read the column with, or None to leave it as text."""
        marks = column.marks
        if not marks or (not self._given and column.marked is None and column.may_be_choices(" ")):
            return None
        if column.marked is None:
            return min(marks)
        if self._given:
            return self._given if self._given in marks else None
        if marks == {self._customary}:
            return self._customary
        needed, perhaps_comma = self._evidence
        if len(needed) == 1 and needed <= marks:
            return min(needed)
        points = "." in marks and "." in column.marked and self._separator != ";"
        if points and (needed or not perhaps_comma):
            return "."
        warn(
            f'`{column.name}` was left as text: the file does not settle whether "{column.marked}" '
            'has a decimal mark or a thousands separator. Give the decimal option, "." or ",".'
        )
        return None
