"""Cells: own treatment crossed with a rule's levels, on the rows of a regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import IntArray, Rows, from_integers, pair, take
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Level


@dataclass(frozen=True)
class Cell:
    """`peers` is the number of peers when each group size has its own cells."""

    treated: int
    level: Level
    baseline: bool
    peers: int | None = None

    def label(self, treatment: str) -> str:
        size = "" if self.peers is None else f"n={self.peers}"
        return ",".join(filter(None, (f"{treatment}={self.treated}", self.level.label, size)))


@dataclass(frozen=True, eq=False)
class Cells:
    """A code per row into `observed`; `possible` has the empty cells too, in the same order."""

    name: str
    codes: IntArray
    observed: tuple[Cell, ...]
    possible: tuple[Cell, ...]

    @property
    def empty(self) -> list[Cell]:
        observed = set(self.observed)
        return [cell for cell in self.possible if cell not in observed]


def cross(assignment: Assignment, exposure: Exposure, rows: Rows, separate: bool) -> Cells:
    count = len(exposure.levels)
    peers = take(assignment.roster.peers, rows)
    narrow = np.min_scalar_type(-2 * count).type
    key = take(assignment.treated, rows) * narrow(count) + take(exposure.codes, rows)
    if separate:
        key = pair(peers, key, 2 * count)
    found = from_integers(key)

    def cell(key: int) -> Cell:
        n, (treated, code) = key // (2 * count), divmod(key % (2 * count), count)
        return Cell(treated, exposure.levels[code], code == 0, n if separate else None)

    sizes = (assignment.roster.peer_counts or [0]) if rows is None else from_integers(peers).levels
    by_size = {int(n): exposure.possible.get(n, [0]) for n in sizes}
    if not separate:
        by_size = {0: list(set().union(*by_size.values()))}
    possible = (
        (2 * n + treated) * count + code
        for n, codes in by_size.items()
        for treated in (0, 1)
        for code in codes
    )
    observed = tuple(map(cell, found.levels.tolist()))
    return Cells(exposure.name, found.codes, observed, tuple(map(cell, sorted(possible))))
