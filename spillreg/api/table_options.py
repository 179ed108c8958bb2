"""A table of results, from the options as the user gives them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.bootstrap import Bootstrap
from spillreg.api.results.exports import changed
from spillreg.api.results.placebo import LABEL, Placebo
from spillreg.api.results.quantiles import Quantiles
from spillreg.api.results.reach import Reach
from spillreg.core.errors import OptionError, listing
from spillreg.report.tables import frames, other_packages
from spillreg.report.tables.comparison import Style, build
from spillreg.report.tables.models import TableColumn
from spillreg.report.tables.table import Table


def table(results: Mapping[str, Any], style: Style, changes: dict[str, Any]) -> Table:
    models = {title: model(result) for title, result in results.items()}
    return build(models, restyled(results, style, changes))


def restyled(results: Mapping[str, Any], style: Style, changes: dict[str, Any]) -> Style:
    """The style with these changes, of which tests and p-values are evaluated for each result."""
    for option in changes.keys() & {"tests", "rows"}:
        changes[option] = _rows(option, changes[option], results)
    if "adjusted" in changes:
        changes["adjusted"] = _pvalues(changes["adjusted"], results)
    return changed(style, changes)


def model(result: Any, level: float = 0.95) -> TableColumn:
    """Any result that can stand in a table, as a column. A frame keeps its own level."""
    if isinstance(result, Reach | Quantiles):
        return frames.read(result.tidy())
    if isinstance(result, pd.DataFrame):
        return frames.read(result)
    if other_packages.package_of(result):
        return other_packages.read(result, level)
    if not is_ours(result):
        raise OptionError(
            'compare() takes results of fit(), as in compare({"LIM": lim}); frames with the '
            "columns estimate and std_error; and results of statsmodels, linearmodels and "
            f"pyfixest. It was given a {type(result).__name__}."
        )
    estimate, errors = result._estimate, result._estimate.covariance.label
    if isinstance(result, Bootstrap):
        errors = f"{result.vcov}; wild bootstrap tests by {result.level}"
    return TableColumn.of_fit(estimate, result.tidy(level), errors, result.contrast)


def is_ours(result: Any) -> bool:
    """Whether it is a fit or its bootstrap."""
    return isinstance(result, Fitted | Bootstrap)


def _pvalues(adjusted: Any, fits: Mapping[str, Any]) -> Any:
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
        by_fit: dict[Any, pd.Series] = {each._estimate: each.tidy()["pvalue"] for each in listed}
        estimates = {title: fit._estimate if is_ours(fit) else None for title, fit in fits.items()}
        if by_fit.keys() - set(estimates.values()):
            raise OptionError("`adjusted` has the placebo() of a fit that is not in the table.")
        blank = pd.Series(dtype=float)
        columns = {title: by_fit.get(estimate, blank) for title, estimate in estimates.items()}
    table = pd.DataFrame(columns)
    table.attrs |= {"method": LABEL, "caveat": ", not corrected for multiple tests"}
    return table


def _rows(
    option: str, rows: Mapping[str, Any] | None, fits: Mapping[str, Any]
) -> dict[str, list[Any]]:
    if not isinstance(rows, Mapping | None):
        raise OptionError(
            f'`{option}` is a dict by label, such as {{"Linear": Fit.test_linearity}}.'
        )
    return {str(label): _row(label, row, fits) for label, row in (rows or {}).items()}


def _row(label: str, row: Any, fits: Mapping[str, Any]) -> list[Any]:
    if callable(row):
        values, refusal = [], None
        for fit in fits.values():
            try:
                values.append(row(fit) if isinstance(fit, Fitted) else None)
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
