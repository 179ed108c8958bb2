"""Cells that rest on few clusters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillreg.core.codes import IntArray, count_distinct, joint, pair
from spillreg.core.errors import listing, plural, warn
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.regressors import Regressors
from spillreg.estimation.sample import Sample

#: A cell that rests on fewer groups than this gets a warning.
THIN = 5
#: Below this, CR1 intervals are noticeably short; vignettes/methods.md has the measurement.
SMALL = 30


def thin_cells(sample: Sample, limit: int) -> dict[str, int]:
    """By label, the cells that rest on fewer than `limit` clusters, and on how many.

    A cell also counts if it is that thin at one value of a category that it is interacted with.
    """
    if sample.clusters is None or not sample.terms:
        return {}
    ids = sample.clusters.codes
    by_group = sample.clusters is sample.groups
    largest = (
        max(sample.roster.peers.distinct_counts, default=0) + 1
        if by_group
        else np.bincount(ids).max()
    )
    splits = {"": None, **dict(_discrete_moderators(sample.regressors))}
    found: dict[str, int] = {}
    for term in (term for term in sample.terms if term.rule.has_cells):
        for cells in term.parts:
            for moderator, values in splits.items():
                count = 1 if values is None else int(values.max()) + 1
                codes = cells.codes if values is None else pair(cells.codes, values, count)
                for code, clusters in _few(codes, ids, int(largest), limit).items():
                    name = f"[{cells.observed[code // count].label}]"
                    name += f" at one value of {moderator}" if moderator else ""
                    found[name] = min(clusters, found.get(name, limit))
    return found


def warn_of_thin_cells(sample: Sample, covariance: Covariance) -> None:
    if not (thin := thin_cells(sample, THIN)):
        return
    unit = sample.dependence.noun
    cells = listing(f"{name} ({plural(count, unit)})" for name, count in thin.items())
    advice = f' {covariance.name} overstates precision there: use vcov="CR2".'
    advice = "" if covariance.satterthwaite else advice
    warn(
        f"Thin cells, resting on fewer than {THIN} {unit}s: {cells}.{advice} No method is reliable "
        f"on one or two {unit}s: pool such cells, as in pooled(S>0)."
    )


def _few(codes: IntArray, ids: IntArray, largest: int, limit: int) -> dict[int, int]:
    """No id has more than `largest` rows, so only the codes with few rows need counting."""
    suspect = np.bincount(codes) < limit * largest
    if not suspect.any():
        return {}
    rows = np.flatnonzero(suspect[codes])
    counts = count_distinct(codes[rows], len(suspect), ids[rows])
    return {int(k): int(counts[k]) for k in np.flatnonzero((counts > 0) & (counts < limit))}


def _discrete_moderators(regressors: Regressors) -> Iterator[tuple[str, IntArray]]:
    """The codes of each moderator that has a column for each of its values but one."""
    for name, positions in regressors.moderators.items():
        # Its columns are taken one at a time, and given up as soon as they make too many values.
        codes: IntArray = np.zeros(regressors.matrix.height, np.intp)
        for line in np.eye(len(regressors.names))[positions]:
            codes = joint(codes, pd.factorize(regressors.matrix.dot(line))[0])
            if codes.max() > len(positions):
                break
        else:
            yield name, codes
