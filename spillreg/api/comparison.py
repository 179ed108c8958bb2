"""`compare`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.api import table_options
from spillreg.api.fit import Fit
from spillreg.api.results.exports import Exportable
from spillreg.api.results.placebo import Placebo
from spillreg.api.results.reach import Reach
from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.report.figures import several_fits
from spillreg.report.figures.captions import checked_labels
from spillreg.report.figures.drawing import draw
from spillreg.report.tables import frames
from spillreg.report.tables.comparison import Patterns, Style
from spillreg.report.tables.noted_frame import OneRow
from spillreg.report.tables.table import Table
from spillreg.report.words.effect_words import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Exportable):
    """Results side by side, from `compare`.

    Each `to_...` method takes `compare`'s options, in place of those given there.
    """

    _fits: Mapping[str, Any]
    _style: Style

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's numbers.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level. Another package's result gives its own intervals at it. A frame
            keeps any intervals that are not t intervals, such as a bootstrap's, at the default
            level, and has none at any other.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.tidy`, indexed by model and coefficient.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> spillreg.compare({"Fit": result, "Policy": result.policy(0.5)}).tidy().shape
        (10, 7)
        """
        level = options.fraction(level, "level")
        tables = {title: _numbers(result, level) for title, result in self._fits.items()}
        return pd.concat(tables, names=["model", "term"])

    def plot(
        self,
        *,
        level: float = 0.95,
        labels: Labels = None,
        words: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw linear fits as lines over saturated ones, as means at average covariates.

        Fits that share no axis, and any other results, show their coefficients side by side.
        Each outcome of several has a panel, with a scale of its own. If `keep`, `drop` or `order`
        change which effects the table shows, or their order, the figure has the table's rows.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        labels : dict or bool, optional
            Text to show in place of the name of the outcome, a coefficient, a column or an arm. It
            is never markup. True takes the variable labels of a Stata or SPSS file. By default,
            those given to `compare`.
        words : bool, default True
            Name things in words. False keeps the names that the coefficients have.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, which then hold the coefficients of all the outcomes. By default,
            those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or those of the first outcome. Their `figure` has `savefig`.

        Examples
        --------
        >>> import spillreg
        >>> fits = spillreg.fit_each("Y + age ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> [ax.get_title() for ax in fits.plot().figure.axes]
        ['Y', 'age']
        """
        level, models = options.fraction(level, "level"), {}
        for title, result in self._fits.items():
            models[title] = replace(table_options.model(result), result=_numbers(result, level))
        names = [name for model in models.values() for name in (model.outcome, *model.result.index)]
        names += [name for model in models.values() for name in model.nameable]
        estimates = [model.estimate for model in models.values() if model.estimate]
        if labels is None:
            # The table's own labels were checked, and may name rows that only it has.
            labels = self._style.labels
            names += [] if isinstance(labels, bool) else labels
        labels, words = checked_labels(labels, estimates, names), options.flag(words, "words")
        own = {title for title, result in self._fits.items() if isinstance(result, Fit)}
        places = several_fits.as_in_table(models, self._style)
        plotted = several_fits.read(models, own, labels, words, level, places)
        return draw(several_fits.comparison(plotted, level, ax is not None), ax)[0]

    def _table(self, changes: dict[str, Any]) -> Table:
        return table_options.table(self._fits, self._style, changes)


def compare(
    fits: Any,
    *,
    labels: Mapping[str, str] | bool | None = None,
    words: bool = False,
    digits: int = 3,
    stars: bool | Sequence[float] = True,
    notes: str | Sequence[str] = (),
    tests: Mapping[str, Any] | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    order: Patterns = None,
    below: str = "std_error",
    statistics: Patterns = None,
    rows: Mapping[str, Any] | None = None,
    contrasts: Mapping[str, str] | Patterns = None,
    adjusted: pd.DataFrame | Placebo | Sequence[Placebo] | Mapping[str, Placebo] | None = None,
) -> Comparison:
    """Put results side by side, in a table to print, export or plot.

    Parameters
    ----------
    fits : dict, list or result
        The results under their titles, a list of them, or one. A result is a `Fit`, a `Bootstrap`
        or a `Reach`; the result of `Fit.bounds`, `Fit.quantiles` or `Fit.ratio`;
        a frame with the columns `estimate` and `std_error`, such as that of
        `Fit.policy`; or a fitted model of statsmodels, linearmodels or pyfixest, whose numbers
        stay that package's own. Neighbouring titles that are alike up to a comma, as "Boys, LIM"
        and "Boys, Saturated" are, share a header.
    labels : dict or bool, optional
        Text to show in place of the name of a row, a variable, an arm or a kind of peer, also
        inside other names. It is never markup. True takes the variable labels of a Stata or SPSS
        file.
    words : bool, default False
        Name the rows in words, as in "Untreated, 2 treated peers". Word files do so unasked,
        and so does LaTeX where the paper's notation does not suit the fits.
    digits : int, default 3
        The number of decimals.
    stars : bool or sequence of float, default True
        True for stars at 0.1, 0.05 and 0.01, False for none, or other thresholds.
    notes : str or sequence of str, optional
        Text to add under the table.
    tests : dict, optional
        Rows to add, by label. A row is a dict from titles to tests, numbers or text; a list with
        one of those, or None, for each result; or a function of a `Fit`, such as
        `Fit.test_no_spillover`, which leaves a blank where it does not apply.
    keep, drop, order : str or sequence of str, optional
        The coefficients to show, to leave out, and to put first. Each is a name or, if there is
        none such, a part of names or a regular expression.
    below : {"std_error", "interval", "pvalue"}, default "std_error"
        What stands under an estimate.
    statistics : str or sequence of str, optional
        Footer rows to add: "baseline_mean", "rsquared" and "rsquared_within". If it names any of
        "nobs", "nsites", "ngroups", "nclusters", "df", "fixed_effects" and "weights", or is empty,
        it is all of them.
    rows : dict, optional
        Footer rows of your own text or numbers, by label, given as in `tests`.
    contrasts : dict, str or sequence of str, optional
        Combinations to show under the coefficients, by label, as in {"All": "D + spill[D=1,S=2]"}.
    adjusted : DataFrame or Placebo, optional
        Other p-values to show, which the stars then follow: corrected ones from
        `Fits.adjusted_pvalues`, or the result of `Fit.placebo` for one fit or for several.

    Returns
    -------
    Comparison
        It prints as a table, and has the `to_...` methods, `tidy` and `plot`.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> fits = {term: spillreg.fit(f"Y ~ {term}(D)", data) for term in ("lim", "peers")}
    >>> table = spillreg.compare(fits, tests={"Linear": spillreg.Fit.test_linearity})
    >>> list(table.to_frame().index[-2:])
    ['Linear: F', 'Linear: p-value']
    """
    if isinstance(fits, Mapping):
        named = {str(title): fit for title, fit in fits.items()}
    else:
        listed: Sequence[Any] = fits if isinstance(fits, list | tuple) else [fits]
        named = {f"({position})": fit for position, fit in enumerate(listed, 1)}
    if not named:
        raise OptionError('compare() takes results of fit(), as in compare({"LIM": lim}).')
    named = {k: v.as_frame() if isinstance(v, OneRow) else v for k, v in named.items()}
    # A later change to the caller's frame is no change to the table.
    named = {k: v.copy() if isinstance(v, pd.DataFrame) else v for k, v in named.items()}
    style = Style(
        labels=labels if isinstance(labels, bool) else dict(labels or {}),
        words=words,
        digits=digits,
        stars=stars,
        notes=notes,
        below=below,
        keep=keep,
        drop=drop,
        order=order,
        statistics=statistics,
        contrasts=contrasts,
    )
    evaluated = {"tests": tests, "rows": rows, "adjusted": adjusted}
    comparison = Comparison(named, table_options.restyled(named, style, evaluated))
    comparison._table({})
    return comparison


def _numbers(result: Any, level: float) -> pd.DataFrame:
    model = table_options.model(result, level)
    if model.has_one_level and model.level != level:
        raise OptionError(
            f"The intervals of some bounds, quantile effects or ratios are at level="
            f"{model.level:g}, and not {level:g}. Give that level here, or compute them again at "
            "this one."
        )
    if not isinstance(result, pd.DataFrame | Reach) or model.level == level:
        return model.result
    if model.level is not None:
        return frames.at_level(model, level)
    return model.result if level == 0.95 else model.result.assign(lower=np.nan, upper=np.nan)
