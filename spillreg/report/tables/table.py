"""A table of estimates, before any format is chosen."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.report.tables.notation import Notation
from spillreg.report.words.numbers import number
from spillreg.report.words.statements import Naming

#: Lines under the rows: a label, and for each column some text, a count, a number or None.
Footer = Sequence[tuple[str, Sequence[Any]]]
STARS = (0.1, 0.05, 0.01)
#: An estimate under this share of its standard error is a zero with rounding error.
_NOISE = 1e-6
#: For readers, in place of a standard error that cannot be estimated.
_UNKNOWN = "n/a"
_BELOW = {
    "std_error": "Standard errors in parentheses",
    "interval": "{intervals} in brackets",
    "pvalue": "p-values in parentheses",
}


@dataclass(frozen=True)
class Look:
    """The options that every table takes.

    `medium` is not the user's to give. It is "session" for printing, frames and CSV, "notation" for
    LaTeX in the paper's notation, "latex" for that notation where it suits the fits and else words,
    and "document" for any other export.
    """

    labels: Mapping[str, str] | bool = field(default_factory=dict)
    digits: int = 3
    stars: bool | Sequence[float] = True
    notes: str | Sequence[str] = ()
    below: str = "std_error"
    words: bool = False
    medium: Literal["session", "document", "notation", "latex"] = "session"

    @property
    def for_readers(self) -> bool:
        """Whether the table is for people who have not seen the code that made it."""
        return self.captions == "words" or self.medium != "session"

    @property
    def captions(self) -> Naming:
        if options.flag(self.words, "words") or self.medium == "latex":
            return "words"
        return "notation" if self.medium == "notation" else "names"

    def thresholds(self) -> list[float]:
        if isinstance(self.stars, bool) or self.stars is None:
            return list(STARS) if self.stars else []
        return sorted((options.fraction(p, "stars") for p in np.ravel(self.stars)), reverse=True)

    def entry(self, result: pd.DataFrame, name: str, mark: str = "") -> Entry:
        """A row of a `tidy` table. If that has `adjusted` p-values, the stars follow them."""
        if name not in result.index:
            return Entry()
        row, digits = result.loc[name], options.whole(self.digits, "digits", 0)
        if np.isnan(row.get("lower_bound", row["estimate"])):
            return Entry("NaN")
        if "std_error" not in row:
            return _with_interval(row, digits, mark)
        adjusted = row.get("adjusted", np.nan)
        stars = "*" * sum(
            (row["pvalue"] if np.isnan(adjusted) else adjusted) < t for t in self.thresholds()
        )

        def show(value: float) -> str:
            # A number keeps its digits if rounding would hide all of an estimate that matters.
            hidden = round(row["std_error"], digits) == 0 or row["pvalue"] < STARS[0]
            lost = round(row["estimate"], digits) == round(value, digits) == 0
            is_noise = abs(value) < _NOISE * row["std_error"]
            return number(value, digits, scaled=bool(hidden and lost and not is_noise))

        below = {
            "std_error": f"({show(row['std_error'])})",
            "interval": f"[{show(row['lower'])}, {show(row['upper'])}]",
            "pvalue": f"({number(row['pvalue'], max(digits, 3))})",
        }[options.choice(self.below, "below", _BELOW)]
        if np.isnan(row["std_error"]) and self.for_readers:
            below = below.replace("NaN", _UNKNOWN)
        extra = [] if np.isnan(adjusted) else [f"[{number(adjusted, max(digits, 3))}]"]
        return Entry(show(row["estimate"]), stars, (below, *extra), mark, row["estimate"])

    def with_set(self, entry: Entry, row: pd.Series) -> Entry:
        """For a row of `reported.with_robust_sets`, whose standard error and test do not hold."""
        lower, upper, gap_lower, gap_upper = (
            number(row[end], self.digits) for end in ("lower", "upper", "gap_lower", "gap_upper")
        )
        if row["gap_lower"] < row["gap_upper"]:
            text = f"outside {gap_lower} to {gap_upper}"
        elif np.isinf(row["lower"]):
            text = "any value" if np.isinf(row["upper"]) else f"at most {upper}"
        else:
            text = f"at least {lower}" if np.isinf(row["upper"]) else f"{lower}, {upper}"
        return replace(entry, stars="", below=(f"[{text}]", f"F = {row['first_stage_f']:.1f}"))

    def opening(
        self, errors: set[str], results: Sequence[pd.DataFrame], intervals: str = "95% intervals"
    ) -> list[str]:
        """The notes that say how to read the entries. `errors` are the covariances' labels."""
        below = _BELOW[options.choice(self.below, "below", _BELOW)].format(intervals=intervals)
        tested = [result for result in results if "std_error" in result]
        notes = []
        if tested:
            notes.append(
                f"{below}{f': {min(errors)}' if len(errors) == 1 and min(errors) else ''}."
            )
        if tested and (thresholds := self.thresholds()):
            notes.append(", ".join(f"{'*' * k} p<{p:g}" for k, p in enumerate(thresholds, 1)) + ".")
        if len(tested) < len(results):
            notes.append("Bounds and quantile effects have intervals in brackets, and no stars.")
        if any(result.get("lower_bound", result["estimate"]).isna().any() for result in results):
            notes.append("NaN: not identified.")
        if any(
            (result["estimate"].notna() & result["std_error"].isna()).any() for result in tested
        ):
            unknown = _UNKNOWN if self.for_readers else "NaN"
            notes.append(f"({unknown}): no standard error can be estimated.")
        return notes

    def closing(self) -> list[str]:
        return [self.notes] if isinstance(self.notes, str) else list(map(str, self.notes))


@dataclass(frozen=True)
class Entry:
    """`below` are the lines under the estimate, and `mark` is set if it is no causal effect."""

    estimate: str = ""
    stars: str = ""
    below: tuple[str, ...] = ()
    mark: str = ""
    value: float | None = None

    @property
    def top(self) -> str:
        return self.estimate + self.stars + self.mark


@dataclass(frozen=True)
class Row:
    """`math` is the coefficient in the paper's notation, if it has no label."""

    name: str
    label: str
    math: Notation | None
    entries: Sequence[Entry]

    def of(self, columns: range) -> Row:
        return replace(self, entries=[self.entries[column] for column in columns])

    def lines_below(self) -> Iterator[list[str]]:
        for line in range(max(len(entry.below) for entry in self.entries)):
            yield [
                "",
                *(entry.below[line] if line < len(entry.below) else "" for entry in self.entries),
            ]


class ColumnHeader(NamedTuple):
    """Some neighbouring columns: the `text` that they share, if any, and their own `titles`."""

    text: str
    columns: range
    titles: Sequence[str]


@dataclass(frozen=True)
class Section:
    """Some rows, of which `results` are each column's `tidy` table.

    Only the sections of a stacked table have a `title`, and a `footer` of their own.
    """

    rows: Sequence[Row]
    results: Sequence[pd.DataFrame]
    title: str = ""
    footer: Footer = ()


@dataclass(frozen=True)
class Table:
    """`symbols` pairs the LaTeX of each symbol in the rows' notation with its meaning."""

    models: Sequence[str]
    sections: Sequence[Section]
    footer: Footer
    notes: Sequence[str]
    digits: int
    symbols: Sequence[tuple[str, str]] = ()
    #: The upper and lower header of any title that is not to be cut at its comma.
    tiers: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def headers(self) -> list[ColumnHeader]:
        """Two tiers: neighbouring titles that are alike up to a comma share that part."""
        tiers = [self.tiers.get(title) or _tiers(title) for title in self.models]
        if not any(first and first == second for (first, _), (second, _) in pairwise(tiers)):
            tiers = [("", title) for title in self.models]
        found: list[ColumnHeader] = []
        for text, alike in groupby(range(len(tiers)), lambda column: tiers[column][0]):
            columns = list(alike)
            for some in [columns] if text else [[column] for column in columns]:
                found.append(
                    ColumnHeader(text, range(some[0], some[-1] + 1), [tiers[c][1] for c in some])
                )
        return found

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section.rows]

    def lines_of(self, footer: Footer) -> list[list[str]]:
        return [[label, *map(self._text, values)] for label, values in footer]

    def footer_text(self) -> list[list[str]]:
        return self.lines_of(self.footer)

    def body_text(self, section: Section) -> list[list[str]]:
        """Each row's estimates with stars and what stands below them, then the section's footer."""
        lines = []
        for row in section.rows:
            lines += [[row.label, *(entry.top for entry in row.entries)], *row.lines_below()]
        return lines + self.lines_of(section.footer)

    def _text(self, value: Any) -> str:
        if isinstance(value, Integral) and not isinstance(value, bool):
            return f"{int(value):,}"
        if isinstance(value, float | np.floating):
            return number(float(value), self.digits)
        return "" if value is None else str(value)


def _with_interval(row: pd.Series, digits: int, mark: str) -> Entry:
    """An estimate without a standard error, or two bounds, over an interval."""
    is_hidden = round(row["upper"] - row["lower"], digits) == 0
    shown = {name: number(value, digits, scaled=bool(is_hidden)) for name, value in row.items()}
    below = (f"[{shown['lower']}, {shown['upper']}]",)
    if "lower_bound" in row:
        return Entry(f"{shown['lower_bound']} to {shown['upper_bound']}", below=below, mark=mark)
    return Entry(shown["estimate"], below=below, mark=mark, value=row["estimate"])


def _tiers(title: str) -> tuple[str, str]:
    """A title cut at its first comma that is neither in brackets nor in a number."""
    for comma in re.finditer(r",(?!\d)", title):
        upper, lower = title[: comma.start()].strip(), title[comma.end() :].strip()
        if upper and lower and sum(map(upper.count, "([")) == sum(map(upper.count, ")]")):
            return upper, lower
    return "", title
