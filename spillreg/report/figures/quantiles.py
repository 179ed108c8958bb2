"""The figure of quantile effects: a panel for each effect, along the quantiles."""

from __future__ import annotations

import pandas as pd

from spillreg.report.figures import one_fit
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.chart import Chart, Panel, Series
from spillreg.report.words import outputs
from spillreg.report.words.statements import Subject

_BAND = "The pale bars hold for all of a panel's quantiles at once."


def chart(captions: Captions, table: pd.DataFrame, subject: Subject, level: float) -> Chart:
    names, panels = captions.coefficients(), []
    not_causal = table.index[table.index.isin(subject.estimand.not_causal)]
    for name, rows in table.groupby(level="effect", sort=False):
        quantiles = rows.index.get_level_values("quantile")
        title = one_fit.marked(names[str(name)], rows.index[0] in not_causal)
        series = Series(title, rows.reset_index(drop=True).assign(place=quantiles), "joined")
        ticks = {quantile: f"{quantile:g}" for quantile in quantiles}
        value = f"Effect on {captions.outcome}"
        panels.append(Panel([series], ticks, "numbers", value, "Quantile", title))
    return Chart(panels, level, notes=[*outputs.notes(subject, outputs.FIGURE), _BAND])
