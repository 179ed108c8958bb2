"""A progress bar that shows only on long runs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 2.0


def bar(total: int, description: str, show: bool, steps: Iterable[Any] = ()) -> tqdm[Any]:
    """It advances by its `update` method, or as one iterates over it for the `steps`."""
    return tqdm(
        steps, total=total, desc=description, delay=DELAY_SECONDS, leave=False, disable=not show
    )
