"""What a public function learns from its caller: the variables, and keywords that are misplaced."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any, ParamSpec, TypeVar

from formulaic.utils.context import capture_context

from spillreg.core.options import require_known

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def caller_names(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The `context` that a public function was given, or else the variables of its caller."""
    if context is not None:
        return context
    caller: FrameType | None = sys._getframe(1).f_back
    depth = 2
    if caller is not None and caller.f_globals is globals():  # It is `explains_keywords`.
        caller, depth = caller.f_back, depth + 1
    if caller is None:
        return {}  # The caller is not Python code, as when R calls through reticulate.
    names: Mapping[str, Any] = capture_context(depth)
    return names


def explains_keywords(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make a function say where a keyword that it does not take belongs."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        require_known(keywords, known, f"{function.__name__}()")
        return function(*arguments, **keywords)

    return checked
