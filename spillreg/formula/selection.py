"""Which rows enter a regression, and why the others are excluded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spillreg.core import exclusions as reasons
from spillreg.core.codes import BoolArray, FloatArray, Rows
from spillreg.core.errors import DataError
from spillreg.core.spelling import option
from spillreg.formula.workspace import Workspace


@dataclass(frozen=True)
class Selection:
    """The rows that enter a regression, and how many were left out for each reason."""

    rows: Rows
    height: int
    left_out: Mapping[str, int]


def select(exclusions: Mapping[str, BoolArray], total: int) -> Selection:
    """Exclude the marked rows, counting each under its first reason."""
    kept, left_out = np.ones(total, dtype=bool), {}
    for reason, excluded in exclusions.items():
        if count := int(np.count_nonzero(excluded & kept)):
            left_out[reason] = count
            kept &= ~excluded
    height = total - sum(left_out.values())
    if not height:
        counts = "; ".join(f"{count:,} for {reason}" for reason, count in left_out.items())
        raise DataError(
            f"No rows are left: {counts}. Check those columns, and that {option('group')} names "
            "the column that peers share."
        )
    return Selection(np.flatnonzero(kept) if left_out else None, height, left_out)


def unknown_exposures(workspace: Workspace) -> dict[str, BoolArray]:
    """The rows whose treatment columns cannot be known, by reason."""
    peers, treatments = workspace.roster.peers, workspace.treatments
    found = workspace.roster.exclusions()
    if workspace.calls and not workspace.keeps_isolates:
        found[reasons.NO_PEERS] = peers.counts == 0
    for side in filter(None, (treatments, treatments and treatments.offer)):
        missing, what = side.treatment.missing, "treatment" if side is treatments else "offer"
        if side.follow_peers:
            # Rings in steps reach beyond a unit's own peers.
            reached = dict.fromkeys(term.treatment.peers for term in side.terms.values())
            touched = [each.touched(missing) for each in reached]
            found[f"a missing {what} {peers.where}"] = np.logical_or.reduce(touched)
        else:
            found[f"a missing {what}"] = missing
        for term in side.terms.values():
            for reason, undefined in term.rule.exclusions().items():
                found[reason] = found.get(reason, False) | undefined
            if (unknown := term.exposures.unknown) is not None:
                reason = reasons.NO_SATURATION
                if term.rule.follows_peers:
                    reason = reasons.unknown_kind(peers.where)
                    unknown = peers.excluded_with(unknown)
                found[reason] = found.get(reason, False) | unknown
    return found


def exclusions(workspace: Workspace, outcome: FloatArray | None) -> dict[str, BoolArray]:
    """The rows to exclude from the regression, by reason, the most basic reason first."""
    found = unknown_exposures(workspace)
    if outcome is not None:
        found["a missing outcome"] = np.isnan(outcome)
    if workspace.covariates:
        missing = np.logical_or.reduce([f.missing() for f in workspace.covariates.values()])
        found["a missing covariate or fixed effect"] = missing
    return found
