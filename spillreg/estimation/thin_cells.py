"""Cells that rest on few clusters, and those that rest on one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, IntArray, count_distinct, joint, pair, take
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.sample.sample import Sample

#: A cell that rests on fewer groups than this gets a warning.
THIN = 5
#: Below this, CR1 intervals are noticeably short; vignettes/calibration.md has the measurement.
SMALL = 30


@dataclass(frozen=True, eq=False)
class ThinCell:
    """A cell with `count` clusters. `values` are its column on its `rows`: ones, or a slope's."""

    #: The cell's label, in brackets.
    cell: str
    count: int
    rows: IntArray
    values: FloatArray
    #: The category at one of whose values the cell is thin, if it is not so as a whole.
    moderator: str = ""

    @property
    def name(self) -> str:
        return self.called(self.cell)

    def called(self, cell: str) -> str:
        """Its name, given that of the whole cell."""
        return f"{cell} at one value of {self.moderator}" if self.moderator else cell


def thin_cells(sample: Sample, limit: int) -> list[ThinCell]:
    """The cells that rest on fewer than `limit` clusters, or on fewer rows if there are none.

    A cell also counts if it is that thin at one value of a category that it is interacted with. A
    slope has no cells, but it needs each own treatment, and units with treated peers. The rows of a
    baseline period count in no cell.
    """
    if not sample.terms:
        return []
    dimensions = sample.dependence.ways or [sample.dependence.independent]
    return [cell for ids in dimensions for cell in _thin_in(sample, ids, limit)]


def _thin_in(sample: Sample, ids: Codes | None, limit: int) -> list[ThinCell]:
    largest, found = _largest(sample, ids), []
    splits = {"": None, **dict(_discrete_moderators(sample.regressors))}
    before = sample.in_baseline_period
    for labels, cells, values in _partitions(sample):
        if before.any():
            labels, cells = [*labels, ""], np.where(before, len(labels), cells.astype(np.intp))
        for moderator, split in splits.items():
            count = 1 if split is None else int(split.max()) + 1
            codes = cells if split is None else pair(cells, split, count)
            # No cluster has more than `largest` rows, so only cells with few rows need counting.
            suspect = np.bincount(codes) < limit * largest
            rows = np.flatnonzero(suspect[codes]) if suspect.any() else np.zeros(0, int)
            clusters = count_distinct(
                codes[rows], len(suspect), rows if ids is None else ids.codes[rows]
            )
            for code in np.flatnonzero((clusters > 0) & (clusters < limit)):
                if label := labels[code // count]:
                    own = rows[codes[rows] == code]
                    height = np.ones(len(own)) if values is None else values[own]
                    found.append(
                        ThinCell(f"[{label}]", int(clusters[code]), own, height, moderator)
                    )
    return found


def lone_directions(thin: list[ThinCell], projection: Projection) -> list[tuple[str, FloatArray]]:
    """The coordinates of each single-cluster cell whose mean the model fits exactly.

    That cluster's residual is zero, so the variance of its error cannot be estimated. A contrast
    includes that error unless its loadings are orthogonal to the cell's coordinates.
    """
    found = []
    for cell in (cell for cell in thin if cell.count == 1):
        weighted = cell.values
        if projection.weights is not None:
            weighted = weighted * take(projection.weights, cell.rows)
        coordinates = projection.basis.T @ projection.within.take(cell.rows).tdot(weighted)
        explained = coordinates @ coordinates
        if absorber := projection.absorber:
            sums = [
                np.bincount(e.codes[cell.rows], weighted, e.count)[:, None]
                for e in absorber.effects
            ]
            fitted = zip(sums, absorber.solve(sums), strict=True)
            explained += sum(float(np.sum(s * f)) for s, f in fitted) - coordinates[0] ** 2
        if explained > (1 - 1e-7) * (total := weighted @ cell.values):
            found.append((cell.name, coordinates / np.sqrt(total)))
    return found


def _largest(sample: Sample, ids: Codes | None) -> int:
    """The most rows that any cluster has, or a bound on it."""
    roster = sample.roster
    are_groups = ids is not None and ids is sample.groups and roster.peers.groups is not None
    if are_groups and not roster.time:
        return max(roster.peers.distinct_counts, default=0) + 1
    return 1 if ids is None else int(np.bincount(ids.codes).max())


def _partitions(sample: Sample) -> Iterator[tuple[list[str], IntArray, FloatArray | None]]:
    """Sets of cells: their labels, a code for each row, and the values if they are a slope's."""
    for term in sample.terms:
        if term.rule.has_cells:
            yield from (
                ([c.label for c in cells.observed], cells.codes, None) for cells in term.parts
            )
            continue
        tags = list(map(term.treatment.tag, range(len(term.treatment.arms))))
        own = take(term.treatment.codes, sample.rows)
        yield tags, own, None
        for level, everyone in term.exposures.slopes.items():
            slope, split = take(everyone, sample.rows), tags if term.rule.interact else [""]
            labels = ["", *(",".join(filter(None, (tag, f"{level.label}>0"))) for tag in split)]
            yield labels, (slope > 0) * (own * term.rule.interact + np.int8(1)), slope


def _discrete_moderators(regressors: Regressors) -> Iterator[tuple[str, IntArray]]:
    """The codes of each categorical moderator: one with a dummy for each value but one."""
    for name, positions in regressors.moderators.items():
        # Its columns are taken one at a time, and given up as soon as they make too many values.
        codes: IntArray = np.zeros(regressors.matrix.height, np.intp)
        for contrast in np.eye(len(regressors.names))[positions]:
            codes = joint(codes, pd.factorize(regressors.matrix.dot(contrast))[0])
            if codes.max() > len(positions):
                break
        else:
            yield name, codes
