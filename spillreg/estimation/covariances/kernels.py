"""Errors that are correlated within a bandwidth: Leung's on a network, Conley's by distance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spillreg.core import limits
from spillreg.core.codes import Codes, FloatArray, members_by_size
from spillreg.core.errors import OptionError, is_muted, warn
from spillreg.core.prose import Prose, sentence
from spillreg.core.spelling import option
from spillreg.estimation.covariances.base import Covariance, LinearEstimator, Namer
from spillreg.estimation.covariances.cluster_kernel import ClusterKernel
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.covariances.dummy_moments import DummyMoments
from spillreg.estimation.covariances.satterthwaite import AnyMoments, Moments, Noise, hotelling_df
from spillreg.estimation.least_squares.hat import EXACT, DummyHat, Factors
from spillreg.estimation.least_squares.identical_rows import IdenticalRows
from spillreg.estimation.least_squares.influence import Influence
from spillreg.exposure.peers.tiled_kernel import TiledKernel


class HAC0(Covariance):
    """e'Ce, where C has the entries a_i k_ij a_j for a kernel k. Critical values are normal.

    The sources are Conley (1999) on a map and Leung (2022) on a network, which the space names.
    """

    name, needs = "HAC0", "kernel"
    units: Codes
    kernel: sparse.csr_array

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        assert dependence.near is not None
        self._near = near = dependence.near
        self.units, self.df = near.sites, np.inf
        self.kernel = near.kernel()
        if not is_muted():
            self._warn_if_wide()

    def _warn_if_wide(self) -> None:
        near = self._near
        rows = np.bincount(self.units.codes, minlength=self.units.count) / self.influence.height
        if isinstance(self.kernel, TiledKernel) and self.kernel.upper_bound(rows) <= 0.5:
            return
        if (reach := rows @ (self.kernel @ rows)) > 0.5:
            warn(
                f"A bandwidth of {near.space.describe(near.bandwidth)} joins {reach:.0%} of all "
                "pairs of rows. Residuals sum to zero, so the errors then shrink falsely: use a "
                f"smaller {option('bandwidth')}, and see bandwidths().",
                cause="wide bandwidth",
            )

    @property
    def label(self) -> str:
        near = self._near
        taper = ", Bartlett kernel" if near.shape == "bartlett" else ""
        return f"{self.name}, within {near.space.describe(near.bandwidth)}{taper}"

    def describe(self, name_of: Namer) -> Prose:
        near = self._near
        return near.space.describe_errors(near.bandwidth, near.shape, name_of)

    def meat(self, residuals: FloatArray) -> FloatArray:
        scores = self.influence.scores(residuals, self.units)
        return scores.T @ (self.kernel @ scores)


class HAC(HAC0):
    """e'Ce · a'a / tr(CΩ), on tr(CΩ)² / tr(CΩCΩ) degrees of freedom, where Ω = (I - H)(I - H)'.

    This is the idea of Bell and McCaffrey (2002), for a kernel: scale the variance to be unbiased
    if errors are independent and of equal variance, and take the degrees of freedom from that case
    too. We know of no published derivation. The replication code of Wang, Samii, Chang and Aronow
    (2025) has the same factor and degrees of freedom.
    """

    name, satterthwaite = "HAC", True

    def describe(self, name_of: Namer) -> Prose:
        return [*super().describe(name_of), *sentence("They are rescaled for small-sample bias")]

    def correct(self, loadings: FloatArray) -> tuple[FloatArray, float]:
        root, moments = self._whitened(loadings, self._hat)
        return _rescaling(root, moments), hotelling_df([Noise.of(moments, 1.0)])

    def rescale(self, loadings: FloatArray) -> FloatArray:
        return _rescaling(*self._whitened(loadings, self._folded_hat))

    def variances(
        self, estimators: Sequence[LinearEstimator], residuals: FloatArray
    ) -> list[tuple[float, float]]:
        merged = None
        if self._merged:
            merged = self.influence.identical_rows(self.units, *(a for a, _ in estimators))
        hat = self.influence.hat(merged).factors() if self._merged else self._hat
        found = []
        for weights, centering in estimators:
            column = weights[merged.rows] * merged.roots if merged else weights
            moments = self._moments(column[:, None] / np.linalg.norm(column), hat, merged)
            df = hotelling_df([Noise.of(moments, 1.0)])
            mean = np.nan if np.isnan(df) else moments.expected[0, 0]
            found.append((self.variance_of_sum(weights * residuals - centering) / mean, df))
        return found

    def noise(self, loadings: FloatArray) -> Noise:
        return Noise.of(self._whitened(loadings, self._hat)[1], 1.0)

    def _whitened(
        self, loadings: FloatArray, hat: DummyHat | Factors
    ) -> tuple[FloatArray, AnyMoments]:
        """The root of the contrasts' true covariance, and the moments of those that it whitens."""
        influence = np.column_stack([self.influence.along(row, self._merged) for row in loadings])
        root = linalg.cholesky(influence.T @ influence, lower=True)
        whitened = linalg.solve_triangular(root, influence.T, lower=True).T
        return root, self._moments(whitened, hat, self._merged)

    def _moments(
        self, influence: FloatArray, hat: DummyHat | Factors, merged: IdenticalRows | None
    ) -> AnyMoments:
        units, kernel = self._distinct
        units = Codes(units.codes[merged.rows], units.levels) if merged else units
        if isinstance(hat, DummyHat):
            return DummyMoments(hat, units, influence, (kernel, self._squared))
        return Moments(hat, units, influence, (kernel, self._squared))

    @cached_property
    def _distinct(self) -> tuple[Codes, Any]:
        """The units and their kernel. Sites that it does not tell apart count as one."""
        if not isinstance(self.kernel, ClusterKernel):
            return self.units, self.kernel
        codes, kernel = self.kernel.distinct
        return Codes(codes[self.units.codes], pd.RangeIndex(kernel.shape[0])), kernel

    @cached_property
    def _hat(self) -> DummyHat | Factors:
        return self._dummy_hat or self.influence.hat(self._merged).factors()

    @cached_property
    def _folded_hat(self) -> DummyHat | Factors:
        """Enough for the estimate's mean, but not for its variance."""
        return self._dummy_hat or self.influence.hat(self._merged).folded_factors()

    @cached_property
    def _dummy_hat(self) -> DummyHat | None:
        if not sparse.issparse(self.kernel):
            return None
        rows = np.bincount(self.units.codes, minlength=self.units.count)
        neighbours = rows @ np.diff(self.kernel.indptr) / np.count_nonzero(rows)
        return self.influence.dummy_hat(neighbours)

    @cached_property
    def _merged(self) -> IdenticalRows | None:
        return None if self._dummy_hat else self.influence.identical_rows(self.units)

    @cached_property
    def _squared(self) -> Any:
        kernel = self._distinct[1]
        return kernel if self._near.shape == "uniform" else kernel.power(2)


def _rescaling(root: FloatArray, moments: AnyMoments) -> FloatArray:
    """M, such that M V M' is unbiased for the estimate V; NaN if V's mean is nothing."""
    values, vectors = linalg.eigh((moments.expected + moments.expected.T) / 2)
    if values[0] <= EXACT:
        return np.full_like(root, np.nan)
    return root @ (vectors / np.sqrt(values)) @ vectors.T @ linalg.inv(root)


class HACPlus(HAC0):
    """e'Ce, after the negative eigenvalues of the whole roster's kernel are set to zero.

    The source is Gao and Ding (2023).
    """

    name, sources = "HAC+", ("gao2023",)

    def describe(self, name_of: Namer) -> Prose:
        mended = "The kernel's negative eigenvalues are set to zero, so no variance is negative"
        return [*super().describe(name_of), *sentence(mended, *self.sources)]

    def __init__(self, influence: Influence, dependence: Dependence) -> None:
        super().__init__(influence, dependence)
        self.kernel = self.kernel.tocsr()
        parts = csgraph.connected_components(sparse.csr_matrix(self.kernel), directed=False)[1]
        what, remedy = (
            '"HAC+" decomposes a kernel that connects {} units',
            f"Use {option('vcov', 'HAC')}.",
        )
        sizes = np.bincount(parts)
        limits.require(sizes.max(), limits.COMPONENT, what, remedy)
        if sizes @ sizes.astype(float) > limits.STORED_PAIRS:
            raise OptionError(f'"HAC+" would hold too many pairs in its components. {remedy}')
        # A site stands for its rows, so it is scaled to give the eigenvalues of their kernel.
        roots = np.sqrt(
            np.maximum(
                np.bincount(self._near.space.sites.codes + 1, minlength=len(parts) + 1)[1:], 1
            )
        )
        entries = []
        for members in members_by_size(parts):
            size, sites = members.shape[1], members.ravel()
            among = self.kernel[sites][:, sites].tocoo()
            blocks = np.zeros((len(members), size, size))
            blocks[among.row // size, among.row % size, among.col % size] = among.data
            scale = roots[members][:, :, None] * roots[members][:, None, :]
            values, vectors = np.linalg.eigh(blocks * scale)
            mended = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1) / scale
            entries.append((mended.ravel(), np.repeat(sites, size), np.tile(members, size).ravel()))
        weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self.kernel = sparse.csr_array((weights, (rows, columns)), shape=self.kernel.shape)
