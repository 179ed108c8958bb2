"""The user's columns, as they stand in the middle of a sentence."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping

from spillreg.exposure.rules.wording import series
from spillreg.report.variable_words import PEER_SUMMARIES, variable

#: The most saturations or ranges that a sentence lists.
MOST_LISTED = 6
_RELATIONS = {ast.Eq: "=", ast.NotEq: "≠", ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"}


def name(text: str, labels: Mapping[str, str]) -> str:
    """A column, a factor or an interaction."""
    words = variable(text, labels)
    is_ours = text not in labels and text.startswith(PEER_SUMMARIES)
    return f"the {words[0].lower()}{words[1:]}" if is_ours else words


def names(texts: Iterable[str], labels: Mapping[str, str]) -> str:
    """Such as "age, male and grade"."""
    return series(dict.fromkeys(name(text, labels) for text in texts))


def condition(code: str, labels: Mapping[str, str]) -> str:
    """Such as "age ≥ 12 and region = north". It is empty if the code would not read as words."""

    def read(node: ast.expr, is_nested: bool = False) -> str:
        match node:
            case ast.Compare(left, relations, others) if all(
                type(relation) in _RELATIONS for relation in relations
            ):
                pairs = zip(relations, map(value, others), strict=True)
                return value(left) + "".join(f" {_RELATIONS[type(r)]} {v}" for r, v in pairs)
            case ast.BoolOp(operator, parts):
                joiner = " and " if isinstance(operator, ast.And) else " or "
                text = joiner.join(read(part, is_nested=True) for part in parts)
                return f"({text})" if is_nested else text
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right):
                logical = ast.And() if isinstance(operator, ast.BitAnd) else ast.Or()
                return read(ast.BoolOp(logical, [left, right]), is_nested)
        return value(node)

    def value(node: ast.expr) -> str:
        match node:
            case ast.Name(id=text) | ast.Constant(value=str(text)):
                return labels.get(text, text)
            case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant()):
                return ast.unparse(node)
        raise ValueError(ast.unparse(node))

    try:
        return read(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, ValueError):
        return ""


def identifier(columns: Iterable[str], labels: Mapping[str, str]) -> str:
    """The columns that together identify a set of rows, such as "school × grade"."""
    return " × ".join(labels.get(column, column) for column in columns)
