"""What the treatment terms share: their cells, and the columns made from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray, Rows
from spillreg.exposure.cells import Cell, Cells
from spillreg.exposure.levels import Exposures, refuse_too_many
from spillreg.formula.columns import Column, Effect


@dataclass(frozen=True, eq=False)
class TermCells:
    """A treatment term on the rows of a regression. An additive rule has several `parts`.

    `rule` is a rule of `peers`, or "custom", "pooled", "lim" or "saturation".
    """

    text: str
    rule: str
    treatment: str
    parts: tuple[Cells, ...]
    meaning: str

    def empty_cells(self, baselines_only: bool = False) -> list[str]:
        """The labels, in brackets, of the cells that no unit is in. A line needs no cell."""
        if self.rule == "lim":
            return []
        return [
            f"[{cell.label(self.treatment)}]"
            for cells in self.parts
            for cell in cells.empty
            if cell.baseline or not baselines_only
        ]


def cell_columns(term: TermCells, rows: Rows) -> list[Column]:
    """An indicator for each observed cell that is not a baseline."""
    found = [
        (cells, code, cell)
        for cells in term.parts
        for code, cell in enumerate(cells.observed)
        if not cell.baseline
    ]
    refuse_too_many(len(found), f"`{term.text}`", "Pool the cells, as in pooled(S>0).")
    found.sort(key=lambda item: (item[2].peers or 0, item[2].treated))
    return [
        Column(
            f"spill[{cell.label(term.treatment)}]",
            lookups=((cells.codes, np.eye(1, len(cells.observed), code)[0]),),
            effect=Effect("spill", term.text, cell.treated, cell.level, cell.peers),
        )
        for cells, code, cell in found
    ]


@dataclass(frozen=True, eq=False)
class Spillover:
    """A treatment term on the whole roster. `meaning` tells a reader what its columns are.

    `incomplete` marks, by the name of each by, order or distance column whose gaps cost some
    groups their place, every unit of a group with such a gap.
    """

    rule: str
    exposures: Exposures
    meaning: str
    columns: Callable[[TermCells, Rows], list[Column]] = cell_columns
    incomplete: Mapping[str, BoolArray] = field(default_factory=dict)

    @property
    def follows_peers(self) -> bool:
        """Whether the exposure comes from the peers' treatments, not from the group's arm."""
        return self.rule != "saturation"


def direct_columns(treatment: str, cells: Cells) -> list[Column]:
    """The own-treatment column, or one for each size."""
    return [
        Column(
            treatment if n is None else f"{treatment}[n={n}]",
            lookups=(indicator(cells, [1], n),),
            effect=Effect("direct", peers=n),
        )
        for n in sizes_of(cells)
    ]


def sizes_of(cells: Cells) -> list[int | None]:
    return list(dict.fromkeys(cell.peers for cell in cells.observed))


def indicator(cells: Cells, treated: Sequence[int], n: int | None) -> tuple[IntArray, FloatArray]:
    """A look-up that is one in the cells of a size whose own treatment is among `treated`."""

    def inside(cell: Cell) -> bool:
        return cell.treated in treated and cell.peers == n

    return cells.codes, np.array([inside(cell) for cell in cells.observed], dtype=float)
