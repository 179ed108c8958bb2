"""The rows under a table's coefficients: counts, fixed effects, weights and tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.estimation.sample.weights import EQUAL_GROUPS
from spillreg.exposure.rules.vocabulary import relabel, series
from spillreg.inference.readings import estimand_of
from spillreg.report.tables.models import STATISTICS, USUAL, TableColumn
from spillreg.report.words.variables import category, inner_labels, variable

Footer = list[tuple[str, Sequence[Any]]]
_WEIGHTS = {EQUAL_GROUPS: "By group", "IPW": "IPW"}
_ERRORS = "Standard errors"
_AS_THEY_ARE = (STATISTICS["nclusters"][0], STATISTICS["df"][0], "Scale")
_FIXED_EFFECTS = STATISTICS["fixed_effects"][0]


def facts(models: Mapping[str, TableColumn], statistics: Sequence[str] | None) -> Footer:
    """`statistics` add to the usual rows, or replace them if they name any of those, or nothing."""
    columns = list(models.values())
    names = [options.choice(name, "statistics", STATISTICS) for name in statistics or ()]
    if statistics is None or (names and set(USUAL).isdisjoint(names)):
        usual = {name for model in columns for name in model.usual_facts()}
        names = [name for name in USUAL if name in usual] + names
    footer: Footer = [(STATISTICS[n][0], [model.fact(n) for model in columns]) for n in names]
    footer = [(k, _with_indicators(v, columns) if k == _FIXED_EFFECTS else v) for k, v in footer]
    if any(offers := [_instrument(model) for model in columns]):
        footer.append(("Instrument", offers))
    if any(model.measure for model in columns):
        footer.append(("Scale", [_scale(model) for model in columns]))
    differing = {
        "Outcome": [model.outcome for model in columns],
        _ERRORS: [model.errors for model in columns],
    }
    return footer + [
        (label, [value or None for value in values])
        for label, values in differing.items()
        if len(set(values)) > 1 and values != list(models)
    ]


def as_coded(footer: Footer, labels: Mapping[str, str]) -> Footer:
    """With the names that the user's code has: one row lists each model's fixed effects."""

    def shown(label: str, value: Any) -> Any:
        if label == "Outcome":
            return labels.get(value, value)
        if isinstance(value, list):
            value = ", ".join(value)
        return "none" if value == "" else value

    return [(labels.get(k, k), [shown(k, value) for value in values]) for k, values in footer]


def for_readers(footer: Footer, models: Sequence[TableColumn], labels: Mapping[str, str]) -> Footer:
    """With a row of Yes and No for each fixed effect, and no row that says nothing.

    Kinds of standard error are too long for a column, and are left to the notes.
    """
    rows: Footer = []
    for label, values in footer:
        if label == _FIXED_EFFECTS:
            for effect in dict.fromkeys(effect for each in values for effect in each or ()):
                title = f"{labels.get(label, label)}: {_effect(effect, models, labels)}"
                rows.append((title, [None if v is None else _yes(effect in v) for v in values]))
        elif label != _ERRORS and any(value is not None for value in values):
            pairs = zip(models, values, strict=True)
            shown = [_in_words(label, value, model, labels) for model, value in pairs]
            rows.append((labels.get(label, label), shown))
    return rows


def errors_in_words(model: TableColumn, labels: Mapping[str, str]) -> str:
    """Labels reach the columns that errors are clustered by, and no other word."""
    return relabel(model.errors, {k: labels[k] for k in model.clustered_by if k in labels})


def test_rows(tests: Mapping[str, Sequence[Any]], labels: Mapping[str, str]) -> Footer:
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
    return [(labels.get(label, label), values) for label, values in rows]


def test_notes(tests: Mapping[str, Sequence[Any]], labels: Mapping[str, str]) -> list[str]:
    """Each caution that a test carries, with the rows that it applies to."""
    rows: dict[str, list[str]] = {}
    for label, values in tests.items():
        for note in dict.fromkeys(getattr(value, "note", "") for value in values):
            if note:
                rows.setdefault(note, []).append(f"“{labels.get(label, label)}”")
    return [f"{series(names)}: {note}" for note, names in rows.items()]


def _with_indicators(absorbed: Sequence[Any], models: Sequence[TableColumn]) -> list[Any]:
    """What one model absorbs, another may hold as indicators, whose rows need not be shown."""
    every = list(dict.fromkeys(effect for each in absorbed for effect in each or ()))
    found = []
    for own, model in zip(absorbed, models, strict=True):
        names = model.estimate.names if model.estimate else model.result.index
        indicated = {category(name) for name in names}
        added = [effect for effect in every if effect in indicated and effect not in (own or ())]
        found.append(None if own is None else [*own, *added])
    return found


def _scale(model: TableColumn) -> str | None:
    """Only our own results are known to be differences in means."""
    is_ours = model.estimate or model.paragraph
    return model.measure or ("difference" if is_ours else None)


def _instrument(model: TableColumn) -> str | None:
    if model.estimate is None:
        return model.facts.get("instrument")
    return estimand_of(model.estimate.sample).instrument


def _effect(name: str, models: Sequence[TableColumn], labels: Mapping[str, str]) -> str:
    """The effects that a fit adds for the numbers of peers have short names of their own."""
    if name in labels:
        return labels[name]
    for model in models:
        if name in model.peer_counts:
            kind, words, ending = model.peer_counts[name]
            words = (
                f"({labels[kind]})"
                if kind in labels
                else relabel(words, inner_labels(labels, set()))
            )
            return f"number of peers {words}{ending}"
    return variable(name, labels)


def _in_words(label: str, value: Any, model: TableColumn, labels: Mapping[str, str]) -> Any:
    if not isinstance(value, str) or label in _AS_THEY_ARE:
        return value
    if label == "Weights" and model.weights:
        return " × ".join(_WEIGHTS.get(part) or variable(part, labels) for part in model.weights)
    return variable(value, labels) or "None"


def _yes(answer: bool) -> str:
    return "Yes" if answer else "No"
