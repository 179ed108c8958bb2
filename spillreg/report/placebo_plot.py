"""The figure of a fit's placebo draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spillreg.core.codes import FloatArray, IntArray
from spillreg.report.canvas import COLOURS, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    names: Sequence[str], edges: FloatArray, counts: IntArray, observed: FloatArray, ax: Axes | None
) -> Axes:
    """A histogram for each effect, one above the other, with the sample's statistic on it."""
    ax = axes(ax, max(3.0, 1.4 + 0.6 * len(names)))
    places = np.arange(len(names))[::-1]
    for place, histogram in zip(places, counts, strict=True):
        heights = place + 0.8 * histogram / max(histogram.max(), 1)
        label = "Placebo draws" if place == 0 else None
        ax.stairs(heights, edges, baseline=place, fill=True, color=COLOURS[3], label=label)
    for critical in (-1.96, 1.96):
        ax.axvline(critical, color="0.5", linewidth=0.8, linestyle=":")
    ax.plot(observed, places + 0.1, "D", color=COLOURS[2], label="The sample")
    ax.set_yticks(places + 0.3, [plain(name) for name in names])
    ax.set_ylim(-0.15, len(names))
    ax.set_xlabel("t statistic (dotted at ±1.96)")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
