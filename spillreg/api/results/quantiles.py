"""The result of `Fit.quantiles`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spillreg.inference.distributions.quantiles import QuantileEffects
from spillreg.report.figures import quantiles
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.drawing import draw
from spillreg.report.tables import frames
from spillreg.report.words import distributions, outputs
from spillreg.report.words.effect_words import Labels
from spillreg.report.words.numbers import number, wrap
from spillreg.report.words.statements import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Quantiles:
    """The direct and spillover effects on quantiles of the outcome, from `Fit.quantiles`."""

    _effects: QuantileEffects
    #: The default confidence level.
    _level: float
    #: The digest of the fit.
    _origin: str

    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """A row for each effect and quantile.

        Parameters
        ----------
        level : float, optional
            The confidence level, if not that of `Fit.quantiles`.

        Returns
        -------
        pandas.DataFrame
            The `estimate`, and its interval from `lower` to `upper`. The band from `band_lower` to
            `band_upper` holds for all of an effect's quantiles at once. There is no standard
            error or p-value, since those fail where many units have the same outcome.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> result.quantiles([0.25, 0.5]).tidy().index[:2].tolist()
        [('D', 0.25), ('D', 0.5)]
        """
        level = self._level if level is None else level
        table = self._effects.table(level)
        subject = self._subject(level, {})
        return frames.described(table, subject, resampled_at=level, origin=self._origin)

    def plot(
        self,
        *,
        level: float | None = None,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each effect against the quantile, with its intervals and its simultaneous band.

        Parameters
        ----------
        level : float, optional
            The confidence level, if not that of `Fit.quantiles`.
        labels : dict or bool, optional
            Text to show in place of the name of the outcome, a coefficient, a column or an arm. It
            is never markup. True takes the variable labels of a Stata or SPSS file.
        words : bool, default True
            Name things in words. False keeps the names that the coefficients have.
        ax : matplotlib.axes.Axes, optional
            The axes to draw all the effects on. By default, each has a panel of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or those of the first effect. Their `figure` has `savefig`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> result.quantiles().plot().get_title()
        'Direct effect'
        """
        level = self._level if level is None else level
        table = self._effects.table(level)
        captions = Captions.of(self._effects.estimate, labels, words)
        subject = self._subject(level, captions.labels)
        return draw(quantiles.chart(captions, table, subject, level), ax)[0]

    def __repr__(self) -> str:
        table = self.tidy().to_string(float_format=lambda value: number(value, 4))
        notes = outputs.notes(self._subject(self._level, {}), outputs.COEFFICIENTS)
        return f"{table}\n\n{wrap(' '.join(notes))}"

    def _repr_html_(self) -> str | None:
        return self.tidy()._repr_html_()  # type: ignore[no-any-return,operator]

    def _subject(self, level: float, labels: Mapping[str, str]) -> Subject:
        return distributions.of_quantiles(self._effects, level, labels)
