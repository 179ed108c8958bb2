"""Saturations with a fixed number of offers, in which a unit's offer costs a peer theirs."""

from __future__ import annotations

import numpy as np
from scipy import special

from spillreg.assignment.mechanisms.second_stage import are_fixed
from spillreg.assignment.periods import baseline_rows
from spillreg.assignment.probabilities.urns import count_by_arm
from spillreg.core.codes import BoolArray, IntArray, joint
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.levels import Level
from spillreg.inference.effects.averages import Averages


def has_fixed_numbers(offer: Sample, level: Level) -> bool:
    """Whether the numbers of offers at this saturation vary by no more than rounding."""
    return _offers_by_set(offer, level) is not None


def cost_of_a_lost_offer(reduced: Estimate, level: Level, significance: float) -> float:
    """About how much one peer's offer moves the outcome; zero unless that is significant.

    It comes from the units without an offer, at the highest saturation against the lowest.
    """
    offer = reduced.sample
    counts = _offers_by_set(offer, level)
    # The ineligible have cells of their own.
    cells = [cell for cell in offer.terms[0].parts[0].observed if not cell.size or cell.size.code]
    shares = {cell: _share_offered(offer, cell.level) for cell in cells if not cell.own}
    if counts is None or len(set(shares.values())) < 2:
        return 0.0
    lowest, *_, highest = sorted(shares, key=shares.__getitem__)
    averages = Averages(reduced)
    contrast = averages.cell(highest) - averages.cell(lowest)
    difference, error, df = reduced.evaluate(contrast[None])[:, 0]
    if not abs(difference) > special.stdtrit(df, 1 - significance / 2) * error:
        return 0.0
    sizes = counts.sum(axis=1)
    peers = np.average(sizes, weights=sizes) - 1
    return float(abs(difference) / ((shares[highest] - shares[lowest]) * peers))


def _offers_by_set(offer: Sample, level: Level) -> IntArray | None:
    """The units without and with an offer, in each group or cluster that has a fixed number."""
    treatment, drawn = offer.terms[0].treatment, _drawn_at(offer, level)
    candidates = [treatment.peers.groups]
    if offer.assignment:
        population = offer.assignment.mechanism.population
        if population.first_stage is not None:
            candidates.append(population.in_each_period(population.first_stage))
    for ids in candidates:
        if ids is None or not drawn.any():
            continue
        sets = joint(ids[drawn])
        counts = count_by_arm(sets, treatment.codes[drawn], sets.max() + 1, len(treatment.arms))
        if counts.all(axis=1).any() and are_fixed(counts):
            return counts
    return None


def _share_offered(offer: Sample, level: Level) -> float:
    return float(offer.terms[0].treatment.treated[_drawn_at(offer, level)].mean())


def _drawn_at(offer: Sample, level: Level) -> BoolArray:
    """The rows of the roster that could have had an offer at this saturation."""
    term = offer.terms[0]
    exposure = term.exposures.parts[0]
    drawn = (exposure.codes == exposure.levels.index(level)) & ~term.treatment.missing
    drawn &= ~baseline_rows(term.treatment, offer.roster.time)
    if term.exposures.unknown is not None:
        drawn &= ~term.exposures.unknown
    if offer.assignment and offer.assignment.eligible is not None:
        drawn &= offer.assignment.eligible
    return np.asarray(drawn)
