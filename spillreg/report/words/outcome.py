"""How an outcome that is an index was made."""

from __future__ import annotations

from spillreg.exposure.rules.vocabulary import series
from spillreg.formula.terms.index import Index
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import name


def indices(subject: Subject) -> list[Statement]:
    return [each for index in subject.estimate.outcome.indices for each in _index(subject, index)]


def _index(subject: Subject, index: Index) -> list[Statement]:
    over = "all the observations" if subject.sample.outside is None else "the subsample"
    scaled = f"standardized over {over}"
    if subject.sample.roster.time:
        scaled = f"centered in each period and {scaled}"
    had = "those that an observation has"
    if index.needs_every_component:
        had = "all of them, where none is missing"
    found = say(
        f"The index's components are {scaled}. It is the mean of {had}, standardized again, so "
        "its unit is a standard deviation"
    )
    if not index.is_anderson:
        return found
    shares = index.weights / index.weights.sum()
    weights = series(
        f"{share:.2f} for {name(component.name, subject.labels)}"
        for share, component in zip(shares, index.components, strict=True)
    )
    sentence = f"The mean's weights, {weights}, follow the inverse of the correlation matrix"
    return found + say(sentence, "anderson2008")
