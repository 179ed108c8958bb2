"""The result of `Fit.reach`."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from tabulate import tabulate

from spillreg.estimation.estimate import Estimate
from spillreg.inference.effects import derived_readings
from spillreg.inference.effects.reach import reach
from spillreg.report.figures import distance
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.drawing import draw
from spillreg.report.summary import notes_of
from spillreg.report.tables import frames
from spillreg.report.words import derived, outputs
from spillreg.report.words.effect_words import Labels
from spillreg.report.words.numbers import number, wrap
from spillreg.report.words.statements import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        return frames.described(rings, self._subject(rings, {}))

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
        rings = self.tidy(level)
        subject = self._subject(rings, captions.labels)
        return draw(distance.reach(captions, rings, subject, level), ax)[0]

    def __repr__(self) -> str:
        rings = self.tidy()
        return f"{self._table(rings, 'simple')}\n\n{wrap(self._note(rings))}"

    def _repr_html_(self) -> str:
        rings = self.tidy()
        return f"{self._table(rings, 'html')}\n<p>{html.escape(self._note(rings))}</p>"

    def _subject(self, rings: pd.DataFrame, labels: Mapping[str, str]) -> Subject:
        estimand = derived_readings.of_reach(self._estimate, rings.index)
        return derived.of_reach(self._estimate, estimand, rings["edge"], labels)

    def _note(self, rings: pd.DataFrame) -> str:
        return " ".join(notes_of(self._subject(rings, {}), outputs.COEFFICIENTS))

    def _table(self, rings: pd.DataFrame, style: str) -> str:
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
            for ring, row in rings.iterrows()
        ]
        align = ["left", *["right"] * len(titles)]
        headers = ["Ring", *titles.values()]
        return str(tabulate(body, headers, tablefmt=style, disable_numparse=True, colalign=align))
