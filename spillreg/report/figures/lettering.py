"""Text in figures: how large it is, and how to wrap it. Lengths are in inches."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from spillreg.report.figures.canvas import plain

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

#: A drawn line is a little wider than its outline, and further from the next than it is high.
SLACK, LEADING = 1.06, 1.25


class Font:
    """The font of one of matplotlib's settings, such as "axes.labelsize", or of a given size."""

    def __init__(self, size: str | float) -> None:
        from matplotlib import rcParams
        from matplotlib.font_manager import FontProperties

        self._properties = FontProperties(size=rcParams.get(size, size))  # type: ignore[call-overload]
        #: In points.
        self.size = self._properties.get_size_in_points()

    def width(self, text: str) -> float:
        lines = text.replace(r"\$", "$").split("\n")
        return SLACK * max(sum(_width(char, self._properties) for char in line) for line in lines)

    def height(self, texts: Iterable[str]) -> float:
        """That of the tallest of some texts."""
        lines = max((text.count("\n") + 1 for text in texts if text), default=0)
        return lines * LEADING * self.size / 72

    def wrap(self, text: str, room: float) -> str:
        """The text in lines that fit, and as matplotlib must be given it to draw it as it is."""
        lines: list[str] = []
        for word in self._words(text, room):
            if lines and self.width(f"{lines[-1]} {word}") <= room:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return plain("\n".join(lines))

    def _words(self, text: str, room: float) -> Iterator[str]:
        """The words without control characters. One that is too long is cut into lines.

        A short aside in brackets, an equation or a distance counts as a word if it fits on a line.
        """
        text = " ".join(re.sub(r"[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", text).split())
        phrases = re.findall(r"\([^()]{1,20}\)\S*|\S+ = \S+|[\d.]+ km\b\S*|\S+", text)
        for word in (w for p in phrases for w in ([p] if self.width(p) <= room else p.split())):
            start = 0
            for end in range(2, len(word) + 1) if self.width(word) > room else ():
                if self.width(word[start:end]) > room and end - 1 > start:
                    yield word[start : end - 1]
                    start = end - 1
            yield word[start:]


@functools.lru_cache(maxsize=4096)
def _width(char: str, font: FontProperties) -> float:
    """How far a character advances the pen, which is what it adds between two others."""
    from matplotlib.textpath import text_to_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Drawing it will warn of a glyph that the font lacks.
        within, without = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{char}|", "||")
        )
    return float(within - without) / 72
