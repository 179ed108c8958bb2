"""Exports often change the case of column names, so a lone match in another case is taken."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from spillreg.core.errors import ColumnError, warn

if TYPE_CHECKING:
    from spillreg.data.source import Source

_Result = TypeVar("_Result")


def in_any_case(work: Callable[[Source], _Result], data: Source, formula: str = "") -> _Result:
    """Do the `work` on the data, with the columns that it lacks renamed from another case."""
    while True:
        try:
            return work(data)
        except ColumnError as error:
            found = stand_in(error, data.columns, formula)
            data = data.renaming(found, error.column)


def stand_in(error: ColumnError, names: Sequence[str], formula: str = "") -> str:
    """The one name that is the missing column's in another case. If there is none, `error`."""
    wanted = error.column
    found = [name for name in names if name.casefold() == wanted.casefold()]
    if len(found) != 1 or found[0] == wanted:
        raise error
    # If the formula uses that column under its own name, it means another by this one.
    if re.search(rf"(?<!\w){re.escape(found[0])}(?![\w(])", formula):
        raise error
    warn(f"The file has no column `{wanted}`, so its column `{found[0]}` is used.")
    return found[0]
