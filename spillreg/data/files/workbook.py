"""A sheet of a workbook, whose cells keep their types."""

from __future__ import annotations

import datetime
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa

from spillreg.core.codes import Rows, label
from spillreg.data.files import containers, grid, sheets
from spillreg.data.files.decimals import Decimals
from spillreg.data.files.values import UNSAVED, TextColumn, rounded_ids
from spillreg.data.table import FileTable
from spillreg.data.variable import Variable

#: A formula's end, when no value follows it.
_NO_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*>')


class Worksheet(FileTable):
    """Only cells that hold text are parsed, so a number is never read in another way."""

    def __init__(
        self, columns: Mapping[int, Sequence[Any]], header: grid.Header, hints: grid.Hints
    ) -> None:
        self._cells, names = list(columns.values()), list(map(header.name, columns))
        super().__init__(names, pd.RangeIndex(len(self._cells[0])), header.described())
        self.first_lines = header.searched
        self._texts = [
            TextColumn(
                name,
                pa.array([c for c in cells if type(c) is str], pa.string()),
                name in hints.text,
            )
            for name, cells in zip(names, self._cells, strict=True)
        ]
        self._decimals = Decimals(self._texts, hints.decimal, ",")

    def convert(self, position: int, rows: Rows) -> Variable:
        name, cells, texts = self.names[position], self._cells[position], self._texts[position]
        if rows is not None:
            return Variable(name, pd.Series([_text(cells[row]) for row in rows]))
        kinds = set(map(type, cells)) - {str}
        parsed = (
            self._decimals.convert(texts)
            if len(texts.cells)
            else Variable(name, pd.Series([], dtype=float))
        )
        if not kinds:
            return parsed
        values, blank = np.array(cells, dtype=object), parsed.values.isna().all()
        is_text = (
            np.array([type(cell) is str for cell in cells])
            if len(texts.cells)
            else np.zeros(len(cells), bool)
        )
        exact = (
            parsed.is_numeric
            and not (np.nan_to_num(np.abs(parsed.numbers()), posinf=0) >= 2**53).any()
        )
        if kinds <= {int, float, bool} and (blank or exact) and not texts.keep_text:
            values[is_text] = parsed.numbers()
            return _numbers(name, values.astype(float), kinds == {bool} and blank, parsed.doubt)
        if kinds <= {datetime.date, datetime.datetime} and not texts.keep_text:
            values[is_text] = [None if pd.isna(text) else text for text in texts.values.to_pylist()]
            if blank or all(re.match(r"\d{4}-\d\d-\d\d", t) for t in values[is_text] if t):
                return Variable(name, pd.Series(pd.to_datetime(values, format="ISO8601")))
        spelt = TextColumn(name, pa.array(list(map(_text, cells)), pa.string()), texts.keep_text)
        return Variable(name, spelt.values.to_pandas())

    def verbatim(self, position: int) -> pd.Series:
        return pd.Series(self._cells[position], dtype=object)


def read(file: Path, name: str, sheet: str | None, hints: grid.Hints) -> FileTable:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        containers.require_size(size, name, "Save the sheet that you need as .csv.")
    page = sheets.choose(file, name, sheet)
    rows = page.rows()
    for row, column, text in _faulty_cells(file, page.name):
        if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
            rows[row][column] = text
    for (top, left), (bottom, _) in page.merged:
        # Only downwards: a title or a note that is merged across columns stays one cell.
        for below in (
            rows[top + 1 : bottom + 1] if top < len(rows) and left < len(rows[top]) else ()
        ):
            below[left] = rows[top][left]

    first = enumerate(rows[: (hints.header or 0) + 5 * grid.SEARCHED], 1)
    header = grid.find_header(name, [(k, list(map(_text, row))) for k, row in first], hints.header)
    body, tail = rows[header.last :], max(len(rows) - header.last - grid.SEARCHED, 0)
    footer = grid.footer_length(
        name,
        [list(map(_text, row)) for row in body[tail:]],
        header,
        lambda column, text, position: any(row[column] == text for row in body[: tail + position]),
        lambda position: header.last + tail + position + 1,
    )
    body = [row for row in body[: len(body) - footer] if row.count("") < len(row)]
    cells = zip(*body, strict=True) if body else [()] * len(header.cells)
    columns = {j: c for j, c in enumerate(cells) if header.cells[j] or c.count("") < len(c)}
    hints.check(name, list(map(header.name, columns)))
    return Worksheet(columns, header, hints)


def _numbers(name: str, numbers: Any, boolean: bool, doubt: str | None) -> Variable:
    complete, values = not np.isnan(numbers).any(), pd.Series(numbers)
    if boolean:
        return Variable(name, values.astype(bool if complete else "boolean"))
    if len(large := numbers[np.abs(numbers) >= 1e15]):  # A spreadsheet keeps 15 digits.
        return Variable(name, values, doubt=rounded_ids(name, f"{large[0]:.14e}"))
    whole = complete and not (numbers % 1).any()
    return Variable(name, values.astype(np.int64) if whole else values, doubt=doubt)


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return label(value).strip()


def _faulty_cells(file: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of an .xlsx sheet's errors and unsaved formulas.

    calamine gives both as empty cells, so they are sought in the sheet's XML.
    """
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
        key = next(
            v for s in sheets if s.get("name") == sheet for k, v in s.items() if k.endswith("}id")
        )
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.get("Target", "") for link in links if link.get("Id") == key)
        xml = archive.read(str(PurePosixPath("/xl") / target).lstrip("/"))
    faults = [(found.start(), None) for found in _NO_VALUE.finditer(xml)] if b"</f>" in xml else []
    errors = re.finditer(rb't="e"[^>]*>(?:<f.*?(?:</f>|/>))?<v>([^<]*)', xml)
    for place, text in [*faults, *((found.start(), found[1].decode()) for found in errors)]:
        cell = _CELL.match(xml, xml.rfind(b"<c ", 0, place))
        if cell and (text or b't="str"' not in cell[0]):
            column = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(cell[1])))
            yield int(cell[2]) - 1, column - 1, text or UNSAVED
