"""A text file as a grid: its encoding, its separator and its quoting."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from spillreg.core.errors import DataError, OptionError, warn
from spillreg.data.grid import Grid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", ",", "|")
#: Windows-1252 for each byte that is not UTF-8, which Python has escaped as a surrogate.
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def read(file: Path, encoding: str | None, separator: str | None) -> Grid:
    text = _decode(file, encoding).lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[hint.end() :], separator or hint[1]
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1):
        raise OptionError(f'`separator` must be one character, such as ";", not {separator!r}.')
    separator = separator or max(_SEPARATORS, key=lambda mark: _regularity(text, mark))
    width = _regularity(text, separator)[1]
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        # A quote left open swallows the lines that follow into one value.
        if reader.line_num > line and any(_swallowed(cell, separator, width) for cell in row):
            raise DataError(
                f"Line {line} of {file.name} opens a quote that runs over the next rows. Close or "
                "remove it."
            )
        rows.append((line, [cell.strip() for cell in row]))
        line = reader.line_num + 1
    return Grid(file.name, rows, separator)


def _swallowed(cell: str, separator: str, width: int) -> bool:
    """Whether a value of several lines holds a row's worth of separators for each line break."""
    breaks = len(cell.strip().splitlines()) - 1
    return breaks > 0 and cell.count(separator) >= breaks * max(width - 1, 2)


def _decode(file: Path, encoding: str | None) -> str:
    raw = file.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"<stata_dta>", b"PAR1", b"\x1f\x8b")):
        raise DataError(f"{file.name} is not text. Give it the extension of its real format.")
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise OptionError(f'There is no encoding {encoding!r}. Try "cp1252" or "utf-8".') from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise DataError(
                f"Line {line} of {file.name} is not {encoding}. Give another encoding."
            ) from error
    warn(
        f"{file.name} is not UTF-8 at line {line}, so its accents were read as Windows-1252. "
        "Numbers are not affected; if names look wrong, give the encoding, such as cp1251."
    )
    return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS)


def _regularity(text: str, separator: str) -> tuple[int, int]:
    """How many of the first rows share the commonest number of fields, and that number."""
    reader = csv.reader(
        io.StringIO(text[:100_000], newline=""), delimiter=separator, skipinitialspace=True
    )
    widths = Counter(len(row) for row in islice(reader, 200) if len(row) > 1)
    return max(((rows, width) for width, rows in widths.items()), default=(0, 0))
