"""Running the code in a formula: once, on whole columns, with the caller's index."""

from __future__ import annotations

import ast
import builtins
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import FormulaError, plural, suggest, warn
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.data.variable import Variable
from spillreg.formula import internals
from spillreg.formula.code import functions, operators
from spillreg.formula.code.expression import Expression, as_function, called


class Evaluator:
    """Names are sought in the data, then among the caller's, then in formulaic's transforms.

    A name that is called is never sought in the data, so a column cannot shadow a function.
    `terms` are the functions that know who is whose peer, and take their call's syntax tree.
    """

    def __init__(
        self,
        source: Source,
        context: Mapping[str, Any],
        state: dict[str, Any],
        terms: Mapping[str, Callable[[Expression], Variable]],
    ) -> None:
        self.source, self.context, self.state, self.terms = source, context, state, terms
        self._scope: Mapping[str, Any] = ChainMap(context, internals.TRANSFORMS, vars(builtins))  # type: ignore[arg-type]

    def variable(self, expression: Expression) -> Variable:
        """An expression that gives one column."""
        if (column := self.column(expression.tree)) is not None:
            return column
        return self.source.result(internals.unwrap(self.run(expression)[0]), expression.label)

    def constant(self, expression: Expression) -> Any:
        """An expression that does not involve the data, such as an option's value."""
        return self.function(expression, ())()

    def function(self, expression: Expression, parameters: tuple[str, ...]) -> Callable[..., Any]:
        """An expression as a function of some of its names."""
        return as_function(expression, parameters, self.look_up)

    def run(self, expression: Expression) -> tuple[Any, list[Variable]]:
        """What the code gives, and the columns that it read."""
        run = _Binder(self, expression)
        try:
            with np.errstate(all="ignore"):
                values = expression.run(run.visit(expression.copy()), run.names)
        except FormulaError:
            for variable in run.columns:
                variable.refuse_numeric_text()
            raise
        if run.unsure:
            warn(
                f"In `{expression.text}`, a function decides a condition for "
                f"{plural(run.unsure, 'row')} with a missing value, and may take it as false. "
                "Write the comparison in the formula itself, or use fillna() first."
            )
        return values, run.columns

    def column(self, node: ast.AST) -> Variable | None:
        """The column that a node stands for, if it does."""
        if isinstance(node, ast.Call) and called(node) in self.terms:
            return self.terms[str(called(node))](Expression(node))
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
            raise FormulaError(f"`{name}` is a column, but this argument takes a constant.")
        prefix, _, column = name.partition(".")
        if prefix in ("i", "c") and column in self.source:
            written = f"C({column})" if prefix == "i" else column
            raise FormulaError(f"`{name}` is Stata's notation. Write `{written}`.")
        raise self.source.lacks(name)

    def look_up_function(self, name: str) -> Any:
        for value in (self._scope.get(name), internals.TRANSFORMS.get(name)):
            if callable(value):
                return value
        if name in ("factor", "i"):
            hint = " For a category, write C(x)."
        elif name == "offset":
            hint = (
                " An offset is an option of a fit with a family. Take it out of the formula, and "
                f"pass it as in {option('offset', 'log(days)')}."
            )
        else:
            hint = suggest(name, [*internals.TRANSFORMS, *self.terms])
        raise FormulaError(f"There is no term or function `{name}`.{hint}")


class _Binder(operators.Rewriter):
    """Binds an expression's names to their values, and routes its calls through `_call`."""

    def __init__(self, evaluator: Evaluator, expression: Expression) -> None:
        self.names = {**operators.HELPERS, "_call_": self._call}
        self.columns: list[Variable] = []
        self.unsure = 0
        self._evaluator, self._free = evaluator, set(expression.names)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Name) and node.id not in self._free:
            return node
        if (variable := self._evaluator.column(node)) is not None:
            self.columns.append(variable)
            return self._bind(variable.operand(self._evaluator.source.index))
        if isinstance(node, ast.Name):
            return self._bind(self._evaluator.look_up(node.id))
        return super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        text, owner = ast.unparse(node), node.func
        path: list[str] = []
        while isinstance(owner, ast.Attribute) and (not path or owner.attr == "str"):
            path, owner = [owner.attr, *path], owner.value
        if (name := called(node)) in self._free:
            owner = self._bind(self._evaluator.look_up_function(name))
        else:
            owner = self.visit(owner)
        made = operators.helper("_call_", text, owner, ".".join(path), *map(self.visit, node.args))
        made.keywords = [self.visit(keyword) for keyword in node.keywords]
        return made

    def _bind(self, value: Any) -> ast.Name:
        name = f"_value_{len(self.names)}_"
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def _call(self, text: str, owner: Any, path: str, /, *arguments: Any, **options: Any) -> Any:
        function, evaluator = operator.attrgetter(path)(owner) if path else owner, self._evaluator
        if internals.is_stateful(function):
            state = evaluator.state.setdefault(text, {})
            options |= internals.stateful_options(state, evaluator.source, evaluator.context)
        if internals.is_transform(function):
            if "sample" in options:
                raise FormulaError(
                    "sample= goes only in center(x, sample=True), outside other code."
                )
            if not internals.learns(function):
                return function(*arguments, **options)
            return functions.on_known_rows(lambda *known: function(*known, **options), *arguments)
        result, unsure = functions.call(owner, path, function, arguments, options)
        self.unsure = max(self.unsure, unsure)
        evaluator.source.warn_if_renumbered(text, result, [owner, *arguments])
        return result
