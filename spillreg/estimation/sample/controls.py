"""The hidden controls of a declared assignment: expected exposures, and `adjust=True`.

A slope is free of confounding if the regression spans its column's expected value given the unit's
own treatment (Borusyak and Hull; Goldsmith-Pinkham, Hull and Kolesár).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spillreg.assignment.probabilities.expected_exposures import Expected
from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import BoolArray, FloatArray, IntArray, Rows, joint, nested, take
from spillreg.core.errors import IdentificationError
from spillreg.core.spelling import options_of
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.period_controls import not_spanned
from spillreg.exposure.levels import Level
from spillreg.exposure.sizes import Size, Sizes
from spillreg.formula.columns import Column, Effect, Purpose, assemble, interact

#: A control is made conditional on own treatment if own treatment shifts the column's expected
#: value by different amounts across units: if √N times the standard deviation of that shift is at
#: least this share of the column's standard deviation.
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
        # Where units were assigned to groups, the unit's own value is a fixed attribute.
        is_drawn = not self.assignment.mechanism.moves_units
        made: list[Column] = []
        for column in self.columns:
            if (effect := column.effect) is None:
                continue
            name, moderator = f"expected {column.name}", column.moderator
            own = [] if effect.own is None else [effect.own]
            if effect.level is None:
                parts = self._centered(self._probabilities[:, own[0]], self._of_size(effect.size))
                products = self._products(name, parts if is_drawn else [], moderator)
                made += Purpose.ASSIGNMENT_PROBABILITY.mark(products)
            elif not is_drawn or self._needs_own(effect.level, effect.size):
                for arm in own or self._arms:
                    values = take(self._expected.given_own[effect.level][arm], self.rows)
                    parts = self._by_eligibility(values, effect, given_own=True)
                    products = self._products(name, parts, moderator, [arm], is_drawn, moves=True)
                    made += Purpose.EXPECTED_GIVEN_OWN.mark(products)
            else:
                values = take(self._expected.marginal[effect.level], self.rows)
                parts = self._by_eligibility(values, effect)
                products = self._products(name, parts, moderator, own, moves=True)
                made += Purpose.EXPECTED_EXPOSURE.mark(products)
        made += Purpose.ELIGIBILITY.mark(self._for_eligibility(made))
        return made + Purpose.OWN_DOSE_SQUARED.mark(self._for_own_dose())

    def _for_eligibility(self, made: Sequence[Column]) -> list[Column]:
        """Controls that give the eligible and the ineligible an intercept and a slope each.

        With one slope for both, a difference between theirs would pass for a direct effect. The
        extra slope is in centered eligibility, so the term's own is the average of the two.
        """
        slopes = [
            column
            for column in self.columns
            if column.effect and column.effect.own in (None, 0) and self._splits(column.effect)
            if not _reads_own_treatment(column)
        ]
        if not slopes:
            return []
        assert self._eligible is not None
        eligible = self._eligible.astype(float)
        intercepts: list[Column] = []
        differences: list[Column] = []
        for column in slopes:
            assert column.effect is not None
            name, size = f"eligibility for {column.name}", column.effect.size
            parts = self._centered(eligible, self._of_size(size))
            intercepts += self._products(name, parts, column.moderator)
            inside = self._of_size(size) & self._share_a_slope
            weights = inside * (1.0 if self.weights is None else self.weights)
            centered = _demeaned(eligible, self._slope_categories, weights) * self._of_size(size)
            differences += self._slope_in(centered, column)
        covariates = [column for column in self.columns if not column.effect]
        covariates += [c for c in made if c.purpose is Purpose.ASSIGNMENT_PROBABILITY]
        return [*not_spanned(intercepts, covariates, [], len(eligible)), *differences]

    def _slope_in(self, values: FloatArray, slope: Column) -> list[Column]:
        """The control that is a slope's column times some values, which moves as the slope does."""
        assert slope.effect is not None
        if not np.abs(values).max() > 1e-10:
            return []
        moderator = interact([Column("", vectors=(values,)), slope.moderator or Column("")], 1)
        effect = replace(slope.effect, own=0 if self._has_slopes_by_arm else None)
        vectors = (*slope.vectors, values * self._share_a_slope)
        control = Column.control(f"{slope.name}:eligibility", slope.lookups, vectors)
        as_effect = replace(slope, vectors=vectors, effect=effect, moderator=moderator)
        return [replace(control, scale=slope.scale, as_effect=as_effect)]

    def _splits(self, effect: Effect) -> bool:
        """Whether a slope's column varies at random both among the eligible and among the rest."""
        if self._eligible is None or effect.level is None:
            return False
        inside = self._of_size(effect.size) & self._share_a_slope
        varies = self._varies_at_random(effect.level) & inside
        return bool((varies & self._eligible).any() and (varies & ~self._eligible).any())

    def _varies_at_random(self, level: Level) -> BoolArray:
        """Marks the rows whose exposure is not what their own treatment led them to expect."""
        column = take(self.assignment.term.exposures.slopes[level], self.rows)
        given = take(self._expected.given_own[level].T, self.rows).T
        expected = np.sum(given * self._in_arm, axis=0)
        return np.asarray(np.abs(column - expected) > 1e-9 * np.abs(column).max())

    def _by_eligibility(
        self, values: FloatArray, effect: Effect, given_own: bool = False
    ) -> list[tuple[str, FloatArray]]:
        """`_centered`, for the eligible and the ineligible apart if they have a slope each."""
        inside = self._of_size(effect.size)
        if self._eligible is None or not self._splits(effect):
            return self._centered(values, inside, given_own)
        groups = {" if eligible": self._eligible, " if ineligible": ~self._eligible}
        return [
            (name + suffix, part)
            for name, group in groups.items()
            for suffix, part in self._centered(values, inside & group, given_own)
        ]

    def _for_own_dose(self) -> list[Column]:
        """Controls for a slope interacted with the own dose.

        In small strata, the peers' expected dose depends on the own dose. The interaction's
        expected value then includes the square of the own dose.
        """
        doses, made = self.assignment.term.treatment.doses, {}
        for column in self.columns if doses is not None else ():
            effect, moderator = column.effect, column.moderator
            if not (effect and effect.level and moderator and moderator.under != ()):
                continue
            inside = self._of_size(effect.size)
            low, high = (take(v, self.rows)[inside] for v in self._expected.given_own[effect.level])
            values = take(self.assignment.term.exposures.slopes[effect.level], self.rows)[inside]
            if inside.any() and abs(np.sum(high - low)) > UNEVEN * values.std() * len(low) ** 0.5:
                square = assemble([moderator], len(inside)).dense()[:, 0] * self._in_arm[1]
                made[moderator.name, effect.size] = self._net_of_moderators(square, effect.size)
        return [
            control
            for k, square in enumerate(made.values(), 1)
            for control in self._products(f"own dose squared {k}", self._by_period(square), None)
        ]

    def for_adjustment(self, probabilities: ExposureProbabilities | None) -> list[Column]:
        """For `adjust=True`: the exposure probabilities' drivers, alone and times own treatment."""
        contexts = {
            (column.effect.moderator, column.effect.size): column.moderator
            for column in self.columns
            if column.effect
        }
        made: list[Column] = []
        for purpose, driver, values in self._drivers(probabilities):
            for (title, size), moderator in contexts.items():
                name = ":".join(filter(None, (driver, title, size.label if size else "")))
                parts = self._by_period(self._net_of_moderators(values, size))
                alone = self._products(name, parts, moderator)
                by_own = self._products(
                    name, parts, moderator, self._arms[1:], not probabilities, moves=True
                )
                made += purpose.mark([*alone, *by_own])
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
    def _in_arm(self) -> list[FloatArray]:
        treatment, dose = self.assignment.term.treatment, self.assignment.mechanism.mean_dose
        return [take(treatment.own_amounts(arm, dose), self.rows) for arm in self._arms]

    @cached_property
    def _eligible(self) -> BoolArray | None:
        """The eligible rows, unless the formula itself gives them a slope of their own."""
        if self.assignment.eligible is None or self.assignment.mechanism.moves_units:
            return None
        eligible = take(self.assignment.eligible, self.rows)
        return None if nested(self._slope_categories, eligible.astype(np.int8)) else eligible

    @cached_property
    def _slope_categories(self) -> IntArray:
        """A code for each combination of the binary covariates that a slope is interacted with."""
        slopes = [column for column in self.columns if column.effect and column.effect.level]
        moderators = [c.moderator for c in slopes if c.moderator and not _reads_own_treatment(c)]
        return _binary_categories(_written_out(moderators, len(self._own)))

    @cached_property
    def _has_slopes_by_arm(self) -> bool:
        term = self.assignment.term
        slopes = [column for column in self.columns if column.effect and column.effect.level]
        is_interacted = term.rule.interact or any(map(_reads_own_treatment, slopes))
        return is_interacted and term.treatment.doses is None

    @cached_property
    def _share_a_slope(self) -> BoolArray:
        """The rows that have the same slope's column as the ineligible."""
        return self._own == 0 if self._has_slopes_by_arm else np.ones(len(self._own), dtype=bool)

    @cached_property
    def _is_random(self) -> BoolArray:
        return take(self.assignment.mechanism.is_random(), self.rows)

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
        """The moderators: the covariates that the treatment columns are interacted with."""
        return _written_out([c.moderator for c in self.columns if c.moderator], len(self._own))

    @cached_property
    def _categories(self) -> IntArray:
        return _binary_categories(self._moderators)

    def _of_size(self, size: Size | None) -> BoolArray:
        """Marks the rows after the baseline that are of one `size`; all of those, for None."""
        if size is None:
            return self._started
        assert self.separate is not None
        return self._started & (take(self.separate.codes, self.rows) == size.code)

    def _needs_own(self, level: Level, size: Size | None) -> bool:
        """Whether the expected exposure must be conditioned on own treatment. See `UNEVEN`."""
        inside = self._of_size(size)
        if not inside.any():
            return False
        given = [take(values, self.rows)[inside] for values in self._expected.given_own[level]]
        column = take(self.assignment.term.exposures.slopes[level], self.rows)[inside]
        unevenness = max(np.std(values - given[0]) for values in given[1:])
        return bool(np.sqrt(inside.sum()) * unevenness > UNEVEN * np.std(column))

    def _centered(
        self, values: FloatArray, inside: BoolArray, given_own: bool = False
    ) -> list[tuple[str, FloatArray]]:
        """`values` centered on the rows `inside`, as (name suffix, column) pairs.

        A panel has one column for each period, and one for the variation between periods. Values
        that are `given_own` treatment are centered on the randomized units, within each category
        of the moderators.
        """
        if not (inside.any() and np.ptp(values[inside]) > 1e-12):
            return []
        weights = inside * (1.0 if self.weights is None else self.weights)
        cells = np.zeros_like(self._categories)
        if given_own:
            weights = weights * np.where(self._is_random, 1, 1e-9)
            cells = self._categories
        overall = _demeaned(values, cells, weights) * inside
        if self._periods is None:
            return [("", overall)]
        within = _demeaned(values, joint(cells, self._periods), weights) * inside
        return [*self._by_period(within), (" between periods", overall - within)]

    def _by_period(self, values: FloatArray) -> list[tuple[str, FloatArray]]:
        if (periods := self._periods) is None:
            return [("", values)]
        return [
            (f" in period {period}", values * (periods == period))
            for period in np.unique(periods[self._started])
        ]

    def _products(
        self,
        name: str,
        parts: Sequence[tuple[str, FloatArray]],
        moderator: Column | None,
        arms: Sequence[int] = (),
        expected: bool = False,
        moves: bool = False,
    ) -> Iterator[Column]:
        """The hidden controls made of each part times a moderator.

        With `arms`, there is one control for each arm: the product times that arm's indicator.
        With `expected`, there is also the product times that arm's probability. With `moves`,
        the control changes with own treatment in `policy`, and so enters the direct effect.
        """
        tag = self.assignment.term.treatment.tag
        for suffix, values in parts:
            if not arms:
                yield from _control(name + suffix, values, moderator)
            for arm in arms:
                within = _control(
                    f"{name}{suffix}:{tag(arm)}", values * self._in_arm[arm], moderator
                )
                alone = interact([Column("", vectors=(values,)), moderator or Column("")], 1)
                by_arm = alone.times([float(each == arm) for each in self._arms])
                under = by_arm if moves else ()
                for column in within:
                    yield replace(column, within_own=True, under=under, in_each_arm=by_arm)
                if expected:
                    product = values * self._probabilities[:, arm]
                    # Centered, or it could stand in for a covariate that marks these rows.
                    product -= self._started * product[self._started].mean()
                    yield from _control(f"{name}{suffix}:P({tag(arm)})", product, moderator)

    def _drivers(
        self, probabilities: ExposureProbabilities | None
    ) -> Iterator[tuple[Purpose, str, FloatArray]]:
        term = self.assignment.term
        for arm in self._arms[1:]:
            name = f"P({term.treatment.tag(arm)})"
            yield Purpose.ADJUSTED_PROBABILITY, name, self._probabilities[:, arm]
        if not (term.rule.spills and term.rule.follows_peers):
            return
        counts = take(term.treatment.peers.counts, self.rows).astype(float)
        yield Purpose.ADJUSTED_PEERS, "number of peers", counts
        if probabilities is None or not term.rule.pure_reference:
            return
        untreated = probabilities.table[: len(self._arms)].sum(axis=0)[probabilities.patterns]
        if untreated.min() > 0 and np.ptp(logs := np.log(untreated)) > 1e-9:
            known = np.column_stack([np.ones(len(logs)), counts, self._probabilities[:, 1:]])
            rest = logs - known @ np.linalg.lstsq(known, logs, rcond=None)[0]
            if rest.var() > 0.01 * logs.var():  # Otherwise it is nearly collinear with the others.
                yield Purpose.ADJUSTED_NO_TREATED_PEER, "log probability of no treated peer", logs

    def _net_of_moderators(self, values: FloatArray, size: Size | None) -> FloatArray:
        """Residuals on a constant and the moderators, by period. This preserves the estimands."""
        net, periods = np.zeros(len(values)), self._periods
        for period in [None] if periods is None else np.unique(periods[self._started]):
            inside = self._of_size(size) & (True if periods is None else periods == period)
            known = np.column_stack([np.ones(inside.sum()), self._moderators[inside]])
            roots = np.sqrt(np.ones(len(known)) if self.weights is None else self.weights[inside])
            fitted = np.linalg.lstsq(known * roots[:, None], values[inside] * roots, rcond=None)[0]
            net[inside] = values[inside] - known @ fitted
        return net

    def _require_variation(self) -> None:
        assignment = self.assignment
        for level in self._expected.given_own:
            column = take(assignment.term.exposures.slopes[level], self.rows)
            if self._varies_at_random(level).any() or not column.any():
                continue
            cause = (
                "If groups were randomly assigned to saturations (shares treated), declare that "
                f"instead, with {options_of('randomized', saturations=...)} and the column that "
                "holds them."
            )
            remedies = []
            if assignment.mechanism.units_of_randomization is not None:
                cause = (
                    "Those peers share their treatment with the unit, so their effect cannot be "
                    "separated from the direct effect."
                )
                remedies = [advice.without_peers(assignment.term)]
            cause, remedies = advice.fixed_exposure(assignment.term, self.rows) or (cause, remedies)
            raise IdentificationError(
                f"Under the declared assignment ({assignment.declared}), a unit's own treatment "
                f"determines `{level.label}`, so no random variation identifies its slope. {cause}",
                remedies,
            )


def _control(name: str, values: FloatArray, moderator: Column | None) -> list[Column]:
    """The values times a moderator; nothing if they are rounding error."""
    if not np.abs(values).max() > 1e-10:
        return []
    column = Column("", vectors=(np.where(np.abs(values) > 1e-12, values, 0),))
    column = interact([column, moderator], 1) if moderator else column
    return [Column.control(name, column.lookups, column.vectors)]


def _reads_own_treatment(column: Column) -> bool:
    return column.moderator is not None and column.moderator.under != ()


def _written_out(moderators: Sequence[Column], height: int) -> FloatArray:
    """A matrix of the distinct moderators."""
    distinct = {moderator.name: moderator for moderator in moderators}
    return assemble(list(distinct.values()), height).dense() if distinct else np.zeros((height, 0))


def _binary_categories(moderators: FloatArray) -> IntArray:
    """A code for each combination of the moderators that take two values."""
    binary = [v == v[0] for v in moderators.T if len(np.unique(v)) == 2]
    return joint(np.zeros(len(moderators), np.int8), *(v.astype(np.int8) for v in binary))


def _demeaned(values: FloatArray, cells: IntArray, weights: FloatArray) -> FloatArray:
    means = np.bincount(cells, weights * values) / np.maximum(np.bincount(cells, weights), 1e-300)
    return values - means[cells]
