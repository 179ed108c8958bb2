"""The results of statsmodels, linearmodels and pyfixest as columns, with their own numbers.

None of those packages is imported: a result is known by the module of its class.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import OptionError
from spillreg.report.tables.models import TableColumn

_COLUMNS = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


def package_of(result: Any) -> str | None:
    modules = (kind.__module__.partition(".")[0] for kind in type(result).__mro__)
    return next((module for module in modules if module in _READERS), None)


def read(result: Any, level: float) -> TableColumn:
    package = package_of(result)
    assert package is not None
    if hasattr(result, "all_fitted_models"):
        raise OptionError("This result of pyfixest holds several models. Pass its to_list().")
    try:
        names, columns, errors, outcome, facts = _READERS[package](result, level)
        values = np.column_stack([np.asarray(column, dtype=float) for column in columns])
        index = pd.Index(["Intercept" if n == "const" else str(n) for n in names], dtype=object)
        table = pd.DataFrame(values, index, _COLUMNS)
    except (AttributeError, ValueError) as error:
        raise OptionError(
            f"This {type(result).__name__} of {package} is not one fitted regression. Pass what "
            "its fit() returns, one result for each column, or a frame with the columns estimate "
            "and std_error."
        ) from error
    if index.has_duplicates:
        raise OptionError(
            f"This result of {package} has two coefficients named `{index[index.duplicated()][0]}`."
            " Rename one of its variables."
        )
    outcome = outcome if isinstance(outcome, str) else ""
    texts = [*index, outcome, errors, *(facts.get("fixed_effects") or ()), facts.get("weights")]
    return TableColumn(
        table,
        f"{errors} ({package})" if errors else package,
        outcome,
        facts=facts,
        clustered_by=_cluster_columns(result),
        variables=re.findall(r"[^\W\d]\w*", " ".join(filter(None, texts))),
        level=level,
        has_terms=True,
    )


#: The names, the columns of `tidy`, the kind of errors, the outcome, and the facts.
_Reading = tuple[Any, list[Any], str, Any, dict[str, Any]]


def _statsmodels(result: Any, level: float) -> _Reading:
    """It absorbs no fixed effects, and does not say which of its indicators stand for some."""
    params = result.params
    names = params.index if isinstance(params, pd.Series) else result.model.data.param_names
    columns = [params, result.bse, result.tvalues, result.pvalues, result.conf_int(1 - level)]
    if hasattr(result, "fe_params"):
        # A mixed model's other parameters are its variances over the scale, which have no tests.
        count = len(result.fe_params)
        names, columns = names[:count], [np.asarray(column)[:count] for column in columns]
    groups = getattr(result, "n_groups", None)
    facts = {
        "nobs": _count(getattr(result, "nobs", None)),
        "nclusters": None if groups is None else _counts(np.ravel(groups)),
        "rsquared": _number(getattr(result, "rsquared", None)),
    }
    return names, columns, getattr(result, "cov_type", ""), result.model.endog_names, facts


def _linearmodels(result: Any, level: float) -> _Reading:
    model = result.model
    columns = [result.params, result.std_errors, result.tstats, result.pvalues]
    facts: dict[str, Any] = {
        "nobs": _count(result.nobs),
        "rsquared": _number(result.rsquared),
        "rsquared_within": _number(getattr(result, "rsquared_within", None)),
    }
    if hasattr(result, "included_effects") and not model.other_effects:
        entity, time = model.dependent.index.names
        included = {entity or "entity": model.entity_effects, time or "time": model.time_effects}
        facts["fixed_effects"] = [str(name) for name, has in included.items() if has]
    if hasattr(model, "instruments"):
        facts["instrument"] = ", ".join(map(str, model.instruments.cols))
    dependent = getattr(model, "dependent", None)
    outcomes = getattr(dependent, "vars", None) or getattr(dependent, "cols", [""])
    # A panel's result has no public name for its covariance.
    errors = getattr(result, "cov_type", None) or getattr(result, "_cov_type", "")
    return result.params.index, [*columns, result.conf_int(level)], errors, outcomes[0], facts


def _pyfixest(result: Any, level: float) -> _Reading:
    """Only the coefficients are public. Its other attributes are those that its own tables read."""
    columns = [result.coef(), result.se(), result.tstat(), result.pvalue()]
    clusters = _cluster_columns(result)
    # With two ways it keeps only the smaller count, and a two-stage fit keeps none.
    counts = getattr(result, "_G", None) if len(clusters) == 1 else None
    errors = getattr(result, "_vcov_type_detail", "")
    effects = getattr(result, "_fixef", None) or ""
    facts = {
        "nobs": _count(getattr(result, "_N", None)),
        "nclusters": None if counts is None else _counts(np.ravel(counts)[:1]),
        "fixed_effects": [effect.strip() for effect in effects.split("+") if effect],
        "weights": getattr(result, "_weights_name", None) or "",
        "rsquared": _number(getattr(result, "_r2", None)),
        "rsquared_within": _number(getattr(result, "_r2_within", None)),
    }
    errors += f", clustered by {' and '.join(clusters)}" if clusters else ""
    intervals = result.tidy(alpha=1 - level).iloc[:, -2:]
    return columns[0].index, [*columns, intervals], errors, getattr(result, "_depvar", ""), facts


def _cluster_columns(result: Any) -> list[str]:
    given = getattr(result, "_clustervar", None) or []
    return [given] if isinstance(given, str) else list(given)


def _count(value: Any) -> int | None:
    return None if value is None else round(float(value))


def _counts(values: Any) -> int | str | None:
    """The number of clusters, in each dimension."""
    counts = [int(value) for value in values]
    return counts[0] if len(counts) == 1 else " and ".join(f"{n:,}" for n in counts) or None


def _number(value: Any) -> float | None:
    return None if value is None or np.isnan(value) else float(value)


_READERS: dict[str, Callable[[Any, float], _Reading]] = {
    "statsmodels": _statsmodels,
    "linearmodels": _linearmodels,
    "pyfixest": _pyfixest,
}
