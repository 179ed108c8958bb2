"""Who is in the regression, and who was excluded."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.assignment.periods import baseline_rows
from spillreg.core import exclusions as reasons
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
    reasons.NO_PEERS: "having no peers",
    reasons.NO_GROUP: "a missing group identifier",
    reasons.NO_SITE: "a missing site identifier",
    reasons.NO_ID: "a missing identifier",
    reasons.NO_LOCATION: "a missing location",
    reasons.NO_SATURATION: "a missing saturation",
    reasons.OUTSIDE_SUBSET: "being outside the subsample of interest",
    positivity.REASON: "zero exposure probability",
}


def describe(subject: Subject) -> list[Statement]:
    parts = [_size(subject.sample, subject.labels), _numbers_of_peers(subject)]
    size = ", with ".join(filter(None, parts))
    return say("; ".join(filter(None, (size, _shares_treated(subject))))) + _exclusions(subject)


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
        found += say("Effects are for units that could have been in every cell")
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


def _size(sample: Sample, labels: Mapping[str, str]) -> str:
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
    return text


def _numbers_of_peers(subject: Subject) -> str:
    sample = subject.sample
    if not subject.estimand.reads_peers:
        return ""
    # Rings in steps reach beyond the roster's peers.
    peers = np.max(
        [take(term.treatment.peers.counts, sample.rows) for term in sample.terms], axis=0
    )
    if peers.min() == peers.max():
        return f"{plural(int(peers.min()), 'peer')} each"
    return f"{peers.mean():.1f} peers on average"


def _shares_treated(subject: Subject) -> str:
    """Unweighted, and without any periods in which nobody is treated."""
    sample, time = subject.sample, subject.sample.roster.time
    if (treatment := sample.treatment) is None or subject.estimand.groups_drawn:
        return ""
    treated = take(treatment.treated, sample.rows)
    if treated.all() and treatment.doses is not None:
        return ""
    if treated.all() or not treated.any():
        return f"{'all' if treated.any() else 'none'} are {subject.vocabulary.treated}"
    rows, start = sample.on_roster, ""
    if time and (before := baseline_rows(treatment, time)[rows]).any():
        rows, start = rows[~before], "in the periods with any treatment, "
    text = f"{percent(treatment.treated[rows].mean())} are {subject.vocabulary.treated}"
    if treatment.named:
        arms = np.bincount(treatment.codes[rows][treatment.codes[rows] >= 0]) / len(rows)
        arm = subject.vocabulary.arm
        text = series(f"{percent(s)} are in {arm(k)}" for k, s in enumerate(arms) if k and s)
    if subject.estimand.role is Role.TAKE_UP:
        offer = sample.assigned.terms[0].treatment
        text = f"{percent(offer.treated[rows].mean())} have an offer, and {text}"
    return start + text


def _exclusions(subject: Subject) -> list[Statement]:
    roster, left_out = subject.sample.roster, subject.sample.selection.left_out
    if not left_out:
        return []
    unknown = reasons.unknown_kind(roster.peers.where)
    words = _REASONS | {unknown: "a missing value that the exposure depends on"}
    first, *others = left_out.values()
    amounts = [plural(first, "observation"), *(f"{count:,}" for count in others)]
    pairs = zip(amounts, left_out, strict=True)
    counts = series(f"{amount} for {words.get(key, key)}" for amount, key in pairs)
    if subject.estimand.reads_peers and set(left_out) != {reasons.NO_PEERS}:
        return say(f"After computing exposure, we exclude {counts}")
    return say(f"We exclude {counts}")
