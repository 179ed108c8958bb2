"""The figure of a first look: how full the cells are, and the shares treated by stratum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spillreg.checks.first_look.counts import Counts
from spillreg.checks.undeclared.shares import ShareTest
from spillreg.core.codes import label
from spillreg.report.figures.canvas import COLOURS, plain
from spillreg.report.figures.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Of more cells than this, the thinnest are shown.
_MOST_CELLS = 16
#: The levels of a stratum are named if there are no more than this.
_MOST_NAMED = 4


def plot(counts: Counts, stratum: ShareTest | None) -> list[Axes]:
    cells = counts.cells
    if len(cells) > _MOST_CELLS:
        cells = cells.nsmallest(_MOST_CELLS, "clusters")
    names, sheet = list(cells.index), Sheet(2 if stratum else 1, None, is_stacked=True)
    sheet.list_rows(names)
    made = sheet.axes(shares_scale=False)
    bars = made[0].barh(np.arange(len(names)), cells["clusters"], color=COLOURS[0])
    made[0].bar_label(bars, [f"{count:,}" for count in cells["clusters"]], padding=3)
    made[0].margins(x=0.15)
    sheet.number_axis(made[0], "x", integer=True)
    sheet.name_rows(made[0], range(len(names)), names)
    sheet.name_axes(made[0], f"{counts.noun.capitalize()}s in each cell", "")
    if stratum:
        _plot_shares(sheet, made[1], stratum)
    sheet.finish(made, {}, "", max(len(names), 6))
    return made


def _plot_shares(sheet: Sheet, ax: Axes, stratum: ShareTest) -> None:
    """Each level's share against its size, since a small level's share varies by chance."""
    used = stratum.sizes > 0
    ax.plot(stratum.sizes[used], stratum.shares[used], "o", color=COLOURS[0], clip_on=False)
    if np.count_nonzero(used) <= _MOST_NAMED:
        for code in np.flatnonzero(used):
            name = plain(label(stratum.column.levels.levels[code]))
            point = stratum.sizes[code], stratum.shares[code]
            ax.annotate(name, point, (-6, 0), textcoords="offset points", ha="right", va="center")
    ax.axhline(stratum.counts.sum() / stratum.sizes.sum(), color="0.5", linestyle=":")
    ax.set_ylim(0, 1)
    ax.set_xlim(0, 1.05 * stratum.sizes.max())
    sheet.number_axis(ax, "x", integer=True)
    sheet.name_axes(ax, f"Size of each level of {stratum.column.name}", f"Share {stratum.who}")
