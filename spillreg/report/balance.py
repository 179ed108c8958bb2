"""A balance table: a row for each variable, and a column for each cell."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spillreg.estimation.estimate import Estimate
from spillreg.inference.wald import FTest
from spillreg.report.comparison import read_labels
from spillreg.report.table import Entry, Look, Row, Table
from spillreg.report.text import number

BASELINE, PVALUE, COUNT = "Baseline mean", "p-value", "Observations"


def build(
    estimates: Mapping[str, Estimate],
    differences: pd.DataFrame,
    facts: pd.DataFrame,
    joint: FTest | None,
    look: Look,
) -> Table:
    """`differences` are `tidy` rows by variable and cell, and `facts` has the other columns."""
    cells = list(differences.index.unique("cell"))
    footer = {"Joint test: F": joint.stat, "Joint test: p-value": joint.pvalue} if joint else {}
    labels = read_labels(look, list(estimates.values()), [*estimates, *cells, *facts, *footer])
    by_cell = [differences.xs(cell, level="cell") for cell in cells]

    def fact(name: str, column: str) -> Entry:
        value = facts.loc[name, column]
        if column == COUNT:
            return Entry(f"{value:,.0f}")
        return Entry(number(value, look.digits), value=None if np.isnan(value) else value)

    rows = [
        Row(
            name,
            labels.get(name, name),
            None,
            [
                fact(name, BASELINE),
                *(look.entry(r, name) for r in by_cell),
                fact(name, PVALUE),
                fact(name, COUNT),
            ],
        )
        for name in estimates
    ]
    absorbed = ", ".join(next(iter(estimates.values())).sample.absorbed)
    notes = [
        f"Differences from the baseline cell{absorbed and f', with effects of {absorbed}'}; the "
        "p-value tests that all of a row's are zero.",
        *([f"Tests use {joint.draws:,} permutations."] if joint and joint.draws else []),
        *look.opening({estimate.covariance.label for estimate in estimates.values()}, by_cell),
        *look.closing(),
    ]
    titles = [labels.get(title, title) for title in (BASELINE, *cells, PVALUE, COUNT)]
    first, *rest = (facts[column].to_frame("estimate") for column in (BASELINE, PVALUE, COUNT))
    lines = [
        (labels.get(k, k), [*[None] * (len(cells) + 1), value, None]) for k, value in footer.items()
    ]
    return Table(titles, rows, lines, notes, look.digits, [first, *by_cell, *rest])
