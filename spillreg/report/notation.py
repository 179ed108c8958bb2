"""Coefficients in the paper's notation, as LaTeX that needs no package."""

from __future__ import annotations

import re

from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect
from spillreg.report import escape

_SYMBOLS = {"<=": r"\leq ", ">=": r"\geq ", "==": "=", "!=": r"\neq ", "-": r"\textrm{--}"}
_PIECES = re.compile(r"(<=|>=|==|!=|[=<>(),/-])")


def paper_notation(effect: Effect, treatment: Treatment) -> str:
    """For instance 1(S=1)(1-D) for `spill[D=0,S=1]`."""
    d, own = _math(treatment.name), ""
    if effect.own is not None:
        own = (
            rf"\mathbf{{1}}({_math(treatment.tag(effect.own))})"
            if treatment.named
            else (f"(1-{d})", d)[effect.own]
        )
    if effect.kind == "direct":
        body = own
    elif effect.kind == "slope" or effect.level is None:
        body = rf"\bar{{{d}}}" if len(d) == 1 else rf"\overline{{{d}}}"
        body = "S" if effect.level and effect.level.label.startswith("peer_count") else body
        kind = effect.level.value if effect.level else ""
        body += (f"_{{{_math(str(kind))}}}" if kind else "") + own
    elif effect.level.label.startswith("peers=") and effect.kind == "spill" and not treatment.named:
        bits = enumerate(str(effect.level.value), 1)
        body = own + "".join(
            f"{d}_{{{i}}}" if bit == "1" else f"(1-{d}_{{{i}}})" for i, bit in bits
        )
    else:
        body = rf"\mathbf{{1}}({_math(effect.level.label)}){own}"
    if effect.size:
        body += rf",\ {_math(effect.size.label)}"
    moderator = rf" $\times$ {escape.latex(effect.moderator)}" if effect.moderator else ""
    return f"${body}${moderator}"


def _math(text: str) -> str:
    """Operators, numbers and single letters as mathematics, and any other word as text."""

    def piece(part: str) -> str:
        if _PIECES.fullmatch(part) or re.fullmatch(r"[A-Za-z]|[0-9.]*", part):
            return _SYMBOLS.get(part, part)
        return rf"\textrm{{{' '.join(map(escape.latex, part.split(' ')))}}}"

    return "".join(map(piece, _PIECES.split(text)))
