"""The hidden controls of a declared assignment: expected exposures, and `adjust=True`.

A slope is free of confounding if the regression spans its column's expected value given the unit's
own treatment (Borusyak and Hull; Goldsmith-Pinkham, Hull and Kolesár).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spillreg.assignment.expected_exposures import Expected
from spillreg.assignment.exposure_probabilities import ExposureProbabilities
from spillreg.core.codes import BoolArray, FloatArray, IntArray, Rows, joint, take
from spillreg.core.errors import IdentificationError
from spillreg.estimation import advice
from spillreg.estimation.assignment import Assignment
from spillreg.exposure.levels import Level
from spillreg.exposure.sizes import Size, Sizes
from spillreg.formula.columns import Column, assemble, interact

#: Own treatment is conditioned on if it moves a column's expected value unevenly enough: if √N
#: times the standard deviation of that shift is at least this share of the column's own.
UNEVEN = 0.4


@dataclass(frozen=True, eq=False)
class Controls:
    """The controls for the `columns` of a formula, on some rows and with the caller's weights."""

    assignment: Assignment
    columns: Sequence[Column]
    rows: Rows
    weights: FloatArray | None
    separate: Sizes | None

    def for_slopes(self) -> list[Column]:
        """Each treatment column's expected value, centered."""
        self._require_variation()
        made: list[Column] = []
        for column in self.columns:
            if (effect := column.effect) is None:
                continue
            name, within = f"expected {column.name}", (column.moderator, effect.size)
            if effect.level is None:
                assert effect.own is not None
                made += self._centered(name, self._probabilities[:, effect.own], *within)
            elif not self._needs_own(effect.level, effect.size):
                marginal = take(self._expected.marginal[effect.level], self.rows)
                own = [] if effect.own is None else [self._is_in(effect.own)]
                made += self._centered(name, marginal, *within, own)
            else:
                for arm in self._arms if effect.own is None else [effect.own]:
                    given = take(self._expected.given_own[effect.level][arm], self.rows)
                    factors = [self._is_in(arm), self._probability_of(arm)]
                    made += self._centered(name, given, *within, factors, exact=True)
        return made

    def for_adjustment(self, probabilities: ExposureProbabilities | None) -> list[Column]:
        """What drives the exposure probabilities, alone and times own treatment."""
        factors = [Column("1"), *map(self._is_in, self._arms[1:])]
        if probabilities is None:
            factors += map(self._probability_of, self._arms[1:])
        contexts = {
            (
                column.moderator.name if column.moderator else "",
                column.effect.size,
            ): column.moderator
            for column in self.columns
            if column.effect
        }
        made: list[Column] = []
        for name, values in self._drivers(probabilities):
            for (title, size), moderator in contexts.items():
                label = ":".join(filter(None, (name, title, size.label if size else "")))
                net = self._net_of_moderators(values, size)
                made += self._by_period(label, net, moderator, factors)
        return made

    @property
    def _expected(self) -> Expected:
        return self.assignment.expected

    @property
    def _arms(self) -> range:
        return range(len(self.assignment.term.treatment.arms))

    @cached_property
    def _own(self) -> IntArray:
        return take(self.assignment.term.treatment.codes, self.rows)

    @cached_property
    def _probabilities(self) -> FloatArray:
        return take(self._expected.probabilities, self.rows)

    @cached_property
    def _started(self) -> BoolArray:
        return ~take(self.assignment.baseline, self.rows)

    @cached_property
    def _periods(self) -> IntArray | None:
        """Each row's period, if there are several after the baseline."""
        time = self.assignment.roster.time
        codes = None if time is None else take(time.codes, self.rows)
        return codes if codes is not None and np.ptp(codes[self._started]) else None

    @cached_property
    def _moderators(self) -> FloatArray:
        """The values of whatever the treatment columns are multiplied by."""
        distinct = {c.moderator.name: c.moderator for c in self.columns if c.moderator}
        if not distinct:
            return np.zeros((len(self._own), 0))
        return assemble(list(distinct.values()), len(self._own)).dense()

    @cached_property
    def _categories(self) -> IntArray | None:
        """A code for each combination of the moderators that take two values."""
        binary = [v == v[0] for v in self._moderators.T if len(np.unique(v)) == 2]
        return joint(*(marks.astype(np.int8) for marks in binary)) if binary else None

    def _is_in(self, arm: int) -> Column:
        table = np.eye(len(self._arms))[arm]
        return Column(self.assignment.term.treatment.tag(arm), lookups=((self._own, table),))

    def _probability_of(self, arm: int) -> Column:
        tag = self.assignment.term.treatment.tag(arm)
        return Column(f"P({tag})", vectors=(self._probabilities[:, arm],))

    def _of_size(self, size: Size | None) -> BoolArray:
        """The rows after the baseline that have a size, or any."""
        if size is None:
            return self._started
        assert self.separate is not None
        return self._started & (take(self.separate.codes, self.rows) == size.code)

    def _needs_own(self, level: Level, size: Size | None) -> bool:
        inside = self._of_size(size)
        if not inside.any():
            return False
        given = [take(values, self.rows)[inside] for values in self._expected.given_own[level]]
        column = take(self.assignment.term.exposures.slopes[level], self.rows)[inside]
        unevenness = max(np.std(values - given[0]) for values in given[1:])
        return bool(np.sqrt(inside.sum()) * unevenness > UNEVEN * np.std(column))

    def _centered(
        self,
        name: str,
        values: FloatArray,
        moderator: Column | None,
        size: Size | None,
        factors: Sequence[Column] = (),
        exact: bool = False,
    ) -> list[Column]:
        """Some values, centered within a size and each period, times a moderator and each factor.

        If they are `exact`, given own treatment, their mean is that of the units that were drawn.
        """
        inside = self._of_size(size)
        if not (inside.any() and np.ptp(values[inside]) > 1e-12):
            return []
        weights = inside * (1.0 if self.weights is None else self.weights)
        if exact and (drawn := inside & (self._probabilities.max(axis=1) < 1)).any():
            weights = np.where(drawn, weights, 1e-9 * weights)
        cells: IntArray = np.zeros(len(values), np.intp)
        if (categories := self._categories) is not None:
            # Where a category has one value, any other center would mimic its direct effect.
            spreads = np.bincount(categories, weights * _demeaned(values, categories, weights) ** 2)
            if exact or (spreads[np.bincount(categories, weights) > 0] < 1e-18).any():
                cells = categories
        overall = _demeaned(values, cells, weights) * inside
        factors = factors or [Column("1")]
        if self._periods is None:
            return _products(name, overall, moderator, factors)
        within = _demeaned(values, joint(cells, self._periods), weights) * inside
        between = _products(f"{name}, between periods", overall - within, moderator, factors)
        return self._by_period(name, within, moderator, factors) + between

    def _by_period(
        self, name: str, values: FloatArray, moderator: Column | None, factors: Sequence[Column]
    ) -> list[Column]:
        if (periods := self._periods) is None:
            return _products(name, values, moderator, factors)
        return [
            column
            for period in np.unique(periods[self._started])
            for column in _products(
                f"{name} in period {period}", values * (periods == period), moderator, factors
            )
        ]

    def _drivers(
        self, probabilities: ExposureProbabilities | None
    ) -> Iterator[tuple[str, FloatArray]]:
        term = self.assignment.term
        for arm in self._arms[1:]:
            yield self._probability_of(arm).name, self._probabilities[:, arm]
        if not (term.rule.spills and term.rule.follows_peers):
            return
        counts = take(term.treatment.peers.counts, self.rows).astype(float)
        yield "number of peers", counts
        if probabilities is None or not term.rule.pure_baseline:
            return
        untreated = probabilities.table[: len(self._arms)].sum(axis=0)[probabilities.patterns]
        if untreated.min() > 0 and np.ptp(logs := np.log(untreated)) > 1e-9:
            known = np.column_stack([np.ones(len(logs)), counts, self._probabilities[:, 1:]])
            rest = logs - known @ np.linalg.lstsq(known, logs, rcond=None)[0]
            if rest.var() > 0.01 * logs.var():  # Otherwise the others stand for it.
                yield "log probability of no treated peer", logs

    def _net_of_moderators(self, values: FloatArray, size: Size | None) -> FloatArray:
        """Centered within each period, and orthogonal to the moderators, so no estimand moves."""
        net, periods = np.zeros(len(values)), self._periods
        for period in [None] if periods is None else np.unique(periods[self._started]):
            inside = self._of_size(size) & (True if periods is None else periods == period)
            known = np.column_stack([np.ones(inside.sum()), self._moderators[inside]])
            roots = np.sqrt(np.ones(len(known)) if self.weights is None else self.weights[inside])
            fitted = np.linalg.lstsq(known * roots[:, None], values[inside] * roots, rcond=None)[0]
            net[inside] = values[inside] - known @ fitted
        return net

    def _require_variation(self) -> None:
        assignment, treatment = self.assignment, self.assignment.term.treatment
        for level, given in self._expected.given_own.items():
            column = take(assignment.term.exposures.slopes[level], self.rows)
            expected = take(given.T, self.rows)[np.arange(len(column)), self._own]
            if np.abs(column - expected).max() > 1e-9 * np.abs(column).max() or not column.any():
                continue
            remedy = (
                "If groups were assigned to their shares treated at random, declare that instead, "
                "with randomized(saturations=...) and the column of the shares."
            )
            if assignment.mechanism.units_of_randomization is not None:
                remedy = (
                    "Those peers share their treatment, so their effect cannot be told from the "
                    f"direct one. For the two together, use {advice.without_peers(treatment)}."
                )
            raise IdentificationError(
                f"Given a unit's own treatment, the declared assignment ({assignment.declared}) "
                f"leaves `{level.label}` no freedom, so nothing random identifies its slope. "
                + (advice.fixed_exposure(treatment, self.rows) or remedy)
            )


def _demeaned(values: FloatArray, cells: IntArray, weights: FloatArray) -> FloatArray:
    means = np.bincount(cells, weights * values) / np.maximum(np.bincount(cells, weights), 1e-300)
    return values - means[cells]


def _products(
    name: str, values: FloatArray, moderator: Column | None, factors: Sequence[Column]
) -> list[Column]:
    """The values times the moderator and each factor; nothing if they are rounding error."""
    if not np.abs(values).max() > 1e-10:
        return []
    parts = [Column(name, vectors=(np.where(np.abs(values) > 1e-12, values, 0),))]
    parts += [replace(moderator, name="")] if moderator else []
    products = (interact([*parts, factor], 1) for factor in factors)
    return [Column.control(c.name, c.lookups, c.vectors) for c in products]
