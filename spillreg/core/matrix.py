"""A design matrix held as codes and small tables, so that N by K numbers need never exist."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, pair

#: Each covariate is a block, and the work on pairs of blocks soon outweighs that on dense rows.
MANY_BLOCKS = 30


@dataclass(frozen=True, eq=False)
class Block:
    """Adds `table[codes[i]] * values[i]` to the given `columns` of row i.

    If `codes` is None, the table has one row. If `values` is None, they are all one.
    """

    columns: IntArray
    table: FloatArray
    codes: IntArray | None = None
    values: FloatArray | None = None

    def sums(self, by: IntArray | None, count: int, weights: FloatArray | None) -> FloatArray:
        """Weighted sums of the block's rows, with a row for each code in `by`."""
        weights = product(weights, self.values)
        levels = len(self.table)
        if by is None or self.codes is None:
            codes = self.codes if by is None else by
            if codes is None:
                assert weights is not None
                return weights.sum() * self.table
            totals = np.bincount(codes, weights, count * levels)
        elif count * levels <= max(len(by), 2**16):
            totals = np.bincount(pair(by, self.codes, levels), weights, count * levels)
        else:
            return crosstab(by, count, self.codes, levels, weights) @ self.table
        return totals.reshape(count, levels) @ self.table


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """An N by K matrix that is the sum of its blocks. Each block has codes, values or both."""

    blocks: tuple[Block, ...]
    height: int
    width: int

    @property
    def has_many_blocks(self) -> bool:
        """Whether writing out some rows at a time is faster than working block by block."""
        return len(self.blocks) > max(MANY_BLOCKS, self.width / 8)

    def dense(self) -> FloatArray:
        out = np.zeros((self.height, self.width))
        for block in self.blocks:
            part = block.table if block.codes is None else block.table[block.codes]
            out[:, block.columns] += part if block.values is None else part * block.values[:, None]
        return out

    def take(self, rows: IntArray | slice) -> BlockMatrix:
        """The matrix of some rows."""
        blocks = tuple(
            replace(
                block,
                codes=None if block.codes is None else block.codes[rows],
                values=None if block.values is None else block.values[rows],
            )
            for block in self.blocks
        )
        height = len(range(self.height)[rows]) if isinstance(rows, slice) else len(rows)
        return BlockMatrix(blocks, height, self.width)

    def dot(self, vector: FloatArray) -> FloatArray:
        """X b."""
        return self.add_to(np.zeros(self.height), vector)

    def add_to(self, out: FloatArray, vector: FloatArray) -> FloatArray:
        """Add X b to `out` in place, in chunks of rows that fit in the cache."""
        for block in self.blocks:
            by_level = block.table @ vector[block.columns]
            for rows in chunks(self.height, 1, 2**15):
                part = by_level if block.codes is None else by_level[block.codes[rows]]
                out[rows] += part if block.values is None else part * block.values[rows]
        return out

    def sums(self, by: IntArray | None, count: int, weights: FloatArray | None) -> FloatArray:
        """Weighted sums of the rows, with a row for each code in `by`, or one for all."""
        if len(self.blocks) == 1 and np.array_equal(self.blocks[0].columns, range(self.width)):
            return self.blocks[0].sums(by, count, weights)
        out = np.zeros((self.width, count))
        for block in self.blocks:
            out[block.columns] += block.sums(by, count, weights).T
        return out.T

    def tdot(self, vector: FloatArray | None) -> FloatArray:
        """X' u, where None stands for ones."""
        return self.sums(None, 1, vector)[0]

    def gram(self, weights: FloatArray | None) -> FloatArray:
        """X' W X."""
        out = np.zeros((self.width, self.width))
        if self.has_many_blocks:
            for rows in chunks(self.height, self.width, 2**21):
                part = self.take(rows).dense()
                out += (part.T if weights is None else part.T * weights[rows]) @ part
            return out
        for position, left in enumerate(self.blocks):
            levels, weighted = len(left.table), product(weights, left.values)
            mass = replace(left, table=np.ones((1, 1)), codes=None).sums(
                left.codes, levels, weighted
            )
            out[np.ix_(left.columns, left.columns)] += left.table.T @ (mass * left.table)
            for right in self.blocks[:position]:
                cross = left.table.T @ right.sums(left.codes, levels, weighted)
                out[np.ix_(left.columns, right.columns)] += cross
                out[np.ix_(right.columns, left.columns)] += cross.T
        return out

    def cross(self, other: BlockMatrix, weights: FloatArray | None) -> FloatArray:
        """X' W Z, for another matrix of the same rows."""
        out = np.zeros((self.width, other.width))
        for left in self.blocks:
            sums = other.sums(left.codes, len(left.table), product(weights, left.values))
            out[left.columns] += left.table.T @ sums
        return out

    def times(self, factor: FloatArray) -> BlockMatrix:
        """X M, still as codes and small tables."""
        blocks = []
        for block in self.blocks:
            table = block.table @ factor[block.columns]
            used = np.flatnonzero(table.any(axis=0))
            if len(used):
                blocks.append(replace(block, columns=used, table=table[:, used]))
        return BlockMatrix(tuple(blocks), self.height, factor.shape[1])

    def plus(self, blocks: Iterable[Block]) -> BlockMatrix:
        """The matrix with more blocks added. Coded blocks are merged if their table stays small."""
        joined: list[Block] = []
        for block in (*self.blocks, *blocks):
            for position, other in enumerate(joined):
                if (both := self._join(other, block)) is not None:
                    joined[position] = both
                    break
            else:
                joined.append(block)
        return replace(self, blocks=tuple(joined))

    def _join(self, left: Block, right: Block) -> Block | None:
        if left.values is not None or right.values is not None:
            return None
        first, second = np.arange(len(left.table)), np.arange(len(right.table))
        columns = np.union1d(left.columns, right.columns)
        if left.codes is right.codes:
            codes = left.codes
        elif len(first) == 1 or len(second) == 1:
            codes = right.codes if len(first) == 1 else left.codes
        elif len(first) * len(second) * len(columns) <= max(self.height, 2**14):
            assert left.codes is not None
            assert right.codes is not None
            codes = pair(left.codes, right.codes, len(second))
            first, second = np.divmod(np.arange(len(first) * len(second)), len(second))
        else:
            return None
        table = np.zeros((max(len(first), len(second)), len(columns)))
        table[:, np.searchsorted(columns, left.columns)] += left.table[first]
        table[:, np.searchsorted(columns, right.columns)] += right.table[second]
        return Block(columns, table, codes)


def zero_codes(height: int) -> IntArray:
    """Codes that put every row at one level, as a broadcast view that takes no memory."""
    return np.broadcast_to(np.intp(0), height)


def product(first: FloatArray | None, second: FloatArray | None) -> FloatArray | None:
    """The product of two vectors, where None stands for ones."""
    if first is None or second is None:
        return second if first is None else first
    return first * second


def crosstab(
    rows: IntArray, height: int, columns: IntArray, width: int, weights: FloatArray | None
) -> sparse.coo_array:
    """Sums of weights by two codes, as a sparse matrix."""
    data = np.ones(len(rows)) if weights is None else weights
    return sparse.coo_array((data, (rows, columns)), shape=(height, width))


def summing(codes: Codes, weights: FloatArray) -> sparse.csc_array:
    """The matrix that takes weighted sums of another's rows, with a row for each code."""
    count = len(weights)
    by_row = (weights, codes.codes, np.arange(count + 1))
    return sparse.csc_array(by_row, shape=(codes.count, count))


def sums_by(codes: Codes, weights: FloatArray, columns: FloatArray) -> FloatArray:
    """Weighted sums of a dense matrix's rows, with a row for each code."""
    return summing(codes, weights) @ columns
