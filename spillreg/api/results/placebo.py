"""The result of `Fit.placebo`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.core.errors import listing
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling.placebo import EDGES, Tallies, rejects_too_often
from spillreg.report.figures import placebo
from spillreg.report.figures.captions import Captions
from spillreg.report.words.effect_words import Labels
from spillreg.report.words.numbers import wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What a table says of these p-values.
LABEL = "Randomization-inference"


@dataclass(frozen=True, eq=False, repr=False)
class Placebo:
    """A fit under redraws of its assignment, from `Fit.placebo`.

    Printing it gives a verdict on the standard errors. Pass it to `compare` as `adjusted=` to show
    its p-values.

    Attributes
    ----------
    draws : int
        The number of redraws.
    seed : int
        It repeats them, also if none was given.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> fit = spillreg.fit("Y ~ lim(D)", data, assignment=spillreg.randomized())
    >>> fit.placebo(19, seed=0).draws
    19
    """

    draws: int
    seed: int
    _estimate: Estimate
    _tallies: Tallies

    def tidy(self) -> pd.DataFrame:
        """A row for each effect.

        Returns
        -------
        pandas.DataFrame
            `pvalue`, from randomization inference on the t statistic, under the sharp null that no
            treatment affects anyone; the `mean` and `sd` of the placebo estimates; their mean
            `std_error`; and `rejection`, the share of draws in which the 5% test rejects. A draw in
            which an effect has no standard error is left out of its row.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> fit = spillreg.fit("Y ~ lim(D)", data, assignment=spillreg.randomized())
        >>> list(fit.placebo(19, seed=0).tidy().columns)
        ['pvalue', 'mean', 'sd', 'std_error', 'rejection']
        """
        table = self._tallies.table.copy()
        table.attrs["method"] = LABEL
        return table

    @property
    def verdict(self) -> str:
        """Whether the 5% tests hold their level on these data."""
        table, usable = self._tallies.table, self._tallies.usable
        too_often = rejects_too_often(table["rejection"].to_numpy(), usable, 0.05)
        if len(failing := table.index[too_often]):
            covariance = self._estimate.covariance
            remedy = ', or fit with vcov="CR2"' if covariance.name == "CR1" else ""
            return (
                f"The errors do not hold: the 5% test of {listing(failing)} rejects in up to "
                f"{table['rejection'][failing].max():.0%} of the draws. Report these p-values "
                f"instead{remedy}."
            )
        if usable.min() < 200:
            return (
                "There are too few draws to say whether the errors hold. That takes 200 usable "
                "ones."
            )
        low, high = table["rejection"].min(), table["rejection"].max()
        return f"The errors hold: the 5% tests reject in {low:.1%} to {high:.1%} of the draws."

    def plot(self, *, labels: Labels = None, words: bool = True, ax: Axes | None = None) -> Axes:
        """Each effect's placebo t statistics, with the sample's own marked among them.

        Parameters
        ----------
        labels : dict or bool, optional
            Text to show in place of the name of the outcome, a coefficient, a column or an arm. It
            is never markup. True takes the variable labels of a Stata or SPSS file.
        words : bool, default True
            Name things in words. False keeps the names that the coefficients have.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, whose `figure` has `savefig`.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(100, seed=0)
        >>> fit = spillreg.fit("Y ~ lim(D)", data, assignment=spillreg.randomized())
        >>> fit.placebo(19, seed=0).plot().get_yticklabels()[0].get_text()
        'Direct effect'
        """
        tallies = self._tallies
        names = list(tallies.table.index)
        captions = Captions.of(self._estimate, labels, words)
        return placebo.plot(captions, names, EDGES, tallies.histogram, tallies.observed, ax)

    def __repr__(self) -> str:
        notes = [
            self.verdict,
            "The p-values are for the sharp null that no treatment affects anyone, and are not "
            "corrected for multiple tests. Placebo draws cannot show a bias from direct effects "
            "that vary across units.",
        ]
        if lost := int(np.max(self.draws - self._tallies.usable)):
            notes.append(f"An effect had no standard error in up to {lost:,} draws.")
        blocks = [
            f"Placebo: {self.draws:,} redraws of the assignment, seed {self.seed}",
            self._tallies.table.to_string(float_format="{:.4f}".format),
            "\n".join(map(wrap, notes)),
        ]
        return "\n\n".join(blocks)
