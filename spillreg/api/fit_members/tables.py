"""A fit as text and as a table, of ours or of maketables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spillreg.api import table_options
from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.exports import Exportable, changed
from spillreg.checks.advice.adviser import worded
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference.readings import estimand_of
from spillreg.report import reported
from spillreg.report.summary import summarize
from spillreg.report.tables import frames
from spillreg.report.tables.comparison import Style
from spillreg.report.tables.models import STATISTICS
from spillreg.report.tables.table import Table
from spillreg.report.words import link
from spillreg.report.words.statements import MARK

#: maketables' names for the columns of `tidy`, and for the statistics that it knows.
_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "pvalue": "p"}
_STATISTICS = {"N": "nobs", "r2": "rsquared", "r2_within": "rsquared_within"}
_STATISTICS |= {"n_clusters": "nclusters", "n_groups": "ngroups", "baseline_mean": "baseline_mean"}
#: The options of a table that need the fit itself.
_ON_COEFFICIENTS = ("keep", "drop", "order", "contrasts", "tests", "rows", "adjusted", "statistics")


def _may_show_other_rows(estimate: Estimate, changes: dict[str, Any]) -> bool:
    """Whether the table is a document in words, and no option speaks of the coefficients."""
    if any(changes.get(name) is not None for name in _ON_COEFFICIENTS):
        return False
    style = changed(Style(), changes)
    labelled = style.labels if isinstance(style.labels, Mapping) else {}
    has_own_names = any(name in labelled for name in estimate.names)
    return style.medium != "session" and style.captions == "words" and not has_own_names


class Tables(Fitted, Exportable):
    """The summary that printing shows, and the `to_...` methods."""

    def summary(self, level: float = 0.95) -> str:
        """The table, the design, the rows left out, and what the coefficients mean.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        str
            The text that printing the fit shows. A notebook shows it as a table.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> "90% lower" in result.summary(level=0.9)
        True
        """
        return summarize(self._estimate, level, worded(self._remarks, self._estimate))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarize(self._estimate, 0.95, worded(self._remarks, self._estimate)).html

    def _table(self, changes: dict[str, Any]) -> Table:
        estimate = self._estimate
        shown: Fitted | pd.DataFrame = self
        if _may_show_other_rows(estimate, changes):
            compliers = reported.in_place_of_cells(estimate)
            if compliers:
                shown = frames.of_compliers(compliers.table, estimate, compliers.estimand)
        return table_options.table({estimate.outcome.name: shown}, Style(), changes)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """A coefficient that is no causal effect has its mark in its name, as in the summary."""
        estimate = self._estimate
        rows = estimate.coefficients.loc[[estimate.names[j] for j in estimate.tabled]]
        table = tidy(rows)[list(_COLUMNS)].rename(columns=_COLUMNS)
        for level in (95, 90):
            table[[f"ci{level}l", f"ci{level}u"]] = tidy(rows, level / 100)[["lower", "upper"]]
        marked = {name: f"{name} {MARK}" for name in estimand_of(estimate.sample).not_causal}
        return table.rename(marked).rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        if key == "se_type":
            return self._estimate.covariance.label
        return STATISTICS[_STATISTICS[key]][1](self._estimate) if key in _STATISTICS else None

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {key: STATISTICS[_STATISTICS[key]][0] for key in ("n_groups", "baseline_mean")}

    @property
    def __maketables_depvar__(self) -> str:
        """maketables prints no notes of ours, so a family's scale stands beside the outcome."""
        scale = link.SCALE_NAMES[estimand_of(self._estimate.sample).measure]
        return link.with_scale(self._estimate.outcome.name, scale)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._estimate.sample.absorbed) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str] | None:
        return dict(self._estimate.sample.roster.source.titles) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        covariance, clusters = self._estimate.covariance, self._estimate.sample.clusters
        name = clusters.name if clusters and covariance.needs == "clusters" else None
        return {"vcov_type": covariance.name, "clustervar": name}
