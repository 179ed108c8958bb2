"""The fit of a planned experiment, made once on a drawn treatment before there are any results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.draw import by_design
from spillreg.assignment.draw.by_declaration import first_draw
from spillreg.assignment.group_plan import options_by_size
from spillreg.checks.run import Checks
from spillreg.core import errors
from spillreg.core.errors import (
    ColumnError,
    DataError,
    FormulaError,
    IdentificationError,
    OptionError,
    SpillregWarning,
    listing,
)
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.design.experiments import NormalOutcome, predicts_roll_outs, roll_outs, sets_of
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Model
from spillreg.estimation.options import Options
from spillreg.exposure.roster import Layout, Roster
from spillreg.formula.calls import Call
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression
from spillreg.formula.grouping import find_group
from spillreg.formula.parser import Parsed, is_literal
from spillreg.formula.terms import SPILLOVERS, calls_in, treatment_of
from spillreg.formula.workspace import expressions_of
from spillreg.inference.effects.policies.policy import policy

#: The column of a simulated outcome.
_OUTCOME = "(simulated outcome)"
#: A design is refused if none of this many draws can be fitted.
_ATTEMPTS = 20
#: These come from tests for effects on the outcome and on attrition, and here there are none.
_FALSE_ALARMS = (errors.AttritionWarning, errors.HeterogeneityWarning)


@dataclass(frozen=True, eq=False)
class FirstFit:
    """The fit of one draw, what it warned of, and how to simulate its outcome if it has none."""

    estimate: Estimate
    warnings: Sequence[SpillregWarning]
    outcome: NormalOutcome | None
    #: The roster's own treatment, if the numbers treated were taken from it.
    numbers_from: str | None


@dataclass(frozen=True, eq=False)
class Study:
    """All that the designs under comparison share."""

    parsed: Parsed
    source: Source
    context: Mapping[str, Any]
    options: Options
    sd: float
    icc: float
    correlated: tuple[str, ...]

    def __post_init__(self) -> None:
        if any("instrument" in call.named for call in self._terms):
            raise OptionError(
                "evaluate() cannot simulate an instrument, since it does not know who would take "
                "up an offer. Make the offer the treatment, which gives the intention to treat, "
                "and multiply the effect that you expect by the rate of take-up."
            )
        if not self._terms and "D" not in self._names_read:
            raise FormulaError(
                "The formula has no treatment. Write a term such as lim(D), or `~ D` for the "
                "treatment alone, which must then have that name."
            )
        if self.parsed.outcomes:
            self._require_usable_baseline()
        elif self.correlated and not self.icc:
            raise OptionError(
                f"{option('correlated')} needs the size of the correlation too, as in "
                f"{option('icc', 0.1)}."
            )

    def first_fit(self, declared: Randomized, seed: int) -> FirstFit:
        """The first draw that can be fitted. If none can, the error is that of the first."""
        failures = []
        for source in self._rosters(declared, np.random.default_rng([seed, 0])):
            try:
                return self._fit(source, declared)
            except ColumnError:
                raise
            except (IdentificationError, DataError) as error:
                failures.append(error)
        raise failures[0]

    def _fit(self, source: Source, declared: Randomized) -> FirstFit:
        formula, options = self.parsed.text, replace(self.options, assignment=declared)
        if not self.parsed.outcomes:
            formula = f"`{_OUTCOME}` ~ {formula.strip().removeprefix('~').strip()}"
            noise = np.random.default_rng(0).normal(size=len(source))
            source = source.with_columns({_OUTCOME: noise})
        with errors.held_back() as held:
            try:
                estimate = _checked_fit(FitCall(formula, source, self.context, options))
            except IdentificationError as error:
                # A warning often has the cause, such as that nearly all units were excluded.
                error.args = (" ".join([str(error), *(f"The fit warned: {w}" for w in held)]),)
                raise
            of_fit = len(held)
            _warn_of_roll_outs(estimate)
        if estimate.rsquared(within=False) > 1 - 1e-10:
            raise _own_covariate(estimate.outcome.name)
        held[of_fit:] = [type(w)(f"For `overall`: {w}") for w in held[of_fit:]]
        ignored: tuple[type[SpillregWarning], ...] = _FALSE_ALARMS
        if self._draws_first(declared):
            ignored += (errors.AssignmentWarning,)
        kept = [warning for warning in held if not isinstance(warning, ignored)]
        outcome = None if self.parsed.outcomes else self._outcome(estimate)
        is_own = not (self._draws_first(declared) or declared.groups or _says_how_many(declared))
        return FirstFit(estimate, kept, outcome, self._treatment.label if is_own else None)

    def _outcome(self, estimate: Estimate) -> NormalOutcome:
        roster = estimate.sample.roster
        sets = self.source.ids(self.correlated) if self.correlated else roster.group or roster.site
        if sets is not None:
            are_groups = sets.columns == roster.layout.group
            if roster.time and not self.correlated:
                # A shock that lasted would vanish into unit effects, and add no error at all.
                sets = self.source.ids((*sets.columns, *roster.layout.time))
            return NormalOutcome(self.sd, self.icc, sets_of(sets.codes), are_groups, sets.columns)
        if self.icc:
            raise OptionError(
                f"{option('icc')} is the correlation of outcomes within some sets of units, and "
                f"this fit has no groups. Name the sets, as in {option('correlated', 'village')}; "
                "or put a baseline outcome on the left side of the formula, which brings its own "
                "correlations."
            )
        return NormalOutcome(self.sd, 0.0, np.arange(len(roster)))

    def _rosters(self, declared: Randomized, rng: np.random.Generator) -> Iterator[Source]:
        """The roster with a treatment: its own if the declaration takes the numbers from that."""
        if not self._draws_first(declared):
            yield self.source
            return
        draws = (self._draw(declared, int(seed)) for seed in rng.integers(2**63, size=_ATTEMPTS))
        by_arm = isinstance(declared.share, Mapping) or isinstance(declared.p, Mapping)
        if by_arm or (declared.design is not None and self._saturations):
            # Redraws have only the arms and saturations of the first draw, so it needs them all.
            fullest = sorted(draws, key=lambda drawn: -sum(v.nunique() for v in drawn.values()))
            draws = (drawn for drawn in fullest)
        yield from map(self.source.with_columns, draws)

    def _draws_first(self, declared: Randomized) -> bool:
        is_there = any(name in self.source for name in self._treatment.names)
        if self.options.time and not is_there:
            raise OptionError(
                f"With {option('time')}, evaluate() has to know in which periods the treatment is "
                "on. Add one draw of it to the roster; or keep one row for each unit, and plan on "
                "the change in the outcome."
            )
        is_stated = _says_how_many(declared) and not self.options.time
        return is_stated or not (is_there or declared.groups)

    def _draw(self, declared: Randomized, seed: int) -> dict[str, pd.Series]:
        """The columns of one assignment, under the names that the formula has for them."""
        names = [name for name in self._treatment.names if name not in self.context]
        name = self._treatment.name or (names[0] if len(names) == 1 else None)
        if name is None:
            raise FormulaError(
                f"evaluate() draws one column, and cannot make `{self._treatment.label}` of it. "
                "Name the treatment alone, as in lim(D)."
            )
        if self._saturations and declared.design is None and not declared.saturations:
            declared = replace(declared, saturations=self._saturations)
        layout = self._layout(declared)
        if not (self._saturations and declared.design is not None):
            return {name: first_draw(declared, Roster.of(self.source, layout), seed)}
        strata, unit = declared.strata or None, layout.unit or None
        options_for = options_by_size(declared.design, "designs")
        across_sizes = by_design.spans_sizes(declared.design)
        drawn = by_design.draw(
            options_for, self.source, layout.group, seed, strata, unit, None, across_sizes
        )
        return {name: drawn["D"], self._saturations: drawn["arm"]}

    def _layout(self, declared: Randomized) -> Layout:
        """The groups as the fit will find them, and the network only if its sites are drawn."""
        layout, evaluator = self.options.layout(), Evaluator(self.source, self.context, {}, {})
        by_group = declared.design is not None or (declared.saturations and not declared.clusters)
        group = find_group(
            self._terms, evaluator, layout.group, "always" if by_group else "if named"
        )
        if layout.network and layout.network.site:
            return replace(layout, group=group)
        return Layout(group, layout.unit)

    @property
    def _saturations(self) -> str | None:
        """The column that a `saturation` term names."""
        named = (call.named["arm"] for call in self._terms if "arm" in call.named)
        return next((arm.as_column().name for arm in named), None)

    @property
    def _terms(self) -> list[Call]:
        factors = (factor for factor in self.parsed.factors if not is_literal(factor))
        calls = (call for f in factors for part in expressions_of(f) for call in calls_in(part))
        return [call for call in calls if call.function in SPILLOVERS]

    @property
    def _names_read(self) -> set[str]:
        """The names that the right side reads outside its treatment terms."""
        return {
            name
            for factor in self.parsed.factors
            for part in ([] if is_literal(factor) else expressions_of(factor))
            if not any(call.function in SPILLOVERS for call in calls_in(part))
            for name in part.names
        }

    @property
    def _treatment(self) -> Expression:
        return treatment_of(self._terms) or Expression.of_name("D")

    def _require_usable_baseline(self) -> None:
        (outcome,) = self.parsed.outcomes
        (left,) = expressions_of(outcome)
        if left.name and left.name not in self.source and left.name not in self.context:
            raise self.source.lacks(
                left.name,
                " The left side is a baseline outcome. Without one, start the formula at its ~, "
                "and the outcome is simulated.",
            )
        if (self.sd, self.icc, self.correlated) != (1, 0, ()):
            raise OptionError(
                f"{option('sd')}, {option('icc')} and {option('correlated')} describe a simulated "
                f"outcome, and `{outcome.expr}` has its own spread and correlations. Leave out "
                "those, or the formula's left side."
            )
        if drawn := set(left.names) & set(self._treatment.names):
            raise FormulaError(
                "The left side is the outcome without treatment, so it cannot read "
                f"`{listing(drawn)}`. Give the effects with {option('effect')}."
            )
        columns = set(filter(self.source.__contains__, left.names))
        if columns and columns <= self._names_read:
            raise _own_covariate(outcome.expr)


@errors.once_per_cause()
def _checked_fit(call: FitCall) -> Estimate:
    checks = Checks(has_summary=False)
    model = Model.of(call, checks)
    (outcome,) = model.outcomes
    estimate = model.estimate(outcome)
    checks.estimates(model, {outcome.name: estimate})
    return estimate


def _says_how_many(declared: Randomized) -> bool:
    stated = (declared.share, declared.p, declared.design, declared.draw)
    return any(value is not None for value in stated)


def _own_covariate(name: str) -> FormulaError:
    return FormulaError(
        f"`{name}` stands in for the outcome, so as a covariate too it would explain too much. To "
        "plan for a fit that controls for the baseline, put a second measurement on the left side; "
        f"or leave the left side out, and give as {option('sd')} the part that the baseline will "
        "not explain."
    )


def _warn_of_roll_outs(estimate: Estimate) -> None:
    """Give the warnings that `policy` would, such as that it lies beyond the exposures."""
    for p in roll_outs(estimate).values() if predicts_roll_outs(estimate) else ():
        try:
            policy(estimate, p, None, None, None, 0.95)
        except IdentificationError:
            continue  # How often that happens is in the result.
