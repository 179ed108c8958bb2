"""What the regression predicts for counterfactual means, as weights on its coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, examples, joint, pair
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cells
from spillreg.exposure.levels import Level
from spillreg.exposure.rollouts import LevelProbabilities
from spillreg.exposure.sizes import Size
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import AveragedUnits, column_under
from spillreg.inference.effects.policies.policy_rows import Counterfactual
from spillreg.inference.effects.policies.scenarios import PolicyExposure, Scenario

#: A scenario, and the arm that a unit itself is in.
State = tuple[Scenario, int]
#: Empty cells are ignored for a unit whose probability of being in any of them is at most this.
NEGLIGIBLE = 1e-3


class Predictions:
    """The terms' expected exposures in each state, on the rows where some mean needs them."""

    def __init__(self, sample: Sample, means: Sequence[Counterfactual]) -> None:
        self._sample, on_roster = sample, sample.on_roster
        self._needed: dict[State, BoolArray] = {}
        for mean in means:
            for arm in mean.arms:
                state, rows = (mean.scenario, arm), mean.rows_in(arm)
                if mean.inclusion is not None:
                    rows = rows | (mean.inclusion > 0)
                self._needed[state] = self._needed.get(state, False) | rows
        self._expected: dict[State, dict[str, PolicyExposure]] = {
            (scenario, own): {
                term.text: _without_negligible_cells(
                    scenario.expected(term, own, on_roster[rows]), term, own, rows
                )
                for term in sample.terms
            }
            for (scenario, own), rows in self._needed.items()
        }

    def contrasts(
        self, means: Sequence[Counterfactual], population: AveragedUnits, subgroups: Codes | None
    ) -> dict[Counterfactual, FloatArray]:
        """Each mean's weights on the coefficients, with a row for each subgroup; NaN if empty.

        The regressors that no assignment moves are left at zero, since they cancel in an effect.
        """
        count = subgroups.count if subgroups else 1

        def sums(first: FloatArray, second: FloatArray) -> FloatArray:
            if subgroups is None:
                return np.atleast_1d(first @ second)
            return np.bincount(subgroups.codes + 1, first * second, count + 1)[1:]

        totals = {mean: np.zeros((count, len(self._sample.regressors.names))) for mean in means}
        for state in self._needed:
            scenario, arm = state
            masses = {
                mean: population.weights * mean.among * mean.arms[arm]
                for mean in means
                if mean.scenario is scenario and arm in mean.arms
            }
            for position in population.moving:
                if (expected := self._column(position, state)) is not None:
                    for mean, mass in masses.items():
                        totals[mean][:, position] += sums(mass, expected)
        for mean, total in totals.items():
            divisors = sums(population.weights, mean.among)
            total /= np.where(divisors > 0, divisors, np.nan)[:, None]
        return totals

    def exposures(self, state: State) -> tuple[BoolArray, Mapping[str, PolicyExposure]]:
        """The rows that some mean needs in a state, and each term's exposure on them."""
        return self._needed[state], self._expected[state]

    def probability_of_observed_level(self, state: State) -> FloatArray:
        """Each row's probability, in a state, of the level of exposure that it actually had."""
        (term,), rows = self._sample.terms, self._needed[state]
        (cells,), (expected,) = term.parts, self._expected[state][term.text].parts
        by_cell = np.array(
            [[table.get(cell.level, 0.0) for cell in cells.observed] for table in expected.tables]
        )
        if rows.all():
            return by_cell.take(pair(expected.patterns, cells.codes, len(cells.observed)))
        probabilities = np.zeros(len(rows))
        probabilities[rows] = by_cell[expected.patterns, cells.codes[rows]]
        return probabilities

    def empty_cells(self, *means: Counterfactual) -> list[str]:
        """The labels of the cells that some means need, and that no unit is in."""
        empty = (
            cell
            for mean in means
            for arm in mean.arms
            for term in self._sample.terms
            for cell in self._lacking(term, (mean.scenario, arm), mean.rows_in(arm))
        )
        return list(dict.fromkeys(empty))

    def _column(self, position: int, state: State) -> FloatArray | None:
        """A regressor's expected value in a state; None if it is zero."""
        column, own = self._sample.regressors.columns[position], state[1]
        column = column.as_effect or column
        effect = column.effect
        if effect and effect.own not in (None, own):
            return None
        values = column_under(self._sample, column, own)
        if effect and effect.level and values.any():
            rows = self._needed[state]
            values[... if rows.all() else rows] *= self._expected[state][effect.term].of(
                effect.level
            )
        return values

    def _lacking(self, term: TermCells, state: State, rows: BoolArray) -> Iterator[str]:
        own, expected = state[1], self._expected[state][term.text]
        for cells, levels in zip(term.parts, expected.parts, strict=False):
            if _are_all_observed(levels, cells, own):
                continue
            inside = LevelProbabilities(levels.patterns[rows[self._needed[state]]], levels.tables)
            for size, _, empty in _by_size(inside, cells, own, rows)[1]:
                for level in empty:
                    tags = (term.treatment.tag(own), level.label, size.label if size else "")
                    yield f"[{','.join(filter(None, tags))}]"


def _are_all_observed(levels: LevelProbabilities, cells: Cells, own: int) -> bool:
    """Whether every size has units at every level that occurs, which spares a look at the rows."""
    observed = {(cell.level, cell.size) for cell in cells.observed if cell.own == own}
    return observed.issuperset(product(set().union(*levels.tables), cells.sizes))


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
        if _are_all_observed(levels, cells, own):
            parts.append(levels)
            continue
        (patterns, found), tables = _by_size(levels, cells, own, rows), []
        for _, table, empty in found:
            lost = sum(table[level] for level in empty)
            gone = set(empty) if lost <= NEGLIGIBLE else set()
            total = 1 - lost if gone else 1
            tables.append({level: p / total for level, p in table.items() if level not in gone})
        parts.append(LevelProbabilities(patterns, tables))
    return PolicyExposure(expected.slopes, tuple(parts))
