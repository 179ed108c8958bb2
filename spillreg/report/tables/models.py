"""A column of a table of results, whatever it was made from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spillreg.estimation.cell_table import baseline_mean
from spillreg.estimation.estimate import Estimate


def _clusters(estimate: Estimate) -> int | str | None:
    dependence = estimate.sample.dependence
    if dependence.ways:
        return " and ".join(f"{way.count:,}" for way in dependence.ways)
    return (
        dependence.clusters.count
        if dependence.clusters and estimate.covariance.needs == "clusters"
        else None
    )


#: The rows that `statistics=` can name: each one's label, and its value for an estimate.
STATISTICS: dict[str, tuple[str, Callable[[Estimate], Any]]] = {
    "nobs": ("Observations", lambda e: e.sample.nobs),
    "ngroups": ("Groups", lambda e: e.sample.groups and e.sample.groups.count),
    "nclusters": ("Clusters", _clusters),
    "fixed_effects": ("Fixed effects", lambda e: list(e.sample.absorbed)),
    "weights": ("Weights", lambda e: e.sample.weights.name),
    "baseline_mean": ("Baseline mean", baseline_mean),
    "rsquared": ("R-squared", lambda e: e.rsquared(within=False)),
    "rsquared_within": (
        "Within R-squared",
        lambda e: e.rsquared(within=True) if e.sample.absorbed else None,
    ),
}


@dataclass(frozen=True, eq=False)
class Model:
    """`result` has the columns of `tidy`, and `errors` describes its inference, if that is known.

    A fit of ours has an `estimate`, which says everything else. A frame or another package's
    result brings what it knows: `facts` by the keys of `STATISTICS`, its rows in `words`, and
    `notes` for a reader. Labels apply within those to the names in `variables`.
    """

    result: pd.DataFrame
    errors: str = ""
    outcome: str = ""
    estimate: Estimate | None = None
    contrast: Callable[[str], pd.Series] | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    variables: Sequence[str] = ()
    #: The data file's labels of those, for `labels=True`.
    titles: Mapping[str, str] = field(default_factory=dict)
    #: The confidence level of the intervals, if it is known.
    level: float | None = 0.95
    #: What must be said of its numbers in any table.
    caveat: str = ""
    #: Whether the rows are named by a formula, as `C(region)[T.north]` is.
    has_terms: bool = False

    def fact(self, name: str) -> Any:
        """One of `STATISTICS`, or None if it is not known."""
        return STATISTICS[name][1](self.estimate) if self.estimate else self.facts.get(name)

    def usual_facts(self) -> list[str]:
        """The statistics that a table shows for it unasked."""
        if self.estimate is None:
            return [name for name in list(STATISTICS)[:5] if self.facts.get(name)]
        sample = self.estimate.sample
        usual = {
            "nobs": True,
            "ngroups": sample.groups or not sample.dependence.near,
            "nclusters": sample.clusters not in (None, sample.groups),
            "fixed_effects": True,
            "weights": sample.weights.name,
        }
        return [name for name, shown in usual.items() if shown]
