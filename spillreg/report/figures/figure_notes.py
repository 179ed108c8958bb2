"""What a reader must be told of a fit's figure, beyond its axes and its marks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import BoolArray
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.effects.averages import AveragedUnits, column_under
from spillreg.report.figures.captions import Captions, rounded
from spillreg.report.summary import NO_CONSTANT
from spillreg.report.words import effect_words


def attributed(notes: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Each note of some models or panels once, after the titles that have it, unless all do."""
    merged = []
    for note in dict.fromkeys(note for _, own in notes for note in own):
        whose = [title for title, own in notes if note in own]
        merged.append(note if len(whose) == len(notes) else f"{', '.join(whose)}: {note}")
    return merged


def on_effects(captions: Captions, among: BoolArray | None) -> list[str]:
    """For effects that are averaged over the sample, or over its rows `among`."""
    treatment, notes = captions.estimate.sample.terms[0].treatment, on_offer(captions)
    if varying := _averaged_over(captions, among):
        notes.append(f"Effects are averaged over the interactions with {series(varying)}.")
    if treatment.doses is not None and treatment.treated.any():
        mean = rounded(treatment.mean_dose)
        notes.append(f"An own dose of {mean} is the mean size of the doses that were given.")
    return notes


def on_coefficients(captions: Captions) -> list[str]:
    """For a fit's own coefficients: what each is compared with, and what it holds fixed."""
    estimate, regressors = captions.estimate, captions.estimate.sample.regressors
    if not estimate.sample.terms:
        return []
    notes = on_offer(captions)
    if regressors.constant:
        notes.append(effect_words.omitted(estimate, captions.labels))
    else:
        notes.append(NO_CONSTANT)
    effects = [effect for j in estimate.tabled if (effect := regressors.effects[j])]
    if len({bool(effect.moderator) for effect in effects}) > 1:
        notes.append("A main effect is that where the interacted variables are zero.")
    if held := held_fixed(captions):
        notes.append(f"The coefficients hold fixed {series(held)}, which treatment also changes.")
    return list(filter(None, notes))


def held_fixed(captions: Captions) -> list[str]:
    """The covariates that are computed from the treatment, and have no row in a figure."""
    estimate = captions.estimate
    if not estimate.sample.terms:
        return []
    covariates = (c for c in estimate.sample.regressors.columns if not (c.effect or c.hidden))
    return [f"“{captions.column(c.name)}”" for c in covariates if c.under != ()]


def on_offer(captions: Captions) -> list[str]:
    if not captions.estimate.sample.is_offer:
        return []
    return ["These are intention-to-treat effects: those of an offer of the treatment."]


def _averaged_over(captions: Captions, among: BoolArray | None) -> list[str]:
    """The interacted covariates that differ between the rows of the average."""
    sample = captions.estimate.sample
    rows = AveragedUnits.of(captions.estimate, warn_of_time=among is None).weights > 0
    rows &= True if among is None else among
    treatments = {text for term in sample.terms for text in (term.text, term.treatment.name)}
    found: set[str] = set()
    for column in sample.regressors.columns:
        if not column.hidden and (column.moderator if column.effect else column.under):
            own = column.effect.own if column.effect and column.effect.own is not None else 1
            if np.ptp(column_under(sample, column, own)[rows]):
                found |= column.factors - treatments
    return [captions.column(factor) for factor in sorted(found)]
