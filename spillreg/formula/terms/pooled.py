"""`pooled(S>0, ...)`: cells pooled into disjoint bins of S, n and P."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from spillreg import terms
from spillreg.core.codes import BoolArray, IntArray
from spillreg.core.errors import FormulaError, warn
from spillreg.exposure.rules import Rule, counts
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import BIN_VARIABLES, Call, Given, Signature
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression
from spillreg.formula.code.operators import HELPERS, Rewriter


def signature() -> Signature:
    return Signature.of(terms.pooled, "pooled(S>0)")


def read(given: Given, assigned: Treatment) -> Rule:
    call, evaluator = given.call, given.evaluator
    for expression in call.positional:
        for name in expression.names:
            if name not in BIN_VARIABLES and name in evaluator.source:
                raise FormulaError(
                    f"A bin may use S, n, P and constants, not the column `{name}`. Name the "
                    f"treatment first, as in pooled({name}, S>0), or interact, as in pooled(S>0) "
                    f"* {name}."
                )
    bins = read_bins(call.positional, evaluator.function)
    _warn_of_unused_columns(call, evaluator, assigned)
    rule = counts.Pooled(bins, assigned.peers)
    for name in rule.unreachable():
        warn(f"No unit of groups this size can be in the bin `{name}`, so it has no columns.")
    return rule


def read_bins(
    expressions: Iterable[Expression],
    function: Callable[[Expression, tuple[str, ...]], Callable[..., Any]],
) -> dict[str, counts.Bin]:
    """Each bin under its label. `function` turns an expression into a function of some names."""
    bins: dict[str, counts.Bin] = {}
    for expression in expressions:
        name = _label(expression)
        if name in bins:
            raise FormulaError(f"The bin `{name}` is given twice, so the bins overlap.")
        if not set(expression.names) & set(BIN_VARIABLES):
            raise FormulaError(f"The bin `{name}` must be a condition on S, n or P, such as S>0.")
        on_columns = Expression(Rewriter().visit(expression.copy()))
        bins[name] = _predicate(name, function(on_columns, (*BIN_VARIABLES, *HELPERS)))
    return bins


def _predicate(name: str, condition: Callable[..., Any]) -> counts.Bin:
    def holds(s: IntArray, n: int) -> BoolArray:
        try:
            answer = np.asarray(condition(s, np.full_like(s, n), s / n, *HELPERS.values()))
        except FormulaError as error:
            raise FormulaError(
                f"The bin `{name}` cannot be evaluated: {error.__cause__ or error}"
            ) from error
        if answer.dtype != bool or answer.shape != s.shape:
            raise FormulaError(f"The bin `{name}` must be true or false, as S>0 is.")
        return answer

    return holds


def _label(expression: Expression) -> str:
    """The bin's text without spaces, except those around words such as `and`."""
    words = ast.unparse(expression.tree).split()
    spaced = (f" {w} " if w in ("and", "or", "not", "in", "if", "else") else w for w in words)
    return " ".join("".join(spaced).split())


def _warn_of_unused_columns(call: Call, evaluator: Evaluator, treatment: Treatment) -> None:
    """Warn if the data has its own S, n or P, and that differs from the computed one."""
    used = {name for expression in call.positional for name in expression.names}
    for name in (name for name in BIN_VARIABLES if name in used and name in evaluator.source):
        s, n = treatment.treated_peers, treatment.peers.counts
        computed = {"S": s, "n": n, "P": s / np.maximum(n, 1)}[name]
        known = (n > 0) & ~treatment.peers.touched(treatment.missing)
        column = evaluator.source.column(name)
        if not (column.is_numeric and np.allclose(column.numbers()[known], computed[known])):
            warn(
                f"Inside pooled(), `{name}` is computed from the groups. The data's own column "
                f"`{name}` has other values and is not used; rename it to silence this."
            )
