"""`compare`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from spillreg.api.bootstrap import Bootstrap
from spillreg.api.exports import Exportable, changed
from spillreg.api.fit import Fit
from spillreg.api.placebo import LABEL, Placebo
from spillreg.core.errors import OptionError, listing
from spillreg.report import plots
from spillreg.report.comparison import Model, Patterns, Style, build
from spillreg.report.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = Fit | Bootstrap


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Exportable):
    """Fits side by side, from `compare`.

    Each `to_...` method takes `compare`'s options, in place of those given there.
    """

    _fits: Mapping[str, Result]
    _style: Style

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's `tidy` rows, indexed by model and coefficient."""
        tables = {name: fit.tidy(level) for name, fit in self._fits.items()}
        return pd.concat(tables, names=["model", "term"])

    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """LIM's straight lines over the saturated estimates, as means at average covariates.

        Fits that share no axis, and bootstraps, show their coefficients side by side instead.
        """
        estimates = {name: fit._estimate for name, fit in self._fits.items()}
        if all(isinstance(fit, Fit) for fit in self._fits.values()):
            return plots.overlay(estimates, level, ax)
        return plots.coefficients(
            estimates, level, ax, {k: f.tidy(level) for k, f in self._fits.items()}
        )

    def _table(self, changes: dict[str, Any]) -> Table:
        for option in changes.keys() & {"tests", "rows"}:
            changes[option] = _rows(option, changes[option], self._fits)
        if "adjusted" in changes:
            changes["adjusted"] = _pvalues(changes["adjusted"], self._fits)
        models = {title: _model(result) for title, result in self._fits.items()}
        return build(models, changed(self._style, changes))


def compare(
    fits: Mapping[str, Result] | Sequence[Result] | Result,
    *,
    labels: Mapping[str, str] | bool | None = None,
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
    """Put fits side by side, in a table to print, export or plot.

    Parameters
    ----------
    fits
        The fits under their titles, a list of them, or one. A `Bootstrap` may stand for a fit.
    labels
        Text to show in place of a coefficient's, an outcome's or a footer row's name. It reaches
        interactions, and is never markup. True takes the variable labels of a Stata or SPSS file.
    digits
        The number of decimals.
    stars
        True for stars at 0.1, 0.05 and 0.01, False for none, or other thresholds.
    notes
        Text to add under the table.
    tests
        Rows to add, by label. A row is a dict from titles to tests, numbers or text; a list with
        one of those, or None, for each fit; or a function of a fit, such as
        `Fit.test_no_spillover`, which leaves a blank where it does not apply.
    keep, drop, order
        The coefficients to show, to leave out, and to put first. Each is a name or, if there is
        none such, a part of names or a regular expression.
    below
        What stands under an estimate: "std_error", "interval" or "pvalue".
    statistics
        Footer rows to add: "baseline_mean", "rsquared" and "rsquared_within". If it names any of
        "nobs", "ngroups", "nclusters", "fixed_effects" and "weights", or is empty, it is all of
        them.
    rows
        Footer rows of your own text or numbers, by label, given as in `tests`.
    contrasts
        Combinations to show under the coefficients, by label, as in {"All": "D + spill[D=1,S=2]"}.
    adjusted
        Other p-values to show, which the stars then follow: corrected ones from
        `Fits.adjusted_pvalues`, or the result of `Fit.placebo` for one fit or for several.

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
    if not named or not all(isinstance(fit, Result) for fit in named.values()):
        raise OptionError('compare() takes results of fit(), as in compare({"LIM": lim}).')
    look = labels if isinstance(labels, bool) else dict(labels or {}), digits, stars, notes, below
    footer = _rows("tests", tests, named), _rows("rows", rows, named)
    adjusted = _pvalues(adjusted, named)
    comparison = Comparison(
        named, Style(*look, *footer, keep, drop, order, statistics, contrasts, adjusted)
    )
    comparison._table({})
    return comparison


def _pvalues(adjusted: Any, fits: Mapping[str, Result]) -> Any:
    """Placebo p-values as a frame with a column for each fit. Anything else stays as it is."""
    if isinstance(adjusted, pd.DataFrame) and adjusted.attrs.get("method") == LABEL:
        if list(adjusted) == list(fits):
            return adjusted
        if len(fits) > 1:
            raise OptionError(
                "With several fits, give `adjusted` the placebo() results themselves."
            )
        columns = dict.fromkeys(fits, adjusted["pvalue"])
    else:
        listed = list(adjusted.values()) if isinstance(adjusted, Mapping) else adjusted
        listed = listed if isinstance(listed, list | tuple) else [listed]
        if not (listed and all(isinstance(each, Placebo) for each in listed)):
            return adjusted
        by_fit = {each._estimate: each.tidy()["pvalue"] for each in listed}
        if by_fit.keys() - {fit._estimate for fit in fits.values()}:
            raise OptionError("`adjusted` has the placebo() of a fit that is not in the table.")
        blank = pd.Series(dtype=float)
        columns = {title: by_fit.get(fit._estimate, blank) for title, fit in fits.items()}
    table = pd.DataFrame(columns)
    table.attrs |= {"method": LABEL, "caveat": ", not corrected for multiple tests"}
    return table


def _model(result: Result) -> Model:
    errors = result._estimate.covariance.label
    if isinstance(result, Bootstrap):
        errors = f"{result.vcov}; wild bootstrap tests by {result.level}"
    return Model(result._estimate, result.tidy(), errors, result.contrast)


def _rows(
    option: str, rows: Mapping[str, Any] | None, fits: Mapping[str, Result]
) -> dict[str, list[Any]]:
    if not isinstance(rows, Mapping | None):
        raise OptionError(
            f'`{option}` is a dict by label, such as {{"Linear": Fit.test_linearity}}.'
        )
    return {str(label): _row(label, row, fits) for label, row in (rows or {}).items()}


def _row(label: str, row: Any, fits: Mapping[str, Result]) -> list[Any]:
    if callable(row):
        values, refusal = [], None
        for fit in fits.values():
            try:
                values.append(row(fit) if isinstance(fit, Fit) else None)
            except OptionError as error:
                values.append(None)
                refusal = error
        if refusal and not any(value is not None for value in values):
            raise refusal
        return values
    if isinstance(row, Mapping) and row.keys() <= fits.keys():
        return [row.get(title) for title in fits]
    if isinstance(row, list | tuple) and len(row) == len(fits):
        return list(row)
    raise OptionError(
        f"The row `{label}` must be a function of a fit, a list of {len(fits)} values, or a dict "
        f"with keys among the titles: {listing(fits)}."
    )
