"""Columns of text as numbers, booleans or text, with no guess where a number is ambiguous."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from spillreg.core.errors import warn

_MISSING = re.compile(r"|\.[a-z]?|#?(?:N/A|n/a)|NA|NaN|nan|NAN|NULL|null|<NA>")
_OTHER_MARK = {".": ",", ",": "."}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_PADDED = re.compile(r"[-+]?0[0-9]")
_GAPS = " '"
_INVISIBLE = str.maketrans("\u00a0\u2009\u202f", "   ", "\u00ad\u200b\u200e\u200f\ufeff")


def _number_pattern(mark: str) -> re.Pattern[str]:
    point, groups = re.escape(mark), re.escape(_OTHER_MARK[mark]) + _GAPS
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+−]?(?:{digits}|(?i:inf(?:inity)?))")


_NUMBERS = {mark: _number_pattern(mark) for mark in _OTHER_MARK}


def visible(text: str) -> str:
    """One spelling for texts that look the same: plain spaces, and accents composed."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


class Column:
    """A column's cells, as codes into its distinct values. A missing cell has code -1."""

    def __init__(self, name: str, cells: Sequence[str], keep_text: bool) -> None:
        self.name, self.keep_text = name, keep_text
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        distinct = np.array([visible(value) for value in distinct], dtype=object)
        missing = np.array([bool(_MISSING.fullmatch(v)) for v in distinct], dtype=bool)
        if keep_text:
            missing = distinct == ""
        self.codes = np.where(missing, -1, np.cumsum(~missing) - 1)[codes]
        self.distinct: list[str] = distinct[~missing].tolist()

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number. Padded digits are ids."""
        if self.keep_text or any(map(_PADDED.match, self.distinct)):
            return set()
        return {mark for mark, form in _NUMBERS.items() if all(map(form.fullmatch, self.distinct))}

    @cached_property
    def marked(self) -> str | None:
        """A value that has a point or a comma."""
        return next((value for value in self.distinct if "." in value or "," in value), None)

    def spread(self, values: Sequence[object], dtype: object) -> pd.Series:
        return pd.Series(pd.array(values, dtype=dtype).take(self.codes, allow_fill=True))


def convert(
    columns: Sequence[Column], decimal: str | None, separator: str
) -> list[tuple[pd.Series, str | None]]:
    """Each column's values, with the reason why they would be doubtful as ids, if there is one."""
    evidence = {min(column.marks) for column in columns if len(column.marks) == 1}
    usual = decimal or (min(evidence) if len(evidence) == 1 else None)
    return [_convert(column, _mark(column, usual, decimal, separator)) for column in columns]


def _mark(column: Column, usual: str | None, given: str | None, separator: str) -> str | None:
    """The decimal mark to read the column with, or None to leave it as text."""
    if not column.marks or column.marked is None:
        return min(column.marks, default=None)
    if given:
        return given if given in column.marks else None
    points = "." in column.marks and any("." in value for value in column.distinct)
    if points and (separator == "," or (separator != ";" and usual is None)):
        return "."
    if usual in column.marks or column.marks == {"," if separator == ";" else "."}:
        return usual if usual in column.marks else min(column.marks)
    warn(
        f'`{column.name}` was left as text: the file does not settle whether "{column.marked}" has '
        'a decimal mark or a thousands separator. Give the decimal option, "." or ",".'
    )
    return None


def _convert(column: Column, mark: str | None) -> tuple[pd.Series, str | None]:
    complete = bool((column.codes >= 0).all())
    if mark is not None:
        plain = str.maketrans({"−": "-", mark: "."} | dict.fromkeys(_GAPS + _OTHER_MARK[mark]))
        texts = [value.translate(plain) for value in column.distinct]
        if not all(map(_INTEGER.fullmatch, texts)):
            numbers = list(map(float, texts))
            return column.spread(numbers, float).astype(float), _doubt(column, numbers)
        integers = list(map(int, texts))
        largest = max(map(abs, integers), default=0)
        if largest < 2**63:
            series = column.spread(integers, "Int64")
            if complete or largest < 2**53:
                series = series.astype(np.int64 if complete else float)
            return series, None
    words = [value.casefold() for value in column.distinct]
    if not column.keep_text and set(words) <= {"true", "false"}:
        series = column.spread([word == "true" for word in words], "boolean")
        return series.astype(bool) if complete else series, None
    return column.spread(column.distinct, object).infer_objects(), None


def _doubt(column: Column, numbers: Sequence[float]) -> str | None:
    seen: dict[float, str] = {}
    for text, number in zip(column.distinct, numbers, strict=True):
        exponent = "e" in text or "E" in text
        if exponent and abs(number) >= 1e11:
            return (
                f'`{column.name}` has ids such as "{text}", which a spreadsheet has rounded, so '
                "different ids may have merged. Export them again as text."
            )
        other = seen.setdefault(number, text)
        if other != text and (exponent or "e" in other.lower() or not number.is_integer()):
            return (
                f'`{column.name}` has ids "{other}" and "{text}", which are one number. If they '
                f'differ, read the file with text="{column.name}" (--text on the command line); if '
                "not, spell them alike."
            )
    return None
