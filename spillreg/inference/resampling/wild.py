"""The wild bootstrap's draws, without a refit.

A draw multiplies the residuals of each unit, or cluster, by a random weight. Both the change in
an estimate and its clusters' scores are linear in those weights, so a block of draws costs a few
matrix products. They are also linear in the distance of the null from the estimate, so five
numbers a draw give its t statistic under any null.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, FloatArray, chunks, examples
from spillreg.core.errors import OptionError
from spillreg.estimation.covariances import CR1, CR2, HC1, HC2, Covariance
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling import monte_carlo
from spillreg.inference.resampling.wild_variances import RefitVariances

#: With this many clusters or fewer, Rademacher weights allow too few distinct draws.
WEBB_CLUSTERS = 12
_WEBB = np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1]
#: A draw's variance below this share of the sample's is zero.
ZERO_VARIANCE = 1e-10


def signs(rng: np.random.Generator, count: int, draws: int) -> FloatArray:
    """Rademacher weights, a column for each draw."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-count * draws // 8)), np.uint8))
    return (bits[: count * draws].view(np.int8) * 2 - 1).astype(float).reshape(count, draws)


def weight_blocks(seed: int, count: int, draws: int, webb: bool) -> Iterator[FloatArray]:
    rng = np.random.default_rng(seed)
    for block in chunks(draws, count, max(2**16, 8 * count)):
        width = block.stop - block.start
        yield rng.choice(_WEBB, (count, width)) if webb else signs(rng, count, width)


def critical_values(statistics: FloatArray, level: float) -> FloatArray:
    """Along the last axis, the largest |t| with a p-value above 1 - level. NaNs are left out."""
    ascending = np.sort(np.abs(statistics), axis=-1)
    usable = np.sum(~np.isnan(statistics), axis=-1, keepdims=True)
    beyond = np.floor((1 - level) * (usable + 1) + 1e-9).astype(int)
    found = np.take_along_axis(ascending, np.minimum(usable - beyond, usable - 1), axis=-1)
    return np.where(beyond > 0, found, np.inf)[..., 0]


@dataclass(frozen=True, eq=False)
class Draws:
    """The bootstrap draws of one contrast, as functions of the null hypothesis.

    Let `distance` be the estimate minus its null value. Each draw's change in the estimate, and its
    variance, are polynomials in the distance. `change` and `variance` hold their coefficients,
    lowest power first.
    """

    std_error: float
    change: FloatArray
    variance: FloatArray

    @property
    def restricted(self) -> bool:
        """Whether the null is imposed: only then do the draws depend on its distance."""
        return len(self.change) > 1

    def statistics(self, distance: float = 0) -> FloatArray:
        """Each draw's t statistic, or NaN if it has no variance."""
        powers = distance ** np.arange(3.0)
        change = powers[: len(self.change)] @ self.change
        variance = powers[: len(self.variance)] @ self.variance
        usable = variance > ZERO_VARIANCE * self.std_error**2
        return change / np.sqrt(np.where(usable, variance, np.nan))

    def pvalue(self, distance: float) -> float:
        drawn = np.abs(self.statistics(distance))
        extreme = monte_carlo.reaches(drawn, abs(distance) / self.std_error)
        return monte_carlo.pvalue(int(extreme.sum()), int(np.sum(~np.isnan(drawn))))


class Resampler:
    """Draws for any contrast of one fit. The same seed gives every contrast the same weights."""

    def __init__(
        self, estimate: Estimate, level: str, draws: int, seed: int, restricted: bool
    ) -> None:
        sample, projection = estimate.sample, estimate.projection
        self.draws, self._seed, self._restricted = draws, seed, restricted
        self._estimate = estimate
        covariance = estimate.covariance
        if sample.dependence.ways:
            raise OptionError(
                "The wild bootstrap draws one weight for each independent cluster, but multiway "
                "clusters overlap. Fit again, clustering on one dimension."
            )
        if level == "group" or covariance.needs == "kernel":
            kinds: tuple[type[Covariance], ...] = (CR1, CR2)
            self.units = sample.dependence.require_clusters().sorted()
        else:
            kinds = (HC2, HC1)
            self.units = Codes(np.arange(sample.nobs), pd.RangeIndex(sample.nobs))
        if not isinstance(covariance, kinds):
            covariance = kinds[0](covariance.influence, sample.dependence)
        self.vcov, self._influence = covariance.name, covariance.adjusted()
        self.webb = level == "group" and self.units.count <= WEBB_CLUSTERS
        self._basis = projection.orthonormal()
        self._shared: Codes | None = None

    def share(self, everyone: Codes) -> None:
        """Take each cluster's weight from a longer list, which other outcomes' fits also use."""
        self._shared, self.webb = everyone, self.webb and everyone.count <= WEBB_CLUSTERS

    def weights(self) -> Iterator[FloatArray]:
        if (shared := self._shared) is None:
            return weight_blocks(self._seed, self.units.count, self.draws, self.webb)
        places = shared.codes[examples(self.units.codes)]
        blocks = weight_blocks(self._seed, shared.count, self.draws, self.webb)
        if np.array_equal(places, np.arange(shared.count)):
            return blocks
        return (block.take(places, axis=0) for block in blocks)

    def resample(
        self, contrast: FloatArray, advance: Callable[[int], object], distance: float = 0
    ) -> Draws | None:
        """The draws of one contrast, or None if it has no variance in the sample.

        A resampler that is not `restricted` imposes the one null that lies `distance` below the
        estimate, which takes half the time of drawing for every null.
        """
        estimate, projection = self._estimate, self._estimate.projection
        loadings = contrast @ projection.lift
        direction, adjusted = self._basis @ loadings, self._influence @ loadings
        variance = np.sum(self._sum(adjusted * estimate.residuals) ** 2)
        if estimate.lacks_variance(loadings[None], variance)[0]:
            advance(self.draws)
            return None
        # Under a null, the residuals move along `direction`, in proportion to its distance.
        shift = direction / (loadings @ loadings)
        if self._restricted:
            parts = [estimate.residuals, shift]
        else:
            parts = [estimate.residuals + distance * shift]
        changes = np.array([self._sum(projection.weigh(direction * part)) for part in parts])
        refits = RefitVariances(projection, self._basis, self.units, adjusted, parts)
        # The variance's terms in the distance to the powers 0, 1 and 2.
        pairs = [(0, 0), (0, 1), (1, 1)] if self._restricted else [(0, 0)]
        multiples = np.array([[1 if a == b else 2] for a, b in pairs])
        change, variances = [], []
        for weights in self.weights():
            variances.append(multiples * np.array(refits.products(weights, pairs)))
            change.append(changes @ weights)
            advance(weights.shape[1])
        return Draws(float(np.sqrt(variance)), np.hstack(change), np.hstack(variances))

    def _sum(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.units.codes, values)
