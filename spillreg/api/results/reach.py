"""The result of `Fit.reach`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from tabulate import tabulate

from spillreg.estimation.estimate import Estimate
from spillreg.inference.effects.reach import reach
from spillreg.report.figures import distance
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.drawing import draw
from spillreg.report.tables import frames
from spillreg.report.words.effect_words import Labels
from spillreg.report.words.numbers import number, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTE = (
    "The total is the mean spillover, in the experiment as it was run, from this ring and those "
    "inside it. Fix the radius in advance: an interval does not hold at a radius chosen by "
    "looking at these rows."
)


@dataclass(frozen=True, eq=False, repr=False)
class Reach:
    """How far spillovers reach, from `Fit.reach`. It picks no radius."""

    _estimate: Estimate
    #: The default confidence level.
    _level: float

    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """A row for each ring.

        Parameters
        ----------
        level : float, optional
            The confidence level, if not that of `Fit.reach`.

        Returns
        -------
        pandas.DataFrame
            The ring's outer `edge`, its `slope` and `slope_std_error`, and its mean `exposure`.
            The other columns, `estimate` to `upper`, are those of the total spillover out to
            that edge. Slopes are averaged over any interactions.

        Examples
        --------
        >>> import spillreg
        >>> near, data = spillreg.nearby(6, lat="lat", lon="lon"), spillreg.datasets.villages(300)
        >>> reach = spillreg.fit("Y ~ lim(D, rings=[3, 6])", data, network=near).reach()
        >>> reach.tidy()["edge"].tolist()
        [3.0, 6.0]
        """
        rings = reach(self._estimate, self._level if level is None else level)
        return frames.of_reach(rings, self._estimate)

    def plot(
        self,
        *,
        level: float | None = None,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the total spillover against the edge of each ring, with its intervals.

        Parameters
        ----------
        level : float, optional
            The confidence level, if not that of `Fit.reach`.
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
        >>> near, data = spillreg.nearby(6, lat="lat", lon="lon"), spillreg.datasets.villages(300)
        >>> reach = spillreg.fit("Y ~ lim(D, rings=[3, 6])", data, network=near).reach()
        >>> reach.plot().get_xlabel()
        'Distance (km)'
        """
        captions = Captions.of(self._estimate, labels, words)
        level = self._level if level is None else level
        return draw(distance.reach(captions, self.tidy(level), level), ax)[0]

    def __repr__(self) -> str:
        return f"{self._table('simple')}\n\n{wrap(_NOTE)}"

    def _repr_html_(self) -> str:
        return f"{self._table('html')}\n<p>{_NOTE}</p>"

    def _table(self, style: str) -> str:
        percent = f"{100 * self._level:g}%"
        titles = {
            "slope": "Slope",
            "slope_std_error": "Std. error",
            "exposure": "Mean exposure",
            "estimate": "Total",
            "std_error": "Std. error",
            "lower": f"{percent} lower",
            "upper": f"{percent} upper",
        }
        body = [
            [
                ", ".join(map(str, ring)) if isinstance(ring, tuple) else ring,
                *(number(row[key], 4, True) for key in titles),
            ]
            for ring, row in self.tidy().iterrows()
        ]
        align = ["left", *["right"] * len(titles)]
        headers = ["Ring", *titles.values()]
        return str(tabulate(body, headers, tablefmt=style, disable_numparse=True, colalign=align))
