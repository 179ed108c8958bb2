"""The numbers with which R and Stata store a missing value, which some bridges pass on as such."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, label
from spillreg.core.errors import plural, warn
from spillreg.data.variable import Variable

_R_INTEGER = -(2**31)
#: Stata's missing values . and .a to .z, in a `float` and in a `double`.
_STATA = np.concatenate([2.0**power * (1 + np.arange(27) / 2**12) for power in (127, 1023)])


def without_sentinels(variable: Variable) -> Variable:
    """The column with those numbers as missing values, and a warning if it had any."""
    values = variable.values
    if values.dtype.kind not in "if" or not len(values):
        return variable
    numbers = values.to_numpy() if isinstance(values.dtype, np.dtype) else variable.numbers()
    lowest, highest = float(np.fmin.reduce(numbers)), float(np.fmax.reduce(numbers))
    if lowest == _R_INTEGER:
        return _masked(variable, numbers == _R_INTEGER, "R")
    if highest >= _STATA[0]:
        return _masked(variable, np.isin(numbers, _STATA), "Stata")
    return variable


def _masked(variable: Variable, is_missing: BoolArray, program: str) -> Variable:
    if not is_missing.any():
        return variable
    values = variable.values
    example = values[is_missing].iloc[0]
    shown = label(example) if program == "R" else f"{example:.3g}"
    warn(
        f"`{variable.name}` has {shown} on {plural(int(is_missing.sum()), 'row')}, which is how "
        f"{program} stores a missing value, so it is taken as missing. To avoid this warning, save "
        f"the data to a file in {program}, and pass its path."
    )
    if values.dtype.kind == "i" and values.max() >= 2**53:
        values = values.astype(pd.Int64Dtype())  # Floats would round long ids.
    return replace(variable, values=values.mask(is_missing))
