"""`lag(x)` on long data: each unit's own earlier value."""

from __future__ import annotations

import ast
import inspect

import pandas as pd

from spillreg import terms
from spillreg.core.errors import FormulaError
from spillreg.data.variable import Variable
from spillreg.exposure.roster import Roster
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression

#: The names that formulaic, pandas, dplyr and plm give to the two arguments.
_SYNONYMS = {"data": "x", "periods": "offset", "n": "offset", "k": "offset"}
_USAGE = "Write lag(x), or lag(x, 2) for the value two periods earlier."


def arguments(call: ast.Call) -> dict[str, ast.expr]:
    """The call's `x` and, if it is given, its `offset`."""
    named = {_SYNONYMS.get(str(k.arg), str(k.arg)): k.value for k in call.keywords}
    if len(named) < len(call.keywords):
        raise FormulaError(_USAGE)
    try:
        return inspect.signature(terms.lag).bind(*call.args, **named).arguments
    except TypeError:
        raise FormulaError(_USAGE) from None


def build(evaluator: Evaluator, roster: Roster, expression: Expression) -> Variable:
    assert isinstance(expression.tree, ast.Call)
    given = arguments(expression.tree)
    steps = evaluator.constant(Expression(given["offset"])) if "offset" in given else 1
    if not pd.api.types.is_integer(steps):
        raise FormulaError(_USAGE)
    roster.require_ordered_times("lag()")
    x = evaluator.variable(Expression(given["x"]))
    values = x.values.astype("boolean") if x.values.dtype.kind == "b" else x.values
    earlier = values.reindex(roster.earlier(steps)).reset_index(drop=True)
    return Variable(expression.text, earlier, x.labels)
