"""The names that a formula's code may use besides the data's columns."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from formulaic.utils.context import capture_context


def caller_names(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The `context` that a public function was given, or else the variables of its caller."""
    if context is not None:
        return context
    if sys._getframe(1).f_back is None:
        return {}  # The caller is not Python code, as when R calls through reticulate.
    names: Mapping[str, Any] = capture_context(2)
    return names
