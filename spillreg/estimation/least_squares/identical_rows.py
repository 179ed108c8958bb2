"""Merging a site's rows that have the same regressors, to speed up small-sample corrections.

The correction sums, by site, products of two quantities of a row. So m identical rows give what
one of them gives when both of its quantities are scaled by the square root of m.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray, examples, joint
from spillreg.estimation.least_squares.projection import Projection

#: Merging pays only if at most this share of the rows remains.
_SHARE_LEFT = 0.5
#: One site in this many is tried first, to see whether merging pays.
_EVERY = 32


@dataclass(frozen=True, eq=False)
class IdenticalRows:
    """One of each set of identical rows, and the square root of their number."""

    rows: IntArray
    roots: FloatArray


def identical_rows(
    projection: Projection, sites: Codes, others: Sequence[FloatArray] = ()
) -> IdenticalRows | None:
    """The rows that agree in the regressors, and in some `others` too.

    It is None if most rows differ from the rest of their site, as with a person's covariates.
    """
    if np.count_nonzero(np.bincount(sites.codes)) > _SHARE_LEFT * len(sites.codes):
        return None
    columns = [part for block in projection.within.blocks for part in (block.codes, block.values)]
    columns += [e.codes for e in projection.absorber.effects] if projection.absorber else []
    known = [column for column in (*columns, *others, projection.weights) if column is not None]
    # A few sites show whether it is worth looking at all of them.
    some = np.flatnonzero(sites.codes % _EVERY == sites.codes[0] % _EVERY)
    if _merge(sites.codes[some], [column[some] for column in known]) is None:
        return None
    return _merge(sites.codes, known)


def _merge(sites: IntArray, columns: Sequence[FloatArray]) -> IdenticalRows | None:
    sets = joint(sites)
    rows = examples(sets)
    for column in columns:
        if np.array_equal(column[rows][sets], column):
            continue
        sets = joint(sets, pd.factorize(column)[0])
        if len(rows := examples(sets)) > _SHARE_LEFT * len(sites):
            return None
    return IdenticalRows(rows, np.sqrt(np.bincount(sets)))
