"""Several results side by side: which rows, in what order, under what names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import FormulaError, OptionError, listing, suggest
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.instruments import WEAK
from spillreg.inference.readings import estimand_of
from spillreg.report.tables import footer, row_names, table_notes
from spillreg.report.tables.models import TableColumn
from spillreg.report.tables.table import Entry, Look, Row, Section, Table
from spillreg.report.words.statements import MARK
from spillreg.report.words.variables import coded, factors, inner_labels, levels_in, variable

Patterns = str | Sequence[str] | None

#: The order of a table's rows.
_DIRECT, _SPILLOVER, _INTERACTED_DIRECT, _INTERACTED_SPILLOVER, _COVARIATE, _INTERCEPT = range(6)


class UnknownLabelError(OptionError):
    """A label's `name` is nothing in a table, though it may be in another panel of a stack."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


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


def build(models: Mapping[str, TableColumn], style: Style) -> Table:
    columns = list(models.values())
    estimates = [model.estimate for model in columns if model.estimate]
    spelling = _spellings(columns)
    every, contrasts = _aligned(columns, spelling), _contrasts(style.contrasts)
    results = [result.rename(spelling) for result in _results(models, style.adjusted)]
    for label, text in contrasts.items():
        if label in every:
            raise OptionError(f"The contrast `{label}` has a coefficient's name. Give it another.")
        _add_contrast(columns, results, label, text)
    facts = footer.facts(models, None if style.statistics is None else _listed(style.statistics))
    added = [*footer.test_rows(style.rows, {}), *footer.test_rows(style.tests, {})]
    known = [*every, *contrasts, *(label for label, _ in facts + added), *spelling]
    known += [name for model in columns for name in (model.outcome, *model.variables) if name]
    known += [part for name in every for part in (*factors(name), *levels_in(name))]
    labels = read_labels(style, estimates, [*known, *(n for m in columns for n in m.nameable)])
    if style.labels is True:
        labels = {k: title for model in columns for k, title in model.titles.items()} | labels
    labels |= {spelling[name]: label for name, label in labels.items() if name in spelling}
    labels |= {name: labels[first] for name, first in spelling.items() if first in labels}
    treatments = {estimand_of(estimate.sample).treatment for estimate in estimates}
    inner = inner_labels(labels, treatments)

    if style.medium == "latex" and _suits_notation(estimates, labels, treatments):
        style = replace(style, medium="notation")

    names, rows = _choose(every, style, spelling) + list(contrasts), []
    for name in names:
        pairs = zip(columns, results, strict=True)
        entries = [_entry(model, result, name, spelling, style) for model, result in pairs]
        rows.append(Row(name, coded(name, labels, inner), None, entries))
    symbols: list[tuple[str, str]] = []
    if style.captions == "words":
        rows = _in_words(rows, columns, spelling, labels, inner)
    elif style.captions == "notation":
        rows = _in_notation(rows, columns, spelling, labels, inner)
        in_math = {row.name for row in rows if row.math}
        shown = {name for name, first in spelling.items() if first in in_math}
        symbols = table_notes.symbols(estimates, shown, labels, inner)

    shown_results = [result[result.index.isin(names)] for result in results]
    if labels:
        rows, results = _merged(rows, results)

    outcomes = {
        m.outcome: variable(m.outcome, labels) if style.for_readers else labels.get(m.outcome)
        for m in columns
    }
    titles = [outcomes.get(title) or title for title in models]
    # Two outcomes may have been given one label, and the notes must still tell their columns apart.
    titled = dict(zip(titles if len(set(titles)) == len(titles) else models, columns, strict=True))
    notes = _reading(titled, shown_results, style, labels)
    if style.for_readers:
        notes = table_notes.definitions(titled, labels, style.captions, notes)
        lines = footer.for_readers(facts, columns, labels)
    else:
        lines = footer.as_coded(facts, labels)
        notes = table_notes.meanings(titled, labels, notes)
    if "baseline_mean" in _listed(style.statistics or ()):
        notes += table_notes.baseline_means(titled, labels)
    lines += [*footer.test_rows(style.rows, labels), *footer.test_rows(style.tests, labels)]
    notes += footer.test_notes({**style.rows, **style.tests}, labels)
    digits = options.whole(style.digits, "digits", 0)
    return Table(titles, [Section(rows, results)], lines, notes + style.closing(), digits, symbols)


def chosen_rows(models: Sequence[TableColumn], style: Style) -> dict[str, int]:
    """The place in the table of each coefficient that it shows, however a model spells it."""
    spelling = _spellings(models)
    chosen = _choose(_aligned(models, spelling), style, spelling)
    return {name: chosen.index(first) for name, first in spelling.items() if first in chosen}


def _suits_notation(
    estimates: Sequence[Estimate], labels: Mapping[str, str], treatments: set[str]
) -> bool:
    """A treatment's label would stand inside the symbols."""
    has_label = any(len(labels.get(name, "")) > 1 for name in treatments)
    return any(treatments) and not has_label and all(map(row_names.has_paper_notation, estimates))


def _entry(
    model: TableColumn, result: pd.DataFrame, name: str, spelling: Mapping[str, str], style: Style
) -> Entry:
    is_marked = name in map(spelling.get, model.marked)
    entry = style.entry(result, name, MARK if is_marked else "")
    if model.weak is not None and name in model.weak.index:
        return style.with_set(entry, model.weak.loc[name])
    return entry


def _merged(
    rows: Sequence[Row], results: Sequence[pd.DataFrame]
) -> tuple[list[Row], list[pd.DataFrame]]:
    """Rows that their labels have made alike are one, unless some column has both."""
    merged: list[Row] = []
    renamed = list(results)
    for row in rows:
        filled = [column for column, entry in enumerate(row.entries) if entry.estimate]
        for place, first in enumerate(merged):
            is_free = not any(first.name in renamed[column].index for column in filled)
            if (first.label, first.math) == (row.label, row.math) and is_free:
                entries = list(first.entries)
                for column in filled:
                    entries[column] = row.entries[column]
                    renamed[column] = renamed[column].rename({row.name: first.name})
                merged[place] = replace(first, entries=entries)
                break
        else:
            merged.append(row)
    return merged, renamed


def read_labels(look: Look, estimates: Sequence[Estimate], known: Sequence[str]) -> dict[str, str]:
    """The labels by name. One that names nothing in the table or in the data is a slip."""
    sources = [estimate.sample.roster.source for estimate in estimates]
    if isinstance(look.labels, bool):
        return {k: v for source in sources for k, v in source.titles.items()} if look.labels else {}
    labels = {str(name): str(label) for name, label in (look.labels or {}).items()}
    for name in labels:
        if name in known or any(name in source for source in sources):
            continue
        if not any(name in row_names.nameable(estimate) for estimate in estimates):
            hint = suggest(name, known) or f" The rows are {listing(dict.fromkeys(known), 12)}."
            message = f"`labels` names `{name}`, which is no row of the table.{hint}"
            raise UnknownLabelError(message, name)
    return labels


def _in_words(
    rows: Sequence[Row],
    models: Sequence[TableColumn],
    spelling: Mapping[str, str],
    labels: Mapping[str, str],
    inner: Mapping[str, str],
) -> list[Row]:
    """A name that means different things in different columns gets a row for each meaning: a share
    may be weighted in one of them, or be that of another treatment.
    """

    def words(direct: str) -> list[dict[str, str]]:
        each = (row_names.in_words(model, labels, spelling, direct) for model in models)
        return [{spelling[name]: text for name, text in own.items()} for own in each]

    usual, neutral = words(""), words("Own treatment")
    treatments = [
        {spelling[row]: variable(name, labels) for row, name in _treatments(model).items()}
        for model in models
    ]
    found: list[tuple[Row, str]] = []
    for row in rows:
        whose = {k: each[row.name] for k, each in enumerate(treatments) if row.name in each}
        owner = next(iter(whose.values()), "")
        is_term = any(m.has_terms and e.estimate for m, e in zip(models, row.entries, strict=True))
        # A row is no "direct effect" if it also holds a coefficient that may ignore the peers.
        has_spillovers = [_has_spillovers(models[k]) for k in whose]
        is_mixed = any(has_spillovers) and (is_term or not all(has_spillovers))
        said = neutral if is_mixed else usual
        wordings = {k: each[row.name] for k, each in enumerate(said) if row.name in each}
        if not wordings:
            wordings = {0: row_names.otherwise(row.name, is_term, labels, inner)}
        meanings = {k: (text, whose.get(k, owner)) for k, text in wordings.items()}
        distinct = list(dict.fromkeys(meanings.values()))
        for text, owner in distinct:
            here = [meanings.get(k, distinct[0]) == (text, owner) for k in range(len(models))]
            entries = [e if kept else Entry() for e, kept in zip(row.entries, here, strict=True)]
            found.append((replace(row, label=text, entries=entries), owner))
    # The same words may stand for two treatments, such as an offer and its take-up.
    owners = Counter(text for text, _ in {(row.label, owner) for row, owner in found})
    return [
        replace(row, label=f"{row.label} ({owner})") if owner and owners[row.label] > 1 else row
        for row, owner in found
    ]


def _treatments(model: TableColumn) -> dict[str, str]:
    """For each row that is an effect, the treatment that it is an effect of."""
    if model.estimate is None:
        return {}
    estimand = estimand_of(model.estimate.sample)
    return {str(row.name): estimand.treatment for row in estimand.coefficients}


def _has_spillovers(model: TableColumn) -> bool:
    return model.estimate is not None and bool(estimand_of(model.estimate.sample).exposures)


def _in_notation(
    rows: Sequence[Row],
    models: Sequence[TableColumn],
    spelling: Mapping[str, str],
    labels: Mapping[str, str],
    inner: Mapping[str, str],
) -> list[Row]:
    """A row that has no symbols, or too wide ones for the page, is in words."""
    own = (row_names.in_notation(m.estimate, labels, inner) if m.estimate else {} for m in models)
    maths = [{spelling[name]: notation for name, notation in each.items()} for each in own]

    def with_math(row: Row) -> Row:
        filled = (math for math, entry in zip(maths, row.entries, strict=True) if entry.estimate)
        return replace(row, math=next((m[row.name] for m in filled if row.name in m), None))

    return list(map(with_math, _in_words(rows, models, spelling, labels, inner)))


def _reading(
    models: Mapping[str, TableColumn],
    results: Sequence[pd.DataFrame],
    style: Style,
    labels: Mapping[str, str],
) -> list[str]:
    """The notes that say how to read the entries."""
    errors = {model.errors for model in models.values()}
    if style.for_readers:
        errors = {footer.errors_in_words(model, labels) for model in models.values()}
    levels = {title: model.level for title, model in models.items()}
    is_usual = set(levels.values()) == {0.95}
    notes = style.opening(errors, results, "95% intervals" if is_usual else "Intervals")
    if style.for_readers and len(errors) > 1:
        kinds = {title: footer.errors_in_words(model, labels) for title, model in models.items()}
        said = {k: [f"Standard errors: {kind}."] if kind else [] for k, kind in kinds.items()}
        notes += table_notes.by_column(said)
    notes += table_notes.by_column({title: _on_sets(model) for title, model in models.items()})
    if style.below == "interval" and not is_usual:
        notes += table_notes.by_column(
            {t: [f"The intervals are at {100 * v:g}%."] if v else [] for t, v in levels.items()}
        )
    if style.adjusted is not None:
        method = style.adjusted.attrs.get("method", "Corrected")
        caveat = style.adjusted.attrs.get("caveat", "")
        values = style.adjusted.attrs.get("values", "p-values")
        notes.append(
            f"{method} {values} in brackets{caveat}; where there is one, the stars follow it."
        )
    return notes + table_notes.by_column({t: [model.caveat] for t, model in models.items()})


def _on_sets(model: TableColumn) -> list[str]:
    if model.weak is None or model.weak.empty:
        return []
    level = f"{100 * model.level:g}% " if model.level else ""
    kind = f"{level}Anderson-Rubin set"
    return [f"A row with a first-stage F under {WEAK:g} has its {kind}, and no stars."]


def _results(
    models: Mapping[str, TableColumn], adjusted: pd.DataFrame | None
) -> list[pd.DataFrame]:
    if adjusted is None:
        return [model.result for model in models.values()]
    if not isinstance(adjusted, pd.DataFrame):
        raise OptionError("`adjusted` takes the result of Fits.adjusted_pvalues().")
    columns = {title: _adjusted_column(title, models, adjusted) for title in models}
    return [
        m.result if columns[title] is None else m.result.assign(adjusted=adjusted[columns[title]])
        for title, m in models.items()
    ]


def _adjusted_column(
    title: str, models: Mapping[str, TableColumn], adjusted: pd.DataFrame
) -> str | None:
    """The one under a model's title, or under its outcome if no other fit could be meant."""
    model = models[title]
    if title in adjusted:
        return title
    if model.estimate is None:
        return None
    rivals = {
        other: each
        for other, each in models.items()
        if each.estimate not in (None, model.estimate) and each.outcome == model.outcome
    }
    if any(other in adjusted for other in rivals):
        return None
    if model.outcome not in adjusted:
        raise OptionError(f"`adjusted` has no column for `{title}`. It has {listing(adjusted)}.")
    if rivals:
        raise OptionError(
            f"`adjusted` has one column for `{model.outcome}`, and the fits "
            f"{listing([title, *rivals])} all have that outcome. Name it by the title of the fit "
            f"that it is of, as in adjusted.rename(columns={{{model.outcome!r}: {title!r}}})."
        )
    return model.outcome


def _contrasts(given: Mapping[str, str] | Patterns) -> dict[str, str]:
    return (
        {str(k): v for k, v in given.items()}
        if isinstance(given, Mapping)
        else {t: t for t in _listed(given)}
    )


def _add_contrast(
    models: Sequence[TableColumn], results: list[pd.DataFrame], label: str, text: str
) -> None:
    """A model that lacks one of its coefficients gets a blank, unless all do."""
    refusal: Exception = OptionError("`contrasts` needs a result of spillreg.fit() in the table.")
    for position, model in enumerate(models):
        try:
            if model.contrast:
                row = model.contrast(text).to_frame(label).T
                results[position] = pd.concat([results[position], row])
        except FormulaError as error:
            refusal = error
    if not any(label in result.index for result in results):
        raise refusal


def _spellings(models: Sequence[TableColumn]) -> dict[str, str]:
    """Each name as it was first spelt: `male:D` is the same row as `D:male`."""
    first: dict[tuple[str, ...], str] = {}
    found: dict[str, str] = {}
    for model in models:
        for name in model.result.index:
            is_formula = model.estimate or model.has_terms
            key = tuple(sorted(factors(name))) if is_formula else (name,)
            found.setdefault(name, first.setdefault(key, name))
    return found


def _aligned(models: Sequence[TableColumn], spelling: Mapping[str, str]) -> list[str]:
    """Every coefficient once: direct effects, spillovers, covariates, then the intercept."""
    places: dict[str, int] = {}
    for model in models:
        if (estimate := model.estimate) is None:
            for name in model.result.index:
                is_intercept = model.has_terms and name == "Intercept"
                places.setdefault(spelling[name], _INTERCEPT if is_intercept else _COVARIATE)
            continue
        for j in estimate.tabled:
            name, effect = spelling[estimate.names[j]], estimate.sample.regressors.effects[j]
            if effect and effect.kind == "direct":
                places[name] = _INTERACTED_DIRECT if effect.moderator else _DIRECT
            elif effect:
                places[name] = _INTERACTED_SPILLOVER if effect.moderator else _SPILLOVER
            elif j == 0 and estimate.sample.regressors.constant:
                places[name] = _INTERCEPT
            else:
                places.setdefault(name, _COVARIATE)
    return sorted(places, key=places.__getitem__)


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
