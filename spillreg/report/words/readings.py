"""What an instrumented fit's coefficients mean, in words."""

from __future__ import annotations

from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.per_protocol import SELECTED
from spillreg.inference.estimand import Obstacle, Quantity, Role
from spillreg.inference.readings import estimand_of

_WHY = {
    Obstacle.SELECTED_ON_TAKE_UP: SELECTED,
    Obstacle.NO_CONSTANT: (
        "Without a constant, no coefficient is known to be an effect on compliers (a LATE)."
    ),
    Obstacle.SEVERAL_TREATMENTS: (
        "With several arms or terms, no coefficient is known to be a local average treatment "
        "effect (LATE)."
    ),
    Obstacle.WEIGHTED_BY_COMPLIANCE: (
        "The slope weights groups by their share of compliers, and can have the opposite sign "
        "to the average slope."
    ),
    Obstacle.TWO_SIDED: (
        "Some units took the treatment without an offer. With two-sided non-compliance, no "
        "coefficient is an effect on compliers (a LATE); intention_to_treat() remains causal."
    ),
    Obstacle.TREATED_PEERS_IN_REFERENCE: (
        "The baseline cell includes units with treated peers, so each coefficient mixes "
        "compliance types."
    ),
}


def no_causal_effect(sample: Sample) -> list[str]:
    estimand = estimand_of(sample)
    return list(map(str, estimand.not_causal)) if estimand.role is Role.TAKE_UP else []


def has_direct_by_saturation(sample: Sample) -> bool:
    estimand = estimand_of(sample)
    rows = estimand.coefficients
    is_blocked = any(row.obstacle in _WHY or (row.effect and row.effect.moderator) for row in rows)
    return estimand.has_saturations and not is_blocked


def meaning(sample: Sample) -> str:
    estimand = estimand_of(sample)
    for row in estimand.coefficients:
        if row.obstacle and row.obstacle in _WHY:
            return _WHY[row.obstacle]
    if estimand.has_saturations:
        return (
            "At each saturation, the treated cell minus the untreated cell is the direct effect on "
            "that saturation's compliers (a LATE). Comparisons across saturations mix compliance "
            "types; see complier_effects()."
        )
    causal = {row.quantity for row in estimand.coefficients if row.is_causal}
    if not causal:
        return "No coefficient is known to be an effect on compliers (a LATE)."
    sentences = []
    if Quantity.DIRECT in causal:
        own = sample.terms[0].treatment.name
        sentences.append(f"{own} is the direct effect on compliers (a LATE).")
    if Quantity.SPILLOVER in causal:
        sentences.append(
            "The spillover of one peer on an untreated unit is the effect of a complying peer."
        )
    if estimand.not_causal:
        sentences.append("The other coefficients mix compliance types.")
    return " ".join(sentences)
