"""A column as another format or program would give it: 01 as 1, or a label as its number."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from spillreg.core.codes import label
from spillreg.core.errors import muted
from spillreg.data.variable import Variable


def as_values(variable: Variable) -> pd.Series | None:
    """The column in the one form that all readings of it lead to; None if it has that form.

    Labels give way to their numbers, and a date is text. Text is trimmed, and is numbers if all of
    it can be. No categorical keeps an order of its own.
    """
    if variable.is_numeric:
        return _as_typed(variable) if variable.values.dtype.kind == "f" else None
    found = variable.categories()
    levels = found.levels.tolist()
    if variable.coding and set(levels) <= set(variable.coding):
        plain = pd.Series([variable.coding[level] for level in levels])
    else:
        plain = _parsed(variable.name, [written(level) for level in levels])
    if not variable.is_categorical and plain.tolist() == levels:
        return None
    return pd.Series(plain.array.take(found.codes, allow_fill=True))


def as_shown(variable: Variable) -> pd.Series | None:
    """The column as the text that its file shows for the numbers; None if it shows the numbers."""
    if variable.labels:
        return variable.values.map(lambda v: variable.labels.get(v, label(v)), na_action="ignore")
    if variable.coding and variable.is_categorical:
        return variable.values.astype(object)
    return None


def written(value: object) -> str:
    """A value as the text of a CSV file: 7.0 is 7, and a date has no time of day."""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    return str(value)


def _as_typed(variable: Variable) -> pd.Series | None:
    """Fractions without the digits that some formats add or lose.

    Single precision shows 0.1 as 0.100000001490116, and a spreadsheet keeps only 15 digits.
    """
    numbers = variable.numbers()
    if np.array_equal(numbers, numbers.round(), equal_nan=True):
        return None
    with np.errstate(over="ignore"):
        singles = numbers.astype(np.float32)
    if np.allclose(numbers, singles, rtol=1e-14, atol=0, equal_nan=True):
        return pd.Series(Variable(variable.name, pd.Series(singles)).decimals())
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    rounded = np.array([float(f"{number:.15g}") for number in distinct.tolist()])
    return None if np.array_equal(rounded, distinct, equal_nan=True) else pd.Series(rounded[codes])


def _parsed(name: str, texts: list[str]) -> pd.Series:
    """Texts as our reader of CSV files takes them, but without leading zeros, as most others do."""
    import pyarrow as pa

    from spillreg.data.files.decimals import Decimals
    from spillreg.data.files.values import TextColumn, visible

    texts = [visible(text).strip() for text in texts]
    if all(re.fullmatch(r"[-+]?[0-9]+\.?[0-9]*", text) for text in texts):
        texts = [re.sub(r"^([-+]?)0+(?=[0-9])", r"\1", text) for text in texts]
    cells = [text.encode("utf-8", "replace") for text in texts]
    column = TextColumn(name, pa.array(cells, pa.string()))
    with muted():
        return Decimals([column], None, ",").convert(column).values
