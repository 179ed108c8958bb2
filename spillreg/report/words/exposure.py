"""Who a unit's peers are, and what its exposure is."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import take
from spillreg.core.errors import plural
from spillreg.exposure.kinds import Rings
from spillreg.exposure.peers.graphs import Graph
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules.base import COUNT, SHARE
from spillreg.exposure.rules.saturation import Saturation
from spillreg.exposure.rules.vocabulary import series
from spillreg.formula.spillover import TermCells
from spillreg.inference.estimand import ExposureKind, Role
from spillreg.report.words import effect_words
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import (
    MOST_LISTED,
    PeerSummary,
    identifier,
    names,
    peer_summaries,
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
        return say(f"A {noun}'s peers are the other {noun}s within {within}{same}{when}")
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
        share = relation.share_lost(subject.sample.rows)
        found += say(f"We drop ties that lead outside the data, {share:.0%} of the sample's")
    if relation.has_outsiders and estimand.exposures:
        found += say("Peers who are not in the data count as untreated")
    uses_weights = summaries or ExposureKind.SLOPES in estimand.exposures
    if isinstance(network, Radius) and network.decay and uses_weights:
        found += say("The strength of a tie is a function of its distance")
    if skipping := [each.text for each in summaries if each.skips_missing]:
        whose = names(skipping, subject.labels)
        found += say(f"In {whose}, peers with a missing value are left out")
    return found


def definitions(subject: Subject) -> list[Statement]:
    """What the exposure is, unless the names of the rows or of its levels say it."""
    found = []
    for term, kind in zip(subject.sample.spillover_terms, subject.estimand.exposures, strict=True):
        if not _is_told_by_names(subject, term, kind):
            text = term.rule.define(subject.vocabulary)
            found += [Statement(text)] if text else []
        if isinstance(term.rule, Saturation):
            found += _other_shares(subject, term.rule)
    return found


def _is_told_by_names(subject: Subject, term: TermCells, kind: ExposureKind) -> bool:
    """Rows in words say what is counted, and so does the note that explains their letters."""
    if kind is ExposureKind.SATURATION:
        return subject.naming == "words"
    if subject.words is not None or term.rule.kinds:
        return False
    is_count = kind is ExposureKind.CELLS and term.rule.axis in (COUNT, SHARE)
    return kind is ExposureKind.BINS or (is_count and subject.has_rows)


def _other_shares(subject: Subject, rule: Saturation) -> list[Statement]:
    """A saturation is the design's share, which a survey that oversamples the treated lacks."""
    shares = rule.shares_unlike_saturations(subject.vocabulary)
    if not shares or len(shares) > MOST_LISTED:
        return []
    is_take_up = subject.estimand.role is Role.TAKE_UP
    state = "offered" if is_take_up else subject.vocabulary.treated
    listed = series(f"{share:.0%}" for share in shares)
    return say(f"In the data, the shares {state} by saturation are {listed}")


def levels(subject: Subject) -> list[Statement]:
    """What the rows of a table would show: the rings, the ranges or the saturations."""
    sample, found = subject.sample, []
    for term, kind in zip(sample.spillover_terms, subject.estimand.exposures, strict=True):
        if isinstance(rings := term.rule.kinds, Rings):
            present = (ring for ring, sizes in enumerate(rings.weighted_sizes()) if sizes.any())
            listed = series(subject.vocabulary.kind(rings, ring).strip() for ring in present)
            found += say(f"The rings hold the peers {listed}")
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
        return say("We assume that only peers cause spillovers")
    group = identifier(sample.groups.columns, subject.labels)
    return say(f"We assume partial interference: no spillovers from one {group} to another")


def _observed_levels(subject: Subject, term: TermCells, kind: ExposureKind) -> list[Statement]:
    seen = {cell.level for cell in term.parts[0].observed}
    observed = [level for level in term.exposures.parts[0].levels if level in seen]
    if len(observed) > MOST_LISTED:
        if kind is ExposureKind.SATURATION:
            return say(f"There are {plural(len(observed), 'saturation')}")
        peers = subject.vocabulary.peers()
        return say(f"The exposure is the number of {peers}, in {plural(len(observed), 'range')}")
    named = [
        effect_words.level_name(subject.estimate, each, subject.labels, term) for each in observed
    ]
    if kind is ExposureKind.SATURATION:
        shares = [
            effect_words.saturation_percentage(subject.estimate, each, subject.labels)
            for each in observed
        ]
        return say(f"A group's saturation is {series(shares if all(shares) else named, 'or')}")
    return say(f"The exposure is {series((f'“{name}”' for name in named), 'or')}")


def _summaries(subject: Subject) -> list[PeerSummary]:
    """The summaries of the peers' variables in the outcome and the regressors."""
    factors = {name for column in subject.sample.regressors.columns for name in column.factors}
    codes = (subject.estimate.outcome.name, *sorted(factors))
    return [each for code in codes for each in peer_summaries(code)]
