"""What is estimated: the regression, the exposure, and what each effect is compared with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Sample
from spillreg.exposure.kinds import Rings
from spillreg.exposure.rules.wording import series
from spillreg.exposure.sizes import Eligibility
from spillreg.exposure.ties import Ties
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.report import words
from spillreg.report.paragraph.names import PEER_SUMMARIES, identifier, name, names

PAPER = "vazquezbare2023"


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample, outcome = estimate.sample, name(estimate.outcome.name, labels)
    if not sample.terms:
        return sentence(f"We estimate a linear regression of {outcome}") + _peers(estimate, labels)
    treatment = name(sample.terms[0].treatment.name, labels)
    if not sample.spillover_terms:
        return [
            *sentence(f"We regress {outcome} on {treatment}"),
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
    return [
        *sentence(f"We estimate {subject} on {outcome} with {series(models)}", *sources),
        *_arms(estimate, labels),
        *_peers(estimate, labels),
        *_exposure(estimate, labels),
        *_comparisons(estimate, labels),
        *_heterogeneity(estimate, labels),
        *_interference(sample, labels),
    ]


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
    wording = words.wording(estimate, labels)
    if not wording.treatment.named or wording.is_attribute:
        return []
    control, *others = map(wording.arm, range(len(wording.treatment.arms)))
    arms = "arms are" if len(others) > 1 else "arm is"
    return sentence(f"The treatment {arms} {series(others)}, and units in {control} are untreated")


def _peers(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    """Who they are, if a treatment term or a summary over peers reads them."""
    sample, peers = estimate.sample, estimate.sample.roster.peers
    columns = (estimate.outcome.name, *estimate.names)
    is_summarized = any(call in column for column in columns for call in PEER_SUMMARIES)
    if not (is_summarized or any(term.rule.follows_peers for term in sample.spillover_terms)):
        return []
    prose: Prose = [f"{words.peers(estimate, labels)} "]
    if isinstance(peers, Ties) and peers.lost is not None and peers.lost.any():
        prose += sentence("Ties to units that are not in the data are dropped")
    if peers.has_outsiders and sample.spillover_terms:
        prose += sentence("Peers who are not in the data count as untreated")
    return prose


def _exposure(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    wording = replace(words.wording(estimate, labels), has_rows=False)
    prose: Prose = []
    for term in estimate.sample.spillover_terms:
        prose += [f"{term.rule.define(wording)} "]
        if isinstance(rings := term.rule.kinds, Rings):
            present = (ring for ring, sizes in enumerate(rings.weighted_sizes()) if sizes.any())
            listed = series(f"those{wording.kind(rings, ring)}" for ring in present)
            prose += sentence(f"The rings of peers are {listed}")
    return prose


def _comparisons(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample = estimate.sample
    terms = [term for term in sample.spillover_terms if term.rule.has_cells]
    if not terms:
        return []
    if not any(term.rule.follows_peers for term in terms):
        alike = ", of the same eligibility" * isinstance(sample.sizes.separate, Eligibility)
        return sentence(f"The reference category is {words.baseline(estimate, labels)}{alike}")
    levels = (words.level_name(estimate, t.exposures.parts[0].levels[0], labels, t) for t in terms)
    baseline = series(dict.fromkeys(levels))
    own = "attribute" if sample.has_random_groups else "treatment"
    text = f"Each spillover effect is measured against units with the same own {own} and {baseline}"
    if _has_direct(estimate) and not sample.has_random_groups:
        text += f", and the direct effect is that on units with {baseline}"
    return sentence(text)


def _heterogeneity(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample, effects, prose = estimate.sample, _effects(estimate), []
    terms = {term.text for term in sample.terms}
    moderators = [
        factor
        for column in sample.regressors.columns
        if column.effect and column.moderator
        for factor in sorted(column.moderator.factors - terms)
    ]
    if moderators:
        prose += sentence(f"The regression interacts treatment with {names(moderators, labels)}")
    if len({effect.size for effect in effects} - {None}) > 1:
        separate = sample.sizes.separate
        units = "each number of peers" + " of each kind" * bool(separate and separate.by_kind)
        if isinstance(separate, Eligibility):
            units = "eligible and ineligible units"
        prose += sentence(f"Effects are estimated separately for {units}")
    return prose


def _interference(sample: Sample, labels: Mapping[str, str]) -> Prose:
    if sample.roster.peers.groups is None or sample.groups is None:
        return sentence("We assume that no treatment affects a unit but its own and its peers'")
    group = identifier(sample.groups.columns, labels)
    return sentence(f"We assume partial interference: no spillovers from one {group} to another")
