"""Opening a data file by its extension."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import DataError, OptionError, SpillregError, listing, suggest
from spillreg.data.files import containers
from spillreg.data.source import Names, column_names
from spillreg.data.table import FileTable, within_memory

_GRID = ("header", "decimal", "text")
_TEXT = ("encoding", "separator", *_GRID)
_R = (".rds", ".rda", ".rdata")
#: The options that each kind of file takes.
_KINDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), ("sheet", *_GRID)),
    **dict.fromkeys((".dta", ".sav", ".zsav"), ("labels",)),
    **dict.fromkeys(_R, ("sheet", "labels", "encoding")),
    **dict.fromkeys((".sas7bdat", ".xpt", ".parquet", ".feather"), ()),
}
#: How the libraries that read files say that they ran out of memory, or out of bytes to read.
_NO_MEMORY = re.compile(r"allocate|bad_alloc|launch worker thread|start new thread", re.IGNORECASE)
_NO_BYTES = re.compile(
    r"unable to read from file|expected number of rows|buffer is smaller|buffer size must be|"
    r"unexpected end of data|truncated header",
    re.IGNORECASE,
)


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
    """Read a CSV, Excel, Stata, SPSS, SAS, R, Parquet or Feather file, keeping ids as they were.

    Each option is worked out from the file unless it is given, and one that does not apply to the
    file's format is an error. Ids with leading zeros, such as 007, stay text, but two digits such
    as 09 are a number. A column whose numbers could be read in two ways stays text, with a warning.

    Parameters
    ----------
    path : str or path-like
        The file, whose extension says what it is. It may be compressed as .gz, .bz2 or .xz, or be
        alone in a .zip or .tar.

        - Text: .csv, .tsv, .tab, .txt, .dat, .edges and .edgelist.
        - Spreadsheets: .xlsx, .xlsm, .xls and .ods.
        - Stata, SPSS and SAS: .dta, .sav, .zsav, .sas7bdat and .xpt.
        - R, with the extra `spillreg[r]`: .rds, .rda and .rdata.
        - Arrow: .parquet and .feather.
    encoding : str, optional
        The encoding of a text or R file, such as "cp1251".
    separator : str, optional
        The character between the fields of a text file.
    decimal : {".", ","}, optional
        The decimal mark in a text file or a spreadsheet.
    header : int, optional
        The line of a text file, or the row of a spreadsheet, that has the columns' names, counting
        from one. Zero says that there is no header.
    sheet : str, optional
        The name of a workbook's sheet, or of a data frame in an .rda file. By default, the first
        table is read.
    text : str or list of str, optional
        The columns of a text file or a spreadsheet to keep as text, whatever they look like.
    labels : bool, optional
        False keeps the numeric codes in a Stata, SPSS or R file. By default, a column whose values
        all have distinct value labels becomes categorical, unless those values are 0 and 1.

    Returns
    -------
    pandas.DataFrame
        The table. Any variable labels are in its `attrs["variable_labels"]`.

    Raises
    ------
    DataError
        If the file is missing, empty, cut short, or not in the format that its extension says.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import spillreg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "survey.csv")
    ...     _ = file.write_text("household;Y\\n007;0,5\\n012;1,25\\n")
    ...     data = spillreg.read(file)
    >>> data.to_dict("list")
    {'household': ['007', '012'], 'Y': [0.5, 1.25]}
    """
    given = {"encoding": encoding, "separator": separator, "decimal": decimal, "header": header}
    table = open_table(path, **given, sheet=sheet, text=text, labels=labels)
    return table.frame() if isinstance(table, FileTable) else table


def open_table(path: str | os.PathLike[str], **given: Any) -> FileTable | pd.DataFrame:
    """As `read`, but a column is converted only when it is used."""
    with unpacked(path) as (file, kind, name):
        return open_unpacked(file, kind, name, given)


@contextmanager
def unpacked(path: str | os.PathLike[str]) -> Iterator[tuple[Path, str, str]]:
    """The file to read, its format and its name for messages. A reader's failure is explained."""
    file = Path(path).expanduser()
    _require_file(file)
    name, kind = file.name, file.suffix.lower()
    with within_memory(name), tempfile.TemporaryDirectory() as folder:
        try:
            # An archive may hold another, as a .tar.gz does, and R compresses its own files.
            for _ in range(2):
                if kind in containers.PACKED:
                    file = containers.unpack(file, kind, name, Path(folder), _KINDS)
                    kind = _unpacked_kind(file)
            if kind in _R and (packing := containers.format_of(file)) in containers.STREAMS:
                remedy = "Save it again with compress = FALSE, or as .parquet."
                file = containers.decompress(file, packing, name, Path(folder), remedy)
            yield file, kind, name
        except (SpillregError, Warning, KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # A panic in a reader written in Rust is no `Exception`.
            raise _explained(error, file, kind, name) from error


def _unpacked_kind(file: Path) -> str:
    """An unpacked file's extension or, since archives often drop that, what its bytes say."""
    kind = file.suffix.lower()
    if kind in (*_KINDS, ".graphml"):
        return kind
    return containers.format_of(file) or ".csv"


def _explained(error: BaseException, file: Path, kind: str, name: str) -> Exception:
    """Why a reader failed, as far as the file itself shows."""
    if _NO_MEMORY.search(str(error)):
        return MemoryError()
    if isinstance(error, OSError) and error.errno:
        return DataError(f"{name} cannot be read: {error.strerror}. Check the file and its disk.")
    failure = f"{name} cannot be read as a {kind} file ({str(error) or type(error).__name__})."
    found = containers.format_of(file)
    ours = containers.agrees(found, kind)
    if (
        isinstance(error, EOFError)
        or containers.is_cut_short(file)
        or (ours and _NO_BYTES.search(str(error)))
    ):
        return DataError(f"{failure} It ends too soon. Check that it is complete.")
    if ours:
        return DataError(f"{failure} Save it again from its program, or as .csv or .parquet.")
    if found:
        return DataError(f"{failure} It is a {found} file: give it that extension.")
    return DataError(f"{failure} Check that its extension says what it is; text takes .csv.")


def takes(kind: str, option: str) -> bool:
    """Whether files with an extension take one of `read`'s options."""
    return option in _KINDS.get(kind, ())


def open_unpacked(
    file: Path, kind: str, name: str, given: dict[str, Any]
) -> FileTable | pd.DataFrame:
    """The table in what `unpacked` gives."""
    # Each reader is imported when it is needed, since together they take a while to load.
    if kind not in _KINDS:
        raise DataError(f"{name} is not a {listing(_KINDS, 30)} file. Save it as one of those.")
    for option in (k for k, value in given.items() if value is not None and k not in _KINDS[kind]):
        raise OptionError(f"`{option}` does not apply to a {kind} file. Leave it out.")
    header, decimal, labels = map(given.get, ("header", "decimal", "labels"))
    if "header" in _KINDS[kind]:
        from spillreg.data.files import delimited, grid

        hints = grid.Hints(
            None if header is None else options.whole(header, "header", 0),
            None if decimal is None else options.choice(decimal, "decimal", (".", ",")),
            column_names(given.get("text"), "text"),
        )
        if "sheet" in _KINDS[kind]:
            from spillreg.data.files import workbook

            return workbook.read(file, name, given.get("sheet"), hints)
        return delimited.read(file, name, given.get("encoding"), given.get("separator"), hints)
    if kind in (".parquet", ".feather"):
        from spillreg.data import arrow

        return arrow.read(file, kind)
    from spillreg.data.files import labelled, r_files

    use = labels is None or options.flag(labels, "labels")
    if kind in _R:
        return r_files.read(file, name, given.get("sheet"), given.get("encoding"), use)
    if kind == ".dta":
        return labelled.read_stata(file, name, use)
    if kind == ".xpt" and containers.is_cut_short(file):
        raise EOFError("its last record is partial")  # It does not say how many rows it has.
    return labelled.read_other(file, kind, use)


def _require_file(file: Path) -> None:
    if file.is_dir():
        raise DataError(f"{file} is a folder. Give the path of a data file in it.")
    if not file.exists():
        near = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise DataError(f"There is no file {file}.{suggest(file.name, near) or ' Check the path.'}")
    if file.is_file() and not file.stat().st_size:
        raise DataError(f"{file.name} is empty. Export the data again.")
