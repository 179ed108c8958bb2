"""Choosing a workbook's sheet. calamine reads it, and openpyxl reads what calamine refuses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from spillreg.core.errors import DataError, listing, suggest, warn


@dataclass(frozen=True)
class LoadedSheet:
    """`rows` gives the cells from A1 on, with "" for an empty one.

    `merged` has the first and last cell of each merged range, as a row and a column from zero.
    """

    name: str
    is_hidden: bool
    has_table: bool
    height: int
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]
    rows: Callable[[], list[list[Any]]]


def choose(file: Path, name: str, wanted: str | None) -> LoadedSheet:
    """The sheet that is `wanted`, or else the first visible one with a table."""
    try:
        sheets = _through_calamine(file, name, wanted)
    except CalamineError as refusal:
        sheets = _through_openpyxl(file, name, wanted, refusal)
    tables = [sheet for sheet in sheets if sheet.has_table]
    tables = tables or [sheet for sheet in sheets if sheet.height > 1]
    if not tables:
        raise DataError(f"{name} has no sheet with a table. Check the file.")
    chosen, *others = sorted(tables, key=lambda sheet: sheet.is_hidden)
    if others:
        titles = [f"{sheet.name} (hidden)" if sheet.is_hidden else sheet.name for sheet in others]
        warn(
            f"Read the sheet `{chosen.name}` of {name}, not {listing(titles)}. "
            "Choose one with the sheet option."
        )
    return chosen


def _through_calamine(file: Path, name: str, wanted: str | None) -> list[LoadedSheet]:
    with file.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    is_hidden = {
        about.name: about.visible != SheetVisibleEnum.Visible
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    }
    sheets = []
    for title in _candidates(list(is_hidden), name, wanted):
        page = book.get_sheet_by_name(title)
        has_table = page.width > 1 and _has_table(page.iter_rows())
        merged = page.merged_cell_ranges or ()
        rows = partial(page.to_python, skip_empty_area=False)
        sheets.append(LoadedSheet(title, is_hidden[title], has_table, page.height, merged, rows))
    return sheets


def _through_openpyxl(
    file: Path, name: str, wanted: str | None, refusal: Exception
) -> list[LoadedSheet]:
    """If openpyxl fails too, calamine's `refusal` is raised, since it knows more formats."""
    import openpyxl

    try:
        with file.open("rb") as stream:
            book = openpyxl.load_workbook(stream, data_only=True)
    except Exception as error:
        raise refusal from error
    sheets = []
    for title in _candidates([page.title for page in book.worksheets], name, wanted):
        page = book[title]
        rows = [["" if cell is None else cell for cell in row] for row in page.values]
        merged = [
            ((cells.min_row - 1, cells.min_col - 1), (cells.max_row - 1, cells.max_col - 1))
            for cells in page.merged_cells.ranges
        ]
        is_hidden = page.sheet_state != "visible"
        sheets.append(LoadedSheet(title, is_hidden, _has_table(rows), len(rows), merged, rows.copy))
    return sheets


def _candidates(titles: list[str], name: str, wanted: str | None) -> list[str]:
    if wanted is None:
        return titles
    if wanted not in titles:
        hint = suggest(wanted, titles) or f" Its sheets are {listing(titles)}."
        raise DataError(f"{name} has no sheet `{wanted}`.{hint}")
    return [wanted]


def _has_table(rows: Iterable[list[Any]]) -> bool:
    return any(len(row) - row.count("") > 1 for row in rows)
