"""`lag(x)` on long data: each unit's own earlier value."""

from __future__ import annotations

import ast
from dataclasses import replace

import pandas as pd

from spillreg.core.errors import DataError, FormulaError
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
    for name in roster.layout.time:
        time = roster.source.column(name).as_dates()
        time.sortable()  # It refuses dates whose day or month may come first.
        words = time.is_categorical and not (time.values.cat.ordered or time.holds_numbers)
        if words or time.is_text:
            raise DataError(
                f"lag() needs the order of the times, and `{time.name}` holds words, which have "
                "none. Use numbers, dates or an ordered categorical."
            )
    x = evaluator.variable(Expression(nodes[0]))
    values = x.values.astype("boolean") if x.values.dtype.kind == "b" else x.values
    in_order = replace(roster, time=roster.source.times(roster.layout.time))
    earlier = values.reindex(in_order.earlier(steps)).reset_index(drop=True)
    return Variable(expression.text, earlier, x.labels)
