"""How wide text is when it is typeset, and where its lines break. Widths are in ems."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache

from spillreg.report.words.escape import one_line

#: Each character's width in Computer Modern or in Times, whichever is more, rounded up.
_CHARACTERS = {
    0.28: "',.:;il|",
    0.34: " !-[]fj",
    0.40: "()Irst",
    0.45: "cez",
    0.50: "$*/0123456789?\\^_`ago{}†",
    0.53: '"“”Jkqvxy',
    0.56: "Sbdhnpu~",
    0.69: "EFLPZ",
    0.75: "ABCHNRTUVXYw",
    0.79: "&+<=>DGKOQ×−≤≥≠",
    0.84: "#%m",
    0.93: "@M",
}
_WIDTHS = {char: width for width, chars in _CHARACTERS.items() for char in chars}
#: The width of W, and of any character that is not listed.
_WIDEST = 1.03
_PHRASES = re.compile(r"\S+ = \S+|\(\d+% \w+\)\S*|\S+")
#: A phrase up to this width counts as one word, for which a column must have room.
_SHORT_PHRASE = 5.0


@lru_cache(maxsize=4096)
def width(text: str) -> float:
    letters = unicodedata.normalize("NFD", one_line(text))
    return sum(_WIDTHS.get(char, _WIDEST) for char in letters if not unicodedata.combining(char))


def longest_word(text: str) -> float:
    return max(map(width, phrases(text, _SHORT_PHRASE)), default=0.0)


def phrases(text: str, room: float) -> Iterator[str]:
    """The words, of which a few stay together if they fit: "arm = 0", or "(39% treated)"."""
    for phrase in _PHRASES.findall(one_line(text)):
        yield from [phrase] if width(phrase) <= room + 1e-9 else phrase.split(" ")


def lines(text: str, room: float) -> list[str]:
    """The text broken at spaces. A word that is wider than a whole line is cut."""
    if width(text) <= room + 1e-9:
        return [one_line(text)]
    found: list[str] = []
    for word in phrases(text, room):
        if found and width(f"{found[-1]} {word}") <= room + 1e-9:
            found[-1] += f" {word}"
        else:
            found += cut(word, room)
    return found


def cut(word: str, room: float) -> Iterator[str]:
    """A word in pieces that each fit, cut after punctuation where there is some."""
    while width(word) > room + 1e-9:
        end = next(k for k in range(1, len(word) + 1) if width(word[: k + 1]) > room + 1e-9)
        end = max((k for k in range(end // 2 + 1, end + 1) if word[k - 1] in ",_:/-"), default=end)
        yield word[:end]
        word = word[end:]
    yield word
