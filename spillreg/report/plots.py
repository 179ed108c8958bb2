"""Plots of fits and decompositions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.core import limits, options
from spillreg.core.codes import label
from spillreg.core.errors import OptionError
from spillreg.data.source import Names
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference.averages import Population
from spillreg.inference.policy import read_subgroups
from spillreg.report.canvas import COLOURS, DASHES, MARKERS, axes, plain, series_style
from spillreg.report.decomposition import NEGLIGIBLE, kinds
from spillreg.report.profile import COUNT, SHARE, Profile, profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS, PANELS_TO_A_ROW = 12, 3


def effects(estimate: Estimate, level: float, ax: Axes | None) -> Axes:
    found = profile(estimate, level, means=False)
    if found is None:
        return coefficients({"": estimate}, level, ax)
    return _draw_effects(estimate, found, level, axes(ax))


def effects_by(estimate: Estimate, level: float, by: Names) -> list[Axes]:
    """A panel for each value of a covariate, on one scale."""
    subgroups = read_subgroups(estimate.sample, by)
    if subgroups is None:
        raise OptionError('`by` names no column. Give it one, as in by="male".')
    remedy = "Make a column that groups them into a few, or use policy(by=...)."
    limits.require(subgroups.count, MOST_PANELS, f"`{subgroups.name}` has {{}} values", remedy)
    counted = Population.of(estimate, warn_of_time=False).weights > 0
    profiles = {}
    for code, value in enumerate(subgroups.levels):
        if (among := counted & (subgroups.codes == code)).any():
            found = profile(estimate, level, means=False, among=among)
            if found is None:
                raise OptionError(
                    "This fit's effects do not lie along one axis, so there are no panels to "
                    "compare. Use policy(by=...), or plot() for the coefficients."
                )
            profiles[f"{subgroups.name} = {label(value)}"] = found
    made = _panels(len(profiles))
    for position, (ax, (title, found)) in enumerate(zip(made, profiles.items(), strict=True)):
        _draw_effects(estimate, found, level, ax).set_title(plain(title))
        if legend := ax.get_legend():
            legend.remove()
        if position % _grid(len(made))[1]:
            ax.set_ylabel("")
    handles, labels = made[0].get_legend_handles_labels()
    made[0].figure.legend(handles, labels, frameon=False, ncols=4, loc="outside upper center")
    return made


def reach(estimate: Estimate, table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """The total spillover out to each ring's edge, from zero at the unit itself."""
    ax = axes(ax)
    ax.axhline(0, color="0.6", linewidth=0.8)
    edges = np.unique(table["edge"])
    finite = edges[np.isfinite(edges)]
    # A last ring without an edge stands a little beyond the others.
    places = np.where(np.isfinite(edges), edges, 1.5 * finite.max(initial=0) or 1)
    by_arm = list(table.groupby(level=0, sort=False)) if table.index.nlevels > 1 else [("", table)]
    for position, (arm, rings) in enumerate(by_arm):
        shift = 0.015 * places.max() * (position - (len(by_arm) - 1) / 2)
        x, style = places[np.searchsorted(edges, rings["edge"])] + shift, series_style(position)
        dashes = DASHES[position % len(DASHES)]
        ax.plot([0, *x], [0, *rings["estimate"]], color=style["color"], linestyle=dashes)
        style |= {"linestyle": "none", "capsize": 3, "label": plain(label(arm))}
        ax.errorbar(x, rings["estimate"], yerr=_whiskers(rings), **style)
    ax.set_xticks([0, *places], ["0", *(f"{e:g}" if np.isfinite(e) else "all" for e in edges)])
    ax.set_xlabel("Outer edge of the ring")
    outcome = plain(estimate.outcome.name)
    ax.set_ylabel(f"Total spillover on {outcome}\nout to that edge ({100 * level:g}% interval)")
    if len(by_arm) > 1:
        _legend_above(ax, 4)
    return ax


def overlay(estimates: Mapping[str, Estimate], level: float, ax: Axes | None) -> Axes:
    """Linear fits as lines over saturated fits' points, or coefficients if they share no axis."""
    found = {name: profile(estimate, level, means=True) for name, estimate in estimates.items()}
    profiles = {name: value for name, value in found.items() if value}
    outcomes = {estimate.outcome.name for estimate in estimates.values()}
    scales = {
        (p.axis, *dict.fromkeys(p.points.sort_values("x")["tick"])) for p in profiles.values()
    }
    numeric = {p.axis for p in profiles.values()} in ({COUNT}, {SHARE})
    if len(profiles) < len(found) or len(outcomes) > 1 or not (numeric or len(scales) == 1):
        return coefficients(estimates, level, ax)
    ax = axes(ax)
    saturated = {name: p for name, p in profiles.items() if not p.is_line}
    for position, (name, points) in enumerate(saturated.items()):
        _points(ax, points, f"{name}: ", position, len(saturated), connect=False)
    lines = [(name, p) for name, p in profiles.items() if p.is_line]
    for position, (name, line) in enumerate(lines):
        for treated, part in line.points.groupby("treated"):
            ax.plot(
                part["x"],
                part["estimate"],
                color=COLOURS[treated % len(COLOURS)],
                linestyle=DASHES[(2 * position + treated) % len(DASHES)],
                label=plain(f"{name}: {line.who[treated].lower()}"),
            )
    shown = next(iter((saturated or profiles).values()))
    _finish(ax, shown, f"Adjusted mean of {plain(min(outcomes))} ({100 * level:g}% interval)")
    return ax


def coefficients(
    estimates: Mapping[str, Estimate],
    level: float,
    ax: Axes | None,
    given: Mapping[str, pd.DataFrame] | None = None,
) -> Axes:
    """Each treatment coefficient with its interval, model by model: the `given` ones, if any."""
    tables = {}
    for model, estimate in estimates.items():
        table = given[model] if given else tidy(estimate.coefficients, level)
        tables[model] = table.loc[list(kinds(estimate)) or table.index]
    names = list(dict.fromkeys(name for table in tables.values() for name in table.index))
    ax = axes(ax, max(3.0, 1.2 + 0.3 * len(names)))
    ax.axvline(0, color="0.6", linewidth=0.8)
    for position, (model, table) in enumerate(tables.items()):
        shift = 0.6 * (position - (len(tables) - 1) / 2) / len(tables)
        places = np.array([names.index(name) for name in table.index]) + shift
        style = {"linestyle": "none", "label": plain(model), **series_style(position)}
        ax.errorbar(table["estimate"], places, xerr=_whiskers(table), **style)
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel(f"Estimate ({100 * level:g}% interval)")
    if len(tables) > 1:
        _legend_above(ax, 3)
    return ax


def weights(
    short: Estimate, full: Estimate, table: pd.DataFrame, name: str | None, ax: Axes | None
) -> Axes:
    if name is None:
        ranked = sorted(kinds(short).items(), key=lambda item: item[1] == "direct")
        name = ranked[0][0] if ranked else table.columns[-1]
    column = table[options.choice(name, "coefficient", list(table.columns))]
    column = column[list(kinds(full)) or column.index]
    ax = axes(ax, max(3.0, 1.2 + 0.35 * len(column)))
    negative = (column < -NEGLIGIBLE).to_numpy()
    for mask, sign, hatch in ((~negative, "Positive", ""), (negative, "Negative", "///")):
        if mask.any():
            colour = COLOURS[bool(hatch)]
            bars = ax.barh(
                np.flatnonzero(mask), column[mask], color=colour, hatch=hatch, label=sign
            )
            ax.bar_label(bars, [f"{value:z.2f}" for value in column[mask]], padding=3)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(column)), [plain(row) for row in column.index])
    ax.set_ylim(len(column) - 0.5, -0.5)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_xlabel(f"Weight in {plain(name)}")
    ax.legend(frameon=False)
    return ax


def _draw_effects(estimate: Estimate, found: Profile, level: float, ax: Axes) -> Axes:
    ax.axhline(0, color="0.6", linewidth=0.8)
    _points(ax, found, "", 0, 1, connect=True)
    term, against = estimate.sample.terms[0], "nobody treated"
    if not (term.rule.follows_peers and term.rule.pure_baseline):
        against = f"the untreated at {term.exposures.parts[0].levels[0].label}"
    title = f"Effect on {estimate.outcome.name} ({100 * level:g}% interval)\nagainst {against}"
    if against == "nobody treated":
        title = f"Effect on {estimate.outcome.name}\nagainst {against} ({100 * level:g}% interval)"
    _finish(ax, found, plain(title))
    return ax


def _grid(count: int) -> tuple[int, int]:
    """The rows and columns for some panels."""
    rows = math.ceil(count / PANELS_TO_A_ROW)
    return rows, math.ceil(count / rows)


def _panels(count: int) -> list[Axes]:
    """The axes of a new figure, which share their scales."""
    rows, columns = _grid(count)
    first = axes(None, 0.6 + 3.4 * rows)
    figure = first.figure
    first.remove()
    made: list[Axes] = []
    for position in range(count):
        shared = made[0] if made else None
        made.append(figure.add_subplot(rows, columns, position + 1, sharex=shared, sharey=shared))
        made[-1].spines[["top", "right"]].set_visible(False)
        made[-1].tick_params(labelleft=not position % columns)
    return made


def _points(
    ax: Axes, found: Profile, prefix: str, position: int, count: int, connect: bool
) -> None:
    step, arms = 0.02 * max(np.ptp(found.points["x"]), 1), len(found.who)
    for treated, part in found.points.groupby("treated"):
        name = plain(prefix + found.who[treated].lower() if prefix else found.who[treated])
        ax.errorbar(
            part["x"] + step * (arms * position + treated - (arms * count - 1) / 2),
            part["estimate"],
            yerr=_whiskers(part),
            color=COLOURS[treated % len(COLOURS)],
            marker=MARKERS[(arms * position + treated) % len(MARKERS)],
            linestyle=DASHES[treated % len(DASHES)]
            if connect and (found.is_line or found.axis in (COUNT, SHARE))
            else "none",
            capsize=3,
            label=name,
        )


def _whiskers(table: pd.DataFrame) -> list[pd.Series]:
    return [table["estimate"] - table["lower"], table["upper"] - table["estimate"]]


def _finish(ax: Axes, found: Profile, outcome: str) -> None:
    ticks = found.points.drop_duplicates("x")
    if len(ticks) <= 21:
        crowded = ticks["tick"].str.len().sum() > 60
        labels = [plain(tick) for tick in ticks["tick"]]
        ax.set_xticks(
            ticks["x"], labels, rotation=30 * crowded, ha="right" if crowded else "center"
        )
    ax.set_xlabel(plain(found.axis))
    ax.set_ylabel(outcome)
    ax.margins(x=0.3 / max(len(ticks) - 1, 2))
    _legend_above(ax, min(len(found.who), 4))


def _legend_above(ax: Axes, columns: int) -> None:
    """Intervals can reach any corner, so the legend stays outside."""
    ax.legend(frameon=False, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
