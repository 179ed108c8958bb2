"""A column of text as numbers, booleans or text. Every check runs on the whole column."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from dataclasses import replace
from functools import cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import plural, warn
from spillreg.core.spelling import option
from spillreg.data.variable import Variable

MISSING = ["", ".", *(f".{letter}" for letter in ascii_lowercase), "<NA>", "NULL", "null", "NA"]
MISSING += ["NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "#n/a"]
#: Stands in a workbook's cell whose formula has no saved value.
UNSAVED = "#UNSAVED!"
_ERRORS = ["#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", UNSAVED]
_OTHER_MARK = {".": ",", ",": "."}
_INVISIBLE = str.maketrans("\u00a0\u2009\u202f", "   ", "\u00ad\u200b\u200e\u200f\ufeff")
#: This many first cells are tried before the whole column is.
_TRIED = 200


def _number_pattern(mark: str) -> str:
    point, groups = re.escape(mark), re.escape(_OTHER_MARK[mark]) + " '"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"[-+−]?(?:{digits}|(?i:inf(?:inity)?))"


def visible(text: str) -> str:
    """One spelling for texts that look the same: plain spaces, and accents composed."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


class TextColumn:
    """A column's cells, as Arrow text."""

    def __init__(self, name: str, cells: Any, keep_text: bool = False) -> None:
        self.name, self.keep_text = name, keep_text
        self.cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])

    @cached_property
    def trimmed(self) -> Any:
        cells = pc.utf8_trim_whitespace(self.cells)
        if _all(plain := pc.string_is_ascii(cells)):
            return cells
        odd = pc.unique(cells.filter(pc.invert(plain)))
        mended = pa.array([visible(text) for text in odd.to_pylist()], pa.string())
        return pc.if_else(plain, cells, mended.take(pc.index_in(cells, odd)))

    @cached_property
    def values(self) -> Any:
        """The cells, with a null for each missing value."""
        return _blank(self.trimmed, [""] if self.keep_text else MISSING + _ERRORS)

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number. Padded digits are ids."""
        if self.keep_text or (len(self.cells) > _TRIED and not self.first().marks):
            return set()
        found = {mark for mark in _OTHER_MARK if _all(self._match(_number_pattern(mark)))}
        if found and _any(self._match("[-+]?0[0-9].*")) and not self._two_digits:
            return set()
        return found

    @cached_property
    def marked(self) -> str | None:
        """A value that has a point or a comma."""
        found = self.values.filter(self._match(".*[.,].*"))
        return found[0].as_py() if len(found) else None

    def has_marks(self) -> bool:
        """Whether any cell has a point or a comma, even as a missing value."""
        return any(np.isin(_bytes(chunk)[0], list(b".,")).any() for chunk in self.cells.chunks)

    def first(self) -> TextColumn:
        return TextColumn(self.name, self.cells[:_TRIED], self.keep_text)

    def may_be_choices(self, joiner: str) -> bool:
        """Whether each value with a `joiner` could list ticked answers, as "1,3" and "2 104" do."""
        listed = self.values.filter(pc.match_substring(self.values, joiner))
        if not len(listed) or (joiner == " " and _any(pc.invert(pc.string_is_ascii(self.cells)))):
            return False
        width = 3 if joiner == " " else 2
        pattern = re.compile(rf"[1-9][0-9]{{0,{width - 1}}}({joiner}[1-9][0-9]{{0,{width - 1}}})+")
        for text in pc.unique(listed)[:5000].to_pylist():
            if (
                not pattern.fullmatch(text)
                or (np.diff(list(map(int, text.split(joiner)))) <= 0).any()
            ):
                return False
        return True

    def plain(self, mark: str) -> Variable | None:
        """The fast path: the column as numbers if Arrow can parse it unchanged, or else None."""
        if (
            self.keep_text
            or mark not in (first := self.first()).marks
            or any(map(_is_padded, self.cells.chunks))
        ):
            return None
        cells = self.cells if mark == "." or first.marked is None else None
        if cells is None:
            if any(b"." in bytes(_bytes(chunk)[0]) for chunk in self.cells.chunks):
                return None
            cells = pc.replace_substring(self.cells, mark, ".")
        whole = _all(first._match("-?[0-9]+"))
        for tokens in [MISSING] if first.values.null_count else [[], MISSING]:
            try:
                numbers = pc.cast(_blank(cells, tokens), pa.int64() if whole else pa.float64())
            except pa.ArrowInvalid:
                continue
            return self._integers(numbers) if whole else self._floats(numbers, self.cells)
        return None

    def convert(self, mark: str | None) -> Variable:
        """The column as numbers if a decimal `mark` is given, or else as booleans or text."""
        self._warn_of_errors()
        values = self.values
        if mark is not None:
            texts = pc.replace_substring_regex(
                values, f"^\\+|[ '{re.escape(_OTHER_MARK[mark])}]", ""
            )
            texts = pc.replace_substring(pc.replace_substring(texts, "−", "-"), mark, ".")
            if not _all(pc.match_substring_regex(texts, "^-?[0-9]+$")):
                return self._floats(pc.cast(texts, pa.float64()), values)
            with contextlib.suppress(pa.ArrowInvalid):  # Too long for 64 bits, so they are ids.
                # Values such as 09 become numbers, and keep their spelling as labels.
                spelt = pc.unique(values).drop_null().to_pylist() if self._two_digits else []
                is_padded = any(text[0] == "0" and text != "0" for text in spelt)
                labels = {int(text): text for text in spelt} if is_padded else {}
                return replace(self._integers(pc.cast(texts, pa.int64())), labels=labels)
        if not self.keep_text and all(
            _all(c._match("(?i:true|false)")) for c in (self.first(), self)
        ):
            truth = pc.equal(pc.utf8_lower(values), "true").to_pandas()
            return Variable(self.name, truth.astype("boolean" if values.null_count else bool))
        return Variable(self.name, values.to_pandas())

    @cached_property
    def _two_digits(self) -> bool:
        """Whether every value is like 09 or 10: numbers, none of which is spelt in two ways."""
        return _all(self._match("[0-9][0-9]"))

    def _match(self, pattern: str) -> Any:
        return pc.match_substring_regex(self.values, f"^(?s:{pattern})$")

    def _warn_of_errors(self) -> None:
        found = self.trimmed.filter(pc.is_in(self.trimmed, pa.array(_ERRORS))).to_pylist()
        if UNSAVED in found:
            warn(
                f"`{self.name}` has {plural(found.count(UNSAVED), 'formula')} with no saved value, "
                "taken as missing. Open the workbook in a spreadsheet program and save it again."
            )
        if (errors := [text for text in found if text != UNSAVED]) and not self.keep_text:
            warn(
                f"`{self.name}` has {plural(len(errors), 'error cell')}, such as {errors[0]}, "
                "taken as missing. Correct the spreadsheet's formulas if they should have values."
            )

    def _integers(self, numbers: Any) -> Variable:
        """With missing values, they are floats unless that would round them."""
        largest = max(abs(bound or 0) for bound in pc.min_max(numbers).as_py().values())
        if numbers.null_count and largest >= 2**53:
            return Variable(self.name, numbers.to_pandas(types_mapper=lambda _: pd.Int64Dtype()))
        return Variable(self.name, pd.Series(_array(numbers), copy=False))

    def _floats(self, numbers: Any, texts: Any) -> Variable:
        values = _array(numbers)
        return Variable(
            self.name, pd.Series(values, copy=False), doubt=_doubt(self.name, values, texts)
        )


def rounded_ids(name: str, example: str) -> str:
    return (
        f'`{name}` has ids such as "{example}", which a spreadsheet has rounded, so different ids '
        "may have merged. Export them again as text."
    )


def _doubt(name: str, numbers: FloatArray, texts: Any) -> str | None:
    """A message if reading the column as numbers may have merged distinct ids, or else None.

    Only an exponent or a trailing zero can give two texts the same number.
    """
    exponent, zero = (
        np.concatenate(parts) for parts in zip(*map(_spelling, texts.chunks), strict=True)
    )
    rows = np.flatnonzero(exponent)
    large = rows[np.abs(numbers[rows]) >= 1e11]
    if large.size:
        return rounded_ids(name, texts[int(large[0])].as_py())
    rows = np.flatnonzero(exponent | zero)
    found = numbers[rows]
    suspects = found[(found >= 1) & (exponent[rows] | (found % 1 > 0))]
    if not len(suspects):
        return None
    rows = np.flatnonzero(pd.Series(numbers).isin(suspects))
    spelt = pa.table({"number": numbers[rows], "text": texts.take(rows)}).group_by(
        ["number", "text"], use_threads=False
    )
    pairs = spelt.aggregate([]).to_pandas()
    if not (twice := pairs["number"].duplicated()).any():
        return None
    first, second, *_ = pairs["text"][pairs["number"] == pairs["number"][twice].iloc[0]]
    return (
        f'`{name}` has ids "{first}" and "{second}", which are one number. If they differ, read '
        f"the file with {option('text', name)}; if not, spell them alike."
    )


def _bytes(chunk: Any) -> tuple[Any, Any]:
    """A chunk's characters, and where each cell starts and the last ends.

    Looking at a few bytes of each cell in place is ten times as fast as a regular expression.
    """
    _, offsets, data = chunk.buffers()
    starts = (
        np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
        if len(chunk)
        else np.zeros(1, int)
    )
    if starts[-1] == starts[0]:
        return np.zeros(1, np.uint8), starts - starts[0]
    return np.frombuffer(data, np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def _is_padded(chunk: Any) -> bool:
    """Whether a cell has a leading zero before a digit, or before the x that Arrow reads as hex."""
    data, starts = _bytes(chunk)
    first = starts[:-1][np.diff(starts) > 1]
    second = data[first[data[first] == ord("0")] + 1]
    return bool((second >= ord("0")).any())


def _spelling(chunk: Any) -> tuple[BoolArray, BoolArray]:
    """Which cells have an exponent, and which end in a zero."""
    data, starts = _bytes(chunk)
    exponent = np.zeros(len(chunk), dtype=bool)
    letters = np.flatnonzero(data | 32 == ord("e"))  # Setting bit 32 turns E into e.
    exponent[np.searchsorted(starts, letters, side="right") - 1] = True
    return exponent, data[np.maximum(starts[1:] - 1, 0)] == ord("0")


def _array(numbers: Any) -> FloatArray:
    """A writable numpy copy of an Arrow column. Nulls become NaN."""
    return np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in numbers.chunks])


def _blank(cells: Any, tokens: list[str]) -> Any:
    return pc.if_else(pc.is_in(cells, pa.array(tokens)), None, cells) if tokens else cells


def _all(truths: Any) -> bool:
    return bool(pc.all(truths, min_count=0).as_py())


def _any(truths: Any) -> bool:
    return bool(pc.any(truths, min_count=0).as_py())
