"""What the model predicts if every unit were put in one cell, averaged over the sample.

The average runs over whatever the treatment is interacted with, however that is written.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import BoolArray, FloatArray, joint, take
from spillreg.core.errors import OptionError, warn
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import EQUAL_GROUPS
from spillreg.exposure.cells import Cell
from spillreg.formula.columns import Column, Effect, assemble


@dataclass(frozen=True, eq=False)
class AveragedUnits:
    """The units that effects are averaged over, and the regressors that depend on the assignment.

    `weights` are the caller's, never inverse-probability weights. In a panel they are zero at the
    baseline. `moving` has the positions of those regressors.
    """

    weights: FloatArray
    moving: list[int]

    @classmethod
    def of(cls, estimate: Estimate, warn_of_time: bool = True) -> AveragedUnits:
        sample, columns = estimate.sample, estimate.sample.regressors.columns
        weights = _unit_weights(sample)
        redundant = {j for j in estimate.design.projection.dropped if columns[j].hidden}
        moves = [column.effect or column.under or column.as_effect for column in columns]
        moving = [j for j in range(len(columns)) if moves[j] and j not in redundant]
        if sample.roster.time is None:
            return cls(weights, moving)
        identified = estimate.design.projection.identifies(np.eye(len(columns)))
        effects = [j for j in moving if columns[j].effect]
        baseline = _baseline(sample, [j for j in effects if identified[j]])
        if baseline.all() or not baseline.any():
            if warn_of_time:
                _warn_of_possible_baseline(sample, effects)
            return cls(weights, moving)
        # In `peers(D) * post | child`, the main effects are differences that were there before.
        absorbed = [
            j for j in effects if not identified[j] and _is_used(sample, [j])[baseline].any()
        ]
        return cls(weights * ~baseline, [j for j in moving if j not in absorbed])


class Averages:
    """Contrasts that give mean predictions, over the population or its part `among` some rows."""

    def __init__(self, estimate: Estimate, among: BoolArray | None = None) -> None:
        sample = estimate.sample
        assert sample.treatment is not None
        population = AveragedUnits.of(estimate, warn_of_time=False)
        weights = population.weights if among is None else population.weights * among
        regressors = [column.as_effect or column for column in sample.regressors.columns]
        self._effects = [column.effect for column in regressors]
        self._dose = sample.treatment.mean_dose
        kept = [e is None or j in population.moving for j, e in enumerate(self._effects)]
        self._means = []
        averaged = [
            replace(c, under=()) if c.hidden and j not in population.moving else _moderator(c)
            for j, c in enumerate(regressors)
        ]
        for arm in range(len(sample.treatment.arms)):
            columns = [c.under[arm] if c.under else c for c in averaged]
            self._means.append(assemble(columns, sample.nobs).tdot(weights) / weights.sum() * kept)

    def row(self, own: int, value: Callable[[Effect], float]) -> FloatArray:
        """The mean prediction under an own treatment, given each other effect column's value."""
        values = np.ones(len(self._effects))
        for position, effect in enumerate(self._effects):
            if effect is not None:
                values[position] = value(effect) if effect.own in (None, own) else 0
        doses = [self._dose if e and e.kind == "direct" else 1 for e in self._effects]
        return self._means[own] * values * doses

    def cell(self, cell: Cell) -> FloatArray:
        return self.row(cell.own, indicators_of(cell))

    def nobody_treated(self) -> FloatArray:
        return self.row(0, lambda effect: 0)


def indicators_of(cell: Cell) -> Callable[[Effect], bool]:
    """Each effect column's value for a unit in a cell, apart from its own treatment."""
    return lambda effect: effect.size == cell.size and effect.level in (None, cell.level)


def column_under(sample: Sample, column: Column, own: int) -> FloatArray:
    """A column with every unit in the arm `own`, and with its exposure factor set to one."""
    assert sample.treatment is not None
    effect, averaged = column.effect, _moderator(column)
    if effect and effect.own not in (None, own):
        return np.zeros(sample.nobs)
    values = _values(sample, averaged.under[own] if averaged.under else averaged)
    if effect and effect.kind == "direct":
        values *= sample.treatment.mean_dose
    return values * in_size(sample, effect) if effect else values


def column_as_observed(sample: Sample, column: Column) -> FloatArray:
    """A treatment column at the units' observed arms, with its exposure factor set to one."""
    assert sample.treatment is not None
    assert column.effect is not None
    values = _values(sample, _moderator(column)) * in_size(sample, column.effect)
    if column.effect.own is None:
        return values
    return values * (take(sample.treatment.codes, sample.rows) == column.effect.own)


def obstacle(estimate: Estimate) -> str | None:
    """The name of a column whose value under another assignment is unknown, if there is one."""
    texts = {term.text for term in estimate.sample.terms if term.rule.spills}
    for column in estimate.sample.regressors.columns:
        if len(texts & column.factors) > 1:
            return column.name
        if _moderator(column).under is None:
            return _moderator(column).name
    return None


def require_predictable(estimate: Estimate, method: str) -> None:
    """Refuse a fit that does not say what another assignment would do."""
    if estimate.sample.has_random_groups:
        raise OptionError(
            f'With {option("groups", True)}, the "treatment" is a fixed attribute that no policy '
            f"can assign, so {method}() does not apply. Use contrast() on the peer effects."
        )
    require_known_columns(estimate, method)


def require_known_columns(estimate: Estimate, method: str) -> None:
    """Refuse a fit whose regressors are not known for a unit in another cell."""
    terms = estimate.sample.terms
    if not terms:
        raise OptionError(
            f"{method}() needs a treatment term, such as peers(D). This fit is "
            f"`{estimate.formula}`."
        )
    if len(terms) > 1 and not all(term.rule.follows_peers for term in terms):
        raise OptionError(
            f"{method}() cannot combine saturation() with another treatment term, since a "
            "saturation does not say which peers are treated. Fit each on its own."
        )
    if name := obstacle(estimate):
        raise OptionError(
            f"{method}() cannot tell what `{name}` would be under another assignment, because it "
            "depends on more than the unit's own treatment. Write it with lim(), or as an "
            "interaction such as D:age, or leave it out."
        )


def warn_of_stored_interactions(estimate: Estimate) -> None:
    """Warn of a covariate that looks like a precomputed interaction, such as D * age."""
    sample = estimate.sample
    assert sample.treatment is not None
    treated = take(sample.treatment.treated, sample.rows)
    if treated.all() or not treated.any():  # In a sample of one arm, every covariate would.
        return
    for column in sample.regressors.columns:
        if column.vectors and not (column.effect or column.under or column.hidden):
            inside = np.logical_and.reduce([vector != 0 for vector in column.vectors])
            if inside.sum() >= 30 and np.ptp(treated[inside].astype(int)) == 0:
                warn(
                    f"`{column.name}` is zero in a whole arm, so it looks like an interaction with "
                    "the treatment, but it is held fixed like any covariate. If it is one, write "
                    f"the interaction in the formula, as in {sample.treatment.name}:age."
                )


def warn_of_earlier_treatments(estimate: Estimate) -> None:
    """Warn of a covariate, such as lag(D), that depends on past but not current treatment."""
    sample = estimate.sample
    for column in (_moderator(c) for c in sample.regressors.columns if not c.hidden):
        values = [_values(sample, each) for each in column.under or ()]
        if values and values[0].any() and all(np.array_equal(values[0], v) for v in values[1:]):
            warn(
                f"`{column.name}` depends on earlier treatments, which are held at their observed "
                "values. These are therefore the effects of one period's treatment within that "
                "period. For a permanent policy, add the coefficients of the lags with contrast()."
            )
            return


def _moderator(column: Column) -> Column:
    """What is averaged of a column: a covariate itself, or an effect's moderator."""
    return (column.moderator or Column("")) if column.effect else column


def _values(sample: Sample, column: Column) -> FloatArray:
    return assemble([column], sample.nobs).dot(np.ones(1))


def in_size(sample: Sample, effect: Effect) -> BoolArray | bool:
    """The rows that an effect holds for, if each size has its own."""
    if effect.size is None:
        return True
    cells = next((t for t in sample.terms if t.text == effect.term), sample.terms[0]).parts[0]
    return np.array([cell.size == effect.size for cell in cells.observed])[cells.codes]


def _unit_weights(sample: Sample) -> FloatArray:
    """How much each row counts. Equal groups count equally whatever cells their units are in."""
    groups = sample.roster.peers.groups
    if groups is not None and sample.weights.given_name == EQUAL_GROUPS:
        codes = joint(take(groups, sample.rows))
        return 1 / np.bincount(codes)[codes]
    return np.ones(sample.nobs) if sample.weights.given is None else sample.weights.given


def _is_used(sample: Sample, positions: Sequence[int]) -> BoolArray:
    """The rows on which any of some columns is not zero."""
    used = np.zeros(sample.nobs, dtype=bool)
    for position in positions:
        used |= _values(sample, sample.regressors.columns[position]) != 0
    return used


def _in_periods_without(sample: Sample, marked: BoolArray) -> BoolArray:
    assert sample.roster.time is not None
    periods = take(sample.roster.time.codes, sample.rows)
    return np.asarray(np.bincount(periods, marked)[periods] == 0)


def _baseline(sample: Sample, effects: Sequence[int]) -> BoolArray:
    """The rows of periods in which nobody is treated, or for which the formula has no effects."""
    time, treatment = sample.roster.time, sample.terms[0].treatment
    assert time is not None
    without_effects = _in_periods_without(sample, _is_used(sample, effects))
    return take(baseline_rows(treatment, time), sample.rows) | without_effects


def possible_baseline(estimate: Estimate) -> BoolArray | None:
    """The first periods' rows in a fit like `peers(D) * post`, which `AveragedUnits` counts."""
    units = AveragedUnits.of(estimate, warn_of_time=False)
    sample = estimate.sample
    if sample.roster.time is None:
        return None
    rows = _without_interactions(sample, [j for j in units.moving if sample.regressors.effects[j]])
    periods = take(sample.roster.time.sorted().codes, sample.rows)
    is_earlier = rows.any() and not rows.all() and periods[rows].max() < periods[~rows].min()
    has_baseline = np.bincount(periods, units.weights)[periods].min() == 0
    return rows if is_earlier and not has_baseline else None


def _without_interactions(sample: Sample, effects: Sequence[int]) -> BoolArray:
    """The rows of periods in which all of some effects' interactions are zero, if there are any."""
    moderated = [j for j in effects if sample.regressors.columns[j].moderator]
    if not moderated:
        return np.zeros(sample.nobs, dtype=bool)
    return _in_periods_without(sample, _is_used(sample, moderated))


def _warn_of_possible_baseline(sample: Sample, effects: Sequence[int]) -> None:
    """Warn if a period may be a baseline, as in `peers(D) * post` without unit effects."""
    time = sample.roster.time
    assert time is not None
    if _without_interactions(sample, effects).any():
        warn(
            f"The effects are averaged over every `{time.name}`, since some units count as treated "
            "in each. If one is a baseline, set the treatment to zero in it, or call "
            f"policy(by={list(time.columns)}), or plot() with that by=."
        )
