"""Errors that are independent across rows."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.estimation.covariances.base import Covariance
from spillreg.estimation.hat import inverse_root


class IID(Covariance):
    name = label = "iid"
    robust = False

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self.influence.variance(residuals) * np.eye(self.influence.width)


class HC1(Covariance):
    name, label = "HC1", "HC1, heteroskedasticity-robust"

    def meat(self, residuals: FloatArray) -> FloatArray:
        return self.influence.meat(residuals, None) * self.influence.height / self.df

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * np.sqrt(self.influence.height / self.df)


class HC2(Covariance):
    name, label = "HC2", "HC2, heteroskedasticity-robust"

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = self.adjusted() * residuals[:, None]
        return scores.T @ scores

    def adjusted(self) -> FloatArray:
        return self.influence.columns() * inverse_root(1 - self.influence.hat().leverage())[:, None]
