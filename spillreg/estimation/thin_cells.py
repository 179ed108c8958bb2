"""Cells that rest on few clusters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillreg.core.codes import IntArray, count_distinct, pair
from spillreg.core.errors import listing, plural, warn
from spillreg.estimation.sample import Regressors, Sample

#: A cell that rests on fewer groups than this gets a warning.
THIN = 5
#: Below this, CR1 intervals are noticeably short; vignettes/methods.md has the measurement.
SMALL = 30


def thin_cells(sample: Sample, limit: int) -> dict[str, int]:
    """By label, the cells that rest on fewer than `limit` clusters, and on how many.

    A cell also counts if it is that thin at one value of a category that it is interacted with.
    """
    if sample.clusters is None or sample.assignment is None:
        return {}
    ids = sample.clusters.codes
    sizes = sample.assignment.roster.sizes if sample.clusters is sample.groups else np.bincount(ids)
    splits = {"": None, **dict(_discrete_moderators(sample.regressors))}
    found: dict[str, int] = {}
    for term in (term for term in sample.terms if term.rule != "lim"):
        for cells in term.parts:
            for moderator, values in splits.items():
                count = 1 if values is None else int(values.max()) + 1
                codes = cells.codes if values is None else pair(cells.codes, values, count)
                for code, clusters in _few(codes, ids, int(sizes.max()), limit).items():
                    name = f"[{cells.observed[code // count].label(term.treatment)}]"
                    name += f" at one value of {moderator}" if moderator else ""
                    found[name] = min(clusters, found.get(name, limit))
    return found


def warn_of_thin_cells(sample: Sample, vcov: str) -> None:
    if not (thin := thin_cells(sample, THIN)):
        return
    unit = sample.cluster_noun
    cells = listing(f"{name} ({plural(count, unit)})" for name, count in thin.items())
    advice = "" if vcov == "CR2" else f' {vcov} overstates precision there: use vcov="CR2".'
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
        mix = np.zeros(len(regressors.names))
        mix[positions] = np.sqrt(np.arange(len(positions)) + 2)
        codes, values = pd.factorize(regressors.matrix.dot(mix))
        if len(values) <= len(positions) + 1:
            yield name, codes
