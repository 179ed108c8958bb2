"""P-values corrected for testing a family of effects across the outcomes of one formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spillreg.core import options, progress
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError, listing, suggest
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference.effects.take_up import wald_ratios
from spillreg.inference.joint import common_units
from spillreg.inference.resampling.monte_carlo import pvalue, reaches
from spillreg.inference.resampling.wild import Resampler

#: Each correction, and its name in a table's notes.
METHODS = {
    "romano-wolf": "Romano-Wolf",
    "holm": "Holm",
    "bh": "Benjamini-Hochberg",
    "sharpened": "Sharpened",
}


def adjusted_pvalues(
    estimates: Mapping[str, Estimate],
    method: str,
    effects: str | Sequence[str] | None,
    draws: int,
    seed: options.Seed,
    show: bool,
) -> pd.DataFrame:
    options.choice(method, "method", METHODS)
    columns = (column for e in estimates.values() for column in e.sample.regressors.columns)
    family = list(dict.fromkeys(c.name for c in columns if c.effect or (effects and not c.hidden)))
    for name in (names := [effects] if isinstance(effects, str) else list(effects or family)):
        if name not in family:
            hint = suggest(name, family) or f" The names are {listing(family, 12)}."
            raise OptionError(f"There is no coefficient `{name}`.{hint}")
    if not names:
        raise OptionError("The fits have no treatment term. Name the coefficients with effects=.")
    table = pd.DataFrame(
        {k: tidy(e.coefficients)["pvalue"].reindex(names) for k, e in estimates.items()}
    )
    values = table.to_numpy().T.copy()
    known = ~np.isnan(values)
    if method == "romano-wolf":
        tested = [list(np.array(names)[row]) for row in known]
        values[known] = _romano_wolf(
            list(estimates.values()), tested, options.draws(draws), seed, show
        )
    elif method == "sharpened":
        values[known] = sharpened_qvalues(values[known])
    elif known.any():
        from statsmodels.stats.multitest import multipletests

        values[known] = multipletests(values[known], method=method.replace("bh", "fdr_bh"))[1]
    table.loc[:, :] = values.T
    table.attrs["method"] = METHODS[method]
    table.attrs["values"] = "q-values" if method == "sharpened" else "p-values"
    return table


def sharpened_qvalues(pvalues: FloatArray) -> FloatArray:
    """Anderson's (2008) q-values: the least q of 0.001, 0.002, ..., 1 that rejects each hypothesis.

    At each q, Benjamini and Hochberg's procedure runs at q' = q / (1 + q) and rejects r of the m
    hypotheses. It then runs again at q' m / (m - r). What no q rejects has the value 1.
    """
    count, order = len(pvalues), np.argsort(pvalues)
    # The procedure rejects a hypothesis at any level from this one up.
    needed = np.minimum.accumulate((pvalues[order] * count / np.arange(1, count + 1))[::-1])[::-1]
    needed *= 1 - 1e-12  # A p-value that equals its threshold is rejected, however it was rounded.
    grid = np.arange(1, 1001) / 1000
    first = grid / (1 + grid)
    left = count - np.searchsorted(needed, first, side="right")
    second = np.where(left > 0, first * count / np.maximum(left, 1), np.inf)
    return np.append(grid, 1.0)[np.searchsorted(second, needed)][np.argsort(order)]


def _romano_wolf(
    estimates: Sequence[Estimate],
    tested: Sequence[list[str]],
    draws: int,
    seed: options.Seed,
    show: bool,
) -> FloatArray:
    """The step-down on the largest |t|. Each is drawn under its own null, on shared weights."""
    wald_ratios.refuse(
        estimates[0],
        "adjusted_pvalues",
        'the bootstrap holds the regressors fixed; "holm", "bh" and "sharpened" do not',
    )
    entropy, sample = options.entropy(seed), estimates[0].sample
    sample.options.require_linear(
        "The Romano-Wolf correction",
        "its draws flip the signs of residuals, which leaves the outcome's range",
        'Use the method "holm", "bh" or "sharpened"',
    )
    clustered = bool(sample.clusters or estimates[0].covariance.needs)
    observed, drawn = [], []
    with progress.bar(draws * sum(map(len, tested)), "Bootstrap", show) as bar:
        for estimate, names, units in zip(
            estimates, tested, common_units(estimates, clustered), strict=True
        ):
            resampler = Resampler(estimate, "group" if clustered else "unit", draws, entropy, False)
            resampler.share(units)
            for j in map(estimate.names.index, names):
                value = float(estimate.solution[j])
                found = resampler.resample(np.eye(1, len(estimate.names), j)[0], bar.update, value)
                observed.append(abs(value) / found.std_error if found else 0)
                drawn.append(
                    np.nan_to_num(np.abs(found.statistics())) if found else np.zeros(draws)
                )
    order = np.argsort(observed)
    largest = np.maximum.accumulate(np.reshape(drawn, (-1, draws))[order])
    extreme = reaches(largest, np.array(observed)[order, None]).sum(axis=1)
    stepped = np.maximum.accumulate(pvalue(extreme, draws)[::-1])[::-1]
    return stepped[np.argsort(order)]
