"""A file as bytes: its format, whether it was cut short, and unpacking it."""

from __future__ import annotations

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from spillreg.core import limits
from spillreg.core.errors import DataError, listing

#: The first bytes of each format, and its usual extension.
_STARTS = {
    b"<stata_dta>": ".dta",
    b"$FL2": ".sav",
    b"$FL3": ".sav",
    b"PAR1": ".parquet",
    b"ARROW1": ".feather",
    b"FEA1": ".feather",
    b"HEADER RECORD*******LIB": ".xpt",
    bytes(12) + b"\xc2\xea\x81\x60": ".sas7bdat",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PK\x03\x04": ".zip",
    b"\x1f\x8b": ".gz",
    b"\xfd7zXZ\x00": ".xz",
    b"X\n\0\0\0": ".rds",
    b"RDX2\n": ".rda",
    b"RDX3\n": ".rda",
    **{b"BZh%d1AY&SY" % level: ".bz2" for level in range(1, 10)},
    # Before version 13, a Stata file starts with its release, its byte order and a one.
    **{bytes([release, order, 1, 0]): ".dta" for release in range(110, 116) for order in (1, 2)},
}
#: Extensions of formats that start like another.
_ALIKE = {".zsav": ".sav", ".xlsm": ".xlsx", ".ods": ".xlsx", ".rdata": ".rds", ".rda": ".rds"}
#: The last bytes of the files that have these first ones. R ends a data frame with a null object.
_ENDS = {
    b"<stata_dta>": b"</stata_dta>",
    b"PAR1": b"PAR1",
    b"ARROW1": b"ARROW1",
    b"FEA1": b"FEA1",
    b"X\n": b"\0\0\0\xfe",
    b"RDX": b"\0\0\0\xfe",
}


def format_of(file: Path) -> str | None:
    """The extension that goes with the file's first bytes. Text has none."""
    head = _head(file)
    if head[257:263] in (b"ustar\0", b"ustar "):
        return ".tar"
    if b"<graphml" in head:
        return ".graphml"
    found = next((kind for start, kind in _STARTS.items() if head.startswith(start)), None)
    if found == ".zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                return ".xlsx"
    return found


def agrees(found: str | None, kind: str) -> bool:
    """Whether a file in the format `found` may have the extension `kind`."""
    return _ALIKE.get(found or "", found) == _ALIKE.get(kind, kind)


def is_cut_short(file: Path) -> bool:
    """Whether the file lacks the end that its format calls for."""
    head, size, found = _head(file), file.stat().st_size, format_of(file)
    if found == ".zip":
        return not zipfile.is_zipfile(file)
    if found in (".xls", ".xpt"):  # They are written in records of one length.
        return size % (512 if found == ".xls" else 80) > 0
    with file.open("rb") as stream:
        stream.seek(max(size - 16, 0))
        tail = stream.read()
    return any(head.startswith(start) and not tail.endswith(end) for start, end in _ENDS.items())


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(512)


#: The formats that compress one stream of bytes.
STREAMS: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
PACKED = (*STREAMS, ".zip", ".tar")
_UNPACK_IT = "Unpack it, and give the path of the unpacked file."


def unpack(file: Path, kind: str, name: str, folder: Path, readable: Collection[str]) -> Path:
    """The one data file in an archive, under a name of our own that keeps only its extension."""
    if kind == ".zip":
        with zipfile.ZipFile(file) as archive:
            members = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
            entry = archive.getinfo(_data_file(name, members, readable))
            if entry.flag_bits & 1:
                raise DataError(f"{name} is protected by a password. {_UNPACK_IT}")
            require_size(entry.file_size, name, _UNPACK_IT)
            return _copy(archive.open(entry), folder, entry.filename, name, _UNPACK_IT)
    if kind == ".tar":
        with tarfile.open(file, "r:") as tape:
            members = [member.name for member in tape if member.isfile()]
            member = _data_file(name, members, readable)
            return _copy(tape.extractfile(member), folder, member, name, _UNPACK_IT)
    return decompress(file, kind, name, folder, _UNPACK_IT)


def decompress(file: Path, kind: str, name: str, folder: Path, remedy: str) -> Path:
    """The content of a .gz, .bz2 or .xz file. `remedy` is for one that is too large."""
    return _copy(STREAMS[kind](file), folder, file.stem, name, remedy)


def require_size(size: int, name: str, remedy: str) -> None:
    what = f"{name} unpacks to at least {{}} bytes"
    limits.require(size, limits.UNPACKED, what, remedy, DataError)


def _copy(stream: Any, folder: Path, member: str, name: str, remedy: str) -> Path:
    target = folder / f"{len(list(folder.iterdir()))}{PurePosixPath(member).suffix}"
    with stream, target.open("wb") as out:
        while block := stream.read(2**22):
            require_size(out.tell() + len(block), name, remedy)
            out.write(block)
    return target


def _data_file(name: str, members: Sequence[str], readable: Collection[str]) -> str:
    """The member with a data file's extension; or the only one, as pandas leaves it without any."""
    paths = {member: PurePosixPath(member.lower()) for member in members}
    others = (".", "readme", "licen")
    files = [member for member, path in paths.items() if not path.name.startswith(others)]
    found = [member for member in files if paths[member].suffix in readable] or files
    if len(found) != 1:
        raise DataError(
            f"{name} holds {listing(found) or 'no data file'}, and must hold just one data file. "
            "Unpack it, and give the path of the file that you want."
        )
    return found[0]
