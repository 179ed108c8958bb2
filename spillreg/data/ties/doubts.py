"""Warnings of what an edge list leaves in doubt: blank ids, missing codes and unread columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillreg.core.codes import IntArray, label
from spillreg.core.errors import plural, warn
from spillreg.core.spelling import option
from spillreg.data.ties import names
from spillreg.data.ties.evidence import Values, ValuesByColumn

#: What questionnaires use for "nobody", "refused" and "does not know".
_CODES = [0, *(10**k - below for k in range(2, 7) for below in (1, 2, 3))]
_CODES += [int(digit * k) for digit in "78" for k in range(2, 7)]


def warn_of_blank_sources(source: str, first: IntArray, second: IntArray) -> None:
    """A sheet often has an id only on the first of its rows. A stray blank is just counted."""
    named = second >= 0
    lost = int(np.sum(named & (first < 0)))
    if lost > 2 and lost > 0.05 * named.sum():
        warn(
            f"`{source}` is blank for {lost:,} of the {plural(int(named.sum()), 'nomination')}, "
            "which are dropped. If a blank stands for the id above it, fill it down, as with "
            "ffill() in pandas. If not, drop those rows."
        )


def warn_of_codes(first: IntArray, second: IntArray, ids: pd.Index) -> None:
    """A code that is also a unit's id would make that unit a peer of all who named nobody.

    A code that is nobody's id is reported later, when the ties are matched to the data.
    """
    spelled = [f"{code:0{width}d}" for code in _CODES for width in range(1, 7)]
    suspect = ids.isin(_CODES if ids.dtype.kind in "iuf" else spelled)
    if not suspect.any():
        return
    named = np.bincount(second[second >= 0], minlength=len(ids))
    most = int(named[~suspect].max(initial=0))
    for position in np.flatnonzero(suspect & (named >= 10) & (named > 3 * most) & (most > 0)):
        if (first == position).any():
            warn(
                f"In the ties, id {label(ids[position])} is named {named[position]:,} times, and "
                f"no ordinary id more than {most:,}. It is read as the unit with that id. If it is "
                "also a code for no nomination, set those cells to missing."
            )


_NO = ("no", "n", "non", "não", "nao", "nein", "nee", "nej", "tidak", "hapana")
_TICKS = ("x", "yes", "y", "sí", "si", "sim", "oui", "ja", "true", "✓", "✔", "checked")


def cautions(
    values: ValuesByColumn, unread: Sequence[str], ends: Sequence[str], weight: str | bool | None
) -> dict[str, str]:
    """Warn of an unread column that is named like a weight, and return the warnings on others.

    Those are deferred until the fit, which may use the column as its time. It gives the first.
    """
    times, weights, named = {}, {}, []
    for name in unread:
        column = values[name]
        if names.says_time(name):
            if column.codes.count > 1:
                times[name] = (
                    f"The ties have a column `{name}` that is not read, so the ties of all its "
                    f"values are pooled. Pass {option('time', name)} to the fit, keep the ties of "
                    "one value, or drop the column."
                )
        elif weight is None and (message := _as_weight(column)):
            if names.says_weight(name):
                named.append(message)
            elif _describes_ties(column, [values[end] for end in ends]):
                weights[name] = message
    if named:
        warn(named[0])
        return times
    return times | weights


def _unweighted() -> str:
    return f"If every tie counts alike, pass {option('weight', False)}."


def _as_weight(column: Values) -> str | None:
    """The warning for a column that could be the ties' weights, or say which pairs are ties."""
    name, numbers = column.name, column.numbers
    words = list(column.texts) if numbers is None and column.codes.count <= 6 else []
    ticks = [word for word in words if word.casefold() in _TICKS]
    if ticks and (noes := [word for word in words if word.casefold() in _NO]):
        return (
            f'Every pair is read as a tie, whether `{name}` is "{ticks[0]}" or "{noes[0]}". If it '
            f"marks the ties, keep only their rows. {_unweighted()}"
        )
    ticked = ticks == words != [] if numbers is None else list(numbers) == [1]
    if ticked and column.has_blanks:
        return (
            f"Every pair is read as a tie, also where `{name}` is blank. If it marks the ties, "
            f"keep only their rows. {_unweighted()}"
        )
    if numbers is None or len(numbers) < 2:
        return None
    if len(numbers) > 10 and column.steps_of_one > 0.9:
        return None  # It numbers the rows.
    zeros = int(sum((column.codes.codes == code).sum() for code in (numbers == 0).nonzero()[0]))
    also = f", also the {plural(zeros, 'pair')} where it is 0" if zeros else ""
    return (
        f"`{name}` is not read, so every pair is a tie of weight 1{also}. To use it, pass "
        f"{option('weight', name)}. {_unweighted()}"
    )


def _describes_ties(column: Values, ends: Sequence[Values]) -> bool:
    """Whether it is more than an attribute of who names or who is named, such as their school."""
    return all(column.varies_within(end) for end in ends if not end.is_distinct)
