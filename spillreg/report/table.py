"""Several fits side by side, before any format is chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.errors import OptionError, listing, suggest
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference.compliers import no_causal_effect
from spillreg.report.notation import paper_notation
from spillreg.report.summary import MARK, instrument_note
from spillreg.report.text import number

STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Style:
    """`tests` holds, under each row's label, a value for each model or None."""

    labels: Mapping[str, str] | bool = field(default_factory=dict)
    digits: int = 3
    stars: bool | Sequence[float] = True
    notes: str | Sequence[str] = ()
    tests: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def thresholds(self) -> list[float]:
        if isinstance(self.stars, bool) or self.stars is None:
            return list(STARS) if self.stars else []
        return sorted((options.fraction(p, "stars") for p in np.ravel(self.stars)), reverse=True)


@dataclass(frozen=True)
class Entry:
    estimate: str = ""
    stars: str = ""
    error: str = ""
    #: Set if the coefficient is no causal effect.
    mark: str = ""


@dataclass(frozen=True)
class Row:
    """`math` is LaTeX for the coefficient in the paper's notation, if it has no label."""

    name: str
    label: str
    math: str | None
    entries: Sequence[Entry]


@dataclass(frozen=True)
class Table:
    """A footer value is text, a count or a number. `results` are each model's `tidy` table."""

    models: Sequence[str]
    rows: Sequence[Row]
    footer: Sequence[tuple[str, Sequence[Any]]]
    notes: Sequence[str]
    digits: int
    results: Sequence[pd.DataFrame]

    def footer_text(self) -> list[list[str]]:
        return [[label, *map(self._text, values)] for label, values in self.footer]

    def body_text(self) -> list[list[str]]:
        """Two lines for each coefficient: estimates with stars, then errors."""
        lines = []
        for row in self.rows:
            lines.append(
                [row.label, *(entry.estimate + entry.stars + entry.mark for entry in row.entries)]
            )
            lines.append(["", *(entry.error for entry in row.entries)])
        return lines

    def _text(self, value: Any) -> str:
        if isinstance(value, Integral) and not isinstance(value, bool):
            return f"{int(value):,}"
        if isinstance(value, float | np.floating):
            return number(float(value), self.digits)
        return "" if value is None else str(value)


def build(estimates: Mapping[str, Estimate], style: Style) -> Table:
    digits, thresholds = options.whole(style.digits, "digits", 0), style.thresholds()
    results = [tidy(estimate.coefficients) for estimate in estimates.values()]
    notation = _aligned(list(estimates.values()))
    footer = _footer(list(estimates.values())) + _test_rows(style.tests)
    sources = [estimate.sample.roster.source for estimate in estimates.values()]
    titles = {name: title for source in sources for name, title in source.titles.items()}
    labels = titles if style.labels is True else style.labels or {}
    known = [*notation, *(label for label, _ in footer)]
    for name in labels:
        if name not in known and not any(name in source for source in sources):
            hint = suggest(name, known) or f" The rows are {listing(known, 12)}."
            raise OptionError(f"`labels` names `{name}`, which is no row of the table.{hint}")

    marks = [no_causal_effect(estimate.sample) for estimate in estimates.values()]

    def entry(result: pd.DataFrame, marked: list[str], name: str) -> Entry:
        if name not in result.index:
            return Entry()
        estimate, error, pvalue = result.loc[name, ["estimate", "std_error", "pvalue"]]
        if np.isnan(estimate):
            return Entry("NaN")
        stars = "*" * sum(pvalue < threshold for threshold in thresholds)
        return Entry(
            number(estimate, digits), stars, f"({number(error, digits)})", MARK * (name in marked)
        )

    rows = [
        Row(
            name,
            str(labels.get(name, name)),
            None if name in labels else math,
            [entry(*model, name) for model in zip(results, marks, strict=True)],
        )
        for name, math in notation.items()
    ]
    kinds = {estimate.covariance.label for estimate in estimates.values()}
    notes = [f"Standard errors in parentheses{f': {min(kinds)}' if len(kinds) == 1 else ''}."]
    if thresholds:
        notes.append(", ".join(f"{'*' * k} p<{p:g}" for k, p in enumerate(thresholds, 1)) + ".")
    if any(result["estimate"].isna().any() for result in results):
        notes.append("NaN: not identified.")
    if any((result["estimate"].notna() & result["std_error"].isna()).any() for result in results):
        notes.append("(NaN): no standard error can be estimated.")
    notes += dict.fromkeys(instrument_note(e.sample) for e in estimates.values() if e.sample.offer)
    notes += [style.notes] if isinstance(style.notes, str) else map(str, style.notes)
    footer = [(str(labels.get(label, label)), values) for label, values in footer]
    return Table(list(estimates), rows, footer, notes, digits, results)


def _aligned(estimates: Sequence[Estimate]) -> dict[str, str | None]:
    """Every coefficient once: direct effects, spillovers, covariates, then the intercept."""
    found: dict[str, tuple[int, str | None]] = {}
    for estimate in estimates:
        sample = estimate.sample
        for j in estimate.shown:
            name, effect = estimate.names[j], sample.regressors.effects[j]
            if effect:
                place = (effect.kind != "direct") + 2 * bool(effect.moderator)
                found[name] = place, paper_notation(effect, sample.terms[0].treatment)
            elif j == 0 and sample.regressors.constant:
                found[name] = 5, "Constant"
            else:
                found.setdefault(name, (4, None))
    return {name: math for name, (_, math) in sorted(found.items(), key=lambda item: item[1][0])}


def _footer(estimates: Sequence[Estimate]) -> list[tuple[str, Sequence[Any]]]:
    samples = [estimate.sample for estimate in estimates]
    footer: list[tuple[str, Sequence[Any]]] = [
        ("Observations", [sample.nobs for sample in samples]),
    ]
    if not all(sample.dependence.near and not sample.groups for sample in samples):
        footer.append(("Groups", [sample.groups and sample.groups.count for sample in samples]))
    if any(sample.clusters not in (None, sample.groups) for sample in samples):
        clustered = [
            e.sample.clusters if e.covariance.needs == "clusters" else None for e in estimates
        ]
        footer.append(("Clusters", [clusters and clusters.count for clusters in clustered]))
    footer.append(("Fixed effects", [", ".join(sample.absorbed) or "none" for sample in samples]))
    if any(sample.weights.name for sample in samples):
        footer.append(("Weights", [sample.weights.name or "none" for sample in samples]))
    if any(sample.offer for sample in samples):
        offers = [sample.offer and sample.offer.terms[0].treatment.name for sample in samples]
        footer.append(("Instrument", [offer or "none" for offer in offers]))
    differing = {
        "Outcome": [estimate.outcome.name for estimate in estimates],
        "Standard errors": [estimate.covariance.label for estimate in estimates],
    }
    return footer + [(label, values) for label, values in differing.items() if len(set(values)) > 1]


def _test_rows(tests: Mapping[str, Sequence[Any]]) -> list[tuple[str, Sequence[Any]]]:
    """A test takes two rows, its statistic and its p-value. Any other value takes one."""
    rows: list[tuple[str, Sequence[Any]]] = []
    for label, values in tests.items():
        if all(value is None or isinstance(value, str | Real) for value in values):
            rows.append((label, values))
            continue
        if not all(value is None or hasattr(value, "stat") for value in values):
            raise OptionError(f"The row `{label}` must hold tests, or else numbers and text.")
        kind = (
            "F" if all(value is None or hasattr(value, "df") for value in values) else "statistic"
        )
        rows.append((f"{label}: {kind}", [value and value.stat for value in values]))
        rows.append((f"{label}: p-value", [value and value.pvalue for value in values]))
    return rows
