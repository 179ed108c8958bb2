"""Finding the table in rows of text: its header, and the notes and totals that surround it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, zip_longest

from spillreg.core.errors import DataError, suggest, warn
from spillreg.data.values import MISSING, visible

#: A row's line in the file, and its trimmed cells.
Line = tuple[int, list[str]]

_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average|summe|gesamt", re.IGNORECASE)
#: The header is sought among so many first rows, and notes among so many last ones.
SEARCHED = 60


@dataclass(frozen=True)
class Hints:
    """What the caller says of the file."""

    header: int | None
    decimal: str | None
    text: tuple[str, ...]

    def check(self, file: str, names: Sequence[str]) -> None:
        for name in (name for name in self.text if name not in names):
            raise DataError(f"{file} has no column `{name}` to keep as text.{suggest(name, names)}")


@dataclass(frozen=True)
class Header:
    """The `cells` on `line`. Rows start after the line `last`. `titles` describe the columns."""

    line: int
    cells: list[str]
    last: int
    titles: list[str] = field(default_factory=list)

    def name(self, position: int) -> str:
        cell = self.cells[position] if position < len(self.cells) else ""
        return " ".join(visible(cell).split()) or f"column {position + 1}"

    def described(self) -> dict[str, str]:
        return {self.name(position): title for position, title in enumerate(self.titles) if title}


def find_header(file: str, first_lines: Sequence[Line], given: int | None) -> Header:
    lines = [line for line in first_lines if any(line[1]) and line[0] >= (given or 0)][:SEARCHED]
    if not lines:
        raise DataError(f"{file} has no header line. Check the file.")
    rows = [cells for _, cells in lines]
    start = 0 if given else _first_naming(rows)
    if any(cell.startswith('{"ImportId"') for row in rows[start + 2 : start + 3] for cell in row):
        # Qualtrics puts the questions, and then its own ids, under the names.
        return Header(lines[start][0], rows[start], lines[start + 2][0], rows[start + 1])
    if given:
        return Header(given, rows[0], lines[0][0])
    if _heads_numbers(rows[start + 1 :]):
        upper, lower = rows[start : start + 2]
        names = [sum(cell.isidentifier() for cell in set(row)) for row in (upper, lower)]
        spans = len(set(filter(None, upper))) < sum(map(any, zip_longest(upper, lower)))
        complete = len(set(filter(None, lower))) >= len(set(filter(None, upper)))
        if not spans and complete and names[0] == names[1]:
            warn(
                f"Lines {lines[start][0]} and {lines[start + 1][0]} of {file} both look like a "
                "header, and the second was taken. If that is wrong, give the header option."
            )
        start += spans or (complete and names[1] >= names[0])
    adjacent = start and lines[start - 1][0] == lines[start][0] - 1
    cells = _under(rows[start - 1], rows[start]) if adjacent else rows[start]
    return Header(lines[start][0], cells, lines[start][0])


def footer_length(
    file: str,
    last_rows: Sequence[list[str]],
    width: int,
    occurs: Callable[[int, str, int], bool],
    line: Callable[[int], int],
) -> int:
    """How many of the last rows are notes, totals or empty.

    For a position among those rows, `line` gives its line in the file, and `occurs(column, text,
    position)` says whether a column has that text anywhere above.
    """
    for count, cells in enumerate(reversed(last_rows)):
        if not any(cells):
            continue
        (first, *rest), position = filter(None, cells), len(last_rows) - 1 - count
        note = not rest and _is_words([first]) and (" " in first or len(cells) < width)
        if (
            width < 2
            or not (note or _TOTAL.fullmatch(first))
            or occurs(cells.index(first), first, position)
        ):
            return count
        warn(f'Line {line(position)} of {file}, "{first}", is a note or a total and was not read.')
    return len(last_rows)


def _is_words(cells: Sequence[str]) -> bool:
    return not any(_NUMBER.fullmatch(cell) for cell in cells)


def _first_naming(rows: Sequence[list[str]]) -> int:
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


def _heads_numbers(rows: Sequence[list[str]]) -> bool:
    """Whether the first row has no numbers, and different words over two columns of them."""
    if len(rows) < 2 or not _is_words(rows[0]):
        return False
    words = set()
    for top, *cells in zip_longest(*rows[:-1] if len(rows) > 3 else rows, fillvalue=""):
        known = [cell for cell in cells if cell not in MISSING]
        if top not in MISSING and known and all(map(_NUMBER.fullmatch, known)):
            words.add(top)
    return len(words) > 1


def _under(upper: list[str], lower: list[str]) -> list[str]:
    """The names of a header of two tiers: the upper one fills a blank, and tells repeats apart."""
    repeats = {cell for cell, count in Counter(lower).items() if count > 1}
    if len(set(filter(None, upper))) < 2:
        return lower
    spanning: Iterable[str] = accumulate(upper, lambda left, cell: cell or left)
    return [
        above
        if not cell
        else f"{span} {cell}".strip()
        if cell in repeats and span != cell
        else cell
        for above, span, cell in zip_longest(upper, spanning, lower, fillvalue="")
    ][: len(lower)]
