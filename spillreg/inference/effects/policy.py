"""What a roll-out would do: the effects of Hudgens and Halloran against treating nobody.

Each effect is a contrast of the coefficients. Its weights are the differences between the
regressors' expected values under two scenarios, averaged over the rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core import limits, options
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Named, examples, joint, take
from spillreg.core.errors import DataError, IdentificationError, OptionError, listing, warn
from spillreg.data.source import Names, column_names
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cells
from spillreg.exposure.levels import Level
from spillreg.exposure.rollouts import LevelProbabilities
from spillreg.exposure.sizes import Size
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import (
    AveragedUnits,
    column_under,
    require_predictable,
    warn_of_earlier_treatments,
    warn_of_stored_interactions,
)
from spillreg.inference.effects.extrapolation import warn_of_extrapolation
from spillreg.inference.effects.scenarios import (
    AsRun,
    PolicyExposure,
    RolledOut,
    Scenario,
    read_scenarios,
)

#: A scenario, and the arm that a unit itself is in.
State = tuple[Scenario, int]
#: Empty cells are ignored for a unit whose probability of being in any of them is at most this.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class _Estimand:
    """A weighted sum of each row's predictions in some states, averaged `among` some rows."""

    among: BoolArray
    weights: Mapping[State, FloatArray | float]


def policy(
    estimate: Estimate, p: Any, treated: Any, size: int | None, by: Names | None, level: float
) -> pd.DataFrame:
    sample = estimate.sample
    require_predictable(estimate, "policy")
    warn_of_stored_interactions(estimate)
    warn_of_earlier_treatments(estimate)
    population = AveragedUnits.of(estimate, warn_of_time=by is None)
    subgroups = read_subgroups(sample, by)
    counted = (population.weights > 0) & _of_size(sample, size)
    if subgroups is not None:
        counted &= subgroups.codes >= 0
    scenario, reference = read_scenarios(sample, p, treated, population.weights, counted)
    every = _estimands(sample, scenario, reference, counted)
    estimands = {name: estimand for name, estimand in every.items() if estimand}
    predictions = _Predictions(sample, estimands)
    is_strict = not isinstance(scenario, AsRun)
    for name, empty in predictions.empty_cells().items():
        _report_empty_cells(sample, name, empty, is_strict)
        del estimands[name]
    contrasts = _contrasts(estimate, estimands, predictions, population, subgroups)
    undefined = np.full((subgroups.count if subgroups else 1, len(estimate.names)), np.nan)
    stacked = np.stack([contrasts.get(name, undefined) for name in every], axis=1)
    table = _combine(estimate, stacked.reshape(-1, len(estimate.names)), level)
    if sample.terms[0].rule.follows_peers:
        roll_out = scenario if isinstance(scenario, RolledOut) else None
        warn_of_extrapolation(sample, roll_out, population.weights > 0, counted)
    if subgroups is None:
        return table.set_axis(pd.Index(list(every), dtype=object))
    values = subgroups.levels.tolist()
    keys = [(*(v if isinstance(v, tuple) else (v,)), name) for v in values for name in every]
    return table.set_axis(pd.MultiIndex.from_tuples(keys, names=[*subgroups.columns, "effect"]))


def overall_contrast(estimate: Estimate, p: Any) -> FloatArray:
    """The weights of a policy's `overall` effect on the coefficients; NaN if it lacks a cell."""
    sample, population = estimate.sample, AveragedUnits.of(estimate, warn_of_time=False)
    counted = population.weights > 0
    scenarios = read_scenarios(sample, p, None, population.weights, counted)
    if overall := _estimands(sample, *scenarios, counted)["overall"]:
        predictions = _Predictions(sample, estimands := {"overall": overall})
        if not predictions.empty_cells():
            return _contrasts(estimate, estimands, predictions, population, None)["overall"][0]
    return np.full(len(estimate.names), np.nan)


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


def _estimands(
    sample: Sample, scenario: Scenario, reference: Scenario, counted: BoolArray
) -> dict[str, _Estimand | None]:
    """Each row of the result, or None if it is undefined."""
    treatment = sample.terms[0].treatment
    in_sample = np.bincount(take(treatment.codes, sample.rows), minlength=len(treatment.arms)) > 0
    if treatment.doses is not None:
        in_sample[0] = True  # A slope says what a dose of zero would do.

    def estimand(among: BoolArray, weights: Mapping[State, Any]) -> _Estimand | None:
        among = among & counted
        weights = {state: w for state, w in weights.items() if np.any(among & (w != 0))}
        # A sample without an arm, such as the controls alone, says nothing of units in it.
        is_defined = among.any() and all(in_sample[own] for _, own in weights)
        return _Estimand(among, weights) if is_defined else None

    among, arms = scenario.among, range(len(treatment.arms))
    tags = {arm: tag and f"[{tag}]" for arm, tag in enumerate(treatment.tags, 1)}
    found = {
        f"direct{tag}": estimand(among[arm] & among[0], {(scenario, arm): 1, (scenario, 0): -1})
        for arm, tag in tags.items()
    }
    found["indirect"] = estimand(among[0], {(scenario, 0): 1, (reference, 0): -1})
    for arm, tag in tags.items():
        found[f"total{tag}"] = estimand(among[arm], {(scenario, arm): 1, (reference, 0): -1})
    mixture = {(scenario, arm): scenario.own[:, arm] for arm in arms}
    mixture |= {(reference, arm): -reference.own[:, arm] for arm in arms}
    found["overall"] = estimand(counted, mixture)
    return found


class _Predictions:
    """The terms' expected exposures in each state, on the rows where some estimand needs them."""

    def __init__(self, sample: Sample, estimands: Mapping[str, _Estimand]) -> None:
        self._sample, self._estimands = sample, estimands
        self._needed: dict[State, BoolArray] = {}
        for estimand in estimands.values():
            for state, weights in estimand.weights.items():
                rows = estimand.among & (weights != 0)
                self._needed[state] = self._needed.get(state, False) | rows
        self._expected: dict[State, dict[str, PolicyExposure]] = {
            (scenario, own): {
                term.text: _without_negligible_cells(
                    scenario.expected(term, own, sample.on_roster[rows]), term, own, rows
                )
                for term in sample.terms
            }
            for (scenario, own), rows in self._needed.items()
        }

    def column(self, position: int) -> dict[State, FloatArray]:
        """A regressor's expected value in each state."""
        column, found = self._sample.regressors.columns[position], {}
        for state, rows in self._needed.items():
            values = column_under(self._sample, column, state[1])
            if (effect := column.effect) and effect.level and values.any():
                values[rows] *= self._expected[state][effect.term].of(effect.level)
            found[state] = values
        return found

    def empty_cells(self) -> dict[str, list[str]]:
        """For each estimand that needs some cells which no unit is in, their labels."""
        found = {}
        for name, estimand in self._estimands.items():
            empty = [
                cell
                for state, weights in estimand.weights.items()
                for term in self._sample.terms
                for cell in self._lacking(term, state, estimand.among & (weights != 0))
            ]
            if empty:
                found[name] = list(dict.fromkeys(empty))
        return found

    def _lacking(self, term: TermCells, state: State, rows: BoolArray) -> Iterator[str]:
        own, expected = state[1], self._expected[state][term.text]
        for cells, levels in zip(term.parts, expected.parts, strict=False):
            inside = LevelProbabilities(levels.patterns[rows[self._needed[state]]], levels.tables)
            for size, _, empty in _by_size(inside, cells, own, rows)[1]:
                for level in empty:
                    tags = (term.treatment.tag(own), level.label, size.label if size else "")
                    yield f"[{','.join(filter(None, tags))}]"


def _by_size(
    levels: LevelProbabilities, cells: Cells, own: int, rows: BoolArray
) -> tuple[IntArray, list[tuple[Size | None, Mapping[Level, float], list[Level]]]]:
    """The rows' patterns within separate sizes, and for each: its size, table and empty levels."""
    observed = {(cell.level, cell.size) for cell in cells.observed if cell.own == own}
    sizes = np.array([cells.sizes.index(cell.size) for cell in cells.observed])[cells.codes[rows]]
    patterns, found = joint(sizes, levels.patterns), []
    for row in examples(patterns):
        size, table = cells.sizes[sizes[row]], levels.tables[levels.patterns[row]]
        found.append((size, table, [level for level in table if (level, size) not in observed]))
    return patterns, found


def _without_negligible_cells(
    expected: PolicyExposure, term: TermCells, own: int, rows: BoolArray
) -> PolicyExposure:
    """Drop empty cells that a unit is very unlikely to be in, and rescale its probabilities.

    For example, in large groups a policy hardly ever gives a unit no treated peer.
    """
    parts = []
    for cells, levels in zip(term.parts, expected.parts, strict=False):
        (patterns, found), tables = _by_size(levels, cells, own, rows), []
        for _, table, empty in found:
            lost = sum(table[level] for level in empty)
            gone = set(empty) if lost <= NEGLIGIBLE else set()
            total = 1 - lost if gone else 1
            tables.append({level: p / total for level, p in table.items() if level not in gone})
        parts.append(LevelProbabilities(patterns, tables))
    return PolicyExposure(expected.slopes, tuple(parts))


def _report_empty_cells(sample: Sample, name: str, empty: list[str], is_strict: bool) -> None:
    cause = f"needs the empty cell {listing(empty)}: no unit in the sample has that exposure."
    if not is_strict:
        warn(f"`{name}` is NaN, since it {cause}")
        return
    raise IdentificationError(
        f"This policy {cause} Choose another policy, or one size of group with size="
        f"{sample.terms[0].or_additive}; or fit a term with fewer cells, such as lim()."
    )


def _contrasts(
    estimate: Estimate,
    estimands: Mapping[str, _Estimand],
    predictions: _Predictions,
    population: AveragedUnits,
    subgroups: Codes | None,
) -> dict[str, FloatArray]:
    """Each estimand's weights on the coefficients, with a row for each subgroup; NaN if empty."""
    count = subgroups.count if subgroups else 1

    def sums(values: FloatArray) -> FloatArray:
        if subgroups is None:
            return values.sum(keepdims=True)
        return np.bincount(subgroups.codes + 1, values, count + 1)[1:]

    masses = {name: population.weights * estimand.among for name, estimand in estimands.items()}
    totals = {name: np.zeros((count, len(estimate.names))) for name in estimands}
    for position in population.moving:
        expected = predictions.column(position)
        for name, estimand in estimands.items():
            change = sum(weights * expected[state] for state, weights in estimand.weights.items())
            totals[name][:, position] = sums(masses[name] * change)
    divisors = {name: sums(mass)[:, None] for name, mass in masses.items()}
    return {name: totals[name] / np.where(d > 0, d, np.nan) for name, d in divisors.items()}


def _combine(estimate: Estimate, contrasts: FloatArray, level: float) -> pd.DataFrame:
    """A `tidy` row for each contrast. One that is NaN is undefined."""
    defined = ~np.isnan(contrasts).any(axis=1)
    if not estimate.projection.identifies(contrasts[defined]).all():
        empty = estimate.sample.terms[0].empty_cells(references_only=True)
        cause = f"the empty cell {listing(empty)}" if empty else "a coefficient that is NaN"
        raise IdentificationError(f"This policy needs {cause}. Choose another policy or size.")
    combined = estimate.combine(contrasts[defined], [""] * int(defined.sum()))
    combined = combined.set_axis(np.flatnonzero(defined))
    estimate.warn_of_lone_cells(contrasts[defined], "This policy")
    return tidy(combined.reindex(range(len(contrasts))), level)
