"""R's .rds and .rda files."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import DataError, listing, suggest, warn
from spillreg.data.labelled import Labelled
from spillreg.data.table import Table


def read(file: Path, name: str, wanted: str | None) -> Table:
    try:
        import rdata
    except ImportError as error:
        raise DataError(
            f'{name} needs the package rdata. Install it, or install spillreg with its "r" extra.'
        ) from error
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _time("D"), "POSIXct": _time("s")}
    with warnings.catch_warnings():
        # It warns of each class, such as a tibble's, that it reads as the plain one beneath.
        warnings.filterwarnings(
            "ignore", "Missing constructor|Unknown file type|Wrong extension|Unknown encoding"
        )
        found = rdata.conversion.convert(
            rdata.parser.parse_file(file), classes | {"integer64": _long}
        )
    objects = found if isinstance(found, Mapping) else {"": found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame. Save one, as with saveRDS(as.data.frame(x)).")
    if wanted is not None and wanted not in frames:
        hint = suggest(wanted, frames) or f" It has {listing(frames)}."
        raise DataError(f"{name} has no data frame `{wanted}`.{hint}")
    first, *others = frames if wanted is None else [wanted]
    if others:
        warn(f"Read `{first}` of {name}, not {listing(others)}. Choose one with the sheet option.")
    return Labelled(frames[first].rename(columns=str), {}, {}, False)


def _time(unit: str) -> Any:
    return lambda values, attributes: pd.to_datetime(
        np.ma.filled(values.astype(float), np.nan), unit=unit
    )


def _long(values: Any, attributes: Any) -> Any:
    """bit64 keeps an integer in the bits of a double, and the smallest for a missing one."""
    integers = np.array(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
