"""Reading a column as a treatment: a binary one, or one with several arms."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from numbers import Number

import numpy as np

from spillreg.core import limits
from spillreg.core.codes import BoolArray, IntArray, label
from spillreg.core.errors import DataError, listing, muted, suggest, warn
from spillreg.core.spelling import option
from spillreg.data.variable import Variable, is_missing_code

_WORDS = {
    **dict.fromkeys(("0", "0.0", "no", "n", "false", "control", "untreated"), 0),
    **dict.fromkeys(("1", "1.0", "yes", "y", "true", "treated", "treatment"), 1),
    ".": -1,
}
_CONTROL_LIKE = re.compile(
    r"c|f|0.*|no.*|un.*|c(on)?tr.*|comp.*|placebo|pure.*|base.*|wait.*|testigo"
)


def read_treatment(variable: Variable, arms: Sequence[Hashable] | None = None) -> IntArray:
    """A byte per row: its place among the `arms`, or else 1 for treated; -1 for missing."""
    if arms is not None:
        found = variable.categories()
        if others := [level for level in found.levels if level not in arms]:
            raise DataError(
                f"`{variable.name}` holds {listing(map(repr, others))}, and the arms are "
                f"{listing(map(repr, arms))}. Use the same values in both."
            )
        return np.array([*map(arms.index, found.levels), -1], dtype=np.int8)[found.codes]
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
        raise DataError(
            f"The treatment `{variable.name}` must be binary (0/1, true/false, yes/no or "
            f"treated/control), but holds {listing(shown)}. {_remedy(variable, shown)}"
        )
    return np.array([*states, -1], dtype=np.int8)[found.codes]


def read_eligibility(variable: Variable) -> IntArray:
    """1 for the rows that are in the draw, 0 for the others, and -1 for missing."""
    try:
        return read_treatment(variable)
    except DataError:
        raise DataError(
            f"{option('eligible')} needs a column that is true or false, or 1 or 0, and "
            f"`{variable.name}` is not. Make such a column of the rule for eligibility."
        ) from None


def read_arms(variable: Variable, control: object) -> tuple[Hashable, ...]:
    """The control, then the other values: in a categorical's order, or else sorted."""
    found = variable.ids().sorted().levels.tolist()
    with muted():
        control = variable.constant(control)
    if control not in found:
        raise DataError(
            f"control={control!r} is not a value of `{variable.name}`, which holds "
            f"{listing(map(repr, found))}.{suggest(control, found)} Give the value of the "
            "untreated arm."
        )
    remedy = f"{_dose_remedy(variable)} Or group it into a few levels."
    limits.require(len(found), limits.ARMS, f"`{variable.name}` has {{}} arms", remedy, DataError)
    warn_of_missing_code(variable, np.ones(len(variable.values), dtype=bool))
    return found.pop(found.index(control)), *found


def likely_control(variable: Variable) -> Hashable:
    """The one value that reads like a control, such as 0 or "none", or else the first."""
    found = variable.ids().sorted().levels.tolist()
    if not found:
        raise DataError(f"The treatment `{variable.name}` is missing on every row. Check it.")
    if variable.holds_numbers:
        return 0 if 0 in found else found[0]
    alike = [value for value in found if _CONTROL_LIKE.fullmatch(str(value).strip().casefold())]
    certain = [value for value in alike if _state(value) == 0]
    return (certain or alike or found)[0]


def warn_of_missing_code(variable: Variable, known: BoolArray) -> None:
    """If a column that makes the treatment has a code such as -99 on rows that count as known."""
    if (code := _missing_code(variable)) is not None and (variable.numbers()[known] == code).any():
        warn(_code_remedy(variable, code) + " Until then, it counts as a real value.")


def _missing_code(variable: Variable) -> float | None:
    """The code, if the column's other values are a few small numbers that tell arms apart."""
    if not variable.holds_numbers:
        return None
    values = variable.categories().levels.to_numpy(float)
    odd = values[~np.isin(values, range(10))]
    return odd[0] if 0 < len(odd) <= len(values) - 2 and all(map(is_missing_code, odd)) else None


def _code_remedy(variable: Variable, code: float) -> str:
    return (
        f"In `{variable.name}`, {label(code)} looks like a missing code. Set it to missing, as in "
        f"peers({variable.quoted}.replace({label(code)}, np.nan))."
    )


def _remedy(variable: Variable, shown: list[str]) -> str:
    """How to fix a non-binary treatment. It names a control value only if that is obvious."""
    if (code := _missing_code(variable)) is not None:
        return _code_remedy(variable, code)
    if variable.holds_numbers and len(shown) > 10:
        return _dose_remedy(variable)
    controls = [v for v in shown if _CONTROL_LIKE.fullmatch(v.strip('" ').casefold())]
    others = [value for value in shown if value not in controls] or shown
    hints = " or ".join(f"peers({variable.quoted} == {value})" for value in others[::-1][:2])
    if 2 < len(shown) <= limits.ARMS:
        control = controls[0] if len(controls) == 1 else "..."
        return (
            f"For several arms, name the untreated one, as in peers({variable.quoted}, "
            f"control={control}). Or say which value is the treated one, as in {hints}."
        ) + (f" {_dose_remedy(variable)}" if variable.holds_numbers else "")
    return f"Say which value is the treated one, as in {hints}."


def _dose_remedy(variable: Variable) -> str:
    return f"For an amount, such as a transfer, write lim({variable.quoted}, dose=True)."


def _state(level: object) -> int | None:
    if isinstance(level, Number | np.bool_):
        if level == 1:
            return 1
        return 0 if level == 0 else None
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
