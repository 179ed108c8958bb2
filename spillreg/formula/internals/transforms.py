"""Calling formulaic's transforms, such as `center` and `C`, and reading what they return."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, transforms
from formulaic.parser.types import Factor
from formulaic.transforms import C
from formulaic.utils.cast import as_columns
from formulaic.utils.layered_mapping import LayeredMapping
from scipy import sparse

from spillreg.core.codes import FloatArray
from spillreg.core.errors import FormulaError, listing
from spillreg.data.source import Source

#: A view of formulaic's table, which a user may add to. Its own exp10(x) is x to the tenth.
TRANSFORMS: Mapping[str, Any] = ChainMap(
    {"exp10": lambda x: np.power(10.0, x)}, transforms.TRANSFORMS
)


def is_stateful(function: Any) -> bool:
    """Whether a transform keeps a state, such as a mean, to apply again to new data."""
    return bool(getattr(function, "__is_stateful_transform__", False))


def is_transform(function: Any) -> bool:
    """Whether a function is one of formulaic's own."""
    return str(getattr(function, "__module__", "")).startswith("formulaic.")


def learns(transform: Any) -> bool:
    """Whether a transform estimates something from the rows, such as a mean or a spline's knots.

    `Q` is stateful only so that it can look up a column.
    """
    return is_stateful(transform) and transform is not TRANSFORMS["Q"]


def stateful_options(
    state: dict[str, Any], source: Source, context: Mapping[str, Any]
) -> dict[str, Any]:
    """The keyword arguments with which formulaic would call a stateful transform."""
    layers = {"data": _Columns(source), "context": context, "transforms": TRANSFORMS}
    names = LayeredMapping(*(LayeredMapping(layer, name=name) for name, layer in layers.items()))
    return {"_state": state, "_context": names, "_spec": ModelSpec(formula=[], output="pandas")}


class _Columns(Mapping[str, pd.Series]):
    """The data as a mapping, which converts a column only when a transform asks for it."""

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
    mapped = {k: v if _is_metadata(k) else function(unwrap(v)) for k, v in columns.items()}
    return FactorValues(mapped, metadata=FactorValues(columns).__formulaic_metadata__)


def _is_metadata(key: object) -> bool:
    """Whether a key in a transform's dict of columns describes them, and is not one of them."""
    return str(key).startswith("__")


def unwrap(values: Any) -> Any:
    """The values inside formulaic's `FactorValues` wrapper; any others as they are."""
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
        elif not _is_metadata(key):
            named |= split_columns(names[key], column)[0]
    return named, names.get(metadata.drop_field) if metadata.spans_intercept else None


def encode_levels(
    name: str, levels: Sequence[Any], coding: Any, reduced: bool, state: dict[str, Any]
) -> dict[str, FloatArray]:
    """The value of each of a category's columns at each of its levels.

    formulaic's contrasts are applied to one row for each level, and not to the data's rows.
    """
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

    # Encoding no rows first stores any levels that the formula lists in `state`. A value outside
    # them can then be refused here, where formulaic would only warn and treat it as the reference.
    state.setdefault("categories", list(levels))
    encode(pd.Series([], dtype=object))
    known = set(state["categories"])
    if outside := [level for level in levels if level not in known]:
        raise FormulaError(
            f"`{name}` has values outside its levels: {listing(outside)}. Add them to the levels, "
            "or exclude those rows."
        )
    encoded = encode(values)
    return {key: np.asarray(v, dtype=float) for key, v in split_columns(name, encoded)[0].items()}
