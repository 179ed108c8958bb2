"""Python's operators, made to do on whole columns what they do on single values.

`and`, `or`, `not`, `in` and chains such as `0 < x <= 2` would raise on a column; small integers
would overflow; `True + True` would be `True`; and a comparison with a misspelt category would
be false throughout. The rewriter sends each of these through a function that gets it right.
"""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import FormulaError, listing, suggest, warn
from spillreg.data.variable import Variable

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Is": operator.is_,
    "IsNot": operator.is_not,
}
#: Where a column keeps its Stata value labels while an expression is evaluated.
LABELS = "labels"


class Rewriter(ast.NodeTransformer):
    """Replaces operators by calls of `HELPERS`."""

    def visit(self, node: ast.AST) -> Any:
        # Code with a scope of its own cannot see the helpers, and is left as it is.
        scoped = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
        return node if isinstance(node, scoped) else super().visit(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_all_" if isinstance(node.op, ast.And) else "_any_", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_not_", node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        steps = zip(node.ops, (node.left, *node.comparators), node.comparators, strict=False)
        parts = [_call("_compare_", ast.Constant(type(op).__name__), a, b) for op, a, b in steps]
        return parts[0] if len(parts) == 1 else _call("_all_", *parts)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Pow):
            node.left, node.right = _call("_number_", node.left), _call("_number_", node.right)
        if isinstance(node.op, ast.Mult | ast.Pow):
            return _call("_grow_", ast.Constant(type(node.op).__name__), node.left, node.right)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _kind(values: Any) -> str:
    return str(values.dtype.kind) if isinstance(values, pd.Series | np.ndarray) else ""


def _number(values: Any) -> Any:
    return values.astype(np.int64) if _kind(values) == "b" else values


def _grow(name: str, left: Any, right: Any) -> Any:
    """A product or a power, in floating point if integers would overflow."""
    apply = operator.mul if name == "Mult" else operator.pow
    if "i" not in (_kind(left), _kind(right)):
        return apply(left, right)
    result = apply(left * 1.0, right * 1.0)
    fits = np.all(np.abs(result) < 2**62) and (name == "Mult" or np.all(right >= 0))
    return apply(left, right) if fits else result


def _warn_of_gaps(*operands: Any) -> None:
    """Rows with a missing input are never evaluated, but `lag` or `log` makes gaps of its own."""
    if any(_kind(values) and pd.isna(values).any() for values in operands):
        warn(
            "A condition in the formula or subset meets missing values, as lag() or the log of a "
            "negative number gives, and takes them as true or false. To leave those rows out, "
            "store the values as a column first; to keep them, fill the gaps with fillna()."
        )


def _logical(combine: np.ufunc, *parts: Any) -> Any:
    _warn_of_gaps(*parts)
    return combine(*parts) if combine.nin == 1 else functools.reduce(combine, parts)


def _compare(name: str, left: Any, right: Any) -> Any:
    _warn_of_gaps(left, right)
    if name in ("In", "NotIn"):
        if not isinstance(left, pd.Series | np.ndarray):
            return (left in right) == (name == "In")
        inside = pd.Series(left).isin([_category(left, value) for value in right])
        return inside if name == "In" else ~inside
    if name in ("Eq", "NotEq"):
        left, right = _category(right, left), _category(left, right)
    return _COMPARISONS[name](left, right)


def _category(column: Any, value: Any) -> Any:
    """A constant that is compared with a column, checked against what the column holds."""
    if not (isinstance(column, pd.Series) and isinstance(value, str | int | float)):
        return value
    variable = Variable(str(column.name), column)
    if column.dtype.kind in "mM" or (variable.is_numeric and not isinstance(value, str)):
        return value
    if variable.is_numeric:
        labels = {text: code for code, text in column.attrs.get(LABELS, {}).items()}
        if value not in labels:
            raise FormulaError(
                f'`{variable.name}` holds numbers, so it never equals "{value}". Compare it with '
                f"a number.{suggest(value, labels)}"
            )
        return labels[value]
    levels = variable.categories().levels.tolist()
    shown = listing(map(repr, levels))
    if not isinstance(value, str):
        if levels and all(isinstance(level, str) for level in levels):
            raise FormulaError(
                f"`{variable.name}` holds text ({shown}), so it never equals the number {value}. "
                "Compare it with one of those values, in quotes, or convert it to numbers."
            )
        return value
    tidy = value.strip().casefold()
    if near := [v for v in levels if v != value and str(v).strip().casefold() == tidy]:
        raise FormulaError(
            f"`{variable.name}` holds {listing(map(repr, near))}, which differs from {value!r} "
            "only in case, spaces or type. Use the data's spelling, or make it uniform with "
            ".str.strip().str.lower()."
        )
    if value not in levels:
        warn(f"`{variable.name}` never equals {value!r}: it holds {shown}.{suggest(value, levels)}")
    return value


HELPERS: dict[str, Any] = {
    "_all_": functools.partial(_logical, np.logical_and),
    "_any_": functools.partial(_logical, np.logical_or),
    "_not_": functools.partial(_logical, np.logical_not),
    "_compare_": _compare,
    "_number_": _number,
    "_grow_": _grow,
}
