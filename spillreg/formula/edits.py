"""Changes to the text of a formula, which leave the rest of it as the user typed it."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from itertools import pairwise

from spillreg.core.remedies import ReplaceTerm
from spillreg.formula import internals
from spillreg.formula.calls import BIN_VARIABLES
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.internals import Token
from spillreg.formula.parser import on_instrument, parse
from spillreg.formula.terms import calls_in
from spillreg.formula.tokens import is_operator

#: What a term says of its treatment and its peers, which holds under any other term too.
_CARRIED = ("group", "control", "instrument")


def recast(term: str, function: str, *arguments: str) -> ReplaceTerm:
    """Another term on the same treatment: from `peers(won)`, `pooled(won, S>0)` or `lim(won)`."""
    named = calls_in(Expression.parse(term))[0].named
    own = named["treatment"].as_column().text if "treatment" in named else "D"
    carried = [f"{name}={_text(named[name])}" for name in _CARRIED if name in named]
    if function == "pooled" and own in BIN_VARIABLES:
        written = [*arguments, f"treatment={own}"]
    elif function == "pooled" and own == "D":
        written = list(arguments)
    else:
        written = [own, *arguments]
    return ReplaceTerm(term, f"{function}({', '.join([*written, *carried])})")


def on_offer(term: str) -> ReplaceTerm:
    """An instrumented term with the offer in place of take-up."""
    return ReplaceTerm(term, on_instrument(term))


def column_of(term: str, argument: str) -> str | None:
    """The column that one of a term's arguments names, if it is just a column."""
    given = calls_in(Expression.parse(term))[0].named.get(argument)
    return given.as_column().name if given else None


def has_argument(term: str, argument: str) -> bool:
    return argument in calls_in(Expression.parse(term))[0].named


def with_argument(term: str, name: str, value: str) -> ReplaceTerm:
    """The same term with one more argument, or with another value of one that it has."""
    tree = Expression.parse(term).tree
    assert isinstance(tree, ast.Call)
    first = [_text(Expression(argument)) for argument in tree.args]
    keywords = {word.arg: _text(Expression(word.value)) for word in tree.keywords} | {name: value}
    written = [*first, *(f"{keyword}={text}" for keyword, text in keywords.items())]
    return ReplaceTerm(term, f"{called(tree)}({', '.join(written)})")


def replacing(formula: str, old: str, new: str) -> str:
    """The formula with `new` in place of each use of the term `old`."""
    wanted = Expression.parse(old).text
    for token, start, end in reversed(list(_located(formula))):
        if token.kind is Token.Kind.PYTHON and Expression.parse(token.token).text == wanted:
            formula = formula[:start] + new + formula[end:]
    return formula


def adding(formula: str, term: str, absorbed: bool) -> str:
    """The formula with one more term, or one more fixed effect."""
    listed, effects = _at_the_bar(formula)
    if effects is None and absorbed:
        # With a bar, a lone C(x) is no longer absorbed, so each moves behind it.
        factors = parse(formula, several=True).absorbed
        for name in factors:
            listed = without_effects(listed, name)
        return f"{listed} | {' + '.join([*(factor.expr for factor in factors.values()), term])}"
    if effects is None:
        return f"{listed} + {term}"
    if not absorbed:
        return f"{listed} + {term} | {effects}"
    return f"{listed} | {term}" if effects == "0" else f"{listed} | {effects} + {term}"


def without_effects(formula: str, name: str) -> str:
    """The formula without the fixed effects that it absorbs under this name."""
    listed, effects = _at_the_bar(formula)
    if effects is not None:
        kept = [part for part in _summands(effects) if name not in parse(f"~ 1 | {part}").absorbed]
        # Without a bar, a lone C(x) would be absorbed.
        if not kept and not parse(listed, several=True).absorbed:
            return listed
        return f"{listed} | {' + '.join(kept) or 0}"
    located = list(_located(formula))
    for (before, start_before, _), (token, start, end) in pairwise(located):
        is_code = token.kind is Token.Kind.PYTHON
        if is_code and name in parse(f"~ {formula[start:end]}").absorbed:
            if before.token == "+":
                return formula[:start_before].rstrip() + formula[end:]
            return f"{formula[:start]}1{formula[end:]}"
    return formula


def _text(expression: Expression) -> str:
    """An argument as the manual writes it, with double quotes."""
    text = expression.text
    return text if '"' in text or "`" in text else text.replace("'", '"')


def _located(formula: str) -> Iterator[tuple[Token, int, int]]:
    """Each token, with the start and the end of its text."""
    for token in internals.tokenize(formula):
        start, last = token.source_loc
        is_quoted = formula[start] in "{`" and formula[last + 1 : last + 2] in ("}", "`")
        yield token, start, last + (2 if is_quoted else 1)


def _at_the_bar(formula: str) -> tuple[str, str | None]:
    """The text before the bar, and the fixed effects after it, if there is one."""
    for token, start, _ in _located(formula):
        if is_operator(token, "|"):
            return formula[:start].rstrip(), formula[start + 1 :].strip()
    return formula.rstrip(), None


def _summands(text: str) -> list[str]:
    """The parts of a sum, split at each plus that is outside all parentheses."""
    parts, depth, begun = [], 0, 0
    for token, start, end in _located(text):
        depth += (token.token == "(") - (token.token == ")")
        if token.token == "+" and depth == 0:
            parts.append(text[begun:start].strip())
            begun = end
    return [*parts, text[begun:].strip()]
