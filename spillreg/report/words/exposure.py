"""Who a unit's peers are, and what its exposure is."""

from __future__ import annotations

import re

import numpy as np

from spillreg.core.codes import take
from spillreg.core.errors import plural
from spillreg.exposure.kinds import Rings
from spillreg.exposure.peers.graphs import Graph
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.formula.spillover import TermCells
from spillreg.inference.estimand import ExposureKind
from spillreg.report.words import effect_words
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import (
    MOST_LISTED,
    PEER_SUMMARIES,
    factors,
    identifier,
    names,
    variable,
)

_DIRECTIONS = {
    "out": "that it names",
    "in": "that name it",
    "either": "that it names or that name it",
    "mutual": "that it names and that name it",
}


def peers(subject: Subject) -> list[Statement]:
    """Who they are, if a treatment term or a summary over peers reads them."""
    if subject.estimand.reads_peers or _summaries(subject):
        return who_peers_are(subject)
    return []


def who_peers_are(subject: Subject) -> list[Statement]:
    roster = subject.sample.roster
    network, when = roster.layout.network, " in the same period" if roster.time else ""
    group = series(variable(name, subject.labels) for name in roster.layout.group or ["group"])
    noun = "site" if roster.site else "unit"
    if isinstance(network, Radius) and isinstance(roster.peers, Ties):
        within = roster.peers.space.describe(network.radius)
        same = f" and in the same {group}" if roster.group else ""
        return say(f"A unit's peers are the other {noun}s within {within}{same}{when}")
    if isinstance(network, Graph):
        tied = _DIRECTIONS[network.stated] if network.stated else "that it is tied to"
        steps = max((term.treatment.peers.reach for term in subject.sample.terms), default=np.inf)
        further = f", and theirs in turn, out to {steps:g} steps" if 1 < steps < np.inf else ""
        return say(f"A {noun}'s peers are the {noun}s {tied}{when}{further}")
    return say(f"A unit's peers are the other units in its {group}{when}")


def ties(subject: Subject) -> list[Statement]:
    """Which peers are left out, and how the others are weighted."""
    estimand, summaries = subject.estimand, _summaries(subject)
    if not (summaries or estimand.reads_peers):
        return []
    relation, network = subject.sample.roster.peers, subject.sample.roster.layout.network
    found = []
    if isinstance(relation, Ties) and relation.lost is not None and relation.lost.any():
        affected = np.mean(take(relation.lost, subject.sample.rows) > 0)
        found += say(
            "Ties to units that are not in the data are dropped, and "
            f"{percent(float(affected))} of the observations lose some"
        )
    if relation.has_outsiders and estimand.exposures:
        found += say("Peers who are not in the data count as untreated")
    uses_weights = summaries or ExposureKind.SLOPES in estimand.exposures
    if isinstance(network, Radius) and network.decay and uses_weights:
        found += say("The strength of a tie is a function of its distance")
    if skipping := [code for code in summaries if re.search(r"missing=.skip", code)]:
        whose = dict.fromkeys(f for code in skipping for f in factors(code) if "missing=" in f)
        found += say(f"In {names(whose, subject.labels)}, peers with a missing value are left out")
    return found


def definitions(subject: Subject) -> list[Statement]:
    texts = (term.rule.define(subject.vocabulary) for term in subject.sample.spillover_terms)
    return [Statement(text) for text in texts if text]


def levels(subject: Subject) -> list[Statement]:
    """What the rows of a table would show: the rings, the ranges or the saturations."""
    sample, found = subject.sample, []
    for term, kind in zip(sample.spillover_terms, subject.estimand.exposures, strict=True):
        if isinstance(rings := term.rule.kinds, Rings):
            present = (ring for ring, sizes in enumerate(rings.weighted_sizes()) if sizes.any())
            listed = series(f"those{subject.vocabulary.kind(rings, ring)}" for ring in present)
            found += say(f"The rings of peers are {listed}")
        if kind in (ExposureKind.BINS, ExposureKind.SATURATION):
            found += _observed_levels(subject, term, kind)
        tied = term.exposures.tied
        if tied is not None and (count := int(np.count_nonzero(take(tied, sample.rows)))):
            found += say(
                "Peers who tie in that order are taken as the data list them, which decides the "
                f"exposure of {plural(count, 'observation')}"
            )
    return found


def interference(subject: Subject) -> list[Statement]:
    sample = subject.sample
    if not subject.estimand.exposures:
        return []
    if sample.roster.peers.groups is None or sample.groups is None:
        return say("We assume that no treatment affects a unit but its own and its peers'")
    group = identifier(sample.groups.columns, subject.labels)
    return say(f"We assume partial interference: no spillovers from one {group} to another")


def _observed_levels(subject: Subject, term: TermCells, kind: ExposureKind) -> list[Statement]:
    seen = {cell.level for cell in term.parts[0].observed}
    observed = [level for level in term.exposures.parts[0].levels if level in seen]
    if len(observed) > MOST_LISTED:
        noun = "range" if kind is ExposureKind.BINS else "saturation"
        return say(f"The sample has {plural(len(observed), noun)}")
    named = [
        effect_words.level_name(subject.estimate, each, subject.labels, term) for each in observed
    ]
    if kind is ExposureKind.SATURATION:
        return say(f"A group has {series(named, 'or')}")
    ranges = "ranges in the sample are" if len(named) > 1 else "only range in the sample is"
    return say(f"The {ranges} {series(f'“{name}”' for name in named)}")


def _summaries(subject: Subject) -> list[str]:
    """The code of the outcome and the regressors that summarize the peers' variables."""
    columns = (subject.estimate.outcome.name, *subject.estimate.names)
    return [code for code in columns if any(call in code for call in PEER_SUMMARIES)]
