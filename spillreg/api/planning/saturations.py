"""`partial_population`, and the designs that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from spillreg.api.planning.design import Bins, Design
from spillreg.assignment.group_plan import Option
from spillreg.core import limits, options
from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.design import cell_shares, numbers_treated
from spillreg.design.planned_effects import Effects, Estimands, estimands
from spillreg.design.power import DesignPrecision
from spillreg.design.saturations import Saturations
from spillreg.report.figures import planning


@dataclass(frozen=True, repr=False, kw_only=True)
class PartialPopulation(Design):
    """A `Design` whose effects are by default the coefficients of `saturation(D, arm)`.

    With one size, they are followed by the effects of numbers of treated peers that the design can
    estimate, such as "spill[D=0,S=2]".

    If it was given many sizes, `size` is their mean, rounded, and it serves groups of any size.
    """

    _saturations: Saturations
    _shares: tuple[float, ...]

    @property
    def shares(self) -> pd.Series:
        """The share of the groups that each saturation gets."""
        return pd.Series(self._shares, pd.Index(self._saturations.levels, name="arm"), name="share")

    @property
    def share_treated(self) -> float:
        return float(np.dot(self._shares, self._saturations.levels))

    @property
    def q(self) -> FloatArray:
        """The probability of each number treated, for a design of one size."""
        if self._serves_any_size:
            raise OptionError(
                "This needs groups of one size. With many, a design has std_errors, power, mde, "
                "groups_needed, plot_power and assign, for the cells of saturation(D, arm)."
            )
        return super().q

    def __repr__(self) -> str:
        sizes = self._saturations.sizes
        groups = (
            f"{len(sizes):,} groups of {min(sizes):,} to {max(sizes):,}"
            if self._serves_any_size
            else f"groups of {self.size}"
        )
        shares = ", ".join(f"{label(arm)}: {share:.3f}" for arm, share in self.shares.items())
        return (
            f"Design: {self.name}, for {groups}, treating {self.share_treated:.1%}\n"
            f"Share of the groups at each saturation: {shares}"
        )

    @property
    def _serves_any_size(self) -> bool:
        return len(self._saturations.sizes) > 1

    def _menu(self, size: int) -> Sequence[Option] | None:
        if self._serves_any_size:
            return numbers_treated.rounded(size, self._saturations.levels, np.array(self._shares))
        return super()._menu(size)

    def _precision(self, effects: Effects, pooled: Bins, sd: float, icc: float) -> DesignPrecision:
        """The cells of `saturation` and the effects by treated peers have separate formulas."""
        # In `names`, `cells` and `others`, None stands for all such effects, and [] for none.
        names = None if effects is None else np.ravel(effects).tolist()
        cells = names and [name for name in names if "cell" in name]
        if self._serves_any_size or self.size < 2 or (names is not None and cells == names):
            return self._saturations.precision(self._shares, effects, sd, icc)
        others = names and [name for name in names if "cell" not in name]
        parts = [] if cells == [] else [self._saturations.precision(self._shares, cells, sd, icc)]
        wanted = self._by_treated_peers(others, pooled)
        if wanted.names:
            parts.append(DesignPrecision.of(self.q, wanted, names is not None, sd, icc))
        return DesignPrecision.joined(parts, names)

    def _by_treated_peers(self, effects: Effects, pooled: Bins) -> Estimands:
        """Effects as other designs name them: by default, those that this one can estimate."""
        if effects is not None and self.size <= limits.SATURATED_SIZE:
            return estimands(self.size, effects, pooled)
        occurring = np.flatnonzero(cell_shares.cell_probabilities(self.q).any(axis=0)).tolist()
        wanted = estimands(self.size, effects, pooled, occurring)
        return wanted.only_estimable(self.q) if effects is None else wanted

    def _effects_in_words(self) -> dict[str, str]:
        return planning.names_in_words(self.size, self._saturations.levels)

    def _headline(self, pooled: Bins) -> Effects:
        cells = self._saturations.precision(self._shares, None, 1, 0)
        return list(compress(cells.names, cells.thinnest_share > 0)) or None


def partial_population(
    size: int | Sequence[int] | Any,
    saturations: Sequence[float],
    shares: Sequence[float] | str | None = None,
    *,
    icc: float | None = None,
    effects: Effects = None,
) -> PartialPopulation:
    """A randomized saturation design, also called a partial population experiment.

    Each group, or cluster, draws one of the saturations, and that share of its units is treated. If
    the saturation times the size is not a whole number, it is rounded up or down at random, so that
    its mean is kept.

    Parameters
    ----------
    size : int or sequence of int
        The number of units in each group or, for unequal clusters, the size of each one that you
        have.
    saturations : sequence of float
        The distinct shares treated, such as `[0, 0.25, 0.75]`. Zero gives pure control groups.
    shares : sequence of float or "optimal", optional
        The share of the groups at each saturation. They are equal by default. "optimal" gives those
        that minimize the sum of the effects' variances.
    icc : float, optional
        The intraclass correlation (ICC) between two peers' outcomes. It is required with
        `shares="optimal"`, and refused without it.
    effects : str or list of str, optional
        With `shares="optimal"`, the effects that matter, such as `"cell[D=0,arm=0.5]"`. By default,
        they are all the coefficients of `saturation(D, arm)`.

    Returns
    -------
    Design
        A design that also has `shares`, a Series by saturation. Its effects are by default the
        coefficients of `saturation(D, arm)`. With one size, they are followed by the effects of
        numbers of treated peers that it can estimate. With many sizes, its `size` is their rounded
        mean, and its only methods are `std_errors`, `power`, `mde`, `groups_needed`, `plot_power`
        and `assign`.

    References
    ----------
    Baird, Bohren, McIntosh and Özler (2018), "Optimal Design of Experiments in the Presence of
    Interference", Review of Economics and Statistics 100(5), 844-860.

    Cruces, Tortarolo and Vazquez-Bare (2025), "Design of Partial Population Experiments with an
    Application to Spillovers in Tax Compliance", IZA Discussion Papers 17692.

    Examples
    --------
    >>> import spillreg
    >>> sizes = [100] * 10 + [25] * 190
    >>> plan = spillreg.design.partial_population(sizes, [0, 0.5], "optimal", icc=0.1)
    >>> plan.shares.round(2).to_dict()
    {0.0: 0.48, 0.5: 0.52}
    >>> plan.mde(200, icc=0.1).round(2).to_dict()
    {'cell[D=0,arm=0.5]': 0.17, 'cell[D=1,arm=0.5]': 0.17}
    """
    if np.ndim(size) == 0:
        sizes = [numbers_treated.check_size(size)]  # type: ignore[arg-type]
    else:
        sizes = [
            options.whole(int(n) if isinstance(n, float) and n.is_integer() else n, "size")
            for n in np.ravel(size).tolist()
        ]
    best = isinstance(shares, str) and options.choice(shares, "shares", ("optimal",))
    if not sizes:
        raise OptionError("`size` is empty. Give the size of a group, or a list of their sizes.")
    if best and icc is None:
        raise OptionError(
            f"{option('shares', 'optimal')} needs {option('icc')}, since the best shares depend on "
            f"the intraclass correlation. Give it, as in {option('icc', 0.1)}."
        )
    if not best and (icc is not None or effects is not None):
        raise OptionError(
            f"partial_population() takes {option('icc')} and {option('effects')} only with "
            f"{option('shares', 'optimal')}. For power, pass them to the design's method, as in "
            "mde(100, icc=0.1)."
        )
    levels, probabilities = numbers_treated.read_saturations(saturations, None if best else shares)
    planned = Saturations(tuple(levels), tuple(sizes))
    probabilities = probabilities if icc is None else planned.best_shares(effects, icc)
    name = f"partial population ({', '.join(label(round(level, 3)) for level in levels)})"
    typical = round(float(np.mean(sizes)))
    possible = numbers_treated.rounded(typical, levels, probabilities)
    return PartialPopulation(
        name, typical, possible, _saturations=planned, _shares=tuple(probabilities.tolist())
    )
