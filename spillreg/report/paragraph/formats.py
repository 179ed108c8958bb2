"""Prose as plain text and as LaTeX."""

from __future__ import annotations

import re

from spillreg.core.prose import Citation, Prose
from spillreg.report.bibliography import bibliography, years
from spillreg.report.words import escape


def cited(prose: Prose) -> dict[str, str]:
    """The year of each source that is cited, by its key, in the order of a list of references."""
    return years(key for piece in prose if isinstance(piece, Citation) for key in piece.keys)


def text(prose: Prose) -> str:
    year = cited(prose)

    def citation(piece: Citation) -> str:
        works = [(bibliography()[key].authors, year[key]) for key in piece.keys]
        if piece.in_text:
            return "; ".join(f"{authors} ({when})" for authors, when in works)
        return f"({'; '.join(f'{authors} {when}' for authors, when in works)})"

    return escape.one_line("".join(p if isinstance(p, str) else citation(p) for p in prose))


def latex(prose: Prose) -> str:
    """With natbib's commands for the citations."""

    def piece(value: str | Citation) -> str:
        if isinstance(value, Citation):
            return rf"\cite{'t' if value.in_text else 'p'}{{{','.join(value.keys)}}}"
        # Escaping drops the spaces at either end, which here separate the pieces.
        return re.sub(r"\S(.*\S)?", lambda found: escape.latex(found[0]), value, flags=re.DOTALL)

    return "".join(map(piece, prose)).strip()
