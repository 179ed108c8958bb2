"""What a kind of covariance is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, Named
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.least_squares.influence import Influence

#: Says what some clusters are, in the reader's words.
Namer = Callable[[Named], str]


class LinearEstimator(NamedTuple):
    """An estimate a'y, whose `weights` a need not be those of any contrast of the coefficients.

    They must be orthogonal to the fixed effects. The rows' scores are a times the residuals, less
    `centering`.
    """

    weights: FloatArray
    centering: FloatArray | float = 0.0


class Covariance(ABC):
    """Prepared from the design alone, so that it serves any outcome and the bootstrap.

    It sees a model only through its `Influence`. A new kind needs `name`, `label` and `meat`,
    and should list its `sources`.

    Each kind's docstring gives the variance of an estimate a'y. There, e are the residuals, H is
    the hat matrix, N is the number of rows, and r is the rank of the design.
    """

    name: ClassVar[str]
    #: What it needs beside the rows.
    needs: ClassVar[Literal["clusters", "kernel"] | None] = None
    #: Whether each contrast has degrees of freedom of its own, from `correct`.
    satterthwaite: ClassVar[bool] = False
    #: Whether each cell's variance comes from its own residuals, so that a lone cell has none.
    robust: ClassVar[bool] = True
    #: The works that it comes from, as keys of `report/references.bib`.
    sources: ClassVar[tuple[str, ...]] = ()

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        self.influence = influence
        #: The sets of rows whose scores are summed before they are squared; None for single rows.
        self.units: Codes | None = None
        #: The weight of each pair of those units; None if they are independent.
        self.kernel: sparse.csr_array | None = None
        self.df: float = influence.residual_df

    @property
    @abstractmethod
    def label(self) -> str:
        """How a summary and a table describe it."""

    def describe(self, name_of: Namer) -> Prose:
        """How a paper describes it."""
        return sentence(f"Standard errors are of the type {self.label}", *self.sources)

    @abstractmethod
    def meat(self, residuals: FloatArray) -> FloatArray:
        """The covariance of the coordinates, whose bread is the identity."""

    def spread(self, loadings: FloatArray, residuals: FloatArray) -> float:
        """The variance of one combination of the coordinates."""
        if not loadings.any():  # A coefficient that was dropped has no variance to correct.
            return 0.0
        factor = self.rescale(loadings[None])[0, 0]
        return float(loadings @ self.meat(residuals) @ loadings * factor**2)

    def variances(
        self, estimators: Sequence[LinearEstimator], residuals: FloatArray
    ) -> list[tuple[float, float]]:
        """The variance of each estimator, and its degrees of freedom."""
        scores = (weights * residuals - centering for weights, centering in estimators)
        return [(self.variance_of_sum(each), self.df) for each in scores]

    def variance_of_sum(self, scores: FloatArray) -> float:
        """The variance of the sum of the rows' scores."""
        if self.units is not None:
            scores = np.bincount(self.units.codes, scores, self.units.count)
        return float(scores @ (scores if self.kernel is None else self.kernel @ scores))

    def adjusted(self) -> FloatArray:
        """The influence's columns, with the small-sample adjustment in them."""
        return self.influence.columns()

    def correct(self, loadings: FloatArray) -> tuple[FloatArray, float]:
        """For some contrasts: M, which takes their covariance V to M V M', and its df."""
        return np.eye(len(loadings)), self.df

    def rescale(self, loadings: FloatArray) -> FloatArray:
        """M alone, which costs less than the degrees of freedom do."""
        return np.eye(len(loadings))
