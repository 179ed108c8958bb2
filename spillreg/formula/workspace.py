"""A formula's factors evaluated on the whole roster, before any row is left out."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, Rows, combine, label, take
from spillreg.core.errors import FormulaError, SpillregError, muted, plural, warn
from spillreg.core.remedies import Remedy
from spillreg.data.source import Source
from spillreg.data.variable import Variable
from spillreg.exposure.roster import Layout, Roster
from spillreg.exposure.treatment import Treatment
from spillreg.formula import edits, factors
from spillreg.formula.calls import Call, Given
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.grouping import Grouped, find_group
from spillreg.formula.internals import Factor
from spillreg.formula.parser import LEVELS_OF, expression_of, is_literal
from spillreg.formula.terms import SPILLOVERS, calls_in, index, lag, peer_summaries, without_terms
from spillreg.formula.tokens import pointing_at
from spillreg.formula.treatments import Treatments, read_treatments


@dataclass(frozen=True, eq=False)
class Workspace:
    """The right side of a formula. `calls` are its terms that involve peers."""

    roster: Roster
    evaluator: Evaluator
    calls: Sequence[Call]
    treatments: Treatments | None
    covariates: Mapping[Factor, factors.Numeric | factors.Categorical]
    #: Whether units without peers stay in the regression.
    keeps_isolates: bool = False
    #: The factors that hold a `peer_mean` or a `peer_sum`.
    summaries_of_peers: frozenset[str] = frozenset()

    def columns_of(self, factor: Factor) -> list[str]:
        """The data's columns that a factor reads."""
        parts, layout = expressions_of(factor), self.roster.layout
        names = [name for part in parts for name in part.names if name in self.roster.source]
        by_group = not parts or any(calls_in(part) for part in parts)
        return [*names, *layout.group, *layout.unit, *layout.time] if by_group else names

    def warn(self, rows: Rows) -> None:
        """Give the warnings about the terms and covariates on these rows."""
        for term in self.treatments.terms.values() if self.treatments else ():
            term.warn(rows)
        for factor, values in self.covariates.items():
            if isinstance(values, factors.Numeric):
                self.warn_of_non_answers(factor, rows)

    def warn_of_non_answers(self, factor: Factor, rows: Rows) -> None:
        """Warn if a factor uses as a number a code labelled, for example, "Don't know"."""
        source = self.roster.source
        names = (name for part in expressions_of(factor) for name in part.names if name in source)
        for variable in map(source.column, names):
            for code, text in variable.non_answers.items():
                count = int(np.sum(take(variable.numbers(), rows) == code))
                if count and label(code) not in factor.expr:
                    warn(
                        f'`{variable.name}` is {label(code)}, labelled "{text}", on '
                        f"{plural(count, 'row')}, and that is used as a number. Set it to missing, "
                        f"as in {variable.quoted}.replace({label(code)}, np.nan).",
                        cause=("non-answers", variable.name),
                    )

    def changes_with_others(self, factor: Factor, names: Iterable[str], donors: IntArray) -> bool:
        """Whether a covariate depends on other rows' values of the columns `names`.

        Each row takes its donor's values. The answer is yes if the covariate changes on a row that
        is its own donor.
        """
        other = _with_donor_values(self.evaluator, self.roster, names, donors)
        with muted():
            before, after = self.covariates[factor], _covariate(factor, other, self.roster)
        if not (isinstance(before, factors.Numeric) and isinstance(after, factors.Numeric)):
            return False
        kept = donors == np.arange(len(donors))
        return any(
            not np.allclose(first[kept], second[kept], equal_nan=True)
            for first, second in zip(before.columns.values(), after.columns.values(), strict=False)
        )

    def indices_in(self, factor: Factor) -> tuple[index.Index, ...]:
        """The calls of `index` in a factor that has been evaluated."""
        return index.indices_in(expression_of(factor), self.evaluator)

    def outcome(self, outcome: Factor) -> FloatArray:
        expression = expression_of(outcome)
        with pointing_at(outcome.token):
            for call in self.calls:
                if call.function in peer_summaries.NAMES:
                    peer_summaries.refuse_reflection(call, self.columns_of(outcome))
            if self.treatments and self.treatments.terms:
                _refuse_outcome_as_treatment(expression, self.treatments)
            if (column := self.evaluator.column(expression.tree)) is not None:
                return column.numbers()
            values = factors.evaluate(outcome.expr, expression, self.evaluator)
            if not (isinstance(values, factors.Numeric) and len(values.columns) == 1):
                raise FormulaError(f"The outcome `{outcome.expr}` must be one column of numbers.")
        return next(iter(values.columns.values()))


def evaluate(
    regressors: Iterable[Factor],
    source: Source,
    context: Mapping[str, Any],
    layout: Layout,
    grouped: Grouped = "if used",
    state: dict[str, Any] | None = None,
    keep_isolates: bool = False,
    subset: Any = None,
) -> Workspace:
    parts = {factor: expressions_of(factor) for factor in regressors if not is_literal(factor)}
    calls = [call for expressions in parts.values() for e in expressions for call in calls_in(e)]
    functions: dict[str, Callable[[Expression], Variable]] = {}
    context = without_terms(context)
    evaluator = Evaluator(source, context, {} if state is None else state, functions)
    grouped = "if named" if layout.network else grouped
    roster = Roster.of(
        source, replace(layout, group=find_group(calls, evaluator, layout.group, grouped))
    )
    if roster.unit and roster.time and not callable(context.get("lag")):
        functions["lag"] = partial(lag.build, evaluator, roster)
    if not callable(context.get(index.NAME)):
        functions[index.NAME] = partial(index.build, evaluator, roster, subset)
    functions |= _peer_functions(evaluator, roster)

    terms = {
        f: calls_in(e[0])[0] for f, e in parts.items() if e and called(e[0].tree) in SPILLOVERS
    }
    treatments = read_treatments(terms, Factor("D") in parts, evaluator, roster.peers)
    covariates = {}
    for factor, expressions in parts.items():
        if expressions and factor not in terms and not (treatments and factor == treatments.own):
            with pointing_at(factor.token):
                covariates[factor] = _covariate(factor, evaluator, roster)
    if treatments:
        inputs = set(filter(source.__contains__, treatments.expression.names))
        for factor in [f for f in covariates if any(inputs & set(e.names) for e in parts[f])]:
            variants = _under_each_arm(factor, inputs, treatments.treatment, evaluator, roster)
            covariates[factor] = replace(covariates[factor], variants=variants)
    summaries = frozenset(
        factor.expr
        for factor, expressions in parts.items()
        if any(call.function in peer_summaries.NAMES for e in expressions for call in calls_in(e))
    )
    return Workspace(roster, evaluator, calls, treatments, covariates, keep_isolates, summaries)


def _peer_functions(
    evaluator: Evaluator, roster: Roster
) -> dict[str, Callable[[Expression], Variable]]:
    """Treatment terms are listed only so that they are suggested, or refused with a reason."""
    names = [*peer_summaries.NAMES, *SPILLOVERS]
    return dict.fromkeys(names, partial(_peer_summary, evaluator, roster))


def _with_donor_values(
    evaluator: Evaluator, roster: Roster, names: Iterable[str], donors: IntArray
) -> Evaluator:
    """An evaluator in which each row, and so each peer, has its donor's values of some columns.

    `lag` keeps reading the data, since the past is not assigned again.
    """
    source, functions = evaluator.source, dict(evaluator.terms)
    values = {n: source.column(n).values.take(donors).reset_index(drop=True) for n in names}
    other = Evaluator(source.replacing(values), evaluator.context, evaluator.state, functions)
    functions |= _peer_functions(other, roster)
    return other


def _under_each_arm(
    factor: Factor, inputs: set[str], treatment: Treatment, evaluator: Evaluator, roster: Roster
) -> factors.Variants:
    """A covariate that reads the treatment, such as I(D * age), if everyone were in each arm."""
    if treatment.doses is not None:
        return factors.Variants(treatment.codes, ())
    found = []
    for arm in range(len(treatment.arms)):
        example = np.full(len(roster), np.argmax(treatment.codes == arm))
        other = _with_donor_values(evaluator, roster, inputs, example)
        try:
            with muted():
                found.append(_covariate(factor, other, roster))
        except SpillregError:
            return factors.Variants(treatment.codes, ())
    return factors.Variants(treatment.codes, tuple(found))


def _covariate(
    factor: Factor, evaluator: Evaluator, roster: Roster
) -> factors.Numeric | factors.Categorical:
    parts = expressions_of(factor)
    if LEVELS_OF in factor.metadata:
        return factors.Categorical(
            factor.expr, combine([evaluator.variable(p).ids() for p in parts])
        )
    if called(parts[0].tree) in peer_summaries.NAMES:
        return peer_summaries.factor(Given(calls_in(parts[0])[0], evaluator), roster.peers)
    return factors.evaluate(factor.expr, parts[0], evaluator)


def _peer_summary(evaluator: Evaluator, roster: Roster, expression: Expression) -> Variable:
    call = calls_in(expression)[0]
    if call.function not in peer_summaries.NAMES or not roster.has_peers:
        raise FormulaError(f"`{call.text}` can only be used on the right side of the formula.")
    return peer_summaries.variable(Given(call, evaluator), roster.peers)


def _refuse_outcome_as_treatment(outcome: Expression, treatments: Treatments) -> None:
    treatment = treatments.expression
    is_earlier = any(called(node) == "lag" for node in ast.walk(treatment.tree))
    if outcome.name not in treatment.names or is_earlier:
        return
    problem = (
        f"The treatment `{treatment.label}` is made from the outcome. Peers' outcomes also "
        "respond to the unit's own, so the coefficient would not be a peer effect: the "
        "reflection problem."
    )
    if treatments.offer is None:
        raise FormulaError(f"{problem} Give the term the randomized treatment instead.")
    terms = [term.text for term in treatments.terms.values()]
    on_offer = [edits.on_offer(term) for term in terms if edits.column_of(term, "instrument")]
    raise FormulaError(
        f"{problem} The effect of peers' take-up on own take-up cannot be estimated here.",
        [Remedy.of(*on_offer, purpose="For the effect of their offers")] if on_offer else [],
    )


def expressions_of(factor: Factor) -> Sequence[Expression]:
    if LEVELS_OF in factor.metadata:
        return factor.metadata[LEVELS_OF]
    return [expression_of(factor)]
