"""Where spillreg's parser depends on the inside of formulaic's."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term, Token
from formulaic.parser.utils import insert_tokens_after, merge_operator_tokens, replace_tokens

from spillreg.core import limits
from spillreg.core.errors import FormulaError

INTERCEPT = Term([Factor("1", eval_method="literal")])


def with_intercept(tokens: Iterable[Token], two_sided: bool) -> list[Token]:
    """Read 0 as -1, and begin the right side, but no part after a bar, with an intercept."""
    one = Token("1", kind="value")
    plus, minus = (Token(symbol, kind="operator") for symbol in "+-")
    tokens = replace_tokens(tokens, "0", [minus, one], kind=Token.Kind.VALUE)
    if two_sided:
        tokens = insert_tokens_after(
            tokens,
            "~",
            [one],
            kind=Token.Kind.OPERATOR,
            join_operator="+",
            no_join_for_operators={"+", "-"},
        )
    else:
        tokens = [one, plus, *tokens]
    return list(merge_operator_tokens(tokens, symbols={"+", "-"}))


class BoundedOperators(DefaultOperatorResolver):
    """formulaic's operators, but one that would make too many terms is refused before it does."""

    @property
    def operators(self) -> list[Any]:
        found = super().operators
        for operator in found:
            if operator.symbol in ("*", ":", "**", "^"):
                operator._to_terms = partial(_bounded, operator.symbol, operator._to_terms)
        return found


def _bounded(symbol: str, expand: Callable[..., Any], left: Any, right: Any) -> Any:
    """The terms of `left symbol right`, by formulaic's `expand` unless they would be too many."""
    exponent = str(next(iter(right), ""))
    if symbol in ("*", ":"):
        main_effects = len(left) + len(right) if symbol == "*" else 0
        require_few_terms(len(left) * len(right) + main_effects)
    elif len(right) == 1 and exponent.isdigit() and int(exponent) > 2:
        # formulaic lists every tuple of terms before it drops the repeats, which is exponential.
        # Multiplying by one factor at a time gives the same terms, in the same order.
        power = left
        for _ in range(min(int(exponent), len(left)) - 1):
            power = OrderedSet(a * b for a, b in itertools.product(power, left))
            require_few_terms(len(power))
        return power
    else:
        require_few_terms(math.comb(len(left), 2))
    return expand(left, right)


def require_few_terms(count: int) -> None:
    remedy = "Absorb categories after a bar, or pass many covariates as one matrix."
    limits.require(count, limits.TERMS, "The formula has {} terms", remedy, FormulaError)


def dot_context(columns: Iterable[str], used: Iterable[str]) -> dict[str, list[str]]:
    """The context in which the `.` operator stands for all the columns but the `used` ones."""
    return {
        "__formulaic_variables_available__": list(columns),
        "__formulaic_variables_used_lhs__": list(used),
    }


def sides(structured: Any) -> tuple[Any, Any]:
    """The left side, or None, and the right side of parsed terms."""
    parts = structured._structure
    return parts.get("lhs"), parts.get("rhs", parts.get("root"))


def located(error: FormulaicError) -> tuple[str, int | None, int | None]:
    """A parsing error's message, and the first and last character that it marks."""
    message, _, marked = str(error).partition("\n\n")
    marked = marked.replace("\x1b[1;31m", "").replace("\x1b[0m", "")
    # formulaic colours the offending text, and puts it between these two brackets.
    if "⧛" not in marked:
        return message, None, None
    return message, marked.index("⧛"), marked.index("⧚") - 2
