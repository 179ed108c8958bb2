"""Opening a data file by its extension."""

from __future__ import annotations

import gzip
import os
import shutil
import tempfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import DataError, OptionError, SpillregError, listing, suggest
from spillreg.data.source import Names, column_names
from spillreg.data.table import Table

_GRID = ("header", "decimal", "text")
_TEXT = ("encoding", "separator", *_GRID)
#: The options that each kind of file takes.
_KINDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), ("sheet", *_GRID)),
    **dict.fromkeys((".dta", ".sav", ".zsav"), ("labels",)),
    **dict.fromkeys((".rds", ".rda", ".rdata"), ("sheet",)),
    **dict.fromkeys((".sas7bdat", ".parquet", ".feather"), ()),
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
    """Read a text, spreadsheet, Stata, SPSS, SAS, R or Arrow file, keeping ids as they were.

    It may be packed as .gz, or alone in a .zip. Variable labels go to `attrs["variable_labels"]`.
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
        A workbook's sheet, or an .rda file's data frame. By default, the first table.
    text
        Columns to keep as text, whatever they look like.
    labels
        False keeps a Stata or SPSS file's numbers. By default, a column whose values all have
        distinct labels becomes categorical, unless those values are 0 and 1.
    """
    given = {"encoding": encoding, "separator": separator, "decimal": decimal, "header": header}
    table = open_table(path, **given, sheet=sheet, text=text, labels=labels)
    return table.frame() if isinstance(table, Table) else table


def open_table(path: str | os.PathLike[str], **given: Any) -> Table | pd.DataFrame:
    """As `read`, but a column is converted only when it is used."""
    file = Path(path).expanduser()
    _require_file(file)
    try:
        if file.suffix.lower() not in (".gz", ".zip"):
            return _open(file, file.name, given)
        with tempfile.TemporaryDirectory() as folder:
            return _open(_unpack(file, Path(folder)), file.name, given)
    except (SpillregError, Warning, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in a reader written in Rust is no `Exception`.
        raise DataError(
            f"{file.name} cannot be read as a {file.suffix.lower()} file ({error}). Check that it "
            "is complete, and that its extension says what it is."
        ) from error


def _open(file: Path, name: str, given: dict[str, Any]) -> Table | pd.DataFrame:
    # Each reader is imported when it is needed, since together they take a while to load.
    kind = file.suffix.lower()
    if kind not in _KINDS:
        raise DataError(f"{name} is not a {listing(_KINDS, 20)} file. Save it as one of those.")
    for option in (k for k, value in given.items() if value is not None and k not in _KINDS[kind]):
        raise OptionError(f"`{option}` does not apply to a {kind} file. Leave it out.")
    header, decimal, labels = map(given.get, ("header", "decimal", "labels"))
    if "header" in _KINDS[kind]:
        from spillreg.data import delimited, grid

        hints = grid.Hints(
            None if header is None else options.whole(header, "header"),
            None if decimal is None else options.choice(decimal, "decimal", (".", ",")),
            column_names(given.get("text"), "text"),
        )
        if "sheet" in _KINDS[kind]:
            from spillreg.data import workbook

            return workbook.read(file, name, given.get("sheet"), hints)
        return delimited.read(file, name, given.get("encoding"), given.get("separator"), hints)
    if kind in (".parquet", ".feather"):
        from spillreg.data import arrow

        return arrow.read(file, kind)
    from spillreg.data import labelled, r_files

    if "sheet" in _KINDS[kind]:
        return r_files.read(file, name, given.get("sheet"))
    use = labels is None or options.flag(labels, "labels")
    return (
        labelled.read_stata(file, name, use)
        if kind == ".dta"
        else labelled.read_other(file, kind, use)
    )


def _unpack(file: Path, folder: Path) -> Path:
    """The packed file, under a name of our own that keeps only its extension."""

    def copy(stream: Any, name: str) -> Path:
        target = folder / f"data{PurePosixPath(name).suffix}"
        with stream, target.open("wb") as out:
            shutil.copyfileobj(stream, out)
        return target

    if file.suffix.lower() == ".gz":
        return copy(gzip.open(file), file.stem)
    with zipfile.ZipFile(file) as archive:
        paths = [PurePosixPath(name) for name in archive.namelist()]
        found = [p for p in paths if p.suffix.lower() in _KINDS and not p.name.startswith(".")]
        found = [p for p in found if not p.name.lower().startswith(("readme", "licen"))]
        if len(found) != 1:
            raise DataError(
                f"{file.name} holds {listing(found) or 'no data file'}, and must hold just one. "
                "Unpack it, and give the path of the file that you want."
            )
        return copy(archive.open(str(found[0])), found[0].name)


def _require_file(file: Path) -> None:
    if file.is_dir():
        raise DataError(f"{file} is a folder. Give the path of a data file in it.")
    if not file.exists():
        near = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise DataError(f"There is no file {file}.{suggest(file.name, near) or ' Check the path.'}")
    if file.is_file() and not file.stat().st_size:
        raise DataError(f"{file.name} is empty. Export the data again.")
