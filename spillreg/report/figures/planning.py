"""Plots of designs and simulations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import plural
from spillreg.exposure.rules.vocabulary import percent
from spillreg.report.figures.canvas import COLOURS, DASHES, axes, plain, series_style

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


def names_in_words(size: int, saturations: Sequence[float] = ()) -> dict[str, str]:
    """The effects that can be planned for, as a table of the fit will name them."""
    words = {"D": "Direct effect"}
    for count in range(size):
        words[f"direct[S={count}]"] = f"Direct effect, {plural(count, 'treated peer')}"
    for code, own in enumerate(("Untreated", "Treated")):
        for count in range(size):
            peers = plural(count, "treated peer")
            for condition in (f"S={count}", f"S=={count}"):
                words[f"spill[D={code},{condition}]"] = f"{own}, {peers}"
            for condition in (f"S>={count}", f"S>{count - 1}"):
                words[f"spill[D={code},{condition}]"] = f"{own}, at least {peers}"
        for saturation in saturations:
            name = f"cell[D={code},arm={label(saturation)}]"
            words[name] = f"{own}, saturation {percent(saturation)}"
    return words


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


def detectable_effects(
    sizes: pd.DataFrame,
    errors: pd.DataFrame,
    clusters: pd.Series,
    outside: pd.Series,
    power: float,
    ax: Axes | None,
) -> Axes:
    """Minimum detectable effects, over a panel of the peers outside. Each design is a row."""
    has_panel = bool(outside.notna().any())
    ax = axes(ax, 5.6 if has_panel else 4.2)
    by_count = bool(clusters.notna().all() and clusters.is_unique and len(clusters) > 1)
    places = np.log(clusters.to_numpy()) if by_count else np.arange(len(clusters))
    order = np.argsort(places)
    # The effects stand a little apart, so that their bars do not hide each other.
    step = 0.012 * np.ptp(places) if by_count else 0.5 / sizes.shape[1]
    for position, name in enumerate(sizes.columns):
        values = sizes.iloc[order, position].to_numpy()
        remark = " (infinite where not shown)" if np.isinf(values).any() else ""
        ax.errorbar(
            places[order] + step * (position - (sizes.shape[1] - 1) / 2),
            np.where(np.isinf(values), np.nan, values),
            2 * np.nan_to_num(errors.iloc[order, position].to_numpy()),
            label=plain(name) + remark,
            linestyle=DASHES[position % len(DASHES)] if by_count else "none",
            elinewidth=0.8,
            **series_style(position),
        )
    _scale_sizes(ax, sizes.to_numpy(), f"Minimum detectable effect\nat {100 * power:g}% power")
    ax.legend(frameon=False)
    lowest = _panel_below(ax) if has_panel else ax
    if has_panel:
        style = "o-" if by_count else "o"
        lowest.plot(places[order], outside.to_numpy()[order], style, color="0.35", clip_on=False)
        lowest.set_ylabel("Share of peers\noutside the cluster")
        lowest.set_ylim(0, 1.15 * outside.max() or 1)
    if by_count:
        lowest.set_xticks(places, [f"{count:,.0f}" for count in clusters])
        lowest.set_xlabel("Number of clusters (log scale)")
    else:
        lowest.set_xticks(places, list(map(plain, sizes.index)))
        lowest.set(xlabel="Design", xlim=(-0.5, len(places) - 0.5))
    return ax


def _scale_sizes(ax: Axes, sizes: FloatArray, title: str) -> None:
    """The scale starts at zero, unless one hopeless design would then flatten all the others."""
    finite = sizes[np.isfinite(sizes) & (sizes > 0)]
    if finite.size and finite.max() > 20 * finite.min():
        ax.set(yscale="log", ylim=(finite.min() / 2, 3 * finite.max()))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylabel(f"{title} (log scale)")
    else:
        ax.set(ylim=(0, 1.15 * ax.get_ylim()[1]), ylabel=title)


def _panel_below(ax: Axes) -> Axes:
    """New axes in the lowest third of the place that these had, with the same horizontal scale."""
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.36 * height, width, 0.64 * height))
        panel = ax.inset_axes((0, -0.36 / 0.64, 1, 0.5), sharex=ax)
    else:
        grid = place.subgridspec(2, 1, height_ratios=[2, 1])
        ax.set_subplotspec(grid[0])
        panel = ax.figure.add_subplot(grid[1], sharex=ax)
    panel.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelbottom=False)
    return panel
