"""Calls inside code: pandas' own result, but a condition on a missing value stays missing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spillreg.data.variable import Variable
from spillreg.formula import internals
from spillreg.formula.code.operators import (
    HELPERS,
    blank,
    is_column,
    join,
    kind,
    missing_in,
    number,
    truth,
)

#: The comparisons that are spelt as calls.
_COMPARING = """eq ne lt le gt ge between isin equal not_equal less less_equal greater greater_equal
isclose digitize""".split()  # noqa: SIM905


def call(owner: Any, path: str, function: Any, arguments: Any, options: Any) -> tuple[Any, int]:
    """The result of `owner.path(...)`, and how many rows may have misread a missing value."""
    given = [owner, *arguments, *options.values()]
    method = isinstance(owner, pd.Series)
    name = ""
    if method:
        name = path
    elif _is_numpy(function):
        name = function.__name__
    if name in ("logical_and", "logical_or"):
        return join(name == "logical_and", *(lambda a=a: a for a in arguments)), 0
    if name == "logical_not":
        return HELPERS["_not_"](*arguments), 0
    if name in ("where", "mask", "select") and (method or len(arguments) > 1) and arguments:
        return _choose(function, name == "select", arguments, options), 0
    if name == "astype" and arguments and str(arguments[0]) != "category":
        return on_known_rows(lambda known: known.astype(*arguments, **options), owner), 0
    if name in _COMPARING or (name.startswith("str.") and "na" not in options):
        compared = given
        if name in ("isin", "digitize"):
            compared = [owner if method else arguments[0]]
        if name in ("lt", "le", "gt", "ge", "between"):
            function = getattr(Variable.of(owner).sortable(), name)
        asks_for_missing = name == "isin" and arguments and pd.isna(list(arguments[-1])).any()
        return blank(
            function(*arguments, **options), not asks_for_missing and missing_in(*compared)
        ), 0
    if isinstance(function, np.ufunc):
        return function(*(number(a) if _is_unsure(a) else a for a in arguments), **options), 0
    if not method and (unsure := missing_in(*filter(_is_unsure, given))).any():
        # Other code knows only true and false, so it gets false, and those rows are blanked after.
        options = {key: _decided(value) for key, value in options.items()}
        result = function(*map(_decided, arguments), **options)
        return blank(result, np.shape(result) == unsure.shape and unsure), int(unsure.sum())
    result = function(*arguments, **options)
    return result, 0 if "na" in options else _decided_for_missing(result, given)


def on_known_rows(function: Callable[..., Any], *columns: Any) -> Any:
    """Apply a function, such as `center`, to the non-missing rows only. The rest stay missing."""
    if not (unknown := missing_in(*columns)).any():
        return function(*columns)
    result = function(*(number(c[~unknown]) if is_column(c) else c for c in columns))
    source = np.maximum(np.cumsum(~unknown) - 1, 0)

    def spread(values: Any) -> pd.Series:
        rows = pd.Series(values).iloc[source].set_axis(pd.Series(columns[0]).index)
        return blank(rows, unknown)

    return internals.map_columns(result, spread)


def _choose(function: Any, several: bool, arguments: Any, options: Any) -> Any:
    """`where`, `mask` or `select`: missing if the condition that decides a row is."""
    if callable(arguments[0]):
        return function(*arguments, **options)
    conditions = [truth(condition) for condition in (arguments[0] if several else arguments[:1])]
    decided, unknown, settled = [_decided(c) for c in conditions], np.False_, np.False_
    for condition, holds in zip(conditions, decided, strict=True):
        unknown = unknown | (missing_in(condition) & ~settled)
        settled = settled | np.asarray(holds)
    choices = [number(a) if _is_unsure(a) else a for a in arguments[1:]]
    return blank(function(decided if several else decided[0], *choices, **options), unknown)


def _decided_for_missing(result: Any, given: list[Any]) -> int:
    """How many rows with a missing input got true or false from an opaque function."""
    if not (is_column(result) and _is_binary(result)):
        return 0
    inputs = [v for v in given if is_column(v) and len(v) == len(result) and not _is_binary(v)]
    unknown = missing_in(*inputs) & ~missing_in(result)
    if not unknown.any():
        return 0
    # A result that only says whether the value is missing, as isna() does, is intended.
    agrees = np.asarray(pd.Series(result).fillna(0) == unknown, int)
    return int(unknown.sum()) if np.ptp(agrees) else 0


def _is_binary(values: Any) -> bool:
    return kind(values) in "biuf" and bool(pd.Series(values).dropna().isin((0, 1)).all())


def _is_numpy(function: Any) -> bool:
    return isinstance(function, np.ufunc) or getattr(function, "__module__", "") == "numpy"


def _is_unsure(values: Any) -> bool:
    return kind(values) == "b" and bool(missing_in(values).any())


def _decided(values: Any) -> Any:
    nullable = isinstance(getattr(values, "dtype", None), pd.BooleanDtype)
    return values.fillna(False).astype(bool) if nullable else values
