"""The figure of a fit's placebo draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spillreg.core.codes import FloatArray, IntArray
from spillreg.report.figures.canvas import COLOURS
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    captions: Captions,
    names: Sequence[str],
    edges: FloatArray,
    counts: IntArray,
    observed: FloatArray,
    ax: Axes | None,
) -> Axes:
    """A histogram for each effect, one above the other, with the sample's statistic on it."""
    shown, sheet = captions.coefficients(), Sheet(1, ax)
    texts, places = [shown[name] for name in names], np.arange(len(names))
    sheet.list_rows(texts)
    sheet.row_height = max(sheet.row_height, 0.6)
    (ax,), legend = sheet.axes(), {}
    for place, histogram in zip(places + 0.4, counts, strict=True):
        heights = place - 0.8 * histogram / max(histogram.max(), 1)
        legend["Placebo draws"] = ax.stairs(
            heights, edges, baseline=place, fill=True, color=COLOURS[3]
        )
    for critical in (-1.96, 1.96):
        ax.axvline(critical, color="0.5", linewidth=0.8, linestyle=":")
    marks = ax.plot(observed, places + 0.3, "D", color=COLOURS[2])
    sheet.name_rows(ax, places.tolist(), texts)
    sheet.name_axes(ax, f"t statistic of the effect on {captions.outcome} (dotted at ±1.96)", "")
    sheet.finish([ax], {**legend, "The sample": marks[0]}, "", len(names))
    return ax
