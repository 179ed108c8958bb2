"""Columns that fix the treatment exactly: clusters that were assigned whole, and eligibility."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spillreg.checks.undeclared.candidates import ARM, Candidate
from spillreg.checks.undeclared.design import ApparentEligibility
from spillreg.checks.undeclared.evidence import PLACE_LEVELS, Evidence
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.checks.undeclared.shares import EqualShares
from spillreg.core.codes import nested, take

#: A pattern is no coincidence if minus the log of its probability is above this.
_NO_COINCIDENCE = 14


def find_clusters(evidence: Evidence, draw: ObservedDraw) -> Candidate | None:
    """The coarsest column whose levels were each assigned whole."""
    found = []
    for column in evidence.columns:
        least = 4 if column.predetermined else PLACE_LEVELS
        if column.levels.count < least or not (column.predetermined or column.agreement > 0.2):
            continue
        codes = take(column.codes, draw.rows)
        if not nested(codes + 1, draw.arms):
            continue
        levels = draw.by_cluster(column.codes)
        commonest = np.bincount(levels.arms).max()
        if len(levels) < max(least, commonest + 2):
            continue
        # Groups that were assigned whole are no evidence for anything coarser.
        whole = whole_groups(evidence, draw)
        units = len(draw.by_cluster(whole.codes)) if whole else len(draw)
        surprise = -(units - len(levels)) * np.log(commonest / len(levels))
        if surprise > _NO_COINCIDENCE and not evidence.is_exposure(column):
            found.append((len(levels), column))
    return min(found, key=lambda item: item[0])[1] if found else None


def whole_groups(evidence: Evidence, draw: ObservedDraw) -> Candidate | None:
    """The groups, if the units of the draw in each have one treatment."""
    group = evidence.sample.roster.group
    if evidence.groups is None or group is None:
        return None
    groups = take(evidence.groups, draw.rows)
    if nested(groups, draw.arms) and len(draw) - len(np.unique(groups)) > 20:
        return Candidate(group.columns, group, 1.0, False, True)
    return None


def find_eligibility(evidence: Evidence, draw: ObservedDraw) -> ApparentEligibility | None:
    """A column at all of whose values but one nobody is treated."""
    found, treated = [], draw.arms > 0
    if draw.is_split or not (evidence.columns and treated.any()):
        return None
    some = np.flatnonzero(treated[:2000]) if treated[:2000].any() else np.flatnonzero(treated)
    for column in evidence.columns:
        codes = take(column.codes, draw.rows)
        code = int(codes[some[0]])
        if code < 0 or (codes[some] != code).any() or (codes[treated] != code).any():
            continue
        others = np.count_nonzero((codes != code) & (codes >= 0))
        share = np.count_nonzero(treated) / len(draw)
        eligible = np.count_nonzero(take(column.codes, evidence.draw.rows) == code)
        copies_treatment = eligible < 1.05 * np.count_nonzero(treated)
        if copies_treatment or ARM.search(column.name) or evidence.is_exposure(column):
            continue
        together = EqualShares(replace(draw, assigned=np.minimum(draw.assigned, 1)), 1, None)
        units = others / (together.design_effect() if column.agreement > 0.2 else 1)
        if -units * np.log1p(-share) > _NO_COINCIDENCE:
            found.append((not column.is_shared, others, ApparentEligibility(column, code)))
    return max(found, key=lambda item: item[:2])[2] if found else None
