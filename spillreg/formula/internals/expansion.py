"""Expanding terms into columns, through the private hooks of formulaic's materializer."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.materializers import FormulaMaterializer
from formulaic.materializers.types import EvaluatedFactor
from formulaic.parser.types import Factor, Term
from formulaic.utils.variables import Variable

from spillreg.core import limits
from spillreg.core.codes import FloatArray, Rows
from spillreg.core.errors import FormulaError, listing
from spillreg.exposure.levels import refuse_too_many
from spillreg.formula.columns import Column, interact
from spillreg.formula.internals.transforms import unwrap

OUTPUTS = ("pandas", "numpy", "sparse")
#: Marks a method that overrides a private one of formulaic's.
_hook = FormulaMaterializer.override(force=True)


class Encoding(NamedTuple):
    """How a factor is to be turned into columns."""

    #: The regression's rows, and their weights.
    rows: Rows
    weights: FloatArray | None
    #: Whether to omit a reference category, because other columns span the intercept.
    reduced: bool
    #: Where the factor keeps what new data will need, such as its levels.
    state: dict[str, Any]


class Encodable(Protocol):
    """A factor, evaluated on every row of the data."""

    @property
    def spans_intercept(self) -> bool: ...

    def encode(self, on: Encoding) -> list[Column]: ...


class ColumnMaterializer(FormulaMaterializer):
    """formulaic's expansion of terms into columns of full rank, without building a matrix.

    The factors are evaluated elsewhere and supplied by `register`. Rows are chosen by position
    before anything is encoded, so the result depends neither on the index nor on a level that only
    excluded rows have.
    """

    REGISTER_OUTPUTS = OUTPUTS
    #: The rows and weights of the current expansion. formulaic's hooks cannot pass them along.
    _sample: tuple[Rows, FloatArray | None]
    #: The terms that `columns` last expanded, and the spec that holds their reference categories.
    _last_expansion: tuple[Sequence[Term], ModelSpec] | None = None

    def register(
        self, factor: Factor, values: Encodable, columns: Callable[[], Iterable[str]]
    ) -> None:
        """Supply a factor's values. `columns` returns the names of the data's columns it reads."""
        kind = "categorical" if values.spans_intercept else "numerical"
        wrapped = FactorValues(values, kind=kind, spans_intercept=values.spans_intercept)
        if earlier := self.factor_cache.get(factor.expr):
            variables = earlier.variables
        else:
            variables = {Variable(name, roles=("value",), source="data") for name in columns()}
        # Encoding a category is slow, so its columns stay cached while its values are the same.
        is_same_category = earlier and values.spans_intercept and unwrap(earlier.values) is values
        if not is_same_category:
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
        self._sample = rows, weights
        built = self._build_model_matrix(spec, drop_rows=[])
        return list(unwrap(built)), built.model_spec

    def columns(
        self, terms: Sequence[Term], state: dict[str, Any], rows: Rows, weights: FloatArray | None
    ) -> list[Column]:
        """The columns that `expand` gives, faster if the terms are those of the last call.

        Refits ask for the same terms many times, and the choice of which factors omit a reference
        category is then reused.
        """
        if self._last_expansion is None or self._last_expansion[0] != terms:
            columns, spec = self.expand(self.new_spec(terms, state), rows, weights)
            self._last_expansion = terms, spec
            return columns
        self._sample = rows, weights
        spec, columns = self._last_expansion[1], []
        spec.encoder_state.clear()
        for scoped in (scoped for term in spec.structure for scoped in term.scoped_terms):
            encoded = [
                self._encode_evaled_factor(self.factor_cache[f.factor.expr], spec, [], f.reduced)
                for f in scoped.factors
            ]
            if encoded:
                columns += self._get_columns_for_term(encoded, spec, scoped.scale).values()
            else:
                columns.append(Column("Intercept"))
        return columns

    def new_spec(self, terms: Iterable[Term], state: dict[str, Any]) -> ModelSpec:
        """A spec that keeps the terms in their typed order. `state` is that of the transforms."""
        return ModelSpec(
            formula=SimpleFormula(terms, _ordering="none"),
            materializer=self.REGISTER_NAME,
            materializer_params=self.params,
            output="pandas",
            transform_state=state,
        )

    @_hook
    def _get_scoped_terms(self, terms: Iterable[Term], ensure_full_rank: bool = True) -> Any:
        # Reference categories are chosen with main effects first, but the typed order is kept.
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
            columns = unwrap(factor.values).encode(Encoding(*self._sample, reduced_rank, state))
            _refuse_duplicate_names(columns)
            factors = frozenset([factor.expr])
            self.encoded_cache[key] = [replace(column, factors=factors) for column in columns]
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
        # The first factor varies fastest, as in formulaic.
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
                    f"The new data has cells that the model lacks: {listing(new)}. Exclude those "
                    "rows, or build the model matrix again from the formula."
                )
            yield term, scoped, {n: columns.get(n, Column(n, scale=0.0)) for n in stored.columns}

    @_hook
    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Any) -> list[Column]:
        columns = [column for _, column in cols]
        _refuse_duplicate_names(columns)
        return columns


class _Intercept(Column):
    """formulaic multiplies the constant by its term's scale, which is always one."""

    def __rmul__(self, scale: float) -> Column:
        return Column(self.name)


def _refuse_duplicate_names(columns: Sequence[Column]) -> None:
    counts = Counter(column.name for column in columns)
    if len(counts) < len(columns):
        raise FormulaError(
            f"Two columns would both be named `{counts.most_common(1)[0][0]}`. Keep one of the "
            "terms that make them, or rename the column or the values in the data."
        )
