"""The exact distribution of a unit's own treatment and its tallies of treated peers.

A state (own arm, tallies) is one integer in mixed radix, and each ticket adds a step to it that
depends on its arm. The tickets of one block form a *run*. Runs are independent, so the state's
distribution is the convolution of theirs. Within a run, tickets are exchangeable, so given their
totals by arm every deal is as likely: the lottery gives the totals' chances, and the rest is
counting, done once for each *shape* of run.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.assignment.mechanisms import Blocks, log_orders
from spillreg.core import limits
from spillreg.core.codes import FloatArray, IntArray, chunks, examples, from_integers, pair
from spillreg.core.errors import IdentificationError
from spillreg.exposure.peers import padded
from spillreg.exposure.rules.counts import Tally, vectors

#: Up to this many members, it pays to look for lines in which no two share a block.
_FEW = 8


class Convolution:
    """For the units that have one number of peers. `most` bounds each tally."""

    def __init__(self, mechanism: Blocks, tallies: Sequence[Tally], most: Sequence[int]) -> None:
        self._lottery, shape = mechanism, (mechanism.arms, *(count + 1 for count in most))
        remedy = "Pool the cells, as in pooled(S>0), or use lim()."
        limits.require(
            math.prod(shape), limits.STATES, "A unit has {} cells", remedy, IdentificationError
        )
        #: Each state, as the own arm and then the tallies.
        self.states = list(product(*map(range, shape)))
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        # A line of steps by arm for each kind of peer, then for the unit itself, then for a peer
        # of no known kind.
        self._own = max((tally.kind for tally in tallies), default=-1) + 1
        self._steps = np.zeros((self._own + 2, mechanism.arms), int)
        self._steps[self._own] = strides[0] * np.arange(mechanism.arms)
        for tally, stride in zip(tallies, strides[1:], strict=True):
            self._steps[tally.kind, list(tally.arms)] += stride
        # A shape is known by a sum of random 64-bit keys, which confuses two once in 2**64.
        self._keys = np.random.default_rng(0).integers(
            2**64, size=len(self._steps), dtype=np.uint64
        )
        self._shapes: dict[int, tuple[IntArray, sparse.csr_array]] = {}
        self._blocks = padded(mechanism.blocks.astype(np.int32), -1)
        self._tickets = None if mechanism.tickets is None else padded(mechanism.tickets, -1)

    def probabilities(
        self, units: IntArray, peers: IntArray, kinds: IntArray
    ) -> Iterator[FloatArray]:
        """A line for each state and a column for each unit, a few units at a time."""
        few = self._own == 1 and self._tickets is None and peers.shape[1] < _FEW and not kinds.any()
        for part in chunks(len(units), len(self.states), 2**18):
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
        state[self._steps[self._own]] = self._lottery.singles.take(blocks[0], axis=1)
        for theirs in blocks[1:]:
            probabilities = self._lottery.singles.take(theirs, axis=1)
            before, state = state, state * probabilities[0]
            for step, probability in zip(self._steps[0, 1:], probabilities[1:], strict=True):
                state[step:] += before[:-step] * probability
        return state

    def _convolve(self, units: IntArray, peers: IntArray, kinds: IntArray) -> FloatArray:
        members = np.column_stack([units, peers])
        types = np.column_stack([np.full(len(units), self._own, np.int8), kinds])
        blocks = self._blocks[members]
        starts, run_blocks, keys = self._runs(members, blocks, types)
        shapes, distinct = pd.factorize(keys)
        count = int(run_blocks.max()) + 2
        cases = from_integers(pair(shapes, run_blocks + 1, count))
        shape_of, block_of = np.divmod(cases.levels.to_numpy(), count)
        # The last column, like a run outside every block, changes no state.
        table = np.zeros((len(self.states), cases.count + 1))
        table[0, np.append(block_of == 0, True)] = 1
        example = examples(cases.codes)
        for shape, key in enumerate(distinct.tolist()):
            if not len(found := np.flatnonzero((shape_of == shape) & (block_of > 0))):
                continue
            if key not in self._shapes:
                row = np.searchsorted(starts, example[found[0]], side="right") - 1
                inside = blocks[row] == block_of[found[0]] - 1
                self._shapes[key] = self._count(members[row, inside], types[row, inside])
            totals, given = self._shapes[key]
            table[:, found] = given @ self._lottery.probability_of(block_of[found] - 1, totals).T

        lengths, first = np.diff(starts), starts[:-1]
        state = table.take(cases.codes[first], axis=1)
        for slot in range(1, lengths.max()):
            runs = np.where(lengths > slot, cases.codes.take(first + slot, mode="clip"), -1)
            used = np.zeros(table.shape[1], dtype=bool)
            used[runs] = True
            before, state = state, state * table[0].take(runs)
            for step in np.flatnonzero(table[1:, used].any(axis=1)) + 1:
                state[step:] += before[:-step] * table[step].take(runs)
        return state

    def _runs(
        self, members: IntArray, blocks: IntArray, types: IntArray
    ) -> tuple[IntArray, IntArray, IntArray]:
        """Where each line's runs start, and each run's block and key. The unit's own is first."""
        keys: IntArray = self._keys[types].ravel()
        starts: IntArray = np.arange(0, blocks.size + 1, blocks.shape[1])
        own = blocks[:, 0]
        if self._tickets is not None:
            holders = np.append(-1, self._lottery.blocks[self._lottery.holders])
            starts, tickets, keys = _sum_by_column(starts, self._tickets[members].ravel() + 1, keys)
            # Scrambled, so that two tickets do not add up to the key of one that holds both.
            keys, flat = pd.util.hash_array(keys), holders[tickets]
        else:
            flat = blocks.ravel()
        columns = np.where(flat == np.repeat(own, np.diff(starts)), 0, flat + 2)
        starts, columns, keys = _sum_by_column(starts, columns, keys)
        columns -= 2
        columns[starts[:-1]] = own
        return starts, columns, keys

    def _count(self, members: IntArray, types: IntArray) -> tuple[IntArray, sparse.csr_array]:
        """A run's possible totals by arm, and the distribution of its step given each."""
        steps = self._steps[types]
        if self._tickets is not None:
            tickets = from_integers(self._tickets[members])
            steps = np.array([steps[tickets.codes == k].sum(axis=0) for k in range(tickets.count)])
        arms, size, states = self._lottery.arms, len(steps), len(self.states)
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


def _sum_by_column(
    starts: IntArray, columns: IntArray, values: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """In each line, the distinct columns in ascending order, and the sum of each one's values."""
    neighbors = sparse.csr_array(
        (values, columns, starts), shape=(len(starts) - 1, columns.max() + 1)
    )
    neighbors.sum_duplicates()
    return neighbors.indptr, neighbors.indices, neighbors.data
