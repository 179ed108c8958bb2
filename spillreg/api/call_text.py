"""A call of `fit` as Python, in the names that its author uses."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from spillreg.assignment.declaration import Randomized
from spillreg.estimation.call import FitCall
from spillreg.exposure.peers.graphs import Graph
from spillreg.exposure.peers.radius import Radius
from spillreg.report.words.numbers import WIDTH

#: The arguments that hold data, which is never written out.
_TABLES = ("data", "ties", "ids", "distances")


def call_text(call: FitCall, data: Any, variables: Mapping[str, Any], function: str = "fit") -> str:
    """`variables` are the author's. An object that is none of them goes by its keyword."""
    arguments = [_text(call.formula, "", {}), _text(data, "data", variables)]
    arguments += _keywords(call.options, variables)
    if len(line := f"spillreg.{function}({', '.join(arguments)})") <= WIDTH:
        return line
    lines = [f"    {argument}," for argument in arguments]
    return "\n".join([f"spillreg.{function}(", *lines, ")"])


def changed_fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that do not have their defaults."""
    given = {field: getattr(value, field.name) for field in fields(value)}
    return {
        field.name: held
        for field, held in given.items()
        if not (type(held) is type(field.default) and held == field.default)
    }


def _keywords(value: Any, variables: Mapping[str, Any]) -> list[str]:
    return [f"{k}={_text(held, k, variables)}" for k, held in changed_fields(value).items()]


def _text(value: Any, keyword: str, variables: Mapping[str, Any]) -> str:
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        # Single quotes spare a formula's own double quotes their backslashes.
        return repr(text) if '"' in text else json.dumps(text, ensure_ascii=False)
    if value is None or isinstance(value, bool | int | float):
        return str(value)
    # A notebook keeps its last results under names that start with an underscore.
    for name in variables:
        if not name.startswith("_") and variables[name] is value:
            return name
    if isinstance(value, Randomized):
        return f"spillreg.randomized({', '.join(_keywords(value, variables))})"
    if isinstance(value, Graph | Radius):
        return _network(value, variables)
    if keyword in _TABLES:
        return keyword
    if isinstance(value, tuple) and len(value) == 1:
        return _text(value[0], keyword, variables)
    if isinstance(value, tuple | list) and all(isinstance(each, str) for each in value):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        pairs = (f"{_text(k, '', {})}: {_text(v, '', {})}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    return keyword


def _network(relation: Graph | Radius, variables: Mapping[str, Any]) -> str:
    """The call that made the network, with what a remedy may since have changed."""
    keywords = {**getattr(relation, "_written", {})}
    first = keywords.pop("", "ties")
    if isinstance(relation, Radius):
        function, first = "nearby", f"{relation.radius:.15g}"
    else:
        function = "network"
        if relation.stated:
            keywords["direction"] = _text(relation.stated, "", {})
        if relation.unknown != "error":
            keywords["unknown"] = _text(relation.unknown, "", {})
    if relation.site:
        keywords["site"] = _text(relation.site, "", {})
    arguments = [first, *(f"{keyword}={text}" for keyword, text in keywords.items())]
    return f"spillreg.{function}({', '.join(arguments)})"


def as_written(given: Mapping[str, Any], variables: Mapping[str, Any]) -> dict[str, str]:
    """The arguments of a network as text, which outlasts them. The first has no keyword."""
    return {
        keyword: _text(value, keyword or "ties", variables)
        for keyword, value in given.items()
        if value is not None
    }
