"""The figure of a decomposition: the weight that a coefficient gives to each finer effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.report.decomposition import NEGLIGIBLE, kinds
from spillreg.report.figures.canvas import COLOURS
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.lettering import Font
from spillreg.report.figures.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    short: Captions, full: Captions, table: pd.DataFrame, name: str | None, ax: Axes | None
) -> Axes:
    if name is None:
        ranked = sorted(kinds(short.estimate).items(), key=lambda item: item[1] == "direct")
        name = ranked[0][0] if ranked else table.columns[-1]
    column = table[options.choice(name, "coefficient", list(table.columns))]
    column = column[list(kinds(full.estimate)) or column.index]
    shown, sheet = full.coefficients(), Sheet(1, ax)
    texts = [shown.get(row, row) for row in column.index]
    sheet.list_rows(texts)
    (ax,), legend = sheet.axes(), {}
    negative, figures = (column < -NEGLIGIBLE).to_numpy(), column.map("{:z.2f}".format)
    for mask, sign, hatch in ((~negative, "Positive", ""), (negative, "Negative", "///")):
        if mask.any():
            style = {"color": COLOURS[bool(hatch)], "hatch": hatch, "label": sign}
            legend[sign] = ax.barh(np.flatnonzero(mask), column[mask], **style)  # type: ignore[arg-type]
            ax.bar_label(legend[sign], figures[mask].str.replace("-", "−"), padding=3)
    ax.axvline(0, color="black", linewidth=0.8)
    # Each bar's figure stands beyond its end.
    share = min((max(map(Font("medium").width, figures)) + 0.15) / sheet.width, 0.4)
    low, high = min(0, column.min()), max(0, column.max())
    margin = ((high - low) or 1) * share / (1 - 2 * share)
    ax.set_xlim(low - margin * (1 if negative.any() else 0.2), high + margin)
    sheet.number_axis(ax, "x")
    sheet.name_rows(ax, range(len(texts)), texts)
    whole = short.coefficients().get(name, name)
    sheet.name_axes(ax, f"Weight of each effect in the coefficient “{whole}”", "")
    sheet.finish([ax], legend, "", len(texts))
    return ax
