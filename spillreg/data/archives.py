"""Unpacking a compressed file, up to a limit on its size."""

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
