"""Which numbers of a fit a reader is shown: its effects, or those on compliers in their place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from spillreg.core.errors import OptionError, plural
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.instruments import WEAK
from spillreg.inference.effects.take_up.wald_ratios import complier_effects
from spillreg.inference.estimand import Estimand, Role
from spillreg.inference.readings import estimand_of
from spillreg.report.words.statements import Statement, say


class OnCompliers(NamedTuple):
    """The rows of `complier_effects`, and what they estimate."""

    table: pd.DataFrame
    estimand: Estimand


def effects(estimate: Estimate) -> pd.DataFrame:
    """The treatment's coefficients, or all of a fit that has none."""
    of_treatment = list(estimate.tabled_effects)
    return estimate.coefficients.loc[[estimate.names[j] for j in of_treatment or estimate.tabled]]


def on_compliers(estimate: Estimate, level: float = 0.95) -> OnCompliers | None:
    """None unless the fit has an instrument, and ratios that are effects on compliers."""
    if estimand_of(estimate.sample).role is not Role.TAKE_UP:
        return None
    try:
        table, estimand = complier_effects(estimate, level)
    except OptionError:
        return None  # The ratios are refused, and the coefficients are shown in their place.
    return None if table.empty or estimand.not_causal else OnCompliers(table, estimand)


def in_place_of_cells(estimate: Estimate) -> OnCompliers | None:
    """With an instrument, the cells of a saturation are no effects, though their ratios are."""
    return on_compliers(estimate) if estimand_of(estimate.sample).has_saturations else None


def is_weak(table: pd.DataFrame) -> pd.Series:
    """The rows whose usual interval does not hold, and whose Anderson-Rubin set does."""
    return (table["first_stage_f"] < WEAK) & table["ar_lower"].notna()


def with_robust_sets(table: pd.DataFrame) -> pd.DataFrame:
    """With that set as the interval of each weak row. Two rays have a gap between them."""
    weak = is_weak(table)
    rays = [sets if len(sets) == 2 else ((np.nan,) * 2,) * 2 for sets in table["ar_set"]]
    return table.assign(
        lower=table["lower"].mask(weak, table["ar_lower"]),
        upper=table["upper"].mask(weak, table["ar_upper"]),
        gap_lower=[first[1] for first, _ in rays],
        gap_upper=[second[0] for _, second in rays],
        is_weak=weak,
    )


def strength(table: pd.DataFrame) -> list[Statement]:
    """What the methods paragraph says of the first stages."""
    if count := int(is_weak(table).sum()):
        return say(
            f"We report Anderson-Rubin sets for the {plural(count, 'effect')} whose first-stage F "
            f"statistic is under {WEAK:g}",
            "anderson1949",
        )
    weakest = table["first_stage_f"][table["estimate"].notna()].min()
    if not np.isfinite(weakest):
        return []
    return say(f"The smallest first-stage F statistic of these ratios is {weakest:,.1f}")
