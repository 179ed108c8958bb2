"""The terms that spillreg adds to formulaic, one to a module.

Their arguments are declared, and documented, in `spillreg.terms`.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from spillreg import terms
from spillreg.core.errors import FormulaError
from spillreg.exposure.rules import Rule
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Call, Given, Signature
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.terms import lim, peer_summaries, peers, pooled, saturation

#: The terms that involve the treatment. The others are covariates, and may be nested in code.
SPILLOVERS: dict[str, Callable[[Given, Treatment], Rule]] = {
    "peers": peers.read,
    "pooled": pooled.read,
    "lim": lim.read,
    "saturation": saturation.read,
}
SIGNATURES: dict[str, Callable[[], Signature]] = {
    **{term.signature().name: term.signature for term in (peers, pooled, lim, saturation)},
    **{name: partial(peer_summaries.signature, name) for name in peer_summaries.NAMES},
}


def without_terms(context: Mapping[str, Any]) -> Mapping[str, Any]:
    """The caller's names, less any imported from `spillreg.terms`, which only document a term."""
    imported = [name for name in terms.__all__ if context.get(name) is getattr(terms, name)]
    return (
        {name: context[name] for name in context if name not in imported} if imported else context
    )


def calls_in(expression: Expression) -> list[Call]:
    """The terms that an expression is or contains, outermost first."""
    calls = []
    for node in ast.walk(expression.tree):
        name = called(node)
        if name in SIGNATURES and isinstance(node, ast.Call):
            if name in SPILLOVERS and node is not expression.tree:
                raise FormulaError(
                    f"`{name}(...)` is a term of its own and cannot stand inside other code. "
                    f"Interact it instead, as in {name}(...) * x."
                )
            calls.append(SIGNATURES[name]().bind(node))
    return calls


def treatment_of(calls: Iterable[Call]) -> Expression | None:
    """The treatment that a formula's terms share, which is the column D if none names it."""
    spillovers = [call for call in calls if call.function in SPILLOVERS]
    given = [c.named["treatment"].as_column() for c in spillovers if "treatment" in c.named]
    found = {expression.label: expression for expression in given}
    if len(found) > 1:
        first, second, *_ = found
        raise FormulaError(
            f"The formula has two treatments, `{first}` and `{second}`, which cannot be combined. "
            "If they are arms of one experiment, put them in one column and name its untreated "
            f'value, as in data["arm"] = data["{first}"] + 2 * data["{second}"] and '
            "peers(arm, control=0)."
        )
    return next(iter(found.values()), Expression.of_name("D")) if spillovers else None
