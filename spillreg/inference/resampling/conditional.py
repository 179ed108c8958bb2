"""The randomization tests that draw the treatment again, as it was declared."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from spillreg.assignment.mechanisms.base import Draw, Mechanism
from spillreg.assignment.population import Population
from spillreg.core.codes import FloatArray, IntArray, joint
from spillreg.core.errors import IdentificationError
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.counts import CountRule, Tally
from spillreg.exposure.rules.linear import Linear
from spillreg.inference.resampling.monte_carlo import reaches
from spillreg.inference.resampling.permutation import center

Advance = Callable[[int], object]


class _Features:
    """What the statistic sees of some units' peers, for any batch of assignments."""

    def __init__(self, estimate: Estimate, focal: IntArray) -> None:
        sample, term = estimate.sample, estimate.sample.spillover_terms[0]
        treatment, rule = term.treatment, term.rule
        self.units = sample.on_roster[focal]
        self.own, self._n = treatment.codes[self.units], treatment.peers.counts[self.units]
        self.links: sparse.csr_array = treatment.peers.links(self.units)
        self.is_slope, self._table = not rule.has_cells, None
        self._tallies = [Tally("", 0, (arm,)) for arm in range(1, len(treatment.arms))]
        self.width = 1 if self.is_slope else int(self._n.max()) + 1
        if rule.compares == "levels" and isinstance(rule, CountRule):
            self._tallies, codes = rule.tallies(treatment), {}  # type: ignore[var-annotated]
            sizes, self._size_of = np.unique(self._n, return_inverse=True)
            self._table = np.zeros((len(sizes), self.width), int)
            for row, n in zip(self._table, sizes.tolist(), strict=True):
                levels = (rule.level({self._tallies[0]: s}, n) for s in range(n + 1))
                row[: n + 1] = [codes.setdefault(level, len(codes)) for level in levels]
            self.width = len(codes)
        self.arms = len(treatment.arms)
        self._term = term

    def of(self, draws: IntArray) -> Iterator[tuple[IntArray, FloatArray | float]]:
        """For each tally, each unit's cell under each column of draws, and its value there."""
        if isinstance(rule := self._term.rule, Linear) and not rule.is_plain:
            for slope in self._slopes(rule, draws):
                yield np.broadcast_to(self.own[:, None], slope.shape), slope
            return
        for tally in self._tallies:
            counts = self.links @ np.isin(draws, tally.arms).astype(np.int32)
            if self.is_slope:
                yield (
                    np.broadcast_to(self.own[:, None], counts.shape),
                    counts / np.maximum(self._n, 1)[:, None],
                )
            else:
                levels = (
                    counts if self._table is None else self._table[self._size_of[:, None], counts]
                )
                yield self.own[:, None].astype(int) * self.width + levels, 1.0

    def _slopes(self, rule: Linear, draws: FloatArray) -> Iterator[FloatArray]:
        """The term's own columns under each draw. Counts miss any weights or doses."""
        treatment = self._term.treatment
        for arm in range(1, self.arms):
            amounts = 1.0 * (draws == arm) if treatment.doses is None else draws
            by_draw = [rule.slopes_of(treatment, arm, values) for values in amounts.T]
            for level in by_draw[0]:
                yield np.column_stack([slopes[level][self.units] for slopes in by_draw])

    def sums(self, cells: IntArray, values: FloatArray) -> FloatArray:
        """A row for each draw, and a column for each cell."""
        width, count = self.arms * self.width, cells.shape[1]
        weights = np.broadcast_to(values, cells.shape).ravel()
        keys = (cells + width * np.arange(count)).ravel()
        return np.bincount(keys, weights, width * count).reshape(count, width)


def with_focal_units(
    estimate: Estimate,
    mechanism: Mechanism,
    focal: IntArray,
    rng: np.random.Generator,
    draws: int,
    advance: Advance,
) -> tuple[float, int, int]:
    """The statistic, the number of draws as extreme, and the focal units whose exposure varies.

    The focal units keep their treatments (Athey, Eckles and Imbens). The statistic is the
    Mahalanobis distance of their outcomes' sums by cell, among the draws and the sample together.
    """
    features, actual = _Features(estimate, focal), _amounts(mechanism.population)[:, None]
    strata = mechanism.exchangeable[features.units]
    blocks = joint(features.own, strata * (4 * len(np.unique(strata)) <= len(focal)))
    outcome = center(estimate.outcome.values[focal, None], blocks, np.ones(len(focal), int))

    def scores(assignments: IntArray) -> FloatArray:
        return np.hstack([features.sums(c, outcome * v) for c, v in features.of(assignments)])

    found, moved = [scores(actual)], np.zeros(len(actual), dtype=bool)
    for batch in _batches(mechanism.redraws(rng, draws, features.units), len(actual), advance):
        found.append(scores(batch))
        moved |= (batch != actual).any(axis=1)
    if not (free := int(np.count_nonzero(features.links @ moved.astype(np.int32)))):
        raise IdentificationError(
            "Once the focal units' treatments are held fixed, the declared assignment also fixes "
            "their peers' treatments, so there is nothing to redraw. Use test_no_spillover()."
        )
    deviations = (stacked := np.vstack(found)) - stacked.mean(axis=0)
    left, values, _ = np.linalg.svd(deviations, full_matrices=False)
    kept = values > 1e-9 * np.linalg.norm(stacked)
    statistics = len(left) * (left[:, kept] ** 2).sum(axis=1)
    return float(statistics[0]), int(np.sum(reaches(statistics[1:], statistics[0]))), free


def pairwise(
    estimate: Estimate,
    mechanism: Mechanism,
    rows: IntArray,
    rng: np.random.Generator,
    draws: int,
    advance: Advance,
) -> tuple[float, int, int]:
    """The mean statistic, the number of draws as extreme as the sample, and the number of draws.

    The caller's draws cannot be conditioned on any unit's treatment. So each draw is compared with
    the sample on the units whose own treatment is the same in both, by the variance that the
    cells explain there. Under the null, P(p-value <= alpha) is at most 2 alpha.
    """
    features, actual = _Features(estimate, rows), mechanism.population.codes[:, None]
    outcome = estimate.outcome.values[rows, None] - estimate.outcome.values[rows[0]]
    own = features.own[:, None] == np.arange(features.arms)

    def explained(assignments: IntArray, kept: FloatArray) -> FloatArray:
        def centered(values: FloatArray) -> FloatArray:
            return kept * (values - own @ (own.T @ (kept * values) / np.maximum(own.T @ kept, 1)))

        total, residuals = np.zeros(kept.shape[1]), centered(outcome)
        for cells, values in features.of(assignments):
            cells = np.broadcast_to(cells, kept.shape)
            column = centered(np.asarray(values)) if features.is_slope else kept
            squares = np.maximum(features.sums(cells, column**2), 1e-12)
            total += (features.sums(cells, column * residuals) ** 2 / squares).sum(axis=1)
        return total / np.maximum(
            (residuals**2).sum(axis=0) / np.maximum(kept.sum(axis=0), 1), 1e-300
        )

    observed, extreme = [], 0
    for batch in _batches(mechanism.redraws(rng, draws), len(actual), advance):
        kept = (batch[features.units] == features.own[:, None]).astype(float)
        observed.append(explained(actual, kept))
        extreme += int(np.sum(reaches(explained(batch, kept), observed[-1])))
    return float(np.hstack(observed).mean()), extreme, sum(map(len, observed))


def _amounts(assigned: Population | Draw) -> FloatArray:
    """Each row's arm, or its dose."""
    return assigned.codes if assigned.doses is None else assigned.doses


def _batches(draws: Iterator[Draw], rows: int, advance: Advance) -> Iterator[IntArray]:
    while batch := list(islice(draws, max(1, 2**19 // rows))):
        yield np.column_stack([_amounts(draw) for draw in batch])
        advance(len(batch))
