"""Every row of the data, and who is whose peer, before any row is excluded from a regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, Codes, IntArray, Named, combine, label, numbered, pair
from spillreg.core.errors import DataError, plural
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.groups import Groups
from spillreg.exposure.peers.ties import Relation, Ties


@dataclass(frozen=True)
class Layout:
    """The columns that give each row's group, id and time, and the network if there is one."""

    group: tuple[str, ...] = ()
    unit: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    network: Relation | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "network": self.network and self.network.storable()}


@dataclass(frozen=True, eq=False)
class Roster:
    """With a `time`, a unit's peers are the rows of its group, or its ties, at the same time."""

    source: Source
    layout: Layout
    peers: Peers
    group: Named | None
    unit: Named | None
    time: Named | None

    def __len__(self) -> int:
        return len(self.source)

    @classmethod
    def of(cls, source: Source, layout: Layout) -> Roster:
        group, unit = (
            source.ids(names) if names else None for names in (layout.group, layout.unit)
        )
        time = source.times(layout.time) if layout.time else None
        if unit:
            _require_distinct(unit, None if layout.network else group, time)
        peers: Peers
        if layout.network:
            peers = layout.network.on(source, unit, group, time)
        elif group:
            peers = Groups(numbered([group, time]) if time else group)
        else:
            peers = Groups(Codes(np.arange(len(source)), pd.RangeIndex(len(source))))
        return cls(source, layout, peers, group, unit, time)

    @property
    def has_peers(self) -> bool:
        return bool(self.group or self.layout.network)

    @property
    def site(self) -> Named | None:
        """With site=, what a treatment belongs to."""
        sites = self.peers.sites if isinstance(self.peers, Ties) else None
        return sites.site if sites else None

    def exclusions(self) -> dict[str, BoolArray]:
        """The rows whose peers cannot be known, by reason."""
        missing_time = {"a missing time": self.time.codes < 0} if self.time else {}
        return missing_time | self.peers.exclusions()

    def require_ordered_times(self, what: str) -> None:
        """`what`, such as "lag()", is the subject of the error's first sentence."""
        for name in self.layout.time:
            time = self.source.column(name).as_dates()
            time.sortable()  # It refuses dates whose day or month may come first.
            words = time.is_categorical and not (time.values.cat.ordered or time.holds_numbers)
            if words or time.is_text:
                raise DataError(
                    f"{what} needs the order of the times, but `{time.name}` holds text, which has "
                    "no order. Use numbers, dates or an ordered categorical."
                )

    def unit_codes(self) -> Codes:
        """In long data, a code for each unit that is the same at all times."""
        assert self.unit is not None
        assert self.time is not None
        if self.group and _repeats(numbered([self.unit, self.time])).size:
            return combine([self.group, self.unit])  # The ids restart in each group.
        return self.unit

    def earlier(self, steps: int) -> IntArray:
        """Each row's position of the same unit `steps` periods earlier; -1 if there is none."""
        assert self.time is not None
        unit = self.unit_codes()
        known = np.flatnonzero((unit.codes >= 0) & (self.time.codes >= 0))
        now, count = self.time.codes[known], self.time.count
        keys = pair(unit.codes[known], now, count)
        found = pd.Index(keys).get_indexer(keys - steps)
        rows = np.full(len(self), -1)
        rows[known] = np.where(
            (found >= 0) & (now >= steps) & (now - steps < count), known[found], -1
        )
        return rows


def _repeats(keys: Codes) -> IntArray:
    return np.flatnonzero(np.bincount(keys.codes + 1, minlength=1)[1:] > 1)


def _require_distinct(unit: Named, group: Named | None, time: Named | None) -> None:
    if group and not _repeats(numbered([part for part in (unit, time) if part])).size:
        return  # The ids are distinct even across groups.
    keys = numbered([part for part in (unit, group, time) if part])
    if not (repeats := _repeats(keys)).size:
        return
    rows = np.flatnonzero(keys.codes == repeats[0])
    example = ", ".join(
        f"{part.name} {label(part.levels[part.codes[rows[0]]])}"
        for part in (unit, group, time)
        if part
    )
    waves = (
        ""
        if time
        else (
            f"If the rows are waves of a survey, name their column with {option('time', 'wave')}. "
        )
    )
    raise DataError(
        f"`{unit.name}` repeats for {plural(len(repeats), 'unit')}, which would then count as "
        f"their own peers: {example} has {len(rows)} rows. {waves}If a merge duplicated rows, drop "
        "the duplicates."
    )
