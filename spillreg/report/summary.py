"""The summary of one fit."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tabulate import tabulate

from spillreg.core.codes import label
from spillreg.core.errors import listing, plural
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.precision import weakest_cell
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import Weights
from spillreg.estimation.thin_cells import SMALL, thin_cells
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.sizes import Eligibility
from spillreg.formula.columns import ADJUSTED
from spillreg.report.words import readings
from spillreg.report.words.numbers import number, wrap
from spillreg.report.words.peer_notes import peer_notes

#: Stands beside a coefficient of an instrumented fit that is no causal effect.
MARK = "†"
NO_CONSTANT = "The regression has no constant, so a coefficient need not be an effect."


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarize(estimate: Estimate, level: float, remarks: Sequence[str]) -> Summary:
    table = tidy(estimate.coefficients, level).loc[[estimate.names[j] for j in estimate.tabled]]
    facts, notes = _facts(estimate), [*_notes(estimate, table), *remarks]
    shown = [c for c in _COLUMNS if c.key != "df" or estimate.covariance.satterthwaite]
    headers = ["", *(column.title.format(level=f"{100 * level:g}%") for column in shown)]
    marked = readings.no_causal_effect(estimate.sample)
    body = [
        [
            f"{name} {MARK}" if name in marked else name,
            *(number(row[column.key], column.digits, column.scaled) for column in shown),
        ]
        for name, row in table.iterrows()
    ]
    align = ["left", *["right"] * len(shown)]

    def render(style: str) -> list[str]:
        plain = "plain" if style == "simple" else style
        return [
            tabulate(facts, tablefmt=plain, disable_numparse=True),
            tabulate(body, headers, tablefmt=style, disable_numparse=True, colalign=align),
        ]

    summary = Summary("\n\n".join([*render("simple"), "\n".join(map(wrap, notes))]).strip())
    summary.html = "\n".join([*render("html"), *(f"<p>{html.escape(n)}</p>" for n in notes)])
    return summary


@dataclass(frozen=True)
class _Column:
    key: str
    title: str
    digits: int
    scaled: bool = False


_COLUMNS = (
    _Column("estimate", "Estimate", 4, scaled=True),
    _Column("std_error", "Std. error", 4, scaled=True),
    _Column("statistic", "t", 2),
    _Column("df", "df", 1),
    _Column("pvalue", "p", 3),
    _Column("lower", "{level} lower", 4, scaled=True),
    _Column("upper", "{level} upper", 4, scaled=True),
)


def instrument_note(sample: Sample) -> str:
    marked = readings.no_causal_effect(sample)
    return readings.meaning(
        sample
    ) + f" {MARK} marks a coefficient that is no causal effect." * bool(marked)


def _facts(estimate: Estimate) -> list[tuple[str, str]]:
    sample, covariance = estimate.sample, estimate.covariance
    facts = [("Formula", estimate.formula), ("Observations", f"{sample.nobs:,}")]
    for position, (reason, count) in enumerate(sample.selection.left_out.items()):
        facts.append(("" if position else "Left out", f"{plural(count, 'row')} for {reason}"))
    if sample.groups:
        facts.append(("Groups", f"{sample.groups.count:,} by {sample.groups.name}{_sizes(sample)}"))
    if isinstance(ties := sample.roster.peers, Ties):
        peers = sample.peers
        spread = f"{peers.mean():.1f} per observation, from {peers.min():,} to {peers.max():,}"
        facts += [("" if k else "Peers", fact) for k, fact in enumerate([spread, *ties.facts])]
    if sample.absorbed:
        effects = (f"{name} ({plural(e.count, 'level')})" for name, e in sample.absorbed.items())
        facts.append(("Fixed effects", ", ".join(effects)))
    if time := sample.roster.time:
        facts.append(("Times", f"{time.count:,} by {time.name}; peers are those at the same time"))
    if isinstance(regression := estimate.regression, Instrumented):
        offer = regression.reduced.sample.terms[0].treatment.name
        weakest = regression.strength.min()
        facts.append(
            (
                "Instrument",
                f"{offer}, by two-stage least squares; smallest first-stage F {weakest:,.1f}",
            )
        )
    if sample.assignment:
        facts.append(("Assignment", sample.assignment.description))
    if sample.weights.name:
        facts.append(("Weights", sample.weights.name + _spread(sample.weights)))
    errors = covariance.label
    if sample.clusters and sample.clusters is not sample.groups:
        counts = (
            plural(way.count, "cluster") for way in sample.dependence.ways or [sample.clusters]
        )
        errors += f" ({' and '.join(counts)})"
    df = "Satterthwaite" if covariance.satterthwaite else f"{covariance.df:,}"
    normal = covariance.df == np.inf and not covariance.satterthwaite
    return [
        *facts,
        (
            "Errors",
            f"{errors}; "
            + ("normal critical values" if normal else f"t on {df} degrees of freedom"),
        ),
    ]


def _spread(weights: Weights) -> str:
    if weights.probabilities is None or (values := weights.values) is None:
        return ""
    effective = values.sum() ** 2 / (values**2).sum()
    return f"; largest {values.max():.1f} times the mean; effective sample size {effective:,.0f}"


def _sizes(sample: Sample) -> str:
    if not sample.terms or sample.roster.peers.groups is None:
        return ""
    peers = sample.peers
    low, high = int(peers.min()) + 1, int(peers.max()) + 1
    return f", of size {low}" if low == high else f", of sizes {low} to {high}"


def _declared_notes(sample: Sample, is_instrumented: bool) -> list[str]:
    """Which estimator the declaration led to, and how far its weights can be trusted."""
    if sample.assignment is None:
        return []
    notes, probabilities = [], sample.weights.probabilities
    others = [column for column in sample.regressors.columns[1:] if not column.effect]
    if probabilities is None:
        probability = "" if sample.has_random_groups else "its assignment probability, and "
        notes.append(
            f"The fit has no inverse-probability weights. For each unit, it controls for "
            f"{probability}the exposure that the assignment leads it to expect."
        )
    elif is_instrumented:
        notes.append(
            "The estimator is two-stage least squares, with inverse-probability weights (IPW) for "
            "the offer."
        )
    elif sample.gives_cell_means:
        notes.append(
            "The effects are differences of Hájek means, with inverse-probability weights."
        )
    elif sample.absorbed or others:
        plain = ' and with sizes="ignore"' * bool(sample.sizes.effects or sample.sizes.slopes)
        notes.append(
            "The estimator is least squares with inverse-probability weights (IPW) and controls. "
            f"Without covariates or fixed effects{plain}, it is the Hájek estimator."
        )
    else:
        notes.append("The estimator is least squares with inverse-probability weights (IPW).")
    if sample.has_random_groups:
        own = sample.terms[0].treatment.name
        notes.append(
            f"The groups were drawn, and {own} is a fixed attribute: its own coefficient is no "
            "causal effect, and the spillovers are effects of having such peers."
        )
    if any(column.purpose in ADJUSTED for column in sample.regressors.columns):
        notes.append("Own treatment is interacted with what drives the exposure probabilities.")
    elif sample.options.adjust:
        notes.append("adjust=True found nothing to adjust for, and added no column.")
    if probabilities and probabilities.draws:
        smallest = probabilities.own().min()
        error = np.sqrt((1 - smallest) / (smallest * probabilities.draws))
        notes.append(
            f"Exposure probabilities are simulated, from {probabilities.draws:,} draws. The "
            f"smallest in use, {smallest:.4f}, has a standard error of {error:.1%} of itself."
        )
    weakest = weakest_cell(sample)
    if weakest and weakest.clusters < SMALL and weakest.efficiency < 0.99:
        effective = plural(round(max(weakest.clusters, 1)), sample.dependence.noun)
        notes.append(
            f"With these weights, {weakest.name} has an effective sample of about {effective}. "
            "Intervals can then be too short, also with CR2; placebo() shows whether they are."
        )
    return notes


def _meanings(sample: Sample) -> list[str]:
    """What the treatment's coefficients are, and what they are compared with."""
    if sample.offer:
        return [instrument_note(sample)]
    if sample.terms and not sample.regressors.constant:
        return [NO_CONSTANT, *filter(None, (term.rule.notation for term in sample.terms))]
    notes = list(filter(None, (term.rule.meaning(term.treatment.name) for term in sample.terms)))
    if isinstance(sample.sizes.separate, Eligibility):
        notes.append("Each cell is compared with units of the same eligibility.")
    return notes


def _notes(estimate: Estimate, table: pd.DataFrame) -> list[str]:
    sample = estimate.sample
    notes = _meanings(sample)
    if (treatment := sample.treatment) and treatment.named:
        notes.append(
            f"{treatment.name}[a] is the direct effect of arm a, against "
            f"{label(treatment.arms[0])}. A name with (a) counts the peers in that arm, and S "
            "alone those in any."
        )
    if any(effect and effect.moderator for effect in sample.regressors.effects):
        notes.append("An effect without a colon holds where the interacted covariates are zero.")
    notes += peer_notes(sample)
    if sample.sizes.note:
        notes.append(sample.sizes.note)
    notes += _declared_notes(sample.offer or sample, sample.offer is not None)
    if cells := listing(dict.fromkeys(name for name, _ in estimate.regression.lone)):
        notes.append(
            f"What rests on a cell of one {sample.dependence.noun} has no standard error: {cells}."
        )
    if sample.absorbed and 0 in estimate.shown:
        notes.append("Intercept is the mean fixed effect.")
    if empty := [name for term in sample.spillover_terms for name in term.empty_cells()]:
        also = sample.terms[0].or_additive
        notes.append(
            f"Empty cells: {listing(empty)}." + (also and f" For fewer, use pooled(){also}.")
        )
    if table["estimate"].isna().any():
        notes.append("NaN marks a coefficient that the data do not identify.")
    if (
        estimate.covariance.name == "CR1"
        and not sample.dependence.ways
        and (small := thin_cells(sample.offer or sample, SMALL))
    ):
        thinnest = min(small, key=lambda cell: cell.count)
        unit = sample.dependence.noun
        notes.append(
            f"The thinnest cell, {thinnest.name}, rests on {plural(thinnest.count, unit)}. CR1 "
            'intervals run short in such cells: check them with vcov="CR2".'
        )
    return notes
