"""The number of peers: a direct effect that varies with it, and a covariate that follows it."""

from __future__ import annotations

import math

import numpy as np

from spillreg.checks.case import Case, Finding, by_outcome, quoted
from spillreg.checks.score_tests import ScoreTest, other_exposures
from spillreg.checks.specification.panels import has_baseline_period
from spillreg.core.codes import FloatArray, IntArray, joint, take
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.counts import Exchangeable
from spillreg.exposure.rules.linear import Linear
from spillreg.formula import edits
from spillreg.formula.columns import Column

#: The levels for the number of peers, and for the numbers of each kind, over all the outcomes.
SIZES, KINDS = 0.004, 0.001
#: A covariate gets a remark if the size explains this share of its variance, on so many rows.
MOSTLY, _ROWS = 0.8, 3000


def effect_varies_with_size(case: Case) -> Finding | None:
    """Degree predicts exposure, so a direct effect that varies with degree biases spillovers."""
    if case.sample.assignment or not case.sample.spillover_terms:
        return None
    found = by_outcome(case.reported, lambda each: _count_that_matters(each, len(case.estimates)))
    if not found:
        return None
    count = next(iter(found.values()))
    if has_baseline_period(case.sample):
        # The treated are all seen after the baseline, so a trend looks like their direct effect.
        return Finding(
            f"The change in {quoted(list(found))} since the baseline, or the direct effect, varies "
            f"with {count}. Units with more peers also have more treated peers, so that appears "
            f"as a spillover.",
            list(found),
            remedies=[Remedy.of(case.apparent.design.declaration)],
        )
    return Finding(
        f"The direct effect on {quoted(list(found))} varies with {count}. Units with more peers "
        "also have more treated peers, so that appears as a spillover.",
        list(found),
        remedies=_by_size(case),
    )


def _by_size(case: Case) -> list[Remedy]:
    """Effects for each size, or else inverse-probability weights, which need cells."""
    term = case.sample.spillover_terms[0]
    pooled = edits.recast(term.text, "pooled", "S>0")
    caveat = "if that is how treatment was assigned"
    return [
        Remedy.of(SetOption("sizes", "separate")),
        Remedy.of(pooled, case.apparent.design.declaration, caveat=caveat),
    ]


def covariate_is_the_size(case: Case) -> Finding | None:
    """A covariate that the size effects nearly absorb, as when a class's size was randomized."""
    sample = case.sample
    effects = [sample.absorbed[name] for name in sample.sizes.effects if name in sample.absorbed]
    if not effects or sample.sizes.separate:
        return None
    rows = np.arange(0, sample.nobs, math.ceil(sample.nobs / _ROWS))
    sizes = joint(effects[0].codes[rows])
    counts = np.bincount(sizes)
    for column in sample.regressors.columns:
        if column.hidden or column.effect or not column.factors or len(counts) > len(rows) / 20:
            continue
        values = _on_rows(column, rows)
        within = values - (np.bincount(sizes, values) / counts)[sizes]
        if 0 < within.var() < (1 - MOSTLY) * values.var():
            purpose = "If the size was itself randomized"
            return Finding(
                f"`{column.name}` is mostly determined by the number of peers, so the size effects "
                "absorb most of its variation.",
                list(case.estimates),
                warns=False,
                remedies=[Remedy.of(SetOption("sizes", "ignore"), purpose=purpose)],
            )
    return None


def _on_rows(column: Column, rows: IntArray) -> FloatArray:
    values = np.ones(len(rows))
    for codes, table in column.lookups:
        values *= table[codes[rows]]
    for vector in column.vectors:
        values *= vector[rows]
    return values


def _count_that_matters(estimate: Estimate, outcomes: int) -> str | None:
    """With an instrument, it is the effect of take-up that must not vary. The offer's may."""
    sample = estimate.sample.assigned
    term = sample.spillover_terms[0]
    if sample.sizes.separate or not (sample.sizes.effects or sample.sizes.slopes):
        return None
    if isinstance(term.rule, Linear) and not term.rule.is_count:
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
