"""A term as typed: its arguments, checked against its signature before any data is seen."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from spillreg.core.errors import FormulaError, listing, suggest
from spillreg.data.variable import Variable
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression

#: What any treatment term may say of the treatment, for all the terms of its formula.
SHARED = ("control", "instrument")
#: What the bins of `pooled` are conditions on.
BIN_VARIABLES = ("S", "n", "P")


@dataclass(frozen=True)
class Signature:
    """`required` arguments may be given by position, and `optional` ones only by name."""

    name: str
    example: str
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    variadic: bool = False
    #: Whether the term brings the own-treatment column with it.
    brings_own: bool = True
    #: Whether each of its columns holds for one own treatment, so that `D:term` adds nothing.
    splits_own: bool = True

    @staticmethod
    @cache
    def of(
        term: Callable[..., Any], example: str, brings_own: bool = True, splits_own: bool = True
    ) -> Signature:
        """The signature of a function in `spillreg.terms`, which is the one that users see."""
        parameters = inspect.signature(term).parameters.values()
        required = tuple(p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD)
        optional = tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)
        variadic = any(p.kind is p.VAR_POSITIONAL for p in parameters)
        return Signature(
            term.__name__, example, required, optional, variadic, brings_own, splits_own
        )

    def bind(self, node: ast.Call) -> Call:
        given = [Expression(argument) for argument in node.args]
        named = {} if self.variadic else dict(zip(self.required, given, strict=False))
        if self.variadic and len(given) > 1 and _is_treatment(given[0]):
            named["treatment"] = given.pop(0)
        keywords = (*self.required, *self.optional)
        for keyword in node.keywords:
            if keyword.arg not in keywords:
                hint = suggest(keyword.arg, keywords) or f" It takes {listing(keywords, 12)}."
                if self.variadic and keyword.arg in BIN_VARIABLES:
                    hint = f" Compare with ==, as in {self.name}({keyword.arg}==1)."
                raise FormulaError(f"`{self.name}` has no argument `{keyword.arg}`.{hint}")
            if keyword.arg in named:
                raise FormulaError(f"`{self.name}` got `{keyword.arg}` twice.")
            # None is the default that `spillreg.terms` shows for an argument that is left out.
            if not (isinstance(keyword.value, ast.Constant) and keyword.value.value is None):
                named[str(keyword.arg)] = Expression(keyword.value)
            elif keyword.arg == "denominator":
                raise FormulaError(
                    '`denominator=None` is unclear. Write denominator="none" for the number of '
                    "treated peers, or leave it out for their share."
                )
        if not self.variadic and len(given) > len(self.required):
            raise FormulaError(f"`{self.name}` takes its options by name, as in {self.example}.")
        if (self.variadic and not given) or any(name not in named for name in self.required):
            raise FormulaError(f"`{self.name}` lacks an argument. Write it as in {self.example}.")
        return Call(self.name, Expression(node).text, named, tuple(given))


def _is_treatment(first: Expression) -> bool:
    """Whether what stands before the bins is a column, as in pooled(won, S>0), and no bin."""
    names = first.as_column().names
    return bool(names) and not set(names) & set(BIN_VARIABLES)


@dataclass(frozen=True, eq=False)
class Call:
    function: str
    text: str
    named: Mapping[str, Expression]
    positional: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Given:
    """A call's arguments on the data: what a rule reads."""

    call: Call
    evaluator: Evaluator

    @property
    def names(self) -> Collection[str]:
        return self.call.named.keys()

    def value(self, name: str, default: Any = None) -> Any:
        return self.evaluator.constant(self.call.named[name]) if name in self.names else default

    def column_or_value(self, name: str, default: Any, words: Collection[str]) -> Any:
        """An argument that is a column or a constant. In quotes, `words` are never columns."""
        if name not in self.names:
            return default
        expression, source = self.call.named[name], self.evaluator.source
        if not any(used in source for used in expression.names):
            value = self.value(name)
            if isinstance(value, str) and value not in words and value in source:
                return source.column(value)
            if np.ndim(value) == 0:
                return value
        return self.evaluator.variable(expression)

    def variables(self, name: str) -> list[Variable]:
        """An argument that takes a column or a list of columns; empty if it is not given."""
        if name not in self.names:
            return []
        if not (columns := self.call.named[name].as_columns()):
            raise FormulaError(f"`{name}=` is an empty list. Give it a column.")
        return [self.evaluator.variable(column) for column in columns]
