"""Mistakes that a formula's tokens show, and errors that point at their place."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from spillreg.core.errors import FormulaError, warn
from spillreg.formula.internals import Token


@contextmanager
def pointing_at(token: Token | None) -> Iterator[None]:
    """Make a formula error show the place in the formula that it comes from."""
    try:
        yield
    except FormulaError as error:
        if token is not None and token.source:
            error.point_at(pointer(token.source, *token.source_loc))
        raise


def pointer(formula: str, start: int | None, end: int | None) -> str:
    line = "\n\n    " + formula.replace("\n", " ").replace("\t", " ")
    if start is None:
        return line
    return f"{line}\n    {' ' * start}{'^' * max(1, (end or start) - start + 1)}"


def is_operator(token: Token, symbol: str) -> bool:
    return token.kind is Token.Kind.OPERATOR and symbol in token.token


def refuse_other_dialects(tokens: Sequence[Token]) -> None:
    """Say what to write here for fixest's syntax, and for a chain of methods outside I()."""
    bar = next((i for i, token in enumerate(tokens) if is_operator(token, "|")), len(tokens))
    two_sided = any(is_operator(token, "~") for token in tokens[:bar])
    for position, token in enumerate(tokens):
        code, after_bar = token.kind is Token.Kind.PYTHON, position > bar
        if position and token.token[:1] == "." and token.token[1:2].isidentifier():
            problem = "A chain of methods must stand inside I(), as in I(Y.groupby(id).shift())."
        elif after_bar and two_sided and is_operator(token, "~"):
            problem = (
                "A formula takes one ~. An instrument goes inside the term, as in "
                "peers(D, instrument=Z)."
            )
        elif after_bar and is_operator(token, "^"):
            problem = "For a fixed effect of each pair of values, write a:b after the bar."
        elif after_bar and code and re.fullmatch(r"\w+\[+[^\"']+\]+", token.token):
            problem = (
                "Slopes cannot be absorbed. For a slope in x at each level of a, write "
                "`+ x:C(a)` before the bar, and `a` after it."
            )
        else:
            continue
        with pointing_at(token):
            raise FormulaError(problem)


def warn_of_powers(tokens: Sequence[Token]) -> None:
    for (base, operator), exponent in zip(pairwise(tokens), tokens[2:], strict=False):
        power = is_operator(operator, "^") or is_operator(operator, "**")
        if power and base.kind is Token.Kind.NAME and exponent.kind is Token.Kind.VALUE:
            warn(
                f"In a formula, `{base}{operator}{exponent}` is `{base}` itself. "
                f"For the power, write I({base}**{exponent})."
            )
