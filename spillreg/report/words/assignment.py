"""How the treatment was randomized: as it was declared, or as the fit assumes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillreg.assignment.mechanisms.shares import shares_apply
from spillreg.assignment.population import Population
from spillreg.core.codes import nested
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.inference.estimand import (
    Role,
)
from spillreg.inference.readings import estimand_of
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import MOST_LISTED, identifier


def describe(subject: Subject) -> list[Statement]:
    sample, labels = subject.sample, subject.labels
    what = "the offer" if subject.estimand.role in (Role.OFFER, Role.TAKE_UP) else "treatment"
    if (assignment := sample.assignment) is None:
        return _assumed(sample, what)
    declared, population = assignment.declared, assignment.mechanism.population
    strata = f" within strata of {identifier(declared.strata, labels)}" if declared.strata else ""
    if subject.estimand.groups_drawn:
        experiment = "In this group formation experiment, units were assigned to groups at random"
        return say(experiment + strata, "basse2024")
    if population.first_stage is not None:
        text = f"{what.capitalize()} was assigned {_two_stages(assignment, strata, labels)}"
    else:
        text = f"{what.capitalize()} was {_one_stage(assignment, strata, labels)}"
    found = say(text)
    if declared.eligible and assignment.eligible is not None and not assignment.eligible.all():
        eligible = identifier([declared.eligible], labels)
        found += say(f"Only eligible units ({eligible}) were in the draw")
    return found + _stated_shares(subject) + _shares_at_saturations(assignment)


def _stated_shares(subject: Subject) -> list[Statement]:
    """What `share=` declared for one stage, and whether the fit could use it."""
    assert subject.sample.assignment is not None
    population = subject.sample.assignment.mechanism.population
    if (shares := population.shares) is None:
        return []
    shares = shares[population.drawn] if len(shares) > 1 else shares
    assigned, parts = subject.sample.assigned.terms[0].treatment, []
    vocabulary = replace(subject.vocabulary, treatment=assigned)
    for arm in range(1, population.arms):
        low, high = percent(shares[:, arm].min()), percent(shares[:, arm].max())
        span = low if low == high else f"{low} to {high}"
        parts.append(f"{span} for {vocabulary.arm(arm)}" if assigned.named else span)
    text = f"The share to be drawn was {series(parts)}"
    if not shares_apply(population):
        text += ", but the data are not such a draw, so we condition on the observed numbers"
    return say(text)


def _shares_at_saturations(assignment: Assignment) -> list[Statement]:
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
    return say(f"The observed shares drawn at the saturations are {listed}")


def has_second_stage(population: Population) -> bool:
    """Whether anything is left to draw once the saturations are."""
    assert population.saturations is not None
    drawn = population.drawn
    return not nested(population.saturations[drawn], population.codes[drawn])


def _assumed(sample: Sample, what: str) -> list[Statement]:
    has_controls = sample.absorbed or any(
        c.factors and not c.effect for c in sample.regressors.columns
    )
    given = ", given the controls" if has_controls else ""
    if estimand_of(sample).has_saturations:
        return say(f"We take the saturations, and {what} within groups, as random{given}")
    drawn = f"{what} and exposure" if sample.spillover_terms else what
    return say(f"We take {drawn} as random, with equal probabilities across units{given}")


def _one_stage(assignment: Assignment, strata: str, labels: Mapping[str, str]) -> str:
    declared, population = assignment.declared, assignment.mechanism.population
    whole = _whole(assignment, labels)
    units = f"clusters ({whole})" if whole else "units"
    if declared.draw is not None:
        return "assigned by a known random procedure, of which the analysis uses simulated draws"
    if declared.design is not None:
        return (
            "assigned in two stages: each group drew its number of treated units from known "
            "probabilities, and then drew those units at random"
        )
    if population.p is None:
        if population.doses is not None:
            return f"assigned by permuting the observed doses among {units}{strata}"
        return (
            f"completely randomized across {units}{strata}"
            if whole
            else f"completely randomized{strata}"
        )
    drawn = population.p[population.drawn] if len(population.p) > 1 else population.p
    low, high = (f"{value:.3g}" for value in (np.min(drawn[:, 1:]), np.max(drawn[:, 1:])))
    each = " for each treatment arm" if population.arms > 2 else ""
    odds = f"probability {low}" if low == high else f"known probabilities from {low} to {high}"
    return f"assigned to {units} independently, with {odds}{each}"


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
