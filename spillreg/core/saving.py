"""Writing a file without losing the one that is there."""

from __future__ import annotations

import os
import stat
import uuid
from pathlib import Path


def save(target: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file whole.

    A symbolic link stays a link to the new content, and a file keeps its permissions.
    """
    target = Path(os.path.realpath(target))
    if target.exists() and not target.is_file():
        target.write_bytes(content)  # A pipe or a device must not be replaced.
        return
    kept_mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
    draft = target.with_name(f".spillreg-{uuid.uuid4().hex}")
    try:
        # The draft of a private file is private from the start.
        draft.touch(0o666 if kept_mode is None else 0o600, exist_ok=False)
        draft.write_bytes(content)
        if kept_mode is not None:
            draft.chmod(kept_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def is_web_page(path: str | os.PathLike[str]) -> bool:
    """Whether a browser would open a file of this name."""
    return os.fspath(path).lower().endswith((".html", ".htm"))


def csv_bytes(text: str) -> bytes:
    """A CSV file's content. Without a byte-order mark, Excel would misread its accents."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
