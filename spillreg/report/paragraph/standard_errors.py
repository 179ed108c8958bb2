"""The standard errors, which describe themselves, and the distribution that tests use."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.core.codes import Named, nested, take
from spillreg.core.errors import plural
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.inference.readings import estimand_of
from spillreg.report.words.assignment import has_second_stage
from spillreg.report.words.variables import identifier


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    def name_of(clusters: Named) -> str:
        if all(column in estimate.sample.roster.source for column in clusters.columns):
            return identifier(clusters.columns, labels)
        return "the sets of units that the design links"

    return [
        *estimate.covariance.describe(name_of),
        *_level_of_assignment(estimate),
        *_across_periods(estimate),
        *_distribution(estimate),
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
    level = "first stage of the " * (is_staged or sample.assignment.declared.design is not None)
    return sentence(f"Clustering thus follows the {level}randomization", "abadie2023")


def _across_periods(estimate: Estimate) -> Prose:
    if estimate.covariance.kernel is None or estimate.sample.roster.time is None:
        return []
    return sentence("The kernel joins observations of different periods as it does those of one")


def _distribution(estimate: Estimate) -> Prose:
    covariance, start = estimate.covariance, "Tests and confidence intervals use the"
    if not covariance.satterthwaite:
        if covariance.df == np.inf:
            return sentence(f"{start} normal distribution")
        degrees = plural(int(covariance.df), "degree")
        return sentence(
            f"{start} t distribution with {degrees} of freedom, {covariance.df_meaning}"
        )
    effects = [j for j in estimate.tabled if estimate.sample.regressors.effects[j]]
    df = estimate.coefficients.loc[[estimate.names[j] for j in effects or estimate.tabled], "df"]
    text = f"{start} t distribution with Satterthwaite's degrees of freedom"
    if df.isna().all():
        return sentence(text)
    low, high = f"{df.min():,.1f}", f"{df.max():,.1f}"
    span = f"are {low}" if low == high else f"range from {low} to {high}"
    return sentence(f"{text}, which {span} for the {'effects' if effects else 'coefficients'}")
