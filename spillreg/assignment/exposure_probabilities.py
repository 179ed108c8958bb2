"""Each unit's chance of each cell, under a declared assignment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.assignment.convolution import Convolution
from spillreg.assignment.mechanisms import Blocks, Mechanism, simulated
from spillreg.core import limits
from spillreg.core.codes import (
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
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.levels import Exposure, Level
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.counts import CountRule
from spillreg.exposure.treatment import Treatment

#: In groups up to this size it is quicker to compute each unit than to look for its likes.
_SMALL_GROUP = 6


@dataclass(frozen=True, eq=False)
class ExposureProbabilities:
    """`table` has a line for each of `cells`, as (own arm, level), and a column for each pattern.

    Each row has one of the `patterns`, and is in the cell `actual`. Its chances are shares of
    `draws`, or exact if that is None. `name` is that of the levels.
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
        """Each row's chance of the cell that it is in."""
        return self.table.ravel().take(pair(self.actual, self.patterns, self.table.shape[1]))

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


def cell_probabilities(
    mechanism: Mechanism, rule: Rule, exposure: Exposure, rows: Rows
) -> ExposureProbabilities:
    """For some rows. `exposure` is the rule's joint one, under the actual assignment."""
    treatment, draws = mechanism.treatment, None
    levels = {level: code for code, level in enumerate(exposure.levels)}
    if isinstance(mechanism, Blocks) and isinstance(rule, CountRule):
        patterns, table = _exact(mechanism, rule, rows, levels)
    else:
        patterns, table, draws = _simulate(mechanism, rule, rows, levels)
    # A level's cells stand together, so that the table can grow as levels turn up.
    cells = [(own, level) for level in levels for own in range(mechanism.arms)]
    actual = pair(take(exposure.codes, rows), take(treatment.codes, rows), mechanism.arms)
    return ExposureProbabilities(exposure.name, cells, table, patterns, actual, draws)


def _exact(
    mechanism: Blocks, rule: CountRule, rows: Rows, levels: dict[Level, int]
) -> tuple[IntArray, FloatArray]:
    treatment, peers = mechanism.treatment, mechanism.treatment.peers
    if not (tallies := rule.tallies(treatment)):
        return positions(rows, len(treatment.codes)), mechanism.assignment_probabilities().T
    kinds = rule.kinds or Kinds(peers)
    units, likes = _representatives(mechanism, kinds, rows)
    count = len(peers.counts if units is None else units)
    sizes = list(kinds.sizes.values()) if rule.kinds else []
    place, table, done, n = np.zeros(len(peers.counts), np.intp), np.zeros((0, count)), 0, 0
    for some, neighbors in peers.neighbor_lists(units):
        if n != (n := neighbors.shape[1]):
            most = [int(sizes[t.kind][peers.counts == n].max()) if sizes else n for t in tallies]
            convolution = Convolution(mechanism, tallies, most)
            to_cells = _to_cells(convolution.states, rule, treatment, n, levels)
            table = _lengthened(table, to_cells.shape[0])
        place[some] = np.arange(done, done + len(some))
        for part in convolution.probabilities(some, neighbors, kinds.of(some, neighbors)):
            table[:, done : (done := done + part.shape[1])] = to_cells @ part
    return take(place, rows) if likes is None else place[likes], table


def _to_cells(
    states: list[tuple[int, ...]],
    rule: CountRule,
    treatment: Treatment,
    n: int,
    levels: dict[Level, int],
) -> sparse.csr_array:
    """The matrix that sums states into cells, for units with n peers. New levels are added."""
    tallies, arms, cells = rule.tallies(treatment), len(treatment.arms), {}
    for state, (own, *counts) in enumerate(states):
        if sum(counts) <= n:
            level = rule.level(dict(zip(tallies, counts, strict=True)), n)
            cells[state] = own + arms * levels.setdefault(level, len(levels))
    places = list(cells.values()), list(cells)
    return sparse.csr_array((np.ones(len(cells)), places), shape=(len(levels) * arms, len(states)))


def _representatives(mechanism: Blocks, kinds: Kinds, rows: Rows) -> tuple[Rows, Rows]:
    """The units to compute and, unless those are the rows, each row's like among them."""
    peers, alike = mechanism.treatment.peers, kinds.likeness()
    if peers.groups is None or alike is None:
        return rows, None
    if (
        mechanism.tickets is None
        and len(kinds.names) == 1
        and not alike.any()
        and nested(peers.groups, mechanism.blocks)
    ):
        keys = [mechanism.blocks, peers.counts]
    elif max(peers.distinct_counts) >= _SMALL_GROUP:
        keys = [peers.groups, mechanism.blocks, alike]
        keys += [] if mechanism.tickets is None else [mechanism.tickets]
    else:
        return rows, None
    patterns = joint(*(take(key, rows) for key in keys))
    units = positions(rows, len(peers.counts))[examples(patterns)]
    return units, units[patterns]


def _simulate(
    mechanism: Mechanism, rule: Rule, rows: Rows, levels: dict[Level, int]
) -> tuple[IntArray, FloatArray, int]:
    units = np.arange(len(take(mechanism.treatment.codes, rows)))
    table, draws = np.zeros((0, len(units)), np.int32), 0
    for codes in simulated(mechanism):
        exposure = rule.joint(replace(mechanism.treatment, codes=codes))
        known = np.array([0, *(levels.setdefault(v, len(levels)) for v in exposure.levels[1:])])
        table = _lengthened(table, len(levels) * mechanism.arms)
        table[known[take(exposure.codes, rows)] * mechanism.arms + take(codes, rows), units] += 1
        draws += 1
    return units, table / draws, draws


def _lengthened(table: FloatArray, cells: int) -> FloatArray:
    if len(table) == cells:
        return table
    what, remedy = "The cells' chances are {} numbers", "Pool the cells, as in pooled(S>0)."
    limits.require(cells * table.shape[1], limits.PROBABILITIES, what, remedy, IdentificationError)
    longer = np.zeros((cells, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer
