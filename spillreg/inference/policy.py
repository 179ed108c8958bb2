"""What a roll-out would do: the effects of Hudgens and Halloran against treating nobody."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spillreg.assignment.urns import log_orders
from spillreg.core import options
from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import IdentificationError, OptionError, listing
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.levels import Level
from spillreg.exposure.rules.counts import CountRule, vectors
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect
from spillreg.inference.averages import Averages, obstacle, warn_of_stored_interactions

#: The chance of each vector of treated peers by arm.
Mix = Mapping[tuple[int, ...], float]


def policy(
    estimate: Estimate, p: Any, treated: Any, size: int | None, level: float
) -> pd.DataFrame:
    _require_saturated(estimate)
    sample, treatment = estimate.sample, estimate.sample.terms[0].treatment
    if (p is None) == (treated is None):
        raise OptionError("Give either p=, each unit's chance of treatment, or treated=, a count.")
    warn_of_stored_interactions(estimate)
    shares = _size_shares(estimate, size)
    tags = [tag and f"[{tag}]" for tag in treatment.tags]
    names = [*(f"direct{t}" for t in tags), "indirect", *(f"total{t}" for t in tags), "overall"]
    contrasts = np.zeros((len(names), len(estimate.names)))
    for n, share in shares.items():
        if treated is None:
            coverage, mixes = _independent(treatment.probabilities(p, "p"), n)
        else:
            coverage, mixes = _fixed(treatment, treated, n, max(shares))
        averages = Averages(estimate, sample.peers == n)
        means = np.full((len(coverage), len(estimate.names)), np.nan)
        for own in np.flatnonzero(coverage).tolist():
            means[own] = _mean(estimate, averages, own, n, mixes[own])
        overall = coverage @ np.nan_to_num(means)
        contrasts += share * np.array([*(means[1:] - means[0]), *means, overall])

    defined = ~np.isnan(contrasts).any(axis=1)
    if not estimate.projection.identifies(contrasts[defined]).all():
        empty = sample.terms[0].empty_cells(baselines_only=True)
        cause = f"the empty cell {listing(empty)}" if empty else "a coefficient that is NaN"
        raise IdentificationError(f"This policy needs {cause}. Choose another policy or size.")
    combined = estimate.combine(contrasts[defined], np.array(names)[defined].tolist())
    estimate.warn_of_lone_cells(contrasts[defined], "This policy")
    return tidy(combined.reindex(names), level)


def _require_saturated(estimate: Estimate) -> None:
    terms, effects = estimate.sample.terms, estimate.sample.regressors.effects
    has_direct = any(effect and effect.kind == "direct" for effect in effects)
    if len(terms) != 1 or not (terms[0].rule.saturated and has_direct):
        raise OptionError(
            "policy() needs a saturated exchangeable fit: peers(D), with no other treatment term. "
            f"This fit is `{estimate.formula}`."
        )
    if name := obstacle(estimate):
        raise OptionError(
            f"policy() cannot tell what `{name}` would be under another assignment: it reads more "
            "than a unit's own treatment. Write it as an interaction, such as D:age, or leave it "
            "out."
        )


def _size_shares(estimate: Estimate, size: int | None) -> dict[int, float]:
    """The share of the sample's units that has each number of peers."""
    sample = estimate.sample
    mass = np.bincount(sample.peers, sample.weights.given)
    shares = {int(n): float(mass[n] / mass.sum()) for n in np.flatnonzero(mass)}
    if size is None:
        return shares
    if options.whole(size, "size", 2) - 1 not in shares:
        sizes = listing(n + 1 for n in shares)
        raise OptionError(f"The sample has no groups of {size}. Its sizes are {sizes}.")
    return {size - 1: 1.0}


def _independent(probabilities: FloatArray, n: int) -> tuple[FloatArray, list[Mix]]:
    """Each arm's share of the units, and the mix of peers that a unit in it has."""
    counts = np.array([(n - sum(v), *v) for v in vectors(n, len(probabilities) - 1)])
    logs = log_orders(counts) + special.xlogy(counts, probabilities).sum(axis=1)
    mix = {
        tuple(v[1:]): np.exp(x) for v, x in zip(counts.tolist(), logs, strict=True) if x > -np.inf
    }
    return probabilities, [mix] * len(probabilities)


def _fixed(treatment: Treatment, treated: Any, n: int, most: int) -> tuple[FloatArray, list[Mix]]:
    if treatment.peers.groups is None:
        raise OptionError("treated= counts the units of a group, and a network has none. Use p=.")
    counts = [options.whole(count, "treated", 0) for count in treatment.by_arm(treated, "treated")]
    if sum(counts) > n + 1:
        choose = "Choose a size with size=." if most + 1 >= sum(counts) else "Treat fewer."
        raise OptionError(f"treated={label(treated)} exceeds the groups of {n + 1}. {choose}")
    everyone = np.array([n + 1 - sum(counts), *counts])
    others = everyone - np.eye(len(everyone), dtype=int)
    return everyone / (n + 1), [{tuple(contrast[1:]): 1.0} for contrast in others.tolist()]


def _mean(estimate: Estimate, averages: Averages, own: int, n: int, mix: Mix) -> FloatArray:
    """The contrast of mean outcomes, with this mix of peers, against nobody treated."""
    term = estimate.sample.terms[0]
    assert isinstance(term.rule, CountRule)
    rule, tallies = term.rule, term.rule.tallies(term.treatment)
    blocks = [[tally] for tally in tallies] if rule.additive else [tallies]
    observed = [
        {c.level for c in cells.observed if c.own == own and (c.size is None or c.size.peers == n)}
        for cells in term.parts
    ]
    probabilities: dict[Level, float] = {}
    empty: dict[str, None] = {}
    for counts, probability in mix.items():
        by_tally = dict(zip(tallies, counts, strict=True))
        for block, seen in zip(blocks, observed, strict=True):
            level = rule.level({tally: by_tally[tally] for tally in block}, n)
            probabilities[level] = probabilities.get(level, 0) + probability
            empty |= {} if level in seen else {f"[{term.treatment.tag(own)},{level.label}]": None}
    if empty:
        raise IdentificationError(
            f"This policy needs the empty cell {listing(empty)}: no unit in the data is in that "
            f"position. Choose another policy, or one size of group with size={term.or_additive}."
        )

    def value(effect: Effect) -> float:
        if effect.size and effect.size.peers != n:
            return 0
        return probabilities.get(effect.level, 0) if effect.level else 1

    return averages.row(own, value) - averages.nobody_treated()
