"""Exposure probabilities: each unit's probability of each cell, under a declared assignment."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.assignment.probabilities.convolution import Convolution, Urns
from spillreg.assignment.probabilities.counting import Counting
from spillreg.core import limits
from spillreg.core.codes import (
    BoolArray,
    FloatArray,
    IntArray,
    Rows,
    examples,
    joint,
    nested,
    pair,
    positions,
    take,
)
from spillreg.core.errors import IdentificationError
from spillreg.exposure.levels import Exposure, Level
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules import Rule
from spillreg.exposure.treatment import Treatment

#: In groups up to this size it is quicker to compute each unit than to look for its likes.
_SMALL_GROUP = 6


@dataclass(frozen=True, eq=False)
class ExposureProbabilities:
    """`table` has a row for each of `cells`, as (own arm, level), and a column for each pattern.

    Each row of the data has one of the `patterns`, and is in the cell `actual`. Its probabilities
    are shares of `draws`, or exact if that is None. `name` is that of the levels.
    """

    name: str
    cells: list[tuple[int, Level]]
    table: FloatArray
    patterns: IntArray
    actual: IntArray
    draws: int | None = None

    def take(self, rows: Rows) -> ExposureProbabilities:
        return replace(self, patterns=take(self.patterns, rows), actual=take(self.actual, rows))

    def own(self) -> FloatArray:
        """Each row's probability of the cell that it is in."""
        return self.table.ravel().take(pair(self.actual, self.patterns, self.table.shape[1]))

    def of_arms(self) -> FloatArray:
        """Each row's probability of each arm together with the level that it is at."""
        arms = self._by_level.shape[1]
        return self._by_level[self.actual // arms, :, self.patterns]

    def of_level(self) -> FloatArray:
        """Each row's probability of the level that it is at, in whichever arm."""
        _, arms, count = self._by_level.shape
        return self._by_level.sum(axis=1).take(pair(self.actual // arms, self.patterns, count))

    def of_levels_like(self, rows: BoolArray) -> FloatArray:
        """Each row's probability of being at any of the levels that some `rows` are at."""
        levels, arms, _ = self._by_level.shape
        occur = np.bincount(self.actual[rows] // arms, minlength=levels) > 0
        return self._by_level[occur].sum(axis=(0, 1))[self.patterns]

    def given_level(self, level: Level) -> FloatArray:
        """Each row's probability of each arm, if it were at a level; zero if it cannot be."""
        both = self.table[[each == level for _, each in self.cells]]
        total = both.sum(axis=0)
        return (both / np.where(total > 0, total, 1)).T[self.patterns]

    def of_levels_allowing(self, arm: int) -> FloatArray:
        """Each row's probability of being at a level at which it could be in an arm."""
        allows = self._by_level[:, arm] > 0
        return (self._by_level.sum(axis=1) * allows).sum(axis=0)[self.patterns]

    @cached_property
    def _by_level(self) -> FloatArray:
        """The table by level, arm and pattern."""
        arms = 1 + max(arm for arm, _ in self.cells)
        levels = math.ceil(len(self.table) / arms)
        return _lengthened(self.table, levels * arms).reshape(levels, arms, -1)

    @cached_property
    def least(self) -> float:
        """The smallest probability that is not zero."""
        return float(self.table.min() or self.table[self.table > 0].min())

    def rows_by_pattern(self) -> IntArray:
        return np.bincount(self.patterns, minlength=self.table.shape[1])

    def under(self, treatment: Treatment, exposure: Exposure, rows: Rows) -> ExposureProbabilities:
        """The same probabilities, with the cells that the rows are in under another assignment."""
        position = {cell: code for code, cell in enumerate(self.cells)}
        arms = range(len(treatment.arms))
        codes = np.array(
            [[position.get((a, level), -1) for a in arms] for level in exposure.levels]
        )
        table, cells = self.table, self.cells
        actual = codes[take(exposure.codes, rows), take(treatment.codes, rows)]
        if actual.min() < 0:  # A cell that no simulated draw reached.
            table, cells = _lengthened(table, len(table) + 1), [*cells, (0, Level("", None))]
            actual[actual < 0] = len(table) - 1
        return replace(self, cells=cells, table=table, actual=actual)

    def frame(self, treatment: Treatment, index: pd.Index) -> pd.DataFrame:
        values = self.table[:, self.patterns].T
        reached = np.flatnonzero(values.any(axis=0)).tolist()
        shown = sorted(reached, key=lambda cell: (self.cells[cell][0], self.cells[cell][1].rank))
        cells = [self.cells[position] for position in shown]
        columns = pd.Index([treatment.arms[own] for own, _ in cells], name=treatment.name)
        if self.name:
            levels = pd.Index([level.value for _, level in cells], name=self.name)
            columns = pd.MultiIndex.from_arrays([columns, levels])
        return pd.DataFrame(values[:, shown], index, columns)


def convolve(
    urns: Urns, counting: Counting, treatment: Treatment, exposure: Exposure, rows: Rows
) -> ExposureProbabilities | None:
    """The exact probabilities; None if peers lie in too many clusters of a first stage for that."""
    peers, levels = treatment.peers, _numbered(exposure)
    if not counting.tallies(max(peers.distinct_counts, default=0)):
        own = urns.singles[:, take(urns.blocks, rows)]
        return _made(levels, own, np.arange(own.shape[1]), treatment, exposure, rows)
    units, patterns = _representatives(urns, peers, counting.likeness(), rows)
    count = len(peers.counts if units is None else units)
    column_of, table, done = np.zeros(len(peers.counts), np.intp), np.zeros((0, count)), 0
    by_length: dict[int, tuple[Convolution, sparse.csr_array]] = {}
    for some, neighbors, kinds in counting.batches(units):
        if (n := neighbors.shape[1]) not in by_length:
            convolution = Convolution(urns, counting.tallies(n))
            by_length[n] = convolution, _to_cells(convolution, counting, n, levels)
            table = _lengthened(table, len(levels) * urns.arms)
        convolution, to_cells = by_length[n]
        column_of[some] = np.arange(done, done + len(some))
        for part in convolution.probabilities(some, neighbors, kinds):
            if part is None:
                return None
            table[: to_cells.shape[0], done : done + part.shape[1]] = to_cells @ part
            done += part.shape[1]
    columns = take(column_of, rows) if patterns is None else column_of[patterns]
    return _made(levels, table, columns, treatment, exposure, rows)


def simulate(
    draws: Iterable[IntArray], rule: Rule, treatment: Treatment, exposure: Exposure, rows: Rows
) -> ExposureProbabilities:
    """The share of some draws in which each row is in each cell."""
    levels, arms = _numbered(exposure), len(treatment.arms)
    units = np.arange(len(take(treatment.codes, rows)))
    table, count = np.zeros((0, len(units)), np.int32), 0
    for codes in draws:
        drawn = rule.joint(replace(treatment, codes=codes))
        known = np.array([0, *(levels.setdefault(v, len(levels)) for v in drawn.levels[1:])])
        table = _lengthened(table, len(levels) * arms)
        table[known[take(drawn.codes, rows)] * arms + take(codes, rows), units] += 1
        count += 1
    return replace(_made(levels, table / count, units, treatment, exposure, rows), draws=count)


def by_saturation(
    table: FloatArray, patterns: IntArray, treatment: Treatment, exposure: Exposure
) -> ExposureProbabilities:
    """On all rows, from a table by pattern, own arm and saturation."""
    by_cell = table.transpose(2, 1, 0).reshape(-1, len(table))
    return _made(_numbered(exposure), by_cell, patterns, treatment, exposure, None)


def _numbered(exposure: Exposure) -> dict[Level, int]:
    return {level: code for code, level in enumerate(exposure.levels)}


def _made(
    levels: Iterable[Level],
    table: FloatArray,
    patterns: IntArray,
    treatment: Treatment,
    exposure: Exposure,
    rows: Rows,
) -> ExposureProbabilities:
    """A level's cells stand together, so that the table can grow as levels turn up."""
    arms = len(treatment.arms)
    cells = [(own, level) for level in levels for own in range(arms)]
    actual = pair(take(exposure.codes, rows), take(treatment.codes, rows), arms)
    return ExposureProbabilities(exposure.name, cells, table, patterns, actual)


def _to_cells(
    convolution: Convolution, counting: Counting, n: int, levels: dict[Level, int]
) -> sparse.csr_array:
    """The matrix that sums states into cells, for units with n peers. New levels are added."""
    arms, cells = convolution.arms, {}
    for state, (own, *counts) in enumerate(convolution.states):
        if (level := counting.level(counts, n)) is not None:
            cells[state] = own + arms * levels.setdefault(level, len(levels))
    places, shape = (
        (list(cells.values()), list(cells)),
        (len(levels) * arms, len(convolution.states)),
    )
    return sparse.csr_array((np.ones(len(cells)), places), shape=shape)


def _representatives(
    urns: Urns, peers: Peers, likeness: IntArray | None, rows: Rows
) -> tuple[Rows, Rows]:
    """Many units share their probabilities, so only one unit of each pattern is computed.

    Returns those units, and each row's representative; or the rows and None, to compute them all.
    """
    if isinstance(peers, Ties) and peers.sites:
        keys = [peers.sites.nodes, urns.blocks]
    elif peers.groups is None or likeness is None:
        return rows, None
    elif urns.clusters is None and not likeness.any() and nested(peers.groups, urns.blocks):
        keys = [urns.blocks, peers.counts]
    elif max(peers.distinct_counts) >= _SMALL_GROUP:
        keys = [peers.groups, urns.blocks, likeness]
        keys += [] if urns.clusters is None else [urns.clusters]
    else:
        return rows, None
    patterns = joint(*(take(key, rows) for key in keys))
    units = positions(rows, len(peers.counts))[examples(patterns)]
    return units, units[patterns]


def _lengthened(table: FloatArray, cells: int) -> FloatArray:
    if len(table) == cells:
        return table
    what, remedy = "The exposure probabilities are {} numbers", "Pool the cells with pooled()."
    limits.require(cells * table.shape[1], limits.PROBABILITIES, what, remedy, IdentificationError)
    longer = np.zeros((cells, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer
