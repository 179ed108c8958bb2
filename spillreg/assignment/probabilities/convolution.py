"""The exact distribution of a unit's own treatment and its tallies of treated peers.

A state (own arm, tallies) is one integer in mixed radix, and each unit of randomization adds a step
to it that depends on its arm. Those of one block form a *run*. Runs are independent, so the state's
distribution is the convolution of theirs. Within a run, units are exchangeable, so given their
totals by arm every deal is as likely: the mechanism gives the totals' probabilities, and the rest
is counting, done once for each *shape* of run. In two stages, runs are independent given their
saturations, so the state also counts the saturations that its stratum has used up.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.assignment.probabilities.urns import log_orders
from spillreg.core import limits
from spillreg.core.codes import FloatArray, IntArray, chunks, examples, from_integers, pair
from spillreg.core.errors import IdentificationError
from spillreg.exposure.peers.base import padded
from spillreg.exposure.rules.counts import Tally, vectors

#: Up to this many members, it pays to look for neighbour lists in which no two share a block.
_FEW = 8
#: The most combinations of saturations that are followed exactly.
_MOST_COMBINATIONS = 500
#: With more steps than this, it pays to look whether each unit can take only a few of them.
_MANY_STEPS = 32

#: From some blocks, and rows of totals by arm, to their probabilities.
ProbabilityOf = Callable[[IntArray, IntArray], FloatArray]


@dataclass(frozen=True, eq=False)
class SaturationCounts:
    """Each block's stratum, in ascending order, and each stratum's blocks at each saturation.

    `probability_of` has a first axis for the saturations.
    """

    strata: IntArray
    counts: IntArray
    probability_of: ProbabilityOf


@dataclass(frozen=True, eq=False)
class Urns:
    """Each row's block and whole cluster, or -1; and one unit's probabilities by arm and block."""

    blocks: IntArray
    clusters: IntArray | None
    singles: FloatArray
    probability_of: ProbabilityOf
    first_stage: SaturationCounts | None = None

    @property
    def arms(self) -> int:
        return len(self.singles)


class Convolution:
    """For the units that have one number of peers. `tallies` gives the most that each can be."""

    def __init__(self, urns: Urns, tallies: Mapping[Tally, int]) -> None:
        self._urns, self.arms = urns, urns.arms
        shape = (urns.arms, *(count + 1 for count in tallies.values()))
        remedy = "Pool the cells with pooled(), or use lim()."
        limits.require(
            math.prod(shape), limits.STATES, "A unit has {} cells", remedy, IdentificationError
        )
        #: Each state, as the own arm and then the tallies.
        self.states = list(product(*map(range, shape)))
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        # A row of steps by arm for each kind of peer, then for the unit itself, then for a peer
        # of no known kind.
        self._own = max((tally.kind for tally in tallies), default=-1) + 1
        self._steps = np.zeros((self._own + 2, urns.arms), int)
        self._steps[self._own] = strides[0] * np.arange(urns.arms)
        for tally, stride in zip(tallies, strides[1:], strict=True):
            self._steps[tally.kind, list(tally.arms)] += stride
        # A shape is known by a sum of random 64-bit keys, which confuses two once in 2**64.
        self._keys = np.random.default_rng(0).integers(
            2**64, size=len(self._steps), dtype=np.uint64
        )
        self._shapes: dict[int, tuple[IntArray, sparse.csr_array]] = {}
        self._blocks = padded(urns.blocks.astype(np.int32), -1)
        self._clusters = None if urns.clusters is None else padded(urns.clusters, -1)
        if self._clusters is not None:
            #: Each cluster's block, after a first entry for the rows of no cluster.
            self._block_of = self._blocks[examples(self._clusters + 1)]

    def probabilities(
        self, units: IntArray, peers: IntArray, kinds: IntArray
    ) -> Iterator[FloatArray | None]:
        """A row for each state and a column for each unit, a few units at a time.

        None stands for units whose peers lie in too many clusters of a first stage.
        """
        independent = self._clusters is None and self._urns.first_stage is None
        few = independent and self._own == 1 and peers.shape[1] < _FEW and not kinds.any()
        budget = 2**18 if self._urns.first_stage is None else 2**15
        for part in chunks(len(units), len(self.states), budget):
            if not few:
                yield self._convolve(units[part], peers[part], kinds[part])
                continue
            blocks = [self._blocks.take(members[part]) for members in (units, *peers.T)]
            state = self._apart(blocks)
            shared = np.flatnonzero(sum(a == b for a, b in combinations(blocks, 2)))
            if len(shared):
                state[:, shared] = self._convolve(*(v[part][shared] for v in (units, peers, kinds)))
            yield state

    def _apart(self, blocks: Sequence[IntArray]) -> FloatArray:
        """The short cut for alike peers who are each in a block of their own, so independent."""
        state = np.zeros((len(self.states), len(blocks[0])))
        state[self._steps[self._own]] = self._urns.singles.take(blocks[0], axis=1)
        for theirs in blocks[1:]:
            probabilities = self._urns.singles.take(theirs, axis=1)
            before, state = state, state * probabilities[0]
            for step, probability in zip(self._steps[0, 1:], probabilities[1:], strict=True):
                state[step:] += before[:-step] * probability
        return state

    def _convolve(self, units: IntArray, peers: IntArray, kinds: IntArray) -> FloatArray | None:
        members = np.column_stack([units, peers])
        types = np.column_stack([np.full(len(units), self._own, np.int8), kinds])
        blocks = self._blocks[members]
        starts, run_blocks, keys = self._runs(members, blocks, types)
        shapes, distinct = pd.factorize(keys)
        count = int(run_blocks.max()) + 2
        cases = from_integers(pair(shapes, run_blocks + 1, count))
        shape_of, block_of = np.divmod(cases.levels.to_numpy(), count)
        first_stage = self._urns.first_stage
        saturations = first_stage.counts.shape[1] if first_stage else 1
        # The last column, like a run outside every block, changes no state.
        table = np.zeros((saturations, len(self.states), cases.count + 1))
        table[:, 0, np.append(block_of == 0, True)] = 1
        example = examples(cases.codes)
        for shape, key in enumerate(distinct.tolist()):
            if not len(found := np.flatnonzero((shape_of == shape) & (block_of > 0))):
                continue
            if key not in self._shapes:
                row = np.searchsorted(starts, example[found[0]], side="right") - 1
                inside = blocks[row] == block_of[found[0]] - 1
                self._shapes[key] = self._count(members[row, inside], types[row, inside])
            totals, given = self._shapes[key]
            of_totals = (first_stage or self._urns).probability_of(block_of[found] - 1, totals)
            for by_case, each in zip(table, of_totals if first_stage else [of_totals], strict=True):
                by_case[:, found] = given @ each.T

        lengths, first = np.diff(starts), starts[:-1]
        slots = [
            np.where(lengths > slot, cases.codes.take(first + slot, mode="clip"), -1)
            for slot in range(lengths.max())
        ]
        if first_stage:
            strata = np.append(-1, first_stage.strata)[np.append(block_of, 0)]
            return _without_replacement(table, slots, strata, first_stage.counts)
        state = table[0].take(slots[0], axis=1)
        for runs in slots[1:]:
            state = _add_run(state, table[0], runs)
        return state

    def _runs(
        self, members: IntArray, blocks: IntArray, types: IntArray
    ) -> tuple[IntArray, IntArray, IntArray]:
        """Where each unit's runs start, and each run's block and key.

        The unit's own run is first, which is quicker, unless a stratum's must stand together.
        """
        keys: IntArray = self._keys[types].ravel()
        starts: IntArray = np.arange(0, blocks.size + 1, blocks.shape[1])
        flat = blocks.ravel()
        if self._clusters is not None:
            clusters = self._clusters[members].ravel() + 1
            starts, clusters, keys = _sum_by_column(starts, clusters, keys)
            # Scrambled, so that two clusters do not add up to the key of one that holds both.
            keys, flat = pd.util.hash_array(keys), self._block_of[clusters]
        if self._urns.first_stage:
            starts, columns, keys = _sum_by_column(starts, flat + 1, keys)
            return starts, columns - 1, keys
        own = blocks[:, 0]
        columns = np.where(flat == np.repeat(own, np.diff(starts)), 0, flat + 2)
        starts, columns, keys = _sum_by_column(starts, columns, keys)
        columns -= 2
        columns[starts[:-1]] = own
        return starts, columns, keys

    def _count(self, members: IntArray, types: IntArray) -> tuple[IntArray, sparse.csr_array]:
        """A run's possible totals by arm, and the distribution of its step given each."""
        steps = self._steps[types]
        if self._clusters is not None:
            whole = from_integers(self._clusters[members])
            steps = np.array([steps[whole.codes == k].sum(axis=0) for k in range(whole.count)])
        arms, size, states = self.arms, len(steps), len(self.states)
        place = states * (size + 1) ** np.arange(arms - 1)
        keys, logs = np.zeros(1, int), np.zeros(1)
        for step, count in Counter(map(tuple, steps.tolist())).items():
            deals = np.array([(count - sum(v), *v) for v in vectors(count, arms - 1)])
            sums = np.add.outer(keys, deals @ step + deals[:, 1:] @ place).ravel()
            ways = np.add.outer(logs, log_orders(deals)).ravel()
            keys, codes = np.unique(sums, return_inverse=True)
            peak = np.full(len(keys), -np.inf)
            np.maximum.at(peak, codes, ways)
            logs = peak + np.log(np.bincount(codes, np.exp(ways - peak[codes])))
        found, codes = np.unique(keys // states, return_inverse=True)
        others = found[:, None] // (place // states) % (size + 1)
        totals = np.column_stack([size - others.sum(axis=1), others])
        given = np.exp(logs - log_orders(totals)[codes])
        return totals, sparse.csr_array(
            (given, (keys % states, codes)), shape=(states, len(totals))
        )


def _add_run(before: FloatArray, table: FloatArray, runs: IntArray) -> FloatArray:
    """Convolve each unit's distribution of states with that of one more run's step."""
    used = np.zeros(table.shape[1], dtype=bool)
    used[runs] = True
    steps = np.flatnonzero(table[1:, used].any(axis=1)) + 1
    if len(steps) > _MANY_STEPS:
        pairs = np.count_nonzero(before, axis=-2) * np.count_nonzero(table, axis=0)[runs]
        if pairs.sum() <= before.size:
            return _add_sparse_run(before, table, runs)
    state = before * table[0].take(runs)
    for step in steps:
        state[..., step:, :] += before[..., :-step, :] * table[step].take(runs)
    return state


def _add_sparse_run(before: FloatArray, table: FloatArray, runs: IntArray) -> FloatArray:
    """The same, from the pairs of a state and a step that can occur, as when peers are ranked."""
    units, places = len(runs), np.flatnonzero(before)
    steps = sparse.csr_array(table.T)[runs[places % units]].tocoo()
    starts = places[steps.row]
    ends = starts + units * steps.col.astype(np.intp)
    return np.bincount(ends, before.take(starts) * steps.data, before.size).reshape(before.shape)


def _without_replacement(
    table: FloatArray, slots: Sequence[IntArray], strata: IntArray, counts: IntArray
) -> FloatArray | None:
    """Each run takes one of the saturations that the earlier runs of its stratum have left."""
    saturations, states, _ = table.shape
    counts = np.vstack([counts, np.ones(saturations, int)])  # For the runs of no stratum.
    steps = np.eye(saturations, dtype=int)
    #: The combinations of saturations used up, and for each the probability of each state.
    used, state = np.zeros((1, saturations), int), np.zeros((1, states, len(slots[0])))
    state[0, 0] = 1
    previous = np.full(len(slots[0]), -1)
    for runs in slots:
        stratum = strata[runs]
        afresh = (stratum != previous) | (stratum < 0)
        state[0][:, afresh] = state[:, :, afresh].sum(axis=0)
        state[1:, :, afresh] = 0
        reached = state.any(axis=(1, 2)) | ~used.any(axis=1)
        used, state = used[reached], state[reached]
        if len(used) > _MOST_COMBINATIONS:
            return None
        left = np.maximum(counts[stratum] - used[:, None], 0)
        odds = left / np.maximum(left.sum(axis=2, keepdims=True), 1)
        candidates = np.vstack([used[:1], *(used + step for step in steps)])
        following, places = np.unique(candidates, axis=0, return_inverse=True)
        after = np.zeros((len(following), *state.shape[1:]))
        for level, targets in enumerate(places.ravel()[1:].reshape(saturations, -1)):
            after[targets] += _add_run(state * odds[:, None, :, level], table[level], runs)
        used, state, previous = following, after, stratum
    return state.sum(axis=0)


def _sum_by_column(
    starts: IntArray, columns: IntArray, values: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """In each row, the distinct columns in ascending order, and the sum of each one's values."""
    rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, columns.max() + 1))
    rows.sum_duplicates()
    return rows.indptr, rows.indices, rows.data
