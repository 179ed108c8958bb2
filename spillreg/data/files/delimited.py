"""A text file's table. Its dialect is worked out on its first lines, and Arrow parses the rest."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from spillreg.core.codes import Rows
from spillreg.core.errors import DataError, OptionError
from spillreg.data.files import encodings, grid
from spillreg.data.files.decimals import Decimals
from spillreg.data.files.values import MISSING, TextColumn
from spillreg.data.table import FileTable
from spillreg.data.variable import Variable

_SEPARATORS = ("\t", ";", ",", "|")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
#: The number of first lines that are examined, after the header line if that is given.
_HEAD = 300
_CUT = " The file ends in the middle of a line: check that it is complete."
_ROW_NAMES = " If R wrote row names, save it with col.names = NA, or with row.names = FALSE."


class TextTable(FileTable):
    def __init__(
        self, columns: Sequence[TextColumn], height: int, header: grid.Header, decimals: Decimals
    ) -> None:
        super().__init__([c.name for c in columns], pd.RangeIndex(height), header.described())
        self._columns, self._decimals, self.first_lines = columns, decimals, header.searched

    def convert(self, position: int, rows: Rows) -> Variable:
        column = self._columns[position]
        if rows is None:
            return self._decimals.convert(column)
        return Variable(
            column.name, TextColumn(column.name, column.cells.take(rows)).values.to_pandas()
        )

    def verbatim(self, position: int) -> pd.Series:
        return self._columns[position].cells.to_pandas()


def read(
    file: Path, name: str, encoding: str | None, separator: str | None, hints: grid.Hints
) -> FileTable:
    text = encodings.as_utf8(name, raw := file.read_bytes(), encoding)
    if hint := re.match(rb'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[hint.end() :], separator or hint[1].decode()
    as_stored = text is raw and file.is_file()
    del raw
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1):
        raise OptionError(f'`separator` must be one character, such as ";", not {separator!r}.')
    lines = [match[0] for match in islice(_LINE.finditer(text), _HEAD + (hints.header or 0))]
    separator = separator or _separator(lines)
    head = list(_rows(lines, separator))
    if separator == " ":
        head = _without_comments(head)
    header = grid.find_header(name, head, hints.header)
    after = [(number, cells) for number, cells in head if number > header.last]
    first = after[0][0] if after else header.last + 1
    if _has_row_names(lines[first - 1 :], after, header):
        header = replace(header, cells=["", *header.cells])
    start = sum(map(len, lines[: first - 1]))
    body = memoryview(text)[start : _end(name, text, start, separator, header)]

    widths = Counter(len(cells) for _, cells in after if any(cells))
    width = max([len(header.cells), *(width for width, _ in widths.most_common(1))])
    with pa.OSFile(str(file)) if as_stored else _copied(text) as stream:
        found = _parse_if_regular(text, stream.get_stream(start, len(body)), separator, width)
    if found is None or not all(map(_is_empty, found.columns[len(header.cells) :])):
        rewritten = _rewritten(name, body, first, separator, header)
        found = _parse(_copied(rewritten), ",", len(header.cells), len(rewritten))
    found = _without_empty_rows(found)
    columns = [
        TextColumn(header.name(position), cells, header.name(position) in hints.text)
        for position, cells in enumerate(found.columns[: len(header.cells)])
        if header.cells[position] or not _is_empty(cells)
    ]
    hints.check(name, [column.name for column in columns])
    return TextTable(columns, len(found), header, Decimals(columns, hints.decimal, separator))


def _rows(lines: Iterable[bytes], separator: str, first: int = 1) -> Iterator[grid.Line]:
    """A few lines as rows, up to any field that is too long for Python's reader."""
    reader = csv.reader(map(bytes.decode, lines), delimiter=separator, skipinitialspace=True)
    number = first
    with suppress(csv.Error):
        for row in reader:
            yield number, [cell.strip() for cell in row]
            number = first + reader.line_num


def _separator(lines: Sequence[bytes]) -> str:
    """Spaces are taken only if they split the lines evenly, and no other mark does."""
    best = max(_SEPARATORS, key=lambda mark: _regularity(lines, mark))
    body = [line.strip() for line in lines[:200] if line.strip() and line[:1] not in b"#%"]
    if 2 * _regularity(body, best)[0] > len(body):
        return best
    even = 10 * _regularity(body, " ")[0] >= 9 * len(body) - 10
    header = next(_rows(body, " "), (0, []))[1]
    return " " if even and len(header) > 1 else best


def _without_comments(head: list[grid.Line]) -> list[grid.Line]:
    """Without the first lines that start with # or %. The last stays if it names the columns."""
    comments = list(takewhile(lambda line: "".join(line[1])[:1] in "#%", head))
    rest = head[len(comments) :]
    if comments and rest:
        number, cells = comments[-1]
        names = " ".join(cells).lstrip("#%").split()
        if len(names) == len(rest[0][1]) and all(map(str.isidentifier, names)):
            return [(number, names), *rest] if all(map(grid.is_number, rest[0][1])) else rest
    return rest


def _has_row_names(lines: Sequence[bytes], rows: Sequence[grid.Line], header: grid.Header) -> bool:
    """R's write.table starts each row with its name, in quotes, but not the header."""
    return (
        bool(rows)
        and all(header.cells)
        and all(len(cells) == len(header.cells) + 1 and cells[-1] for _, cells in rows)
        and all(lines[number - rows[0][0]].startswith(b'"') for number, _ in rows)
        and all(cells[0].isdigit() or cells[0] in header.cells for _, cells in rows)
        and len({cells[0] for _, cells in rows}) == len(rows)
    )


def _regularity(lines: Sequence[bytes], separator: str) -> tuple[int, int]:
    """How many of the first rows share the commonest number of fields, and that number."""
    widths = Counter(len(cells) for _, cells in _rows(lines[:200], separator) if len(cells) > 1)
    return max(((rows, width) for width, rows in widths.items()), default=(0, 0))


def _end(name: str, text: bytes, start: int, separator: str, header: grid.Header) -> int:
    """Where the rows end, and any notes and totals begin."""
    tail = max(start, len(text) - 2**16)
    lines = list(_LINE.finditer(text, tail))[tail > start :][-grid.SEARCHED :]
    # A line with an odd number of quotes is part of a longer value, so it is no note.
    odd = [position for position, line in enumerate(lines) if line[0].count(b'"') % 2]
    if not (lines := lines[max(odd, default=-1) + 1 :]):
        return len(text)
    rows = list(_rows((line[0] for line in lines), separator, 0))
    if len(rows) < len(lines):
        return len(text)

    def occurs(column: int, cell: str, position: int) -> bool:
        pattern = re.compile(re.escape(cell.encode()))
        for found in islice(pattern.finditer(text, start, lines[position].start()), 1000):
            begin = max(
                text.rfind(mark, max(found.start() - 2**16, 0), found.start())
                for mark in (b"\n", b"\r")
            )
            line = _LINE.search(text, begin + 1)
            if line and any(
                c[column : column + 1] == [cell] for _, c in _rows([line[0]], separator)
            ):
                return True
        return False

    def number(position: int) -> int:
        before = text[: lines[position].start()]
        return max(before.count(b"\n"), before.count(b"\r")) + 1

    count = grid.footer_length(name, [cells for _, cells in rows], header, occurs, number)
    return lines[-count].start() if count else len(text)


def _copied(text: bytes) -> Any:
    """A stream in Arrow's own memory: a thread that frees Python's at exit aborts the process."""
    sink = pa.BufferOutputStream()
    sink.write(text)
    return pa.BufferReader(sink.getvalue())


def _parse(stream: Any, separator: str, width: int, whole: int | None) -> Any:
    """Parse in parallel blocks; or, given the `whole` length, in one that allows line breaks."""
    names = list(map(str, range(width)))
    if whole == 0:
        return pa.table({name: pa.array([], pa.string()) for name in names})
    return arrow_csv.read_csv(
        stream,
        arrow_csv.ReadOptions(column_names=names, block_size=min(whole or 2**21, 2**30)),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=whole is not None),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )


def _parse_if_regular(text: bytes, stream: Any, separator: str, width: int) -> Any:
    """None if some row has another width, or quotes that need a closer look."""
    quoted = b'"' in text
    if (
        not separator.isascii()
        or (separator == " " and (b"  " in text or re.search(rb"(?m)^ ", text)))
        or (quoted and (text.count(b'"') % 2 or f'{separator} "'.encode() in text))
    ):
        return None
    try:
        found = _parse(stream, separator, width, None)
    except pa.ArrowInvalid:
        return None
    breaks = (
        pc.any(pc.match_substring(cells, mark)).as_py()
        for cells in found.columns
        for mark in "\r\n"
    )
    return None if quoted and any(breaks) else found


def _rewritten(
    name: str, body: memoryview, first: int, separator: str, header: grid.Header
) -> bytes:
    """The rows written again at the header's width, or an error that names the line at fault."""
    lines = io.StringIO(str(body, "utf-8"), newline="").readlines()
    width = len(header.cells)
    named = max((j for j, cell in enumerate(header.cells) if cell), default=0) + 1
    out, done = io.StringIO(), 0
    writer = csv.writer(out, quoting=csv.QUOTE_ALL)
    csv.field_size_limit(max(csv.field_size_limit(), min(len(body), 2**31 - 1)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        several = reader.line_num > done + 1 or reader.line_num == len(lines)
        if several and _is_left_open(lines[done : reader.line_num], row, separator, width):
            raise DataError(
                f"Line {first + done} of {name} opens a quote that is never closed, or runs over "
                "the next rows. Close or remove it."
                + ("" if lines[-1].endswith(("\n", "\r")) else _CUT)
            )
        if (
            len(row) != width
            and "".join(row).strip()
            and (len(row) < named or "".join(row[width:]).strip())
        ):
            raise DataError(
                f"Line {first + done} of {name} has {len(row)} fields, but the header on line "
                f"{header.line} has {width}. Correct that line: a value that contains "
                f"{separator!r} needs quotes. Or give the header or separator option."
                + (_ROW_NAMES if not done and _may_be_named(row, header) else "")
            )
        writer.writerow(row if len(row) == width else (row + [""] * width)[:width])
        done = reader.line_num
    return out.getvalue().encode()


def _may_be_named(row: Sequence[str], header: grid.Header) -> bool:
    """Without quotes, a row's name cannot be told from a column that the header lacks."""
    return len(row) == len(header.cells) + 1 and (row[0].isdigit() or row[0] in header.cells)


def _is_left_open(lines: list[str], row: list[str], separator: str, width: int) -> bool:
    """Whether a quote does not end at its field's end, or a value holds what look like rows."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        if len(lines) > 1 or "end of data" in str(error):
            return True
    for cell in row:
        breaks = len(cell.splitlines()) - 1
        pieces = re.split(f"[{re.escape(separator)}\r\n]+", cell)
        figures = sum(
            piece in MISSING or bool(re.fullmatch(r"-?[\d.,]+", piece)) for piece in pieces
        )
        if (
            breaks > 0
            and cell.count(separator) == breaks * (width - 1) > 0
            and 2 * figures >= len(pieces)
        ):
            return True
    return False


def _is_empty(cells: Any) -> bool:
    return not pc.any(pc.not_equal(pc.utf8_trim_whitespace(cells), "")).as_py()


def _without_empty_rows(found: Any) -> Any:
    rows: Any = None
    for cells in found.columns:
        cells = cells if rows is None else cells.take(rows)
        empty = pc.or_(pc.equal(pc.binary_length(cells), 0), pc.ascii_is_space(cells))
        rows = pc.indices_nonzero(empty).to_numpy() if rows is None else rows[empty.to_numpy()]
        if not len(rows):
            return found
    return found.take(np.setdiff1d(np.arange(len(found)), rows.astype(int)))
