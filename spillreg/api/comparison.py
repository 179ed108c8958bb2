"""`compare`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from spillreg.api.fit import Fit
from spillreg.core.errors import OptionError, listing, suggest
from spillreg.estimation.estimate import Estimate
from spillreg.report import formats, plots
from spillreg.report.table import Style, Table, build

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits side by side, from `compare`.

    Each `to_...` method takes `labels`, `digits`, `stars`, `notes` and `tests` as `compare` does,
    in place of those given there.
    """

    _fits: Mapping[str, Fit]
    _style: Style

    def to_frame(self, **style: Any) -> pd.DataFrame:
        """The table as text, with a column for each model. `tidy` has the numbers."""
        return formats.frame(self._table(style))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every model's `tidy` rows, indexed by model and coefficient."""
        tables = {name: fit.tidy(level) for name, fit in self._fits.items()}
        return pd.concat(tables, names=["model", "term"])

    def to_markdown(self, **style: Any) -> str:
        return formats.markdown(self._table(style))

    def to_html(self, **style: Any) -> str:
        return formats.web(self._table(style))

    def to_csv(self, **style: Any) -> str:
        """A line for each model and coefficient, with the numbers at full precision."""
        return formats.csv(self._table(style))

    def to_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        notation: bool = True,
        **style: Any,
    ) -> str:
        """A table for the booktabs package, which floats if it has a `caption` or a `label`.

        Effects are named in the paper's notation, unless `notation` is false or they have labels.
        """
        return formats.latex(self._table(style), caption, label, notation)

    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """LIM's straight lines over the saturated estimates, as means at average covariates.

        Fits that share no axis show their coefficients side by side instead.
        """
        return plots.overlay(self._estimates(), level, ax)

    def __repr__(self) -> str:
        return formats.text(self._table({}))

    def _repr_html_(self) -> str:
        return self.to_html()

    def _estimates(self) -> dict[str, Estimate]:
        return {name: fit._estimate for name, fit in self._fits.items()}

    def _table(self, changes: dict[str, Any]) -> Table:
        known = [field.name for field in fields(Style)]
        for name in changes.keys() - known:
            hint = suggest(name, known) or f" The options are {listing(known)}."
            raise OptionError(f"A table has no option `{name}`.{hint}")
        if "tests" in changes:
            changes["tests"] = _test_rows(changes["tests"], self._fits)
        return build(self._estimates(), replace(self._style, **changes))


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit] | Fit,
    *,
    labels: Mapping[str, str] | bool | None = None,
    digits: int = 3,
    stars: bool | Sequence[float] = True,
    notes: str | Sequence[str] = (),
    tests: Mapping[str, Any] | None = None,
) -> Comparison:
    """Put fits side by side, in a table to print, export or plot.

    Parameters
    ----------
    fits
        The fits under their titles, a list of them, or one.
    labels
        Text to show in place of a coefficient's or a footer row's name. It is never markup.
        True takes the variable labels of a Stata or SPSS file.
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
    if not named or not all(isinstance(fit, Fit) for fit in named.values()):
        raise OptionError('compare() takes results of fit(), as in compare({"LIM": lim}).')
    style = Style(
        labels if isinstance(labels, bool) else dict(labels or {}),
        digits,
        stars,
        notes,
        _test_rows(tests, named),
    )
    comparison = Comparison(named, style)
    comparison._table({})
    return comparison


def _test_rows(tests: Mapping[str, Any] | None, fits: Mapping[str, Fit]) -> dict[str, list[Any]]:
    if not isinstance(tests, Mapping | None):
        raise OptionError('`tests` is a dict by label, such as {"Linear": Fit.test_linearity}.')
    return {str(label): _test_row(label, row, fits) for label, row in (tests or {}).items()}


def _test_row(label: str, row: Any, fits: Mapping[str, Fit]) -> list[Any]:
    if callable(row):
        values, refusal = [], None
        for fit in fits.values():
            try:
                values.append(row(fit))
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
