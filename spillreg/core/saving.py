"""Writing a file without losing the one that is there."""

from __future__ import annotations

import os
from pathlib import Path


def save(target: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file whole."""
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
