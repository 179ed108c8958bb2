"""Who takes up the offer: the rate in each cell, the compliance types, and whether peers matter."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, pair, take
from spillreg.estimation.cell_table import cell_table
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.instruments import Instrumented
from spillreg.inference.effects.take_up.within_sizes import mixes_sizes, with_own_offer_by_size
from spillreg.inference.readings import has_several_treatments
from spillreg.inference.reduced_form import after_baseline, first_stage, weights_after_baseline
from spillreg.inference.restrictions import no_spillover_contrasts
from spillreg.inference.wald import FTest, identified_test

TYPES = ("always-takers", "social compliers", "compliers", "group compliers", "never-takers")


def take_up_by_cell(estimate: Estimate) -> pd.DataFrame:
    """The table of the offer's cells after the baseline period, with take-up as the outcome."""
    assert isinstance(estimate.regression, Instrumented)
    first = first_stage(estimate, estimate.regression.reduced, _take_up(estimate))
    return cell_table(first, first.sample.groups, np.flatnonzero(weights_after_baseline(estimate)))


def take_up_test(estimate: Estimate) -> FTest | None:
    """The test that take-up does not depend on the peers' offers; None if it cannot be made."""
    assert isinstance(estimate.regression, Instrumented)
    sample, reduced = estimate.sample, estimate.regression.reduced
    is_after = weights_after_baseline(estimate) > 0
    if mixes_sizes(sample):
        reduced = with_own_offer_by_size(reduced)
    first = first_stage(estimate, reduced, after_baseline(estimate, _take_up(estimate)))
    if first.scale < 1e-20:
        return None
    testable = _testable_columns(first, is_after)
    contrasts = [each for each in no_spillover_contrasts(first) if testable[each != 0].all()]
    if not contrasts:
        return None
    hypothesis = "take-up does not depend on the peers' offers"
    return identified_test(first, np.array(contrasts), hypothesis)


def types(estimate: Estimate) -> pd.Series | None:
    """For pairs, the shares of Vazquez-Bare's five types, from mean take-up by both offers."""
    sample = estimate.sample
    offer = sample.assigned.terms[0].treatment
    are_pairs = sample.roster.peers.groups is not None and (sample.peers == 1).all()
    if not are_pairs or has_several_treatments(sample) or offer.doses is not None:
        return None
    cells = take(pair(offer.codes, offer.treated_peers, 2), sample.rows)
    took = take(sample.terms[0].treatment.treated, sample.rows)
    weights = estimate.projection.weigh(1.0 * (weights_after_baseline(estimate) > 0))
    mass = np.bincount(cells, weights, 4)
    rates = np.bincount(cells, weights * took, 4) / np.where(mass > 0, mass, np.nan)
    return pd.Series(np.diff([0, *rates, 1]), TYPES, name="share")


def _take_up(estimate: Estimate) -> FloatArray:
    """Whether each unit of the roster took any treatment, or else the dose that it took."""
    treatment = estimate.sample.terms[0].treatment
    return treatment.treated if treatment.doses is None else treatment.doses


def _testable_columns(first: Estimate, is_after: BoolArray) -> BoolArray:
    """The offer's columns, but those of an own offer under which all units act alike.

    Such is having no offer, under one-sided non-compliance, or having one if nobody refuses.
    """
    sample, regressors = first.sample, first.sample.regressors
    offers = take(sample.terms[0].treatment.codes, sample.rows)[is_after]
    take_up = first.outcome.values[is_after]
    uniform = {arm for arm in np.unique(offers) if np.ptp(take_up[offers == arm]) == 0}
    testable = np.array([e is not None and e.own not in uniform for e in regressors.effects])
    if is_after.all():
        return testable
    # In `peers(D) * post`, the main effects are those of the baseline period.
    only_after = testable & (regressors.matrix.tdot(1.0 * ~is_after) == 0)
    return only_after if only_after.any() else testable
