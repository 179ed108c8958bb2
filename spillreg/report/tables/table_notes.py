"""The notes that let a table stand alone: its outcome, exposure, omitted cell and symbols."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.weights import EQUAL_GROUPS
from spillreg.exposure.rules.base import Rule
from spillreg.exposure.rules.vocabulary import series
from spillreg.formula.columns import Effect
from spillreg.report.summary import MARK, NO_CONSTANT
from spillreg.report.tables.models import Model
from spillreg.report.tables.notation import slope_symbol, treatment_symbol
from spillreg.report.tables.row_names import coded, within
from spillreg.report.tables.table import Naming
from spillreg.report.words import effect_words, readings
from spillreg.report.words.variables import PEER_SUMMARIES, condition, variable


def definitions(
    models: Mapping[str, Model],
    labels: Mapping[str, str],
    inner: Mapping[str, str],
    captions: Naming,
) -> list[str]:
    """Each sentence once. One that is not true of every model names the columns that it is of."""
    said = {}
    for title, model in models.items():
        if model.estimate:
            own = [*_key(model.estimate, labels, inner, captions), *of_fit(model.estimate, labels)]
        else:
            own = [within(model, note, labels) for note in model.notes]
        said[title] = [_outcome(model, models.values(), models, labels), *own]
    for title, model in models.items():
        # Who the peers are is also true of a fit that ignores them, and then needs no columns.
        if model.estimate and model.estimate.sample.roster.has_peers:
            who = effect_words.peers(model.estimate, labels)
            said[title] += [who] * any(who in sentences for sentences in said.values())
    return by_column(said)


def by_column(said: Mapping[str, Sequence[str]]) -> list[str]:
    holders: dict[str, list[str]] = {}
    for title, sentences in said.items():
        for sentence in dict.fromkeys(filter(None, sentences)):
            holders.setdefault(sentence, []).append(title)
    grouped: dict[tuple[str, ...], list[str]] = {tuple(said): []}
    for sentence, titles in holders.items():
        grouped.setdefault(tuple(titles), []).append(sentence)
    notes = grouped.pop(tuple(said))
    for some in sorted(grouped, key=len, reverse=True):
        names = series(f"“{title}”" if not title.startswith("(") else title for title in some)
        notes.append(f"Column{'s' * (len(some) > 1)} {names}: {' '.join(grouped[some])}")
    return notes


def of_fit(estimate: Estimate, labels: Mapping[str, str]) -> list[str]:
    """What a reader must know of a fit to read its coefficients."""
    sample = estimate.sample
    notes = effect_words.exposure_sentences(estimate, labels)
    if sample.regressors.constant or sample.absorbed:
        notes.append(effect_words.omitted(estimate, labels))
    elif sample.terms:
        notes.append(NO_CONSTANT)
    if any(effect and effect.moderator for effect in sample.regressors.effects):
        notes.append("An effect that is not interacted holds where the interacted terms are zero.")
    if sample.has_random_groups:
        own = variable(sample.terms[0].treatment.name, labels)
        notes.append(f"The groups were drawn at random; the coefficient of own {own} is no effect.")
    variables = (estimate.outcome.name, *estimate.names)
    if any(name.startswith(PEER_SUMMARIES) for name in variables):
        notes.insert(0, effect_words.peers(estimate, labels))
    notes += of_sample(estimate, labels)
    if sample.offer:
        notes += [take_up(estimate, labels), _whose_effects(estimate)]
    return notes


def of_sample(estimate: Estimate, labels: Mapping[str, str]) -> list[str]:
    """What holds of a fit's coefficients, and of any effect that is computed from them."""
    notes = [*subset(estimate, labels), *_weights(estimate)]
    if estimate.sample.is_offer:
        notes.insert(0, f"These are intention-to-treat effects. {offer(estimate, labels)}")
    return notes


def subset(estimate: Estimate, labels: Mapping[str, str]) -> list[str]:
    """The condition in `subset=`, if it reads as words."""
    kept = condition(estimate.sample.condition, labels)
    return [f"The sample is restricted to {kept}."] if kept else []


def offer(estimate: Estimate, labels: Mapping[str, str]) -> str:
    name = variable(estimate.sample.terms[0].treatment.name, labels)
    return f"Treatment here is the offer ({name}), and not take-up."


def letters(estimate: Estimate, rule: Rule) -> str:
    """What the letters in the names of a rule's cells stand for."""
    return rule.notation.replace("treated", effect_words.vocabulary(estimate).treated)


def _weights(estimate: Estimate) -> list[str]:
    """What the short words in the row of weights stand for."""
    used, notes = estimate.sample.weights, []
    if used.name.partition(" ")[0] == EQUAL_GROUPS:
        notes.append("Weights by group count every group equally.")
    return notes + ["IPW stands for inverse-probability weights."] * bool(used.probabilities)


def take_up(estimate: Estimate, labels: Mapping[str, str]) -> str:
    sample = estimate.sample
    assert sample.offer is not None
    taken, offered = (variable(s.terms[0].treatment.name, labels) for s in (sample, sample.offer))
    return f"The treatment is take-up ({taken}), instrumented by the offer ({offered})."


def symbols(
    estimates: Sequence[Estimate],
    shown: Collection[str],
    labels: Mapping[str, str],
    inner: Mapping[str, str],
) -> list[tuple[str, str]]:
    """Each symbol of the rows that are `shown` in the paper's notation, with its meaning."""
    meanings: dict[str, dict[str, None]] = {}
    for estimate in estimates:
        for effect in _effects(estimate, shown):
            treatment = estimate.sample.terms[0].treatment
            d = treatment_symbol(treatment, inner).latex
            found = {d: _own_meaning(estimate)}
            if effect.level and effect.kind == "slope":
                found[slope_symbol(effect, treatment, inner).latex] = _slope(
                    estimate, effect, labels
                )
            elif effect.level and effect.level.label.startswith("peers=") and not treatment.named:
                found[f"{d}_{{j}}"] = "the same for peer j"
            elif effect.level or treatment.named:
                found[r"\mathbf{1}(\cdot)"] = "one if the condition holds"
            for symbol, meaning in found.items():
                meanings.setdefault(symbol, {})[meaning] = None
    return [(symbol, f"is {' or, by column, '.join(texts)}.") for symbol, texts in meanings.items()]


def _key(
    estimate: Estimate, labels: Mapping[str, str], inner: Mapping[str, str], captions: Naming
) -> Iterator[str]:
    """What the letters in the rows' names stand for."""
    sample = estimate.sample
    if captions == "words" or not sample.spillover_terms:
        return
    treatment = sample.terms[0].treatment
    if captions == "names":
        yield f"{coded(treatment.name, labels, inner)} is {_own_meaning(estimate)}."
        for effect in _effects(estimate, estimate.names):
            if effect.level and effect.kind == "slope":
                name = coded(effect.level.label, labels, inner)
                yield f"{name} is {_slope(estimate, effect, labels)}."
    for term in (term for term in sample.spillover_terms if term.rule.has_cells):
        # In LaTeX, a binary treatment of ordered peers has symbols of its own.
        if not (captions == "notation" and term.parts[0].name == "peers" and not treatment.named):
            yield letters(estimate, term.rule)
        if not term.rule.follows_peers:
            yield f"{variable(term.rule.axis, labels)} is the group's saturation."
    if sample.sizes.separate and any(term.rule.follows_peers for term in sample.terms):
        yield "n is the number of peers."


def _effects(estimate: Estimate, shown: Collection[str]) -> list[Effect]:
    effects = estimate.sample.regressors.effects
    return [e for j in estimate.tabled if (e := effects[j]) and estimate.names[j] in shown]


def _own_meaning(estimate: Estimate) -> str:
    treatment = estimate.sample.terms[0].treatment
    if estimate.sample.has_random_groups:
        return "the unit's own attribute"
    if treatment.doses is not None:
        return "the unit's own dose"
    if treatment.named:
        return "the unit's own arm"
    return f"one if the unit is {effect_words.vocabulary(estimate).treated}"


def _slope(estimate: Estimate, effect: Effect, labels: Mapping[str, str]) -> str:
    term = next(term for term in estimate.sample.terms if term.text == effect.term)
    assert effect.level
    phrase = term.rule.describe(effect.level, effect_words.vocabulary(estimate, labels))
    return f"the {'number of ' * phrase.startswith(('treated', 'offered', 'peers'))}{phrase}"


def _outcome(
    model: Model, models: Collection[Model], titles: Collection[str], labels: Mapping[str, str]
) -> str:
    """Unless it is the column's title, or a row says it since the models differ."""
    name = variable(model.outcome, labels)
    if not model.outcome or name in titles or len({each.outcome for each in models}) > 1:
        return ""
    return f"The outcome is {name}."


def _whose_effects(estimate: Estimate) -> str:
    """What the summary says of an instrumented fit, without the calls that it suggests."""
    sample = estimate.sample
    meaning = re.sub(r"; see \w+\(\)", "", readings.meaning(sample))
    meaning = meaning.replace("intention_to_treat()", "the intention to treat").replace(
        f"{sample.terms[0].treatment.name} is the direct effect", "The direct effect is that"
    )
    marked = f" {MARK} marks a coefficient that is no causal effect."
    return meaning + marked * bool(readings.no_causal_effect(sample))
