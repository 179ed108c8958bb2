"""Rows of one site that have the same regressors, which a small-sample correction takes as one.

The correction sums, by site, products of two quantities of a row. So m identical rows give what
one of them gives when both of its quantities are scaled by the square root of m.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray, examples, joint
from spillreg.estimation.projection import Projection

#: Merging rows pays only if it leaves at most this share of them.
_SHARE_LEFT = 0.5


@dataclass(frozen=True, eq=False)
class IdenticalRows:
    """One of each set of identical rows, and the square root of their number."""

    rows: IntArray
    roots: FloatArray


def identical_rows(projection: Projection, sites: Codes) -> IdenticalRows | None:
    """None if most rows differ from all the others of their site, as with a person's covariates."""
    most = _SHARE_LEFT * len(sites.codes)
    if np.count_nonzero(np.bincount(sites.codes)) > most:
        return None
    columns = [part for block in projection.within.blocks for part in (block.codes, block.values)]
    columns += [e.codes for e in projection.absorber.effects] if projection.absorber else []
    sets = joint(sites.codes)
    rows = examples(sets)
    for column in (*columns, projection.weights):
        if column is None or np.array_equal(column[rows][sets], column):
            continue
        sets = joint(sets, pd.factorize(column)[0])
        if len(rows := examples(sets)) > most:
            return None
    return IdenticalRows(rows, np.sqrt(np.bincount(sets)))
