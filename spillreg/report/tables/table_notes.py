"""The notes that let a table stand alone: its outcome, exposure, reference cell and symbols."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

from spillreg.estimation.estimate import Estimate
from spillreg.estimation.thin_cells import THIN
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.rules.ordered import Ordered
from spillreg.exposure.rules.vocabulary import series
from spillreg.formula.columns import Effect
from spillreg.inference.readings import estimand_of
from spillreg.inference.reduced_form import on_offer
from spillreg.report.tables.models import TableColumn
from spillreg.report.tables.notation import slope_symbol, treatment_symbol
from spillreg.report.tables.row_names import within
from spillreg.report.words import effect_words, outputs
from spillreg.report.words.exposure import who_peers_are
from spillreg.report.words.statements import Naming, Subject
from spillreg.report.words.variables import variable


def definitions(
    models: Mapping[str, TableColumn],
    labels: Mapping[str, str],
    naming: Naming,
    reading: Sequence[str],
) -> list[str]:
    """Each sentence once. One that is not true of every model names the columns that it is of.

    The notes on `reading` the entries precede those, or they would seem to be of the last column.
    """
    said, peers = {}, {}
    for title, model in models.items():
        if model.estimate:
            subject = Subject.of_fit(model.estimate, labels, naming)
            own = outputs.notes(subject, outputs.TABLE)
            if subject.sample.roster.has_peers:
                peers[title] = who_peers_are(subject)[0].text
        else:
            own = [within(model, note, labels) for note in model.notes]
        said[title] = [_outcome(model, models.values(), models, labels), *own]
    for title, who in peers.items():
        # Who the peers are is also true of a fit that ignores them, and then needs no columns.
        if any(who in sentences for sentences in said.values()):
            said[title].append(who)
    return by_column({title: [*own, *reading] for title, own in said.items()})


def meanings(
    models: Mapping[str, TableColumn], labels: Mapping[str, str], reading: Sequence[str]
) -> list[str]:
    """For a table in a session, whose reader knows the code: only what its numbers rest on."""
    said = {}
    for title, model in models.items():
        if model.estimate:
            subject = Subject.of_fit(model.estimate, labels, "names")
            said[title] = outputs.notes(subject, outputs.MEANING)
        else:
            said[title] = [within(model, note, labels) for note in model.meaning]
    return by_column({title: [*own, *reading] for title, own in said.items()})


def baseline_means(models: Mapping[str, TableColumn], labels: Mapping[str, str]) -> list[str]:
    """Whose mean that row of the footer has, or why it is blank."""
    said: dict[str, list[str]] = {}
    for title, model in models.items():
        if not (model.estimate and model.estimate.sample.terms):
            continue
        cell = effect_words.reference(on_offer(model.estimate), labels)
        if model.fact("baseline_mean") is None:
            noun = model.estimate.sample.dependence.noun
            said[title] = [f"The mean of {cell} is not shown, as it rests on under {THIN} {noun}s."]
        else:
            when = ", over all periods" if model.estimate.sample.roster.time else ""
            said[title] = [f"The baseline mean is that of {cell}{when}."]
    return by_column(said) if said else []


def by_column(said: Mapping[str, Sequence[str]]) -> list[str]:
    return attributed(said, _columns)


def attributed(
    said: Mapping[str, Sequence[str]], heading: Callable[[Sequence[str]], str]
) -> list[str]:
    """Each sentence once: first those under all titles, then the others after their `heading`."""
    holders: dict[str, list[str]] = {}
    for title, sentences in said.items():
        for sentence in dict.fromkeys(filter(None, sentences)):
            holders.setdefault(sentence, []).append(title)
    grouped: dict[tuple[str, ...], list[str]] = {tuple(said): []}
    for sentence, titles in holders.items():
        grouped.setdefault(tuple(titles), []).append(sentence)
    notes = grouped.pop(tuple(said))
    for some in sorted(grouped, key=len, reverse=True):
        notes.append(f"{heading(some)}: {' '.join(grouped[some])}")
    return notes


def _columns(titles: Sequence[str]) -> str:
    names = series(title if title.startswith("(") else f"“{title}”" for title in titles)
    return f"Columns {names}" if len(titles) > 1 else f"Column {names}"


def symbols(
    estimates: Sequence[Estimate],
    shown: Collection[str],
    labels: Mapping[str, str],
    inner: Mapping[str, str],
) -> list[tuple[str, str]]:
    """Each symbol of the rows that are `shown` in the paper's notation, with its meaning."""
    said: dict[str, dict[str, None]] = {}
    for estimate in estimates:
        for effect in _effects(estimate, shown):
            term = effect_words.term_of(estimate, effect)
            treatment = term.treatment
            d = treatment_symbol(treatment, inner).latex
            found = {d: _own_meaning(estimate)}
            if effect.level and effect.kind == "slope":
                found[slope_symbol(effect, term, inner).latex] = _slope(estimate, effect, labels)
            elif effect.level and isinstance(term.rule, Ordered) and not treatment.named:
                found[f"{d}_{{j}}"] = "the same for peer j"
            elif effect.level or treatment.named:
                found[r"\mathbf{1}(\cdot)"] = "one if the condition holds"
            for symbol, meaning in found.items():
                said.setdefault(symbol, {})[meaning] = None
    return [(symbol, f"is {' or, by column, '.join(texts)}.") for symbol, texts in said.items()]


def _effects(estimate: Estimate, shown: Collection[str]) -> list[Effect]:
    return [effect for j, effect in estimate.tabled_effects.items() if estimate.names[j] in shown]


def _own_meaning(estimate: Estimate) -> str:
    treatment = estimate.sample.terms[0].treatment
    if estimand_of(estimate.sample).groups_drawn:
        return "the unit's own attribute"
    if treatment.doses is not None:
        return "the unit's own dose"
    if treatment.named:
        return "the unit's own arm"
    return f"one if the unit is {effect_words.vocabulary(estimate).treated}"


def _slope(estimate: Estimate, effect: Effect, labels: Mapping[str, str]) -> str:
    rule = effect_words.term_of(estimate, effect).rule
    assert effect.level is not None
    assert isinstance(rule, Linear)
    return rule.measure(effect.level, effect_words.vocabulary(estimate, labels))


def _outcome(
    model: TableColumn,
    models: Collection[TableColumn],
    titles: Collection[str],
    labels: Mapping[str, str],
) -> str:
    """Unless it is the column's title, or a row says it since the models differ."""
    name = variable(model.outcome, labels)
    if not model.outcome or name in titles or len({each.outcome for each in models}) > 1:
        return ""
    return f"The outcome is {name}."
