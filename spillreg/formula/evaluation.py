"""Evaluating an expression on the data, so that a missing value stays missing."""

from __future__ import annotations

import ast
import builtins
import copy
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray
from spillreg.core.errors import FormulaError, SpillregError, suggest
from spillreg.data.source import Source
from spillreg.data.variable import Variable
from spillreg.formula import internals, operators
from spillreg.formula.expression import Expression, called

#: Functions that deal with missing values themselves, or look across rows, so are shown them.
_SEE_MISSING = frozenset(
    """fillna isna isnull notna notnull isnan isfinite nan_to_num combine_first
    ffill bfill interpolate transform shift lag""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Result:
    """An expression's values on the `complete` rows: those with no missing input."""

    values: Any
    complete: BoolArray
    inputs: tuple[Variable, ...]

    def spread(self, name: str, values: Any) -> Variable:
        """One column of the result, on all rows."""
        count = int(self.complete.sum())
        if np.isscalar(values):
            values = np.full(count, values)
        if np.ndim(values) != 1 or len(values) != count:
            raise FormulaError(f"`{name}` must give one value for each row of the data.")
        if isinstance(values, pd.Series) and not values.index.equals(pd.RangeIndex(count)):
            if not values.index.sort_values().equals(pd.RangeIndex(count)):
                raise FormulaError(f"`{name}` loses the rows' index. Use transform(), not apply().")
            values = values.sort_index()
        series = pd.Series(values.array if isinstance(values, pd.Series) else values)
        if count < len(self.complete):
            if series.dtype.kind in "biu":
                series = series.convert_dtypes()
            series = series.set_axis(np.flatnonzero(self.complete))
            series = series.reindex(range(len(self.complete)))
        return Variable(name, series)


class Evaluator:
    """Names are sought in the data, then among the caller's, then in formulaic's transforms.

    A name that is called is never sought in the data, so a column cannot shadow a function.
    `functions` are those that need every row, and take their call's syntax tree.
    """

    def __init__(
        self,
        source: Source,
        context: Mapping[str, Any],
        state: dict[str, Any],
        functions: Mapping[str, Callable[[Expression], Variable]],
    ) -> None:
        self.source = source
        self.functions = functions
        self._scope: Mapping[str, Any] = ChainMap(context, internals.TRANSFORMS, vars(builtins))  # type: ignore[arg-type]
        self._state = state

    def variable(self, expression: Expression) -> Variable:
        """An expression that gives one column."""
        if (column := self.column(expression.tree)) is not None:
            return column
        if expression.name:
            raise self.source.lacks(expression.name)
        result = self.run(expression)
        return result.spread(expression.label, internals.unwrap(result.values))

    def constant(self, expression: Expression) -> Any:
        """An expression that does not involve the data, such as an option's value."""
        return self.function(expression, ())()

    def function(self, expression: Expression, parameters: tuple[str, ...]) -> Callable[..., Any]:
        """An expression as a function of some of its names."""
        return as_function(expression, parameters, self.look_up)

    def run(self, expression: Expression) -> Result:
        binder = _Binder(self, expression)
        tree = operators.Rewriter().visit(binder.visit(copy.deepcopy(expression.tree)))
        complete = np.ones(len(self.source), dtype=bool)
        for alias, variable in binder.columns.items():
            if alias not in binder.see_missing:
                complete &= ~variable.missing()
        columns = {alias: _operand(v, complete) for alias, v in binder.columns.items()}
        try:
            with np.errstate(all="ignore"):
                values = internals.evaluate(
                    ast.unparse(tree),
                    {**binder.others, **columns, **operators.HELPERS},
                    self._state,
                )
        except SpillregError:
            raise
        except Exception as error:
            for variable in binder.columns.values():
                variable.refuse_numeric_text()
            raise _failure(expression, error) from error
        return Result(values, complete, tuple(binder.columns.values()))

    def column(self, node: ast.AST) -> Variable | None:
        """The column that a node stands for, if it does."""
        if isinstance(node, ast.Call) and called(node) in self.functions:
            return self.functions[str(called(node))](Expression(node))
        if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
            return self.source.column(str(self.constant(Expression(node.args[0]))))
        if isinstance(node, ast.Attribute) and ast.unparse(node) in self.source:
            return self.source.column(ast.unparse(node))
        if not isinstance(node, ast.Name):
            return None
        if node.id in self.source:
            return self.source.column(node.id)
        value = self.look_up(node.id)
        if isinstance(value, pd.Series | np.ndarray) and value.shape == (len(self.source),):
            return self.source.vector(value, node.id)
        return None

    def look_up(self, name: str) -> Any:
        if name in self._scope:
            return self._scope[name]
        if name in self.source:
            raise FormulaError(f"A constant is needed where the column `{name}` stands.")
        raise self.source.lacks(name)

    def look_up_function(self, name: str) -> Any:
        for value in (self._scope.get(name), internals.TRANSFORMS.get(name)):
            if callable(value):
                return value
        known = [*internals.TRANSFORMS, *self.functions]
        hint = " For a category, write C(x)." if name in ("factor", "i") else suggest(name, known)
        raise FormulaError(f"There is no term or function `{name}`.{hint}")


def as_function(
    expression: Expression,
    parameters: tuple[str, ...],
    look_up: Callable[[str], Any] | None = None,
) -> Callable[..., Any]:
    """An expression as a function of `parameters`. `look_up` supplies its other names."""
    free = [name for name in expression.names if name not in parameters]
    names = {name: look_up(name) for name in free} if look_up else {}
    body = ast.fix_missing_locations(ast.Expression(copy.deepcopy(expression.tree)))
    code = compile(body, "<formula>", "eval")

    def evaluate(*values: Any) -> Any:
        try:
            return eval(code, {**names, **dict(zip(parameters, values, strict=True))})
        except Exception as error:
            raise _failure(expression, error) from error

    return evaluate


class _Binder(ast.NodeTransformer):
    """Gives each column in an expression an alias, and finds the values of the other names."""

    def __init__(self, evaluator: Evaluator, expression: Expression) -> None:
        self.columns: dict[str, Variable] = {}
        self.others: dict[str, Any] = {}
        self.see_missing: set[str] = set()
        self._evaluator = evaluator
        self._free = set(expression.names)
        self._shown = False

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Name) and node.id not in self._free:
            return node
        if (variable := self._evaluator.column(node)) is not None:
            alias = f"_column_{variable.name.encode().hex()}"
            self.columns[alias] = variable
            if self._shown:
                self.see_missing.add(alias)
            return ast.Name(alias, ast.Load())
        if isinstance(node, ast.Name):
            self.others[node.id] = self._evaluator.look_up(node.id)
        return super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, outer = called(node), self._shown
        self._shown = outer or (name or getattr(node.func, "attr", "")) in _SEE_MISSING
        if name in self._free:
            self.others[name] = self._evaluator.look_up_function(name)
        else:
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        self._shown = outer
        return node


def _operand(variable: Variable, complete: BoolArray) -> pd.Series:
    """A copy of the column's complete rows, with numbers in numpy's widest types."""
    values = variable.values[complete].reset_index(drop=True).rename(variable.name)
    if variable.is_numeric:
        if values.dtype == object:
            values = values.infer_objects()
        exact = values.dtype.kind in "biu" and not values.hasnans
        if exact and values.dtype.kind == "b":
            values = values.astype(bool)
        elif exact and not (values > np.iinfo(np.int64).max).any():
            values = values.astype(np.int64)
        elif not exact:
            values = pd.Series(Variable("", values).numbers(), name=variable.name)
    if variable.labels:
        values.attrs[operators.LABELS] = variable.labels
    return values


def _failure(expression: Expression, error: Exception) -> FormulaError:
    return FormulaError(f"`{expression.text}` cannot be evaluated: {type(error).__name__}: {error}")
