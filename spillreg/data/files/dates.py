"""Dates from the counts that Stata, SPSS, SAS and R store them as."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.errors import plural, warn

DAY = 86_400
#: Where the programs' counts start, in seconds from 1970.
STATA_ORIGIN = SAS_ORIGIN = -3_653 * DAY
SPSS_ORIGIN = -141_428 * DAY
#: The start of the year 1 and the end of the year 9999, in seconds from 1970.
_FIRST, _LAST = -719_162 * DAY, 2_932_897 * DAY
#: The months that began just after a leap second.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)


def from_seconds(name: str, seconds: FloatArray, origin: int = 0) -> pd.Series:
    """The times so many seconds after an origin. One with an impossible year is missing."""
    seconds = np.asarray(seconds, float)
    impossible = (seconds < _FIRST - origin) | (seconds >= _LAST - origin)
    if impossible.any():
        warn(
            f"`{name}` has {plural(int(impossible.sum()), 'date')} outside the years 1 to 9999, "
            f"first on row {impossible.argmax() + 1:,}, taken as missing. Correct the year."
        )
    missing = impossible | np.isnan(seconds)
    # Whole seconds and their fraction are converted apart, since a float cannot hold both exactly.
    whole, fraction = np.divmod(np.where(missing, 0, seconds), 1)
    microseconds = (whole.astype(np.int64) + origin) * 10**6 + np.rint(fraction * 1e6).astype(int)
    return pd.Series(microseconds.astype("datetime64[us]")).mask(missing)


def without_leap_seconds(seconds: FloatArray) -> FloatArray:
    """Stata's %tC, which counts leap seconds, as its %tc. A leap second repeats the one before."""
    midnights = np.array(_LEAPS.split(), "datetime64[s]").astype(np.int64) - STATA_ORIGIN
    leaps = midnights + np.arange(len(midnights))
    return seconds - np.searchsorted(leaps, seconds, side="right")


def from_periods(name: str, periods: FloatArray, per_year: int) -> pd.Series:
    """The first days of Stata's weeks, months, quarters or half-years, which count from 1960."""
    missing = np.isnan(periods)
    counts = np.clip(np.where(missing, 0, periods), -(10**8), 10**8).astype(np.int64)
    years, within = np.divmod(counts, per_year)
    months, days = (0, 7 * within) if per_year == 52 else (within * 12 // per_year, 0)
    first_months = np.datetime64("1960-01") + (12 * years + months).astype("timedelta64[M]")
    starts = first_months.astype("datetime64[D]").astype(np.int64) + days
    return from_seconds(name, np.where(missing, np.nan, starts.astype(float) * DAY))
