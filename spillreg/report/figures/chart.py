"""A figure of estimates, before it is drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd


@dataclass(frozen=True, eq=False)
class Series:
    """`points` has each one's `place` along the panel, its `estimate`, `lower` and `upper`.

    An interval may be infinite, and sets no scale if it is or if it `is_weak`.
    One that is two rays has the gap between them in `gap_lower` and
    `gap_upper`. A series is drawn as "points", as points "joined" by a line, or as a "line" alone.
    Points may have a band from `band_lower` to `band_upper`, or a `lower_bound` and an
    `upper_bound` in place of the estimate.
    """

    name: str
    points: pd.DataFrame
    style: Literal["points", "joined", "line"] = "points"
    #: Which colour it has, and which marker or dashes.
    colour: int = 0
    shape: int = 0


@dataclass(frozen=True, eq=False)
class Panel:
    """`ticks` name the places. `along` is the title of their axis, and `value` that of the other.

    The places are "numbers", "categories" at 0, 1, 2, ..., or "rows": categories that always run
    down the side. Categories go there too if their names need the room.
    """

    series: Sequence[Series]
    ticks: Mapping[float, str]
    kind: Literal["numbers", "categories", "rows"]
    value: str
    along: str = ""
    title: str = ""
    #: Whether the values are effects, whose scale must show zero.
    has_zero: bool = True
    #: Where that line of no effect stands, which for ratios is at one.
    no_effect: float = 0.0
    #: `value` without the outcome, for a panel whose title is the outcome.
    brief: str = "Effect"


@dataclass(frozen=True, eq=False)
class Chart:
    """`against` is what zero stands for, if that is one thing for all the points."""

    panels: Sequence[Panel]
    level: float
    against: str = ""
    notes: Sequence[str] = ()
    #: Whether the panels' values are in the same units.
    shares_scale: bool = True
    #: Whether the panels are parts of one list of rows, and so stand one above the other.
    is_stacked: bool = False

    def merged(self) -> Chart:
        """The panels' series on one pair of axes, side by side or with their rows in turn."""
        if len(self.panels) == 1:
            return self
        ticks = {place: text for panel in self.panels for place, text in panel.ticks.items()}
        if self.is_stacked:
            points = pd.concat([panel.series[0].points for panel in self.panels])
            panel = replace(self.panels[0], series=[Series("", points)], ticks=ticks)
            return replace(self, panels=[panel], is_stacked=False)
        series: list[Series] = []
        for panel in self.panels:
            for each in panel.series:
                name = ": ".join(dict.fromkeys(filter(None, (panel.title, each.name))))
                series.append(replace(each, name=name, colour=len(series), shape=len(series)))
        return replace(self, panels=[replace(self.panels[0], series=series, ticks=ticks, title="")])
