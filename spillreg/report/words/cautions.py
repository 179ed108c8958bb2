"""What only the author of a call needs to hear: what the fit chose, and where it is fragile."""

from __future__ import annotations

import numpy as np

from spillreg.core import exclusions as reasons
from spillreg.core.errors import listing, plural
from spillreg.core.spelling import option
from spillreg.estimation.precision import has_few_clusters, weakest_cell
from spillreg.estimation.thin_cells import SMALL, thin_cells
from spillreg.formula.columns import ADJUSTED
from spillreg.inference.estimand import Estimator
from spillreg.report.words import effect_words
from spillreg.report.words.statements import Statement, Subject, say

#: The summary names `isolates="keep"` if units without peers are more than this share of the rows.
MANY_ISOLATES = 0.05


def defaults(subject: Subject) -> list[Statement]:
    """What the fit did, or did not do, that its call does not show."""
    sample, found = subject.sample, []
    if sample.roster.peers.has_weights:
        for term in sample.spillover_terms:
            if term.rule.has_cells and term.rule.follows_peers:
                sentence = f"`{term.text}` counts peers, whatever the weights of their ties"
                found += say(sentence, advice="lim() uses those.")
    dropped = sample.selection.left_out.get(reasons.NO_PEERS, 0)
    if dropped > MANY_ISOLATES * (sample.nobs + dropped):
        advice = f"{option('isolates', 'keep')} keeps them, with no treated peers."
        if subject.estimand.estimator in (Estimator.HAJEK, Estimator.WEIGHTED):
            advice = f"With lim(), {advice}"
        found += say(f"Units without peers are excluded ({plural(dropped, 'row')})", advice=advice)
    if sample.sizes.note:
        found.append(Statement(sample.sizes.note))
    is_adjusted = any(column.purpose in ADJUSTED for column in sample.regressors.columns)
    if sample.assignment and sample.options.adjust and not is_adjusted:
        found += say(f"{option('adjust', True)} found nothing to adjust for, and added no column")
    return found


def describe(subject: Subject) -> list[Statement]:
    return [*_of_weights(subject), *_of_missing_numbers(subject), *_of_thin_cells(subject)]


def _cells(subject: Subject, names: list[str]) -> list[str]:
    """What the output calls some cells, which are given by their labels in brackets."""
    if subject.naming != "words":
        return names
    words = effect_words.cell_names(subject.estimate, subject.labels)
    quoted = {f"[{label}]": f"“{text}”" for label, text in words.items()}
    return [quoted.get(name, name) for name in names]


def _of_weights(subject: Subject) -> list[Statement]:
    """How far the inverse-probability weights can be trusted."""
    sample, found = subject.sample.assigned, []
    if sample.assignment is None:
        return []
    probabilities = sample.weights.probabilities
    if probabilities and probabilities.draws:
        smallest = probabilities.own().min()
        error = np.sqrt((1 - smallest) / (smallest * probabilities.draws))
        found += say(
            f"Exposure probabilities are simulated, from {probabilities.draws:,} draws. The "
            f"smallest in use, {smallest:.4f}, has a standard error of {error:.1%} of itself"
        )
    weakest = weakest_cell(sample)
    if weakest and weakest.clusters < SMALL and weakest.efficiency < 0.99:
        (cell,) = _cells(subject, [weakest.name])
        effective = plural(round(max(weakest.clusters, 1)), sample.dependence.noun)
        found += say(
            f"With these weights, {cell} has an effective sample of about {effective}",
            advice="Intervals can then be too short, also with CR2; placebo() shows whether they "
            "are.",
        )
    return found


def _of_missing_numbers(subject: Subject) -> list[Statement]:
    estimate, sample, found = subject.estimate, subject.sample, []
    if cells := listing(dict.fromkeys(name for name, _ in estimate.regression.lone)):
        unit = sample.dependence.noun
        found += say(f"What rests on a cell of one {unit} has no standard error: {cells}")
    if sample.absorbed and 0 in estimate.shown:
        found += say("Intercept is the mean fixed effect")
    if empty := [name for term in sample.spillover_terms for name in term.empty_cells()]:
        also = sample.terms[0].or_additive
        advice = f"For fewer, use pooled(){also}." if also else ""
        found += say(f"Empty cells: {listing(_cells(subject, empty))}", advice=advice)
    tabled = [estimate.names[position] for position in estimate.tabled]
    if estimate.coefficients.loc[tabled, "estimate"].isna().any():
        found += say("NaN marks a coefficient that the data do not identify")
    return found


def _of_thin_cells(subject: Subject) -> list[Statement]:
    dependence = subject.sample.dependence
    if subject.estimate.covariance.name != "CR1" or dependence.ways:
        return []
    if not (small := thin_cells(subject.sample.assigned, SMALL)):
        return _of_few_clusters(subject)
    thinnest = min(small, key=lambda cell: cell.count)
    name = thinnest.called(*_cells(subject, [thinnest.cell]))
    return say(
        f"The thinnest cell, {name}, rests on {plural(thinnest.count, dependence.noun)}",
        advice=f"CR1 intervals run short in such cells: check them with {option('vcov', 'CR2')}.",
    )


def _of_few_clusters(subject: Subject) -> list[Statement]:
    sample = subject.sample
    if not (sample.terms and sample.clusters and has_few_clusters(sample)):
        return []
    clusters = plural(sample.clusters.count, sample.dependence.noun)
    return say(
        f"The standard errors rest on {clusters}",
        advice="CR1 intervals run short with few or unequal clusters: check them with "
        f"{option('vcov', 'CR2')}.",
    )
