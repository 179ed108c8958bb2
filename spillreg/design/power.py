"""Power, minimum detectable effects and sample sizes, for the two-sided t test of `fit`."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import IdentificationError, listing, warn
from spillreg.design import cell_shares
from spillreg.design.planned_effects import Estimands
from spillreg.estimation.thin_cells import THIN

MOST_GROUPS = 10**9


@dataclass(frozen=True, eq=False)
class DesignPrecision:
    """How precisely a design estimates some effects, with any number of groups."""

    names: Sequence[str]
    #: Each effect's standard error times the root of the number of groups; NaN if not estimable.
    asymptotic_sd: FloatArray
    #: For each effect, the share of the groups that have a unit in its thinnest cell.
    thinnest_share: FloatArray

    @classmethod
    def of(
        cls, q: FloatArray, wanted: Estimands, named: bool, sd: float, icc: float
    ) -> DesignPrecision:
        """If the user `named` the effects, all must be estimable. Otherwise at least one must."""
        estimable = wanted.estimable(q)
        if named or not estimable.any():
            wanted.require_estimable(q)
        if not estimable.all():
            lost = listing(np.array(wanted.names)[~estimable])
            warn(f"This design gives probability zero to a cell of {lost}, so those are NaN.")
        variances = wanted.variances(q, options.fraction(icc, "icc", closed=True))
        filled = (wanted.pools * cell_shares.group_shares(q)).sum(axis=(1, 2))
        thinnest = np.where(wanted.contrasts != 0, filled, np.inf).min(axis=1)
        return cls(wanted.names, options.positive(sd, "sd") * np.sqrt(variances), thinnest)

    @classmethod
    def joined(
        cls, parts: Sequence[DesignPrecision], order: Sequence[str] | None
    ) -> DesignPrecision:
        """The effects of all the parts: one after another, or in the `order` of their names."""
        names = [name for part in parts for name in part.names]
        rows = list(range(len(names)) if order is None else map(names.index, order))
        asymptotic_sd = np.concatenate([part.asymptotic_sd for part in parts])
        thinnest = np.concatenate([part.thinnest_share for part in parts])
        return cls([names[row] for row in rows], asymptotic_sd[rows], thinnest[rows])

    def std_errors(self, groups: int) -> pd.Series:
        self._warn_if_thin(options.whole(groups, "groups", 2))
        return self._each(lambda sd: sd / np.sqrt(groups), "std_error")

    def power(self, groups: int, effect: float, alpha: float) -> pd.Series:
        shifts = options.number(effect, "effect") / self.std_errors(groups)
        return shifts.map(lambda shift: rejection(shift, groups, alpha)).rename("power")

    def mde(self, groups: int, power: float, alpha: float) -> pd.Series:
        from scipy.optimize import brentq

        errors = self.std_errors(groups)
        require_attainable(power, alpha)
        upper = 8.0
        while rejection(upper, groups, alpha) < power:
            upper *= 2
        shift = brentq(lambda x: rejection(x, groups, alpha) - power, 0, upper, xtol=1e-12)
        return (errors * shift).rename("mde")

    def groups_needed(self, effect: float, power: float, alpha: float) -> pd.Series:
        require_attainable(power, alpha)
        size = options.number(effect, "effect")

        def needed(sd: float) -> int:
            def enough(groups: int) -> bool:
                return rejection(size * np.sqrt(groups) / sd, groups, alpha) >= power

            most = 2
            while not enough(most):
                if most > MOST_GROUPS:
                    raise IdentificationError(
                        f"Power {power:g} for an effect of {size:g} cannot be met with a billion "
                        "groups. Aim at a larger effect, pool the cells, or use another design."
                    )
                most *= 2
            return bisect_left(range(most), True, lo=2, key=enough)

        counts = self._each(needed, "groups")
        self._warn_if_thin(counts.to_numpy())
        return counts.astype("Int64" if counts.hasnans else int)

    def _each(self, function: Callable[[float], float], name: str) -> pd.Series:
        values = [np.nan if np.isnan(sd) else function(sd) for sd in self.asymptotic_sd]
        return pd.Series(values, index=list(self.names), name=name, dtype=float)

    def _warn_if_thin(self, groups: int | FloatArray) -> None:
        if (thin := (groups * self.thinnest_share < THIN) & ~np.isnan(self.asymptotic_sd)).any():
            warn(
                f"Fewer than {THIN} groups are expected in a cell of "
                f"{listing(np.array(self.names)[thin])}, so these large-sample figures "
                "are unreliable for them. Use more groups, or check by simulation."
            )


def rejection(shift: float, groups: int, alpha: float) -> float:
    """The probability that the t test rejects when the effect is `shift` standard errors."""
    from scipy.stats import ncf

    alpha = options.fraction(alpha, "alpha")
    if np.isnan(shift) or abs(shift) < 1e-8:
        return shift if np.isnan(shift) else alpha
    critical = special.stdtrit(groups - 1, 1 - alpha / 2)
    with np.errstate(divide="ignore"):  # Older scipy divides by zero on its way to a power of one.
        return float(ncf.sf(critical**2, 1, groups - 1, min(shift**2, 1e9)))


def require_attainable(power: float, alpha: float) -> None:
    if not options.fraction(alpha, "alpha") < options.number(power, "power") < 1:
        raise IdentificationError(
            f"A power of {power:g} cannot be met: it must lie between alpha ({alpha:g}) and 1."
        )
