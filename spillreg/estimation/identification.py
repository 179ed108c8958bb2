"""Saying which coefficients the data cannot identify."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import nested
from spillreg.core.errors import IdentificationError, listing, warn
from spillreg.estimation.advice import fixed_exposure
from spillreg.estimation.projection import Projection
from spillreg.estimation.regressors import Regressors
from spillreg.estimation.sample import Sample
from spillreg.formula.spillover import TermCells

#: With this many peers, the advice is to compare saturations and not numbers of treated peers.
LARGE_GROUP = 8


def check_identification(sample: Sample, projection: Projection) -> None:
    """Warn of each coefficient that is lost, and raise if every spillover effect is."""
    regressors, terms = sample.regressors, sample.spillover_terms
    names, effects = regressors.names, regressors.effects
    identified = projection.identifies(np.eye(len(names)))
    dropped = projection.dropped
    directions = projection.unidentified[:, [effects[j] is not None for j in dropped]]
    lost = [names[j] for j in np.flatnonzero(directions.any(axis=1))]
    if idle := {names[j] for j in sample.idle}:
        # Beside an own treatment that is constant, the intercept and the moderators are its too.
        held = [effects[j] is not None and j not in sample.idle for j in dropped]
        lost = [names[j] for j in np.flatnonzero(projection.unidentified[:, held].any(axis=1))]
        lost = [name for name in lost if name not in idle]
    lost = [name for name in lost if not regressors.columns[names.index(name)].hidden]
    cause = _absorbed(sample, lost) or _cause(terms, lost)
    also = "".join(t.or_additive for t in terms[:1])
    if sample.offer and lost and not any(term.empty_cells(baselines_only=True) for term in terms):
        cause += (
            " With an instrument, that is also so where the offer does not move a column by itself."
        )
    spillovers = [j for j, effect in enumerate(effects) if effect and effect.kind != "direct"]
    if terms and not identified[spillovers].any():
        if terms[0].rule.follows_peers and (why := fixed_exposure(terms[0].treatment, sample.rows)):
            raise IdentificationError(f"No spillover of `{terms[0].text}` is identified. {why}")
        if sample.offer and not terms[0].rule.follows_peers:
            raise IdentificationError(
                f"No effect of `{terms[0].text}` is identified. The offer must move take-up within "
                "each saturation, and it cannot where nobody is offered but some take up. Put the "
                "offer in place of take-up for the intention to treat, or instrument lim() instead."
            )
        if sample.groups and terms[0].rule.effect == "spill" and sample.peers.min() >= LARGE_GROUP:
            cause += (
                " In groups this large, few units have no treated peer. If groups were assigned to "
                "saturations, use saturation(D, arm) with the column of those, and any instrument=."
            )
        raise IdentificationError(
            f"No spillover effect of {listing(f'`{term.text}`' for term in terms)} is identified. "
            f"{cause} "
            "Compare cells that do occur: pooled(S>k) takes every unit with at most k treated "
            f"peers as its baseline{also}."
        )
    if lost:
        warn(
            f"Not identified, and reported as NaN: {listing(lost, 12)}. {cause} "
            f"To compare cells that do occur, use pooled(), or contrast() between them{also}."
        )
    if covariates := [
        names[j] for j in dropped if not (effects[j] or regressors.columns[j].hidden)
    ]:
        warn(
            f"Left out, and reported as NaN: {listing(covariates)}. Each is collinear with the "
            "fixed effects, the treatment terms or earlier covariates."
        )
    direct = any(effect and effect.kind == "direct" for effect in effects)
    if not direct and any(effect and effect.kind == "spill" for effect in effects):
        warn(
            "Without the own-treatment column, spillovers are measured against the treated and "
            "the untreated together. Keep that column unless there is no direct effect."
        )
    if terms and not regressors.constant and not _spans_constant(projection):
        warn(
            "Without an intercept, the baseline cell's mean is forced to zero and the coefficients "
            "are not effects. Keep the intercept; cells() gives each cell's mean."
        )


def warn_of_collinearity(
    regressors: Regressors, projection: Projection, terms: Sequence[TermCells]
) -> None:
    """For a model matrix, which keeps every column."""
    lost = [regressors.names[j] for j in np.flatnonzero(projection.unidentified.any(axis=1))]
    if lost:
        warn(
            f"The model matrix lacks full rank, so it does not identify {listing(lost, 12)}. "
            + _cause(terms, lost)
        )


def _absorbed(sample: Sample, lost: list[str]) -> str:
    """The cause, if it is a fixed effect within whose levels some lost columns never vary."""
    matrix, names = sample.regressors.matrix, sample.regressors.names
    columns = {name: matrix.dot(np.eye(1, len(names), names.index(name))[0]) for name in lost[:12]}
    for effect, levels in sample.absorbed.items():
        if fixed := [k for k, v in columns.items() if np.ptp(v) and nested(levels.codes, v)]:
            return (
                f"`{effect}` absorbs the main effects {listing(fixed)}: they never vary within its "
                "levels. Their interactions with what does vary are not affected."
            )
    return ""


def _cause(terms: Sequence[TermCells], lost: list[str]) -> str:
    empty = [name for term in terms for name in term.empty_cells(baselines_only=True)]
    if len(empty) == 1:
        return f"The baseline cell {empty[0]} is empty."
    if empty:
        return f"The baseline cells {listing(empty)} are empty."
    if not lost:
        return "Every unit is in a baseline cell."
    return (
        "The treatment columns are collinear with one another or with the fixed effects: two terms "
        "may repeat each other, or a cell may be empty at one value of an interacted covariate."
    )


def _spans_constant(projection: Projection) -> bool:
    residuals = projection.regress(np.ones(projection.within.height))[1]
    return bool(np.abs(residuals).max() < 1e-6)
