"""Every use of formulaic beyond its documented interface. No other module reaches into it.

A new release of formulaic can break only this package, which is why pyproject.toml caps its
version. The rest of spillreg imports these names from here, and not from the modules inside.
"""

from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, OrderedSet, Term, Token

from spillreg.formula.internals.expansion import OUTPUTS, ColumnMaterializer, Encoding
from spillreg.formula.internals.parsing import (
    INTERCEPT,
    BoundedOperators,
    dot_context,
    located,
    require_few_terms,
    sides,
    with_intercept,
)
from spillreg.formula.internals.transforms import (
    TRANSFORMS,
    category_coding,
    encode_levels,
    is_stateful,
    is_transform,
    learns,
    map_columns,
    split_columns,
    stateful_options,
    unwrap,
)

__all__ = [
    "INTERCEPT",
    "OUTPUTS",
    "TRANSFORMS",
    "BoundedOperators",
    "ColumnMaterializer",
    "Encoding",
    "Factor",
    "OrderedSet",
    "Term",
    "Token",
    "category_coding",
    "dot_context",
    "encode_levels",
    "is_stateful",
    "is_transform",
    "learns",
    "located",
    "map_columns",
    "require_few_terms",
    "sides",
    "split_columns",
    "stateful_options",
    "tokenize",
    "unwrap",
    "with_intercept",
]
