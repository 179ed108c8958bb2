"""`index(a, -b, c)`: several outcomes as one, in standard deviations."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import DataError, FormulaError, OptionError, listing, plural, warn
from spillreg.core.spelling import option
from spillreg.data.variable import Variable, finite
from spillreg.exposure.roster import Roster
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.subset import rows_inside

NAME = "index"
_USAGE = 'Write index(a, -b, c), or index(a, -b, c, method="anderson").'
#: A variance or an eigenvalue under this share of its usual size is a zero with rounding error.
_ZERO = 1e-12


@dataclass(frozen=True, eq=False)
class Component:
    expression: Expression
    #: Whether it has a minus sign, because less of it is better.
    is_reversed: bool

    @classmethod
    def of(cls, node: ast.expr) -> Component:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return cls(Expression(node.operand).as_column(), True)
        return cls(Expression(node).as_column(), False)

    @property
    def name(self) -> str:
        return self.expression.label

    def values(self, evaluator: Evaluator) -> FloatArray:
        values = finite(self.name, evaluator.variable(self.expression).numbers())
        return -values if self.is_reversed else values


@dataclass(frozen=True, eq=False)
class Standardization:
    """A mean for each period, and one standard deviation for all."""

    means: pd.Series
    deviation: float

    @classmethod
    def of(cls, name: str, values: FloatArray, periods: pd.Index) -> Standardization:
        means = pd.Series(values).groupby(periods.to_numpy()).mean().dropna()
        centered = values - means.reindex(periods).to_numpy()
        squares = np.nansum(centered**2)
        if squares <= _ZERO**2 * np.nansum(values**2):
            within = " within a period" if len(means) > 1 else ""
            raise DataError(
                f"`{name}` never varies{within} on the rows in use, so it cannot be standardized. "
                "Check the components of the index, and leave out any that is constant."
            )
        degrees = np.count_nonzero(~np.isnan(centered)) - len(means)
        return cls(means, float(np.sqrt(squares / degrees)))

    def apply(self, values: FloatArray, periods: pd.Index) -> FloatArray:
        return np.asarray((values - self.means.reindex(periods).to_numpy()) / self.deviation)


@dataclass(frozen=True, eq=False)
class Index:
    """What an index has learnt from the rows that `subset=` keeps. It then applies to any rows."""

    components: tuple[Component, ...]
    is_anderson: bool
    standardizations: tuple[Standardization, ...]
    weights: FloatArray
    #: That of the components' average.
    overall: Standardization

    @property
    def needs_every_component(self) -> bool:
        return bool((self.weights < 0).any())

    def apply(self, columns: Sequence[FloatArray], periods: pd.Index) -> FloatArray:
        scores = _scores(self.standardizations, columns, periods)
        return self.overall.apply(_average(scores, self.weights), periods)


def build(evaluator: Evaluator, roster: Roster, subset: Any, expression: Expression) -> Variable:
    """The index on the whole roster. A stored model keeps what it learnt, for new data."""
    components, is_anderson = _arguments(expression, evaluator)
    columns = [component.values(evaluator) for component in components]
    periods, state = _periods(roster), evaluator.state.setdefault(expression.text, {})
    if NAME not in state:
        inside = _inside(subset, evaluator)
        kept = [column[inside] for column in columns]
        state[NAME] = _learn(expression.text, components, is_anderson, kept, periods[inside])
    return Variable(expression.text, pd.Series(state[NAME].apply(columns, periods)))


def indices_in(expression: Expression, evaluator: Evaluator) -> tuple[Index, ...]:
    """Those of an expression that has been evaluated."""
    texts = (Expression(node).text for node in _calls(expression))
    states = (evaluator.state.get(text, {}) for text in texts)
    return tuple(state[NAME] for state in states if NAME in state)


def _calls(expression: Expression) -> list[ast.Call]:
    calls = (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call))
    return [node for node in calls if called(node) == NAME]


def _arguments(expression: Expression, evaluator: Evaluator) -> tuple[list[Component], bool]:
    call = expression.tree
    assert isinstance(call, ast.Call)
    is_listed = any(isinstance(node, ast.Starred | ast.List | ast.Tuple) for node in call.args)
    if is_listed or not call.args or any(keyword.arg != "method" for keyword in call.keywords):
        raise FormulaError(_USAGE)
    method = evaluator.constant(Expression(call.keywords[0].value)) if call.keywords else "mean"
    is_anderson = options.choice(method, "method", ("mean", "anderson")) == "anderson"
    return [Component.of(node) for node in call.args], is_anderson


def _inside(subset: Any, evaluator: Evaluator) -> BoolArray:
    if subset is None:
        return np.ones(len(evaluator.source), dtype=bool)
    if isinstance(subset, str) and _calls(Expression.typed(subset)):
        raise OptionError(
            f"An index is standardized over the rows that {option('subset')} keeps, so it cannot "
            "choose them. Store it as a column first, from spillreg.model_matrix."
        )
    return rows_inside(subset, evaluator)


def _periods(roster: Roster) -> pd.Index:
    """Each row's period. Without time=, all rows have the same."""
    if roster.time is None:
        return pd.Index(np.zeros(len(roster), dtype=int))
    levels = pd.Series(list(roster.time.levels), dtype=object)
    return pd.Index(levels.reindex(roster.time.codes), tupleize_cols=False)


def _learn(
    text: str,
    components: Sequence[Component],
    is_anderson: bool,
    columns: Sequence[FloatArray],
    periods: pd.Index,
) -> Index:
    names = [component.name for component in components]
    standardizations = tuple(
        Standardization.of(name, column, periods)
        for name, column in zip(names, columns, strict=True)
    )
    scores = _scores(standardizations, columns, periods)
    weights = _anderson_weights(text, scores) if is_anderson else np.ones(len(names))
    is_known = ~np.isnan(scores)
    incomplete = int(np.count_nonzero(is_known.any(axis=1) & ~is_known.all(axis=1)))
    if incomplete and (weights < 0).any():
        negative = listing(f"`{names[k]}`" for k in np.flatnonzero(weights < 0))
        warn(
            f"`{text}` gives a negative weight to {negative}, so an average of only some "
            f"components would mean something else. It is missing on the "
            f'{plural(incomplete, "row")} without all of them. To keep those, use method="mean".'
        )
    average = _average(scores, weights)
    # The scores have a variance of one, so this is what is left of components that cancel out.
    average[np.abs(average) < _ZERO] = 0
    overall = Standardization.of(text, average, periods)
    return Index(tuple(components), is_anderson, standardizations, weights, overall)


def _scores(
    standardizations: Sequence[Standardization], columns: Sequence[FloatArray], periods: pd.Index
) -> FloatArray:
    pairs = zip(standardizations, columns, strict=True)
    return np.column_stack([each.apply(column, periods) for each, column in pairs])


def _anderson_weights(text: str, scores: FloatArray) -> FloatArray:
    """The row sums of the inverse of the complete rows' correlation matrix."""
    complete = scores[~np.isnan(scores).any(axis=1)]
    count = scores.shape[1]
    if len(complete) > count and np.ptp(complete, axis=0).all():
        correlation = np.atleast_2d(np.corrcoef(complete, rowvar=False))
        if np.linalg.eigvalsh(correlation)[0] > _ZERO * count:
            return np.linalg.solve(correlation, np.ones(count))
    raise DataError(
        f"The components of `{text}` have a singular correlation matrix on the "
        f"{plural(len(complete), 'row')} with all of them. Leave out any component that the others "
        'determine, or use method="mean".'
    )


def _average(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted mean of the components that a row has; of all, if some weight is negative."""
    if (weights < 0).any():
        return np.asarray(scores @ weights / weights.sum())
    present = ~np.isnan(scores) @ weights
    return np.asarray(np.nan_to_num(scores) @ weights / np.where(present > 0, present, np.nan))
