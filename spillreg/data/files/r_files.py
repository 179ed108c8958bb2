"""R's .rds and .rda files.

rdata parses a file into R's objects. Its own conversion drops attributes, where haven keeps labels
and declared missing values, and fails on objects beside the frame. So the frame is built here.
"""

from __future__ import annotations

import codecs
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import DataError, OptionError, listing, suggest, warn
from spillreg.data.files import dates, encodings
from spillreg.data.files.labelled import Labelled
from spillreg.data.table import FileTable

#: The flags with which R marks a text's encoding.
_LATIN1, _UTF8 = 4, 8
_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
#: Python's filters of warnings are global, so two threads that change them at once corrupt them.
_FILTERS = threading.Lock()


class _Decoder:
    """Decodes a file's texts. Before version 3, R did not record the encoding of unmarked ones."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding, self.guessed = encoding or "utf-8", False

    def __call__(self, text: Any) -> str | None:
        if text.value is None:
            return None
        flags = text.info.gp
        encoding = self._encoding
        if flags & _UTF8:
            encoding = "utf-8"
        elif flags & _LATIN1:
            encoding = "cp1252"
        for attempt in (encoding, "utf-8"):
            with suppress(UnicodeDecodeError, LookupError):
                return text.value.decode(attempt)
        self.guessed = True
        return encodings.as_windows(text.value)


class _Object:
    """One of R's objects, as rdata parsed it."""

    def __init__(self, parsed: Any, decode: _Decoder) -> None:
        self._parsed, self._decode = parsed.referenced_object or parsed, decode
        self.type: str = self._parsed.info.type.name
        self.attributes = dict(self._tagged(self._parsed.attributes))
        self.classes = self.attribute("class")

    def _tagged(self, pairs: Any) -> Iterator[tuple[str, _Object]]:
        while pairs is not None and pairs.info.type.name == "LIST":
            if pairs.tag is not None:
                symbol = pairs.tag.referenced_object or pairs.tag
                yield self._decode(symbol.value) or "", _Object(pairs.value[0], self._decode)
            pairs = pairs.value[1]

    def __len__(self) -> int:
        return len(self._parsed.value) if self.type in (*_VECTORS, "VEC") else 0

    def items(self) -> list[tuple[str, _Object]]:
        """A list's elements, or a workspace's objects, with their names. Names may repeat."""
        if self.type != "VEC":
            return list(self._tagged(self._parsed))
        names = self.attribute("names") or [""] * len(self)
        elements = (_Object(element, self._decode) for element in self._parsed.value)
        return [(name or "", element) for name, element in zip(names, elements, strict=True)]

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def values(self) -> Any:
        """A vector as an array, with NaN or None for missing values. Anything else is empty."""
        values = self._parsed.value
        if self.type == "STR":
            return np.array(list(map(self._decode, values)), dtype=object)
        if self.type not in _VECTORS:
            return np.zeros(0)
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(float), np.nan)
        if self.type == "REAL" and "integer64" not in self.classes:
            return np.where(np.isnan(values), np.nan, values)  # R's NA makes arithmetic warn.
        return np.asarray(values)

    @property
    def is_table(self) -> bool:
        return "data.frame" in self.classes or len(self.attribute("dim")) == 2

    @property
    def height(self) -> int:
        """A data frame's rows. R stores row names 1 to n as a missing value and n."""
        names = self.attributes["row.names"].values()
        compact = len(names) == 2 and names.dtype.kind == "f" and np.isnan(names[0])
        return int(abs(names[1])) if compact else len(names)

    def dimension_names(self, axis: int) -> list[str]:
        names = self.attributes.get("dimnames")
        return names.items()[axis][1].values().tolist() if names else []


def read(
    file: Path, name: str, wanted: str | None, encoding: str | None, use_labels: bool
) -> FileTable:
    try:
        import rdata
    except ImportError as error:
        raise DataError(
            f'{name} needs the package rdata. Install it, or install spillreg with its "r" extra.'
        ) from error
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise OptionError(f'There is no encoding {encoding!r}. Try "cp1252" or "utf-8".') from None
    parsed = _parse(rdata.parser, file, name)
    decode = _Decoder(encoding or parsed.extra.encoding)
    table = _table(_choose(_Object(parsed.object, decode), name, wanted), use_labels)
    if decode.guessed:
        warn(
            f"Some text in {name} is not UTF-8, so its accents were read as Windows-1252. Numbers "
            "are not affected; if names look wrong, give the encoding, such as cp1251."
        )
    return table


def _parse(parser: Any, file: Path, name: str) -> Any:
    def as_character(state: Any) -> Any:
        """R saves as.character(x) as x. rdata writes its NA as "nan", and 100000L as "1e+05"."""
        info, texts = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        numbers = state.value[0].value
        for text, number in zip(texts, numbers.tolist(), strict=True):
            if pd.isna(number):
                text.value = None
            elif isinstance(number, int):
                text.value = b"%d" % number
        return info, texts

    expansions = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": as_character}
    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Unknown file type|Wrong extension|Tag not implemented|.*masked element"
            )
            return parser.parse_file(file, altrep_constructor_dict=expansions)
    except (ValueError, NotImplementedError) as error:
        if "RObjectType" not in str(error):
            raise
        raise DataError(
            f"{name} holds a kind of R object that cannot be read ({error}). Save the data frame "
            "alone, with saveRDS()."
        ) from error


def _choose(saved: _Object, name: str, wanted: str | None) -> _Object:
    """The data frame to read. A matrix is read if it is asked for, or there is no data frame."""
    objects = {"": saved} if saved.is_table else _members("", saved)
    tables = {key: value for key, value in objects.items() if value.is_table}
    if not tables or (wanted is not None and wanted not in tables):
        tables |= _tables_in_lists(objects)
    frames = [key for key, value in tables.items() if "data.frame" in value.classes]
    if not tables:
        raise DataError(f"{name} holds no data frame. Save one, as with saveRDS(as.data.frame(x)).")
    if wanted is not None and wanted not in tables:
        hint = suggest(wanted, tables) or f" It has {listing(tables) or 'one, without a name'}."
        raise DataError(f"{name} has no data frame `{wanted}`.{hint}")
    first, *others = frames or tables if wanted is None else [wanted]
    if others:
        warn(f"Read `{first}` of {name}, not {listing(others)}. Choose one with the sheet option.")
    return tables[first]


def _members(name: str, container: _Object) -> dict[str, _Object]:
    """A list's or a workspace's objects, by the names that R code would give them."""
    members: dict[str, _Object] = {}
    for position, (key, member) in enumerate(container.items(), 1):
        path = f"{name}${key}" if name else key
        if not key or path in members:
            path = f"{name}[[{position}]]"
        members[path] = member
    return members


def _tables_in_lists(objects: Mapping[str, _Object]) -> dict[str, _Object]:
    """The tables inside plain lists, at any depth. A model has a class, and is not searched."""
    tables: dict[str, _Object] = {}
    for name, each in objects.items():
        if (
            each.type == "VEC"
            and not each.is_table
            and (not each.classes or "list" in each.classes)
        ):
            members = _members(name, each)
            tables |= {key: member for key, member in members.items() if member.is_table}
            tables |= _tables_in_lists(members)
    return tables


def _table(saved: _Object, use_labels: bool) -> FileTable:
    framed = "data.frame" in saved.classes
    height = saved.height if framed else saved.attribute("dim")[0]
    columns = list(_columns("", saved, height))
    names = [name or f"column {k}" for k, (name, _, _) in enumerate(columns, 1)]
    frame = pd.DataFrame({k: values for k, (_, values, _) in enumerate(columns)}, range(height))
    frame.columns = names
    labels, titles = {}, {}
    for name, (_, _, column) in zip(names, columns, strict=True):
        labels[name] = _value_labels(column)
        titles[name] = next(iter(column.attribute("label")), None)
    # The package foreign keeps variable labels on the frame.
    titles |= zip(
        names, saved.attribute("variable.labels") or saved.attribute("var.labels"), strict=False
    )
    if height == len(names):
        # A square table's row names are ids, if its columns have the same ones.
        rows = saved.attribute("row.names") if framed else saved.dimension_names(0)
        # data.frame() puts an X before a name that starts with a digit.
        prefixed = {f"X{row}" for row in rows if isinstance(row, str)}
        if set(names) in (set(rows), prefixed):
            frame.insert(0, "row name", rows)
    return Labelled(frame, labels, titles, use_labels)


def _columns(name: str, column: _Object, height: int) -> Iterator[tuple[str, pd.Series, _Object]]:
    """A column's name and values. A matrix or a frame gives one for each of its own."""
    prefix = f"{name}." if name else ""
    shape = column.attribute("dim")
    if "data.frame" in column.classes:
        for inner, part in column.items():
            yield from _columns(prefix + inner, part, height)
    elif len(shape) == 2 and (shape[1] > 1 or not name):
        values = _series(name, column)
        inner_names = column.dimension_names(1) or [
            str(k + 1) if name else "" for k in range(shape[1])
        ]
        for k, inner in enumerate(inner_names):
            part = values.iloc[k * height : (k + 1) * height].reset_index(drop=True)
            yield prefix + (inner or ""), part, column
    elif len(values := _series(name, column)) == height:
        yield name, values, column
    else:
        warn(f"`{name}` does not have one value for each row, and was not read.")


def _series(name: str, column: _Object) -> pd.Series:
    classes = column.classes
    if "POSIXlt" in classes:
        parts = {key: part.values() for key, part in column.items()}
        days = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
        clock = {"hour": parts["hour"], "minute": parts["min"], "second": parts["sec"]}
        return pd.to_datetime(pd.DataFrame(days | clock), errors="coerce").dt.as_unit("us")
    if column.type == "VEC":
        return pd.Series([_series(name, cell).tolist() for _, cell in column.items()], dtype=object)
    values = column.values()
    if "factor" in classes:
        # addNA() makes the missing values a level, which R prints in this way.
        levels = ["<NA>" if level is None else level for level in column.attribute("levels")]
        codes = np.nan_to_num(values).astype(int) - 1
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
    if "integer64" in classes:
        # bit64 keeps an integer in the bits of a double, and the smallest for a missing one.
        integers = values.view(np.int64)
        missing = integers == np.iinfo(np.int64).min
        return pd.Series(pd.arrays.IntegerArray(integers, missing) if missing.any() else integers)
    series = _without_declared_missing(pd.Series(values), column)
    if "Date" in classes:
        return dates.from_seconds(name, series.to_numpy(float) * dates.DAY)
    if "POSIXct" in classes:
        return _on_the_clock(dates.from_seconds(name, series.to_numpy(float)), column)
    return series.astype("boolean") if column.type == "LGL" and series.hasnans else series


def _without_declared_missing(values: pd.Series, column: _Object) -> pd.Series:
    """haven keeps SPSS's codes for missing values in the column, and lists them beside it."""
    if codes := column.attribute("na_values"):
        values = values.mask(values.isin(codes))
    if bounds := column.attribute("na_range"):
        values = values.mask(values.between(*bounds))
    return values


def _on_the_clock(times: pd.Series, column: _Object) -> pd.Series:
    """Times in the column's own zone, as R prints them and as Stata and SPSS store them."""
    zone = next(iter(column.attribute("tzone")), None) or "UTC"
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    except KeyError:
        warn(f'The time zone "{zone}" is not known here, so its times are given in UTC.')
        return times


def _value_labels(column: _Object) -> Mapping[Any, str]:
    """As the packages haven and foreign keep them: the values, with their labels as names."""
    labels = column.attributes.get("labels") or column.attributes.get("value.labels")
    if not labels or "factor" in column.classes:
        return {}
    return dict(zip(labels.values().tolist(), labels.attribute("names"), strict=False))
