"""What the rows of the results that are computed from a fit estimate."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core.codes import take
from spillreg.estimation.estimate import Estimate
from spillreg.formula.columns import Effect
from spillreg.inference.effects.averages import AveragedUnits
from spillreg.inference.effects.policies.asked_policies import AskedPolicies
from spillreg.inference.effects.policies.policy_assumptions import assumptions_of_policy
from spillreg.inference.effects.policies.reweighting import omits_units_without_baseline
from spillreg.inference.effects.policies.scenarios import is_design_based
from spillreg.inference.effects.standardized.comparisons import treatment_effects
from spillreg.inference.estimand import (
    Assumption,
    Coefficient,
    Estimand,
    Measure,
    Quantity,
    Reading,
    Restriction,
)
from spillreg.inference.readings import estimand_of, leans_on_link


def of_policy(
    estimate: Estimate, index: pd.Index, asked: AskedPolicies, has_subgroups: bool, scale: str
) -> Estimand:
    """`index` is that of the policies' table, whose last level names the effect."""
    fitted, treatment = estimand_of(estimate.sample), estimate.sample.terms[0].treatment
    meanings: dict[str, tuple[Quantity, Effect | None]] = {
        "indirect": (Quantity.INDIRECT, None),
        "overall": (Quantity.OVERALL, None),
    }
    for own, tag in enumerate(treatment.tags, 1):
        arm = f"[{tag}]" if tag else ""
        meanings[f"direct{arm}"] = Quantity.DIRECT, Effect("direct", own=own)
        meanings[f"total{arm}"] = Quantity.TOTAL, Effect("direct", own=own)
    common = set(_of_means(estimate, _inherited(fitted)))
    if has_subgroups:
        common.add(Assumption.FIXED_SUBGROUPS)
    if is_design_based(estimate.sample) and omits_units_without_baseline(estimate):
        common.add(Assumption.SAME_WITHOUT_BASELINE)
    rows = []
    for (p, treated), keys in zip(asked, asked.split(index), strict=True):
        own_assumptions = assumptions_of_policy(estimate.sample, p, treated, has_subgroups)
        assumptions = frozenset(common).union(own_assumptions)
        for key, name in zip(keys, keys.get_level_values(-1), strict=True):
            quantity, effect = meanings[name]
            rows.append(Coefficient(key, quantity, fitted.reading, assumptions, effect=effect))
    return fitted.derived(rows, *_periods(estimate), measure=Measure(scale))


def of_effects(estimate: Estimate, scale: str) -> Estimand:
    """Each row has the reading of the coefficient whose name it has."""
    fitted, rows = estimand_of(estimate.sample), []
    for name, effect in treatment_effects(estimate.sample).items():
        coefficient = next(
            each
            for each in fitted.coefficients
            if each.effect and replace(each.effect, moderator="") == effect
        )
        assumptions = _of_means(estimate, coefficient.assumptions)
        rows.append(replace(coefficient, name=name, effect=effect, assumptions=assumptions))
    return fitted.derived(rows, *_periods(estimate), measure=Measure(scale))


def of_reach(estimate: Estimate, index: pd.Index) -> Estimand:
    """`index` is that of the table of rings."""
    fitted = estimand_of(estimate.sample)
    assumptions = _inherited(fitted) | {Assumption.ONE_SLOPE}
    rows = [Coefficient(key, Quantity.SPILLOVER, fitted.reading, assumptions) for key in index]
    return fitted.derived(rows, *_periods(estimate))


def of_ratio(estimate: Estimate, name: str, involved: Collection[str]) -> Estimand:
    """A ratio is causal if each treatment coefficient in it is, and needs whatever they do."""
    fitted = estimand_of(estimate.sample)
    parts = [each for each in fitted.coefficients if each.name in involved]
    obstacle = next((each.obstacle for each in parts if each.obstacle), None)
    rows = []
    if obstacle:
        rows.append(Coefficient(name, Quantity.CONTRAST, Reading.NONE, obstacle=obstacle))
    elif parts:
        assumptions = _inherited(fitted.derived(parts))
        rows.append(Coefficient(name, Quantity.CONTRAST, fitted.reading, assumptions))
    return fitted.derived(rows, measure=Measure.QUOTIENT)


def _of_means(estimate: Estimate, assumptions: frozenset[Assumption]) -> frozenset[Assumption]:
    """Standardized means can be right without a model that the coefficients need."""
    return assumptions if leans_on_link(estimate.sample) else assumptions - {Assumption.LINK}


def _inherited(fitted: Estimand) -> frozenset[Assumption]:
    """A combination of the coefficients needs whatever any of them does."""
    return frozenset().union(*(each.assumptions for each in fitted.coefficients))


def _periods(estimate: Estimate) -> list[Restriction]:
    """In a panel, averages give no weight to the periods before treatment."""
    sample = estimate.sample
    if sample.roster.time is None:
        return []
    weights = AveragedUnits.of(estimate, warn_of_time=False).weights
    periods = take(sample.roster.time.codes, sample.rows)
    is_left_out = np.bincount(periods, weights)[periods] == 0
    return [Restriction.AFTER_BASELINE] if is_left_out.any() else []
