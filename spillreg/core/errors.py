"""The exception tree, and helpers that word errors and warnings."""

from __future__ import annotations

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class SpillregError(ValueError):
    """The base of every error that spillreg raises."""


class FormulaError(SpillregError):
    """A formula, or a contrast, cannot be read or evaluated."""


class DataError(SpillregError):
    """A file or a column cannot be used as it is."""


class ColumnError(FormulaError, DataError):
    """The data has no column of the name in `column`."""

    column = ""


class OptionError(SpillregError):
    """An argument is invalid, or a method does not apply to this fit."""


class IdentificationError(SpillregError):
    """The data, or the design, cannot deliver what was asked for."""


class SpillregWarning(UserWarning):
    """The category of every warning that spillreg gives."""


class RosterWarning(SpillregWarning):
    """The rows of a group do not seem to be one unit each, or not one group."""


class AssignmentWarning(SpillregWarning):
    """The treatment does not seem to have been assigned as the fit assumes."""


class HeterogeneityWarning(SpillregWarning):
    """The direct effect varies in a way that the fit would report as a spillover."""


class PanelWarning(SpillregWarning):
    """The model of long data does not suit the timing of the treatment."""


class AttritionWarning(SpillregWarning):
    """Whether a row is in the regression depends on its peers' treatment."""


class LostTiesWarning(SpillregWarning):
    """Many ties were dropped, so exposure is measured with error."""


class ExclusionBiasWarning(SpillregWarning):
    """A mean over peers stands in for the unit's own value, which the model lacks."""


class DegreesOfFreedomWarning(SpillregWarning):
    """A standard error rests on very few degrees of freedom."""


_MUTED = ContextVar("muted", default=False)
_CAUSES: ContextVar[set[object] | None] = ContextVar("causes", default=None)


@contextmanager
def muted() -> Iterator[None]:
    """Silence our warnings in work that repeats the caller's. Other threads are not affected."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    """Whether warnings are silenced, so that looking for their causes would be wasted."""
    return _MUTED.get()


@contextmanager
def once_per_cause() -> Iterator[None]:
    """Give one warning for each cause, in work that is repeated for several outcomes.

    Two warnings have one cause if they come from one statement and name the same columns.
    """
    token = _CAUSES.set(set())
    try:
        yield
    finally:
        _CAUSES.reset(token)


def warn(message: str, category: type[SpillregWarning] = SpillregWarning) -> None:
    """Give a warning that points at the first caller outside the package."""
    if _MUTED.get():
        return
    if (causes := _CAUSES.get()) is not None:
        caller = sys._getframe(1)
        cause = caller.f_code, caller.f_lineno, category, *re.findall("`(.*?)`", message)
        if cause in causes:
            return
        causes.add(cause)
    frame: FrameType | None = sys._getframe()
    level = 1
    inside = ("spillreg", "formulaic", "functools", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(word: object, options: Iterable[object]) -> str:
    """A sentence that proposes the nearest option, with a leading space, or nothing."""
    known = {str(option).casefold(): str(option) for option in options}
    nearest = difflib.get_close_matches(str(word).casefold(), known, n=1)
    return f" Did you mean `{known[nearest[0]]}`?" if nearest else ""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def plural(count: int, noun: str) -> str:
    """A count with its noun, such as "1 group" or "1,200 groups"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
