"""Writing `--out` files, without losing anything that is already there."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from spillreg.core.errors import OptionError, listing
from spillreg.core.saving import csv_bytes, is_web_page, save
from spillreg.report.figures import canvas

if TYPE_CHECKING:
    from spillreg import Comparison, Fit
    from spillreg.api.results.exports import Exportable

_TABLES = {".tex": "to_latex", ".md": "to_markdown", ".html": "to_html", ".csv": "to_csv"}
_DOCUMENTS = {".docx": "to_docx", ".xlsx": "to_xlsx"}
TABLE_KINDS = (*_TABLES, *_DOCUMENTS)
KINDS = (*TABLE_KINDS, ".png", ".pdf", ".svg", ".jpg")


def check(path: str, data_files: Sequence[str], force: bool, flag: str = "--out") -> Path:
    """Refuse a bad target before any work is done."""
    target, sources = Path(path).expanduser(), [Path(file).expanduser() for file in data_files]
    if flag == "--report" and not is_web_page(target):
        raise OptionError(f"--report writes a web page, so {path} must end in .html.")
    if flag == "--out" and target.suffix.lower() not in KINDS:
        raise OptionError(f"--out {path} must end in one of {listing(KINDS, 20)}.")
    if not target.parent.is_dir() or target.is_dir():
        raise OptionError(f"{flag} {path} must name a file in a folder that exists.")
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise OptionError(f"{flag} {path} is the data file. Choose another name.")
    if target.exists() and not force:
        raise OptionError(f"{path} exists. Choose another name, or add --force to replace it.")
    return target


def render_table(target: Path, table: Exportable) -> bytes:
    kind = target.suffix.lower()
    if kind in _DOCUMENTS:
        return bytes(getattr(table, _DOCUMENTS[kind])())
    text: str = getattr(table, _TABLES[kind])()
    return csv_bytes(text) if kind == ".csv" else text.encode()


def render(target: Path, table: Comparison, fits: Sequence[Fit], labels: bool) -> bytes:
    """With `labels`, a figure takes the data file's variable labels."""
    if (kind := target.suffix.lower()) in TABLE_KINDS:
        return render_table(target, table)
    ax = (fits[0] if len(fits) == 1 else table).plot(labels=labels)
    picture = io.BytesIO()
    canvas.save(ax, picture, kind[1:])
    return picture.getvalue()


def write(target: Path, content: bytes) -> None:
    save(target, content)
    print(f"Wrote {target}", file=sys.stderr)
