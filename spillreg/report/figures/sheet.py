"""The layout of a figure: its panels, and the room that their text needs. Lengths are in inches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from spillreg.report.figures import canvas
from spillreg.report.figures.lettering import Font

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The share of a figure's width that the names of its rows may take.
MOST_FOR_NAMES = 0.38
#: The height of the axes of a figure, and of one of several panels.
HEIGHT, PANEL_HEIGHT = 3.3, 2.3
#: What the numbers and the title of a vertical axis take, and the gap between two panels.
MARGIN, GAP = 0.8, 0.25
#: The width of a note. At a low resolution, small type is drawn up to an eighth wider.
NOTE_WIDTH = canvas.WIDTH - 0.55
#: The smallest type for the names of rows, in points.
SMALLEST = 6


class Sheet:
    """A new figure with `count` panels, which grows to hold its text, or else the caller's axes.

    `width` and `height` are the least that a panel's axes will have, so text is wrapped to them.
    """

    def __init__(self, count: int, ax: Axes | None, is_stacked: bool = False) -> None:
        canvas.require_matplotlib()
        self._count, self._given, self._names = count, ax, Font("ytick.labelsize")
        most_across = 2 if count == 4 else 3
        self.rows = count if is_stacked else math.ceil(count / most_across)
        self.columns = math.ceil(count / self.rows)
        self.has_rows, self.row_height = False, 0.0
        self.width = canvas.WIDTH / self.columns - MARGIN - 0.5 * (count == 1)
        self.height = HEIGHT if count == 1 else PANEL_HEIGHT
        # Beside several panels, the names leave more of the width to the data.
        self._for_names = MOST_FOR_NAMES * canvas.WIDTH * (0.7 if self.columns > 2 else 1)
        if ax is not None:
            self.width, self.height = (side / ax.figure.dpi for side in ax.bbox.size)
            self._for_names = MOST_FOR_NAMES * self.width

    def list_rows(self, names: Sequence[str]) -> None:
        """Make room for names down the side of the first column of panels."""
        while True:
            wrapped = [self._names.wrap(name, self._for_names) for name in names]
            self.has_rows, self.row_height = True, self._names.height(wrapped) + 0.14
            # The caller's axes cannot grow, so there the names shrink.
            fits = self._names.height(wrapped) * len(names) <= 0.85 * self.height
            if self._given is None or fits or self._names.size <= SMALLEST:
                break
            self._names = Font(self._names.size - 1)
        taken = max(map(self._names.width, wrapped), default=0) + GAP
        if self._given is None:
            self.width = (canvas.WIDTH - taken) / self.columns - GAP
        else:
            self.width = max(self.width - taken, self.width / 2)

    def axes(self, shares_scale: bool = True) -> list[Axes]:
        if self._given is not None:
            return [self._given]
        first = canvas.axes(None)
        first.set_subplotspec(first.figure.add_gridspec(self.rows, self.columns)[0])
        value_axis = "sharex" if self.has_rows else "sharey"
        shared = {value_axis: first} if shares_scale else {}
        made = [first]
        for position in range(1, self._count):
            place = first.get_gridspec()[position]  # type: ignore[index]
            made.append(first.figure.add_subplot(place, **shared))
            made[-1].spines[["top", "right"]].set_visible(False)
        return made

    def name_rows(self, ax: Axes, places: Sequence[float], names: Sequence[str]) -> None:
        """The rows run from the top down."""
        wrapped = [self._names.wrap(name, self._for_names) for name in names]
        ax.set_yticks(places, wrapped, fontsize=self._names.size)
        ax.set_ylim(max(places, default=0) + 0.5, min(places, default=0) - 0.5)

    def name_axes(self, ax: Axes, x: str, y: str, title: str = "") -> None:
        font = Font("axes.labelsize")
        ax.set_xlabel(font.wrap(x, self.width))
        ax.set_ylabel(font.wrap(y, self.height))
        if title:
            ax.set_title(Font("medium").wrap(title, self.width), fontsize="medium")

    def number_axis(self, ax: Axes, which: Literal["x", "y"], integer: bool = False) -> None:
        """Numbers written out in full, and no more of them than fit side by side."""
        from matplotlib.ticker import MaxNLocator

        axis = ax.xaxis if which == "x" else ax.yaxis
        low, high = sorted(axis.get_view_interval())
        if 1e-4 < max(abs(low), abs(high)) < 1e7:
            ax.ticklabel_format(axis=which, style="plain", useOffset=False)
        else:
            axis.set_major_formatter(lambda value, _: f"{value:.4g}".replace("-", "−", 1))
        axis.set_major_locator(locator := MaxNLocator(7, steps=[1, 2, 5, 10], integer=integer))
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        texts = axis.get_major_formatter().format_ticks(ticks)
        needed = (max(map(Font("xtick.labelsize").width, texts)) + 0.06) / self.width
        if which == "x" and len(ticks) > 2:
            step = math.ceil(needed * (high - low) / (ticks[1] - ticks[0]))
            start = int(np.argmin(np.abs(ticks))) % step
            # Every other one, or every third, with zero among them; and two at the least.
            if step > 1:
                ax.set_xticks(max(ticks[start::step], [ticks[0], ticks[-1]], key=len))

    def as_label(self, name: str) -> str:
        """A name as it stands in the legend."""
        return Font("legend.fontsize").wrap(name, self._legend_room() - 0.6)

    def finish(
        self, made: Sequence[Axes], legend: Mapping[str, Any], note: str, rows: int = 0
    ) -> None:
        """Add the legend and the note, and size a new figure to hold them and its `rows`."""
        first, height = made[0], self._add_legend(made, legend) + 0.15
        small, figure = Font("small"), cast("Figure", first.figure)
        if self._given is not None:
            if note:
                below: dict[str, Any] = {"xycoords": ("axes fraction", first.xaxis.label)}
                below |= {"xytext": (0, -4), "textcoords": "offset points", "va": "top"}
                first.annotate(small.wrap(note, self.width), (0, 0), fontsize="small", **below)
            return
        if note:
            note = small.wrap(note, NOTE_WIDTH)
            figure.supxlabel(note, x=0.01, ha="left", fontsize="small")
            height += small.height([note]) + 0.1
        panel = max(self.row_height * rows, 1.3) if self.has_rows else self.height
        panel += Font("axes.labelsize").height(ax.get_xlabel() for ax in made)
        panel += Font("medium").height(ax.get_title() for ax in made)
        ticks = ("0", *(tick.get_text() for ax in made for tick in ax.get_xticklabels()))
        panel += Font("xtick.labelsize").height(ticks) + 0.3
        figure.set_size_inches(canvas.WIDTH, height + self.rows * panel)

    def _legend_room(self) -> float:
        return self.width if self._count == 1 else canvas.WIDTH - 0.2

    def _add_legend(self, made: Sequence[Axes], handles: Mapping[str, Any]) -> float:
        """Intervals can reach any corner, so the legend stands above. It returns its height."""
        if not handles:
            return 0
        font, names = Font("legend.fontsize"), list(map(self.as_label, handles))
        most = max(1, int(self._legend_room() // (max(map(font.width, names)) + 0.6)))
        lines = math.ceil(len(names) / min(most, 4))
        style: dict[str, Any] = {
            "frameon": False,
            "ncols": math.ceil(len(names) / lines),
            "columnspacing": 1.2,
        }
        entries = list(handles.values()), names
        if self._given is None and (len(made) > 1 or made[0].get_title()):
            made[0].figure.legend(*entries, loc="outside upper center", **style)
        else:
            made[0].legend(*entries, loc="lower center", bbox_to_anchor=(0.5, 1), **style)
        return lines * (font.height(names) + 0.07) + 0.15
