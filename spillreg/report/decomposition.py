"""The printout of a decomposition."""

from __future__ import annotations

import numpy as np
import pandas as pd
from tabulate import tabulate

from spillreg.estimation.estimate import Estimate
from spillreg.report.words.numbers import number, wrap

#: A weight smaller than this is rounding error.
NEGLIGIBLE = 1e-9


def kinds(estimate: Estimate) -> dict[str, str]:
    """The kind of effect of each treatment coefficient."""
    return {estimate.names[j]: effect.kind for j, effect in estimate.tabled_effects.items()}


def describe(
    short: Estimate, full: Estimate, weights: pd.DataFrame, contributions: pd.DataFrame
) -> str:
    blocks = [f"Coarser fit  {short.formula}\nFiner fit    {full.formula}"]
    effects, finer = full.coefficients["estimate"], kinds(full)
    coarser = kinds(short) or dict.fromkeys(weights.columns, "")
    for name, kind in coarser.items():
        column = weights[name]
        if column.isna().all():
            continue
        rows = []
        for row, part in contributions[name].items():
            weight = column.get(row, np.nan)
            if row in finer or not abs(weight) <= NEGLIGIBLE:
                values = (weight, effects.get(row, np.nan), part)
                cells = ["" if np.isnan(value) else number(value, 4) for value in values]
                rows.append([row, *cells, "negative weight" if weight < -NEGLIGIBLE else ""])
        rows.append(["Sum", "", "", number(contributions[name].sum(), 4), ""])
        headers = [name, "Weight", "Effect", "Contribution", ""]
        align = ["left", "right", "right", "right", "left"]
        table = tabulate(rows, headers, disable_numparse=True, colalign=align)
        blocks.append(f"{table}\n{wrap(_reading(name, kind, column, finer))}")
    return "\n\n".join(blocks)


def _reading(name: str, kind: str, weights: pd.Series, finer: dict[str, str]) -> str:
    """What a coefficient does and does not measure."""
    used = weights[[row for row in finer if abs(weights[row]) > NEGLIGIBLE]]
    spillovers = [row for row in used.index if finer[row] != "direct"]
    negative = used[used < 0]
    if len(used) == 1 and abs(used.iloc[0] - 1) < NEGLIGIBLE:
        return f"{name} measures the finer fit's {used.index[0]}, and no other effect."
    if kind == "direct" and spillovers:
        return (
            f"{name} measures the direct effect plus spillovers with the weights above. It is not "
            "the direct effect itself unless those spillovers cancel."
        )
    if len(negative):
        return (
            f"{name} measures a sum of effects with negative weight on {len(negative)} of them "
            f"({negative.sum():.3f} in all). It is not an average spillover: it can be zero, or "
            "have the opposite sign, when every spillover has the same sign."
        )
    if abs(used.sum() - 1) < 1e-6:
        return f"{name} measures a weighted average of these effects, not any one of them."
    return (
        f"{name} measures a sum of these effects with weights that add to {used.sum():.3f}. None "
        "is negative, but it is not an average of them."
    )
