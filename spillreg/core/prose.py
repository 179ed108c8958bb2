"""Sentences that cite their sources, for whatever describes its own method to a reader."""

from __future__ import annotations

from typing import NamedTuple


class Citation(NamedTuple):
    """Some keys of `report/references.bib`. One that is `in_text` is a noun of its sentence."""

    keys: tuple[str, ...]
    in_text: bool


#: Whole sentences, as pieces that are joined without spaces. Text is never read as markup, so a
#: user's names can stand in it.
Prose = list[str | Citation]


def named(key: str) -> Citation:
    """Such as "Conley (1999)"."""
    return Citation((key,), in_text=True)


def sentence(text: str, *sources: str) -> Prose:
    """The text, then any sources in parentheses, then a full stop."""
    cited: Prose = [" ", Citation(sources, in_text=False)] if sources else []
    return [text, *cited, ". "]
