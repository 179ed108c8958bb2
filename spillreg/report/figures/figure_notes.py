"""What a reader must be told of a fit's figure, beyond its axes and its marks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import BoolArray
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.effects.averages import AveragedUnits, column_under
from spillreg.report.figures.captions import Captions, rounded
from spillreg.report.words import outputs


class AttributedNote(str):
    """A note after the titles of those that have it. `fact` is the note without them."""

    fact: str


def attributed(notes: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Each note of some models or panels once, after the titles that have it, unless all do."""
    merged = []
    for note in dict.fromkeys(note for _, own in notes for note in own):
        whose = [title for title, own in notes if note in own]
        if len(whose) == len(notes):
            merged.append(note)
            continue
        titled = AttributedNote(f"{', '.join(whose)}: {note}")
        titled.fact = without_titles(note)
        merged.append(titled)
    return merged


def without_titles(note: str) -> str:
    return note.fact if isinstance(note, AttributedNote) else note


def on_effects(captions: Captions, among: BoolArray | None) -> list[str]:
    """For effects that are averaged over the sample, or over its rows `among`."""
    treatment = captions.estimate.sample.terms[0].treatment
    notes = outputs.notes(captions.subject, outputs.FIGURE_OF_CONTRASTS)
    if varying := _averaged_over(captions, among):
        notes.append(f"Effects are averaged over the interactions with {series(varying)}.")
    if treatment.doses is not None and treatment.treated.any():
        mean = rounded(treatment.mean_dose)
        notes.append(f"An own dose of {mean} is the mean size of the doses that were given.")
    return notes


def _averaged_over(captions: Captions, among: BoolArray | None) -> list[str]:
    """The interacted covariates that differ between the rows of the average."""
    sample = captions.estimate.sample
    rows = AveragedUnits.of(captions.estimate, warn_of_time=False).weights > 0
    rows &= True if among is None else among
    treatments = {text for term in sample.terms for text in (term.text, term.treatment.name)}
    found: set[str] = set()
    for column in sample.regressors.columns:
        if not column.hidden and (column.moderator if column.effect else column.under):
            own = column.effect.own if column.effect and column.effect.own is not None else 1
            if np.ptp(column_under(sample, column, own)[rows]):
                found |= column.factors - treatments
    return [captions.column(factor) for factor in sorted(found)]
