"""Stata, SPSS and SAS files, and what becomes of their labels and types."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat
from pandas.io.stata import StataReader

from spillreg.core.codes import Rows
from spillreg.core.errors import warn
from spillreg.data.files import dates
from spillreg.data.table import FileTable
from spillreg.data.variable import Variable, is_missing_code

_NO_ANSWER = re.compile(
    r"know|refus|missing|applic|no (answer|response)|skip|^(dk|n/?a|ns|nr)\b|no (sabe|resp|aplica)|"
    r"sait pas|não sabe",
    re.IGNORECASE,
)
#: The display formats of SPSS and SAS that show a date, a date with its time, and a time of day.
_DATE = re.compile(
    r"([AEJS]|DT)?DATE|WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA", re.IGNORECASE
)
_DATETIME = re.compile(r"DATETIME|YMDHMS|(DATE|MDY)AMPM|(IS|E|B)8601D[TN]", re.IGNORECASE)
_TIME = re.compile(r"D?TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM", re.IGNORECASE)
#: Stata's formats for periods, and how many of each make a year.
_PERIODS = {"tw": 52, "tm": 12, "tq": 4, "th": 2}


class Labelled(FileTable):
    """A column of 0s and 1s stays numeric, with its labels beside it, so it can be a treatment.

    Any other column becomes categorical if each value has its own label. One with unlabelled
    values (an age with 99 labelled "unknown"), or two ids under one name, keeps its numbers.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        labels: Mapping[str, Mapping[Any, str]],
        titles: Mapping[str, Any],
        use: bool,
    ) -> None:
        super().__init__(
            frame.columns, pd.RangeIndex(len(frame)), {k: v for k, v in titles.items() if v}
        )
        self._frame, self._labels, self._use = frame.reset_index(drop=True), labels, use

    def convert(self, position: int, rows: Rows) -> Variable:
        name, values = self.names[position], self._frame.iloc[:, position]
        if rows is not None:
            return Variable(name, values.take(rows))
        values = _in_common_type(values)
        if not self._labels.get(name) or values.dtype.kind not in "iuf":
            return Variable(name, values)
        labels, found = self._labels[name], np.unique(values.dropna()).tolist()
        texts = [labels.get(value) for value in found]
        if self._use and set(found) <= {0, 1}:
            return Variable(name, values, {code: labels[code] for code in (0, 1) if code in labels})
        if self._use and None not in texts and len(set(texts)) == len(texts):
            codes = pd.Index(found).get_indexer(values)
            labelled = pd.Series(pd.Categorical.from_codes(codes, texts, ordered=True))
            return Variable(name, labelled, coding=dict(zip(map(str, texts), found, strict=True)))
        lacking = {
            value: text
            for value, text in zip(found, texts, strict=True)
            if text and (_NO_ANSWER.search(text) or (value < -1 and is_missing_code(value)))
        }
        return Variable(name, values, non_answers=lacking)

    def verbatim(self, position: int) -> pd.Series:
        return self._frame.iloc[:, position]


def _in_common_type(values: pd.Series) -> pd.Series:
    """The type that a column has whichever program stored it, and that a text file would give it.

    Whole numbers are integers unless some are missing, and empty text is missing. Floats that
    may have rounded an id stay as they are, so that they are refused as ids.
    """
    if isinstance(values.dtype, pd.CategoricalDtype | pd.Int64Dtype):
        return values
    if values.dtype.kind in "iu":
        return values.astype(np.int64)
    if values.dtype.kind == "f":
        exact = 2**24 if values.dtype == np.float32 else 2**53
        whole = (values.abs() < exact) & (values == values.round())
        if not (whole | values.isna()).all():
            return values
        return values.astype(np.int64 if whole.all() else float)
    if pd.api.types.infer_dtype(values, skipna=True) == "string":
        return values.mask(values == "").infer_objects()
    return values


class _StataReader(StataReader):
    """Notes that some text is not UTF-8. Catching pandas' warning would disturb other threads."""

    guessed = False

    def _decode(self, text: bytes) -> str:
        text = text.partition(b"\0")[0]
        try:
            return text.decode(self._encoding)
        except UnicodeDecodeError:
            self.guessed = True
            return text.decode("latin1")


def read_stata(file: Path, name: str, use_labels: bool) -> FileTable:
    """pandas reads the values in Stata's own types; pyreadstat says which labels go with which."""
    # Latin-1 decodes any bytes, and only the names of label sets and formats are needed.
    meta = pyreadstat.read_dta(file, metadataonly=True, encoding="latin1")[1]
    with _StataReader(file, convert_categoricals=False, convert_dates=False) as reader:
        frame, sets, titles = reader.read(), reader.value_labels(), reader.variable_labels()
    if reader.guessed:
        warn(
            f"Some text in {name} is not UTF-8, so it was read as Latin-1. Numbers are not "
            "affected."
        )
    _require_rows(frame, meta)
    by_bytes = {
        key.encode(code, "replace"): v for key, v in sets.items() for code in ("latin1", "utf-8")
    }
    labels = {}
    for column, theirs in zip(frame.columns, meta.column_names, strict=True):
        if (key := meta.variable_to_label.get(theirs)) is not None:
            labels[column] = {int(k): v for k, v in by_bytes.get(key.encode("latin1"), {}).items()}
        shown = str(meta.original_variable_types[theirs]).lstrip("%-")
        if shown.startswith(("td", "d")):
            seconds = np.floor(frame[column].to_numpy(float)) * dates.DAY
            frame[column] = dates.from_seconds(column, seconds, dates.STATA_ORIGIN)
        elif shown.startswith(("tc", "tC")):
            seconds = frame[column].to_numpy(float) / 1000
            if shown.startswith("tC"):
                seconds = dates.without_leap_seconds(seconds)
            frame[column] = dates.from_seconds(column, seconds, dates.STATA_ORIGIN)
        elif per_year := _PERIODS.get(shown[:2]):
            frame[column] = dates.from_periods(column, frame[column].to_numpy(float), per_year)
    return Labelled(frame, labels, titles, use_labels)


def read_other(file: Path, kind: str, use_labels: bool) -> FileTable:
    """SPSS's declared missing values, and SAS's special ones, are missing."""
    sas = {".sas7bdat": pyreadstat.read_sas7bdat, ".xpt": pyreadstat.read_xport}
    reader: Any = sas.get(kind, pyreadstat.read_sav)
    frame, meta = reader(file, disable_datetime_conversion=True)
    _require_rows(frame, meta)
    origin = dates.SAS_ORIGIN if kind in sas else dates.SPSS_ORIGIN
    for column in frame.select_dtypes("number"):
        shown = str(meta.original_variable_types[column]).rstrip("0123456789.")
        counts = frame[column].to_numpy(float)
        if _DATE.fullmatch(shown) and kind in sas:
            frame[column] = dates.from_seconds(column, np.floor(counts) * dates.DAY, origin)
        elif _DATE.fullmatch(shown) or _DATETIME.fullmatch(shown):
            frame[column] = dates.from_seconds(column, counts, origin)
        elif _TIME.fullmatch(shown):
            frame[column] = dates.from_seconds(column, counts % dates.DAY).dt.time
    return Labelled(frame, meta.variable_value_labels, meta.column_names_to_labels, use_labels)


def _require_rows(frame: pd.DataFrame, meta: Any) -> None:
    if len(frame) < (meta.number_rows or 0):
        raise EOFError(f"it has {len(frame):,} of its {meta.number_rows:,} rows")
