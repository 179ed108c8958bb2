"""Coefficients in the paper's notation, as LaTeX that needs no package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.rules.ordered import Ordered
from spillreg.exposure.rules.vocabulary import label_pattern
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.report.words import escape, measure

#: Each operator's LaTeX, and its width in ems with the space around it.
_OPERATORS = {
    **{sign: (sign, 1.34) for sign in "=<>"},
    **{sign: (sign, 0.5) for sign in "(),/"},
    "<=": (r"\leq ", 1.34),
    ">=": (r"\geq ", 1.34),
    "==": ("=", 1.34),
    "!=": (r"\neq ", 1.34),
    "-": (r"\textrm{--}", 0.5),
}
_PIECES = re.compile(r"(<=|>=|==|!=|[=<>(),/-])")


@dataclass(frozen=True)
class Piece:
    """Some mathematics, its width in ems, and whether a line may begin with it."""

    latex: str
    width: float
    begins: bool = False


@dataclass(frozen=True)
class Notation:
    """A coefficient's symbols, and as plain text whatever it is multiplied by."""

    pieces: tuple[Piece, ...]
    moderator: str = ""

    @property
    def latex(self) -> str:
        return _joined(list(self.pieces)).latex

    @property
    def width(self) -> float:
        return _joined(list(self.pieces)).width + self._rest

    @property
    def _rest(self) -> float:
        return measure.width(f"× {self.moderator}") + 0.34 if self.moderator else 0.0

    def lines(self, room: float, indent: float) -> list[str] | None:
        """Its LaTeX, a line at a time. None if some part that cannot be broken is too wide."""
        room -= indent * (self.width > room + 1e-9) - 1e-9
        parts: list[list[Piece]] = []
        for piece in self.pieces:
            parts[-1:] = (
                [*parts[-1:], [piece]] if piece.begins or not parts else [[*parts[-1], piece]]
            )
        filled: list[Piece] = []
        for part in map(_joined, parts):
            if part.width > room:
                return None
            if filled and filled[-1].width + part.width <= room:
                part = _joined([filled.pop(), part])
            filled.append(part)
        found, rest = [f"${line.latex}$" for line in filled], f"× {self.moderator}"
        if not self.moderator:
            return found
        if filled[-1].width + self._rest <= room:
            return [*found[:-1], f"{found[-1]} {escape.latex(rest)}"]
        return found + list(map(escape.latex, measure.lines(rest, room)))


def paper_notation(
    effect: Effect, term: TermCells, labels: Mapping[str, str], moderator: str = ""
) -> Notation:
    """For instance 1(S=1)(1-D) for `spill[D=0,S=1]`. The `labels` stand for names within it."""
    treatment = term.treatment
    d, level = treatment_symbol(treatment, labels), effect.level

    def indicator(condition: str) -> list[Piece]:
        return [Piece(r"\mathbf{1}(", 1.0, True), *_math(condition, labels), Piece(")", 0.4)]

    def is_treated(treated: object, index: str = "") -> Piece:
        symbol = Piece(d.latex + (index and f"_{{{index}}}"), d.width + 0.5 * len(index), True)
        return symbol if treated else Piece(f"(1-{symbol.latex})", symbol.width + 2.6, True)

    own: list[Piece] = []
    if effect.own is not None:
        own = indicator(treatment.tag(effect.own)) if treatment.named else [is_treated(effect.own)]
    if level is None:
        body = own
    elif effect.kind == "slope":
        body = [slope_symbol(effect, term, labels), *own]
    elif isinstance(term.rule, Ordered) and not treatment.named:
        bits = enumerate(str(level.value), 1)
        body = own + [is_treated(bit == "1", str(place)) for place, bit in bits]
    else:
        body = indicator(level.label) + own
    if effect.size:
        first, *others = _math(effect.size.label, labels)
        body += [Piece(r",\ ", 0.8), replace(first, begins=True), *others]
    return Notation(tuple(body), moderator)


def treatment_symbol(treatment: Treatment, labels: Mapping[str, str]) -> Piece:
    return _joined(list(_math(treatment.name, labels)))


def slope_symbol(effect: Effect, term: TermCells, labels: Mapping[str, str]) -> Piece:
    """S for a number of treated peers, and otherwise the treatment under a bar."""
    assert effect.level
    d = treatment_symbol(term.treatment, labels)
    symbol = replace(
        d, latex=rf"\bar{{{d.latex}}}" if len(d.latex) == 1 else rf"\overline{{{d.latex}}}"
    )
    if isinstance(term.rule, Linear) and term.rule.is_count:
        symbol = Piece("S", 0.7)
    if not effect.level.value:
        return symbol
    kind = _joined(list(_math(str(effect.level.value), labels)))
    return Piece(f"{symbol.latex}_{{{kind.latex}}}", symbol.width + 0.85 * kind.width + 0.1)


def _math(text: str, labels: Mapping[str, str]) -> Iterator[Piece]:
    """Operators, numbers and single letters as mathematics, and any other word or label as text."""
    pattern, previous = label_pattern(text, labels), ""
    for position, stretch in enumerate(pattern.split(text) if pattern else [text]):
        if position % 2:
            yield _text(escape.one_line(labels[stretch]), previous == ",")
            previous = stretch
            continue
        for part in filter(None, _PIECES.split(stretch)):
            if part in _OPERATORS:
                yield Piece(*_OPERATORS[part])
            elif re.fullmatch(r"[A-Za-z]|[0-9.]*", part):
                italic = 0.2 * part.isalpha()
                yield Piece(part, measure.width(part) + italic, previous == ",")
            else:
                yield _text(part, previous == ",")
            previous = part


def _text(text: str, begins: bool) -> Piece:
    words = text.split(" ")
    width = sum(map(measure.width, words)) + 0.34 * (len(words) - 1)
    return Piece(rf"\textrm{{{' '.join(map(escape.latex, words))}}}", width, begins)


def _joined(pieces: list[Piece]) -> Piece:
    return Piece("".join(piece.latex for piece in pieces), sum(piece.width for piece in pieces))
