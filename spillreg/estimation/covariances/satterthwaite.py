"""The mean and variance of a sandwich estimate, and the degrees of freedom that match them.

Errors are taken as independent and of equal variance. The estimate is s'Ks, for scores s summed
by unit and a kernel K, which is the identity for clusters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spillreg.core.codes import Codes, FloatArray
from spillreg.estimation.hat import EXACT, Thin

#: A matrix as a list of column blocks, each dense or sparse.
Blocks = list[Any]


@dataclass(frozen=True, eq=False)
class Moments:
    """Traces and inner products of P(s, t) = diag(own) + left[s] @ right[t].T.

    P(s, t) is the covariance between the units' scores for columns s and t of `influence`.
    `kernel` is K, and K with each element squared; None for the identity.
    """

    factors: tuple[Thin, Thin | None]
    units: Codes
    influence: FloatArray
    kernel: tuple[Any, Any] | None = None
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return int(self.influence.shape[1])

    @cached_property
    def expected(self) -> FloatArray:
        """The estimate's mean: the trace of K P(s, t)."""
        diagonal = self.kernel[0].diagonal() if self.kernel else 1

        def trace(s: int, t: int) -> float:
            if s == t and self.kernel and not self.factors[1]:
                blocks = self._crossed(0, s, s)
                shared = sum(block.trace() for block in blocks[:: math.isqrt(len(blocks)) + 1])
            else:
                pairs = zip(self._sums(0, s), self._smoothed(1, t), strict=True)
                shared = sum((a * b).sum() for a, b in pairs)
            return float(np.sum(self._own(s, t) * diagonal) + self._sign * shared)

        return np.array([[trace(s, t) for s in range(self.count)] for t in range(self.count)])

    def inner(self, a: int, b: int, c: int, d: int) -> float:
        """The trace of K P(a, b) K P(c, d)'."""
        own, other = self._own(a, b), self._own(c, d)
        total = own @ (self.kernel[1] @ other if self.kernel else other)
        total += own @ self._shared(c, d) + self._shared(a, b) @ other
        pairs = zip(self._crossed(0, a, c), self._crossed(1, b, d), strict=True)
        return float(total + sum((left * right).sum() for left, right in pairs))

    @property
    def _sign(self) -> int:
        return 1 if self.factors[1] else -1

    def _once(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def _own(self, s: int, t: int) -> FloatArray:
        products = self.influence[:, s] * self.influence[:, t]
        return self._once(
            ("own", s, t), lambda: np.bincount(self.units.codes, products, self.units.count)
        )

    def _sums(self, side: int, s: int) -> Blocks:
        """left[s] or right[s], but for the sign."""
        factor = self.factors[side] or self.factors[0]
        return self._once((factor, s), lambda: factor.sums(self.units, self.influence[:, s]))

    def _smoothed(self, side: int, s: int) -> Blocks:
        """K times those."""
        blocks, kernel = self._sums(side, s), self.kernel
        if kernel is None:
            return blocks
        key = ("K", self.factors[side] or self.factors[0], s)
        return self._once(key, lambda: [kernel[0] @ block for block in blocks])

    def _shared(self, s: int, t: int) -> FloatArray:
        pairs = zip(self._smoothed(0, s), self._smoothed(1, t), strict=True)
        return self._once(
            ("shared", s, t), lambda: self._sign * sum(_row_products(*p) for p in pairs)
        )

    def _crossed(self, side: int, s: int, t: int) -> Blocks:
        """left[s]' K left[t], or the same of right, block by block."""
        pairs = product(self._sums(side, s), self._smoothed(side, t))
        if s != t or self.factors[1]:
            return [a.T @ b for a, b in pairs]
        return self._once(("crossed", s), lambda: [a.T @ b for a, b in pairs])


def _row_products(first: Any, second: Any) -> FloatArray:
    if first is second and sparse.issparse(first):  # Spares sorting the rows to match them.
        return sparse.csr_array((first.data**2, first.indices, first.indptr), first.shape).sum(
            axis=1
        )
    return np.ravel((first * second).sum(axis=1))


@dataclass(frozen=True)
class Noise:
    """The total variance of the estimated covariance of `count` contrasts, once it is scaled to
    have the identity as its mean. `shared` is the part that any two outcomes' estimates have too.
    """

    count: int
    own: float
    shared: float

    @classmethod
    def of(cls, moments: Moments, scale: float) -> Noise:
        """NaN if the estimate's mean is nothing beside `scale`."""
        count = moments.count
        values, vectors = linalg.eigh(moments.expected)
        if values[0] <= EXACT * scale:
            return cls(count, np.nan, np.nan)
        if count == 1:
            return cls(1, *[moments.inner(0, 0, 0, 0) / values[0] ** 2] * 2)
        moments = replace(moments, influence=moments.influence @ (vectors / np.sqrt(values)))
        pairs = [(1 + (s != t), s, t) for s in range(count) for t in range(s + 1)]
        own = sum(times * moments.inner(s, t, t, s) for times, s, t in pairs)
        return cls(count, own, sum(times * moments.inner(s, s, t, t) for times, s, t in pairs))


def hotelling_df(outcomes: Sequence[Noise]) -> float:
    """The degrees of freedom of a Wishart matrix with the same total variance.

    For one contrast of one outcome they are Satterthwaite's. For several outcomes they are exact
    under the working model if all have the same rows, and otherwise interpolate.
    """
    count, own = sum(noise.count for noise in outcomes), sum(noise.own for noise in outcomes)
    return (
        count * (count + 1) / (own + sum(math.sqrt(abs(noise.shared)) for noise in outcomes) ** 2)
    )
