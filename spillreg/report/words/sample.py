"""Who is in the regression, and who was excluded."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import take
from spillreg.core.errors import plural
from spillreg.estimation.sample import positivity
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.vocabulary import percent, series
from spillreg.inference.estimand import (
    Restriction,
    Role,
)
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import condition, identifier

#: The keys of `left_out` that would not read well after "for".
_REASONS = {
    **{f"no {what}": f"having no {what}" for what in ("peers", "group", "site", "id", "location")},
    "being outside the subset": "being outside the subsample of interest",
    "a missing arm": "a missing saturation",
    positivity.REASON: "having probability zero of some combination of treatment and exposure",
}


def describe(subject: Subject) -> list[Statement]:
    return [
        *_size(subject.sample, subject.labels),
        *_shares_treated(subject),
        *_numbers_of_peers(subject),
        *_exclusions(subject),
    ]


def subset(subject: Subject) -> list[Statement]:
    """The condition in `subset=`, if it reads as words."""
    if Restriction.SUBSET not in subject.estimand.restrictions:
        return []
    kept = condition(subject.sample.condition, subject.labels)
    return say(f"The sample is restricted to {kept}") if kept else []


def population(subject: Subject) -> list[Statement]:
    """Whom and when the effects are averaged over, where the call does not show it."""
    restrictions, found = subject.estimand.restrictions, []
    if Restriction.POSITIVITY in restrictions:
        found += say("The effects are those on the units that could have been in every cell")
    if Restriction.AFTER_BASELINE in restrictions:
        found += say("The effects are averaged over the periods after the baseline")
    if Restriction.SIZES_WITH_CELLS in restrictions:
        found += say("Each effect is averaged over the sizes that have both of its cells")
    if Restriction.ALWAYS_OBSERVED in restrictions:
        found += say(
            "Each effect is that on the units who would be observed in either of its cells"
        )
    return found


def isolates(subject: Subject) -> list[Statement]:
    if not subject.estimand.reads_peers:
        return []
    kept = int(np.count_nonzero(subject.sample.peers == 0))
    if not kept:
        return []
    return say(f"Units without peers are kept ({plural(kept, 'observation')}), with no exposure")


def _size(sample: Sample, labels: Mapping[str, str]) -> list[Statement]:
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
    return say(text)


def _numbers_of_peers(subject: Subject) -> list[Statement]:
    sample = subject.sample
    if not subject.estimand.reads_peers:
        return []
    # Rings in steps reach beyond the roster's peers.
    peers = np.max(
        [take(term.treatment.peers.counts, sample.rows) for term in sample.terms], axis=0
    )
    low, high = int(peers.min()), int(peers.max())
    if low == high:
        return say(f"Each unit has {plural(low, 'peer')}")
    return say(f"Units have {low:,} to {high:,} peers, and {peers.mean():.1f} on average")


def _shares_treated(subject: Subject) -> list[Statement]:
    """Unweighted, and without any periods in which nobody is treated."""
    sample, time = subject.sample, subject.sample.roster.time
    if (treatment := sample.treatment) is None or subject.estimand.groups_drawn:
        return []
    treated = take(treatment.treated, sample.rows)
    if treated.all() or not treated.any():
        return say(f"{'Every' if treated.any() else 'No'} observation is treated")
    rows, start = sample.on_roster, "Of the observations"
    if time and (before := baseline_rows(treatment, time)[rows]).any():
        rows, start = rows[~before], "Of the observations in periods in which somebody is treated"
    text = f"{percent(treatment.treated[rows].mean())} are {subject.vocabulary.treated}"
    if treatment.named:
        arms = np.bincount(treatment.codes[rows][treatment.codes[rows] >= 0]) / len(rows)
        arm = subject.vocabulary.arm
        text = series(f"{percent(s)} are in {arm(k)}" for k, s in enumerate(arms) if k and s)
    if subject.estimand.role is Role.TAKE_UP:
        offer = sample.assigned.terms[0].treatment
        text = f"{percent(offer.treated[rows].mean())} have an offer, and {text}"
    return say(f"{start}, {text}")


def _exclusions(subject: Subject) -> list[Statement]:
    roster, left_out = subject.sample.roster, subject.sample.selection.left_out
    if not left_out:
        return []
    unknown = f"a missing by, order or distance value {roster.peers.where}"
    reasons = _REASONS | {unknown: "a missing value that the exposure depends on"}
    counts = series(f"{count:,} for {reasons.get(key, key)}" for key, count in left_out.items())
    found = say(f"Of the {len(roster):,} observations in the data, we exclude {counts}")
    if subject.estimand.reads_peers and set(left_out) != {"no peers"}:
        found += say("Exposure is computed before these exclusions")
    return found
