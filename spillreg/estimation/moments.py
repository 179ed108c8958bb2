"""The engine that works from codes and sums, and never holds an N by K matrix."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spillreg.core.codes import Codes, FloatArray, chunks
from spillreg.core.matrix import BlockMatrix
from spillreg.estimation.engines import Scores, Solution
from spillreg.estimation.projection import Projection
from spillreg.estimation.sample import Sample

#: All clusters' scores are held at once if they take at most this many numbers for each row.
_SCORES_PER_ROW = 4


def solve(sample: Sample, projection: Projection, outcome: FloatArray, scores: Scores) -> Solution:
    coordinates, residuals = projection.regress(outcome)
    if scores is None:
        return Solution(coordinates, residuals, None)
    clusters = sample.clusters if scores == "cluster" else None
    meat = np.zeros((len(coordinates), len(coordinates)))
    for batch in _scores(projection.within, projection.weigh(residuals), clusters):
        rotated = batch @ projection.basis
        meat += rotated.T @ rotated
    return Solution(coordinates, residuals, meat)


def _scores(
    within: BlockMatrix, weighted: FloatArray, clusters: Codes | None
) -> Iterator[FloatArray]:
    """The scores of the clusters, or of the units, in batches that fit in the cache."""
    width = within.width
    if clusters is None:
        for rows in chunks(within.height, width, 2**16):
            yield within.take(rows).dense() * weighted[rows, None]
    elif clusters.count * width <= _SCORES_PER_ROW * within.height:
        everyone = within.sums(clusters.codes, clusters.count, weighted)
        for batch in chunks(clusters.count, width, 2**16):
            yield everyone[batch]
    else:
        order = np.argsort(clusters.codes)
        starts = np.append(0, np.cumsum(np.bincount(clusters.codes)))
        for batch in chunks(clusters.count, width):
            members = order[starts[batch.start] : starts[batch.stop]]
            local = clusters.codes[members] - batch.start
            yield within.take(members).sums(local, batch.stop - batch.start, weighted[members])
