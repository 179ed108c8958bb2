"""A progress bar that shows only on long runs."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 2.0


def bar(total: int, description: str, show: bool) -> tqdm[Any]:
    return tqdm(total=total, desc=description, delay=DELAY_SECONDS, leave=False, disable=not show)
