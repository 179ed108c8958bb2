"""Errors that are independent across rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.covariances.base import Covariance, LinearEstimator, Namer
from spillreg.estimation.least_squares.hat import inverse_root


class IID(Covariance):
    """The classical variance, e'We / (N - r) · a'W⁻¹a, for the weights W."""

    name = label = "iid"
    robust = False

    def describe(self, name_of: Namer) -> Prose:
        return sentence(
            "Standard errors are the classical ones, which take the errors as independent and, "
            "after any weighting, of equal variance"
        )

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self.influence.variance(residuals) * np.eye(self.influence.width)

    def variances(
        self, estimators: Sequence[LinearEstimator], residuals: FloatArray
    ) -> list[tuple[float, float]]:
        scale = self.influence.variance(residuals)
        return [(scale * self.influence.squared_norm(a), self.df) for a, _ in estimators]


class Robust(Covariance):
    def describe(self, name_of: Namer) -> Prose:
        return sentence(
            f"Standard errors are robust to heteroskedasticity ({self.name}), and take the "
            "observations as independent",
            *self.sources,
        )


class HC1(Robust):
    """N / (N - r) · Σ a_i² e_i²."""

    name, label = "HC1", "HC1, heteroskedasticity-robust"

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self.influence.meat(residuals, None) * self.influence.height / self.df

    def variance_of_sum(self, scores: FloatArray) -> float:
        return super().variance_of_sum(scores) * self.influence.height / self.df

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * np.sqrt(self.influence.height / self.df)


class HC2(Robust):
    """Σ a_i² e_i² / (1 - H_ii), where a row of leverage one adds nothing."""

    name, label = "HC2", "HC2, heteroskedasticity-robust"

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = self.adjusted() * residuals[:, None]
        return scores.T @ scores

    def variances(
        self, estimators: Sequence[LinearEstimator], residuals: FloatArray
    ) -> list[tuple[float, float]]:
        return super().variances(estimators, residuals * self._inflation())

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * self._inflation()[:, None]

    def _inflation(self) -> FloatArray:
        return inverse_root(1 - self.influence.hat().leverage())
