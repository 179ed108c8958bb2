"""The rows of `effects`: each treatment coefficient's comparison, made of standardized means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import OptionError, listing, warn
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.formula.columns import Effect
from spillreg.inference.effects.averages import (
    AveragedUnits,
    in_size,
    require_known_columns,
    warn_of_stored_interactions,
)
from spillreg.inference.effects.policies.scenarios import eligible_rows
from spillreg.inference.effects.standardized import scales
from spillreg.inference.effects.standardized.means import Exposed, Setting, Standardizer


def standardized_effects(estimate: Estimate, scale: str, level: float) -> pd.DataFrame:
    scales.require_scale(estimate, scale)
    require_known_columns(estimate, "effects")
    _require_linear_in_dose(estimate.sample)
    warn_of_stored_interactions(estimate)
    population = AveragedUnits.of(estimate)
    standardizer = Standardizer(estimate, population)
    compared = {}
    for name, effect in treatment_effects(estimate.sample).items():
        shares = _shares(estimate.sample, effect, population)
        compared[name] = _compare(estimate, standardizer, effect, shares, scale)
    table = scales.on_scale(scales.evaluate(estimate, compared), scale, level)

    limits = scales.Limits(estimate)
    limits.note(compared)
    limits.warn()
    lacking = table.index[table["std_error"].isna()]
    if unexplained := [f"`{name}`" for name in lacking if compared[name].derivatives]:
        warn(
            f"No standard error can be estimated for {listing(unexplained)}. A cell of one "
            f"{estimate.sample.dependence.noun} is the usual cause: pool the cells."
        )
    return table


def treatment_effects(sample: Sample) -> dict[str, Effect]:
    """The treatment coefficients by name. An interaction counts as the effect that it moderates."""
    columns = sample.terms[0].direct_columns(sample.rows)
    for term in sample.spillover_terms:
        columns += term.columns(sample.rows)
    names = {column.effect: column.name for column in columns}
    effects = (
        replace(effect, moderator="")
        for j, effect in enumerate(sample.regressors.effects)
        if effect and j not in sample.idle
    )
    return {names[effect]: effect for effect in effects}


def _compare(
    estimate: Estimate, standardizer: Standardizer, effect: Effect, shares: FloatArray, scale: str
) -> scales.MeansCompared:
    sample = estimate.sample
    if not shares.any():
        return scales.MeansCompared(np.nan)
    if effect.kind == "slope" or sample.terms[0].treatment.doses is not None:
        derivative = standardizer.derivative(shares, effect, of_log=scale != "difference")
        return scales.of_slope(estimate, derivative)
    first, second = (standardizer.mean(shares, [(1.0, s)]) for s in _settings(sample, effect))
    return scales.compare(estimate, first, second, scale)


def _settings(sample: Sample, effect: Effect) -> tuple[Setting, Setting]:
    """An effect's cell and its reference cell.

    Any other term with cells is at its reference level. Slopes' exposures stay as observed, except
    where the direct effect's coefficient is that at no exposure.
    """
    reference: dict[str, Exposed] = {}
    for term in sample.terms:
        if term.rule.has_cells:
            reference[term.text] = [{part.levels[0]: 1.0} for part in term.exposures.parts]
        elif term.rule.interact and effect.kind == "direct":
            reference[term.text] = [{}]
    if effect.level is None:
        return Setting(effect.own, reference), Setting(0, reference)

    term = next(term for term in sample.terms if term.text == effect.term)
    parts = zip(term.exposures.parts, reference[term.text], strict=True)
    at_level = [{effect.level: 1.0} if effect.level in part.levels else at for part, at in parts]
    own_in_reference = 0 if effect.kind == "arm" else effect.own
    cell = Setting(effect.own, reference | {term.text: at_level})
    return cell, Setting(own_in_reference, reference)


def _shares(sample: Sample, effect: Effect, population: AveragedUnits) -> FloatArray:
    """The weights of the units that an effect is averaged over; all zero if there are none."""
    weights = population.weights * in_size(sample, effect)
    if sample.has_random_groups and effect.level and effect.own is not None:
        # A unit's own attribute is fixed, so a peer effect is on those who have it.
        weights = weights * (take(sample.terms[0].treatment.codes, sample.rows) == effect.own)
    elif effect.own:
        weights = weights * take(eligible_rows(sample), sample.rows)
    return weights / weights.sum() if weights.any() else weights


def _require_linear_in_dose(sample: Sample) -> None:
    if sample.terms[0].treatment.doses is None:
        return
    for column in sample.regressors.columns:
        if column.under and not (column.effect or column.hidden):
            raise OptionError(
                f"effects() cannot take the derivative of `{column.name}` in own dose. Leave that "
                "term out, or use policy()."
            )
