"""Plots of designs and simulations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from spillreg.report.canvas import COLOURS, DASHES, axes, plain, series_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def probabilities(cells: pd.Series, title: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for treated, (name, hatch) in enumerate((("Untreated", ""), ("Treated", "///"))):
        part = cells.loc[treated]
        places = part.index + 0.4 * (treated - 0.5)
        ax.bar(places, part, width=0.4, color=COLOURS[treated], hatch=hatch, label=name)
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.15)
    ax.set(xlabel="Number of treated peers", ylabel="Probability of the cell", title=plain(title))
    ax.legend(frameon=False, ncols=2, loc="upper center")
    return ax


def power(curves: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.axhline(0.8, color="0.6", linewidth=0.8)
    for position, (name, curve) in enumerate(curves.items()):
        style = {"linestyle": DASHES[position % len(DASHES)], **series_style(position)}
        ax.plot(curve, markevery=(position % 6, 6), label=plain(name), **style)
    ax.set(xlabel="Size of the effect", ylabel="Power", ylim=(0, 1.02), title=plain(title))
    ax.legend(frameon=False, loc="lower right")
    return ax


def coverage(rows: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.axhline(0.95, color="0.6", linewidth=0.8)
    for position, (design, part) in enumerate(rows.groupby("design")):
        for method, dashes, fill in (("normal", "--", "none"), ("bootstrap", "-", "full")):
            style = {"linestyle": dashes, "fillstyle": fill, **series_style(position)}
            name = f"{design.replace('_', '-').capitalize()}, {method}"
            ax.plot(part["peers"], part[f"coverage_{method}"], label=plain(name), **style)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Number of peers", ylabel="Coverage of the 95% interval", title=title)
    ax.legend(frameon=False, loc="lower left")
    return ax
