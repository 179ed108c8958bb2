"""What is estimated: the regression, the exposure, and what each effect is compared with."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillreg.core.codes import take
from spillreg.core.errors import plural
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.kinds import Rings
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules.vocabulary import series
from spillreg.exposure.sizes import Eligibility
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.report.words import effect_words
from spillreg.report.words.variables import (
    MOST_LISTED,
    PEER_SUMMARIES,
    factors,
    identifier,
    name,
    names,
)

PAPER = "vazquezbare2023"


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample, outcome = estimate.sample, name(estimate.outcome.name, labels)
    if not sample.terms:
        return sentence(f"We estimate a linear regression of {outcome}") + _peers(estimate, labels)
    treatment = name(sample.terms[0].treatment.name, labels)
    if not sample.spillover_terms:
        return [
            *sentence(f"We regress {outcome} on {treatment}"),
            *_intention_to_treat(sample),
            *_arms(estimate, labels),
            *_peers(estimate, labels),
            *_heterogeneity(estimate, labels),
        ]
    kinds = "direct and spillover effects" if _has_direct(estimate) else "spillover effects"
    subject = f"the {kinds} of {treatment}"
    if sample.has_random_groups:
        subject = f"the effects of the peers' {treatment}"
    models = dict(_model(term, sample) for term in sample.spillover_terms)
    sources = dict.fromkeys(key for keys in models.values() for key in keys)
    model = "one model that combines " * (len(models) > 1) + series(models)
    return [
        *sentence(f"We estimate {subject} on {outcome} with {model}", *sources),
        *_intention_to_treat(sample),
        *_arms(estimate, labels),
        *_peers(estimate, labels),
        *_exposure(estimate, labels),
        *_comparisons(estimate, labels),
        *_heterogeneity(estimate, labels),
        *_interference(sample, labels),
    ]


def _intention_to_treat(sample: Sample) -> Prose:
    if not sample.is_offer:
        return []
    return sentence(
        "These are intention-to-treat effects: a unit counts as treated if it was offered the "
        "treatment, whether or not it took it up"
    )


def _effects(estimate: Estimate) -> list[Effect]:
    """Those that the sample has something to say about."""
    return [effect for j in estimate.tabled if (effect := estimate.sample.regressors.effects[j])]


def _has_direct(estimate: Estimate) -> bool:
    """Whether treated units are compared with untreated ones."""
    effects = _effects(estimate)
    arms = {cell.own for cell in estimate.sample.terms[0].parts[0].observed}
    return any(e.kind == "direct" or (e.kind == "arm" and len(arms) > 1) for e in effects)


def _model(term: TermCells, sample: Sample) -> tuple[str, tuple[str, ...]]:
    """A term's regressors, and their sources."""
    own = "own attribute" if sample.has_random_groups else "own treatment"
    if not term.rule.has_cells:
        slopes = f" that has slopes for each {own}" * term.rule.interact
        return f"a reduced-form linear-in-means regression{slopes}", (PAPER,)
    if not term.rule.follows_peers:
        cells = f"a regression on indicators for the combinations of {own} and saturation"
        return cells, ("hudgens2008", "baird2018", PAPER)
    sources = (PAPER,) if sample.roster.peers.groups is not None else ("aronow2017", PAPER)
    part = "each part of the " * (len(term.parts) > 1)
    return f"a regression on indicators for the combinations of {own} and {part}exposure", sources


def _arms(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    vocabulary = effect_words.vocabulary(estimate, labels)
    if not vocabulary.treatment.named or vocabulary.is_attribute:
        return []
    control, *others = map(vocabulary.arm, range(len(vocabulary.treatment.arms)))
    arms = "arms are" if len(others) > 1 else "arm is"
    return sentence(f"The treatment {arms} {series(others)}, and units in {control} are untreated")


def _peers(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    """Who they are, if a treatment term or a summary over peers reads them."""
    sample, peers = estimate.sample, estimate.sample.roster.peers
    columns = (estimate.outcome.name, *estimate.names)
    summaries = [column for column in columns if any(call in column for call in PEER_SUMMARIES)]
    if not (summaries or any(term.rule.follows_peers for term in sample.spillover_terms)):
        return []
    prose: Prose = [f"{effect_words.peers(estimate, labels)} "]
    if isinstance(peers, Ties) and peers.lost is not None and peers.lost.any():
        prose += sentence("Ties to units that are not in the data are dropped")
    if peers.has_outsiders and sample.spillover_terms:
        prose += sentence("Peers who are not in the data count as untreated")
    if isinstance(network := sample.roster.layout.network, Radius) and network.decay:
        is_used = summaries or not all(term.rule.has_cells for term in sample.spillover_terms)
        prose += sentence("The strength of a tie is a function of its distance") if is_used else []
    if skipping := [text for text in summaries if re.search(r"missing=.skip", text)]:
        whose = dict.fromkeys(f for text in skipping for f in factors(text) if "missing=" in f)
        prose += sentence(f"In {names(whose, labels)}, peers with a missing value are left out")
    return prose


def _exposure(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    vocabulary = replace(effect_words.vocabulary(estimate, labels), has_rows=False)
    prose: Prose = []
    for term in estimate.sample.spillover_terms:
        prose += [f"{term.rule.define(vocabulary)} "]
        if isinstance(rings := term.rule.kinds, Rings):
            present = (ring for ring, sizes in enumerate(rings.weighted_sizes()) if sizes.any())
            listed = series(f"those{vocabulary.kind(rings, ring)}" for ring in present)
            prose += sentence(f"The rings of peers are {listed}")
        prose += _levels(estimate, term, labels)
        tied, rows = term.exposures.tied, estimate.sample.rows
        if tied is not None and (count := int(np.count_nonzero(take(tied, rows)))):
            prose += sentence(
                "Peers who tie in that order are taken as the data list them, which decides the "
                f"exposure of {plural(count, 'observation')}"
            )
    return prose


def _levels(estimate: Estimate, term: TermCells, labels: Mapping[str, str]) -> Prose:
    """The ranges that the user chose, or the saturations: no definition says what they are."""
    if term.rule.follows_peers and term.rule.name != "pooled":
        return []
    seen = {cell.level for cell in term.parts[0].observed}
    levels = [level for level in term.exposures.parts[0].levels if level in seen]
    if len(levels) > MOST_LISTED:
        noun = "range" if term.rule.follows_peers else "saturation"
        return sentence(f"The sample has {plural(len(levels), noun)}")
    named = [effect_words.level_name(estimate, level, labels, term) for level in levels]
    if not term.rule.follows_peers:
        return sentence(f"A group has {series(named, 'or')}")
    ranges = "ranges in the sample are" if len(named) > 1 else "only range in the sample is"
    return sentence(f"The {ranges} {series(f'“{name}”' for name in named)}")


def _comparisons(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample = estimate.sample
    terms = [term for term in sample.spillover_terms if term.rule.has_cells]
    if not sample.regressors.constant:
        return sentence(
            "The regression has no constant, so its coefficients need not be differences from "
            + effect_words.reference(estimate, labels)
        )
    if not terms:
        return []
    if not any(term.rule.follows_peers for term in terms):
        alike = ", of the same eligibility" * isinstance(sample.sizes.separate, Eligibility)
        return sentence(
            f"The reference category is {effect_words.reference(estimate, labels)}{alike}"
        )
    levels = (
        effect_words.level_name(estimate, t.exposures.parts[0].levels[0], labels, t) for t in terms
    )
    reference = series(dict.fromkeys(levels))
    own = "attribute" if sample.has_random_groups else "treatment"
    text = (
        f"Each spillover effect is measured against units with the same own {own} and {reference}"
    )
    if _has_direct(estimate) and not sample.has_random_groups:
        text += f", and the direct effect is that on units with {reference}"
    return sentence(text)


def _heterogeneity(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample, effects = estimate.sample, _effects(estimate)
    prose = _interactions(sample, labels)
    if len({effect.size for effect in effects} - {None}) > 1:
        separate = sample.sizes.separate
        units = "each number of peers" + " of each kind" * bool(separate and separate.by_kind)
        if isinstance(separate, Eligibility):
            units = "eligible and ineligible units"
        prose += sentence(f"Effects are estimated separately for {units}")
    return prose


def _interactions(sample: Sample, labels: Mapping[str, str]) -> Prose:
    """What own treatment and the exposure are each multiplied by, and what the rest then mean."""
    terms, treatment = {term.text for term in sample.terms}, sample.terms[0].treatment.name
    own = "own attribute" if sample.has_random_groups else "own treatment"
    parts = {"direct": own, "arm": "the cells", "spill": "the exposure", "slope": "the exposure"}
    moderators: dict[str, dict[str, None]] = {}
    alone = set()
    for column in sample.regressors.columns:
        if column.effect and column.moderator:
            for factor in sorted(column.moderator.factors - terms):
                text = own if factor == treatment else name(factor, labels)
                moderators.setdefault(parts[column.effect.kind], {})[text] = None
        elif column.effect:
            alone.add(parts[column.effect.kind])
    if not moderators:
        return []
    subjects: dict[str, list[str]] = {}
    for part, texts in moderators.items():
        subjects.setdefault(series(texts), []).append(part)
    clauses = (f"{series(which)} with {texts}" for texts, which in subjects.items())
    prose = sentence(f"The regression interacts {', and '.join(clauses)}")
    if alone & moderators.keys():
        prose += sentence(
            "A main effect is therefore that where the interacted variables are zero, or in their "
            "omitted category"
        )
    return prose


def _interference(sample: Sample, labels: Mapping[str, str]) -> Prose:
    if sample.roster.peers.groups is None or sample.groups is None:
        return sentence("We assume that no treatment affects a unit but its own and its peers'")
    group = identifier(sample.groups.columns, labels)
    return sentence(f"We assume partial interference: no spillovers from one {group} to another")
