"""Tests that the share of units in an arm differs across the levels of a column."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.core.codes import FloatArray, IntArray, pair, take

#: The design effect is estimated from at most this many units.
_MOST_UNITS = 50_000
#: In levels of more units than this, Pearson's test sees any shares that matter.
_SMALL_LEVEL = 40


@dataclass(frozen=True, eq=False)
class ShareTest:
    """Pearson's test of one arm's shares across the levels of a column."""

    column: Candidate
    arm: int
    #: What the arm is called, as "treated" is.
    who: str
    #: The units at each level, and how many of them are in the arm.
    sizes: IntArray
    counts: IntArray
    statistic: float
    df: int
    #: Whether small levels treat a few fixed but unequal shares. Pearson's test can miss that,
    #: since such shares may vary no more than under independent assignment.
    is_exact: bool = False
    #: Whether the column is missing for some of the randomized units.
    has_missing: bool = False

    @property
    def pvalue(self) -> float:
        if self.is_exact:
            return 0.0
        return float(special.chdtrc(self.df, self.statistic)) if self.df > 0 else 1.0

    @property
    def merit(self) -> float:
        """How well the column explains the treatment, less a penalty for each of its levels."""
        return self.statistic - 2 * self.df

    @property
    def shares(self) -> FloatArray:
        """By level; the overall share at a level without units."""
        overall = self.counts.sum() / self.sizes.sum()
        return np.where(self.sizes > 0, self.counts / np.maximum(self.sizes, 1), overall)

    @property
    def mixed(self) -> float:
        """The share of the units whose level has some units in the arm, and some not."""
        return self.sizes[(self.counts > 0) & (self.counts < self.sizes)].sum() / self.sizes.sum()

    def probabilities(self) -> FloatArray:
        """For each row of the roster, the share at its level."""
        return np.append(self.shares, self.counts.sum() / self.sizes.sum())[self.column.codes]

    def __str__(self) -> str:
        typical = self.sizes >= min(10, np.median(self.sizes[self.sizes > 0]))
        low, high = self.shares[typical].min(), self.shares[typical].max()
        if high - low < 0.05:
            low, high = self.shares.min(), self.shares.max()
        name = self.column.name
        return f"The share {self.who} differs across `{name}`, from {low:.0%} to {high:.0%}"


class EqualShares:
    """The null model for one arm: its indicator, and the indicator's mean within given strata."""

    def __init__(self, draw: ObservedDraw, arm: int, strata: IntArray | None) -> None:
        self.draw, self.arm, self.marked = draw, arm, draw.arms == arm
        self.expected: FloatArray | float = np.count_nonzero(self.marked) / len(draw)
        if strata is not None:
            codes = take(strata, draw.rows) + 1
            sizes = np.maximum(np.bincount(codes), 1)
            self.expected = (np.bincount(codes, self.marked) / sizes)[codes]
        self._design_effect: float | None = None

    @property
    def residuals(self) -> FloatArray:
        return self.marked - self.expected

    def design_effect(self) -> float:
        """The variance inflation from correlated treatments within groups; at least one."""
        draw = self.draw
        if draw.independent or draw.peers.groups is None:
            return 1.0
        if self._design_effect is None:
            groups = take(draw.peers.groups, draw.rows)
            # Groups are numbered from zero, so this keeps whole ones.
            bound = (int(groups.max()) + 1) * _MOST_UNITS / len(draw)
            some = np.flatnonzero(groups < max(int(bound), int(groups.min()) + 1000))
            expected = (
                self.expected[some] if isinstance(self.expected, np.ndarray) else self.expected
            )
            residuals = self.marked[some] - expected
            totals = np.bincount(groups[some], residuals)
            self._design_effect = max(
                1.0, float(totals @ totals / max(residuals @ residuals, 1e-9))
            )
        return self._design_effect

    def across(self, column: Candidate) -> ShareTest:
        codes, count = take(column.codes, self.draw.rows), column.levels.count
        if has_missing := bool(codes.min() < 0):
            codes = np.where(codes < 0, count, codes)
        table = np.bincount(pair(codes, self.marked, 2), minlength=2 * count + 2).reshape(-1, 2)
        sizes, counts = table[:count].sum(axis=1), table[:count, 1]
        if isinstance(p := self.expected, np.ndarray):
            expected, variance = (np.bincount(codes, v, count)[:count] for v in (p, p * (1 - p)))
        else:
            expected, variance = sizes * p, sizes * p * (1 - p)
        used = variance > 1e-9
        excess, variance = (counts - expected)[used], variance[used]
        # Where the column is missing for some, the others' excess need not sum to zero.
        excess = excess - variance * excess.sum() / max(variance.sum(), 1e-9)
        # The test is poor where a level expects few, so a continuity correction is made there.
        excess = np.maximum(np.abs(excess) - 0.5 * (variance < 1), 0)
        statistic, df = float(np.sum(excess**2 / variance)), int(used.sum()) - 1
        if statistic > df:
            statistic /= self.design_effect()
        who = self.draw.names[self.arm - 1] if self.arm else "in the baseline arm"
        is_exact = (
            column.agreement > 0.3
            and not isinstance(p, np.ndarray)
            and _are_exact_and_unequal(sizes, counts, p)
            and self.design_effect() < 1.4
        )
        return ShareTest(column, self.arm, who, sizes, counts, statistic, df, is_exact, has_missing)


def _are_exact_and_unequal(sizes: IntArray, counts: IntArray, share: float) -> bool:
    """Whether small levels look like strata with a few fixed, unequal numbers treated.

    Levels of one size then treat the same number far more often than under independent assignment,
    and yet often differ by more than one.
    """
    small = (sizes >= 4) & (sizes <= _SMALL_LEVEL)
    if np.count_nonzero(small) < 40:
        return False
    width = _SMALL_LEVEL + 1
    table = np.bincount(pair(sizes[small], counts[small], width), minlength=width**2)
    table = table.reshape(width, width).astype(float)
    levels = table.sum(axis=1)
    pairs, equal = levels * (levels - 1), np.sum(table * (table - 1))
    next_to_equal = 2 * np.sum(table[:, 1:] * table[:, :-1])
    size, count = np.ogrid[:width, :width]
    binomial = special.comb(size, count) * share**count * (1 - share) ** np.maximum(size - count, 0)
    expected_equal = pairs @ (binomial**2).sum(axis=1)
    apart = pairs.sum() - equal - next_to_equal
    return bool(pairs.sum() > 600 and equal > 1.6 * expected_equal and apart > 0.1 * pairs.sum())
