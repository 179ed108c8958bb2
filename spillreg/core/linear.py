"""Linear combinations of coefficients, typed with the names as they print."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import FormulaError, listing, suggest

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"(\[[^\]]*\]?|\w\([^)]*\)|[^-+*/=(),\[])+")


def read_equations(text: str, names: Sequence[str]) -> FloatArray:
    """A row per equation in `text`: its weight on each name, then a constant; their sum is zero.

    `a = b = c` is two equations, as is `a, b`. An expression alone is set equal to zero.
    """
    if not isinstance(text, str):
        raise FormulaError(f'Type the combination as text, such as "{names[-1]} = 0".')
    contrasts: list[FloatArray] = []
    for statement in _code(text, names).split(","):
        sides = [_evaluate(side, len(names), text) for side in re.split("==?", statement)]
        contrasts += [a - b for a, b in pairwise(sides)] or sides
    return np.array(contrasts)


def read_contrast(text: str, names: Sequence[str]) -> tuple[FloatArray, float]:
    """One combination: its weights and its constant."""
    contrasts = read_equations(text, names)
    if len(contrasts) > 1:
        raise FormulaError(f"`{text}` is several combinations. Give one, or use test().")
    if not contrasts[0, :-1].any():
        raise FormulaError(f"`{text}` involves no coefficient. Name one, such as {names[-1]}.")
    return contrasts[0, :-1], float(contrasts[0, -1])


def _code(text: str, names: Sequence[str]) -> str:
    """The text as Python, with `_3` for the fourth name. Spaces and backticks do not count."""

    def squeeze(words: str) -> str:
        return "".join(words.replace("`", "").split())

    # Longer names go first, and of two that differ only in spaces, the one typed exactly.
    ranked = sorted(enumerate(names), key=lambda n: (-len(squeeze(n[1])), n[1] not in text))
    known = [(position, squeeze(name)) for position, name in ranked]
    rest, code = squeeze(text), []
    while rest:
        for position, name in known:
            if rest.startswith(name) and rest[len(name) :][:1] in "+-*/=),":
                code.append(f"_{position}")
                rest = rest[len(name) :]
                break
        else:
            number = _NUMBER.match(rest)
            if not number and rest[0] not in "+-*/=(),":
                word = match[0] if (match := _WORD.match(rest)) else rest
                raise FormulaError(
                    f"There is no coefficient `{word}`.{suggest(word, names)} The names are "
                    f"{listing(names, 12)}. A cell with no units has no coefficient."
                )
            code.append(f" {float(number[0])!r} " if number else rest[0])
            rest = rest[number.end() if number else 1 :]
    return "".join(code)


def _evaluate(code: str, count: int, text: str) -> FloatArray:
    problem = FormulaError(
        f"`{text}` is not a linear combination. Use +, -, parentheses and multiplication by "
        'numbers, as in "2 * a - b = 0".'
    )

    def walk(node: ast.expr) -> FloatArray:
        if isinstance(node, ast.Name):
            return np.eye(1, count + 1, int(node.id[1:]))[0]
        if isinstance(node, ast.Constant) and isinstance(node.value, float):
            return np.eye(1, count + 1, count)[0] * node.value
        if isinstance(node, ast.UnaryOp):
            return -walk(node.operand) if isinstance(node.op, ast.USub) else walk(node.operand)
        if isinstance(node, ast.BinOp):
            left, right = walk(node.left), walk(node.right)
            if isinstance(node.op, ast.Add | ast.Sub):
                return left + right if isinstance(node.op, ast.Add) else left - right
            if isinstance(node.op, ast.Mult) and not left[:-1].any():
                return right * float(left[-1])
            if isinstance(node.op, ast.Mult) and not right[:-1].any():
                return left * float(right[-1])
            if isinstance(node.op, ast.Div) and not right[:-1].any() and right[-1]:
                return left / float(right[-1])
        raise problem

    try:
        return walk(ast.parse(code.strip(), mode="eval").body)
    except SyntaxError:
        raise problem from None
