"""Errors that are independent across rows."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.covariances.base import Covariance, Namer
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

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * np.sqrt(self.influence.height / self.df)


class HC2(Robust):
    """Σ a_i² e_i² / (1 - H_ii), where a row of leverage one adds nothing."""

    name, label = "HC2", "HC2, heteroskedasticity-robust"

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = self.adjusted() * residuals[:, None]
        return scores.T @ scores

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * inverse_root(1 - self.influence.hat().leverage())[:, None]
