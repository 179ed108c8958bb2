"""Python's operators on whole columns, where a condition on a missing value is missing.

In pandas, `and`, `not`, `in` and `0 < x <= 2` raise, integers overflow, `True + True` is `True`,
and `NaN > 0` is false. The rewriter sends each through a function that gets it right. A condition
with missing values is a nullable boolean column, whose `&`, `|` and `~` are three-valued.
"""

from __future__ import annotations

import ast
import functools
import operator
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import FormulaError
from spillreg.data.variable import Variable

#: The function for each of Python's operators, by the name of its node in the syntax tree.
_APPLY: dict[str, Any] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Is": operator.is_,
    "IsNot": operator.is_not,
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
}


class Rewriter(ast.NodeTransformer):
    """Replaces operators by calls of `HELPERS`."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        # Each operand is delayed, so that single values short-circuit as they do in Python.
        no_arguments = ast.arguments([], [], None, [], [], None, [])
        parts = [ast.Lambda(no_arguments, self.visit(value)) for value in node.values]
        return helper("_join_", isinstance(node.op, ast.And), *parts)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return helper("_not_", operand)
        keeps = isinstance(node.op, ast.Invert)
        return ast.UnaryOp(node.op, operand if keeps else helper("_number_", operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        return helper("_compare_", " ".join(type(op).__name__ for op in node.ops), *sides)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        sides = self.visit(node.left), self.visit(node.right)
        return helper("_binary_", type(node.op).__name__, *sides)


def helper(name: str, *arguments: Any) -> ast.Call:
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(name, ast.Load()), nodes, [])


def is_column(values: Any) -> bool:
    kinds = pd.Series | np.ndarray | pd.api.extensions.ExtensionArray
    return isinstance(values, kinds) and np.ndim(values) == 1


def kind(values: Any) -> str:
    return "b" if isinstance(values, bool) else getattr(getattr(values, "dtype", 0), "kind", "")


def missing_in(*operands: Any) -> Any:
    """Where any of the columns is missing; False if there are no columns."""
    found = (Variable("", pd.Series(v, copy=False)).missing() for v in operands if is_column(v))
    return functools.reduce(operator.or_, found, np.False_)


def blank(values: Any, unknown: Any) -> Any:
    """A column with some rows made missing."""
    if not (np.any(unknown) and is_column(values)):
        return values
    series = pd.Series(values, copy=False)
    series = (series.astype("boolean") if kind(series) == "b" else series).mask(unknown)
    if isinstance(values, pd.Series):
        return series
    return series.array if kind(series) == "b" else series.to_numpy()


def truth(values: Any) -> Any:
    return values if kind(values) == "b" or not is_column(values) else _compare("NotEq", values, 0)


def number(values: Any) -> Any:
    if kind(values) != "b" or not is_column(values):
        return values
    return values.astype(float if missing_in(values).any() else np.int64)


def join(every: bool, *parts: Any) -> Any:
    """`and` if `every`, else `or`, of operands that are computed when they are called."""
    result = parts[0]()
    for part in parts[1:]:
        if is_column(result):
            other = truth(part())
            other = other if is_column(other) else bool(other)
            result = truth(result) & other if every else truth(result) | other
        elif bool(result) == every:
            result = part()
    return result


def _compare(names: str, left: Any, right: Any, *rest: Any) -> Any:
    name, _, further = names.partition(" ")
    if further:
        steps = (name, left, right), (further, right, *rest)
        return join(True, *(functools.partial(_compare, *step) for step in steps))
    if name in ("In", "NotIn"):
        if not is_column(left):
            return (left in right) == (name == "In")
        inside = pd.Series(left).isin([_constant(left, value) for value in right])
        inside = inside if isinstance(left, pd.Series) else inside.to_numpy()
        return blank(inside if name == "In" else ~inside, missing_in(left))
    if name[:2] in ("Lt", "Gt"):
        left, right = (
            Variable.of(v).sortable() if isinstance(v, pd.Series) else v for v in (left, right)
        )
    if name in ("Eq", "NotEq") or "M" in (kind(left), kind(right)):
        left, right = _constant(right, left), _constant(left, right)
    return blank(_APPLY[name](left, right), missing_in(left, right))


def _constant(column: Any, value: Any) -> Any:
    return Variable.of(column).constant(value) if isinstance(column, pd.Series) else value


def _binary(name: str, left: Any, right: Any) -> Any:
    apply = _APPLY[name]
    if name == "BitXor" and not kind(left) == kind(right) == "b":
        raise FormulaError(
            "In code, ^ is Python's exclusive or. For a power, write **, as in x**2."
        )
    if name.startswith("Bit"):
        logical = "b" in (kind(left), kind(right))
        return apply(truth(left), truth(right)) if logical else apply(left, right)
    left, right = number(left), number(right)
    if name in ("Mult", "Pow") and {"i", "u"} & {kind(left), kind(right)}:
        wide = apply(left * 1.0, right * 1.0)
        if not np.all(np.abs(wide) < 2**62) or (name == "Pow" and np.any(right < 0)):
            return wide
    return apply(left, right)


HELPERS: dict[str, Any] = {
    "_join_": join,
    "_not_": lambda values: ~truth(values) if is_column(values) else not values,
    "_number_": number,
    "_compare_": _compare,
    "_binary_": _binary,
}
