"""Numbers and paragraphs as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable

WIDTH = 96


def number(value: float, digits: int, scaled: bool = False) -> str:
    """Fixed decimals, and no "-0.000". If `scaled`, a value too small for them keeps its digits."""
    if math.isnan(value):
        return "NaN"
    if scaled and 0 < abs(value) < 10.0**-digits:
        return f"{value:.1e}"
    return f"{value:z.{digits}f}"


def span(values: Iterable[float]) -> str:
    """Such as "2.9 to 5.7". It is empty if no value is finite."""
    finite = sorted(filter(math.isfinite, values))
    return " to ".join(dict.fromkeys(f"{end:,.1f}" for end in (*finite[:1], *finite[-1:])))


def wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)
