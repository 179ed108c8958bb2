"""Bounds on each effect when outcomes are missing: by trimming, or for the worst case."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.core.spelling import named, option
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import GivenWeights
from spillreg.formula.selection import unknown_exposures
from spillreg.inference.distributions.cells_alone import CellsAlone, spelled
from spillreg.inference.distributions.resampled import CellPairs, Distribution, Resampled
from spillreg.inference.estimand import Assumption, Estimand, Restriction
from spillreg.inference.readings import estimand_of

COLUMNS = ["lower_bound", "upper_bound", "lower", "upper"]
#: The least and the greatest value that a missing outcome can have.
Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class BoundedEffects:
    table: pd.DataFrame
    estimand: Estimand
    #: The rows that count, with those that lack the outcome.
    everyone: Sample
    worst: Range | None


def bounds(
    cells: CellsAlone, worst: Range | None, draws: int, seed: int, level: float, show: bool
) -> BoundedEffects:
    everyone = cells.everyone(spelled("bounds"))
    _require_all_who_were_lost(cells, everyone)
    outcome = take(cells.model.outcomes[0].values, everyone.rows)
    fitted = estimand_of(cells.estimate.sample)
    estimand = fitted.derived(fitted.coefficients, *estimand_of(everyone).restrictions)
    if worst:
        _require_within(worst, cells)
    if np.isnan(outcome).any() and worst:
        estimand = estimand.assuming(Assumption.MISSING_WITHIN_RANGE)
    elif np.isnan(outcome).any():
        estimand = estimand.assuming(Assumption.MONOTONE_RESPONSE)
        estimand = estimand.derived(estimand.coefficients, Restriction.ALWAYS_OBSERVED)
    statistic = partial(_for_the_worst_case, worst) if worst else _by_trimming
    effects = CellPairs(everyone, outcome, estimand).resample(statistic, draws, seed, show)
    rows = [[*effect.observed, *_interval(effect, level)] for effect in effects]
    names = pd.Index([effect.coefficient.name for effect in effects], dtype=object)
    return BoundedEffects(pd.DataFrame(rows, names, COLUMNS), estimand, everyone, worst)


def read_range(worst: Any) -> Range | None:
    if worst is None:
        return None
    if isinstance(worst, tuple | list | np.ndarray) and np.shape(worst) == (2,):
        low, high = (options.number(end, "worst") for end in worst)
        if low < high:
            return low, high
    raise OptionError(
        f"{named('worst')} is the least and then the greatest value that the outcome can take, "
        f"such as 0 and 1, and not {worst!r}."
    )


def _by_trimming(cell: Distribution, reference: Distribution) -> list[FloatArray]:
    """Lee's bounds: the fuller cell is trimmed until its share observed is the other's."""
    common = np.minimum(cell.share_observed, reference.share_observed)
    low, high = _trimmed_means(cell, common)
    reference_low, reference_high = _trimmed_means(reference, common)
    return [low - reference_high, high - reference_low]


def _trimmed_means(cell: Distribution, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The means of the lowest and the highest outcomes that make up a share of the cell's rows.

    Each is the cutoff and the mean distance beyond it, which splits ties at the cutoff exactly.
    """
    kept = share / cell.share_observed
    values = cell.values[:, None]
    ceiling, floor = cell.quantile(kept), cell.quantile(1 - kept)
    low = ceiling - cell.mean_of(np.maximum(ceiling - values, 0)) / kept
    high = floor + cell.mean_of(np.maximum(values - floor, 0)) / kept
    return low, high


def _for_the_worst_case(
    worst: Range, cell: Distribution, reference: Distribution
) -> list[FloatArray]:
    least, greatest = worst
    return [
        _filled_mean(cell, least) - _filled_mean(reference, greatest),
        _filled_mean(cell, greatest) - _filled_mean(reference, least),
    ]


def _filled_mean(cell: Distribution, value: float) -> FloatArray:
    """The cell's mean if every missing outcome had this value."""
    share = cell.share_observed
    return share * cell.mean_of(cell.values[:, None]) + (1 - share) * value


def _interval(effect: Resampled, level: float) -> tuple[float, float]:
    """Each bound is moved outwards by its own margin, so the interval covers the whole set."""
    if not effect.has_interval:
        return np.nan, np.nan
    margins = effect.critical_value(level) * effect.draws.std(axis=0, ddof=1)
    return effect.observed[0] - margins[0], effect.observed[1] + margins[1]


def _require_within(worst: Range, cells: CellsAlone) -> None:
    outcome, (least, greatest) = cells.estimate.outcome, worst
    is_outside = (outcome.values < least) | (outcome.values > greatest)
    if is_outside.any():
        first = int(is_outside.argmax())
        raise DataError(
            f"`{outcome.name}` is {outcome.values[first]:g} on row "
            f"{cells.estimate.sample.index[first]}, which is outside {named('worst')}, from "
            f"{least:g} to {greatest:g}. Give the whole range that the outcome can take."
        )


def _require_all_who_were_lost(cells: CellsAlone, everyone: Sample) -> None:
    """If only those surveyed have a weight or a cluster, attrition would go unseen."""
    model, source = cells.model, everyone.roster.source
    is_lost = np.isnan(model.outcomes[0].values)
    for excluded in (everyone.outside, *unknown_exposures(model.workspace).values()):
        if excluded is not None:
            is_lost &= ~excluded
    lacking = {
        f"`{', '.join(names)}` is missing": source.ids(names).codes < 0
        for names in everyone.options.clusterings(source)
    }
    weights = GivenWeights.read(everyone.options.weights, source)
    if weights.values is not None:
        lacking[f"`{weights.name}` is missing"] = np.isnan(weights.values)
        lacking[f"`{weights.name}` is zero"] = weights.values == 0
    for fault, is_lacking in lacking.items():
        if count := int(np.count_nonzero(is_lost & is_lacking)):
            raise DataError(
                f"Bounds count the rows that lack the outcome, and {fault} on "
                f"{plural(count, 'such row')}. Fill it in or, if they were never to be surveyed, "
                f"exclude them with {option('subset')}."
            )
