"""Cells: own treatment crossed with a rule's levels, on the rows of a regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from spillreg.core.codes import IntArray, Rows, from_integers, pair, take
from spillreg.exposure.levels import Exposure, Level, seen_levels
from spillreg.exposure.sizes import Eligibility, Size, Sizes
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True)
class Cell:
    """`own` is the code of the unit's treatment. `size` is set when each has its own cells."""

    own: int
    level: Level
    is_reference: bool
    size: Size | None
    label: str


@dataclass(frozen=True, eq=False)
class Cells:
    """A code per row into `observed`; `possible` has the empty cells too, in the same order."""

    name: str
    codes: IntArray
    observed: tuple[Cell, ...]
    _possible: Sequence[int]
    _cell: Callable[[int], Cell]

    @cached_property
    def possible(self) -> tuple[Cell, ...]:
        return tuple(map(self._cell, sorted(self._possible)))

    @property
    def empty(self) -> list[Cell]:
        observed = set(self.observed)
        return [cell for cell in self.possible if cell not in observed]

    @property
    def sizes(self) -> list[Size | None]:
        return list(dict.fromkeys(cell.size for cell in self.observed))


def cross(treatment: Treatment, exposure: Exposure, rows: Rows, separate: Sizes | None) -> Cells:
    """The cells of some rows: own treatment by exposure level, and by size if `separate`."""
    arms, count, peers = len(treatment.arms), len(exposure.levels), treatment.peers
    narrow = np.min_scalar_type(-arms * count - 1).type
    key = take(treatment.codes, rows) * narrow(count) + take(exposure.codes, rows)
    if separate:
        key = pair(take(separate.codes, rows), key, arms * count)
    found = from_integers(key)
    cell = partial(_cell, [treatment.tag(own) for own in range(arms)], exposure.levels, separate)
    if isinstance(separate, Eligibility):
        by_size = {
            code: list(range(count)) for code in np.unique(take(separate.codes, rows)).tolist()
        }
    elif separate and separate.by_kind:
        by_size = seen_levels(take(exposure.codes, rows), count, take(separate.codes, rows))
    else:
        if rows is None:
            present = peers.distinct_counts if peers.counts.all() else [0, *peers.distinct_counts]
        else:
            present = from_integers(peers.counts[rows]).levels.tolist()
        by_size = {int(n): list(exposure.possible.get(n, [0])) for n in present}
    if not separate:
        by_size = {0: list({0}.union(*by_size.values()))}
    possible = (
        (arms * size + own) * count + code
        for size, codes in by_size.items()
        for own in range(1 if isinstance(separate, Eligibility) and not size else arms)
        for code in codes
    )
    observed = tuple(map(cell, found.levels.tolist()))
    return Cells(exposure.name, found.codes, observed, tuple(possible), cell)


def _cell(tags: Sequence[str], levels: Sequence[Level], separate: Sizes | None, key: int) -> Cell:
    """The cell that a key of `cross` stands for. `tags` name the own treatments."""
    size_code, rest = divmod(key, len(tags) * len(levels))
    own, code = divmod(rest, len(levels))
    size = separate.size(size_code) if separate else None
    parts = (tags[own], levels[code].label, size.label if size else "")
    return Cell(own, levels[code], code == 0, size, ",".join(filter(None, parts)))
