"""Finding the table in rows of text: its header, and the notes and totals that surround it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, zip_longest

from spillreg.core.errors import DataError, suggest, warn
from spillreg.core.spelling import option
from spillreg.data.files.values import MISSING, visible

#: A row's line in the file, and its trimmed cells.
Line = tuple[int, list[str]]

_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"\b[^\W\d_]{2,}\b")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average|summe|gesamt", re.IGNORECASE)
#: The header is sought in this many first rows, and footnotes in this many last rows.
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
    """A table's header: its `cells`, found on `line`. The data start after the line `last`.

    `titles` are the columns' descriptions, and `searched` the lines in which it was sought.
    """

    line: int
    cells: list[str]
    last: int
    titles: list[str] = field(default_factory=list)
    searched: Sequence[Line] = ()

    def name(self, position: int) -> str:
        cell = self.cells[position] if position < len(self.cells) else ""
        return " ".join(visible(cell).split()) or f"column {position + 1}"

    def described(self) -> dict[str, str]:
        return {self.name(position): title for position, title in enumerate(self.titles) if title}


def find_header(file: str, first_lines: Sequence[Line], given: int | None) -> Header:
    lines = [line for line in first_lines if any(line[1]) and line[0] >= (given or 0)][:SEARCHED]
    if not lines:
        raise DataError(f"{file} has no header line. Check the file.")
    return replace(_header(file, lines, given), searched=lines)


def _header(file: str, lines: Sequence[Line], given: int | None) -> Header:
    """`given` is the header's line, or zero if there is none."""
    rows = [cells for _, cells in lines]
    start = 0 if given else _first_naming(rows)
    if given == 0:
        return Header(lines[start][0], [""] * len(rows[start]), lines[start][0] - 1)
    if any(cell.startswith('{"ImportId"') for row in rows[start + 2 : start + 3] for cell in row):
        # Qualtrics puts the questions, and then its own ids, under the names.
        return Header(lines[start][0], rows[start], lines[start + 2][0], rows[start + 1])
    if _has_questions(rows[start:]):
        questions = lines[start + 1][0]
        warn(f"Line {questions} of {file} has Qualtrics' questions, and was not read as a row.")
        return Header(lines[start][0], rows[start], questions, rows[start + 1])
    if given:
        return Header(given, rows[0], lines[0][0])
    numeric = _numeric_columns(rows)
    if start and _is_row(rows[start], rows[start + 1 :], numeric):
        start = _sparse_header(file, lines, start)
    elif later := _header_under_notes(file, lines, start, numeric):
        start = later
    elif _heads_numbers(rows[start + 1 :]):
        upper, lower = rows[start : start + 2]
        names = [sum(cell.isidentifier() for cell in set(row)) for row in (upper, lower)]
        spans = len(set(filter(None, upper))) < sum(map(any, zip_longest(upper, lower)))
        complete = len(set(filter(None, lower))) >= len(set(filter(None, upper)))
        if not spans and complete and names[0] == names[1]:
            _warn_of_two(file, lines[start][0], lines[start + 1][0])
        start += spans or (complete and names[1] >= names[0])
    adjacent = start and lines[start - 1][0] == lines[start][0] - 1
    cells = _under(rows[start - 1], rows[start]) if adjacent else rows[start]
    if start and not numeric and _has_repeats(rows[start - 1]):
        _warn_of_two(file, lines[start - 1][0], lines[start][0])
    return Header(lines[start][0], cells, lines[start][0])


def _has_questions(rows: Sequence[list[str]]) -> bool:
    """Whether the rows start as Qualtrics' older export does: V1 to V10, and then the questions."""
    if len(rows) < 2 or rows[0][:10] != [f"V{k}" for k in range(1, 11)]:
        return False
    has_sentences = any(" " in cell for cell in rows[1])
    return rows[1][0] == "ResponseID" or (has_sentences and _heads_numbers(rows[1:]))


def footer_length(
    file: str,
    last_rows: Sequence[list[str]],
    header: Header,
    occurs: Callable[[int, str, int], bool],
    line: Callable[[int], int],
) -> int:
    """How many of the last rows are notes, totals or empty.

    For a position among those rows, `line` gives its line in the file, and `occurs(column, text,
    position)` says whether a column has that text anywhere above.
    """
    width = sum(map(bool, header.cells)) or len(header.cells)
    first_rows = [cells for number, cells in header.searched if number > header.last]
    numeric = _numeric_columns(first_rows[::-1])  # Going by the rows furthest from the notes.
    for count, cells in enumerate(reversed(last_rows)):
        if not any(cells):
            continue
        (first, *rest), position = filter(None, cells), len(last_rows) - 1 - count
        lone = not rest and _is_words([first]) and first not in header.cells
        note = lone and (" " in first or len(cells) < len(header.cells))
        if not note and 1 + len(rest) < width:
            note = _is_ragged_note(cells, numeric, _is_set_apart(last_rows[:position], width))
        if (
            width < 2
            or not (note or _TOTAL.fullmatch(first))
            or occurs(cells.index(first), first, position)
        ):
            return count
        warn(f'Line {line(position)} of {file}, "{first}", is a note or a total and was not read.')
    return len(last_rows)


def _is_set_apart(above: Sequence[list[str]], width: int) -> bool:
    """Whether an empty line, or a heading such as "Notes:", comes after the last full row."""
    for cells in reversed(above):
        filled = list(filter(None, cells))
        if len(filled) >= width:
            return False
        if not filled or (len(filled) == 1 and filled[0].endswith(":")):
            return True
    return False


def _is_ragged_note(cells: list[str], numeric: set[int], is_set_apart: bool) -> bool:
    """Whether a short line has a heading, such as "Source:", or words where numbers belong.

    A unit with the answer "refused" is no note: it starts with an id, and has other numbers.
    """
    first = next(filter(None, cells))
    misplaced = [
        cell
        for j, cell in enumerate(cells)
        if j in numeric and cell not in MISSING and _WORD.search(cell) and cell[0] != "#"
    ]
    starts_as_note = first.endswith(":") or first in misplaced
    if _is_words(cells):
        return starts_as_note or (is_set_apart and bool(misplaced))
    return starts_as_note and is_set_apart


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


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
        later = {cell for cells in rows[position + 2 :] for cell in cells}
        better_follows = (
            len(set(filled)) < len(below) == len(set(following))
            and _is_words(following)
            and later.union(MISSING).isdisjoint(following)
        )
        if not better_follows:
            return position
    return 0


def _numeric_columns(rows: Sequence[list[str]]) -> set[int]:
    """The columns that hold numbers in the later rows, which lie below any notes and the header."""
    found = set()
    for position, cells in enumerate(zip_longest(*rows[len(rows) // 2 :], fillvalue="")):
        known = [cell for cell in cells if cell not in MISSING]
        if 4 * sum(map(is_number, known)) > 3 * len(known):
            found.add(position)
    return found


def _is_row(row: list[str], below: Sequence[list[str]], numeric: set[int]) -> bool:
    """Whether a line could be one of the table's rows, going by its numbers or else its words."""
    filled = [j for j, cell in enumerate(row) if cell not in MISSING]
    if not numeric:
        return any(row[j] in cells[j : j + 1] for j in filled for cells in below)
    numbers = [is_number(row[j]) for j in filled if j in numeric]
    return all(numbers) and 2 * len(numbers) >= len(numeric)


def _sparse_header(file: str, lines: Sequence[Line], start: int) -> int:
    """The header's position, if the row at `start` is data and the row above has many blank names.

    A lone cell at the left of a wider table is a title, not a header. A row of numbers at `start`
    may itself be the header, as with years.
    """
    (number, above), first = lines[start - 1], lines[start][1]
    names = list(filter(None, above))
    title = len(names) == 1 and above[0] and (len(first) > 2 or len(above) == 1)
    if title or not first[0] or not _is_words(names):
        return start
    if len(first) > 2:
        warn(
            f"Line {number} of {file} was taken as the header, though many of its names are blank. "
            f"If line {lines[start][0]} is the header, pass {option('header', lines[start][0])}."
        )
    return start - 1


def _header_under_notes(file: str, lines: Sequence[Line], start: int, numeric: set[int]) -> int:
    """The header, if the line at `start` is a wide note with others after it; otherwise zero."""
    rows = [cells for _, cells in lines]
    width = len({j for cells in rows[start + 1 :] for j, cell in enumerate(cells) if cell})
    wide = [k for k in range(start + 1, len(rows)) if 2 * sum(map(bool, rows[k])) > width]
    first = next((k for k in wide if _is_row(rows[k], rows[k + 1 :], numeric)), start)
    if (found := first - 1) <= start or found not in wide:
        return 0
    over_numbers = [cell for j, cell in enumerate(rows[found]) if j in numeric and cell]
    recurs = any(cell in cells for cell in filter(None, rows[found]) for cells in rows[first:])
    if recurs or not _is_words(rows[found]) or set(over_numbers) & set(MISSING):
        return 0
    # With neither a short note nor an empty line between them, the lines may be rows of words.
    apart = lines[found][0] - lines[start][0] > wide.index(found) + 1
    if len(set(over_numbers)) < (1 if apart else 2) or not (apart or found > start + 1):
        return 0
    if not apart or len(set(over_numbers)) < 2:
        _warn_of_two(file, lines[start][0], lines[found][0])
    return found


def _has_repeats(row: list[str]) -> bool:
    names = list(filter(None, row))
    return len(set(names)) < len(names)


def _warn_of_two(file: str, first: int, second: int) -> None:
    warn(
        f"Lines {first} and {second} of {file} both look like a header, and the second was taken. "
        f"If that is wrong, pass {option('header', first)}."
    )


def _heads_numbers(rows: Sequence[list[str]]) -> bool:
    """Whether the first row is all words, with different ones above two numeric columns."""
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
    names = []
    for above, span, cell in zip_longest(upper, spanning, lower, fillvalue=""):
        if cell and cell in repeats and span != cell:
            names.append(f"{span} {cell}".strip())
        else:
            names.append(cell or above)
    return names[: len(lower)]
