"""Reading a column as a binary treatment."""

from __future__ import annotations

from numbers import Number

import numpy as np

from spillreg.core.codes import IntArray, label
from spillreg.core.errors import DataError, listing
from spillreg.data.variable import Variable

_WORDS = {
    **dict.fromkeys(("0", "0.0", "no", "false", "control", "untreated"), 0),
    **dict.fromkeys(("1", "1.0", "yes", "true", "treated", "treatment"), 1),
    ".": -1,
}


def read_treatment(variable: Variable) -> IntArray:
    """A byte per row: 1 for treated, 0 for untreated and -1 for missing."""
    _check_labels(variable)
    dtype = variable.values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        values = variable.values.to_numpy()
        if values.min() >= 0 and values.max() <= 1:
            return values.astype(np.int8)
    found = variable.categories().sorted()
    states = [_state(level) for level in found.levels]
    if None in states:
        shown = [f'"{v}"' if isinstance(v, str) else label(v) for v in found.levels]
        example = next(s for s, state in zip(shown, states, strict=True) if state is None)
        raise DataError(
            f"The treatment `{variable.name}` must be binary (0/1, true/false, yes/no or "
            f"treated/control), but holds {listing(shown)}. Say which value is the treated one, "
            f"as in peers({variable.quoted} == {example})."
        )
    return np.array([*states, -1], dtype=np.int8)[found.codes]


def _state(level: object) -> int | None:
    if isinstance(level, Number | np.bool_):
        return 1 if level == 1 else 0 if level == 0 else None
    return _WORDS.get(str(level).strip().casefold())


def _check_labels(variable: Variable) -> None:
    """A 1 that is labelled "control" could be meant either way."""
    for code, text in variable.labels.items():
        if _state(text) == 1 - code:
            raise DataError(
                f'The treatment `{variable.name}` has the value label "{text}" on {code}. Say '
                f"which value is the treated one: peers({variable.quoted} == 0) or "
                f"peers({variable.quoted} == 1)."
            )
