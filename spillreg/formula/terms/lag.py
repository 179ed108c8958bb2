"""`lag(x)` on long data: each unit's own earlier value."""

from __future__ import annotations

import ast

import pandas as pd

from spillreg.core.errors import FormulaError
from spillreg.data.variable import Variable
from spillreg.exposure.roster import Roster
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.expression import Expression


def build(evaluator: Evaluator, roster: Roster, expression: Expression) -> Variable:
    assert isinstance(expression.tree, ast.Call)
    nodes = [*expression.tree.args, *(keyword.value for keyword in expression.tree.keywords)]
    steps = evaluator.constant(Expression(nodes[1])) if len(nodes) == 2 else 1
    if not (1 <= len(nodes) <= 2 and pd.api.types.is_integer(steps)):
        raise FormulaError("Write lag(x), or lag(x, 2) for the value two times earlier.")
    roster.require_ordered_times("lag()")
    x = evaluator.variable(Expression(nodes[0]))
    values = x.values.astype("boolean") if x.values.dtype.kind == "b" else x.values
    earlier = values.reindex(roster.earlier(steps)).reset_index(drop=True)
    return Variable(expression.text, earlier, x.labels)
