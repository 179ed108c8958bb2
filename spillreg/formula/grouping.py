"""Which columns say who is in whose group: the call's, a term's, or one found by its name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from spillreg.core.errors import FormulaError
from spillreg.core.spelling import option
from spillreg.data.source import column_names
from spillreg.formula.calls import Call
from spillreg.formula.code.evaluator import Evaluator

#: "always" if the caller needs groups whatever the formula is, "if found" if it uses them when the
#: data has them, "if used" if only a term asks for them, and "if named" if not even a term does.
Grouped = Literal["always", "if found", "if used", "if named"]


def find_group(
    calls: Sequence[Call], evaluator: Evaluator, given: tuple[str, ...], grouped: Grouped
) -> tuple[str, ...]:
    named = [_group_of(call, evaluator) for call in calls if "group" in call.named]
    found = {frozenset(names): names for names in [given, *named] if names}
    if len(found) > 1:
        first, second, *_ = (", ".join(names) for names in found.values())
        raise FormulaError(
            f"Two different groups are named, `{first}` and `{second}`, and they cannot be "
            f"combined in one formula. Name one group, once; use {option('cluster')} for a coarser "
            "level."
        )
    if found or grouped == "if named":
        return next(iter(found.values()), ())
    source = evaluator.source
    optional = grouped == "if found" and len(source.group_candidates()) == 1
    return source.default_group() if calls or grouped == "always" or optional else ()


def _group_of(call: Call, evaluator: Evaluator) -> tuple[str, ...]:
    names: list[str] = []
    for part in call.named["group"].as_columns():
        if part.name and part.name in evaluator.source:
            names.append(part.name)
        else:
            names += column_names(evaluator.constant(part), "group")
    return tuple(names)
