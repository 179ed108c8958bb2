"""A fit's figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from spillreg.api.fit_members.base import Fitted
from spillreg.core.errors import OptionError
from spillreg.data.source import Names
from spillreg.report.figures import one_fit
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.drawing import draw
from spillreg.report.words.effect_words import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(Fitted):
    """The effects, drawn."""

    @overload
    def plot(
        self,
        *,
        by: None = None,
        level: float = 0.95,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes: ...

    @overload
    def plot(
        self, *, by: Names, level: float = 0.95, labels: Labels = None, words: bool = True
    ) -> list[Axes]: ...

    def plot(
        self,
        *,
        by: Names | None = None,
        level: float = 0.95,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes | list[Axes]:
        """Draw the effects against the exposure, for the treated and the untreated.

        They are averaged over any interactions, and the axis names the reference. Several arms get
        a panel each, rings show the effects by distance, and a fit with an instrument shows the
        effects on compliers. A fit whose effects lie along no one axis, as with separate sizes,
        shows its coefficients. A point without a standard error is hollow, and sets no scale.

        Parameters
        ----------
        by : str or list of str, optional
            A column, for a panel at each of its values.
        level : float, default 0.95
            The confidence level.
        labels : dict or bool, optional
            Text to show in place of the name of the outcome, a coefficient, a column or an arm. It
            is never markup. True takes the variable labels of a Stata or SPSS file.
        words : bool, default True
            Name things in words. False keeps the names that the coefficients have.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, which then hold all the arms. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes or list of Axes
            The axes, or those of the first arm; their `figure` has `savefig`. With `by`, a list
            of the panels' axes.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> fit.plot(labels={"Y": "attendance"}).get_xlabel()
        'Number of treated peers'
        """
        captions = Captions.of(self._estimate, labels, words)
        if by is None:
            return draw(one_fit.effects(captions, level), ax)[0]
        if ax is not None:
            raise OptionError("by= draws several panels on a figure of its own. Leave out ax=.")
        return draw(one_fit.effects_by(captions, level, by), None)
