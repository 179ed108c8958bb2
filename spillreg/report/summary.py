"""The summary of one fit."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from tabulate import tabulate

from spillreg.core.effective_size import effective_size
from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import Weights
from spillreg.exposure.peers.ties import Ties
from spillreg.inference.readings import estimand_of
from spillreg.report.words import link, outputs
from spillreg.report.words.numbers import number, wrap
from spillreg.report.words.statements import MARK, Subject, Topic


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarize(estimate: Estimate, level: float, remarks: Sequence[str]) -> Summary:
    table = tidy(estimate.coefficients, level).loc[[estimate.names[j] for j in estimate.tabled]]
    subject = Subject.of_fit(estimate, {}, "names")
    facts, notes = _facts(estimate), [*notes_of(subject, outputs.SUMMARY), *remarks]
    shown = [c for c in _COLUMNS if c.key != "df" or estimate.covariance.satterthwaite]
    headers = ["", *(column.title.format(level=f"{100 * level:g}%") for column in shown)]
    marked = subject.estimand.not_causal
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


def notes_of(subject: Subject, topics: Sequence[Topic]) -> list[str]:
    """A paragraph for each topic, with the advice that only the author of a call needs."""
    paragraphs: dict[Topic | None, list[str]] = {}
    for each in outputs.statements(subject, topics):
        paragraphs.setdefault(each.topic, []).extend(filter(None, (each.text, each.advice)))
    return [" ".join(sentences) for sentences in paragraphs.values()]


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


def _facts(estimate: Estimate) -> list[tuple[str, str]]:
    sample, covariance = estimate.sample, estimate.covariance
    in_use = covariance.influence.in_use
    facts = [("Formula", estimate.formula)]
    if estimate.maximum:
        facts.append(("Family", sample.family.name))
    if sample.offset is not None:
        facts.append(("Offset", link.offset_name(sample)))
    facts.append(("Observations", f"{estimate.nobs:,}"))
    for position, (reason, count) in enumerate(estimate.left_out.items()):
        facts.append(("" if position else "Left out", f"{plural(count, 'row')} for {reason}"))
    if sample.groups:
        facts.append(
            ("Groups", f"{estimate.count(sample.groups):,} by {sample.groups.name}{_sizes(sample)}")
        )
    if isinstance(ties := sample.roster.peers, Ties):
        peers = sample.peers
        spread = f"{peers.mean():.1f} per observation, from {peers.min():,} to {peers.max():,}"
        facts += [("" if k else "Peers", fact) for k, fact in enumerate([spread, *ties.facts])]
    if sample.absorbed:
        effects = (
            f"{name} ({plural(in_use(e).count, 'level')})" for name, e in sample.absorbed.items()
        )
        facts.append(("Fixed effects", ", ".join(effects)))
    if time := sample.roster.time:
        facts.append(("Times", f"{time.count:,} by {time.name}; peers are those at the same time"))
    if isinstance(regression := estimate.regression, Instrumented):
        offer = estimand_of(sample).instrument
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
            plural(in_use(way).count, "cluster")
            for way in sample.dependence.ways or [sample.clusters]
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
    effective = effective_size(values)
    return f"; largest {values.max():.1f} times the mean; effective sample size {effective:,.0f}"


def _sizes(sample: Sample) -> str:
    if not sample.terms or sample.roster.peers.groups is None:
        return ""
    peers = sample.peers
    low, high = int(peers.min()) + 1, int(peers.max()) + 1
    return f", of size {low}" if low == high else f", of sizes {low} to {high}"
