"""Ties that change over time: an edge list that has the fit's `time=` column."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, Codes, IntArray, Named, label
from spillreg.core.errors import DataError, listing, plural, warn
from spillreg.data.ids import unify
from spillreg.data.ties.edge_list import EdgeList, note_on_unread


class TieTimes:
    """When each tie of an edge list holds.

    If the list has the time's column, a tie holds at its own time. If it lacks the column, or has
    one time only, as a baseline survey does, every tie holds at every time.
    """

    def __init__(self, edges: EdgeList, time: Named | None) -> None:
        self._edges, self._time = edges, time
        #: For each time column that the edge list has: the ties' codes, and the periods' codes.
        self._codes: list[tuple[IntArray, IntArray]] = []
        self._read: list[str] = []
        self._facts: list[str] = []
        unread = {name.casefold(): name for name in edges.unread}
        for position, name in enumerate(time.columns if time else ()):
            if time and (column := unread.get(name.casefold())):
                self._match(column, time.levels.get_level_values(position))
        # Many columns may look like weights, and one warning says what to do about all of them.
        cautions = [text for column, text in edges.cautions.items() if column not in self._read]
        if cautions:
            warn(cautions[0])

    @property
    def changing(self) -> bool:
        return bool(self._codes)

    def periods(self) -> Iterator[BoolArray]:
        """For each of the data's times, the ties that hold then. Nothing if they do not change."""
        for period in range(self._time.count if self._time and self.changing else 0):
            yield np.logical_and.reduce([ties == times[period] for ties, times in self._codes])

    def facts(self) -> list[str]:
        """What was read from the edge list, and what was not."""
        notes = list(self._edges.notes)
        if self._read:
            rest = [name for name in self._edges.unread if name not in self._read]
            notes = [notes[0], *note_on_unread(rest)]
        return [note[0].lower() + note[1:].removesuffix(".") for note in notes] + self._facts

    def _match(self, column: str, times: pd.Index) -> None:
        listed, edges = self._edges.column(column), self._edges
        self._read.append(column)
        tied = (edges.first >= 0) & (edges.second >= 0)
        if lacking := int(np.sum(tied & (listed.codes < 0))):
            raise DataError(
                f"`{column}` is missing for {plural(lacking, 'tie')}. Give each tie its time; or "
                "drop the column from the ties, so that every tie holds at every time."
            )
        if listed.count == 1:
            self._facts.append(f"the ties of {column} {label(listed.levels[0])} hold at every time")
            return
        theirs, ours = _unify_times(listed, Codes(*pd.factorize(times)))
        covered = np.isin(ours.codes, theirs.codes[tied])
        if not covered.any():
            raise DataError(
                f"`{column}` holds {listing(map(label, listed.levels), 4)} in the ties, and "
                f"{listing(map(label, times.unique()), 4)} in the data. Write the times alike."
            )
        if not covered.all():
            warn(
                f"No tie has {column} {listing(map(label, times[~covered].unique()))}, so nobody "
                "has peers then. Repeat an earlier time's ties for it; or drop the column from "
                "the ties, so that every tie holds at every time."
            )
        self._codes.append((theirs.codes, ours.codes))
        self._facts.append(f"each tie holds in its own {column}")
        if unused := int(np.sum(tied & ~np.isin(theirs.codes, ours.codes))):
            self._facts.append(f"dropped {plural(unused, 'tie')} at a time that the data lacks")


def _unify_times(*parts: Codes) -> list[Codes]:
    """As for ids, but a date also matches the same date written as text."""
    if any(part.levels.inferred_type in ("datetime64", "datetime", "date") for part in parts):
        with contextlib.suppress(ValueError, TypeError):
            dates = [pd.to_datetime(part.levels, format="ISO8601") for part in parts]
            return unify([Codes(part.codes, d) for part, d in zip(parts, dates, strict=True)])
    return unify(parts)
