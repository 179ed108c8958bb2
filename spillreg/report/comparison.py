"""Several fits side by side: which rows, in what order, under what names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import FormulaError, OptionError, listing, suggest
from spillreg.estimation.cell_table import baseline_mean
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect
from spillreg.inference.compliers import no_causal_effect
from spillreg.report.notation import paper_notation
from spillreg.report.summary import MARK, instrument_note
from spillreg.report.table import Look, Row, Table

Patterns = str | Sequence[str] | None
Footer = list[tuple[str, Sequence[Any]]]


@dataclass(frozen=True, eq=False)
class Model:
    """A column: an estimate, with its own inference or a bootstrap's. `errors` describes that."""

    estimate: Estimate
    result: pd.DataFrame
    errors: str
    contrast: Callable[[str], pd.Series]


@dataclass(frozen=True)
class Style(Look):
    """`tests` and `rows` hold, under each row's label, a value for each model or None."""

    tests: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    rows: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    keep: Patterns = None
    drop: Patterns = None
    order: Patterns = None
    statistics: Patterns = None
    contrasts: Mapping[str, str] | Patterns = None
    adjusted: pd.DataFrame | None = None


def _clusters(estimate: Estimate) -> int | str | None:
    dependence = estimate.sample.dependence
    if dependence.ways:
        return " and ".join(f"{way.count:,}" for way in dependence.ways)
    return (
        dependence.clusters.count
        if dependence.clusters and estimate.covariance.needs == "clusters"
        else None
    )


#: The rows that `statistics=` can name: each one's label, and its value for an estimate.
STATISTICS: dict[str, tuple[str, Callable[[Estimate], Any]]] = {
    "nobs": ("Observations", lambda e: e.sample.nobs),
    "ngroups": ("Groups", lambda e: e.sample.groups and e.sample.groups.count),
    "nclusters": ("Clusters", _clusters),
    "fixed_effects": ("Fixed effects", lambda e: ", ".join(e.sample.absorbed) or "none"),
    "weights": ("Weights", lambda e: e.sample.weights.name or "none"),
    "baseline_mean": ("Baseline mean", baseline_mean),
    "rsquared": ("R-squared", lambda e: e.rsquared(within=False)),
    "rsquared_within": (
        "Within R-squared",
        lambda e: e.rsquared(within=True) if e.sample.absorbed else None,
    ),
}


def build(models: Mapping[str, Model], style: Style) -> Table:
    estimates = [model.estimate for model in models.values()]
    spelling = _spellings(estimates)
    notation = _aligned(estimates, spelling)
    contrasts = _contrasts(style.contrasts)
    results = [_result(title, model, style).rename(spelling) for title, model in models.items()]
    for label, text in contrasts.items():
        if label in notation:
            raise OptionError(f"The contrast `{label}` has a coefficient's name. Give it another.")
        _add_contrast(list(models.values()), results, label, text)
    footer = _footer(models, style.statistics) + _test_rows(style.rows) + _test_rows(style.tests)
    known = [*notation, *contrasts, *(k for k, _ in footer), *(e.outcome.name for e in estimates)]
    labels = read_labels(
        style, estimates, [*known, *spelling, *(p for n in notation for p in _parts(n))]
    )
    labels = {spelling.get(name, name): label for name, label in labels.items()}

    names = _choose(list(notation), style, spelling) + list(contrasts)
    marks = [{spelling[name] for name in no_causal_effect(e.sample)} for e in estimates]
    rows = [
        Row(
            name,
            labels.get(name) or ":".join(labels.get(part, part) for part in _parts(name)),
            notation[name](labels) if name in notation and name not in labels else None,
            [style.entry(r, name, MARK * (name in m)) for r, m in zip(results, marks, strict=True)],
        )
        for name in names
    ]
    notes = style.opening(
        {model.errors for model in models.values()}, [r[r.index.isin(names)] for r in results]
    )
    if style.adjusted is not None:
        method = style.adjusted.attrs.get("method", "Corrected")
        caveat = style.adjusted.attrs.get("caveat", "")
        values = style.adjusted.attrs.get("values", "p-values")
        notes.append(
            f"{method} {values} in brackets{caveat}; where there is one, the stars follow it."
        )
    notes += dict.fromkeys(instrument_note(e.sample) for e in estimates if e.sample.offer)
    outcomes = {name: labels.get(name, name) for name in (e.outcome.name for e in estimates)}
    footer = [
        (labels.get(k, k), [outcomes.get(v, v) for v in values] if k == "Outcome" else values)
        for k, values in footer
    ]
    digits = options.whole(style.digits, "digits", 0)
    return Table(
        [outcomes.get(t, t) for t in models], rows, footer, notes + style.closing(), digits, results
    )


def read_labels(look: Look, estimates: Sequence[Estimate], known: Sequence[str]) -> dict[str, str]:
    """The labels by name. One that names neither a row nor a column of the data is a slip."""
    sources = [estimate.sample.roster.source for estimate in estimates]
    if isinstance(look.labels, bool):
        return {k: v for source in sources for k, v in source.titles.items()} if look.labels else {}
    for name in look.labels or ():
        if name not in known and not any(str(name) in source for source in sources):
            hint = suggest(name, known) or f" The rows are {listing(dict.fromkeys(known), 12)}."
            raise OptionError(f"`labels` names `{name}`, which is no row of the table.{hint}")
    return {name: str(label) for name, label in (look.labels or {}).items()}


def _result(title: str, model: Model, style: Style) -> pd.DataFrame:
    if (adjusted := style.adjusted) is None:
        return model.result
    if not isinstance(adjusted, pd.DataFrame):
        raise OptionError("`adjusted` takes the result of Fits.adjusted_pvalues().")
    column = title if title in adjusted else model.estimate.outcome.name
    if column not in adjusted:
        raise OptionError(f"`adjusted` has no column for `{title}`. It has {listing(adjusted)}.")
    return model.result.assign(adjusted=adjusted[column])


def _contrasts(given: Mapping[str, str] | Patterns) -> dict[str, str]:
    return (
        {str(k): v for k, v in given.items()}
        if isinstance(given, Mapping)
        else {t: t for t in _listed(given)}
    )


def _add_contrast(
    models: Sequence[Model], results: list[pd.DataFrame], label: str, text: str
) -> None:
    """A model that lacks one of its coefficients gets a blank, unless all do."""
    refusals = []
    for position, model in enumerate(models):
        try:
            results[position] = pd.concat(
                [results[position], model.contrast(text).to_frame(label).T]
            )
        except FormulaError as error:
            refusals.append(error)
    if len(refusals) == len(models):
        raise refusals[-1]


def _parts(name: str) -> list[str]:
    """The factors of an interaction: a name cut at the colons that are outside any brackets."""
    parts, depth = [""], 0
    for char in name:
        depth += (char in "([{") - (char in ")]}")
        parts[-1:] = [parts[-1], ""] if char == ":" and not depth else [parts[-1] + char]
    return parts


def _spellings(estimates: Sequence[Estimate]) -> dict[str, str]:
    """Each name as it was first spelt: `male:D` is the same row as `D:male`."""
    first: dict[tuple[str, ...], str] = {}
    names = (estimate.names[j] for estimate in estimates for j in estimate.shown)
    return {name: first.setdefault(tuple(sorted(_parts(name))), name) for name in names}


Notation = Callable[[Mapping[str, str]], str | None]


def _aligned(estimates: Sequence[Estimate], spelling: Mapping[str, str]) -> dict[str, Notation]:
    """Every coefficient once: direct effects, spillovers, covariates, then the intercept."""
    found: dict[str, tuple[int, Notation]] = {}
    for estimate in estimates:
        for j in estimate.tabled:
            name, effect = spelling[estimate.names[j]], estimate.sample.regressors.effects[j]
            if effect:
                place = (effect.kind != "direct") + 2 * bool(effect.moderator)
                found[name] = (
                    place,
                    partial(_math, name, effect, estimate.sample.terms[0].treatment),
                )
            elif j == 0 and estimate.sample.regressors.constant:
                found[name] = 5, lambda labels: "Constant"
            else:
                found.setdefault(name, (4, lambda labels: None))
    return {name: math for name, (_, math) in sorted(found.items(), key=lambda item: item[1][0])}


def _math(name: str, effect: Effect, treatment: Treatment, labels: Mapping[str, str]) -> str | None:
    moderators = _parts(effect.moderator) if effect.moderator else []
    if any(part in labels for part in _parts(name) if part not in moderators):
        return None
    moderator = ":".join(labels.get(part, part) for part in moderators)
    return paper_notation(replace(effect, moderator=moderator), treatment)


def _listed(given: Patterns) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given or ()))


def _choose(names: list[str], style: Style, spelling: Mapping[str, str]) -> list[str]:
    def matching(option: str) -> Iterable[str]:
        """A pattern is a whole name or, failing that, part of one or a regular expression."""
        for pattern in _listed(getattr(style, option)):
            found = (
                [spelling[pattern]] if pattern in spelling else [n for n in names if pattern in n]
            )
            with suppress(re.error):
                found = found or [name for name in names if re.search(pattern, name)]
            if not found:
                hint = suggest(pattern, names) or f" The rows are {listing(names, 12)}."
                raise OptionError(
                    f"`{option}` has `{pattern}`, which matches no coefficient.{hint}"
                )
            yield from found

    kept = set(names if style.keep is None else matching("keep")) - set(matching("drop"))
    return [name for name in dict.fromkeys([*matching("order"), *names]) if name in kept]


def _footer(models: Mapping[str, Model], statistics: Patterns) -> Footer:
    """`statistics` add to the usual rows, or replace them if they name any of those, or nothing."""
    estimates = [model.estimate for model in models.values()]
    samples = [estimate.sample for estimate in estimates]
    usual = {
        "nobs": True,
        "ngroups": not all(s.dependence.near and not s.groups for s in samples),
        "nclusters": any(s.clusters not in (None, s.groups) for s in samples),
        "fixed_effects": True,
        "weights": any(s.weights.name for s in samples),
    }
    names = [options.choice(name, "statistics", STATISTICS) for name in _listed(statistics)]
    if statistics is None or (names and usual.keys().isdisjoint(names)):
        names = [name for name, shown in usual.items() if shown] + names
    footer: Footer = [(STATISTICS[n][0], list(map(STATISTICS[n][1], estimates))) for n in names]
    if any(sample.offer for sample in samples):
        offers = [sample.offer and sample.offer.terms[0].treatment.name for sample in samples]
        footer.append(("Instrument", [offer or "none" for offer in offers]))
    differing = {
        "Outcome": [estimate.outcome.name for estimate in estimates],
        "Standard errors": [model.errors for model in models.values()],
    }
    return footer + [(k, v) for k, v in differing.items() if len(set(v)) > 1 and v != list(models)]


def _test_rows(tests: Mapping[str, Sequence[Any]]) -> Footer:
    """A test takes two rows, its statistic and its p-value. Any other value takes one."""
    rows: Footer = []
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
