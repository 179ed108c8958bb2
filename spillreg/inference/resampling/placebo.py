"""Placebo draws: the declared assignment drawn again, the outcomes kept, and the model refitted.

Only running sums are held, so memory does not grow with the draws.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import progress
from spillreg.core.codes import BoolArray, FloatArray, IntArray
from spillreg.core.errors import IdentificationError, OptionError, muted
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling.monte_carlo import pvalue, reaches
from spillreg.inference.resampling.refits import Refits

#: The edges of the histogram of t statistics. Those beyond count in its outer bins.
EDGES = np.linspace(-6, 6, 49)
#: A test holds its level if it rejects a true null at most this many times as often.
_TOLERATED = 1.5


@dataclass(frozen=True, eq=False)
class Tallies:
    """By effect: its `table` row, its t statistic, and its `usable` draws and their histogram."""

    table: pd.DataFrame
    observed: FloatArray
    usable: IntArray
    histogram: IntArray
    draws: int


def placebo(estimate: Estimate, draws: int, seed: int, show: bool) -> Tallies:
    if estimate.sample.assignment is None:
        raise OptionError(
            "placebo() redraws the treatment, so it has to know how that was drawn. Fit with "
            "assignment=spillreg.randomized(...)."
        )
    if not (names := [estimate.names[j] for j in estimate.randomized_effects]):
        raise OptionError("placebo() needs an effect of what was randomized, such as peers(D).")
    actual, errors, _ = _effects(estimate, names)
    observed = actual / errors
    sums, histogram, done = (
        np.zeros((6, len(names))),
        np.zeros((len(names), len(EDGES) - 1), int),
        0,
    )
    with muted(), progress.bar(draws, "Placebo draws", show) as bar:
        refits = Refits(estimate)
        for draw in refits.mechanism.redraws(np.random.default_rng(seed), draws):
            done += 1
            bar.update()
            try:
                values, errors, rejects = _effects(refits.under(draw), names)
            except IdentificationError:
                continue
            t = values / errors
            known = ~np.isnan(t)
            beyond = reaches(np.abs(t), np.abs(observed))
            sums += np.where(known, [known, values, values**2, errors, rejects, beyond], 0)
            histogram[known, np.searchsorted(EDGES[1:-1], t[known])] += 1
    usable, total, squares, errors, rejected, extreme = sums
    count = np.where(usable > 0, usable, np.nan)
    spread = np.maximum(squares - total**2 / count, 0) / np.where(usable > 1, usable - 1, np.nan)
    table = {
        "pvalue": np.where(np.isnan(observed + count), np.nan, pvalue(extreme, usable)),
        "mean": total / count,
        "sd": np.sqrt(spread),
        "std_error": errors / count,
        "rejection": rejected / count,
    }
    index = pd.Index(names, dtype=object)
    return Tallies(pd.DataFrame(table, index), observed, usable.astype(int), histogram, done)


def rejects_too_often(rejection: FloatArray, usable: IntArray, alpha: float) -> BoolArray:
    """Whether each test rejects at over 1.5 times its level, and significantly above that level."""
    rejected = np.round(np.nan_to_num(rejection) * usable)
    tails = special.betainc(rejected + 1e-300, usable - rejected + 1, alpha)
    return np.asarray((tails < 0.05 / len(rejection)) & (rejection > _TOLERATED * alpha + 1e-12))


def _effects(estimate: Estimate, names: Sequence[str]) -> FloatArray:
    """Some coefficients' estimates and errors, and whether a 5% test rejects; NaN if absent."""
    position = {name: j for j, name in enumerate(estimate.names)}
    present = [k for k, name in enumerate(names) if name in position]
    contrasts = np.eye(len(position))[[position[names[k]] for k in present]]
    values, errors, df = estimate.evaluate(contrasts, with_df=False)
    # Below the normal critical value, no degrees of freedom could make the test reject.
    doubtful = np.isnan(df) & (np.abs(values) > special.ndtri(0.975) * errors)
    if doubtful.any():
        df[doubtful] = estimate.evaluate(contrasts[doubtful])[2]
    found = np.full((3, len(names)), np.nan)
    found[:, present] = values, errors, np.abs(values) > special.stdtrit(df, 0.975) * errors
    return found
