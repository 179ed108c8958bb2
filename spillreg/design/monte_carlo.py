"""The Monte Carlo of the paper's Section 5, many replications at a time.

Outcomes are independent given the assignment, so only the cells that a contrast involves are
drawn. The estimate and its intervals are those of `fit(vcov="HC2")` and its bootstrap by unit,
in the closed form that a saturated model allows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import limits, options, progress
from spillreg.core.codes import FloatArray, IntArray, chunks
from spillreg.core.errors import OptionError
from spillreg.design import cell_shares
from spillreg.design.planned_effects import Estimands
from spillreg.inference.resampling.wild import ZERO_VARIANCE, critical_values, signs

Means = Callable[[int, int], float] | Any
#: A batch of replications shares its bootstrap weights, so its draws are one matrix product.
_BATCH = 50


@dataclass(frozen=True, eq=False)
class Pool:
    """The outcomes in a cell or a bin, whose mean enters the estimate with the weight `sign`.

    `outcomes` has a row for each replication. The first `counts` values of a row are its units,
    and the rest are padding.
    """

    sign: float
    outcomes: FloatArray
    counts: IntArray


def paper_means(d: int, s: int) -> float:
    """The mean outcome in the paper's simulations, for own treatment d and s treated peers."""
    return 0.75 + 0.13 * d + 0.12 * (1 - d) * (s > 0)


def analyse(
    pools: Sequence[Pool], weights: Callable[[int], FloatArray], level: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each replication's estimate, its standard error and its bootstrap critical value.

    `weights(count)` gives the bootstrap weights of the next `count` units, a column for each draw.
    """
    estimate = variance = change = drawn_variance = np.zeros((1, 1))
    for pool in pools:
        n = pool.counts[:, None]
        present = np.arange(pool.outcomes.shape[1]) < n
        mean = (pool.outcomes * present).sum(axis=1, keepdims=True) / n
        residuals = (pool.outcomes - mean) * present
        squares = (residuals**2).sum(axis=1, keepdims=True)
        # `shift` is each bootstrap draw's change in the pool's mean.
        parts = (residuals[:, units] for units in chunks(present.shape[1], 1, 2048))
        shift = np.sum([part @ weights(part.shape[1]) for part in parts], axis=0) / n
        estimate, change = estimate + pool.sign * mean, change + pool.sign * shift
        variance = variance + pool.sign**2 * squares / (n * (n - 1))
        # Rademacher weights leave the squared residuals as they are.
        drawn_variance = drawn_variance + pool.sign**2 * (squares / n - shift**2) / (n - 1)
    usable = drawn_variance > ZERO_VARIANCE * variance
    critical = critical_values(change / np.sqrt(np.where(usable, drawn_variance, np.nan)), level)
    return estimate[:, 0], np.sqrt(variance[:, 0]), np.where(variance[:, 0] > 0, critical, 0)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A design's `q`, one contrast, and the outcome model. Without `sd` the outcome is binary."""

    q: FloatArray
    estimand: Estimands
    means: FloatArray
    sd: float | None

    @classmethod
    def of(
        cls, q: FloatArray, estimand: Estimands, means: Means, outcome: str, sd: float | None
    ) -> Experiment:
        estimand.require_estimable(q)
        if (estimand.pools[estimand.contrasts[0] != 0].sum(axis=0) > 1).any():
            raise OptionError(
                "The contrast uses a cell both alone and pooled. Use one or the other."
            )
        table = _mean_table(paper_means if means is None else means, len(q) - 1)
        if options.choice(outcome, "outcome", ("binary", "normal")) == "normal":
            return cls(q, estimand, table, 1.0 if sd is None else options.positive(sd, "sd"))
        if sd is not None or table.min() < 0 or table.max() > 1:
            raise OptionError(
                'A binary outcome has means between 0 and 1, and no `sd`. Use outcome="normal".'
            )
        return cls(q, estimand, table, None)

    def run(
        self, groups: int, reps: int, draws: int, seed: options.Seed, level: float, show: bool
    ) -> dict[str, float]:
        """The measures of `Design.simulate`, over `reps` experiments on `groups` groups."""
        rng = np.random.default_rng(options.entropy(seed))
        held = max(2 * reps * len(self.q), _BATCH * groups * len(self.q), _BATCH * draws)
        remedy = "Use fewer groups, replications or draws."
        limits.require(held, limits.SIMULATED, "The simulation would hold {} numbers", remedy)
        size, used = len(self.q) - 1, np.flatnonzero(self.estimand.contrasts[0])
        pool_signs, masks = self.estimand.contrasts[0, used], self.estimand.pools[used]
        by_total = rng.multinomial(groups, self.q, size=reps)
        cells = by_total[:, cell_shares.treated_in_group(size)] * cell_shares.units_per_group(size)
        units = np.stack([cells[:, mask].sum(axis=1) for mask in masks], axis=1)
        # A pool's variance needs two units, so other replications have no estimate.
        defined = cells[(units > 1).all(axis=1)]

        found = np.zeros((3, len(defined)))
        with progress.bar(len(defined), "Simulation", show) as bar:
            for batch in chunks(len(defined), 1, _BATCH):
                pools = [
                    self._draw(rng, sign, defined[batch][:, mask], self.means[mask])
                    for sign, mask in zip(pool_signs, masks, strict=True)
                ]
                found[:, batch] = analyse(pools, lambda count: signs(rng, count, draws), level)
                bar.update(batch.stop - batch.start)

        estimate, error, critical = (pd.Series(values) for values in found)
        deviation = estimate - np.sum(self.estimand.cell_weights(self.q)[0] * self.means)
        measures = {"bias": deviation.mean(), "variance": estimate.var()}
        for name, multiple in (("normal", special.ndtri((1 + level) / 2)), ("bootstrap", critical)):
            measures[f"coverage_{name}"] = (deviation.abs() <= multiple * error).mean()
            measures[f"length_{name}"] = (2 * multiple * error).mean()
        return measures | {
            "undefined": 1 - len(defined) / reps,
            "n_baseline": units[:, pool_signs < 0].sum() / reps,
            "n_exposed": units[:, pool_signs > 0].sum() / reps,
        }

    def _draw(
        self, rng: np.random.Generator, sign: float, counts: IntArray, means: FloatArray
    ) -> Pool:
        """`counts` has a row for each replication and a column for each cell of the pool."""
        ends = counts.cumsum(axis=1)
        cell = (np.arange(ends.max())[:, None] >= ends[:, None, :-1]).sum(axis=2)
        if self.sd is None:
            return Pool(sign, (rng.random(cell.shape) < means[cell]).astype(float), ends[:, -1])
        return Pool(sign, rng.normal(means[cell], self.sd), ends[:, -1])


def _mean_table(means: Means, size: int) -> FloatArray:
    """The user's mean outcomes, in any accepted form, as an array by cell."""
    cells = cell_shares.cell_index(size)
    refusal = OptionError(
        f"`means` must give a number for d in 0, 1 and s from 0 to {size - 1}: as a function "
        f"of (d, s), a dict or Series by (d, s), or an array of shape (2, {size})."
    )
    try:
        if callable(means):
            values = [means(d, s) for d, s in cells]
        elif isinstance(means, dict | pd.Series):
            values = [means[cell] for cell in cells]
        else:
            values = list(np.asarray(means).ravel()) if np.shape(means) == (2, size) else []
        table = np.array(values, dtype=float).reshape(2, size)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise refusal from error
    if not np.isfinite(table).all():
        raise refusal
    return table
