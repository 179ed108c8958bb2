"""An Excel sheet as a grid of text."""

from __future__ import annotations

import datetime
from pathlib import Path

from spillreg.core.errors import DataError, listing, suggest, warn
from spillreg.data.grid import Grid


def read(file: Path, sheet: str | None) -> Grid:
    import openpyxl

    with file.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if sheet is not None and sheet not in names:
            hint = suggest(sheet, names) or f" Its sheets are {listing(names)}."
            raise DataError(f"{file.name} has no sheet `{sheet}`.{hint}")
        tables = {}
        for name in names if sheet is None else [sheet]:
            # Some programs record a wrong extent for the sheet, which would cut it short.
            book[name].reset_dimensions()
            rows = [list(map(_text, row)) for row in book[name].iter_rows(values_only=True)]
            if sheet is not None or any(sum(map(bool, row)) > 1 for row in rows):
                tables[name] = rows
    if not tables:
        raise DataError(f"{file.name} has no sheet with a table. Check the file.")
    first, *others = tables
    if others:
        warn(
            f"Read the sheet `{first}` of {file.name}, not {listing(others)}. Choose one with the "
            "sheet option."
        )
    width = max(map(len, tables[first]), default=0)
    padded = [row + [""] * (width - len(row)) for row in tables[first]]
    return Grid(file.name, list(enumerate(padded, 1)), separator=",")


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and abs(value) >= 1e15:
        # A spreadsheet keeps 15 digits. The exponent marks such an id as possibly rounded.
        return f"{value:.16e}"
    return "" if value is None else str(value).strip()
