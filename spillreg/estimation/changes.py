"""The call that a remedy leads to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from spillreg.assignment.declaration import Randomized
from spillreg.core.remedies import (
    AddTerm,
    Change,
    Declare,
    DropEffects,
    Remedy,
    ReplaceTerm,
    SetOption,
)
from spillreg.estimation.call import FitCall
from spillreg.estimation.options import Options
from spillreg.formula import edits


def remedied(call: FitCall, remedy: Remedy) -> FitCall:
    for change in remedy.changes:
        call = _changed(call, change)
    return call


def _changed(call: FitCall, change: Change) -> FitCall:
    match change:
        case ReplaceTerm(old, new):
            return call.changed(edits.replacing(call.formula, old, new))
        case AddTerm(term, absorbed):
            return call.changed(edits.adding(call.formula, term, absorbed))
        case DropEffects(name):
            return call.changed(edits.without_effects(call.formula, name))
        case Declare(keywords):
            return call.changed(assignment=Randomized(**keywords))
        case SetOption(keyword, value, ""):
            return call.changed(**{keyword: getattr(Options, keyword) if value is None else value})
        case SetOption(keyword, value, within):
            owner = "assignment" if within == "randomized" else "network"
            given: Any = getattr(call.options, owner)
            value = getattr(type(given), keyword) if value is None else value
            return call.changed(**{owner: replace(given, **{keyword: value})})
