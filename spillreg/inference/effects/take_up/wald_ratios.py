"""The effects on compliers of an instrumented fit: Wald ratios, and what each one estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.errors import AttritionWarning, OptionError, listing, warn
from spillreg.estimation.estimate import Estimate, solve, tidy
from spillreg.estimation.instruments import WEAK
from spillreg.estimation.sample.sample import Sample
from spillreg.inference import ratios
from spillreg.inference.effects.take_up.fixed_numbers import cost_of_a_lost_offer
from spillreg.inference.effects.take_up.offer_contrasts import OfferContrast, offer_contrasts
from spillreg.inference.effects.take_up.per_protocol import SELECTED
from spillreg.inference.estimand import (
    Assumption,
    Coefficient,
    Estimand,
    Obstacle,
    Quantity,
    Reading,
    Restriction,
)
from spillreg.inference.ratios import Ratio
from spillreg.inference.readings import assumptions_of, estimand_of, obstacle_to_any_late
from spillreg.inference.reduced_form import first_stage, instrumented, on_offer

TWO_SIDED = (
    "Some units took the treatment without an offer. With two-sided non-compliance, no "
    "coefficient is an effect on compliers (a LATE); intention_to_treat() remains causal."
)
#: The level at which saturations must differ before that is taken for a spillover.
_SIGNIFICANCE = 0.01
#: What a fit's coefficients need, and a comparison of two cells within each size does not.
_NOT_WITHIN_SIZES = frozenset(
    {Assumption.SAME_IN_EVERY_SIZE, Assumption.ADDITIVE, Assumption.OWN_OFFER_ONLY}
)


def complier_effects(estimate: Estimate, level: float) -> tuple[pd.DataFrame, Estimand]:
    """Each Wald ratio, and what they estimate. There are no rows if the fit has no such ratio."""
    sample = instrumented(estimate, "complier_effects").sample
    level = options.fraction(level, "level")
    contrasts, common = offer_contrasts(estimate), obstacle_to_any_late(sample)
    coefficients = [_coefficient(sample, contrast, common) for contrast in contrasts]
    restrictions = {Restriction.SIZES_WITH_CELLS for each in contrasts if each.omits_sizes}
    estimand = estimand_of(sample).derived(coefficients, *restrictions)
    if not contrasts:
        return pd.DataFrame(), estimand
    rows = {each.name: _row(_wald_ratio(estimate, each), level) for each in contrasts}
    found = pd.DataFrame.from_dict(rows, orient="index")
    return tidy(found, level).join(found.drop(columns=["estimate", "std_error", "df"])), estimand


def warn_of_doubts(estimate: Estimate, effects: pd.DataFrame) -> None:
    """For the table of `complier_effects`."""
    obstacle = obstacle_to_any_late(estimate.sample)
    if obstacle is Obstacle.SELECTED_ON_TAKE_UP:
        warn(SELECTED, AttritionWarning)
    elif obstacle is Obstacle.TWO_SIDED:
        warn(TWO_SIDED)
    if message := bias_from_lost_offers(estimate):
        warn(message)
    strength = effects["first_stage_f"]
    # A ratio over zero is no weak estimate, and its Anderson-Rubin set may be empty.
    lacks_compliers = (strength == 0) & effects["estimate"].isna()
    if len(weak := effects.index[(strength < WEAK) & ~lacks_compliers]):
        warn(f"The first stage is weak for {listing(weak)}: report the Anderson-Rubin set, ar_set.")
    if lacks_compliers.any():
        warn(
            f"Not identified, and reported as NaN: {listing(effects.index[lacks_compliers])}. "
            "Take-up is the same in the two cells that it compares, so there are no compliers. "
            "Report intention_to_treat()."
        )
    if len(unknown := effects.index[strength.isna() & effects["estimate"].isna()]):
        warn(
            f"Not identified, and reported as NaN: {listing(unknown)}. Too few units with equally "
            "many peers are in the two cells that it compares. Report intention_to_treat()."
        )


def bias_from_lost_offers(estimate: Estimate, outcomes: int = 1) -> str | None:
    """A warning, if the offer that a peer loses can shift an effect by half a standard error.

    The evidence must be stronger the more `outcomes` are looked at.
    """
    estimand = estimand_of(estimate.sample)
    if Assumption.LOST_OFFER_IS_HARMLESS not in estimand.within_saturations:
        return None
    reduced, found = on_offer(estimate), []
    for contrast in offer_contrasts(estimate):
        if contrast.effect.kind != "direct" or contrast.effect.level is None:
            continue
        ratio = _wald_ratio(estimate, contrast)
        cost = cost_of_a_lost_offer(reduced, contrast.effect.level, _SIGNIFICANCE / outcomes)
        if cost > abs(ratio.denominator) * ratio.std_error / 2:
            found.append(f"{contrast.name} by about {cost / abs(ratio.denominator):.2g}")
    if not found:
        return None
    return (
        "The number of offers in a group is fixed, so a unit's own offer costs a peer theirs, and "
        f"the peers' offers affect `{estimate.outcome.name}`. That can bias the effects on "
        f"compliers: {listing(found)}. Report intention_to_treat(), whose effects are those of "
        "the offers as they were made."
    )


def refuse(estimate: Estimate, method: str, why: str) -> None:
    """For a method that is valid only for least squares."""
    if estimate.sample.offer:
        raise OptionError(
            f"{method}() does not apply to a fit with an instrument: {why}. Call it on "
            "intention_to_treat(), or see complier_effects()."
        )


def _wald_ratio(estimate: Estimate, contrast: OfferContrast) -> Ratio:
    """The contrast in the outcome, over the same contrast in take-up."""
    if contrast.weights is None:
        return Ratio(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)
    outcome = solve(contrast.regression, estimate.outcome, "moments")
    take_up = first_stage(estimate, contrast.regression, contrast.take_up)
    return ratios.of_outcomes(outcome, take_up, contrast.weights)


def _row(ratio: Ratio, level: float) -> dict[str, object]:
    anderson_rubin = ratio.confidence_set(level)
    lower, upper = ratios.outer_ends(anderson_rubin)
    return {
        "estimate": ratio.estimate,
        "std_error": ratio.std_error,
        "df": ratio.df,
        "first_stage_f": ratio.denominator_f,
        "ar_lower": lower,
        "ar_upper": upper,
        "ar_set": anderson_rubin,
    }


def _coefficient(sample: Sample, contrast: OfferContrast, common: Obstacle | None) -> Coefficient:
    """What one Wald ratio estimates. `common` is what stands in the way of all of them."""
    name, effect = contrast.name, contrast.effect
    quantity = Quantity.DIRECT if effect.kind == "direct" else Quantity.SPILLOVER
    if common:
        return Coefficient(name, quantity, Reading.NONE, obstacle=common, effect=effect)
    assumptions = frozenset(assumptions_of(sample, effect))
    if Assumption.SAME_IN_EVERY_SIZE in assumptions:
        assumptions -= _NOT_WITHIN_SIZES
    if Assumption.ONLY_THROUGH_OWN_TAKE_UP in assumptions:
        # A saturation moves many offers, so its ratio is no LATE of one of them.
        return Coefficient(name, quantity, Reading.AVERAGE_EFFECT, assumptions, effect=effect)
    return Coefficient(name, quantity, Reading.LATE, assumptions, effect=effect)
