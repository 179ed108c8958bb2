"""What a roll-out would do: the effects of Hudgens and Halloran against treating nobody.

Each effect is the difference of two sides. A side is the regression's prediction of a mean outcome
and, under a declared assignment, a correction by the residuals that makes it design-based.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core import limits, options
from spillreg.core.codes import BoolArray, Codes, Named, take
from spillreg.core.errors import DataError, IdentificationError, OptionError, listing, warn
from spillreg.data.source import Names, column_names
from spillreg.estimation.estimate import Estimate, least_squares
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.averages import (
    AveragedUnits,
    require_predictable,
    warn_of_earlier_treatments,
    warn_of_stored_interactions,
)
from spillreg.inference.effects.policies.extrapolation import warn_of_extrapolation
from spillreg.inference.effects.policies.policy_means import PolicyMeans
from spillreg.inference.effects.policies.policy_rows import PolicyRow, policy_rows
from spillreg.inference.effects.policies.predictions import Predictions
from spillreg.inference.effects.policies.reweighting import Reweighting
from spillreg.inference.effects.policies.scenarios import (
    AsRun,
    RolledOut,
    is_design_based,
    read_scenarios,
)
from spillreg.inference.effects.policies.sides import Side, Sides, evaluate_sides
from spillreg.inference.effects.policies.small_effects import SmallEffects
from spillreg.inference.effects.policies.thin_sides import ThinSides
from spillreg.inference.effects.standardized import scales


def policy(
    estimate: Estimate,
    p: Any,
    treated: Any,
    size: int | None,
    by: Names | None,
    level: float,
    scale: str = "difference",
) -> pd.DataFrame:
    """Under a family, a linear fit still says which rows exist, and how to weight the residuals."""
    scales.require_scale(estimate, scale)
    sample, fitted = estimate.sample, estimate
    if fitted.maximum:
        estimate = least_squares(fitted.design, fitted.outcome)
    require_predictable(estimate, "policy")
    warn_of_stored_interactions(estimate)
    warn_of_earlier_treatments(estimate)
    population = AveragedUnits.of(estimate, warn_of_time=by is None)
    subgroups = read_subgroups(sample, by)
    counted = (population.weights > 0) & _of_size(sample, size)
    if subgroups is not None:
        counted &= subgroups.codes >= 0
    scenario, reference = read_scenarios(sample, p, treated, population.weights, counted)

    every_row = policy_rows(sample, scenario, reference, counted)
    rows = {name: row for name, row in every_row.items() if row}
    predictions = Predictions(sample, [mean for row in rows.values() for mean in row])
    for name, row in list(rows.items()):
        if empty := predictions.empty_cells(*row):
            _report_empty_cells(sample, name, empty, is_strict=not isinstance(scenario, AsRun))
            del rows[name]

    means = None
    if fitted.maximum or scale != "difference":
        means = PolicyMeans(fitted, predictions, population, scale)
    tables, contrasts = [], []
    thin, small_effects = ThinSides(estimate, subgroups), SmallEffects(estimate)
    for code, sides in enumerate(_sides(estimate, rows, predictions, population, subgroups)):
        effects = {name: first - second for name, (first, second) in sides.items()}
        contrasts += [effect.contrast for effect in effects.values()]
        _require_identified(estimate, effects)
        tables.append(_combine(estimate, effects).reindex(list(every_row)))
        thin.note(code, sides)
        small_effects.note(effects, tables[-1]["std_error"])
        if means:
            inside = subgroups.codes == code if subgroups else None
            tables[-1] = means.evaluate(rows, sides, inside).reindex(list(every_row))
    estimate.warn_of_few_units(np.reshape(contrasts, (-1, len(estimate.names))), "This policy")
    if sample.terms[0].rule.follows_peers:
        roll_out = scenario if isinstance(scenario, RolledOut) else None
        warn_of_extrapolation(sample, roll_out, population.weights > 0, counted)
    thin.warn()
    small_effects.warn()
    if means:
        means.warn()
    table = scales.on_scale(pd.concat(tables), scale, level)
    return table.set_axis(_index(list(every_row), subgroups))


def overall_effect(estimate: Estimate, p: Any) -> Side | None:
    """A policy's `overall` effect, ready to be evaluated; None if it lacks a cell."""
    sample, population = estimate.sample, AveragedUnits.of(estimate, warn_of_time=False)
    counted = population.weights > 0
    scenarios = read_scenarios(sample, p, None, population.weights, counted)
    if (row := policy_rows(sample, *scenarios, counted)["overall"]) is None:
        return None
    predictions = Predictions(sample, row)
    if predictions.empty_cells(*row):
        return None
    (sides,) = _sides(estimate, {"overall": row}, predictions, population, None)
    first, second = sides["overall"]
    return first - second


def read_subgroups(sample: Sample, by: Names | None) -> Named | None:
    """The values of `by=` on the rows in use, in ascending order."""
    if not (names := column_names(by, "by")):
        return None
    everyone = sample.roster.source.ids(names).sorted()
    codes = take(everyone.codes, sample.rows)
    absent = np.bincount(codes + 1, minlength=everyone.count + 1)[1:] == 0
    found = Codes(codes, everyone.levels).without(absent)
    if not found.count:
        raise DataError(f"`{', '.join(names)}` is missing on every row in use. Check by=.")
    remedy = "Make a column that groups them into a few."
    limits.require(found.count, limits.KINDS, f"`{', '.join(names)}` has {{}} values", remedy)
    return Named.of(found, names)


def _of_size(sample: Sample, size: int | None) -> BoolArray | bool:
    if size is None:
        return True
    inside = sample.peers == options.whole(size, "size", 2 if sample.peers.all() else 1) - 1
    if not inside.any():
        sizes = listing(np.unique(sample.peers).astype(int) + 1)
        raise OptionError(f"The sample has no groups of {size}. Its sizes are {sizes}.")
    return np.asarray(inside)


def _report_empty_cells(sample: Sample, name: str, empty: list[str], is_strict: bool) -> None:
    cause = f"needs the empty cell {listing(empty)}: no unit in the sample has that exposure."
    if not is_strict:
        warn(f"`{name}` is NaN, since it {cause}")
        return
    purpose = "Or, in the fit's call"
    raise IdentificationError(
        f"This policy {cause} Choose another policy, or one size of group with size=.",
        advice.other_terms(sample.terms[0], sample.roster, sample.options.assignment, purpose),
    )


def _sides(
    estimate: Estimate,
    rows: Mapping[str, PolicyRow],
    predictions: Predictions,
    population: AveragedUnits,
    subgroups: Codes | None,
) -> Iterator[Sides]:
    """For each subgroup in turn, the sides of the effects that have any of its units."""
    means = list(dict.fromkeys(mean for row in rows.values() for mean in row))
    contrasts = predictions.contrasts(means, population, subgroups)
    reweighting = None
    if is_design_based(estimate.sample):
        reweighting = Reweighting(estimate, predictions, population)
    for code in range(subgroups.count if subgroups else 1):
        inside = subgroups.codes == code if subgroups else None
        predicted = {}
        for mean, contrast in contrasts.items():
            if not np.isnan(contrast[code]).any():
                support = reweighting.support(mean, inside) if reweighting else None
                predicted[mean] = Side(contrast[code], support=support)
        sides = {
            name: (predicted[first], predicted[second])
            for name, (first, second) in rows.items()
            if first in predicted
        }
        yield reweighting.corrected(sides) if reweighting else sides


def _require_identified(estimate: Estimate, effects: Mapping[str, Side]) -> None:
    contrasts = [effect.contrast for effect in effects.values()]
    if not estimate.projection.identifies(np.reshape(contrasts, (-1, len(estimate.names)))).all():
        empty = estimate.sample.terms[0].empty_cells(references_only=True)
        cause = f"the empty cell {listing(empty)}" if empty else "a coefficient that is NaN"
        raise IdentificationError(f"This policy needs {cause}. Choose another policy or size.")


def _combine(estimate: Estimate, effects: Mapping[str, Side]) -> pd.DataFrame:
    numbers = evaluate_sides(estimate, list(effects.values()))
    return pd.DataFrame(numbers.T, list(effects), ["estimate", "std_error", "df"])


def _index(effects: list[str], subgroups: Named | None) -> pd.Index:
    if subgroups is None:
        return pd.Index(effects, dtype=object)
    values = [
        value if isinstance(value, tuple) else (value,) for value in subgroups.levels.tolist()
    ]
    keys = [(*value, effect) for value in values for effect in effects]
    return pd.MultiIndex.from_tuples(keys, names=[*subgroups.columns, "effect"])
