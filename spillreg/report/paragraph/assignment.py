"""How the treatment was randomized: as it was declared, or as the fit assumes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillreg.assignment.mechanisms.shares import shares_apply
from spillreg.assignment.population import Population
from spillreg.core.codes import nested
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.report.words import effect_words
from spillreg.report.words.variables import MOST_LISTED, identifier, name


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample = estimate.sample
    if not sample.terms:
        return []
    what = "the offer" if sample.offer else "treatment"
    if (assignment := sample.assignment) is None:
        return _assumed(sample, what)
    declared, population = assignment.declared, assignment.mechanism.population
    strata = f" within strata of {identifier(declared.strata, labels)}" * bool(declared.strata)
    if sample.has_random_groups:
        own = name(assignment.term.treatment.name, labels)
        return [
            *sentence("This is a group formation experiment", "basse2024"),
            *sentence(f"Units were assigned to their groups at random{strata}"),
            *sentence(f"A unit's own {own} was not randomized, and has no causal coefficient"),
        ]
    if population.first_stage is not None:
        text = f"{what.capitalize()} was assigned {_two_stages(assignment, strata, labels)}"
    else:
        text = f"{what.capitalize()} was assigned {_one_stage(assignment, strata, labels)}"
    prose = sentence(text)
    if declared.eligible and assignment.eligible is not None and not assignment.eligible.all():
        eligible = identifier([declared.eligible], labels)
        prose += sentence(f"Only eligible units ({eligible}) were in the draw")
    return prose + _stated_shares(estimate, labels) + _shares_at_saturations(assignment)


def _stated_shares(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    """What `share=` declared for one stage, and whether the fit could use it."""
    assert estimate.sample.assignment is not None
    population = estimate.sample.assignment.mechanism.population
    if (shares := population.shares) is None:
        return []
    shares = shares[population.drawn] if len(shares) > 1 else shares
    vocabulary, parts = effect_words.vocabulary(estimate, labels), []
    vocabulary = replace(vocabulary, treatment=vocabulary.offer or vocabulary.treatment)
    for arm in range(1, population.arms):
        low, high = percent(shares[:, arm].min()), percent(shares[:, arm].max())
        span = low if low == high else f"{low} to {high}"
        parts.append(span + f" for {vocabulary.arm(arm)}" * vocabulary.treatment.named)
    text = f"The share to be drawn was {series(parts)}"
    if not shares_apply(population):
        text += ", but the data are not such a draw, so we condition on the observed numbers"
    return sentence(text)


def _shares_at_saturations(assignment: Assignment) -> Prose:
    """A `saturation` term names its own."""
    population = assignment.mechanism.population
    if population.saturations is None or not assignment.term.rule.follows_peers:
        return []
    rows = population.heads(population.drawn)
    levels = np.unique(population.saturations[rows], return_inverse=True)[1]
    shares = np.sort(np.bincount(levels, population.codes[rows] > 0) / np.bincount(levels))
    listed = series(map(percent, shares))
    if len(shares) > MOST_LISTED:
        listed = f"from {percent(shares[0])} to {percent(shares[-1])}"
    return sentence(f"The observed shares drawn at the saturations are {listed}")


def has_second_stage(population: Population) -> bool:
    """Whether anything is left to draw once the saturations are."""
    assert population.saturations is not None
    drawn = population.drawn
    return not nested(population.saturations[drawn], population.codes[drawn])


def _assumed(sample: Sample, what: str) -> Prose:
    has_controls = sample.absorbed or any(
        c.factors and not c.effect for c in sample.regressors.columns
    )
    cells = "each treatment and exposure" if sample.spillover_terms else "each treatment"
    if not all(term.rule.follows_peers for term in sample.terms):
        return sentence(
            f"The analysis takes the saturations, and {what} within each group, as assigned at "
            "random" + " given the controls" * bool(has_controls)
        )
    return sentence(
        f"The analysis takes {what} as assigned at random, with the same probability of {cells} "
        "for all units" + " that have the same controls" * bool(has_controls)
    )


def _one_stage(assignment: Assignment, strata: str, labels: Mapping[str, str]) -> str:
    declared, population = assignment.declared, assignment.mechanism.population
    whole = _whole(assignment, labels)
    units = f"clusters ({whole})" if whole else "individual units"
    if declared.draw is not None:
        return "by a known random procedure, of which the analysis uses simulated draws"
    if declared.design is not None:
        return (
            "in two stages: each group drew its number of treated units from known probabilities, "
            "and then drew those units at random"
        )
    if population.p is None:
        how = "by permuting the observed doses among"
        return (
            f"{'by complete randomization of' if population.doses is None else how} {units}{strata}"
        )
    drawn = population.p[population.drawn] if len(population.p) > 1 else population.p
    low, high = (f"{value:.3g}" for value in (np.min(drawn[:, 1:]), np.max(drawn[:, 1:])))
    each = " for each treatment arm" * (population.arms > 2)
    odds = f"probability {low}" if low == high else f"known probabilities from {low} to {high}"
    return f"to {units} independently, with {odds}{each}"


def _two_stages(assignment: Assignment, strata: str, labels: Mapping[str, str]) -> str:
    """Declared clusters drew the saturations, unless they lie within groups that did."""
    declared, population = assignment.declared, assignment.mechanism.population
    roster = assignment.roster
    first, second = declared.clusters or roster.layout.group, "units"
    if roster.site:
        second = f"sites ({identifier(roster.site.columns, labels)})"
    elif population.clusters is not None:
        first, second = roster.layout.group, f"clusters ({_whole(assignment, labels)})"
    cluster, drew = identifier(first, labels), f"was randomized to a saturation{strata}"
    if not has_second_stage(population):
        return f"by {cluster}: each {drew} that covers all or none of its {second} in the draw"
    return f"in two stages: each {cluster} {drew}, and then {second} were randomized within it"


def _whole(assignment: Assignment, labels: Mapping[str, str]) -> str:
    """The sets of rows that were treated whole, if any were."""
    site = assignment.roster.site
    return identifier(assignment.declared.clusters or (site.columns if site else ()), labels)
