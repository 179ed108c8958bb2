"""A score test whose p-value comes from permuting residuals across whole clusters.

This is Freedman and Lane's permutation test, by cluster. All outcomes move together, so the draws
keep their correlation and their skew. The statistic is studentized, so it stays valid in large
samples where the permuted clusters are not exchangeable.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from spillreg.core import options, progress
from spillreg.core.codes import Codes, FloatArray, IntArray, chunks, joint
from spillreg.core.matrix import summing
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling.monte_carlo import pvalue, reaches

#: Clusters whose size or assignment probability is rare are joined with the nearest ones, into a
#: band of about this many.
BAND = 20


class Permutations(NamedTuple):
    draws: int
    seed: int
    show: bool

    @classmethod
    def of(cls, draws: int, seed: options.Seed, show: bool) -> Permutations:
        return cls(options.draws(draws), options.entropy(seed), options.flag(show, "progress"))


class Null(NamedTuple):
    """Orthonormal `contrasts` on one estimate's coordinates, which lie at `distance` from zero."""

    estimate: Estimate
    units: Codes
    contrasts: FloatArray
    distance: FloatArray


def permutation_test(nulls: Sequence[Null], permutations: Permutations) -> tuple[float, int, float]:
    """The statistic, how many independent restrictions it tests, and its p-value."""
    units = np.full(len(nulls[0].estimate.sample.roster), -1)
    for null in nulls:
        units[null.estimate.sample.on_roster] = null.units.codes
    assignment = nulls[0].estimate.sample.assignment
    clusters = _Clusters(units, assignment.likeness() if assignment else np.zeros(len(units)))
    outcomes = [_Restricted(null) for null in nulls]
    kernel = nulls[0].estimate.covariance.kernel

    def scores(donors: IntArray) -> FloatArray:
        return np.concatenate([outcome.scores(donors) for outcome in outcomes], axis=2)

    own = scores(np.arange(len(units))[:, None])
    observed, rng = _statistics(own, kernel)[0], np.random.default_rng(permutations.seed)
    extreme = 0
    with progress.bar(permutations.draws, "Permutations", permutations.show) as bar:
        for batch in chunks(permutations.draws, max(own.size, len(units)), 2**17):
            drawn = _statistics(scores(clusters.donors(rng, batch.stop - batch.start)), kernel)
            extreme += int(reaches(drawn, observed).sum())
            bar.update(len(drawn))
    rank = int(np.linalg.matrix_rank(own[0], 1e-5 * np.linalg.norm(own)))
    return float(observed), rank, pvalue(extreme, permutations.draws)


class _Clusters:
    """The roster's rows by cluster. A row in no regression has cluster -1.

    Clusters are permuted among those that are like them in size and in their rows' `likeness`: the
    assignment probabilities, with a column for each arm.
    """

    def __init__(self, units: IntArray, likeness: FloatArray) -> None:
        used, self._height = np.flatnonzero(units >= 0), len(units)
        traits = _informative(likeness.reshape(len(units), -1)[used].T)
        order = np.lexsort((*traits[::-1], units[used]))
        self._rows = used[order]
        self._owners = joint(units[self._rows])
        self._sizes = np.bincount(self._owners)
        self._starts = np.cumsum(self._sizes) - self._sizes
        means = [np.bincount(self._owners, trait[order]) / self._sizes for trait in traits]
        self._bands = _bands([self._sizes, *np.round(means, 9)])
        self._by_band = np.argsort(self._bands, kind="stable")
        self._positions = np.arange(len(self._rows)) - self._starts[self._owners]

    def donors(self, rng: np.random.Generator, count: int) -> IntArray:
        """For each row and draw, the row whose residuals it takes. A smaller donor is recycled."""
        others = np.empty((count, len(self._bands)), np.intp)
        others[:, self._by_band] = np.argsort(self._bands + rng.random(others.shape), axis=1)
        other = others.T[self._owners]
        positions = self._positions[:, None] % self._sizes[other]
        donors = np.zeros((self._height, count), np.intp)
        donors[self._rows] = self._rows[self._starts[other] + positions]
        return donors


def _informative(traits: FloatArray) -> list[FloatArray]:
    """The first trait, and each other that tells apart rows which those before it do not."""
    codes = [np.unique(trait.round(9), return_inverse=True)[1] for trait in traits]
    counts = [joint(*codes[: end + 1]).max() for end in range(len(codes))]
    return list(traits[np.diff(counts, prepend=-1) > 0])


def _bands(traits: Sequence[FloatArray]) -> IntArray:
    """Bands of similar clusters, split by each trait in turn. Equal values stay together."""
    bands: IntArray = np.zeros(len(traits[0]), np.intp)
    for ranks in sorted((np.unique(t, return_inverse=True)[1] for t in traits), key=np.max):
        both = joint(bands, ranks)
        before = np.searchsorted(np.sort(both), both) - np.searchsorted(np.sort(bands), bands)
        bands = joint(bands, before // BAND)
    return bands


class _Restricted:
    """One outcome's regression with the null imposed."""

    def __init__(self, null: Null) -> None:
        projection = null.estimate.projection
        self._rows, self._absorber = null.estimate.sample.on_roster, projection.absorber
        basis = projection.orthonormal()
        tested, self._free = basis @ null.contrasts.T, basis @ linalg.null_space(null.contrasts)
        residuals = null.estimate.residuals + tested @ null.distance
        #: On the whole roster, and zero where the outcome is missing.
        self._residuals = np.zeros(len(null.estimate.sample.roster))
        self._residuals[self._rows] = residuals / np.linalg.norm(residuals)
        weights = projection.weigh(np.ones(len(basis)))
        effects = self._absorber.effects if self._absorber else []
        self._by_level = [summing(effect, weights).tocsr() for effect in effects]
        self._weighted_free = self._free.T * weights
        self._by_cluster = [summing(null.units, weights * column).tocsr() for column in tested.T]

    def scores(self, donors: IntArray) -> FloatArray:
        """The scores of a refit on the donors' residuals, by draw, cluster and restriction."""
        values = self._residuals.take(donors.take(self._rows, axis=0))
        if absorber := self._absorber:
            fitted = absorber.solve([matrix @ values for matrix in self._by_level])
            for effect, by_level in zip(absorber.effects, fitted, strict=True):
                values -= by_level.take(effect.codes, axis=0)
        values -= self._free @ (self._weighted_free @ values)
        return np.array([matrix @ values for matrix in self._by_cluster]).T


def _statistics(scores: FloatArray, kernel: sparse.csr_array | None) -> FloatArray:
    """Each draw's score statistic, studentized by that draw's own sandwich covariance."""
    smoothed = scores if kernel is None else np.array([kernel @ draw for draw in scores])
    totals, meat = scores.sum(axis=1), scores.transpose(0, 2, 1) @ smoothed
    # The ridge stands in for a pseudo-inverse: where there is no variance there is no score.
    ridge = 1e-12 * np.trace(meat, axis1=1, axis2=2)[:, None, None] + 1e-300
    solved = np.linalg.solve(meat + ridge * np.eye(meat.shape[1]), totals[..., None])
    return np.abs(np.sum(totals * solved[..., 0], axis=1))
