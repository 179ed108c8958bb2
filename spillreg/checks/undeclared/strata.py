"""Columns across which the share treated differs, and whether they are strata.

The danger is to mistake a consequence of treatment, such as take-up or an outcome, for a stratum.
The two differ in one respect. Peers who share a stratum have correlated treatments, and the
stratum accounts for the correlation. Peers who share an outcome need not.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.evidence import PLACE_LEVELS, SHARES, Evidence
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.checks.undeclared.shares import EqualShares, ShareTest
from spillreg.core.codes import IntArray, joint, nested, take

#: The level of the test of equal shares when the units are clusters. It is higher because clusters
#: are few, and because the fit then needs a declaration in any case.
_BESIDE_CLUSTERS = 0.02

Verdict = Literal["stratum", "doubtful", "caused"]


def find_strata(
    evidence: Evidence, draw: ObservedDraw, clusters: Candidate | None
) -> tuple[list[ShareTest], list[ShareTest]]:
    """Up to three strata, each conditional on those before; and the next, if it is doubtful."""
    columns = [column for column in evidence.columns if _could_stratify(evidence, column, draw)]
    if draw.independent:
        units = clusters.codes if clusters else evidence.groups
        assert units is not None
        units = take(units, evidence.draw.rows) + 1
        columns = [c for c in columns if nested(units, take(c.codes, evidence.draw.rows))]
    chosen: list[ShareTest] = []
    strata = evidence.given_codes
    while len(chosen) < 3:
        uneven = evidence.uneven(draw, columns, strata, _BESIDE_CLUSTERS if clusters else SHARES)
        uneven = [s for s in uneven[:10] if not _follows_treatment(evidence, s, draw)]
        verdicts = {s: _verdict(evidence, s, draw, strata) for s in uneven}
        best = next((s for s in uneven if verdicts[s] == "stratum"), None)
        if best is None:
            return chosen, [s for s in uneven if verdicts[s] == "doubtful"][:1]
        chosen.append(best)
        codes = best.column.codes
        strata = codes if strata is None else joint(strata, codes)
        columns = [column for column in columns if column is not best.column]
    return chosen, []


def _could_stratify(evidence: Evidence, column: Candidate, draw: ObservedDraw) -> bool:
    """A column with nearly a level for each group is no stratum: shares vary across groups."""
    group = evidence.sample.roster.group if evidence.groups is not None else None
    units = min(group.count, len(draw)) if group else len(draw)
    return column.levels.count <= units / 2 and (column.predetermined or column.agreement > 0.2)


def _follows_treatment(evidence: Evidence, shares: ShareTest, draw: ObservedDraw) -> bool:
    """Whether the column is a function of the treatments, or is open to the treated alone."""
    if np.count_nonzero(shares.counts < shares.sizes) <= 1:
        return True
    return shares.mixed < 0.1 or evidence.is_exposure(shares.column)


def _verdict(
    evidence: Evidence, shares: ShareTest, draw: ObservedDraw, strata: IntArray | None
) -> Verdict:
    """Whether the column is a stratum, or something that treatment caused."""
    column = shares.column
    if column.predetermined or _is_place(evidence, column):
        return "stratum"
    if draw.independent:
        is_coarse = evidence.groups is None or len(draw) < evidence.group_count
        return "stratum" if is_coarse else "doubtful"
    before = EqualShares(draw, shares.arm, strata).residuals
    within = column.codes if strata is None else joint(strata, column.codes)
    after = EqualShares(draw, shares.arm, within).residuals
    explained = before - after
    # A stratum implies a covariance between peers' treatments. For an outcome, it is absent.
    observed, implied = draw.covariance(before), draw.covariance(explained).total
    if observed.z < 1 or observed.total < 0.6 * implied:
        return "caused"
    accounts_for_it = observed.z > 3 and implied > 0.5 * observed.total
    if column.is_shared:
        # If groups drew saturations, any outcome of a group explains part of the covariance.
        if draw.covariance(after).z > 3:
            return "doubtful" if accounts_for_it else "caused"
        if accounts_for_it:
            return "stratum"
        is_large = explained @ explained > 0.02 * (before @ before)
        return "doubtful" if is_large else "caused"
    # Within a true stratum, a unit's treatment is unrelated to its peers' strata.
    leftover = draw.covariance(after, explained)
    return "stratum" if accounts_for_it and leftover.z < 2 else "caused"


def _is_place(evidence: Evidence, column: Candidate) -> bool:
    """Whether peers share it and it has many levels, holds whole places, or sorts the rows."""
    if column.agreement < 0.3:
        return False
    codes = take(column.codes, evidence.draw.rows)
    if column.levels.count >= PLACE_LEVELS:
        return column.levels.count >= 2 * PLACE_LEVELS or column.is_shared
    return int(np.count_nonzero(np.diff(codes))) < column.levels.count or any(
        nested(take(place.codes, evidence.draw.rows) + 1, codes) for place in evidence.places
    )
