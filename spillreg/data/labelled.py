"""Stata, SPSS and SAS files, and what becomes of their labels."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat
from pandas.io.stata import StataReader

from spillreg.core.codes import Rows
from spillreg.core.errors import warn
from spillreg.data.table import Table
from spillreg.data.variable import Variable, is_missing_code

_NO_ANSWER = re.compile(
    r"know|refus|missing|applic|no (answer|response)|skip|^(dk|n/?a|ns|nr)\b|no (sabe|resp|aplica)|"
    r"sait pas|não sabe",
    re.IGNORECASE,
)


class Labelled(Table):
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
        if rows is not None or not self._labels.get(name) or values.dtype.kind not in "iuf":
            return Variable(name, values if rows is None else values.take(rows))
        labels, found = self._labels[name], np.unique(values.dropna()).tolist()
        texts = [labels.get(value) for value in found]
        if self._use and set(found) <= {0, 1}:
            return Variable(name, values, {code: labels[code] for code in (0, 1) if code in labels})
        if self._use and None not in texts and len(set(texts)) == len(texts):
            codes = pd.Index(found).get_indexer(values)
            return Variable(name, pd.Series(pd.Categorical.from_codes(codes, texts, ordered=True)))
        lacking = {
            value: text
            for value, text in zip(found, texts, strict=True)
            if text and (_NO_ANSWER.search(text) or (value < -1 and is_missing_code(value)))
        }
        return Variable(name, values, non_answers=lacking)


def read_stata(file: Path, name: str, use_labels: bool) -> Table:
    """pandas reads the values in Stata's own types; pyreadstat says which labels go with which."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with StataReader(file, convert_categoricals=False) as reader:
            frame, sets, titles = reader.read(), reader.value_labels(), reader.variable_labels()
    if any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        warn(
            f"Some text in {name} is not UTF-8, so it was read as Latin-1. Numbers are not "
            "affected."
        )
    # Latin-1 decodes any bytes, and only the names of label sets and formats are needed.
    meta = pyreadstat.read_dta(file, metadataonly=True, encoding="latin1")[1]
    if len(frame) != meta.number_rows:
        raise EOFError(f"it has {len(frame):,} of its {meta.number_rows:,} rows")
    by_bytes = {
        key.encode(code, "replace"): v for key, v in sets.items() for code in ("latin1", "utf-8")
    }
    labels = {}
    for column, theirs in zip(frame.columns, meta.column_names, strict=True):
        if (key := meta.variable_to_label.get(theirs)) is not None:
            labels[column] = {int(k): v for k, v in by_bytes.get(key.encode("latin1"), {}).items()}
        if str(meta.original_variable_types[theirs]).lstrip("%-").startswith("ty"):
            frame[column] = frame[column].dt.year
    return Labelled(frame, labels, titles, use_labels)


def read_other(file: Path, kind: str, use_labels: bool) -> Table:
    """SPSS's declared missing values, and SAS's special ones, are missing."""
    reader = pyreadstat.read_sas7bdat if kind == ".sas7bdat" else pyreadstat.read_sav
    frame, meta = reader(file, dates_as_pandas_datetime=True)
    if len(frame) < (meta.number_rows or 0):
        raise EOFError(f"it has {len(frame):,} of its {meta.number_rows:,} rows")
    return Labelled(frame, meta.variable_value_labels, meta.column_names_to_labels, use_labels)
