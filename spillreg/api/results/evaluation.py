"""The result of `design.evaluate`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.core.errors import OptionError, listing, suggest
from spillreg.data.source import column_names
from spillreg.design.experiments import names_roll_out
from spillreg.design.simulated import Simulated
from spillreg.report.figures import planning
from spillreg.report.words.numbers import number, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What one planned experiment, or each of several, could detect. `evaluate` makes it.

    Printing it shows the designs side by side, with their simulation error and any weakness.

    Attributes
    ----------
    formula : str
        The formula, as it was given.
    seed : int
        It repeats the simulation, also if none was given.
    alpha : float
        The level of the tests.
    target_power : float
        The power that defines the minimum detectable effect.

    Examples
    --------
    >>> import spillreg
    >>> roster = spillreg.datasets.households(groups=100, seed=0)[["household"]]
    >>> plan = spillreg.randomized(share=0.5)
    >>> spillreg.design.evaluate("~ lim(D)", roster, assignment=plan, draws=20, seed=0).seed
    0
    """

    formula: str
    seed: int
    alpha: float
    target_power: float
    #: By name. A design that was not given in a mapping has the name None.
    _designs: Mapping[Hashable, Simulated]
    _has_effect: bool
    #: The note on a simulated outcome, which is empty for a baseline.
    _assumptions: str
    #: The effects' names in words, for a figure.
    _titles: Mapping[str, str]

    def tidy(self) -> pd.DataFrame:
        """A row for each effect, and `overall` for treating everyone; for a mapping, by design.

        Returns
        -------
        pandas.DataFrame
            `std_error` is the standard deviation of the estimates, and `rejection` the rate at
            which the test rejects a true null. Both are over the draws in which the effect has an
            estimate and a standard error, and `unidentified` is the share of the others. `power`,
            if `effect` was given, is the share of all draws in which the fit's test rejects.
            `mde`, the minimum detectable effect, is the least size at which an effect of either
            sign reaches the target power, once a test that rejects too often is held to its level.
            It is infinite if too many draws are unidentified.

        Examples
        --------
        >>> import spillreg
        >>> roster = spillreg.datasets.households(groups=100, seed=0)[["household"]]
        >>> plan = spillreg.randomized(share=0.5)
        >>> result = spillreg.design.evaluate("~ lim(D)", roster, assignment=plan, draws=20)
        >>> float(result.tidy().loc["overall", "unidentified"])
        0.0
        """
        return self._stacked(lambda design: design.table)

    def simulation_error(self) -> pd.DataFrame:
        """The Monte Carlo standard error of each number in `tidy`. Four times the draws halve it.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of `tidy`, from a bootstrap of the draws. That of an `mde` is NaN
            if it is infinite, or could be in another simulation.

        Examples
        --------
        >>> import spillreg
        >>> roster = spillreg.datasets.households(groups=100, seed=0)[["household"]]
        >>> plan = spillreg.randomized(share=0.5)
        >>> result = spillreg.design.evaluate("~ lim(D)", roster, assignment=plan, draws=20)
        >>> result.simulation_error().shape
        (3, 4)
        """
        return self._stacked(lambda design: design.errors)

    @property
    def draws(self) -> int:
        """The number of experiments. A matrix given as `draw=` has no more than its columns."""
        return min(design.draws for design in self._designs.values())

    @property
    def peers_outside(self) -> float | pd.Series:
        """The mean over all units of the share of their peers who are in other clusters.

        A unit without peers counts as zero. It is NaN without clusters, and for a mapping it is a
        Series by design.
        """
        return self._of_clusters("peers_outside", "peers_outside")

    @property
    def effective_clusters(self) -> float | pd.Series:
        """The number of equal clusters that these are worth, N²/Σn² (Viviano and others).

        It is NaN without clusters, and for a mapping it is a Series by design.
        """
        return self._of_clusters("effective", "effective_clusters")

    def plot(self, effects: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """The minimum detectable effect and the peers outside, against the number of clusters.

        Designs that do not all differ in their number of clusters are placed by name instead.

        Parameters
        ----------
        effects : str or list of str, optional
            The rows of `tidy` to show. By default all or, of more than six, those of `overall`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The peers outside get a panel in its lower part.

        Returns
        -------
        matplotlib.axes.Axes
            The panel of the minimum detectable effects, whose bars are two simulation errors long
            on each side. Its scale is logarithmic if they differ over twentyfold.

        Examples
        --------
        >>> import spillreg
        >>> roster = spillreg.datasets.households(groups=100, seed=0)[["household"]]
        >>> plans = {share: spillreg.randomized(share=share) for share in (0.2, 0.5)}
        >>> result = spillreg.design.evaluate("~ lim(D)", roster, assignment=plans, draws=20)
        >>> ax = result.plot("overall")
        """
        sizes, errors = (self._wide("mde", part) for part in ("table", "errors"))
        overall = [name for name in sizes.index if names_roll_out(name)]
        default = overall if len(sizes) > 6 and overall else list(sizes.index)
        shown = list(column_names(effects, "effects")) or default
        for name in (name for name in shown if name not in sizes.index):
            hint = suggest(name, sizes.index) or f" The effects are {listing(sizes.index)}."
            raise OptionError(f"The result has no effect `{name}`.{hint}")
        facts = self._cluster_facts()
        return planning.detectable_effects(
            sizes.loc[shown].rename(index=self._titles).T,
            errors.loc[shown].T,
            facts.loc["count"],
            facts.loc["peers_outside"],
            self.target_power,
            ax,
        )

    def __repr__(self) -> str:
        title = f"{self.formula.strip()}, in {self.draws:,} simulated experiments, seed {self.seed}"
        table = self._alone() if None in self._designs else self._side_by_side()
        return "\n\n".join([title, table, "\n".join(map(wrap, self._notes()))])

    @property
    def _columns(self) -> list[str]:
        columns = ["std_error", "mde", "rejection", "unidentified"]
        return [*columns, "power"] if self._has_effect else columns

    def _stacked(self, part: Callable[[Simulated], pd.DataFrame]) -> pd.DataFrame:
        tables = {name: part(design)[self._columns] for name, design in self._designs.items()}
        if None in tables:
            return tables[None].copy()
        keys = [(name, effect) for name, table in tables.items() for effect in table.index]
        index = pd.MultiIndex.from_tuples(keys, names=["design", "effect"])
        return pd.concat(tables.values()).set_axis(index)

    def _wide(self, column: str, part: str = "table") -> pd.DataFrame:
        """One diagnosand, with a row for each effect and a column for each design."""
        columns = [getattr(design, part)[column] for design in self._designs.values()]
        table = pd.concat(columns, axis=1).set_axis(self._labels, axis=1)
        return table.loc[sorted(table.index, key=names_roll_out)]

    @property
    def _labels(self) -> list[str]:
        return ["" if name is None else str(name) for name in self._designs]

    def _cluster_facts(self) -> pd.DataFrame:
        facts = ["count", "effective", "peers_outside"]
        values = [[getattr(d.clustering, f, np.nan) for d in self._designs.values()] for f in facts]
        return pd.DataFrame(values, facts, self._labels, dtype=float)

    def _of_clusters(self, fact: str, name: str) -> Any:
        values = self._cluster_facts().loc[fact]
        if None in self._designs:
            return float(values.iloc[0])
        index = pd.Index(list(self._designs), name="design", tupleize_cols=False)
        return values.set_axis(index).rename(name)

    def _alone(self) -> str:
        lines = [self.tidy().to_string(float_format=_shown)]
        if facts := self._designs[None].clustering:
            outside = f" {facts.peers_outside:.1%} of a unit's peers are outside its cluster."
            lines.append(
                f"\nThe {facts.count:,} clusters are worth {facts.effective:,.1f} of equal size."
                + outside * (not np.isnan(facts.peers_outside))
            )
        return "\n".join(lines)

    def _side_by_side(self) -> str:
        blocks = {column: self._wide(column) for column in self._columns}
        table = pd.concat({key: b.apply(lambda c: c.map(_shown)) for key, b in blocks.items()})
        if (facts := self._cluster_facts()).notna().any(axis=None):
            for fact, (title, form) in _FACTS.items():
                values = facts.loc[fact]
                table.loc[(title, ""), :] = ["" if np.isnan(v) else format(v, form) for v in values]
        return str(table.to_string())

    def _notes(self) -> list[str]:
        notes = [
            f"The minimum detectable effect, mde, has {_percent(self.target_power)} power in a "
            f"two-sided {_percent(self.alpha)} test. {self._precision()}",
            *filter(None, [self._assumptions]),
        ]
        for name, design in self._designs.items():
            where = "" if name is None else f"In the design {name!r}: "
            notes += [where + note for note in self._weaknesses(design)]
        if not any(map(names_roll_out, self._wide("mde").index)):
            notes.append("There is no `overall`, since policy(1) does not apply to this fit.")
        return notes

    def _precision(self) -> str:
        errors = self.simulation_error()
        relative = (errors / self.tidy())[["std_error", "mde"]].max().max()
        sizes = "" if np.isnan(relative) else f"{relative:.0%} of a std_error or an mde, and "
        return (
            f"The simulation error is up to {sizes}{np.nanmax(errors.iloc[:, 2:]):.3f} for a share."
        )

    def _weaknesses(self, design: Simulated) -> list[str]:
        table, notes = design.table, []
        if design.numbers_from:
            notes.append(f"The numbers treated are those of the roster's `{design.numbers_from}`.")
        too_often = design.rejects_too_often(self.alpha)
        if too_often.any():
            of_power = ", but the power is not, and is too high" if self._has_effect else ""
            notes.append(
                f"The test of {listing(table.index[too_often])} rejects a true null in up to "
                f"{table['rejection'][too_often].max():.0%} of the draws. The mde is corrected for "
                f"that{of_power}."
            )
        biases = design.notable_biases()
        if len(biases):
            notes.append(
                f"The estimate of {listing(biases.index)} is biased by up to "
                f"{biases.max():.1f} standard errors. The mde is for the worse sign."
            )
        if (lost := table["unidentified"] > 0.01).any():
            endless = ""
            if np.isinf(table["mde"]).any():
                endless = " No effect is large enough where the mde is inf."
            notes.append(
                f"Up to {table['unidentified'].max():.0%} of the draws give no test of "
                f"{listing(table.index[lost], 4)}, and count as failures to detect.{endless}"
            )
        if (close := np.isfinite(table["mde"]) & design.errors["mde"].isna()).any():
            notes.append(
                f"The mde of {listing(table.index[close], 4)} could be inf in another simulation, "
                "so it has no simulation error."
            )
        return notes


#: The rows on the clusters under a table of several designs, with their formats.
_FACTS = {
    "count": ("clusters", ",.0f"),
    "effective": ("effective_clusters", ",.1f"),
    "peers_outside": ("peers_outside", ".3f"),
}


def _shown(value: float) -> str:
    return number(value, 3, scaled=True)


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
