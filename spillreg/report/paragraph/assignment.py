"""How the treatment was randomized: as it was declared, or as the fit assumes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.core.prose import Prose, sentence
from spillreg.estimation.assignment import Assignment
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Sample
from spillreg.report.paragraph.names import identifier, name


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
    if declared.eligible and assignment.eligible is not None and not assignment.eligible.all():
        eligible = identifier([declared.eligible], labels)
        return sentence(text) + sentence(f"Only eligible units ({eligible}) were in the draw")
    return sentence(text)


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
    return (
        f"in two stages: each {identifier(first, labels)} was randomized to a saturation{strata}, "
        f"and then {second} were randomized within it"
    )


def _whole(assignment: Assignment, labels: Mapping[str, str]) -> str:
    """The sets of rows that were treated whole, if any were."""
    site = assignment.roster.site
    return identifier(assignment.declared.clusters or (site.columns if site else ()), labels)
