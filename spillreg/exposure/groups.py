"""Who is whose peer, and how many of a unit's peers are treated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Roster:
    """Every row of the data, in its group. A row without a group stands alone."""

    groups: Codes

    @cached_property
    def ungrouped(self) -> BoolArray:
        return self.groups.codes < 0

    @cached_property
    def codes(self) -> IntArray:
        if not self.ungrouped.any():
            return self.groups.codes
        alone = self.groups.count + np.cumsum(self.ungrouped) - 1
        return np.where(self.ungrouped, alone, self.groups.codes)

    @cached_property
    def sizes(self) -> IntArray:
        """Units in each group, in a type so small that counting and look-ups stay in the cache."""
        sizes: IntArray = np.zeros(self.groups.count + np.count_nonzero(self.ungrouped), np.uint8)
        np.add.at(sizes, self.codes, np.uint8(1))
        if sizes.sum() != len(self.codes):  # A byte overflowed.
            sizes = np.bincount(self.codes)
        return sizes.astype(np.min_scalar_type(-2 * int(sizes.max()) - 2))

    @cached_property
    def peer_counts(self) -> list[int]:
        """The numbers of peers that occur, zero aside."""
        occurs = np.zeros(int(self.sizes.max()) + 1, dtype=bool)
        occurs[self.sizes] = True
        return [int(n) for n in np.flatnonzero(occurs[2:]) + 1]

    @cached_property
    def peers(self) -> IntArray:
        """n: each unit's number of peers."""
        if self.sizes.min() == self.sizes.max():
            return np.full(len(self.codes), self.sizes[0] - 1, dtype=self.sizes.dtype)
        return (self.sizes - 1)[self.codes]

    def count_peers(self, marked: BoolArray) -> IntArray:
        """How many of each unit's peers are marked."""
        totals, own = np.zeros_like(self.sizes), marked.astype(self.sizes.dtype)
        np.add.at(totals, self.codes, own)
        return totals[self.codes] - own

    def whole_groups(self, marked: BoolArray) -> BoolArray:
        """Every unit of a group that has a marked unit."""
        return marked | (self.count_peers(marked) > 0) if marked.any() else marked

    def peer_mean(self, values: FloatArray) -> FloatArray:
        """The mean over each unit's peers; NaN if there is none, or one's value is missing."""
        missing = np.isnan(values)
        known = np.where(missing, 0.0, values)
        others = np.bincount(self.codes, known)[self.codes] - known
        undefined = (self.peers == 0) | (self.count_peers(missing) > 0)
        return np.where(undefined, np.nan, others / np.maximum(self.peers, 1))


@dataclass(frozen=True, eq=False)
class Assignment:
    """A roster with its treatment. A unit whose treatment is `missing` is not `treated`."""

    roster: Roster
    treated: BoolArray
    missing: BoolArray

    @cached_property
    def treated_peers(self) -> IntArray:
        """S: each unit's number of treated peers."""
        return self.roster.count_peers(self.treated)
