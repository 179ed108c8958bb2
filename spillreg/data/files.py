"""Opening a data file by its extension."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import DataError, OptionError, SpillregError, listing, suggest
from spillreg.data import delimited, grid, stata, workbook
from spillreg.data.arrow import read_parquet
from spillreg.data.source import Names, column_names

_GRID = ("header", "decimal", "text")
_TEXT = ("encoding", "separator", *_GRID)
#: The options that each kind of file takes.
_KINDS = {
    ".dta": ("labels",),
    ".csv": _TEXT,
    ".tsv": _TEXT,
    ".txt": _TEXT,
    ".xlsx": ("sheet", *_GRID),
    ".parquet": (),
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    text: Names | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a .dta, .csv, .tsv, .txt, .xlsx or .parquet file, keeping ids as they were.

    Each option is worked out from the file unless it is given. A column whose numbers could be
    read in two ways stays text, with a warning.

    Parameters
    ----------
    path
        The file.
    encoding
        A text file's encoding, such as "cp1251".
    separator
        The character between a text file's fields.
    decimal
        The decimal mark, "." or ",".
    header
        The line, or sheet row, that has the column names, counting from one.
    sheet
        A workbook's sheet. By default, the first that has a table.
    text
        Columns to keep as text, whatever they look like.
    labels
        False keeps a Stata file's numbers. By default, a column whose values all have distinct
        labels becomes categorical, unless those values are 0 and 1.
    """
    file = Path(path).expanduser()
    kind = file.suffix.lower()
    _require_file(file)
    if kind not in _KINDS:
        raise DataError(f"{file.name} is not a {listing(_KINDS)} file. Save it as one of those.")
    given = {"encoding": encoding, "separator": separator, "decimal": decimal, "header": header}
    for name, value in (given | {"sheet": sheet, "text": text, "labels": labels}).items():
        if value is not None and name not in _KINDS[kind]:
            raise OptionError(f"`{name}` does not apply to a {kind} file. Leave it out.")
    layout = grid.Layout(
        None if header is None else options.whole(header, "header"),
        None if decimal is None else options.choice(decimal, "decimal", (".", ",")),
        column_names(text, "text"),
    )
    try:
        if kind == ".dta":
            return stata.read(file, labels is None or options.flag(labels, "labels"))
        if kind == ".parquet":
            return read_parquet(file)
        if kind == ".xlsx":
            return grid.to_frame(workbook.read(file, sheet), layout)
        return grid.to_frame(delimited.read(file, encoding, separator), layout)
    except SpillregError:
        raise
    except Exception as error:
        raise DataError(
            f"{file.name} cannot be read as a {kind} file ({error}). Check that it is complete, "
            "and that its extension says what it is."
        ) from error


def _require_file(file: Path) -> None:
    if file.is_dir():
        raise DataError(f"{file} is a folder. Give the path of a data file in it.")
    if not file.exists():
        near = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise DataError(f"There is no file {file}.{suggest(file.name, near) or ' Check the path.'}")
    if file.is_file() and not file.stat().st_size:
        raise DataError(f"{file.name} is empty. Export the data again.")
