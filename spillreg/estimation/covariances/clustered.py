"""Errors that are independent across clusters."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, Named, chunks, members_by_size
from spillreg.core.matrix import sums_by
from spillreg.estimation.covariances.base import Covariance
from spillreg.estimation.covariances.satterthwaite import Moments, hotelling_df
from spillreg.estimation.dependence import Dependence
from spillreg.estimation.hat import inverse_root
from spillreg.estimation.influence import Influence


class Clustered(Covariance):
    needs = "clusters"
    units: Named

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        self.units = dependence.require_clusters()
        self.df = self.units.count - 1

    @property
    def label(self) -> str:
        return f"{self.name}, clustered by {self.units.name}"


class CR1(Clustered):
    name = "CR1"

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        n, counted = influence.height, influence.parameters([self.units])
        self._factor = (self.df + 1) / self.df * (n - 1) / (n - counted)

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self._factor * self.influence.meat(residuals, self.units)

    def spread(self, loadings: FloatArray, residuals: FloatArray) -> float:
        scores = np.bincount(self.units.codes, self.influence.along(loadings) * residuals)
        return float(self._factor * scores @ scores)

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * np.sqrt(self._factor)


class CR2(Clustered):
    """After Pustejovsky and Tipton. The working model is independent errors of equal variance."""

    name, satterthwaite = "CR2", True

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        self.factors = influence.hat().factors()
        self._adjusted = influence.columns().copy()
        width = self.factors[0].dense.shape[1]
        for members in members_by_size(self.units.codes):
            for batch in chunks(len(members), members.shape[1] * (width + members.shape[1])):
                self._adjust(members[batch])

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = sums_by(self.units, residuals, self._adjusted)
        return scores.T @ scores

    def adjusted(self) -> FloatArray:
        return self._adjusted

    def correct(self, loadings: FloatArray) -> tuple[FloatArray, float]:
        moments = Moments(self.factors, self.units, self._adjusted @ loadings.T)
        return np.eye(len(loadings)), hotelling_df(moments, float(np.sum(loadings**2)))

    def _adjust(self, members: IntArray) -> None:
        """Multiply each cluster's influence by the inverse root of its block of (I - H)(I - H)'."""
        first, second = self.factors
        levels = first.levels[members]
        order = np.argsort(levels, axis=1)
        ascending = np.take_along_axis(levels, order, axis=1)
        slots = np.zeros_like(order)
        np.put_along_axis(slots, order[:, 1:], np.cumsum(np.diff(ascending) > 0, axis=1), axis=1)
        left = first.local(members, slots)
        right = second.local(members, slots) if second else -left
        # The cluster's block differs from the identity only on the span of its thin factor.
        span, left = np.linalg.qr(left)
        values, vectors = np.linalg.eigh(left @ (right.transpose(0, 2, 1) @ span))
        vectors = span @ vectors
        change = inverse_root(1 + values) - 1
        along = vectors.transpose(0, 2, 1) @ self._adjusted[members]
        self._adjusted[members] += vectors @ (change[:, :, None] * along)
