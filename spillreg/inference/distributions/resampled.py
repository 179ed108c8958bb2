"""The outcome's weighted distribution in each cell, as observed and under resampled clusters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from spillreg.core import progress
from spillreg.core.codes import FloatArray, IntArray
from spillreg.core.effective_size import effective_size
from spillreg.core.errors import IdentificationError
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.estimand import Coefficient, Estimand

#: A batch of draws holds about this many numbers for the rows of the sample.
_BATCH = 1_000_000
#: A cumulative share this close to a level has reached it, and differs only by rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Distribution:
    """One cell. `mass` has a row for each of the sorted `values`, and a column for each draw."""

    values: FloatArray
    mass: FloatArray
    #: In each draw, the weight of all the cell's rows, with or without an outcome.
    total: FloatArray

    @cached_property
    def _cumulative(self) -> FloatArray:
        return np.cumsum(self.mass, axis=0)

    @cached_property
    def observed(self) -> FloatArray:
        """The weight of the rows with an outcome. It is NaN in a draw that has none."""
        return np.where(self._cumulative[-1] > 0, self._cumulative[-1], np.nan)

    @property
    def share_observed(self) -> FloatArray:
        return self.observed / self.total

    def quantile(self, level: float | FloatArray) -> FloatArray:
        """The least value at which the distribution function reaches the level."""
        is_short = self._cumulative < level * (1 - _ROUNDING) * self.observed
        found = self.values[np.count_nonzero(is_short, axis=0)]
        return np.where(np.isnan(self.observed * level), np.nan, found)

    def mean_of(self, values: FloatArray) -> FloatArray:
        """The mean over the rows with an outcome, of numbers that are laid out as `mass` is."""
        return np.asarray(np.sum(self.mass * values, axis=0) / self.observed)


@dataclass(frozen=True, eq=False)
class ClusteredCell:
    """One cell's rows, summed by value of the outcome and by cluster."""

    values: FloatArray
    #: The weight of each value in each cluster.
    mass: sparse.csr_array
    #: The weight of each cluster, with the rows that lack the outcome.
    total: FloatArray
    #: The effective numbers of clusters and of rows that have the outcome.
    effective_clusters: float
    effective_rows: float

    @classmethod
    def of(
        cls, outcome: FloatArray, weights: FloatArray, clusters: IntArray, count: int
    ) -> ClusteredCell:
        known = ~np.isnan(outcome)
        values, codes = np.unique(outcome[known], return_inverse=True)
        mass = sparse.csr_array((weights[known], (codes, clusters[known])), (len(values), count))
        by_cluster = np.bincount(clusters[known], weights[known])
        total = np.bincount(clusters, weights, count)
        return cls(values, mass, total, effective_size(by_cluster), effective_size(weights[known]))

    def under(self, repeats: FloatArray) -> Distribution:
        """`repeats` says how often each cluster, in a row, is in each draw, in a column."""
        return Distribution(self.values, self.mass @ repeats, self.total @ repeats)


#: From a cell and its reference, some numbers (in rows) for each draw (in columns).
Statistic = Callable[[Distribution, Distribution], Sequence[FloatArray]]


@dataclass(frozen=True, eq=False)
class Resampled:
    """Some numbers for one effect. `draws` has a row for each draw that left neither cell empty."""

    coefficient: Coefficient
    observed: FloatArray
    draws: FloatArray
    #: The smaller of the two cells' effective numbers.
    effective_clusters: float
    effective_rows: float

    @property
    def has_interval(self) -> bool:
        """One cluster, however it is repeated, says nothing of how clusters vary."""
        return self.effective_clusters > 1 + _ROUNDING and len(self.draws) > 1

    def critical_value(self, level: float) -> float:
        """The two-sided t value, on one degree of freedom fewer than the effective clusters."""
        return float(special.stdtrit(self.effective_clusters - 1, (1 + level) / 2))


class CellPairs:
    """For each effect of an estimand, its cell and its reference cell.

    `outcome` is on the sample's rows, and may be missing. Without clusters, each row is one.
    """

    def __init__(self, sample: Sample, outcome: FloatArray, estimand: Estimand) -> None:
        self._height, self._cells = sample.nobs, sample.terms[0].parts[0]
        clusters = sample.clusters.codes if sample.clusters else np.arange(sample.nobs)
        self._count = int(clusters.max()) + 1
        weights = np.ones(sample.nobs) if sample.weights.values is None else sample.weights.values
        self._clustered = {}
        for code in range(len(self._cells.observed)):
            rows = np.flatnonzero(self._cells.codes == code)
            if not np.isnan(outcome[rows]).all():
                cell = ClusteredCell.of(outcome[rows], weights[rows], clusters[rows], self._count)
                self._clustered[code] = cell
        self._coefficients = estimand.coefficients
        self._pairs = [self._pair(coefficient) for coefficient in self._coefficients]
        if not any(self._pairs):
            raise IdentificationError(
                "No effect has outcomes in both its cell and its reference cell. Pool the cells, "
                "as in pooled(S>1), so that the reference has some."
            )

    def resample(self, statistic: Statistic, draws: int, seed: int, show: bool) -> list[Resampled]:
        """Draw the clusters with replacement. An effect with an empty cell is NaN."""
        observed = self._compute(statistic, np.ones((self._count, 1)))
        rng, batches = np.random.default_rng(seed), []
        size = max(1, _BATCH // self._height)
        with progress.bar(draws, "Resampling clusters", show) as bar:
            for start in range(0, draws, size):
                repeats = self._repeats(rng, min(size, draws - start))
                batches.append(self._compute(statistic, repeats))
                bar.update(repeats.shape[1])
        drawn = np.concatenate(batches, axis=2)
        found = []
        for position, pair in enumerate(self._pairs):
            cells = [self._clustered[code] for code in pair or ()]
            is_complete = ~np.isnan(drawn[position]).any(axis=0)
            effect = Resampled(
                self._coefficients[position],
                observed[position, :, 0],
                drawn[position].T[is_complete],
                min((cell.effective_clusters for cell in cells), default=0.0),
                min((cell.effective_rows for cell in cells), default=0.0),
            )
            found.append(effect)
        return found

    def _repeats(self, rng: np.random.Generator, draws: int) -> FloatArray:
        repeats = np.empty((draws, self._count))
        for row in repeats:
            row[:] = np.bincount(rng.integers(self._count, size=self._count), minlength=self._count)
        return np.ascontiguousarray(repeats.T)

    def _compute(self, statistic: Statistic, repeats: FloatArray) -> FloatArray:
        """The statistic by effect, by number and by draw."""
        cells = {code: cell.under(repeats) for code, cell in self._clustered.items()}
        known = {
            pair: np.array(statistic(cells[pair[0]], cells[pair[1]]))
            for pair in filter(None, self._pairs)
        }
        unknown = np.full_like(next(iter(known.values())), np.nan)
        return np.array([known[pair] if pair else unknown for pair in self._pairs])

    def _pair(self, coefficient: Coefficient) -> tuple[int, int] | None:
        """The codes of the two cells, if both have outcomes."""
        effect = coefficient.effect
        assert effect is not None
        # Only a spillover is measured against units with the same own treatment.
        reference_own = effect.own if effect.kind == "spill" else 0
        compared = reference = None
        for code in self._clustered:
            cell = self._cells.observed[code]
            if cell.size != effect.size:
                continue
            has_level = cell.is_reference if effect.level is None else cell.level == effect.level
            if has_level and cell.own == effect.own:
                compared = code
            if cell.is_reference and cell.own == reference_own:
                reference = code
        return None if compared is None or reference is None else (compared, reference)
