"""The standard errors, which describe themselves, and the distribution that tests use."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spillreg.core.codes import Named, nested, take
from spillreg.core.errors import plural
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.inference.readings import estimand_of
from spillreg.report.words.assignment import has_second_stage
from spillreg.report.words.numbers import span
from spillreg.report.words.variables import identifier


def describe(estimate: Estimate, labels: Mapping[str, str], effects: pd.DataFrame) -> Prose:
    """`effects` are the rows that are reported, with their degrees of freedom."""

    def name_of(clusters: Named) -> str:
        if all(column in estimate.sample.roster.source for column in clusters.columns):
            return identifier(clusters.columns, labels)
        return "the sets of units that the design links"

    return [
        *estimate.covariance.describe(name_of),
        *_level_of_assignment(estimate),
        *_across_periods(estimate),
        *_distribution(estimate, effects),
    ]


def _level_of_assignment(estimate: Estimate) -> Prose:
    sample, used = estimate.sample, estimate.covariance.units
    if estimate.covariance.needs != "clusters" or sample.dependence.ways or used is None:
        return []
    if sample.assignment is None or (declared := sample.assignment.mechanism.clusters) is None:
        return []
    codes = take(declared.codes, sample.rows)
    if codes.min() < 0 or not (nested(codes, used.codes) and nested(used.codes, codes)):
        return []
    if estimand_of(sample).groups_drawn:
        return sentence("Those are the strata, which are so small that their groups are dependent")
    population = sample.assignment.mechanism.population
    is_staged = population.first_stage is not None and has_second_stage(population)
    if is_staged or sample.assignment.declared.design is not None:
        followed = "the first stage of the randomization"
    else:
        followed = "the randomization"
    return sentence(f"Clustering thus follows {followed}", "abadie2023")


def _across_periods(estimate: Estimate) -> Prose:
    if estimate.covariance.kernel is None or estimate.sample.roster.time is None:
        return []
    return sentence("The kernel joins observations of different periods as it does those of one")


def _distribution(estimate: Estimate, effects: pd.DataFrame) -> Prose:
    covariance, start = estimate.covariance, "Our t tests have"
    if covariance.satterthwaite:
        degrees = f"{span(effects['df'])} Satterthwaite degrees".lstrip()
        return sentence(f"{start} {degrees} of freedom")
    if covariance.df == np.inf:
        return sentence("Tests use the normal distribution")
    return sentence(f"{start} {plural(int(covariance.df), 'degree')} of freedom")
