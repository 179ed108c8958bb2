"""A direct effect that varies with the number of peers, and so appears as a spillover."""

from __future__ import annotations

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.panels import has_baseline_period
from spillreg.checks.score_tests import ScoreTest, other_exposures
from spillreg.core.codes import take
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.counts import Exchangeable

#: The levels for the number of peers, and for the numbers of each kind, over all the outcomes.
SIZES, KINDS = 0.004, 0.001


def effect_varies_with_size(case: Case) -> Finding | None:
    """Degree predicts exposure, so a direct effect that varies with degree biases spillovers."""
    if case.sample.assignment or not case.sample.spillover_terms:
        return None
    found = {
        name: count
        for name, estimate in case.reported.items()
        if (count := _count_that_matters(estimate, len(case.estimates)))
    }
    if not found:
        return None
    count = next(iter(found.values()))
    if has_baseline_period(case.sample):
        # The treated are all seen after the baseline, so a trend looks like their direct effect.
        return Finding(
            f"The change in {quoted(list(found))} since the baseline, or the direct effect, varies "
            f"with {count}. Units with more peers also have more treated peers, so that appears "
            f"as a spillover. Pass {case.apparent.design.call}.",
            list(found),
        )
    return Finding(
        f"The direct effect on {quoted(list(found))} varies with {count}. Units with more peers "
        'also have more treated peers, so that appears as a spillover. Pass sizes="separate", or '
        "declare assignment= and use pooled(S>0).",
        list(found),
    )


def _count_that_matters(estimate: Estimate, outcomes: int) -> str | None:
    """With an instrument, it is the effect of take-up that must not vary. The offer's may."""
    sample = estimate.sample.assigned
    term = sample.spillover_terms[0]
    if sample.sizes.separate or not (sample.sizes.effects or sample.sizes.slopes):
        return None
    slopes = term.exposures.slopes
    if slopes and not any(level.label.startswith("peer_count") for level in slopes):
        return None  # A share, or a mean dose, does not grow with the number of peers.
    peers, kinds = term.treatment.peers, term.rule.kinds.sizes if term.rule.kinds else {}
    counts = {f"the number of peers ({k})": (v, KINDS / len(kinds)) for k, v in kinds.items()}
    if len(peers.distinct_counts) > 1:
        counts = {"the number of peers": (peers.counts, SIZES), **counts}
    treated = take(term.treatment.treated, sample.rows)
    for name, (values, level) in counts.items():
        count = take(values, sample.rows)
        direction = (treated - treated.mean()) * (count - count.mean())
        if (pvalue := ScoreTest(estimate).pvalue(direction)) is None or pvalue > level / outcomes:
            continue
        if term.rule.name == Exchangeable.name:
            return name
        # Real spillovers that a coarser term misses would give the same sign.
        if (ScoreTest(estimate, other_exposures(sample)).pvalue(direction) or 0) < 0.05:
            return name
    return None
