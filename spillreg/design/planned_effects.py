"""The effects that a design is judged on, named as a fit names them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import sparse

from spillreg.core import limits, linear
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import IdentificationError, OptionError, listing
from spillreg.design import cell_shares
from spillreg.exposure.rules.counts import bin_codes
from spillreg.formula.code.expression import Expression, as_function
from spillreg.formula.terms.pooled import read_bins

Effects = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Estimands:
    """Effects, as linear combinations of the mean outcomes in pools of cells.

    A pool is one cell, or the cells of a bin. Throughout, q has the probability of each number of
    treated units in a group.
    """

    names: tuple[str, ...]
    #: By effect and pool, the weight on the pool's mean outcome.
    contrasts: FloatArray
    #: By pool, own treatment and number of treated peers, whether the cell is in the pool.
    pools: BoolArray

    def pool_probabilities(self, q: FloatArray) -> FloatArray:
        return (self.pools * cell_shares.cell_probabilities(q)).sum(axis=(1, 2))

    def estimable(self, q: FloatArray) -> BoolArray:
        """Which effects need only pools that have a positive probability."""
        return np.asarray(~self._lacking_pools(q).any(axis=1))

    def _lacking_pools(self, q: FloatArray) -> BoolArray:
        return np.asarray((self.contrasts != 0) & (self.pool_probabilities(q) == 0))

    def among_untreated(self) -> BoolArray:
        """Which effects compare only pools of untreated units."""
        has_treated = self.pools[:, 1].any(axis=1)
        return np.asarray(~self.contrasts[:, has_treated].any(axis=1))

    def only_estimable(self, q: FloatArray) -> Estimands:
        kept = self.estimable(q)
        return Estimands(tuple(compress(self.names, kept)), self.contrasts[kept], self.pools)

    def require_estimable(self, q: FloatArray) -> None:
        for position in np.flatnonzero(~self.estimable(q)):
            lacking = self._lacking_pools(q)[position]
            cells = (f"[D={d},S={s}]" for d, s in np.argwhere(self.pools[lacking].any(axis=0)))
            raise IdentificationError(
                f"`{self.names[position]}` needs the cell {listing(cells)}, which has probability "
                "zero under this design. Use a design in which some groups have D + S treated "
                "units, or choose another effect."
            )

    def cell_weights(self, q: FloatArray) -> FloatArray:
        """Each effect's weight on each cell's mean. A pool weighs its cells by their units."""
        totals = self.pool_probabilities(q)
        shares = (
            self.pools
            * cell_shares.cell_probabilities(q)
            / np.where(totals, totals, 1)[:, None, None]
        )
        summed = sparse.csr_array(self.contrasts) @ shares.reshape(len(shares), -1)
        return summed.reshape(-1, *shares.shape[1:])

    def costs(self, q: FloatArray, icc: float) -> FloatArray:
        """By effect and number treated, the c in the variance `sum(c / q) / groups`.

        The outcome has variance one, and `icc` is the correlation between two peers' outcomes.
        """
        size, weights = len(q) - 1, self.cell_weights(q)
        # The cells are arranged by the group's number treated: two that share a group covary.
        by_total = np.zeros((len(weights), 2, size + 1))
        by_total[:, 0, :-1], by_total[:, 1, 1:] = weights[:, 0], weights[:, 1]
        units = np.maximum([size - np.arange(size + 1), np.arange(size + 1)], 1)
        return (1 - icc) * (by_total**2 / units).sum(axis=1) + icc * by_total.sum(axis=1) ** 2

    def variances(self, q: FloatArray, icc: float) -> FloatArray:
        """Each estimate's variance, times the number of groups, for an outcome of variance one."""
        summed = (self.costs(q, icc) / np.where(q, q, 1)).sum(axis=1)
        return np.where(self.estimable(q), summed, np.nan)


def saturated_names(size: int) -> list[str]:
    """The coefficients of `peers(D)`."""
    return ["D", *(f"spill[D={d},S={s}]" for d in (0, 1) for s in range(1, size))]


def estimands(
    size: int, effects: Effects, pooled: str | Sequence[str], counts: Sequence[int] | None = None
) -> Estimands:
    """The named effects, or combinations of them; by default, every one that has a name.

    `counts` are the numbers of treated peers that get effects of their own: by default, all.
    """
    counts = range(size) if counts is None else counts
    what = "The saturated fit's groups have {} units"
    remedy = "For larger groups, plan with partial_population()."
    limits.require(len(counts), limits.SATURATED_SIZE, what, remedy)
    # Each pool's position, by its own treatment and its numbers of treated peers.
    pools: dict[tuple[int, tuple[int, ...]], int] = {}
    # Each named effect is one pool less another.
    known: dict[str, tuple[int, int]] = {}

    def define(
        name: str, plus: tuple[int, Sequence[int]], minus: tuple[int, Sequence[int]]
    ) -> None:
        first, second = (pools.setdefault((d, tuple(s)), len(pools)) for d, s in (plus, minus))
        known[name] = first, second

    for s in counts:
        define(f"direct[S={s}]" if s else "D", (1, [s]), (0, [s]))
    for d in (0, 1):
        for s in filter(None, counts):
            define(f"spill[D={d},S={s}]", (d, [s]), (d, [0]))
    texts = [pooled] if isinstance(pooled, str) else pooled
    bins = read_bins(map(Expression.typed, texts), as_function)
    codes = np.array(bin_codes(bins, size - 1))
    for d in (0, 1):
        for code, name in enumerate(bins, 1):
            inside, rest = (np.flatnonzero(codes == c).tolist() for c in (code, 0))
            if not (inside and rest):
                raise OptionError(
                    f"In groups of {size}, the bin `{name}` or the baseline outside the bins holds "
                    "no number of treated peers. Choose other bins."
                )
            define(f"spill[D={d},{name}]", (d, inside), (d, rest))

    named = np.zeros((len(known), len(pools)))
    for contrast, (plus, minus) in zip(named, known.values(), strict=True):
        contrast[plus], contrast[minus] = 1, -1
    masks = np.zeros((len(pools), 2, size), dtype=bool)
    for mask, (d, members) in zip(masks, pools, strict=True):
        mask[d, list(members)] = True
    if effects is None:
        return Estimands(tuple(known), named, masks)
    if not (names := [effects] if isinstance(effects, str) else list(effects)):
        raise OptionError('`effects` is empty. Name at least one, such as "D".')
    if cells := [name for name in names if "cell[" in name]:
        raise OptionError(
            f"`{cells[0]}` is an effect of saturation(D, arm), and this calculation is for effects "
            "by the number of treated peers, such as `spill[D=0,S>0]`. For a saturation's effects, "
            "use the power, mde or std_errors of a partial_population() design. To simulate them, "
            "or to compare such designs, use design.evaluate() with randomized(design=...)."
        )
    row_of = {name: position for position, name in enumerate(known)}
    wanted = np.array(
        [
            named[row_of[t]] if t in row_of else linear.read_contrast(t, list(known))[0] @ named
            for t in names
        ]
    )
    return Estimands(tuple(names), np.where(np.abs(wanted) > 1e-12, wanted, 0), masks)
