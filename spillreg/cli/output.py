"""Writing `--out` files, without losing anything that is already there."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from spillreg.core.errors import OptionError, listing
from spillreg.report import canvas

if TYPE_CHECKING:
    from spillreg import Comparison, Fit

_TABLES = {".tex": "to_latex", ".md": "to_markdown", ".html": "to_html", ".csv": "to_csv"}
KINDS = (*_TABLES, ".png", ".pdf", ".svg", ".jpg")


def check(path: str, data_files: Sequence[str], force: bool) -> Path:
    """Refuse a bad target before any work is done."""
    target, sources = Path(path).expanduser(), [Path(file).expanduser() for file in data_files]
    if target.suffix.lower() not in KINDS:
        raise OptionError(f"--out {path} must end in one of {listing(KINDS)}.")
    if not target.parent.is_dir() or target.is_dir():
        raise OptionError(f"--out {path} must name a file in a folder that exists.")
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise OptionError(f"--out {path} is the data file. Choose another name.")
    if target.exists() and not force:
        raise OptionError(f"{path} exists. Choose another name, or add --force to replace it.")
    return target


def render(target: Path, table: Comparison, fits: Sequence[Fit]) -> bytes:
    kind = target.suffix.lower()
    if kind in _TABLES:
        text: str = getattr(table, _TABLES[kind])()
        # Without a byte-order mark, Excel misreads the accents in a CSV file.
        return text.encode("utf-8-sig" if kind == ".csv" and not text.isascii() else "utf-8")
    ax = (fits[0] if len(fits) == 1 else table).plot()
    picture = io.BytesIO()
    canvas.save(ax, picture, kind[1:])
    return picture.getvalue()


def write(target: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file whole."""
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    print(f"Wrote {target}", file=sys.stderr)
