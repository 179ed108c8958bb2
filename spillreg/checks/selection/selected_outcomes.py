"""A `subset=` that selects rows by their outcome."""

from __future__ import annotations

import ast
from collections.abc import Iterator

import numpy as np

from spillreg.checks.case import Case, Finding, quoted
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.formula.code.expression import Expression
from spillreg.formula.parser import expression_of

#: Functions that do not read a row's own value: only whether it has one, or an earlier one.
_HARMLESS = frozenset({"lag", "isna", "isnull", "isnan", "isfinite", "notna", "notnull"})
#: A mask must exclude this many extreme outcomes, and no others, to be taken for a trim.
_FEWEST_TRIMMED = 3


def subset_reads_outcome(case: Case) -> Finding | None:
    outside = case.sample.outside
    if outside is None or not (case.sample.terms and outside.any()):
        return None
    names = [name for name, estimate in case.estimates.items() if _is_read(case, estimate)]
    if not names:
        return None
    return Finding(
        f"{option('subset')} selects rows by the outcome {quoted(names)}. Treatment then changes "
        "who is in the regression, which biases every effect. Select only on variables that were "
        "fixed before treatment. To limit the influence of extreme values, transform the outcome, "
        "as with .clip(); if a value is a missing code, set it to missing.",
        names,
    )


def _is_read(case: Case, estimate: Estimate) -> bool:
    (factor,) = estimate.call.parse().outcomes
    sample = estimate.sample
    assert sample.outside is not None
    if sample.condition:
        # Of a change or a ratio, as I(Y - before), the first column is the one measured later.
        columns = [n for n in _values_read(expression_of(factor).tree) if n in sample.roster.source]
        return bool(columns) and columns[0] in _values_read(Expression.typed(sample.condition).tree)
    # A mask does not say what it was made from, but one made from the outcome cuts off its tails.
    excluded, kept = case.workspace.outcome(factor)[sample.outside], estimate.outcome.values
    excluded = excluded[~np.isnan(excluded)]
    is_extreme = (excluded < kept.min()) | (excluded > kept.max())
    return len(excluded) >= _FEWEST_TRIMMED and bool(is_extreme.all())


def _values_read(node: ast.AST) -> Iterator[str]:
    """The names whose values an expression reads, from left to right."""
    if isinstance(node, ast.Name):
        yield node.id
        return
    if isinstance(node, ast.Call):
        function = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        if function in _HARMLESS:
            return
    for child in ast.iter_child_nodes(node):
        yield from _values_read(child)
