"""Effects on quantiles: the difference between a cell's quantile and its reference cell's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import limits, options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import DegreesOfFreedomWarning, OptionError, listing, warn
from spillreg.estimation.estimate import Estimate
from spillreg.inference.distributions.cells_alone import CellsAlone
from spillreg.inference.distributions.resampled import CellPairs, Distribution, Resampled
from spillreg.inference.estimand import Estimand
from spillreg.inference.readings import estimand_of

COLUMNS = ["estimate", "lower", "upper", "band_lower", "band_upper"]


@dataclass(frozen=True, eq=False)
class QuantileEffects:
    """Each of the `effects` has a number for each of the `quantiles`."""

    quantiles: tuple[float, ...]
    effects: Sequence[Resampled]
    #: It has a row for each effect and quantile.
    estimand: Estimand
    draws: int
    #: Those of `CellsAlone`, whose model cannot be pickled.
    estimate: Estimate
    drops_controls: bool

    def table(self, level: float) -> pd.DataFrame:
        level = options.fraction(level, "level")
        keys = [row.name for row in self.estimand.coefficients]
        index = pd.MultiIndex.from_tuples(keys, names=["effect", "quantile"])
        rows = np.vstack([_with_intervals(effect, level) for effect in self.effects])
        return pd.DataFrame(rows, index, COLUMNS)

    def warn_of_thin_tails(self, level: float) -> None:
        """No resample goes beyond the data, so an interval fails if they all lie on one side."""
        thin = []
        for effect in self.effects:
            for quantile in self.quantiles:
                all_rows = max(quantile, 1 - quantile) ** effect.effective_rows
                all_clusters = 0.5**effect.effective_clusters
                if effect.has_interval and max(all_rows, all_clusters) > (1 - level) / 2:
                    thin.append(f"`{effect.coefficient.name}` at {quantile:g}")
        if thin:
            warn(
                f"A cell has too few rows or clusters for the intervals of {listing(thin, 4)}, "
                "which may be too short. Use quantiles nearer the median, or fewer cells.",
                DegreesOfFreedomWarning,
            )


def quantile_effects(
    cells: CellsAlone, quantiles: tuple[float, ...], draws: int, seed: int, show: bool
) -> QuantileEffects:
    estimate = cells.estimate
    fitted = estimand_of(estimate.sample)
    rows = [
        replace(coefficient, name=(coefficient.name, quantile))
        for coefficient in fitted.coefficients
        for quantile in quantiles
    ]
    held = "The draws would hold {} numbers"
    limits.require(len(rows) * draws, limits.SIMULATED, held, "Use fewer draws or quantiles.")
    pairs = CellPairs(estimate.sample, estimate.outcome.values, fitted)
    effects = pairs.resample(partial(_differences, quantiles), draws, seed, show)
    estimand = fitted.derived(rows)
    return QuantileEffects(quantiles, effects, estimand, draws, estimate, cells.drops_controls)


def read_quantiles(given: Any) -> tuple[float, ...]:
    """One quantile or several, in increasing order and each once."""
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    # Rounding makes the 0.30000000000000004 of numpy.arange a key that can be typed.
    quantiles = {round(options.fraction(each, "quantiles"), 12) for each in listed}
    if not quantiles:
        raise OptionError("`quantiles` is empty. Give some, as in quantiles([0.25, 0.5, 0.75]).")
    return tuple(sorted(quantiles))


def _differences(
    quantiles: Sequence[float], cell: Distribution, reference: Distribution
) -> list[FloatArray]:
    return [cell.quantile(each) - reference.quantile(each) for each in quantiles]


def _with_intervals(effect: Resampled, level: float) -> FloatArray:
    """The `COLUMNS`, with a row for each quantile."""
    estimates = effect.observed
    if not effect.has_interval:
        return np.column_stack([estimates, np.full((len(estimates), 4), np.nan)])
    critical = effect.critical_value(level)
    tail = special.ndtr(-critical)
    lower = np.minimum(np.quantile(effect.draws, tail, axis=0, method="lower"), estimates)
    upper = np.maximum(np.quantile(effect.draws, 1 - tail, axis=0, method="higher"), estimates)
    margins = _sup_t_margins(effect, level) * critical / special.ndtri((1 + level) / 2)
    band = np.minimum(estimates - margins, lower), np.maximum(estimates + margins, upper)
    return np.column_stack([estimates, lower, upper, *band])


def _sup_t_margins(effect: Resampled, level: float) -> FloatArray:
    """On a heaped outcome some quantiles are the same in every draw, and they get no margin."""
    varies = np.ptp(effect.draws, axis=0) > 0
    if not varies.any():
        return np.zeros(len(varies))
    spread = np.where(varies, effect.draws.std(axis=0, ddof=1), 0)
    largest = np.max(np.abs(effect.draws - effect.observed)[:, varies] / spread[varies], axis=1)
    return np.asarray(np.quantile(largest, level) * spread)
