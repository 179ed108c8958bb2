"""The families of `fit`: how each turns a linear predictor into a mean and a variance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from spillreg.core.codes import FloatArray


class Family(ABC):
    """The methods take the linear predictor, which is on the link's scale."""

    name: ClassVar[str]
    #: What the linear predictor is of the outcome's mean, as in "the log of the mean".
    link_name: ClassVar[str]
    #: The means that only an infinite predictor gives. They are the ends of the outcome's range.
    limits: ClassVar[tuple[float, ...]]
    #: Whether the fit sets the weighted mean residual of each cell to zero.
    is_canonical: ClassVar[bool] = True

    @abstractmethod
    def mean(self, predictor: FloatArray) -> FloatArray:
        """The inverse of the link."""

    @abstractmethod
    def slope(self, predictor: FloatArray) -> FloatArray:
        """The mean's derivative."""

    @abstractmethod
    def curvature(self, predictor: FloatArray) -> FloatArray:
        """The mean's second derivative."""


class Identity(Family):
    """Least squares."""

    name, link_name, limits = "linear", "mean", ()

    def mean(self, predictor: FloatArray) -> FloatArray:
        return predictor

    def slope(self, predictor: FloatArray) -> FloatArray:
        return np.ones_like(predictor)

    def curvature(self, predictor: FloatArray) -> FloatArray:
        return np.zeros_like(predictor)


class Nonlinear(Family):
    """A family that is fitted by maximizing a quasi-likelihood."""

    #: Beyond this predictor, the mean is taken as constant, so that nothing overflows.
    largest: ClassVar[float]

    @abstractmethod
    def start(self, outcome: FloatArray) -> FloatArray:
        """A predictor near each row's own outcome, from which to iterate."""

    @abstractmethod
    def residual(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        """The outcome less its mean."""

    @abstractmethod
    def variance(self, predictor: FloatArray) -> FloatArray:
        """The working variance. It affects efficiency, and no standard error relies on it."""

    @abstractmethod
    def log_likelihood(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        """Each row's, up to a constant."""

    def _bounded(self, predictor: FloatArray) -> FloatArray:
        return np.clip(predictor, -self.largest, self.largest)


class Poisson(Nonlinear):
    name, link_name, limits, largest = "poisson", "log of the mean", (0.0,), 300.0

    def mean(self, predictor: FloatArray) -> FloatArray:
        return np.exp(self._bounded(predictor))

    slope = curvature = variance = mean

    def start(self, outcome: FloatArray) -> FloatArray:
        return np.log((outcome + outcome.mean()) / 2)

    def residual(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        return outcome - self.mean(predictor)

    def log_likelihood(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        return outcome * predictor - self.mean(predictor)


class Binomial(Nonlinear):
    """A symmetric link, so that one less the mean is the mean at minus the predictor.

    Computing it that way keeps its digits when the mean is near one.
    """

    limits = (0.0, 1.0)

    @abstractmethod
    def link(self, mean: FloatArray) -> FloatArray:
        """The predictor that gives a mean."""

    def start(self, outcome: FloatArray) -> FloatArray:
        return self.link((outcome + 0.5) / 2)

    def residual(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        return outcome * self.mean(-predictor) - (1 - outcome) * self.mean(predictor)

    def variance(self, predictor: FloatArray) -> FloatArray:
        return self.mean(predictor) * self.mean(-predictor)

    def log_likelihood(self, outcome: FloatArray, predictor: FloatArray) -> FloatArray:
        of_one, of_zero = np.log(self.mean(predictor)), np.log(self.mean(-predictor))
        return outcome * of_one + (1 - outcome) * of_zero


class Logit(Binomial):
    name, link_name, largest = "logit", "log odds", 300.0

    def link(self, mean: FloatArray) -> FloatArray:
        return special.logit(mean)

    def mean(self, predictor: FloatArray) -> FloatArray:
        return special.expit(self._bounded(predictor))

    def slope(self, predictor: FloatArray) -> FloatArray:
        return self.variance(predictor)

    def curvature(self, predictor: FloatArray) -> FloatArray:
        return self.variance(predictor) * (1 - 2 * self.mean(predictor))


class Probit(Binomial):
    name, link_name, largest, is_canonical = "probit", "probit index", 24.0, False

    def link(self, mean: FloatArray) -> FloatArray:
        return special.ndtri(mean)

    def mean(self, predictor: FloatArray) -> FloatArray:
        return special.ndtr(self._bounded(predictor))

    def slope(self, predictor: FloatArray) -> FloatArray:
        return np.exp(-(self._bounded(predictor) ** 2) / 2) / np.sqrt(2 * np.pi)

    def curvature(self, predictor: FloatArray) -> FloatArray:
        return -self._bounded(predictor) * self.slope(predictor)


#: What `family=` takes.
FAMILIES: dict[str, Family] = {
    family.name: family for family in (Identity(), Poisson(), Logit(), Probit())
}
