"""`Design`, a thin front for all that can be asked of an assignment mechanism."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.api.diagnosis import Diagnosis
from spillreg.assignment import planned_draws
from spillreg.assignment.plans import Plan, options_by_size
from spillreg.core import options
from spillreg.data.source import Names
from spillreg.design import margins
from spillreg.design.diagnosis import chance_any_empty, expected_cells
from spillreg.design.estimands import Effects, estimands, saturated_names
from spillreg.design.power import Precision, rejection
from spillreg.design.simulation import Experiment, Means
from spillreg.report import design_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Bins = str | Sequence[str]


@dataclass(frozen=True, repr=False)
class Design(Plan):
    """Each group draws how many of its `size` units to treat, and then which, at random.

    Made by `simple`, `two_stage`, `fixed_margins`, `partial_population` and `optimal`.

    The power methods share these arguments. `sd` is the outcome's standard deviation within a
    cell, and `icc` the correlation of two peers' outcomes. `effects` are names, or combinations
    of them as in `Fit.contrast`: "D", "direct[S=1]", "spill[D=0,S=1]" and "spill[D=0,S>0]"; by
    default, all. A partial population design has the cells of `saturation`, such as
    "cell[D=0,arm=0.5]", and with one size also those of the others that it can estimate. `pooled`
    are the bins of the pooled effects, as in a formula.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.two_stage(3).q.tolist()
    [0.125, 0.375, 0.375, 0.125]
    """

    @property
    def share_treated(self) -> float:
        return margins.share_treated(self.q)

    def probabilities(self) -> pd.Series:
        """The probability that a unit has own treatment d and s treated peers, by (d, s)."""
        values = margins.cell_probabilities(self.q).ravel()
        return pd.Series(values, index=margins.cell_index(self.size), name="probability")

    def diagnose(self, groups: int) -> Diagnosis:
        """Expected cell counts, the risk of empty cells, the paper's conditions and a verdict."""
        groups = options.whole(groups, "groups", 2)
        return Diagnosis(
            groups, self.size, expected_cells(self.q, groups), chance_any_empty(self.q, groups)
        )

    def std_errors(
        self,
        groups: int,
        *,
        sd: float = 1.0,
        icc: float = 0.0,
        effects: Effects = None,
        pooled: Bins = "S>0",
    ) -> pd.Series:
        """Each effect's standard error at the expected cell counts."""
        return self._precision(effects, pooled, sd, icc).std_errors(groups)

    def power(
        self,
        groups: int,
        effect: float,
        *,
        sd: float = 1.0,
        icc: float = 0.0,
        alpha: float = 0.05,
        effects: Effects = None,
        pooled: Bins = "S>0",
    ) -> pd.Series:
        """For each effect, the probability that a two-sided test finds one of size `effect`."""
        return self._precision(effects, pooled, sd, icc).power(groups, effect, alpha)

    def mde(
        self,
        groups: int,
        *,
        power: float = 0.8,
        sd: float = 1.0,
        icc: float = 0.0,
        alpha: float = 0.05,
        effects: Effects = None,
        pooled: Bins = "S>0",
    ) -> pd.Series:
        """For each effect, the smallest size that is found with probability `power`."""
        return self._precision(effects, pooled, sd, icc).mde(groups, power, alpha)

    def groups_needed(
        self,
        effect: float,
        *,
        power: float = 0.8,
        sd: float = 1.0,
        icc: float = 0.0,
        alpha: float = 0.05,
        effects: Effects = None,
        pooled: Bins = "S>0",
    ) -> pd.Series:
        """For each effect, the fewest groups that find a size of `effect` with that `power`."""
        return self._precision(effects, pooled, sd, icc).groups_needed(effect, power, alpha)

    def assign(
        self,
        roster: Any,
        group: Names | None = None,
        *,
        seed: int,
        strata: Names | None = None,
        unit: Names | None = None,
        balance: bool | None = None,
        arms: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Draw the treatment for a roster of groups of this size; see `spillreg.design.assign`."""
        return assign(
            [self], roster, group, seed=seed, strata=strata, unit=unit, balance=balance, arms=arms
        )

    def simulate(
        self,
        groups: int,
        reps: int = 5000,
        draws: int = 1000,
        seed: options.Seed = None,
        *,
        means: Means = None,
        outcome: str = "binary",
        sd: float | None = None,
        contrast: str | None = None,
        pooled: Bins = "S>0",
        level: float = 0.95,
        progress: bool = True,
    ) -> pd.Series:
        """The paper's Monte Carlo: bias, variance, coverage and length for one contrast.

        Parameters
        ----------
        groups, reps, draws
            Groups in each experiment, experiments, and bootstrap draws in each.
        seed
            An integer, for results that can be reproduced.
        means
            The mean outcome of each cell: a function of (d, s), a dict or Series by (d, s), or an
            array of shape (2, size). By default 0.75 + 0.13 d + 0.12 (1 - d) 1(s > 0).
        outcome, sd
            "binary", or "normal" with that standard deviation (1 by default).
        contrast, pooled
            The estimand, named as in `power`. By default, the spillover of all peers' treatment
            on an untreated unit.
        level
            The intervals' confidence level.
        progress
            Show a progress bar on long runs.

        Returns
        -------
        `condition`, `bias`, `variance`, `coverage_normal`, `length_normal`, `coverage_bootstrap`,
        `length_bootstrap`, `undefined`, `n_baseline` and `n_exposed`.
        """
        name = f"spill[D=0,S={self.size - 1}]" if contrast is None else contrast
        experiment = Experiment.of(self.q, estimands(self.size, [name], pooled), means, outcome, sd)
        diagnosis = self.diagnose(groups)
        measures = experiment.run(
            groups,
            options.draws(reps, "reps", 1),
            options.draws(draws),
            seed,
            options.fraction(level, "level"),
            progress,
        )
        condition = (
            diagnosis.simple_condition if self._independent else diagnosis.two_stage_condition
        )
        return pd.Series({"condition": condition, **measures}, name=self.name, dtype=float)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The cells' probabilities."""
        return design_plots.probabilities(self.probabilities(), self.name, ax)

    def plot_power(
        self,
        groups: int,
        *,
        sd: float = 1.0,
        icc: float = 0.0,
        alpha: float = 0.05,
        effects: Effects = None,
        pooled: Bins = "S>0",
        ax: Axes | None = None,
    ) -> Axes:
        """Power against the size of the effect: by default, `D` and spillovers on the untreated."""
        effects = self._headline(pooled) if effects is None else effects
        errors = self.std_errors(groups, sd=sd, icc=icc, effects=effects, pooled=pooled).dropna()
        sizes = np.linspace(0, 4.5 * errors.max(), 60)
        curves = {
            name: [rejection(x / se, groups, alpha) for x in sizes] for name, se in errors.items()
        }
        return design_plots.power(
            pd.DataFrame(curves, sizes), f"{self.name}, {groups:,} groups", ax
        )

    def __repr__(self) -> str:
        probabilities = ", ".join(
            f"{count}: {probability:.3f}" for count, probability in enumerate(self.q)
        )
        return (
            f"Design: {self.name}, for groups of {self.size}, treating {self.share_treated:.1%}\n"
            f"Probability of each number treated: {probabilities}"
        )

    def _headline(self, pooled: Bins) -> Effects:
        """The effects that a plot shows by default."""
        named = estimands(self.size, None, pooled)
        hidden = set(saturated_names(self.size)) - {"D", f"spill[D=0,S={self.size - 1}]"}
        return [
            name
            for name, estimable in zip(named.names, named.estimable(self.q), strict=True)
            if estimable and name not in hidden and name.startswith(("D", "spill[D=0"))
        ] or None

    def _precision(self, effects: Effects, pooled: Bins, sd: float, icc: float) -> Precision:
        wanted = estimands(self.size, effects, pooled)
        return Precision.of(self.q, wanted, effects is not None, sd, icc)


def assign(
    designs: Sequence[Design] | Mapping[int, Design] | Callable[[int], Design],
    roster: Any,
    group: Names | None = None,
    *,
    seed: int,
    strata: Names | None = None,
    unit: Names | None = None,
    balance: bool | None = None,
    arms: bool = False,
) -> pd.Series | pd.DataFrame:
    """Draw the treatment for a roster, with a design for each size of group.

    Parameters
    ----------
    designs
        A list of designs, a dict of them by size, or a function of the size such as `two_stage`.
    roster
        A row for each unit, in any form that `fit` takes. It is not changed.
    group
        The group column or columns, found as in `fit`.
    seed
        An integer. With the same roster it gives the same draw, in any order of the rows.
    strata
        Columns, constant within groups, within which to balance.
    unit
        An id that tells a group's units apart. Without it they are told apart by all their
        columns, so adding a column can change who is drawn.
    balance
        Split the groups of each size and stratum in the design's proportions, as nearly as whole
        numbers allow, instead of drawing each independently. By default, when there are strata.
        A partial population design for many sizes splits across them, and does so by default.
    arms
        Also return each group's arm, for `saturation(D, arm)`: its saturation in a partial
        population design, and otherwise its share treated.

    Returns
    -------
    The 0/1 column `D` on the roster's index; with `arms`, a frame of `D` and `arm`.

    Examples
    --------
    >>> import spillreg
    >>> roster = {"household": [1, 1, 2, 2, 2]}
    >>> spillreg.design.assign(spillreg.design.two_stage, roster, seed=1).shape
    (5,)
    """
    options_for = options_by_size(designs, "designs")
    across_sizes = planned_draws.spans_sizes(designs)
    drawn = planned_draws.draw(
        options_for, roster, group, seed, strata, unit, balance, across_sizes
    )
    return drawn if options.flag(arms, "arms") else drawn["D"]
