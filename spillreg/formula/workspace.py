"""A formula's factors evaluated on the whole roster, before any row is left out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, Codes, FloatArray, Rows, combine, from_integers, take
from spillreg.core.errors import DataError, FormulaError
from spillreg.data.source import Source, column_names
from spillreg.data.treatment import read_treatment
from spillreg.data.variable import Variable
from spillreg.exposure.groups import Assignment, Roster
from spillreg.formula import factors
from spillreg.formula.calls import Call
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.expression import Expression, called
from spillreg.formula.internals import Factor
from spillreg.formula.parser import LEVELS_OF, expression_of, is_literal, pointing_at
from spillreg.formula.terms import SPILLOVERS, calls_in, peer_mean, treatment_of
from spillreg.formula.terms.spillover import Spillover

Grouped = Literal["always", "if found", "if used"]

#: The effects of group size, as a factor. No formula can spell it, so it clashes with none.
SIZES = Factor("C(group size)", eval_method="python", metadata={LEVELS_OF: ()})


@dataclass(frozen=True, eq=False)
class Treatment:
    """`key` is the treatment's factor in the formula, and `name` stands for it in column names."""

    key: str
    name: str
    assignment: Assignment


class Workspace:
    """Evaluates factors, and says which rows each of them cannot speak for.

    `grouped` is "always" if the caller needs groups whatever the formula is, "if found" if it
    uses them when the data has them, and "if used" if only a term of the formula asks for them.
    """

    def __init__(
        self,
        source: Source,
        outcome: Factor | None,
        regressors: Iterable[Factor],
        context: Mapping[str, Any],
        group: Sequence[str],
        grouped: Grouped = "if used",
        state: dict[str, Any] | None = None,
    ) -> None:
        self.source = source
        self.state = {} if state is None else state
        # Treatment terms are listed only so that they are suggested, or refused with a reason.
        functions = dict.fromkeys(["peer_mean", *SPILLOVERS], self._peer_mean)
        self.evaluator = Evaluator(source, context, self.state, functions)
        self._factors = {f: _expressions(f) for f in regressors if not is_literal(f)}
        self._calls = [c for parts in self._factors.values() for e in parts for c in calls_in(e)]
        self.group = self._find_group(tuple(group), grouped)
        self.outcome = None if outcome is None else self._read_outcome(outcome)
        self.treatment = self._read_treatment()
        self.spillovers: dict[Factor, Spillover] = {}
        self.covariates: dict[Factor, factors.Numeric | factors.Categorical] = {}
        for factor, parts in self._factors.items():
            with pointing_at(factor.token):
                self._evaluate(factor, parts)

    @cached_property
    def roster(self) -> Roster:
        if not self.group:
            return Roster(Codes(np.arange(len(self.source)), pd.RangeIndex(len(self.source))))
        return Roster(self.source.ids(self.group))

    def sizes_differ(self, rows: Rows) -> bool:
        """Whether a term that compares units across groups meets groups of several sizes."""
        if not any(term.follows_peers for term in self.spillovers.values()):
            return False
        return len(self.roster.peer_counts) > 1 and bool(np.ptp(take(self.roster.peers, rows)))

    def size_effects(self) -> factors.Categorical:
        return factors.Categorical(SIZES.expr, from_integers(self.roster.peers + 1))

    def columns_of(self, factor: Factor) -> list[str]:
        """The data's columns that a factor reads."""
        parts = self._factors[factor] if factor in self._factors else _expressions(factor)
        names = [name for part in parts for name in part.names if name in self.source]
        by_group = factor == SIZES or any(calls_in(part) for part in parts)
        return [*names, *self.group] if by_group else names

    def gaps(self) -> dict[str, BoolArray]:
        """The rows that cannot enter the regression, by reason, the most basic first."""
        roster, gaps = self.roster, {"no group": self.roster.ungrouped}
        if self._calls:
            gaps["no peers"] = roster.peers == 0
        if self.treatment:
            missing = self.treatment.assignment.missing
            if any(term.follows_peers for term in self.spillovers.values()):
                gaps["a missing treatment in the group"] = roster.whole_groups(missing)
            else:
                gaps["a missing treatment"] = missing
        for term in self.spillovers.values():
            if (unknown := term.exposures.unknown) is not None:
                reason = "a missing arm"
                if term.follows_peers:
                    reason = "a missing by, order or distance value in the group"
                    unknown = roster.whole_groups(unknown)
                gaps[reason] = gaps.get(reason, False) | unknown
        if self.outcome is not None:
            gaps["a missing outcome"] = np.isnan(self.outcome)
        if self.covariates:
            missing = np.logical_or.reduce([f.missing() for f in self.covariates.values()])
            gaps["a missing covariate or fixed effect"] = missing
        return gaps

    def _evaluate(self, factor: Factor, parts: Sequence[Expression]) -> None:
        if factor == SIZES:
            self.covariates[factor] = self.size_effects()
        elif LEVELS_OF in factor.metadata:
            levels = combine([self.evaluator.variable(part).ids() for part in parts])
            self.covariates[factor] = factors.Categorical(factor.expr, levels)
        elif (function := called(parts[0].tree)) in SPILLOVERS:
            assert self.treatment
            build, call = SPILLOVERS[function], calls_in(parts[0])[0]
            self.spillovers[factor] = build(call, self.evaluator, self.treatment.assignment)
        elif not (self.treatment and factor.expr == self.treatment.key):
            self.covariates[factor] = factors.evaluate(factor.expr, parts[0], self.evaluator)

    def _find_group(self, given: tuple[str, ...], grouped: Grouped) -> tuple[str, ...]:
        named = [self._group_of(call) for call in self._calls if "group" in call.named]
        found = {frozenset(names): names for names in [given, *named] if names}
        if len(found) > 1:
            first, second, *_ = (", ".join(names) for names in found.values())
            raise FormulaError(
                f"Two different groups are named, `{first}` and `{second}`, and they cannot be "
                "combined in one formula. Name one group, once; use cluster= for a coarser level."
            )
        if found:
            return next(iter(found.values()))
        optional = grouped == "if found" and len(self.source.group_candidates()) == 1
        return self.source.default_group() if self._calls or grouped == "always" or optional else ()

    def _group_of(self, call: Call) -> tuple[str, ...]:
        names: list[str] = []
        for part in call.named["group"].as_columns():
            if part.name and part.name in self.source:
                names.append(part.name)
            else:
                names += column_names(self.evaluator.constant(part), "group")
        return tuple(names)

    def _read_outcome(self, outcome: Factor) -> FloatArray:
        expression = expression_of(outcome)
        with pointing_at(outcome.token):
            for call in self._calls:
                if call.function == "peer_mean":
                    peer_mean.refuse_reflection(call, self.columns_of(outcome))
            if (column := self.evaluator.column(expression.tree)) is not None:
                return column.numbers()
            values = factors.evaluate(outcome.expr, expression, self.evaluator)
            if not (isinstance(values, factors.Numeric) and len(values.columns) == 1):
                raise FormulaError(f"The outcome `{outcome.expr}` must be one column of numbers.")
        return next(iter(values.columns.values()))

    def _read_treatment(self) -> Treatment | None:
        expression = treatment_of(self._calls)
        if expression is None:
            # Without a treatment term, a binary column D is still the treatment: `Y ~ D`.
            if Factor("D") not in self._factors or "D" not in self.source:
                return None
            try:
                states = read_treatment(self.source.column("D"))
            except DataError:
                return None
            return Treatment("D", "D", Assignment(self.roster, states == 1, states < 0))
        if not any("treatment" in call.named for call in self._calls) and "D" not in self.source:
            remedy = " Name the treatment, as in pooled(S>0, treatment=assigned)."
            raise self.source.lacks("D", remedy)
        term = next(f for f, e in self._factors.items() if e and called(e[0].tree) in SPILLOVERS)
        with pointing_at(term.token):
            states = read_treatment(self.evaluator.variable(expression))
        name = expression.name or f"({expression.text})"
        return Treatment(expression.label, name, Assignment(self.roster, states == 1, states < 0))

    def require_variation(self) -> None:
        """Refuse a treatment that is the same for every unit of the roster."""
        if self.treatment is None:
            return
        treated, missing = self.treatment.assignment.treated, self.treatment.assignment.missing
        if not treated.any() or (treated | missing).all():
            state = "every unit is treated" if treated.any() else "no unit is treated"
            raise DataError(
                f"The treatment `{self.treatment.key}` never varies: {state}. Check the column and "
                "its coding. To fit on part of the units, pass all of them and use subset=."
            )

    def _peer_mean(self, expression: Expression) -> Variable:
        call = calls_in(expression)[0]
        if call.function != "peer_mean" or not self.group:
            raise FormulaError(f"`{call.text}` can only stand on the right side of the formula.")
        return peer_mean.build(call, self.evaluator, self.roster)


def _expressions(factor: Factor) -> Sequence[Expression]:
    if LEVELS_OF in factor.metadata:
        return factor.metadata[LEVELS_OF]
    return [expression_of(factor)]
