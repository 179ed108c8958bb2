"""Who writes on each topic, and which topics each output has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from spillreg.report.words import (
    assignment,
    assumptions,
    cautions,
    estimator,
    exposure,
    link,
    notation,
    outcome,
    readings,
    regression,
    sample,
)
from spillreg.report.words.statements import Statement, Subject, Topic

Writer = Callable[[Subject], list[Statement]]

#: These are asked only of a fit that has a treatment.
_ON_TREATMENT: dict[Topic, Writer] = {
    Topic.NOTATION: notation.explain,
    Topic.TREATMENT: readings.treatment,
    Topic.ARMS: regression.arms,
    Topic.EXPOSURE: exposure.definitions,
    Topic.LEVELS: exposure.levels,
    Topic.REFERENCE: readings.reference,
    Topic.INTERACTIONS: regression.interactions,
    Topic.MAIN_EFFECTS: regression.main_effects,
    Topic.READING: readings.causal,
    Topic.ASSUMPTIONS: assumptions.state,
    Topic.NO_READING: readings.not_causal,
    Topic.INTERFERENCE: exposure.interference,
    Topic.ASSIGNMENT: assignment.describe,
    Topic.FIRST_STAGE: estimator.first_stage,
    Topic.ADJUSTMENT: estimator.adjustment,
}
_ON_ANY_FIT: dict[Topic, Writer] = {
    Topic.REGRESSION: regression.describe,
    Topic.FAMILY: link.describe,
    Topic.MEASURE: link.measure,
    Topic.METHOD: lambda subject: list(subject.method),
    Topic.INDEX: outcome.indices,
    Topic.PEERS: exposure.peers,
    Topic.TIES: exposure.ties,
    Topic.SAMPLE: sample.describe,
    Topic.SUBSET: sample.subset,
    Topic.POPULATION: sample.population,
    Topic.ISOLATES: sample.isolates,
    Topic.ESTIMATOR: estimator.describe,
    Topic.WEIGHTS: estimator.weights,
    Topic.CONTROLS: estimator.controls,
    Topic.UNIDENTIFIED: estimator.unidentified,
    Topic.DEFAULTS: cautions.defaults,
    Topic.CAUTIONS: cautions.describe,
}

#: What no output may leave out, not even the printout of a frame.
MEANING = (
    Topic.MEASURE,
    Topic.TREATMENT,
    Topic.METHOD,
    Topic.READING,
    Topic.ASSUMPTIONS,
    Topic.NO_READING,
    Topic.POPULATION,
)
#: The same for an output whose rows are the coefficients.
COEFFICIENTS = (Topic.REFERENCE, Topic.MAIN_EFFECTS, *MEANING)
#: The notes of a figure of the coefficients, and of one with other contrasts.
FIGURE = (*COEFFICIENTS, Topic.SUBSET)
FIGURE_OF_CONTRASTS = (*MEANING, Topic.SUBSET)
SUMMARY = (
    Topic.NOTATION,
    Topic.INDEX,
    *COEFFICIENTS,
    Topic.DEFAULTS,
    Topic.ISOLATES,
    Topic.ESTIMATOR,
    Topic.ADJUSTMENT,
    Topic.CAUTIONS,
)
TABLE = (
    Topic.NOTATION,
    Topic.INDEX,
    Topic.PEERS,
    Topic.EXPOSURE,
    *FIGURE,
    Topic.FAMILY,
    Topic.ESTIMATOR,
)
#: Its differences precede treatment, so nothing is said of effects.
BALANCE = (Topic.SUBSET, Topic.TREATMENT, Topic.PEERS, Topic.EXPOSURE, Topic.ESTIMATOR)
PARAGRAPH = (
    Topic.REGRESSION,
    Topic.INDEX,
    Topic.FAMILY,
    Topic.TREATMENT,
    Topic.ARMS,
    Topic.PEERS,
    Topic.TIES,
    Topic.LEVELS,
    Topic.EXPOSURE,
    Topic.REFERENCE,
    Topic.INTERACTIONS,
    Topic.MAIN_EFFECTS,
    Topic.MEASURE,
    Topic.READING,
    Topic.ASSUMPTIONS,
    Topic.NO_READING,
    Topic.INTERFERENCE,
    Topic.ASSIGNMENT,
    Topic.SAMPLE,
    Topic.SUBSET,
    Topic.POPULATION,
    Topic.ISOLATES,
    Topic.FIRST_STAGE,
    Topic.ESTIMATOR,
    Topic.WEIGHTS,
    Topic.CONTROLS,
    Topic.ADJUSTMENT,
    Topic.UNIDENTIFIED,
)


def statements(subject: Subject, topics: Iterable[Topic]) -> list[Statement]:
    """What there is to say on these topics, in their order."""
    writers = _ON_ANY_FIT | _ON_TREATMENT if subject.estimand.role else _ON_ANY_FIT
    found = []
    for topic in topics:
        if topic in writers:
            found += [replace(each, topic=topic) for each in writers[topic](subject)]
    return list(dict.fromkeys(found))


def notes(subject: Subject, topics: Sequence[Topic]) -> list[str]:
    """The statements for a reader of a table or a figure, without advice or sources."""
    return [each.text for each in statements(subject, topics)]
