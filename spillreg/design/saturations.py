"""Power for the cells of `saturation`, in clusters of any sizes.

The variance of a cell against one at another saturation is that of Cruces, Tortarolo and
Vazquez-Bare (2025).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core import linear, options
from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import IdentificationError, OptionError
from spillreg.core.spelling import option
from spillreg.design.planned_effects import Effects
from spillreg.design.power import DesignPrecision


@dataclass(frozen=True)
class Saturations:
    """The saturations, and the sizes of the clusters that draw them."""

    levels: tuple[float, ...]
    sizes: tuple[int, ...]

    def contrasts(self, effects: Effects) -> tuple[list[str], FloatArray]:
        """The effects' names, and their weights by effect, own treatment and saturation."""
        # Nobody is untreated at a saturation of one, or treated at zero. The reference is first.
        cells = [(d, k) for d in (0, 1) for k in np.argsort(self.levels) if self.levels[k] != 1 - d]
        if len(cells) < 2 or cells[0][0]:
            raise IdentificationError(
                "These saturations leave no two cells to compare. Add another, as in [0, 0.5]."
            )
        known = [f"cell[D={d},arm={label(self.levels[k])}]" for d, k in cells[1:]]
        names = known
        if effects is not None:
            names = [effects] if isinstance(effects, str) else list(effects)
        if not names:
            raise OptionError(f'`effects` is empty. Name at least one, such as "{known[0]}".')
        contrasts = np.array([linear.read_contrast(text, known)[0] for text in names])
        weights = np.zeros((len(names), 2, len(self.levels)))
        weights[:, *zip(*cells, strict=True)] = np.column_stack([-contrasts.sum(axis=1), contrasts])
        return names, weights

    def costs(self, weights: FloatArray, icc: float) -> FloatArray:
        """By effect and saturation, the c in the variance `sum(c / shares) / clusters`.

        For a cell that holds a share p of the units at its saturation, c is 1/p + icc (m - 1) over
        the mean size, where m is the mean size of a unit's own cluster. That allows for a random
        number treated, so it is slightly conservative for `assign`, which fixes the number. A
        contrast of the two cells at one saturation takes the number as fixed.
        """
        icc, sizes = options.fraction(icc, "icc", closed=True), np.array(self.sizes, dtype=float)
        p = np.array([1 - np.array(self.levels), self.levels])
        # The variance comes from the units' own errors, and from the shock that a cluster shares.
        own = (weights**2 / np.where(p, p, 1)).sum(axis=1)
        total = weights.sum(axis=1) ** 2
        from_random_counts = np.where((weights != 0).all(axis=1), 0, own - total)
        shared = sizes @ sizes / sizes.sum() * total + from_random_counts
        return ((1 - icc) * own + icc * shared) / sizes.mean()

    def best_shares(self, effects: Effects, icc: float) -> FloatArray:
        """The shares of clusters that minimize the sum of the effects' variances."""
        roots = np.sqrt(self.costs(self.contrasts(effects)[1], icc).sum(axis=0))
        return roots / roots.sum()

    def precision(
        self, shares: Sequence[float], effects: Effects, sd: float, icc: float
    ) -> DesignPrecision:
        (names, weights), q = self.contrasts(effects), np.array(shares)
        thinnest = np.where(weights.any(axis=1), q, np.inf).min(axis=1)
        if effects is not None and not thinnest.all():
            raise IdentificationError(
                f"`{names[int(thinnest.argmin())]}` needs a saturation that no group gets. Give "
                f"that saturation a positive share in {option('shares')}."
            )
        variances = np.where(
            thinnest > 0, (self.costs(weights, icc) / np.where(q, q, 1)).sum(axis=1), np.nan
        )
        return DesignPrecision(names, options.positive(sd, "sd") * np.sqrt(variances), thinnest)
