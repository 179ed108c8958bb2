"""Bounds and quantile effects: what their rows are called, and how they were computed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.distributions.bounds import BoundedEffects
from spillreg.inference.distributions.cells_alone import CellsAlone
from spillreg.inference.distributions.quantiles import QuantileEffects
from spillreg.report.words import effect_words, readings
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import identifier


def of_bounds(cells: CellsAlone, bounded: BoundedEffects, draws: int, level: float) -> Subject:
    estimate, everyone = cells.estimate, bounded.everyone
    missing = everyone.nobs - estimate.sample.nobs
    lacking = f"The outcome is missing for {missing:,} of {plural(everyone.nobs, 'observation')}"
    if not missing:
        method = say("No outcome is missing, so each effect's two bounds coincide")
    elif bounded.worst:
        least, greatest = bounded.worst
        method = say(
            f"{lacking}. Worst-case bounds set those to {least:g} in one cell and to {greatest:g} "
            "in the other"
        )
    else:
        method = say(
            f"{lacking}. Lee bounds trim the cell with the greater share observed to the other "
            "cell's share, from above and from below",
            "lee2009",
        )
    method += _cells_alone("bounds", everyone, cells.drops_controls)
    method += say(
        f"The {100 * level:g}% intervals cover both bounds, with standard errors from "
        f"{_resamples(everyone, draws, {})}"
    )
    names = effect_words.names(estimate)
    words = {row.name: names[str(row.name)] for row in bounded.estimand.coefficients}
    return Subject(estimate, bounded.estimand, words=words, method=method)


def of_quantiles(found: QuantileEffects, level: float, labels: Mapping[str, str]) -> Subject:
    estimate = found.estimate
    names = effect_words.names(estimate, labels)
    words: dict[Hashable, str] = {}
    for effect in found.effects:
        name = str(effect.coefficient.name)
        words |= {(name, each): f"{names[name]}, quantile {each:g}" for each in found.quantiles}
    method = say(
        "A quantile effect is the difference between two cells' quantiles, which need not be the "
        "effect on any one unit",
        "vazquezbare2023",
    )
    method += _cells_alone("quantiles", estimate.sample, found.drops_controls)
    method += say(
        f"The {100 * level:g}% intervals are percentiles of "
        f"{_resamples(estimate.sample, found.draws, labels)}"
    )
    comparisons = _reference(estimate, labels)
    return Subject(
        estimate, found.estimand, labels, words=words, comparisons=comparisons, method=method
    )


def _reference(estimate: Estimate, labels: Mapping[str, str]) -> list[Statement]:
    """The fit's own reference cell, without what it goes on to say of averages."""
    return readings.reference(Subject.of_fit(estimate, labels))[:1]


def _cells_alone(what: str, sample: Sample, drops_controls: bool) -> list[Statement]:
    used = "the cells and their weights" if sample.weights.name else "the cells"
    if drops_controls:
        return say(
            f"The {what} use {used} alone, without the regression's controls or interactions"
        )
    return say(f"The {what} use {used} alone")


def _resamples(sample: Sample, draws: int, labels: Mapping[str, str]) -> str:
    if sample.clusters is None:
        return f"{draws:,} resamples of the observations"
    clusters = plural(sample.clusters.count, sample.dependence.noun)
    return f"{draws:,} resamples of the {clusters} ({identifier(sample.clusters.columns, labels)})"
