"""Attrition that follows a unit's own treatment, or its own offer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.selection import attrition, given_design
from spillreg.core.codes import BoolArray, FloatArray, IntArray, from_integers, nested, take
from spillreg.exposure.peers.ties import Ties
from spillreg.formula.selection import unknown_exposures

#: A loss is tested given the design only if the test without controls has a p-value below this.
_SCREEN = 0.2


class _Loss(NamedTuple):
    """Of the rows in `pool`, those that are `lost`, and the outcomes whose fits lack them."""

    cause: str
    lost: BoolArray
    pool: BoolArray
    outcomes: list[str]
    remedy: str
    #: Whether the lost rows have no known peers.
    is_unplaced: bool = False


def attrition_follows_treatment(case: Case) -> Finding | None:
    """Test whether the treated and the untreated lose their peers, outcomes or inputs alike."""
    sample = case.sample
    if not (sample.spillover_terms and case.missing) or sample.has_random_groups:
        return None
    losses = [loss for loss in _losses(case) if np.count_nonzero(loss.lost & loss.pool) >= 5]
    level = attrition.LEVEL / max(len(losses), 1)
    for loss in losses:
        if rates := _test(case, loss, level):
            role = "the offer" if sample.is_offer else "own treatment"
            return Finding(
                f"Attrition depends on {role}: {loss.cause} for {rates}. Those who remain may not "
                f"be comparable, which biases the direct effect. {loss.remedy}",
                loss.outcomes,
            )
    return None


def site_sizes_follow_treatment(case: Case) -> Finding | None:
    """People who were never measured have no row, but leave their site with fewer."""
    sample, peers = case.sample, case.sample.roster.peers
    if not (sample.spillover_terms and isinstance(peers, Ties) and peers.sites):
        return None
    treatment, first = sample.spillover_terms[0].treatment, peers.sites.first
    listed = np.bincount(peers.sites.nodes)
    is_used = np.bincount(take(peers.sites.nodes, sample.rows), minlength=len(first)) > 0
    rows, sizes = first[is_used], listed[is_used]
    treated = treatment.treated[rows]
    if treated.all() or not treated.any():
        return None
    levels = [codes[rows] for codes in given_design.declared_levels(case)]
    effects = [from_integers(codes) for codes in (*levels, *_categories(case, rows))]
    residuals = given_design.residualizer(_probabilities(case, rows), effects, len(rows))
    left, units = residuals(np.log(sizes)), _independent_units(case)[rows]
    if not given_design.are_related(left, residuals(treated), units, None, attrition.LEVEL):
        return None
    return Finding(
        f"Treated sites have {sizes[treated].mean():,.1f} rows on average, and untreated ones "
        f"{sizes[~treated].mean():,.1f}. If who was measured depends on the treatment, those "
        "people may not be comparable, which biases the direct effect. Find out how they were "
        "chosen.",
        list(case.estimates),
    )


def _losses(case: Case) -> Iterator[_Loss]:
    """Each way to lose a row, among the rows that the earlier ways leave."""
    sample, everyone = case.sample, list(case.estimates)
    pool = ~sample.spillover_terms[0].treatment.missing
    if sample.outside is not None:
        pool = pool & ~sample.outside
    for reason, unplaced in sample.roster.exclusions().items():
        remedy = "Fill in the missing values if you can, and otherwise report both rates."
        yield _Loss(f"there is {reason}", unplaced, pool, everyone, remedy, is_unplaced=True)
    treatments = case.workspace.treatments
    if treatments and treatments.offer:
        # Unlike an assignment, take-up is measured afterwards, and can be lost as an outcome is.
        take_up, offer = treatments.treatment, treatments.offer.treatment
        remedy = (
            "The rows of their peers may be lost too. Fill in take-up if you can. Otherwise fit "
            f"the offer `{offer.name}` as the treatment, with no instrument."
        )
        yield _Loss(f"take-up `{take_up.name}` is missing", take_up.missing, pool, everyone, remedy)
    for unknown in unknown_exposures(case.workspace).values():
        pool = pool & ~unknown

    patterns: dict[bytes, list[str]] = {}
    for name, missing in case.missing.items():
        patterns.setdefault(np.packbits(missing).tobytes(), []).append(name)
    for names in patterns.values():
        subject = f"{quoted(names)} are" if names[1:] else f"{case.subject(names[0])} is"
        outcomes, remedy = case.outcomes_with(names), attrition.next_steps(case, names[0])
        yield _Loss(f"{subject} missing", case.missing[names[0]], pool, outcomes, remedy)
    for cause, missing in attrition.missing_inputs(case).items():
        remedy = "Use covariates and weights that were fixed before treatment."
        yield _Loss(cause, missing, pool, everyone, remedy)


def _test(case: Case, loss: _Loss, level: float) -> str | None:
    """The shares lost by own treatment, in words, if they differ given the design."""
    treatment, units = case.sample.spillover_terms[0].treatment, _independent_units(case)
    rows = given_design.rows_to_test(loss.pool, units)
    # An arm that is excluded whole was not meant to be measured.
    remaining = np.bincount(treatment.codes[rows], ~loss.lost[rows], len(treatment.arms))
    rows = rows[remaining[treatment.codes[rows]] > 0]
    lost, arms = loss.lost[rows], treatment.codes[rows]
    compared = np.flatnonzero(remaining)[1:]
    if not len(compared) or min(np.count_nonzero(lost), np.count_nonzero(~lost)) < 5:
        return None
    indicators = {arm: (arms == arm).astype(float) for arm in compared}
    centered = lost - lost.mean()
    suspects = [
        arm
        for arm, marked in indicators.items()
        if given_design.are_related(centered, marked - marked.mean(), units[rows], None, _SCREEN)
    ]
    declared = [codes[rows] for codes in given_design.declared_levels(case)]
    if not suspects or (declared and nested(declared[0], lost.astype(int))):
        return None  # What follows from the strata and the eligibility was fixed before treatment.

    levels = [*declared, *_categories(case, rows)]
    if not loss.is_unplaced:
        levels.append(case.sample.roster.peers.counts[rows])
    effects = [from_integers(codes) for codes in levels]
    residuals = given_design.residualizer(_probabilities(case, rows), effects, len(rows))
    left = residuals(lost)
    kernel = None if loss.is_unplaced else case.widest.covariance.kernel
    for arm in suspects:
        net = residuals(indicators[arm])
        if given_design.are_related(left, net, units[rows], kernel, level / len(compared)):
            inside, others = lost[arms == arm].mean(), lost[arms != arm].mean()
            return (
                f"{inside:.0%} of the rows with {treatment.tag(arm)} and {others:.0%} of the rest"
            )
    return None


def _independent_units(case: Case) -> IntArray:
    """The clusters of the errors, or those in which treatment seems to have been assigned.

    Rows that lack one may still belong together. They are taken in runs of a typical cluster's
    length, since files tend to keep a cluster's rows together.
    """
    units, apparent = given_design.independent_units(case), case.apparent.design.clusters
    if apparent and apparent.levels.count <= units.max():
        units = apparent.codes
    if not len(unknown := np.flatnonzero(units < 0)):
        return units
    count = int(units.max()) + 1
    typical = max(round((len(units) - len(unknown)) / count), 1)
    units = units.astype(np.intp)
    units[unknown] = count + np.arange(len(unknown)) // typical
    return units


def _categories(case: Case, rows: IntArray) -> list[IntArray]:
    """The time, and the model's categories."""
    roster = case.sample.roster
    found = [roster.time.codes] if roster.time else []
    return [codes[rows] for codes in (*found, *given_design.model_categories(case, rows))]


def _probabilities(case: Case, rows: IntArray) -> list[FloatArray]:
    every = (values[rows] for values in given_design.own_probabilities(case))
    return [values for values in every if np.ptp(values) > 1e-9]
