"""Every use of formulaic beyond its documented interface. No other module reaches into it."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula, transforms
from formulaic.errors import FormulaicError
from formulaic.materializers import FormulaMaterializer
from formulaic.materializers.types import EvaluatedFactor
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, OrderedSet, Term, Token
from formulaic.parser.utils import insert_tokens_after, merge_operator_tokens, replace_tokens
from formulaic.transforms import C
from formulaic.utils.cast import as_columns
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.variables import Variable
from scipy import sparse

from spillreg.core import limits
from spillreg.core.codes import FloatArray, Rows
from spillreg.core.errors import FormulaError, listing
from spillreg.data.source import Source
from spillreg.exposure.levels import refuse_too_many
from spillreg.formula.columns import Column, interact

__all__ = ["TRANSFORMS", "Factor", "OrderedSet", "Term", "Token", "tokenize"]

#: formulaic's own exp10(x) is x to the tenth.
TRANSFORMS: dict[str, Any] = {**transforms.TRANSFORMS, "exp10": lambda x: np.power(10.0, x)}
INTERCEPT = Term([Factor("1", eval_method="literal")])
OUTPUTS = ("pandas", "numpy", "sparse")
_hook = FormulaMaterializer.override(force=True)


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
    exponent = str(next(iter(right), ""))
    if symbol in ("*", ":"):
        require_few_terms(len(left) * len(right) + (len(left) + len(right)) * (symbol == "*"))
    elif len(right) == 1 and exponent.isdigit() and int(exponent) > 2:
        # formulaic lists every tuple of terms. Multiplying step by step gives them in its order.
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
    """What the `.` operator needs to know."""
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
    if "⧛" not in marked:
        return message, None, None
    return message, marked.index("⧛"), marked.index("⧚") - 2


def is_stateful(function: Any) -> bool:
    return bool(getattr(function, "__is_stateful_transform__", False))


def is_transform(function: Any) -> bool:
    """Whether a function is one of formulaic's own."""
    return str(getattr(function, "__module__", "")).startswith("formulaic.")


def learns(transform: Any) -> bool:
    """Whether one of formulaic's transforms takes a mean, knots or the like from the rows."""
    return is_stateful(transform) and transform is not TRANSFORMS["Q"]


def stateful_options(
    state: dict[str, Any], source: Source, context: Mapping[str, Any]
) -> dict[str, Any]:
    """What formulaic hands to a stateful transform."""
    layers = {"data": _Columns(source), "context": context, "transforms": TRANSFORMS}
    names = LayeredMapping(*(LayeredMapping(layer, name=name) for name, layer in layers.items()))
    return {"_state": state, "_context": names, "_spec": ModelSpec(formula=[], output="pandas")}


class _Columns(Mapping[str, pd.Series]):
    def __init__(self, source: Source) -> None:
        self._source = source

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._source:
            raise KeyError(name)
        return self._source.column(name).operand(self._source.index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._source.names)

    def __len__(self) -> int:
        return len(self._source.names)


def map_columns(values: Any, function: Callable[[Any], Any]) -> Any:
    """A transform's result, with a function applied to each of its columns."""
    columns = as_columns(values)
    if not isinstance(columns, dict):
        return function(unwrap(columns))
    mapped = {k: v if str(k).startswith("__") else function(unwrap(v)) for k, v in columns.items()}
    return FactorValues(mapped, metadata=FactorValues(columns).__formulaic_metadata__)


def unwrap(values: Any) -> Any:
    return getattr(values, "__wrapped__", values)


def category_coding(values: Any) -> Any:
    """How a transform such as `C` wants its values encoded; None if it did not mark them."""
    metadata = getattr(values, "__formulaic_metadata__", None)
    return metadata if metadata and metadata.kind is Factor.Kind.CATEGORICAL else None


def split_columns(name: str, values: Any) -> tuple[dict[str, Any], str | None]:
    """A transform's columns by name, and the one to drop if they span the intercept."""
    if isinstance(values, list | tuple) and np.ndim(values) == 2:
        values = np.array(values)
    columns = as_columns(FactorValues(values.tocsc() if sparse.issparse(values) else values))
    if not isinstance(columns, dict):
        return {name: unwrap(columns)}, None
    metadata = columns.__formulaic_metadata__  # type: ignore[attr-defined]
    names = {key: metadata.get_format().format(name=name, field=key) for key in columns}
    named: dict[str, Any] = {}
    for key, column in columns.items():
        if sparse.issparse(column):
            named[names[key]] = column.toarray().ravel()
        elif not str(key).startswith("__"):
            named |= split_columns(names[key], column)[0]
    return named, names.get(metadata.drop_field) if metadata.spans_intercept else None


def encode_levels(
    name: str, levels: Sequence[Any], coding: Any, reduced: bool, state: dict[str, Any]
) -> dict[str, FloatArray]:
    """formulaic's contrasts applied to one row per level: each column's value at each level."""
    values = pd.Series(pd.Categorical(levels, categories=levels))
    coding = coding or category_coding(C(values))

    def encode(rows: pd.Series) -> Any:
        try:
            return coding.encoder(
                FactorValues(rows),
                reduced_rank=reduced,
                drop_rows=[],
                encoder_state=state,
                model_spec=ModelSpec(formula=[], output="pandas"),
            )
        except (ValueError, TypeError) as error:
            raise FormulaError(f"`{name}` cannot be encoded: {error}") from error

    # No rows first: that settles the levels, without formulaic's warning of values outside them.
    encode(values[:0])
    known = set(state.get("categories", levels))
    if outside := [level for level in levels if level not in known]:
        raise FormulaError(
            f"`{name}` has values outside its levels: {listing(outside)}. Add them to the levels, "
            "or leave those rows out."
        )
    encoded = encode(values)
    return {key: np.asarray(v, dtype=float) for key, v in split_columns(name, encoded)[0].items()}


class Encoding(NamedTuple):
    """`reduced` leaves out a baseline, and `state` keeps what new data will need."""

    rows: Rows
    weights: FloatArray | None
    reduced: bool
    state: dict[str, Any]


class Encodable(Protocol):
    """A factor, evaluated on every row of the data."""

    @property
    def spans_intercept(self) -> bool: ...

    def encode(self, on: Encoding) -> list[Column]: ...


class ColumnMaterializer(FormulaMaterializer):
    """formulaic's expansion of terms into columns of full rank, on columns that stay lazy.

    Rows are chosen by position before anything is encoded, so neither the index nor a level
    that only dropped rows have can reach the result.
    """

    REGISTER_OUTPUTS = OUTPUTS

    def register(
        self, factor: Factor, values: Encodable, columns: Callable[[], Iterable[str]]
    ) -> None:
        """Supply a factor's values, and what names the data's columns that they came from."""
        kind = "categorical" if values.spans_intercept else "numerical"
        wrapped = FactorValues(values, kind=kind, spans_intercept=values.spans_intercept)
        if earlier := self.factor_cache.get(factor.expr):
            variables = earlier.variables
        else:
            variables = {Variable(name, roles=("value",), source="data") for name in columns()}
        if not (earlier and values.spans_intercept and unwrap(earlier.values) is values):
            # Encoding categories is slow, so theirs is kept for as long as they stay the same.
            for reduced in (False, True):
                self.encoded_cache.pop((factor.expr, reduced), None)
        self.factor_cache[factor.expr] = EvaluatedFactor(factor, wrapped, variables)

    def expand(
        self, spec: ModelSpec, rows: Rows, weights: FloatArray | None = None
    ) -> tuple[list[Column], ModelSpec]:
        """The columns of registered factors on some rows, and the spec that rebuilds them."""
        for term in spec.formula:
            for factor in term.factors:
                self._evaluate_factor(factor, spec, set())
        self._on = rows, weights
        built = self._build_model_matrix(spec, drop_rows=[])
        return list(unwrap(built)), built.model_spec

    def columns(
        self, terms: Sequence[Term], state: dict[str, Any], rows: Rows, weights: FloatArray | None
    ) -> list[Column]:
        """The columns of `expand`. For the same terms again, their choice of baselines is kept."""
        if (earlier := getattr(self, "_earlier", None)) is None or earlier[0] != terms:
            columns, spec = self.expand(self.new_spec(terms, state), rows, weights)
            self._earlier = terms, spec
            return columns
        self._on, spec, columns = (rows, weights), earlier[1], []
        spec.encoder_state.clear()
        for scoped in (scoped for term in spec.structure for scoped in term.scoped_terms):
            encoded = [
                self._encode_evaled_factor(self.factor_cache[f.factor.expr], spec, [], f.reduced)
                for f in scoped.factors
            ]
            made = self._get_columns_for_term(encoded, spec, scoped.scale) if encoded else {}
            columns += made.values() if encoded else [Column("Intercept")]
        return columns

    def new_spec(self, terms: Iterable[Term], state: dict[str, Any]) -> ModelSpec:
        return ModelSpec(
            formula=SimpleFormula(terms, _ordering="none"),
            materializer=self.REGISTER_NAME,
            materializer_params=self.params,
            output="pandas",
            transform_state=state,
        )

    @_hook
    def _get_scoped_terms(self, terms: Iterable[Term], ensure_full_rank: bool = True) -> Any:
        # Baselines are chosen with main effects first; the columns stay in the typed order.
        typed = list(terms)
        for term in typed:
            known = (self.factor_cache[factor.expr] for factor in term.factors)
            count = sum(bool(factor.metadata.spans_intercept) for factor in known)
            what, remedy = f"`{term}` crosses {{}} categories", "Absorb the term after a bar."
            limits.require(count, limits.CATEGORIES, what, remedy, FormulaError)
        by_degree = sorted(typed, key=lambda term: term.degree)
        scoped = dict(super()._get_scoped_terms(by_degree, ensure_full_rank))
        return ((term, scoped[term]) for term in typed)

    @_hook
    def _encode_evaled_factor(
        self, factor: Any, spec: ModelSpec, drop_rows: Any, reduced_rank: bool = False
    ) -> list[Column]:
        key = (factor.expr, reduced_rank)
        if key not in self.encoded_cache:
            state = spec.encoder_state.setdefault(factor.expr, (factor.metadata.kind, {}))[1]
            columns = unwrap(factor.values).encode(Encoding(*self._on, reduced_rank, state))
            _refuse_namesakes(columns)
            self.encoded_cache[key] = [replace(c, factors=frozenset(key[:1])) for c in columns]
        return self.encoded_cache[key]

    @_hook
    def _get_columns_for_term(
        self, factors: list[list[Column]], spec: ModelSpec, scale: float = 1
    ) -> dict[str, Column]:
        refuse_too_many(
            math.prod(map(len, factors)),
            "`" + ":".join(name for f in factors if f for name in f[0].factors) + "`",
            "Interact fewer categories, or absorb the term after a bar.",
        )
        products = (parts[::-1] for parts in itertools.product(*reversed(factors)))
        columns = [interact(parts, float(scale)) for parts in products]
        return {column.name: column for column in columns}

    @_hook
    def _encode_constant(self, *arguments: Any) -> Any:
        return _Intercept("Intercept")

    @_hook
    def _encode_categorical(self, *arguments: Any, **options: Any) -> Any:
        raise AssertionError("factors encode themselves")

    @_hook
    def _encode_numerical(self, *arguments: Any) -> Any:
        raise AssertionError("factors encode themselves")

    @_hook
    def _enforce_structure(self, cols: Any, spec: ModelSpec, drop_rows: Any) -> Iterator[Any]:
        # On new data, a cell that is now empty gets zeros, and one that is new is an error.
        for (term, scoped, columns), stored in zip(cols, spec.structure, strict=True):
            if new := [name for name in columns if name not in stored.columns]:
                raise FormulaError(
                    f"The new data has cells that the model lacks: {listing(new)}. Leave those "
                    "rows out, or build the model matrix again from the formula."
                )
            yield term, scoped, {n: columns.get(n, Column(n, scale=0.0)) for n in stored.columns}

    @_hook
    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Any) -> list[Column]:
        columns = [column for _, column in cols]
        _refuse_namesakes(columns)
        return columns


class _Intercept(Column):
    """formulaic multiplies the constant by its term's scale, which is always one."""

    def __rmul__(self, scale: float) -> Column:
        return Column(self.name)


def _refuse_namesakes(columns: Sequence[Column]) -> None:
    counts = Counter(column.name for column in columns)
    if len(counts) < len(columns):
        raise FormulaError(
            f"Two columns would both be named `{counts.most_common(1)[0][0]}`. Keep one of the "
            "terms that make them, or rename the column or the values in the data."
        )
