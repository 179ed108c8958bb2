"""The ordinary factors of a formula: numbers and categories."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Rows, label, take
from spillreg.core.errors import DataError, plural, warn
from spillreg.data.variable import Variable, finite
from spillreg.exposure.levels import refuse_too_many
from spillreg.formula import internals
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.columns import Column
from spillreg.formula.internals import Encoding


@dataclass(frozen=True, eq=False)
class Variants:
    """A covariate that reads the treatment, as it would be if every unit were in each arm."""

    own: IntArray
    factors: tuple[Numeric | Categorical, ...]

    def check(self, actual: Any, variants: Sequence[Any], rows: Rows) -> bool:
        """Whether the variants reproduce each row's actual value at its actual arm.

        They do not if the code depends on other rows' treatments, or on more of the treatment
        column than the arm.
        """
        own = take(self.own, rows)
        return len(variants) == len(self.factors) > 0 and all(
            np.isfinite(values).all()
            and np.allclose(values[own == arm], actual[own == arm], 1e-9, 0)
            for arm, values in enumerate(variants)
        )


@dataclass(frozen=True, eq=False)
class Numeric:
    """One or several columns of numbers. `redundant` names the one to drop beside an intercept.

    `centered` says whether they have mean zero on the roster, or are to have it on the sample.
    `empty` marks, by kind of peer, the rows where a mean over no peers was set to zero.
    """

    columns: dict[str, FloatArray]
    redundant: str | None = None
    centered: Literal["roster", "sample"] | None = None
    variants: Variants | None = None
    empty: Mapping[str, BoolArray] = field(default_factory=dict)

    @property
    def spans_intercept(self) -> bool:
        return self.redundant is not None

    def missing(self) -> BoolArray:
        return np.logical_or.reduce([np.isnan(values) for values in self.columns.values()])

    def encode(self, on: Encoding) -> list[Column]:
        made = []
        for name, everyone in self.columns.items():
            values = finite(name, take(everyone, on.rows))
            under = self._under(name, values, on.rows)
            if self.centered == "sample":
                values = values - on.state.setdefault(name, np.average(values, weights=on.weights))
                under = None if self.variants else ()
            if not (on.reduced and name == self.redundant):
                made.append(Column(name, vectors=(values,), under=under))
        return made

    def _under(self, name: str, actual: FloatArray, rows: Rows) -> tuple[Column, ...] | None:
        if self.variants is None:
            return ()
        others = (f for f in self.variants.factors if isinstance(f, Numeric) and name in f.columns)
        values = [take(other.columns[name], rows) for other in others]
        followed = self.variants.check(actual, values, rows)
        return tuple(Column(name, vectors=(v,)) for v in values) if followed else None

    def is_off_center(self, rows: Rows, weights: FloatArray | None) -> bool:
        """Whether it was centered on the roster, and the sample has another mean."""
        columns = (take(values, rows) for values in self.columns.values())
        return self.centered == "roster" and any(
            abs(np.average(values, weights=weights)) > 1e-9 * np.std(values) for values in columns
        )


@dataclass(frozen=True, eq=False)
class Categorical:
    name: str
    categories: Codes
    coding: Any = None
    variants: Variants | None = None

    @property
    def spans_intercept(self) -> bool:
        return self.coding is None or bool(self.coding.spans_intercept)

    def missing(self) -> BoolArray:
        return self.categories.codes < 0

    def encode(self, on: Encoding) -> list[Column]:
        used = self.categories.take(on.rows)
        refuse_too_many(
            used.count - on.reduced,
            f"`{self.name}`",
            "Absorb it as a fixed effect, after a bar, or use fewer categories.",
        )
        used = used.sorted()
        levels = [label(v) if isinstance(v, tuple) else v for v in used.levels.tolist()]
        tables = internals.encode_levels(self.name, levels, self.coding, on.reduced, on.state)
        under = self._under(used, on.rows)
        return [
            Column(
                name,
                lookups=((used.codes, table),),
                under=None if under is None else tuple(Column(name, ((c, table),)) for c in under),
            )
            for name, table in tables.items()
        ]

    def _under(self, used: Codes, rows: Rows) -> list[IntArray] | None:
        """The codes under each arm, into the levels that are used."""
        if self.variants is None:
            return []
        others = (f.categories for f in self.variants.factors if isinstance(f, Categorical))
        codes = [
            np.append(used.levels.get_indexer(c.levels), -1)[take(c.codes, rows)] for c in others
        ]
        known = all(each.min() >= 0 for each in codes)
        return codes if known and self.variants.check(used.codes, codes, rows) else None


def evaluate(name: str, expression: Expression, evaluator: Evaluator) -> Numeric | Categorical:
    """A covariate, or an outcome, on every row of the data."""
    if argument := expression.only_argument_of("C"):
        return Categorical(name, evaluator.variable(argument).ids())
    if (column := evaluator.column(expression.tree)) is not None:
        return _single(name, column)

    if called(expression.tree) == "center" and isinstance(tree := expression.tree, ast.Call):
        given = {key.arg: evaluator.constant(Expression(key.value)) for key in tree.keywords}
        if len(tree.args) == 1 and given.keys() == {"sample"}:
            if options.flag(given["sample"], "sample"):
                return Numeric(
                    {name: evaluator.variable(Expression(tree.args[0])).numbers()},
                    centered="sample",
                )
            expression = Expression(ast.Call(tree.func, tree.args, []))

    values, inputs = evaluator.run(expression)
    source = evaluator.source
    if coding := internals.category_coding(values):
        return Categorical(name, source.result(internals.unwrap(values), name).ids(), coding)
    columns, redundant = internals.split_columns(name, values)
    spread = [source.result(column, key) for key, column in columns.items()]
    if list(columns) == [name]:
        factor = _single(name, spread[0])
    else:
        factor = Numeric({variable.name: variable.numbers() for variable in spread}, redundant)
    centers = called(expression.tree) in ("center", "scale", "standardize")
    if centers and isinstance(factor, Numeric) and "center=" not in expression.text:
        factor = replace(factor, centered="roster")
    undefined = int(factor.missing().sum())
    # A table of the caller's may have missing values like any other.
    outside = (evaluator.context.get(n) for n in expression.names if n not in source)
    explained = any(
        isinstance(v, pd.DataFrame | pd.Series | np.ndarray | list | dict) for v in outside
    )
    meant = re.search(r"\b(nan|NA|None|mask|where)\b", expression.text)
    if undefined and not (
        meant or explained or any(variable.missing().any() for variable in inputs)
    ):
        warn(
            f"`{name}` is undefined for {plural(undefined, 'row')}, which count as missing. The "
            "log of a negative number, or zero divided by zero, is a common cause."
        )
    return factor


def _single(name: str, variable: Variable) -> Numeric | Categorical:
    if variable.is_numeric:
        return Numeric({name: variable.numbers()})
    if not (variable.is_text or variable.is_categorical) or variable.date_text():
        raise DataError(
            f"`{name}` holds dates or times. Convert it to a number, such as a count of days, or "
            f"write C({variable.quoted}) for a category."
        )
    variable.refuse_numeric_text()
    return Categorical(name, variable.categories())
