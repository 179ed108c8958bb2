"""One column, and its reading as numbers, categories or ids, whatever dtype holds it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Number

import numpy as np
import pandas as pd
from pandas.api import types

from spillreg.core.codes import BoolArray, Codes, FloatArray, from_integers, label
from spillreg.core.errors import DataError, FormulaError, listing, plural, suggest, warn
from spillreg.core.spelling import option, options_of
from spillreg.data.ids import Label

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
#: Where a column keeps its value labels while code runs on it.
_LABELS = "labels"
_NO_ID = ["nan", "NaN", "None", "<NA>", "NaT", "NA", "N/A", "#N/A", "null", "NULL", "."]
_SPACES = "[ \t\r\n\u00a0\u202f]+"
_NUMBER_LIKE = re.compile(r"[-+−(<>\s]*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[%)\s]*")
#: Currency signs, and the commoner abbreviations. Any letters would also catch "Grade 5".
_MONEY = re.compile(
    r"[A-Z]{0,3}[$\u00a2-\u00a5\u09f3\u0e3f\u20a0-\u20c0]|S/\.?|/[-=]|(?<![^\W\d])(?:"
    r"(?i:[ktu]?shs?|rs|rp|tk|kr|zł|birr|f?cfa|lei|ft)|USD|EUR|GBP|INR|KES|UGX|TZS|NGN|GHS|ZAR|ETB|"
    r"RWF|MWK|ZMW|XOF|XAF|BDT|PKR|NPR|IDR|PHP|VND|CNY|JPY|BRL|MXN|COP|PEN|CLP|ARS|EGP|CHF)(?![^\W\d])\.?"
)
_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?(?:[ T].*)?")
_YEAR_MONTH = re.compile(r"\d{4}-\d\d?")
_DAY_FIRST = re.compile(
    r"(?:[0-3]?\d([-/.])[0-3]?\d\1(?:\d\d){1,2}|\d\d?[- ]?[A-Za-z]{3,9}[- ]?(?:\d\d){1,2}"
    r"|[A-Z][a-z]{2,8}\.? \d\d?, \d{4})(?: .*)?"
)
_DEGREES = r"[-+]?\d{1,3}(?:\.\d*)?(?:[eE]-\d+)?"
#: A latitude and a longitude, and perhaps the altitude and accuracy that survey tools add. A comma
#: with neither a space nor a point beside it would be a decimal mark.
GEOPOINT = re.compile(
    rf"(?!-?\d+,\d+$)({_DEGREES})(?: *[,;] *| +)({_DEGREES})(?: +[-+]?[\d.]+(?:[eE]-?\d+)?){{0,2}}"
)


@dataclass(frozen=True, eq=False)
class Variable:
    """A named column on a plain 0, 1, 2, ... index.

    `labels` are the texts that stand for some numbers. `doubt` says why the numbers, as read
    from a file, may not be the ids that the file had. `non_answers` are codes with a label such as
    "Don't know". `coding` gives the number under each category of a labelled column.
    """

    name: str
    values: pd.Series
    labels: Mapping[int, str] = field(default_factory=dict)
    doubt: str | None = None
    non_answers: Mapping[float, str] = field(default_factory=dict)
    coding: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, operand: pd.Series) -> Variable:
        """The inverse of `operand`."""
        return cls(str(operand.name), operand, operand.attrs.get(_LABELS, {}))

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @property
    def is_numeric(self) -> bool:
        """Whether the column holds numbers or booleans, and is not declared categorical."""
        dtype = self.values.dtype
        if types.is_object_dtype(dtype):
            return types.infer_dtype(self.values, skipna=True) in _NUMERIC_OBJECTS
        return dtype.kind in "biuf" or (dtype.kind != "c" and types.is_numeric_dtype(dtype))

    @property
    def holds_numbers(self) -> bool:
        """Whether the values are numbers, also as the categories of a categorical."""
        if self.is_categorical:
            return Variable("", pd.Series(self.values.cat.categories)).is_numeric
        return self.is_numeric

    @property
    def is_text(self) -> bool:
        if self.is_numeric or self.is_categorical or self.values.dtype.kind in "mMc":
            return False
        dates = ("date", "datetime", "time", "timedelta", "period")
        return types.infer_dtype(self.values, skipna=True) not in dates

    def missing(self) -> BoolArray:
        if self.is_numeric:
            return np.isnan(self.numbers())
        return self.categories().codes < 0

    def numbers(self) -> FloatArray:
        """A fresh array of floats, with NaN for missing values."""
        values = self.values
        if self.is_categorical and self.holds_numbers:
            return np.append(values.cat.categories.to_numpy(float), np.nan)[values.cat.codes]
        if self.is_numeric:
            if types.is_object_dtype(values.dtype):
                values = values.where(values.notna(), np.nan)
            return np.array(values.to_numpy(dtype=float, na_value=np.nan))
        self.refuse_numeric_text()
        shown = [f'"{level}"' for level in self.categories().levels[:4]]
        if not shown:
            return np.full(len(values), np.nan)
        raise DataError(
            f"`{self.name}` must hold numbers, but holds {listing(shown)}. Convert it to numbers, "
            f"or write I({self.quoted} == {shown[0]}) for an indicator."
            + (
                f" For a Stata file, {options_of('read', 'path', labels=False)} keeps the numbers "
                "under the labels."
                if self.is_categorical
                else ""
            )
        )

    def decimals(self) -> FloatArray:
        """`numbers`, with a single-precision 0.3 as the 0.3 that it was typed as."""
        if self.values.dtype != np.float32:
            return self.numbers()
        codes, distinct = pd.factorize(self.values.to_numpy())
        return np.append(distinct.astype(str).astype(float), np.nan)[codes]

    def operand(self, index: pd.Index) -> pd.Series:
        """A copy for a formula's code: integers in 64 bits, and numbers in numpy's own types."""
        values = self.values.copy()
        if self.is_numeric:
            values = values.convert_dtypes() if values.dtype == object else values
            kind, whole = values.dtype.kind, not values.hasnans
            if kind == "b":
                values = values.astype(bool if whole else "boolean")
            elif kind in "iu" and whole and not values.max() > np.iinfo(np.int64).max:
                values = values.astype(np.int64)
            elif not (kind in "iu" and values.abs().gt(2**53).any()):
                single = kind == "f" and values.dtype.itemsize == 4
                values = pd.Series(self.numbers(), dtype=np.float32 if single else float)
        values = values.set_axis(index).rename(self.name)
        if self.labels:
            values.attrs[_LABELS] = self.labels
        return values

    def constant(self, value: object) -> object:
        """A constant that is compared with the column, checked against what the column holds."""
        if (
            self.values.dtype.kind == "M"
            and isinstance(value, str)
            and re.match(r"\d\d?[-/.]\d", value)
        ):
            raise FormulaError(
                f'The date "{value}" could have its day or its month first. Write it as '
                '"2024-03-15".'
            )
        if not isinstance(value, str | int | float) or self.values.dtype.kind in "mM":
            return value
        if self.is_numeric and not isinstance(value, str):
            return np.float32(value) if self.values.dtype == np.float32 else value
        if self.is_numeric:
            codes = {text: code for code, text in self.labels.items()}
            if value not in codes:
                raise FormulaError(
                    f'`{self.name}` holds numbers, so it never equals "{value}". Compare it with '
                    f"a number.{suggest(value, codes)}"
                )
            return codes[str(value)]
        levels = self.categories().levels.tolist()
        shown = listing(map(repr, levels))
        if not isinstance(value, str):
            if levels and all(isinstance(level, str) for level in levels):
                raise FormulaError(
                    f"`{self.name}` holds text ({shown}), so it never equals the number {value}. "
                    "Compare it with one of those values, in quotes, or convert it to numbers."
                )
            return value
        tidy = value.strip().casefold()
        if near := [v for v in levels if v != value and str(v).strip().casefold() == tidy]:
            raise FormulaError(
                f"`{self.name}` holds {listing(map(repr, near))}, which differs from {value!r} "
                "only in case, spaces or type. Use the data's spelling, or make it uniform with "
                ".str.strip().str.lower()."
            )
        if value not in levels:
            warn(f"`{self.name}` never equals {value!r}: it holds {shown}.{suggest(value, levels)}")
        return value

    def categories(self) -> Codes:
        """Codes in no particular order. Blank text is missing, as in Stata."""
        values = self.values
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
            return from_integers(values.to_numpy())
        return self._hashed

    @cached_property
    def _hashed(self) -> Codes:
        """Cached, since reading a text column as arms asks for its codes several times."""
        try:
            codes, levels = pd.factorize(self.values)
        except (TypeError, NotImplementedError) as error:
            raise DataError(
                f"`{self.name}` holds lists or other objects. Give it a single value in each row."
            ) from error
        return Codes(codes, levels).without(_blank(levels))

    def ids(self, categories: bool = True) -> Codes:
        """Codes for an id column. Ids that may have been rounded are refused.

        Text such as "None" is a missing id, unless the values may be `categories`.
        """
        if self.doubt:
            raise DataError(self.doubt)
        found = self.categories()
        levels = (
            found.levels.astype(self.values.cat.categories.dtype)
            if self.is_categorical
            else found.levels
        )
        if types.is_string_dtype(levels):
            self._warn_of_look_alikes(levels)
        if (
            not categories
            and levels.dtype.kind not in "biufmM"
            and (blank := levels.isin(_NO_ID)).any()
        ):
            found = found.without(blank)
            warn(
                f'`{self.name}` has the text "{levels[blank][0]}", which is what astype(str) makes '
                "of a missing value. It is taken as missing, so that unrelated units do not share "
                f"an id: that leaves {plural(int((found.codes < 0).sum()), 'row')} with none."
            )
        if self.values.dtype.kind == "f" and found.count:
            largest = np.abs(found.levels.to_numpy(float)).max()
            if np.isinf(largest):
                raise DataError(f"`{self.name}` has infinite values. Set them to missing.")
            if largest >= (2**24 if self.values.dtype.itemsize == 4 else 2**53):
                raise DataError(
                    f"`{self.name}` holds ids as long as {largest:.0f} in a floating-point type, "
                    "which rounds them, so different ids may have merged. Load the ids as text or "
                    "as integers; if they are known to be exact, convert them with "
                    '.astype("Int64").'
                )
        return found if categories else self._with_numbers(found)

    def _with_numbers(self, found: Codes) -> Codes:
        """Labelled ids that know their numbers, since another file may have only those."""
        if not (self.coding and self.is_categorical and set(found.levels) <= set(self.coding)):
            return found
        texts = self.values.cat.categories
        labels = [Label.of(text, self.coding.get(text, np.nan)) for text in texts]
        kind = pd.CategoricalDtype(pd.Index(labels, dtype=object), self.values.cat.ordered)
        levels = pd.Categorical.from_codes(texts.get_indexer(found.levels), dtype=kind)
        return Codes(found.codes, pd.CategoricalIndex(levels))

    def _warn_of_look_alikes(self, levels: pd.Index) -> None:
        trimmed = levels.str.replace(_SPACES, " ", regex=True).str.strip()
        folded = trimmed.str.lower()
        if (folded != levels).any() and folded.has_duplicates:
            first, second, *_ = levels[folded == folded[folded.duplicated()][0]]
            warn(
                f"`{self.name}` has ids that differ only in "
                f'{"spaces" if trimmed.has_duplicates else "case"}, such as those of "{first}" and '
                f'"{second}". They are kept apart; if they are the same, spell them alike.'
            )

    def date_text(self) -> str | None:
        """An example, if the column is text and most of its values look like dates."""
        if not self.is_text:
            return None
        texts = [v for v in self.values.dropna()[:200].astype(str).str.strip() if v]
        dates = [
            text for text in texts if _YEAR_FIRST.fullmatch(text) or _DAY_FIRST.fullmatch(text)
        ]
        return dates[0] if 2 * len(dates) > len(texts) else None

    def geopoint_text(self) -> str | None:
        """An example, if the column is text and most of its values are a latitude and longitude."""
        if not self.is_text:
            return None
        texts = [v for v in self.values.dropna()[:200].astype(str).str.strip() if v]
        points = [text for text in texts if GEOPOINT.fullmatch(text) and text.count(".") > 1]
        return points[0] if 2 * len(points) > len(texts) else None

    def as_dates(self) -> Variable:
        """As dates, if every value is text such as "2024-03-15" or "2024-03"; else unchanged."""
        if not (self.is_text or (self.is_categorical and not self.values.cat.ordered)):
            return self
        found = self.categories()
        texts = [str(level).strip() for level in found.levels]
        if not all(_YEAR_FIRST.fullmatch(text) or _YEAR_MONTH.fullmatch(text) for text in texts):
            return self
        try:
            days = pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None)
        except ValueError:
            return self
        return Variable(self.name, pd.Series(days.array.take(found.codes, allow_fill=True)))

    def sortable(self) -> pd.Series:
        """The values, as dates if they are dates in text, which would sort letter by letter."""
        if (example := self.date_text()) is None:
            return self.values
        try:
            if _YEAR_FIRST.fullmatch(example):
                return pd.to_datetime(self.values, format="ISO8601")
        except ValueError:
            pass
        raise DataError(
            f'`{self.name}` holds dates as text, such as "{example}", which do not sort by time. '
            f"Convert it with pandas.to_datetime({self.quoted}, dayfirst=True), or False if the "
            "month comes first."
        )

    def refuse_numeric_text(self) -> None:
        """Raise if the column is text, yet at least half of its values look like numbers."""
        if not self.is_text:
            return
        if example := self.geopoint_text():
            name = self.name
            raise DataError(
                f'`{name}` holds whole points, such as "{example}". Give {options_of("nearby")} '
                f'{option("lat", name)}, {option("lon", name)}; or split it, with data[["lat", '
                f'"lon"]] = data["{name}"].str.split("[ ,;]+", expand=True)[[0, 1]].astype(float)'
            )
        levels = self.categories().levels[:1000]
        like = [
            isinstance(v, Number) or bool(_NUMBER_LIKE.fullmatch(_MONEY.sub("", str(v))))
            for v in levels
        ]
        if not like or np.mean(like) < 0.5:
            return
        odd = levels[np.isnan(pd.to_numeric(levels.astype(object), errors="coerce"))]
        examples = listing(f'"{value}"' for value in (odd if len(odd) else levels)[:3])
        cause = "it has values such as" if len(odd) else "its values are"
        raise DataError(
            f"`{self.name}` looks numeric but arrived as text: {cause} {examples}. Correct those "
            "values or convert the column with pandas.to_numeric. If the values are categories, "
            f"write C({self.quoted})."
        )

    @property
    def quoted(self) -> str:
        """The name as it is typed in a formula."""
        return self.name if self.name.isidentifier() else f"`{self.name}`"


def is_missing_code(value: object) -> bool:
    """Whether a value is one that surveys use for "no answer", such as -99 or 999."""
    return bool(re.fullmatch(r"-(1|[6-9]+)|(9+[7-9]|7{2,}|8{2,})", label(value)))


def finite(name: str, values: FloatArray) -> FloatArray:
    if count := int(np.isinf(values).sum()):
        raise DataError(
            f"`{name}` has {plural(count, 'infinite value')}. Correct them or set them to "
            "missing; the log of zero is a common cause."
        )
    return values


def _blank(levels: pd.Index) -> BoolArray:
    """Which levels are NaN (which Arrow tells from null) or text of spaces alone."""
    if levels.dtype.kind == "f":
        return np.isnan(levels.to_numpy(float))
    if levels.dtype.kind in "biumM":
        return np.zeros(len(levels), dtype=bool)
    if isinstance(levels.dtype, pd.StringDtype):
        return np.asarray(levels.str.strip() == "", dtype=bool)
    return np.array([isinstance(v, str) and not v.strip() for v in levels.tolist()], dtype=bool)
