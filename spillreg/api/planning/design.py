"""`Design`, a thin front for all that can be asked of an assignment mechanism."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.api.results.diagnosis import Diagnosis
from spillreg.assignment.draw import by_design, cautions
from spillreg.assignment.group_plan import Plan, options_by_size
from spillreg.core import options
from spillreg.data.frames import to_source
from spillreg.data.source import Names, Source, column_names
from spillreg.design import cell_shares
from spillreg.design.cell_shares import expected_cells, probability_any_empty
from spillreg.design.monte_carlo import Experiment, Means
from spillreg.design.planned_effects import Effects, estimands, saturated_names
from spillreg.design.power import DesignPrecision, rejection
from spillreg.report.figures import planning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Bins = str | Sequence[str]


@dataclass(frozen=True, repr=False)
class Design(Plan):
    """A two-stage assignment mechanism for groups, with its power calculations.

    Each group draws how many of its units to treat, and then which ones, at random. A design is
    made by `simple`, `two_stage`, `fixed_margins`, `partial_population` or `optimal`, and can be
    declared to a fit as `spillreg.randomized(design=...)`.

    Attributes
    ----------
    name : str
        The design's name in tables and figures.
    size : int
        The number of units in each group.

    Notes
    -----
    A cell is a combination of own treatment `D` and the number of treated peers `S`. The methods
    for power take these effects by name, and any linear combination of them, typed as for
    `Fit.contrast`:

    - `"D"` is the direct effect with no treated peers, and `"direct[S=1]"` is that with one.
    - `"spill[D=0,S=1]"` is the spillover effect of one treated peer on an untreated unit.
    - `"spill[D=0,S>0]"` is that effect pooled over a bin of `pooled`.
    - `"cell[D=0,arm=0.5]"`, in a partial population design, is a coefficient of `saturation(D,
      arm)`.

    The calculations are large-sample ones, at the expected cell counts and with equal variances in
    all cells. They warn if fewer than 5 groups are expected in a cell. An effect that needs a cell
    of probability zero is an `IdentificationError` if it was asked for by name.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.two_stage(3)
    Design: two-stage, for groups of 3, treating 50.0%
    Probability of each number treated: 0: 0.125, 1: 0.375, 2: 0.375, 3: 0.125
    """

    @property
    def share_treated(self) -> float:
        """The expected share of the units that are treated."""
        return cell_shares.share_treated(self.q)

    def probabilities(self) -> pd.Series:
        """The exposure probabilities: a unit's probability of being in each cell.

        Returns
        -------
        pandas.Series
            The probabilities, indexed by own treatment `D` and the number of treated peers `S`.

        Examples
        --------
        >>> import spillreg
        >>> spillreg.design.simple(2, p=0.2).probabilities().round(2).to_dict()
        {(0, 0): 0.64, (0, 1): 0.16, (1, 0): 0.16, (1, 1): 0.04}
        """
        values = cell_shares.cell_probabilities(self.q).ravel()
        return pd.Series(values, index=cell_shares.cell_index(self.size), name="probability")

    def diagnose(self, groups: int) -> Diagnosis:
        """Say whether a number of groups is enough to fill every cell.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.

        Returns
        -------
        Diagnosis
            The expected cell counts, the probability of an empty cell, the paper's conditions for
            inference, and a verdict.

        Examples
        --------
        >>> import spillreg
        >>> spillreg.design.simple(6).diagnose(groups=300).grade
        'too thin'
        """
        groups = options.whole(groups, "groups", 2)
        return Diagnosis(
            groups, self.size, expected_cells(self.q, groups), probability_any_empty(self.q, groups)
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
        """The standard error that each effect's estimate is expected to have.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.
        sd : float, default 1.0
            The outcome's standard deviation within a cell. With the default, effects are in
            standard deviations.
        icc : float, default 0.0
            The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to
            1.
        effects : str or list of str, optional
            The effects, or linear combinations of them, named as in `Design`, such as
            `"spill[D=0,S=1]"`. By default, all the named effects are given.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.

        Returns
        -------
        pandas.Series
            The standard errors, by effect.

        Examples
        --------
        >>> import spillreg
        >>> spillreg.design.two_stage(3).std_errors(300, icc=0.2, effects="D").round(3).to_dict()
        {'D': 0.146}
        """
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
        """The statistical power to detect each effect, if it has a given size.

        The test is the two-sided t test with one degree of freedom fewer than there are groups.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.
        effect : float
            The true size of the effect, in the units of `sd`.
        sd : float, default 1.0
            The outcome's standard deviation within a cell. With the default, effects are in
            standard deviations.
        icc : float, default 0.0
            The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to
            1.
        alpha : float, default 0.05
            The significance level of the two-sided t test.
        effects : str or list of str, optional
            The effects, or linear combinations of them, named as in `Design`, such as
            `"spill[D=0,S=1]"`. By default, all the named effects are given.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.

        Returns
        -------
        pandas.Series
            The probability that the test rejects, by effect.

        Examples
        --------
        >>> import spillreg
        >>> plan = spillreg.design.two_stage(3)
        >>> plan.power(300, 0.3, effects=["D", "spill[D=0,S>0]"]).round(2).to_dict()
        {'D': 0.61, 'spill[D=0,S>0]': 0.78}
        """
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
        """The minimum detectable effect (MDE): the smallest that is detected with a given power.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.
        power : float, default 0.8
            The probability with which the test is to reject. It lies between `alpha` and 1.
        sd : float, default 1.0
            The outcome's standard deviation within a cell. With the default, effects are in
            standard deviations.
        icc : float, default 0.0
            The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to
            1.
        alpha : float, default 0.05
            The significance level of the two-sided t test.
        effects : str or list of str, optional
            The effects, or linear combinations of them, named as in `Design`, such as
            `"spill[D=0,S=1]"`. By default, all the named effects are given.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.

        Returns
        -------
        pandas.Series
            The minimum detectable size of each effect, in the units of `sd`.

        Examples
        --------
        >>> import spillreg
        >>> spillreg.design.two_stage(3).mde(300, effects="spill[D=0,S>0]").round(2).to_dict()
        {'spill[D=0,S>0]': 0.31}
        """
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
        """The sample size: the fewest groups that detect each effect with a given power.

        Parameters
        ----------
        effect : float
            The true size of the effect, in the units of `sd`.
        power : float, default 0.8
            The probability with which the test is to reject. It lies between `alpha` and 1.
        sd : float, default 1.0
            The outcome's standard deviation within a cell. With the default, effects are in
            standard deviations.
        icc : float, default 0.0
            The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to
            1.
        alpha : float, default 0.05
            The significance level of the two-sided t test.
        effects : str or list of str, optional
            The effects, or linear combinations of them, named as in `Design`, such as
            `"spill[D=0,S=1]"`. By default, all the named effects are given.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.

        Returns
        -------
        pandas.Series
            The whole number of groups, by effect.

        Examples
        --------
        >>> import spillreg
        >>> spillreg.design.two_stage(3).groups_needed(0.3, effects="spill[D=0,S>0]").to_dict()
        {'spill[D=0,S>0]': 313}
        """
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
        """Randomize the treatment on a roster whose groups have this design's size.

        For groups of several sizes, use `spillreg.design.assign`, or a partial population design
        that was given many sizes.

        Parameters
        ----------
        roster : DataFrame, dict or path
            A row for each unit, in any form that `spillreg.fit` takes. It is not changed.
        group : str or list of str, optional
            The column, or columns, of the groups. By default, it is found by its name, as in
            `spillreg.fit`.
        seed : int
            The seed of the draw. The same seed and roster give the same draw, in any order of the
            rows.
        strata : str or list of str, optional
            The columns, constant within groups, that define strata (blocks) of groups.
        unit : str or list of str, optional
            An id that tells a group's units apart. Without it they are told apart by all their
            columns, so adding a column can change who is treated.
        balance : bool, optional
            Split the groups of each size and stratum in the design's proportions, as nearly as
            whole numbers allow. With False, each group is drawn independently. The default is True
            if there are `strata`, and otherwise False. A partial population design for many sizes
            splits the groups of all sizes together, and does so by default.
        arms : bool, default False
            Also return each group's saturation, for `saturation(D, arm)`. In a partial population
            design that is the saturation that it drew, and otherwise it is its share treated.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            The 0/1 treatment `D`, on the roster's index. With `arms`, a frame of `D` and `arm`.

        Examples
        --------
        >>> import spillreg
        >>> roster = {"household": [1, 1, 2, 2, 3, 3], "child": [1, 2, 3, 4, 5, 6]}
        >>> spillreg.design.two_stage(2).assign(roster, seed=1, unit="child").tolist()
        [0, 1, 1, 1, 0, 0]
        """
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
        """A Monte Carlo simulation of one effect's estimator and confidence intervals.

        This is the simulation of the paper's Section 5. Outcomes are independent given the
        assignment. The estimator is a contrast of cell means with "HC2" standard errors, and the
        bootstrap is the wild bootstrap by unit.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.
        reps : int, default 5000
            The number of simulated experiments.
        draws : int, default 1000
            The number of bootstrap draws in each experiment, at least 19.
        seed : int or numpy.random.Generator, optional
            The seed of the simulation. By default, each call gives other draws.
        means : callable, dict, Series or array_like, optional
            The mean outcome for own treatment d and s treated peers: a function of `(d, s)`, a dict
            or a Series by `(d, s)`, or an array of shape `(2, size)`. The default is the paper's,
            `0.75 + 0.13 * d + 0.12 * (1 - d) * (s > 0)`.
        outcome : {"binary", "normal"}, default "binary"
            The outcome's distribution.
        sd : float, optional
            The standard deviation of a normal outcome, which is 1 by default. A binary outcome
            takes none.
        contrast : str, optional
            The effect, named as in `Design`. By default, it is the spillover effect on an untreated
            unit of having all its peers treated. For the effects of `saturation(D, arm)`, use
            `spillreg.design.evaluate` instead.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.
        level : float, default 0.95
            The confidence level of the intervals.
        progress : bool, default True
            Show a progress bar on long runs.

        Returns
        -------
        pandas.Series
            These measures.

            - `condition` is the diagnosis's `simple_condition` for a `simple` design, and its
              `two_stage_condition` for any other.
            - `undefined` is the share of the experiments in which a cell of the effect has fewer
              than two units.
            - `bias` and `variance` are the estimator's, over the other experiments.
            - `coverage_normal`, `length_normal`, `coverage_bootstrap` and `length_bootstrap` are
              the coverage and the mean length of the two intervals, over the same experiments.
            - `n_baseline` and `n_exposed` are the mean numbers of units in the cells that the
              effect subtracts and adds, over all the experiments.

        References
        ----------
        Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
        Experiments", Journal of Econometrics 237(1), 105237.

        Examples
        --------
        >>> import spillreg
        >>> measures = spillreg.design.two_stage(3).simulate(300, reps=200, draws=99, seed=0)
        >>> bool(measures["coverage_normal"] > 0.9), float(measures["undefined"])
        (True, 0.0)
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
        """Draw a bar chart of the exposure probabilities, by cell.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import spillreg
        >>> ax = spillreg.design.two_stage(4).plot()
        """
        return planning.probabilities(self.probabilities(), self.name, ax)

    def plot_power(
        self,
        groups: int,
        *,
        sd: float = 1.0,
        icc: float = 0.0,
        alpha: float = 0.05,
        effects: Effects = None,
        pooled: Bins = "S>0",
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw power curves: each effect's power against its true size.

        Parameters
        ----------
        groups : int
            The number of groups in the experiment, at least 2.
        sd : float, default 1.0
            The outcome's standard deviation within a cell. With the default, effects are in
            standard deviations.
        icc : float, default 0.0
            The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to
            1.
        alpha : float, default 0.05
            The significance level of the two-sided t test.
        effects : str or list of str, optional
            The effects, named as in `Design`. By default, they are the direct effect `D` and two
            kinds of spillover on the untreated: that of all the peers, and the pooled ones. A
            partial population design shows the coefficients of `saturation(D, arm)`.
        pooled : str or list of str, default "S>0"
            The bins of the pooled effects, as in a formula's `pooled` term.
        words : bool, default True
            Name the effects in words. False keeps the names that the coefficients have. A linear
            combination, or a bin such as `P>0.5`, is always shown as it was typed.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import spillreg
        >>> ax = spillreg.design.two_stage(3).plot_power(300, icc=0.2)
        """
        effects = self._headline(pooled) if effects is None else effects
        errors = self.std_errors(groups, sd=sd, icc=icc, effects=effects, pooled=pooled).dropna()
        sizes = np.linspace(0, 4.5 * errors.max(), 60)
        curves = pd.DataFrame(index=sizes)
        for name, error in errors.items():
            curves[name] = [rejection(size / error, groups, alpha) for size in sizes]
        if options.flag(words, "words"):
            curves = curves.rename(columns=self._effects_in_words())
        return planning.power(curves, f"{self.name}, {groups:,} groups", ax)

    def __repr__(self) -> str:
        probabilities = ", ".join(
            f"{count}: {probability:.3f}" for count, probability in enumerate(self.q)
        )
        return (
            f"Design: {self.name}, for groups of {self.size}, treating {self.share_treated:.1%}\n"
            f"Probability of each number treated: {probabilities}"
        )

    def _effects_in_words(self) -> dict[str, str]:
        return planning.names_in_words(self.size)

    def _headline(self, pooled: Bins) -> Effects:
        """The effects that a plot shows by default."""
        named = estimands(self.size, None, pooled)
        hidden = set(saturated_names(self.size)) - {"D", f"spill[D=0,S={self.size - 1}]"}
        is_direct = np.array([name == "D" for name in named.names])
        is_wanted = named.estimable(self.q) & (is_direct | named.among_untreated())
        return [name for name in compress(named.names, is_wanted) if name not in hidden] or None

    def _precision(self, effects: Effects, pooled: Bins, sd: float, icc: float) -> DesignPrecision:
        wanted = estimands(self.size, effects, pooled)
        return DesignPrecision.of(self.q, wanted, effects is not None, sd, icc)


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
    """Randomize the treatment on a roster, with a design for each size of group.

    Parameters
    ----------
    designs : list of Design, dict or callable
        A list of designs, a dict of them by size, or a function from the size to a design, such as
        `two_stage`. Every size on the roster needs a design.
    roster : DataFrame, dict or path
        A row for each unit, in any form that `spillreg.fit` takes. It is not changed.
    group : str or list of str, optional
        The column, or columns, of the groups. By default, it is found by its name, as in
        `spillreg.fit`.
    seed : int
        The seed of the draw. The same seed and roster give the same draw, in any order of the rows.
        A warning says if another reading of the ids, such as text for numbers, would change it.
    strata : str or list of str, optional
        The columns, constant within groups, that define strata (blocks) of groups.
    unit : str or list of str, optional
        An id that tells a group's units apart. Without it they are told apart by all their columns,
        so adding a column can change who is treated.
    balance : bool, optional
        Split the groups of each size and stratum in the design's proportions, as nearly as whole
        numbers allow. With False, each group is drawn independently. The default is True if there
        are `strata`, and otherwise False. A partial population design for many sizes splits the
        groups of all sizes together, and does so by default.
    arms : bool, default False
        Also return each group's saturation, for `saturation(D, arm)`. In a partial population
        design that is the saturation that it drew, and otherwise it is its share treated.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The 0/1 treatment `D`, on the roster's index. With `arms`, a frame of `D` and `arm`.

    Examples
    --------
    >>> import spillreg
    >>> roster = {"household": [1, 1, 2, 2, 2], "child": [1, 2, 3, 4, 5]}
    >>> spillreg.design.assign(spillreg.design.two_stage, roster, seed=1, unit="child").tolist()
    [1, 0, 1, 1, 1]
    """
    options_for = options_by_size(designs, "designs")
    across_sizes = by_design.spans_sizes(designs)

    def draw(source: Source) -> pd.DataFrame:
        return by_design.draw(options_for, source, group, seed, strata, unit, balance, across_sizes)

    source = to_source(roster)
    drawn = draw(source)
    ids = [
        *(column_names(group, "group") or source.default_group()),
        *column_names(strata, "strata"),
    ]
    ids += column_names(unit, "unit") or source.names
    cautions.warn_if_reading_matters(draw, drawn, source, ids)
    return drawn if options.flag(arms, "arms") else drawn["D"]
