"""Errors that are independent across clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from spillreg.core.codes import FloatArray, Named, chunks, combine, members_by_size
from spillreg.core.errors import plural
from spillreg.core.matrix import sums_by
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.covariances.base import Covariance, LinearEstimator, Namer
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.covariances.inverse_root import adjust
from spillreg.estimation.covariances.satterthwaite import Moments, Noise, hotelling_df
from spillreg.estimation.least_squares.influence import Influence


class Clustered(Covariance):
    needs = "clusters"
    units: Named

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        self.units = dependence.require_clusters()
        self.df = influence.in_use(self.units).count - 1

    @property
    def label(self) -> str:
        return f"{self.name}, clustered by {_describe(self.units)}"

    def _counted(self, clusters: Named, name_of: Namer) -> str:
        count = self.influence.in_use(clusters).count
        return f"{name_of(clusters)} ({plural(count, 'cluster')})"


class CR1(Clustered):
    """G / (G - 1) · (N - 1) / (N - K) · Σ_g (a_g'e_g)², on G - 1 degrees of freedom.

    G is the number of clusters. As in fixest, K is the rank of the design without the fixed effects
    that lie within the clusters.
    """

    name = "CR1"

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        n, counted = influence.height, influence.parameters(dependence.ways or [self.units])
        self._factor = (self.df + 1) / self.df * (n - 1) / (n - counted)

    def describe(self, name_of: Namer) -> Prose:
        return sentence(
            f"Standard errors are clustered by {self._counted(self.units, name_of)}, with the "
            "usual small-sample factor (CR1)",
            *self.sources,
        )

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self._factor * self.influence.meat(residuals, self.units)

    def spread(self, loadings: FloatArray, residuals: FloatArray) -> float:
        return self.variance_of_sum(self.influence.along(loadings) * residuals)

    def variance_of_sum(self, scores: FloatArray) -> float:
        return self._factor * super().variance_of_sum(scores)

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * np.sqrt(self._factor)


class Multiway(CR1):
    """CR1's sum for each dimension, less that for each pair's intersection, and so on.

    The source is Cameron, Gelbach and Miller (2011). As in fixest, the factor and the degrees of
    freedom are those of the dimension with the fewest clusters.
    """

    sources = ("cameron2011",)

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        self._ways = ways = dependence.ways
        super().__init__(
            influence, replace(dependence, clusters=min(ways, key=lambda way: way.count))
        )
        subsets = (some for count in range(len(ways)) for some in combinations(ways, count + 1))
        self._signed = [((-1) ** (len(some) + 1), combine(some)) for some in subsets]

    @property
    def label(self) -> str:
        return f"{self.name}, multiway clustered by {' and '.join(map(_describe, self._ways))}"

    def describe(self, name_of: Namer) -> Prose:
        ways = " and by ".join(self._counted(way, name_of) for way in self._ways)
        return sentence(f"Standard errors are multiway clustered, by {ways}", *self.sources)

    def meat(self, residuals: FloatArray) -> FloatArray:
        parts = [sign * self.influence.meat(residuals, codes) for sign, codes in self._signed]
        return self._factor * np.sum(parts, axis=0)

    def variance_of_sum(self, scores: FloatArray) -> float:
        sums = ((sign, np.bincount(codes.codes, scores)) for sign, codes in self._signed)
        return float(self._factor * sum(sign * (each @ each) for sign, each in sums))


class CR2(Clustered):
    """Σ_g (a_g'A_g e_g)², on Satterthwaite's degrees of freedom.

    A_g is the Moore-Penrose inverse square root of cluster g's block of (I - H)(I - H)'. That makes
    the variance unbiased under the working model, which is independent errors of equal variance.
    The source is Bell and McCaffrey (2002), in the form of Pustejovsky and Tipton (2018).
    """

    name, satterthwaite = "CR2", True
    sources = ("bell2002", "pustejovsky2018")

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        self.factors = influence.hat().factors()
        self._adjusted = self._adjust(influence.columns().copy())

    def _adjust(self, columns: FloatArray) -> FloatArray:
        """Multiply each cluster's rows by its A, in place."""
        width = self.factors[0].dense.shape[1]
        for members in members_by_size(self.units.codes):
            for batch in chunks(len(members), members.shape[1] * (width + members.shape[1])):
                rows = members[batch]
                columns[rows] = adjust(self.factors, rows, columns)
        return columns

    def describe(self, name_of: Namer) -> Prose:
        return sentence(
            f"Standard errors are clustered by {self._counted(self.units, name_of)}, with the CR2 "
            "correction for small-sample bias",
            *self.sources,
        )

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = sums_by(self.units, residuals, self._adjusted)
        return scores.T @ scores

    def variances(
        self, estimators: Sequence[LinearEstimator], residuals: FloatArray
    ) -> list[tuple[float, float]]:
        adjusted = self._adjust(np.column_stack([each.weights for each in estimators]))
        found = []
        for column, (weights, centering) in zip(adjusted.T, estimators, strict=True):
            moments = Moments(self.factors, self.units, column[:, None])
            df = hotelling_df([Noise.of(moments, float(weights @ weights))])
            found.append((self.variance_of_sum(column * residuals - centering), df))
        return found

    def adjusted(self) -> FloatArray:
        return self._adjusted

    def correct(self, loadings: FloatArray) -> tuple[FloatArray, float]:
        return np.eye(len(loadings)), hotelling_df([self.noise(loadings)])

    def noise(self, loadings: FloatArray) -> Noise:
        moments = Moments(self.factors, self.units, self._adjusted @ loadings.T)
        return Noise.of(moments, float(np.sum(loadings**2)))


def _describe(clusters: Named) -> str:
    if len(clusters.columns) > 1:
        return f"each combination of {clusters.name}"
    return clusters.name
