"""Finding the table in a grid of text: its header, its rows and what merely surrounds it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from spillreg.core.errors import DataError, suggest, warn
from spillreg.data import values
from spillreg.data.source import DOUBTS

Line = tuple[int, list[str]]

_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average|summe|gesamt", re.IGNORECASE)
_SEARCHED = 60


@dataclass(frozen=True)
class Grid:
    """Rows of trimmed cells, each with its line in the file."""

    name: str
    lines: list[Line]
    separator: str


@dataclass(frozen=True)
class Layout:
    """What the caller says of the file."""

    header: int | None
    decimal: str | None
    text: tuple[str, ...]


def to_frame(grid: Grid, layout: Layout) -> pd.DataFrame:
    lines = [line for line in grid.lines if any(line[1]) and line[0] >= (layout.header or 0)]
    if not lines:
        raise DataError(f"{grid.name} has no header line. Check the file.")
    start = 0 if layout.header else _find_header([cells for _, cells in lines[:_SEARCHED]])
    header = lines[start][1]
    body = _without_footer(grid.name, lines[start + 1 :], len(header))
    named = max(position for position, name in enumerate(header) if name) + 1
    for number, cells in body:
        if len(cells) < named or any(cells[len(header) :]):
            raise DataError(
                f"Line {number} of {grid.name} has {len(cells)} fields, but the header on line "
                f"{lines[start][0]} has {len(header)}. Mend that line: a value that contains "
                f"{grid.separator!r} needs quotes. Or give the header or separator option."
            )
    names, columns = [], []
    for position, name in enumerate(header):
        cells = [row[position] if position < len(row) else "" for _, row in body]
        if name or any(cells):
            names.append(" ".join(values.visible(name).split()) or f"column {position + 1}")
            columns.append(values.Column(names[-1], cells, names[-1] in layout.text))
    for name in layout.text:
        if name not in names:
            raise DataError(
                f"{grid.name} has no column `{name}` to keep as text.{suggest(name, names)}"
            )
    converted = values.convert(columns, layout.decimal, grid.separator)
    frame = pd.DataFrame(dict(enumerate(series for series, _ in converted))).set_axis(names, axis=1)
    if doubts := {name: doubt for name, (_, doubt) in zip(names, converted, strict=True) if doubt}:
        frame.attrs[DOUBTS] = doubts
    return frame


def _is_words(cells: Sequence[str]) -> bool:
    return not any(_NUMBER.fullmatch(cell) for cell in cells)


def _find_header(rows: Sequence[list[str]]) -> int:
    """The first row that names the columns below it; a title or a row of headings does not."""
    for position, row in enumerate(rows):
        below = {j for cells in rows[position + 1 :] for j, cell in enumerate(cells) if cell}
        filled = [cell for j, cell in enumerate(row) if cell and j in below]
        if 2 * len(filled) <= len(below):
            continue
        following = [cell for cells in rows[position + 1 : position + 2] for cell in cells if cell]
        better_follows = len(set(filled)) < len(below) == len(set(following)) and _is_words(
            following
        )
        if not better_follows:
            return position
    return 0


def _without_footer(name: str, body: list[Line], width: int) -> list[Line]:
    """The rows, less any notes and totals at their end."""
    end = len(body)
    while end and width > 1:
        cells = body[end - 1][1]
        first, *rest = filter(None, cells)
        note = not rest and _is_words([first]) and (" " in first or len(cells) < width)
        if not (note or _TOTAL.fullmatch(first)):
            break
        column = cells.index(first)
        if any(first in row[column : column + 1] for _, row in body[: end - 1]):
            break
        warn(
            f'Line {body[end - 1][0]} of {name}, "{first}", is a note or a total and was not read.'
        )
        end -= 1
    return body[:end]
