"""Results that are computed from a fit: what their rows are called, and what they compare.

Each function gives a `Subject`, from which every output writes as it does for a fit.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import label
from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.inference.effects.policies.asked_policies import AskedPolicies
from spillreg.inference.effects.policies.scenarios import is_design_based
from spillreg.inference.effects.reach import ring_term
from spillreg.inference.effects.take_up.within_sizes import mixes_sizes
from spillreg.inference.estimand import (
    Coefficient,
    Estimand,
    ExposureKind,
    Measure,
    Quantity,
    Role,
    Scale,
)
from spillreg.report.words import effect_words, link, readings
from spillreg.report.words.statements import Statement, Subject, say

_POLICY_EFFECTS = {
    Quantity.DIRECT: "Direct effect{arm} under the policy",
    Quantity.INDIRECT: "Indirect effect",
    Quantity.TOTAL: "Total effect{arm}",
    Quantity.OVERALL: "Overall effect",
}


def of_policy(
    estimate: Estimate, estimand: Estimand, index: pd.Index, asked: AskedPolicies, size: Any
) -> Subject:
    vocabulary, by = effect_words.vocabulary(estimate), list(map(str, index.names[:-1]))
    words: dict[Hashable, str] = {}
    for key, row in zip(index, estimand.coefficients, strict=True):
        arm = ""
        if row.effect and row.effect.own and estimand.scale is Scale.ARMS:
            arm = f" of {vocabulary.arm(row.effect.own)}"
        subgroup = map(vocabulary.value, by, key[:-1]) if by else ()
        words[key] = ", ".join([_POLICY_EFFECTS[row.quantity].format(arm=arm), *subgroup])
    comparisons = []
    for key, (p, treated) in zip(asked.keys, asked, strict=True):
        policy = f"The policy {asked.listed} = {label(key)}" if asked.listed else "The policy"
        comparisons += say(f"{policy} {_what_it_does(estimate, estimand, p, treated)}")
    if size:
        comparisons += say(f"The effects are those in groups of {size}")
    has_fixed_number = any(treated is not None for _, treated in asked)
    definitions, method = _four_effects(estimate, estimand, has_fixed_number), []
    if has_fixed_number or _treats_at_lowest_saturation(estimate, estimand):
        method = definitions  # The rows' names would mislead without them.
    else:
        comparisons += definitions
    if is_design_based(estimate.sample):
        comparisons += say(
            "Each mean is the regression's prediction plus the inverse-probability-weighted mean "
            "of its residuals, which allows effects to vary across units"
        )
    comparisons += link.settled_rows(estimate)
    return Subject(estimate, estimand, words=words, comparisons=comparisons, method=method)


def of_effects(estimate: Estimate, estimand: Estimand) -> Subject:
    words: dict[Hashable, str] = {}
    for row in estimand.coefficients:
        assert row.effect is not None
        words[row.name] = effect_words.effect_name(estimate, row.effect, {}, row.reading)
    comparisons = readings.reference(Subject.of_fit(estimate, {}))
    if estimand.has_cells or estimand.scale is not Scale.DOSE:
        comparisons += say(
            "Each effect compares standardized means, which average the model's predictions over "
            "the sample's units"
        )
    comparisons += link.settled_rows(estimate)
    if ExposureKind.SLOPES in estimand.exposures:
        if estimand.measure is Measure.DIFFERENCE:
            comparisons += say("A slope is the average derivative of the mean")
        else:
            comparisons += say(
                "For a slope, the ratio is the exponential of the average derivative of the "
                "mean's log"
            )
    return Subject(estimate, estimand, words=words, comparisons=comparisons)


def of_compliers(estimate: Estimate, estimand: Estimand, labels: Mapping[str, str]) -> Subject:
    words = {
        row.name: labels.get(str(row.name)) or _ratio_name(estimate, estimand, row, labels)
        for row in estimand.coefficients
    }
    comparisons = say("Each estimate is an offer's effect on the outcome over that on take-up")
    if estimand.exposures:
        lowest = effect_words.reference_level(estimate, labels)
        if estimand.has_saturations:
            comparisons = say(f"Each estimate is a Wald ratio, and spillovers are against {lowest}")
        else:
            comparisons += say(f"The reference cell is {effect_words.reference(estimate, labels)}")
    if estimand.exposures and mixes_sizes(estimate.sample.assigned):
        comparisons += say(
            "Cells are compared within each number of peers and then averaged, so the estimates "
            "differ from the regression's coefficients"
        )
    return Subject(estimate, estimand, labels, words=words, comparisons=comparisons)


def of_reach(
    estimate: Estimate, estimand: Estimand, edges: pd.Series, labels: Mapping[str, str]
) -> Subject:
    vocabulary, unit = effect_words.vocabulary(estimate, labels), ring_term(estimate)[2].unit
    words: dict[Hashable, str] = {}
    for key, edge in zip(edges.index, edges, strict=True):
        arm = ""
        if estimand.scale is Scale.ARMS:
            arm = f" of {vocabulary.arm(vocabulary.treatment.arms.index(key[0]))}"
        words[key] = f"Total spillover{arm} {_extent(edge, unit)}"
    comparisons = say(
        "A total is the mean spillover from the peers within that reach, in the experiment as it "
        "was run",
        advice="Fix the radius in advance: an interval does not hold at a radius chosen by looking "
        "at these rows.",
    )
    return Subject(estimate, estimand, labels, words=words, comparisons=comparisons)


def of_ratio(estimate: Estimate, estimand: Estimand, ratio: pd.Series) -> Subject:
    words: dict[Hashable, str] = {ratio.name: str(ratio.name)}
    fitted = replace(Subject.of_fit(estimate, {}), words=words)
    method = link.measure(fitted)
    if np.isinf(ratio[["lower", "upper"]]).any():
        method += say(
            "The denominator is not significantly different from zero, so the confidence set is "
            "unbounded, only its outer ends are shown, and the standard error is misleading"
        )
    comparisons = readings.reference(fitted) if estimand.coefficients else []
    return Subject(estimate, estimand, words=words, comparisons=comparisons, method=method)


def _extent(edge: float, unit: str) -> str:
    if edge == np.inf:
        return "at any distance"
    if unit == "step":
        return f"within {plural(int(edge), 'step')}"
    return f"within {edge:g} {unit}" if unit else f"within a distance of {edge:g}"


def _ratio_name(
    estimate: Estimate, estimand: Estimand, row: Coefficient, labels: Mapping[str, str]
) -> str:
    assert row.effect is not None
    if not estimand.has_saturations:
        return effect_words.effect_name(estimate, row.effect, labels, row.reading)
    assert row.effect.level is not None
    at = effect_words.level_name(estimate, row.effect.level, labels)
    if row.quantity is Quantity.SPILLOVER:
        return f"Spillover {'with' if row.effect.own else 'without'} an offer, {at}"
    return f"Direct effect on compliers, {at}" if row.is_causal else f"Own take-up, {at}"


def _treats_at_lowest_saturation(estimate: Estimate, estimand: Estimand) -> bool:
    if not estimand.has_saturations:
        return False
    cells = estimate.sample.terms[0].parts[0].observed
    return any(cell.own and cell.level == estimand.reference[0] for cell in cells)


def _four_effects(
    estimate: Estimate, estimand: Estimand, has_fixed_number: bool
) -> list[Statement]:
    own = Subject(estimate, estimand).own
    direct = f"The direct effect is that of a unit's {own} under the policy"
    if has_fixed_number:
        direct = (
            "The direct effect compares treated with untreated units under the policy, so the "
            "treated have one treated peer fewer"
        )
    elif estimand.has_saturations:
        direct += "; where a group's number treated is fixed, that costs one peer their treatment"
    indirect = "The indirect effect is that of the policy on an untreated unit"
    if estimand.reads_peers:
        others = (
            f"{indirect}, the total effect that on a treated unit, and the overall effect that on "
            "everyone, each against treating nobody"
        )
    else:
        # The lowest saturation may have treated units, whom only the overall effect counts.
        lowest = effect_words.reference_level(estimate)
        others = (
            f"{indirect} and the total effect that on a treated unit, both against untreated units "
            f"with {lowest}. The overall effect is that on everyone, against all units with "
            f"{lowest}"
        )
    return say(direct) + say(others, "hudgens2008")


def _what_it_does(estimate: Estimate, estimand: Estimand, p: Any, treated: Any) -> str:
    if p is None and treated is None:
        return "is the experiment as it was run"
    if estimand.has_saturations:
        levels = estimate.sample.terms[0].exposures.parts[0].levels
        level = next((each for each in levels if each.value == p), None)
        at = effect_words.level_name(estimate, level) if level else f"saturation {label(p)}"
        return f"assigns every group to {at}"
    given = treated if p is None else p
    amounts = []
    for arm, amount in given.items() if isinstance(given, Mapping) else [(None, given)]:
        shown = f"{amount:g}" if p is None else percent(amount)
        amounts.append(shown if arm is None else f"{shown} in {label(arm)}")
    verb = "makes an offer to" if estimand.role is Role.OFFER else "treats"
    if p is None:
        return f"{verb} a fixed number of each group, at random: {series(amounts)}"
    return f"{verb} each eligible unit with probability {series(amounts)}"
