"""Two-stage designs: whether unequal shares treated were themselves randomly assigned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.clusters import find_clusters
from spillreg.checks.undeclared.design import Apparent, ApparentDesign
from spillreg.checks.undeclared.evidence import PLACE_LEVELS, Evidence
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.checks.undeclared.shares import EqualShares, ShareTest
from spillreg.checks.undeclared.strata import find_strata
from spillreg.core.codes import label, nested, take


def first_stage(evidence: Evidence, draw: ObservedDraw) -> ApparentDesign:
    """How groups, or clusters of them, were assigned to the saturations in `draw`."""
    if not draw.varies:
        return ApparentDesign()
    clusters = find_clusters(evidence, draw)
    units = clusters.codes if clusters else evidence.groups
    strata, unsure = (
        ([], []) if units is None else find_strata(evidence, draw.by_cluster(units), clusters)
    )
    return ApparentDesign(None, clusters, strata or unsure, None, evidence.given)


def with_saturations(evidence: Evidence, found: Apparent, draw: ObservedDraw) -> Apparent:
    """Add the design in which the shares are randomized saturations, if the data allow it."""
    design, everyone = found.design, evidence.draw
    places = evidence.uneven(draw, evidence.places, evidence.given_codes)
    found = replace(found, place=places[0].column if places else None)
    few = [c for c in evidence.columns if c.levels.count < PLACE_LEVELS and c.agreement > 0.3]
    # A covariate at one of whose values nobody is treated may mark a pure control arm.
    marks_control = design.eligibility.column if design.eligibility else None
    few = [c for c in few if c is marks_control or not (c.in_model or c.predetermined)]
    few = [
        column
        for column in few
        if _is_constant_in_units(evidence, column, found.place)
        or (column is marks_control and evidence.groups is None)
    ]
    if design.eligibility and design.eligibility.column in few:
        # The ineligible may be a pure control arm.
        draw, design = everyone, replace(design, eligibility=None)
    for shares in evidence.uneven(draw, few, evidence.given_codes)[:1]:
        best = max((s.statistic - s.df for s in design.strata), default=0)
        if shares.statistic - shares.df < 0.7 * best:
            break
        column = shares.column
        names = tuple(f"at `{column.name}` {label(v)}" for v in column.levels.levels[1:])
        known = everyone.among(column.codes >= 0)
        stage = first_stage(evidence, replace(known, assigned=column.codes, names=names))
        if evidence.groups is None and stage.clusters is None:
            break
        two_stages = replace(stage, eligibility=design.eligibility, saturations=column)
        is_exact = _is_exact(evidence, shares, draw)
        if is_exact and not two_stages.needs_declaring:
            return Apparent()  # Groups that draw a saturation are what the fit assumes.
        place = found.place or (stage.clusters if evidence.groups is None else None)
        is_region = _runs_with_ids(evidence, column, place) or any(
            s.column.in_model and s.df < PLACE_LEVELS and nested(s.column.codes + 1, column.codes)
            for s in design.strata
        )
        if is_region and not (is_exact or _holds_shares(shares)):
            break
        if is_exact or (_holds_shares(shares) and not is_region):
            return replace(found, designs=[two_stages, found.design])
        return replace(found, designs=[found.design, two_stages])
    return found


def _is_constant_in_units(evidence: Evidence, column: Candidate, place: Candidate | None) -> bool:
    """Whether groups, or on a network the places, each have one value of the column."""
    units = evidence.groups
    if units is None and place:
        units = place.codes + 1
    rows = evidence.draw.rows
    return units is not None and nested(take(units, rows), take(column.codes, rows))


def _runs_with_ids(evidence: Evidence, column: Candidate, place: Candidate | None) -> bool:
    """Whether each value is one run of the units' ids, which a random draw would not give."""
    units = place.codes if place else evidence.groups
    assert units is not None
    codes = column.codes[evidence.draw.by_cluster(units).on_roster]
    return int(np.count_nonzero(np.diff(codes))) < column.levels.count


def _is_exact(evidence: Evidence, shares: ShareTest, draw: ObservedDraw) -> bool:
    """Whether each group treats exactly its level's share. In a stratum, groups' shares vary."""
    if evidence.groups is None:
        return False
    residuals = EqualShares(draw, shares.arm, shares.column.codes).residuals
    covariance = draw.covariance(residuals)
    return covariance.z < -3 and covariance.total < -0.5 * (residuals @ residuals)


def _holds_shares(shares: ShareTest) -> bool:
    """Whether the column's values are roughly the shares treated, as fractions or percentages."""
    levels = shares.column.levels.levels
    if levels.dtype.kind not in "iuf" or set(levels) <= {0, 1}:
        return False
    values = levels.to_numpy(float)
    values = values / (100 if values.max() > 10 else 1)
    in_order = np.array_equal(np.argsort(values), np.argsort(shares.shares))
    return bool(in_order and values.max() <= 1 and np.abs(values - shares.shares).max() < 0.25)
