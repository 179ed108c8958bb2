"""Who is in the regression, and who was excluded."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import take
from spillreg.core.errors import plural
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import positivity
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.report.words import effect_words
from spillreg.report.words.variables import condition, identifier

_SUBSET = "being outside the subset"
#: The parts of the keys of `left_out` that would not read well after "for".
_REASONS = {
    "no peers": "having no peers",
    "no site": "having no site",
    _SUBSET: "being outside the subsample of interest",
    "a missing by, order or distance value": "a missing value that the exposure depends on,",
    "a missing arm": "a missing saturation",
    positivity.REASON: "having probability zero of some combination of treatment and exposure",
}


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample = estimate.sample
    return [
        *_size(sample, labels),
        *_shares_treated(estimate, labels),
        *_numbers_of_peers(sample),
        *_exclusions(sample, labels),
        *_isolates(sample),
    ]


def _size(sample: Sample, labels: Mapping[str, str]) -> Prose:
    roster, text = sample.roster, f"The sample has {plural(sample.nobs, 'observation')}"
    sets = (
        ("at", "site", roster.site),
        ("in", "group", roster.group),
        ("over", "period", roster.time),
    )
    if roster.unit and roster.time:
        text += f" of {plural(roster.unit_codes().take(sample.rows).count, 'unit')}"
    for preposition, noun, ids in sets:
        if ids:
            count = plural(ids.take(sample.rows).count, noun)
            text += f" {preposition} {count} ({identifier(ids.columns, labels)})"
    return sentence(text)


def _numbers_of_peers(sample: Sample) -> Prose:
    if not _reads_peers(sample):
        return []
    # Rings in steps reach beyond the roster's peers.
    peers = np.max(
        [take(term.treatment.peers.counts, sample.rows) for term in sample.terms], axis=0
    )
    low, high = int(peers.min()), int(peers.max())
    if low == high:
        return sentence(f"Each unit has {plural(low, 'peer')}")
    return sentence(f"Units have {low:,} to {high:,} peers, and {peers.mean():.1f} on average")


def _shares_treated(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    """Unweighted, and without any periods in which nobody is treated."""
    sample, time = estimate.sample, estimate.sample.roster.time
    if (treatment := sample.treatment) is None or sample.has_random_groups:
        return []
    treated = take(treatment.treated, sample.rows)
    if treated.all() or not treated.any():
        return sentence(f"{'Every' if treated.any() else 'No'} observation is treated")
    rows, start = sample.on_roster, "Of the observations"
    if time and (before := baseline_rows(treatment, time)[rows]).any():
        rows, start = rows[~before], "Of the observations in periods in which somebody is treated"
    text = f"{percent(treatment.treated[rows].mean())} are treated"
    if treatment.named:
        arms = np.bincount(treatment.codes[rows][treatment.codes[rows] >= 0]) / len(rows)
        arm = effect_words.vocabulary(estimate, labels).arm
        text = series(f"{percent(s)} are in {arm(k)}" for k, s in enumerate(arms) if k and s)
    if sample.offer and (offer := sample.offer.treatment):
        text = f"{percent(offer.treated[rows].mean())} have an offer, and {text}"
    return sentence(f"{start}, {text}")


def _exclusions(sample: Sample, labels: Mapping[str, str]) -> Prose:
    left_out = sample.selection.left_out
    if not left_out:
        return []
    total = f"Of the {len(sample.roster):,} observations in the data, we exclude"
    prose = sentence(f"{total} {series(f'{n:,} for {_reason(k)}' for k, n in left_out.items())}")
    if _SUBSET in left_out and (kept := condition(sample.condition, labels)):
        prose += sentence(f"That subsample is defined by {kept}")
    if _reads_peers(sample) and set(left_out) != {"no peers"}:
        prose += sentence("Exposure is computed before these exclusions")
    if positivity.REASON in left_out:
        prose += sentence(
            "The effects are those on the remaining units, for which positivity holds"
        )
    return prose


def _reason(key: str) -> str:
    start = next((start for start in _REASONS if key.startswith(start)), None)
    return key if start is None else _REASONS[start] + key.removeprefix(start)


def _isolates(sample: Sample) -> Prose:
    if not (_reads_peers(sample) and (kept := int(np.count_nonzero(sample.peers == 0)))):
        return []
    return sentence(f"We keep {plural(kept, 'observation')} without peers, as having no exposure")


def _reads_peers(sample: Sample) -> bool:
    return any(term.rule.follows_peers for term in sample.spillover_terms)
