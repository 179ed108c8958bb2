"""Drawing a chart: its points on a scale that their intervals set, and its text where it fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.report.figures.canvas import COLOURS, DASHES, MARKERS
from spillreg.report.figures.captions import rounded
from spillreg.report.figures.chart import Chart, Panel, Series
from spillreg.report.figures.lettering import Font
from spillreg.report.figures.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A line with more points than this has a band, and no bars.
MOST_BARS = 12
#: The most points off the scale that a note gives the values of.
MOST_LISTED = 4
#: The columns of the points that are drawn as thick bars.
_BAND, _BOUNDS = ("band_lower", "band_upper"), ("lower_bound", "upper_bound")
Limits = tuple[float, float]


def draw(chart: Chart, ax: Axes | None) -> list[Axes]:
    """On a new figure, or with the panels merged on the caller's axes."""
    chart = chart if ax is None else chart.merged()
    panels, interval = chart.panels, f"{100 * chart.level:g}% interval"
    limits = [_limits(panels if chart.shares_scale else [panel]) for panel in panels]
    sheet = Sheet(len(panels), ax, chart.is_stacked)
    if not all(_fits_across(panel, sheet.width) for panel in panels):
        sheet.list_rows([text for panel in panels for text in panel.ticks.values()])
        sheet.row_height = max(sheet.row_height, 0.11 * max(len(p.series) for p in panels) + 0.1)
    notes = [*chart.notes, *_remarks(panels, limits)]
    values = [panel.value for panel in panels]
    has_intervals = any(series.style != "line" for panel in panels for series in panel.series)
    if len(panels) == 1:
        if chart.against:
            values[0] += f", against {chart.against}"
        if has_intervals:
            values[0] += f" ({interval})"
    else:
        if chart.against:
            notes.insert(0, f"Effects are against {chart.against}.")
        if has_intervals:
            notes.append(f"The figure shows {interval}s.")

    made = sheet.axes(chart.shares_scale)
    for position, (each, panel) in enumerate(zip(made, panels, strict=True)):
        _draw_values(each, panel, limits[position], sheet)
        _draw_places(each, panel, sheet)
        starts_row = not position % sheet.columns
        if sheet.has_rows:
            each.tick_params(labelleft=starts_row)
            sheet.name_axes(each, values[position], "", panel.title)
        else:
            is_named = starts_row or not chart.shares_scale
            each.tick_params(labelleft=is_named)
            sheet.name_axes(each, panel.along, values[position] * is_named, panel.title)
    handles: dict[str, Any] = {}
    for each in made:
        handles |= dict(zip(*each.get_legend_handles_labels()[::-1], strict=True))
    names = [series.name for panel in panels for series in panel.series if series.name]
    order = {name: handles[sheet.as_label(name)] for name in names}
    is_told = all(len(p.series) == 1 and p.series[0].name == p.title for p in panels)
    sheet.finish(made, {} if is_told else order, " ".join(notes), max(len(p.ticks) for p in panels))
    return made


def _limits(panels: Sequence[Panel]) -> Limits:
    """What the points with a finite interval span. The others count only if there are none."""
    points = pd.concat([series.points for panel in panels for series in panel.series])
    bounded = points[np.isfinite(points["lower"]) & np.isfinite(points["upper"])]
    if "is_weak" in points:
        bounded = bounded[~bounded["is_weak"].eq(True)]
    values = bounded[["lower", "upper"]].to_numpy(float).ravel()
    if not (bounded["upper"] > bounded["lower"]).any():
        values = points["estimate"].dropna().to_numpy(float)
    bars = points.filter([*_BAND, *_BOUNDS]).to_numpy(float)
    values = np.append(values, bars[np.isfinite(bars)])
    if panels[0].has_zero or not len(values):
        values = np.append(values, panels[0].no_effect)
    margin = 0.06 * (np.ptp(values) or abs(values[0]) or 1)
    return values.min() - margin, values.max() + margin


def _remarks(panels: Sequence[Panel], limits: Sequence[Limits]) -> list[str]:
    """What the hollow marks and the arrowheads mean, and the values that cannot be read off."""
    has_hollow, has_blank, outside = False, False, []
    for panel, (low, high) in zip(panels, limits, strict=True):
        for series in panel.series:
            points = series.points
            has_hollow |= (points["estimate"].notna() & points["lower"].isna()).any()
            has_blank |= points.get("lower_bound", points["estimate"]).isna().any()
            for point in points[
                (points["estimate"] < low) | (points["estimate"] > high)
            ].itertuples():
                tick = panel.ticks.get(point.place, "")
                tick = f"at {tick}" if panel.kind == "numbers" else tick
                where = "; ".join(dict.fromkeys(filter(None, (panel.title, series.name, tick))))
                outside.append(f"{rounded(point.estimate)} ({where})")
    remarks = []
    if has_hollow:
        remarks.append("A hollow mark has no standard error, and sets no scale.")
    if any(_BOUNDS[0] in series.points for panel in panels for series in panel.series):
        remarks.append("A thick bar runs from an effect's lower bound to its upper bound.")
    if outside:
        listed = f": {', '.join(outside)}" if len(outside) <= MOST_LISTED else ""
        remarks.append(f"A hollow arrowhead is an estimate off the scale{listed}.")
    if has_blank:
        remarks.append("An estimate that is not identified has no mark.")
    return remarks


def _fits_across(panel: Panel, width: float) -> bool:
    """Whether each name fits under its place, in whole words and at most three lines."""
    if panel.kind != "categories":
        return panel.kind == "numbers"
    font, room = Font("xtick.labelsize"), _slot(panel, width)
    return all(
        font.wrap(text, room).count("\n") < 3 and all(font.width(w) <= room for w in text.split())
        for text in panel.ticks.values()
    )


def _slot(panel: Panel, width: float) -> float:
    return width / len(panel.ticks) - 0.06


def _draw_places(ax: Axes, panel: Panel, sheet: Sheet) -> None:
    places, texts = list(panel.ticks), list(panel.ticks.values())
    if sheet.has_rows:
        sheet.name_rows(ax, places, texts)
        return
    font = Font("xtick.labelsize")
    if panel.kind == "categories":
        ax.set_xticks(places, [font.wrap(text, _slot(panel, sheet.width)) for text in texts])
        ax.set_xlim(min(places) - 0.5, max(places) + 0.5)
        return
    span = float(np.ptp(places)) or 1
    margin = span * max(0.3 / max(len(places) - 1, 2), 0.04)
    ax.set_xlim(min(places) - margin, max(places) + margin)
    gap = np.diff(sorted(places)).min(initial=span) / (span + 2 * margin) * sheet.width
    if max(map(font.width, texts)) + 0.08 <= gap:
        ax.set_xticks(places, [font.wrap(text, gap) for text in texts])
    else:
        sheet.number_axis(ax, "x", integer=span > 1 and all(place % 1 == 0 for place in places))


def _draw_values(ax: Axes, panel: Panel, limits: Limits, sheet: Sheet) -> None:
    if panel.has_zero:
        draw_line = ax.axvline if sheet.has_rows else ax.axhline
        draw_line(panel.no_effect, color="0.6", linewidth=0.8)
    marked = [s for s in panel.series if s.style != "line" and not _has_band(s)]
    step = min(0.18, 0.7 / max(len(marked), 1))
    if panel.kind == "numbers":
        places = sorted(panel.ticks)
        step = min(step * np.diff(places).min(initial=np.inf), 0.02 * (np.ptp(places) or 1))
    for series in panel.series:
        # Series that have a place in common stand a little apart.
        beside = [s for s in marked if s.points["place"].isin(series.points["place"]).any()]
        beside = marked if panel.kind == "rows" else beside
        shift = step * (beside.index(series) - (len(beside) - 1) / 2) if series in beside else 0
        _draw_series(ax, series, shift, limits, sheet)
    (ax.set_xlim if sheet.has_rows else ax.set_ylim)(*limits)
    sheet.number_axis(ax, "x" if sheet.has_rows else "y")


def _has_band(series: Series) -> bool:
    points = series.points
    if series.style != "joined" or len(points) <= MOST_BARS or points["lower"].isna().any():
        return False
    slopes = np.diff(points["estimate"]) / np.diff(points["place"])
    return bool(np.allclose(slopes, slopes[0], atol=0))


def _draw_series(ax: Axes, series: Series, shift: float, limits: Limits, sheet: Sheet) -> None:
    points, colour = series.points, COLOURS[series.colour % len(COLOURS)]
    place, value, lower, upper = (
        points[name].to_numpy(float) for name in ("place", "estimate", "lower", "upper")
    )
    place, label = place + shift, sheet.as_label(series.name) if series.name else None
    dashes, marker = DASHES[series.shape % len(DASHES)], MARKERS[series.shape % len(MARKERS)]

    def plot(places: Any, values: Any, **style: Any) -> None:
        ax.plot(*((values, places) if sheet.has_rows else (places, values)), color=colour, **style)

    def bars(ends: tuple[str, str], **style: Any) -> None:
        lines = ax.hlines if sheet.has_rows else ax.vlines
        lines(place, points[ends[0]], points[ends[1]], color=colour, **style)

    if _BAND[0] in points:
        bars(_BAND, linewidth=7, alpha=0.2)
    if _BOUNDS[0] in points:
        bars(("lower", "upper"))
        bars(_BOUNDS, linewidth=5, label=label)
        # Bounds that coincide would leave no bar.
        for end in _BOUNDS:
            plot(place, points[end], linestyle="none", marker="|" if sheet.has_rows else "_")
        return
    if series.style == "line" or _has_band(series):
        plot(place, value, linestyle=dashes, label=label)
        if series.style != "line":
            band = ax.fill_betweenx if sheet.has_rows else ax.fill_between
            band(place, lower, upper, color=colour, alpha=0.2, linewidth=0)
        return
    bounded, hollow = np.isfinite(lower) & np.isfinite(upper), np.isnan(lower) & ~np.isnan(value)
    whiskers = np.where(bounded, np.abs([value - lower, upper - value]), np.nan)
    style = {"color": colour, "marker": marker, "linestyle": "none", "capsize": 3, "label": label}
    if sheet.has_rows:
        drawn = ax.errorbar(value, place, xerr=whiskers, **style)  # type: ignore[arg-type]
    else:
        drawn = ax.errorbar(place, value, yerr=whiskers, **style)  # type: ignore[arg-type]
    if series.style == "joined":
        plot(place[bounded], value[bounded], linestyle=dashes)
    if hollow.any():
        drawn.lines[0].set_markevery((~hollow).tolist())
        plot(place[hollow], value[hollow], marker=marker, linestyle="none", markerfacecolor="white")
    low, high = limits
    for edge, arrow, is_off, is_open in (
        (low, "<" if sheet.has_rows else "v", value < low, lower < low),
        (high, ">" if sheet.has_rows else "^", value > high, upper > high),
    ):
        for rows, fill in ((is_open & ~is_off, colour), (is_off, "white")):
            if rows.any():
                style = {"marker": arrow, "markerfacecolor": fill, "clip_on": False, "zorder": 4}
                plot(place[rows], [edge] * rows.sum(), linestyle="none", **style)
    for row in np.flatnonzero(np.isinf(lower) | np.isinf(upper)):
        gap = [points.iloc[row].get(name, math.nan) for name in ("gap_lower", "gap_upper")]
        ends = [lower[row], *([gap[0], math.nan, gap[1]] if gap[0] < gap[1] else []), upper[row]]
        plot([place[row]] * len(ends), np.clip(ends, low, high))
