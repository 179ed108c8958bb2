"""A fit's figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from spillreg.api.fit_members.base import Fitted
from spillreg.core.errors import OptionError
from spillreg.data.source import Names
from spillreg.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(Fitted):
    """The effects, drawn."""

    @overload
    def plot(self, *, by: None = None, level: float = 0.95, ax: Axes | None = None) -> Axes: ...

    @overload
    def plot(self, *, by: Names, level: float = 0.95) -> list[Axes]: ...

    def plot(
        self, *, by: Names | None = None, level: float = 0.95, ax: Axes | None = None
    ) -> Axes | list[Axes]:
        """The effects against the peers' treatment, for the treated and the untreated.

        They are averaged over any interactions. A fit whose effects lie along no one axis, as with
        separate sizes, shows its coefficients.

        Parameters
        ----------
        by
            A column, for a panel at each of its values. The result is then a list of axes.
        level
            The confidence level.
        ax
            The axes to draw on. By default, those of a new figure.
        """
        if by is None:
            return plots.effects(self._estimate, level, ax)
        if ax is not None:
            raise OptionError("by= draws several panels on a figure of its own. Leave out ax=.")
        return plots.effects_by(self._estimate, level, by)
