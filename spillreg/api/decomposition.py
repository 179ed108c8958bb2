"""`decompose`, and its result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spillreg.api.fit import Fit
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate
from spillreg.inference.effects import decomposition
from spillreg.inference.effects.take_up import wald_ratios
from spillreg.report.decomposition import describe
from spillreg.report.figures import lim_weights
from spillreg.report.figures.captions import Captions
from spillreg.report.words.effect_words import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """The result of `decompose`. Printing it says what each coefficient does and does not measure.

    `weights` and `contributions` have a row for each coefficient of the finer fit and a column
    for each of the coarser fit's. A column of `contributions` sums to that coefficient.
    """

    _short: Estimate
    _full: Estimate
    _weights: pd.DataFrame
    _contributions: pd.DataFrame

    @property
    def weights(self) -> pd.DataFrame:
        """The weight of each finer coefficient, in rows, in each coarser one, in columns."""
        return self._weights.copy()

    @property
    def contributions(self) -> pd.DataFrame:
        """Each weight times its finer coefficient. A column sums to the coarser coefficient."""
        return self._contributions.copy()

    def plot(
        self,
        coefficient: str | None = None,
        *,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the weights that one coefficient of the coarser fit gives to the finer effects.

        Parameters
        ----------
        coefficient : str, optional
            Its name. By default the first spillover, or else the direct effect.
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
        >>> data = spillreg.datasets.households(seed=0)
        >>> lim, full = spillreg.fit("Y ~ lim(D)", data), spillreg.fit("Y ~ peers(D)", data)
        >>> len(spillreg.decompose(lim, full).plot().patches)
        5
        """
        pair = self._short, self._full
        short, full = (Captions.of(each, labels, words, *pair) for each in pair)
        return lim_weights.plot(short, full, self._weights, coefficient, ax)

    def __repr__(self) -> str:
        return describe(self._short, self._full, self._weights, self._contributions)


def decompose(short: Fit, full: Fit) -> Decomposition:
    """Write each coefficient of a coarser fit as an exact weighted sum of a finer fit's.

    The weights come from regressing each column of the finer design on the coarser one, so they
    hold with fixed effects, covariates and weights. Without those, they are the weights of the
    paper's Theorems 1 to 3.

    Parameters
    ----------
    short : Fit
        The coarser fit: a difference in means, LIM, pooled bins or a coarser rule.
    full : Fit
        A finer fit of the same outcome on the same rows, whose model contains the first.

    Returns
    -------
    Decomposition
        The weights, and each one's contribution to the coarser coefficient.

    References
    ----------
    Vazquez-Bare (2023).

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> lim, full = spillreg.fit("Y ~ lim(D)", data), spillreg.fit("Y ~ peers(D)", data)
    >>> bool(spillreg.decompose(lim, full).weights.loc["spill[D=1,S=1]", "peer_share"] < 0)
    True
    """
    if not (isinstance(short, Fit) and isinstance(full, Fit)):
        raise OptionError("decompose() takes two results of fit(), the coarser one first.")
    for fit in (short, full):
        why = "its weights are those of least squares"
        wald_ratios.refuse(fit._estimate, "decompose", why)
        fit._estimate.sample.options.require_linear("decompose()", why)
    pair = short._estimate, full._estimate
    return Decomposition(*pair, *decomposition.decompose(*pair))
