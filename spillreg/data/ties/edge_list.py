"""What every shape of network is read into."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray, Rows
from spillreg.core.errors import DataError, listing
from spillreg.data.ids import unify
from spillreg.data.source import Source
from spillreg.data.variable import Variable


@dataclass(frozen=True, eq=False)
class EdgeList:
    """Ties as they were listed, with any blanks, self ties and repeats."""

    #: For each tie, who names and who is named, as positions in `ids`. A blank is -1.
    first: IntArray
    second: IntArray
    ids: pd.Index
    #: Each tie's weight or distance, unchecked; None if none was read.
    weights: FloatArray | None = None
    #: A sentence on what was read, and then one on any columns that were not.
    notes: tuple[str, ...] = ()
    #: The names of the table's columns that were not read.
    unread: tuple[str, ...] = ()
    #: For some of those, a warning that is due unless the fit reads the column as its time.
    cautions: Mapping[str, str] = field(default_factory=dict)
    #: The table, if there was one, and each tie's row in it. None means one tie in each row.
    table: Source | None = None
    rows: Rows = None

    def column(self, name: str) -> Codes:
        """Each tie's value in one of the columns that were not read."""
        assert self.table is not None
        found = self.table.column(name).ids(categories=False)
        return found if self.rows is None else Codes(found.codes[self.rows], found.levels)


def node_codes(ids: Iterable[Any]) -> Codes:
    """The codes of a graph's or a matrix's ids, each of which must be one node's."""
    values = ids if isinstance(ids, pd.Series) else pd.Series(list(ids))
    found = unify([Variable("ids", values.reset_index(drop=True)).ids(categories=False)])[0]
    if found.count < len(values):
        raise DataError(
            "The network's ids repeat, or some are missing. Give each node a distinct id."
        )
    return found


def notes(read: str, unread: Sequence[str] = ()) -> tuple[str, ...]:
    return (f"Read {read}.", *note_on_unread(unread))


def note_on_unread(columns: Sequence[str]) -> list[str]:
    return [f"Did not read {quoted(columns)}."] if columns else []


def quoted(names: Iterable[str]) -> str:
    return listing(f"`{name}`" for name in names)
