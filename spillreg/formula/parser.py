"""formulaic's parser, taught that a treatment term brings its own-treatment column with it."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from spillreg.core.errors import FormulaError
from spillreg.formula import internals
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.internals import INTERCEPT, Factor, OrderedSet, Term, Token
from spillreg.formula.terms import SIGNATURES, SPILLOVERS, calls_in, treatment_of
from spillreg.formula.tokens import (
    is_operator,
    pointer,
    pointing_at,
    refuse_other_dialects,
    warn_of_powers,
)

#: Key of `Factor.metadata` that holds the expressions whose combinations are a fixed effect.
LEVELS_OF = "levels of"


@dataclass(frozen=True)
class Parsed:
    """`terms` get coefficients, and `absorbed` are the fixed effects, by name."""

    text: str
    outcomes: tuple[Factor, ...]
    terms: tuple[Term, ...]
    absorbed: Mapping[str, Factor]

    def text_for(self, outcome: Factor) -> str:
        """The formula of one of the outcomes."""
        if len(self.outcomes) == 1:
            return self.text
        tilde = next(t for t in internals.tokenize(self.text) if is_operator(t, "~")).source_loc[0]
        left = expression_of(outcome)
        shown = left.text if left.name or left.text.endswith((")", "]")) else f"{{{left.text}}}"
        return f"{shown} {self.text[self.text.index('~', tilde) :]}"

    @property
    def factors(self) -> list[Factor]:
        listed = (factor for term in self.terms for factor in term.factors)
        return list(dict.fromkeys([*listed, *self.absorbed.values()]))


class SpilloverParser(DefaultFormulaParser):
    """Tokenizes with formulaic, checks each term's arguments, and expands treatment terms."""

    columns: Sequence[str] = ()
    several = False

    def get_tokens_from_formula(
        self, formula: str, *, context: MutableMapping[str, Any]
    ) -> Iterable[Token]:
        tokens = list(internals.tokenize(formula))
        internals.require_few_terms(sum(is_operator(token, "+") for token in tokens) + 1)
        refuse_other_dialects(tokens)
        calls = []
        for token in tokens:
            if token.token == ".":
                token.kind = Token.Kind.OPERATOR
            elif token.kind is Token.Kind.PYTHON:
                with pointing_at(token):
                    expression = Expression.typed(token.token)
                    token.token = expression.text
                    calls += calls_in(expression)
                    treatment_of(calls)
        warn_of_powers(tokens)
        tildes = [i for i, token in enumerate(tokens) if is_operator(token, "~")]
        left = tokens[: tildes[0]] if tildes else []
        for joiner in left[1::2]:
            if not (self.several and joiner.token == "+"):
                or_several = ", or several joined by +" if self.several else ""
                hint = (
                    " For several outcomes, use spillreg.fit_each." if joiner.token == "+" else ""
                )
                with pointing_at(joiner):
                    raise FormulaError(
                        f"The left side must be one outcome{or_several}. Put arithmetic inside "
                        f"I(), as in I(Y - Y0), and a name with spaces in backticks.{hint}"
                    )
        # Text counts too: the outcome may be Q("Y") or df["Y"].
        nodes = [node for token in left for node in ast.walk(_expression(token).tree)]
        used = [
            getattr(n, key) for n in nodes for key in ("id", "attr", "value") if hasattr(n, key)
        ]
        used = [name for name in used if isinstance(name, str)]
        context.update(internals.dot_context(self.columns, used))
        treatment = treatment_of(calls)
        expanded = [_TreatmentToken.of(token, treatment) for token in tokens]
        return internals.with_intercept(expanded, two_sided=bool(tildes))


class _TreatmentToken(Token):
    """A token that stands for two terms: the unit's own treatment, and its peers'."""

    own: Factor

    @classmethod
    def of(cls, token: Token, treatment: Expression | None) -> Token:
        name = _function(token)
        if treatment is None or name not in SPILLOVERS or not SIGNATURES[name]().brings_own:
            return token
        made = cls(token.token, kind=token.kind, source=token.source)
        made.source_start, made.source_end = token.source_loc
        method = "lookup" if treatment.name else "python"
        made.own = Factor(treatment.label, eval_method=method, token=token)
        return made

    def to_terms(self, *, context: Any = None) -> OrderedSet[Term]:
        return OrderedSet((Term([self.own]), Term([self.to_factor()])))


def require_text(formula: object) -> None:
    if not isinstance(formula, str) or not formula.strip():
        raise FormulaError(
            'The first argument must be a formula such as "Y ~ peers(D)", and the second the data.'
        )


def parse(formula: str, columns: Sequence[str] = (), several: bool = False) -> Parsed:
    """With `several`, the left side may be a sum of outcomes."""
    parser = SpilloverParser(operator_resolver=internals.BoundedOperators())
    parser.columns, parser.several = columns, several
    try:
        left, right = internals.sides(parser.get_terms(formula))
    except FormulaicError as error:
        message, start, end = internals.located(error)
        raise FormulaError(message + pointer(formula, start, end)) from None
    except (StopIteration, TypeError, ValueError) as error:
        if isinstance(error, FormulaError):
            raise
        raise FormulaError(f"The formula `{formula}` has an operator without terms.") from error

    parts = [list(part) for part in (right if isinstance(right, tuple) else (right,))]
    if len(parts) > 2:
        raise FormulaError(
            "A formula takes one bar; join fixed effects with +, as in `| school + grade`."
            + pointer(formula, formula.rindex("|"), None)
        )
    internals.require_few_terms(len(parts[0]) - 1)
    terms = _without_redundant(parts[0])
    if len(parts) == 2:
        fixed = [term for term in parts[1] if term != INTERCEPT]
    else:
        fixed = [term for term in terms if _is_lone_category(term, terms)]
        terms = [term for term in terms if term not in fixed]
    outcomes = tuple(term.factors[0] for term in left or ())
    if left is not None and (
        not outcomes or any(is_literal(o) or _is_treatment_term(o) for o in outcomes)
    ):
        raise FormulaError("The left side must be one outcome." + pointer(formula, 0, None))
    return Parsed(formula, outcomes, tuple(terms), dict(map(_fixed_effect, fixed)))


def on_instrument(formula: str) -> str:
    """The text of a formula whose terms are built on the offer instead."""
    tokens = [token for token in internals.tokenize(formula) if _function(token) in SPILLOVERS]
    calls = [calls_in(_expression(token))[0] for token in tokens]
    offer = next(
        call.named["instrument"].as_column() for call in calls if "instrument" in call.named
    )
    own, terms = treatment_of(calls), {}
    for token, call in zip(tokens, calls, strict=True):
        signature, named = SIGNATURES[call.function](), {**call.named, "treatment": offer}
        first = (
            call.positional
            if signature.variadic
            else [named.pop(name) for name in signature.required]
        )
        rest = [f"{name}={value.text}" for name, value in named.items() if name != "instrument"]
        terms[token.token] = f"{call.function}({', '.join([*(e.text for e in first), *rest])})"
    if own and own.name:
        terms[own.text] = offer.text
    pattern = "|".join(rf"(?<![\w.`]){re.escape(text)}(?![\w`])" for text in terms)
    return re.sub(pattern, lambda found: terms[found[0]], formula)


def expression_of(factor: Factor) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression.of_name(factor.expr)
    return Expression.parse(factor.expr)


def is_literal(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LITERAL


def _expression(token: Token) -> Expression:
    if token.kind is Token.Kind.PYTHON:
        return Expression.parse(token.token)
    return Expression.of_name(token.token)


def _function(token: Token) -> str | None:
    return called(_expression(token).tree)


def _is_treatment_term(factor: Factor) -> bool:
    return called(expression_of(factor).tree) in SPILLOVERS


def _without_redundant(terms: list[Term]) -> list[Term]:
    """Drop terms that the cells span: D:spill beside spill, and D beside saturation(D, arm)."""
    expressions = {f: expression_of(f) for term in terms for f in term.factors}
    calls = {f: calls_in(e)[0] for f, e in expressions.items() if called(e.tree) in SPILLOVERS}
    treatment = treatment_of(calls.values())
    if treatment is None:
        return terms
    own = Factor(treatment.label)
    split = {f for f, c in calls.items() if SIGNATURES[c.function]().splits_own}
    arms = [f for f, c in calls.items() if not SIGNATURES[c.function]().brings_own]

    def redundant(term: Term) -> bool:
        rest = [factor for factor in term.factors if factor != own]
        if len(rest) == len(term.factors):
            return False
        if split.intersection(rest):
            return Term(rest) in terms
        return len(arms) == len(calls) and any(Term([*rest, arm]) in terms for arm in arms)

    return [term for term in terms if not redundant(term)]


def _is_lone_category(term: Term, terms: Sequence[Term]) -> bool:
    """Whether the term is a bare C(x) that enters no interaction."""
    factor = term.factors[0]
    if sum(factor in other.factors for other in terms) > 1 or len(term.factors) > 1:
        return False
    return expression_of(factor).only_argument_of("C") is not None


def _fixed_effect(term: Term) -> tuple[str, Factor]:
    parts = []
    for factor in term.factors:
        expression = expression_of(factor)
        if is_literal(factor) or _is_treatment_term(factor):
            with pointing_at(factor.token):
                raise FormulaError(
                    f"Only fixed effects go after the bar; move `{factor.expr}` before it."
                )
        parts.append(expression.only_argument_of("C") or expression)
    factor = Factor(
        f"C({':'.join(part.text for part in parts)})",
        eval_method="python",
        metadata={LEVELS_OF: parts},
        token=term.factors[0].token,
    )
    return ":".join(part.label for part in parts), factor
