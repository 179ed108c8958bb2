"""Peers in groups that do not overlap."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from spillreg.core import exclusions as reasons
from spillreg.core import limits
from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    chunks,
    from_integers,
    joint,
    members_by_size,
)
from spillreg.exposure.peers.base import Peers

#: The most peers in one batch of neighbour lists.
_BATCH = 2**18


class Groups(Peers):
    """Every row of the data, in its group. A row without a group stands alone."""

    where = "in the group"

    def __init__(self, groups: Codes) -> None:
        self._ungrouped = groups.codes < 0
        alone = int(np.count_nonzero(self._ungrouped))
        self._codes = groups.codes
        if alone:
            own = groups.count + np.cumsum(self._ungrouped) - 1
            self._codes = np.where(self._ungrouped, own, groups.codes)
        self.sizes = _compact_sizes(self._codes, groups.count + alone)

    @property
    def groups(self) -> IntArray:
        return self._codes

    @cached_property
    def counts(self) -> IntArray:
        if self.sizes.min() == self.sizes.max():
            return np.full(len(self._codes), self.sizes[0] - 1, dtype=self.sizes.dtype)
        return (self.sizes - 1)[self._codes]

    @cached_property
    def distinct_counts(self) -> list[int]:
        return [int(size) - 1 for size in from_integers(self.sizes).levels if size > 1]

    def exclusions(self) -> dict[str, BoolArray]:
        return {reasons.NO_GROUP: self._ungrouped}

    def total(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._codes, values)[self._codes] - values

    def total_within(self, values: FloatArray, within: IntArray) -> FloatArray:
        shared = joint(self._codes, within)
        return np.bincount(shared, values)[shared] - values

    def count(self, marked: BoolArray) -> IntArray:
        totals, own = np.zeros_like(self.sizes), marked.astype(self.sizes.dtype)
        np.add.at(totals, self._codes, own)
        return totals[self._codes] - own

    def members(self) -> Iterator[IntArray]:
        """For each size above one, a matrix of row positions with a row for each group."""
        return (members for members in members_by_size(self._codes) if members.shape[1] > 1)

    def neighbor_lists(self, units: IntArray | None = None) -> Iterator[tuple[IntArray, IntArray]]:
        limits.require(
            self.counts[slice(None) if units is None else units].sum(dtype=float),
            limits.PAIRS,
            "The term would have to examine {} pairs of peers",
            "Keep the nearest few with k=, or use a rule that only counts the treated peers.",
        )
        if units is not None:
            wanted = np.zeros(len(self._codes), dtype=bool)
            wanted[units] = True
        for members in self.members():
            size, slots = members.shape[1], np.arange(members.shape[1] - 1)
            if units is None and size**2 <= _BATCH:
                others = slots + (slots >= np.arange(size)[:, None])
                for batch in chunks(len(members), size**2, _BATCH):
                    yield (
                        members[batch].ravel(),
                        members[batch].take(others, 1).reshape(-1, size - 1),
                    )
                continue
            places = np.arange(members.size) if units is None else np.flatnonzero(wanted[members])
            for batch in chunks(len(places), size, _BATCH):
                within = places[batch, None] % size  # The unit's position within its group.
                others = places[batch, None] - within + slots + (slots >= within)
                yield members.ravel()[places[batch]], members.ravel()[others]


def _compact_sizes(codes: IntArray, count: int) -> IntArray:
    """Units in each group, in the smallest signed type that holds twice the largest.

    Counting in bytes keeps millions of groups in the cache, which is several times as fast. A
    byte wraps at 256, so if the counts do not add up to the rows, they are counted again in full.
    """
    sizes: IntArray = np.zeros(count, np.uint8)
    np.add.at(sizes, codes, np.uint8(1))
    if sizes.sum() != len(codes):
        sizes = np.bincount(codes)
    return sizes.astype(np.min_scalar_type(-2 * int(sizes.max()) - 2))
