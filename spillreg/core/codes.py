"""Integer codes for categories, such as groups, cells and the levels of fixed effects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

# Not NDArray[np.floating]: numpy declares a weighted bincount, the usual source, as integers.
FloatArray = NDArray[Any]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
#: Positions of the rows in use. None stands for all of them, and spares a copy of each column.
Rows = IntArray | None

_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True, eq=False)
class Codes:
    """A code per row into `levels`, all of which occur. A missing value has code -1."""

    codes: IntArray
    levels: pd.Index

    @property
    def count(self) -> int:
        return len(self.levels)

    def take(self, rows: Rows) -> Codes:
        """The codes of some rows, none missing, renumbered to the levels that occur there."""
        if rows is None:
            return self
        kept = from_integers(self.codes[rows])
        return Codes(kept.codes, self.levels.take(kept.levels.to_numpy()))

    def without(self, blank: BoolArray) -> Codes:
        """The same codes, with the levels marked in `blank` recoded as missing."""
        if not blank.any():
            return self
        renumbered = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)
        return Codes(renumbered[self.codes], self.levels[~blank])

    def sorted(self) -> Codes:
        """The same categories, numbered in ascending order of their levels."""
        try:
            order = self.levels.argsort()
        except TypeError:
            order = np.argsort([repr(level) for level in self.levels])
        rank = np.full(self.count + 1, -1)
        rank[order] = np.arange(self.count)
        return Codes(rank[self.codes], self.levels.take(order))


@dataclass(frozen=True, eq=False)
class Named(Codes):
    """Codes with the names of the columns that they came from."""

    columns: tuple[str, ...]

    @classmethod
    def of(cls, codes: Codes, columns: tuple[str, ...]) -> Named:
        return cls(codes.codes, codes.levels, columns)

    @property
    def name(self) -> str:
        return ", ".join(self.columns)

    def take(self, rows: Rows) -> Named:
        return Named.of(super().take(rows), self.columns)


def from_integers(values: IntArray) -> Codes:
    """Code integers in ascending order, without hashing when their range is narrow."""
    if not len(values):
        return Codes(np.zeros(0, np.intp), pd.Index(values))
    low, high = int(values.min()), int(values.max())
    if high - low > 4 * len(values) + 1024 or high > np.iinfo(np.intp).max:
        codes, levels = pd.factorize(values, sort=True)
        return Codes(codes, pd.Index(levels))
    codes = np.subtract(values, low, dtype=np.intp, casting="unsafe")
    present = np.zeros(high - low + 1, dtype=bool)
    present[codes] = True
    if present.all():
        return Codes(codes, pd.RangeIndex(low, high + 1))
    return Codes((np.cumsum(present) - 1)[codes], pd.Index(np.flatnonzero(present) + low))


def pair(first: IntArray, second: IntArray, count: int) -> IntArray:
    """A single code for each pair of codes. `second` runs from zero to `count - 1`."""
    both = np.multiply(first, count, dtype=np.intp)
    both += second
    return both


def combine(parts: Sequence[Codes]) -> Codes:
    """Code the combinations that occur. A row is missing if it is in any part."""
    if len(parts) == 1:
        return parts[0]
    codes = numbered(parts).codes
    example = examples(codes + 1)[1:]
    levels = [part.levels.take(part.codes[example]) for part in parts]
    return Codes(codes, pd.MultiIndex.from_arrays(levels))


def numbered(parts: Sequence[Codes]) -> Codes:
    """`combine`, where nothing reads the levels: they are only numbers, which is faster."""
    if min(part.codes.min(initial=0) for part in parts) >= 0:
        codes = joint(*(part.codes for part in parts))
    else:
        known = np.logical_and.reduce([part.codes >= 0 for part in parts])
        codes = np.full(len(known), -1)
        codes[known] = joint(*(part.codes[known] for part in parts))
    return Codes(codes, pd.RangeIndex(codes.max(initial=-1) + 1))


def joint(*parts: IntArray) -> IntArray:
    """Number the combinations of several integer arrays that occur, in lexicographic order."""
    ranges = [(int(part.min()), int(part.max())) for part in parts] if len(parts[0]) else []
    is_nonnegative = all(low >= 0 for low, _ in ranges)
    possible = math.prod(high + 1 for _, high in ranges)
    if ranges and is_nonnegative and possible < min(max(2**15, 4 * len(parts[0])), 2**31):
        # The combination fits in one narrow key, which is coded in a single pass.
        key: NDArray[Any] = np.zeros(len(parts[0]), np.int16 if possible < 2**15 else np.int32)
        for values, (_, high) in zip(parts, ranges, strict=True):
            key *= high + 1
            np.add(key, values, out=key, casting="unsafe")
        return from_integers(key).codes
    codes = from_integers(parts[0]).codes
    for part in map(from_integers, parts[1:]):
        codes = from_integers(pair(codes, part.codes, part.count)).codes
    return codes


def examples(codes: IntArray) -> IntArray:
    """For each code, the position of one row that has it."""
    position = np.zeros(codes.max(initial=-1) + 1, np.intp)
    position[codes] = np.arange(len(codes))
    return position


def straddlers(codes: IntArray, other: IntArray) -> IntArray:
    """The codes whose rows do not all share one value of `other`."""
    return np.flatnonzero(np.bincount(codes[other[examples(codes)][codes] != other]))


def nested(codes: IntArray, other: IntArray) -> bool:
    """Whether `other` is constant within each code, as a village is within each household.

    The first 1% of the rows, and those of one code, are tried first: they usually show a violation.
    """
    if len(codes) and (other[codes == codes[0]] != other[0]).any():
        return False
    ends = (len(codes) // 100 + 1, None)
    return not any(len(straddlers(codes[:end], other[:end])) for end in ends)


def count_distinct(codes: IntArray, count: int, ids: IntArray) -> IntArray:
    """For each of `count` codes, the number of distinct ids among its rows."""
    pairs = from_integers(pair(ids, codes, count)).levels.to_numpy()
    return np.bincount(pairs % count, minlength=count)


def members_by_size(codes: IntArray) -> Iterator[IntArray]:
    """For each size that occurs, a matrix of row positions with a row per code of that size."""
    order, starts = order_by(codes, int(codes.max()) + 1)
    sizes = np.diff(starts)
    for size in np.unique(sizes[sizes > 0]):
        yield order[starts[:-1][sizes == size, None] + np.arange(size)]


def order_by(codes: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """The rows sorted stably by code, and the `count + 1` offsets at which the codes' runs start.

    Transposing a sparse matrix is a counting sort, several times as fast as `argsort`.
    """
    by_row = np.ones(len(codes), bool), codes, np.arange(len(codes) + 1)
    by_code = sparse.csr_array(by_row, shape=(len(codes), count)).tocsc()
    return by_code.indices, by_code.indptr


def take(values: _Array, rows: Rows) -> _Array:
    """The values of the rows in use."""
    return values if rows is None else values[rows]  # type: ignore[return-value]


def positions(rows: Rows, total: int) -> IntArray:
    """The positions of the rows in use, as an array. `total` is the number of all rows."""
    return np.arange(total) if rows is None else rows


def chunks(length: int, width: int, budget: int = 2**20) -> Iterator[slice]:
    """Slices of `length` rows, each short enough that its rows times `width` fits the budget."""
    step = max(1, budget // max(1, width))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def label(value: object) -> str:
    """A level as it appears in a column's name: 1.0 is "1", whatever type held it."""
    if isinstance(value, tuple):
        return "(" + ",".join(map(label, value)) + ")"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
