"""A column of a table of results, whatever it was made from."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spillreg.estimation.cell_table import baseline_mean, reference_clusters
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.thin_cells import THIN
from spillreg.formula.size_controls import BY_KIND
from spillreg.inference.readings import estimand_of
from spillreg.report import reported
from spillreg.report.words import effect_words
from spillreg.report.words.estimator import kinds_of_peers
from spillreg.report.words.link import SCALE_NAMES
from spillreg.report.words.numbers import span


def _clusters(estimate: Estimate) -> int | str | None:
    dependence = estimate.sample.dependence
    if dependence.ways:
        return " and ".join(f"{estimate.count(way):,}" for way in dependence.ways)
    return (
        estimate.count(dependence.clusters)
        if dependence.clusters and estimate.covariance.needs == "clusters"
        else None
    )


def _degrees_of_freedom(estimate: Estimate) -> str | int | None:
    """Those of the tests of the effects."""
    covariance = estimate.covariance
    if covariance.satterthwaite:
        return span(reported.effects(estimate)["df"]) or None
    return int(covariance.df) if math.isfinite(covariance.df) else None


def _sites(estimate: Estimate) -> int | None:
    site = estimate.sample.roster.site
    return estimate.count(site.take(estimate.sample.rows)) if site else None


def _baseline_mean(estimate: Estimate) -> float | None:
    """The mean of a few clusters or sites says little."""
    return baseline_mean(estimate) if reference_clusters(estimate) >= THIN else None


def _peer_counts(estimate: Estimate) -> dict[str, list[str]]:
    """The fixed effects that the size controls name after the kinds of peer."""
    sample = estimate.sample
    kinds = {BY_KIND: ("", kinds_of_peers(sample))}
    for term in sample.terms:
        for position, name in enumerate(term.rule.kinds.names if term.rule.kinds else ()):
            words = effect_words.vocabulary(estimate).kind(term.rule.kinds, position)
            kinds[f"peers ({name})"] = name, words.strip()
    endings = ("", " band", " by period", " band by period")
    possible = {name + end: [*kind, end] for name, kind in kinds.items() for end in endings}
    return {name: possible[name] for name in sample.absorbed if name in possible}


#: The rows that a table shows unasked, where they apply.
USUAL = ("nobs", "nsites", "ngroups", "nclusters", "df", "fixed_effects", "weights")
#: The rows that `statistics=` can name: each one's label, and its value for an estimate.
STATISTICS: dict[str, tuple[str, Callable[[Estimate], Any]]] = {
    "nobs": ("Observations", lambda e: e.nobs),
    "nsites": ("Sites", _sites),
    "ngroups": ("Groups", lambda e: e.count(e.sample.groups)),
    "nclusters": ("Clusters", _clusters),
    "df": ("Degrees of freedom", _degrees_of_freedom),
    "fixed_effects": ("Fixed effects", lambda e: list(e.sample.absorbed)),
    "weights": ("Weights", lambda e: e.sample.weights.name),
    "baseline_mean": ("Baseline mean", _baseline_mean),
    "rsquared": ("R-squared", lambda e: None if e.maximum else e.rsquared(within=False)),
    "rsquared_within": (
        "Within R-squared",
        lambda e: e.rsquared(within=True) if e.sample.absorbed and not e.maximum else None,
    ),
}


@dataclass(frozen=True, eq=False)
class TableColumn:
    """`result` has the columns of `tidy`, and `errors` describes its inference, if that is known.

    A fit of ours has an `estimate`, which says everything else. A frame or another package's
    result brings what it knows: `facts` by the keys of `STATISTICS`, its rows in `words`, and
    its statements for each output. Labels apply within those to the names in `variables`.
    """

    result: pd.DataFrame
    errors: str = ""
    outcome: str = ""
    estimate: Estimate | None = None
    contrast: Callable[[str], pd.Series] | None = None
    #: The scale of its numbers, such as "ratio" or "log odds". Differences in means have none.
    measure: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    #: Its notes in a table for readers, those of `outputs.MEANING`, and those in a figure.
    notes: Sequence[str] = ()
    meaning: Sequence[str] = ()
    figure: Sequence[str] = ()
    #: For the methods paragraph: each statement's text, followed by its sources.
    paragraph: Sequence[Sequence[str]] = ()
    #: The `digest` of the fit that a frame was derived from.
    origin: str = ""
    #: The rows that have no causal reading.
    marked: Sequence[str] = ()
    #: The columns that its errors are clustered by.
    clustered_by: Sequence[str] = ()
    #: For each fixed effect that counts peers by kind: the kind's name, its words, and an ending.
    peer_counts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: The weights that are multiplied together.
    weights: Sequence[str] = ()
    variables: Sequence[str] = ()
    #: What else its fit takes a label for, so that one dict of labels serves both.
    nameable: Sequence[str] = ()
    #: The rows with a weak first stage, from `reported.with_robust_sets`.
    weak: pd.DataFrame | None = None
    #: The data file's labels of those, for `labels=True`.
    titles: Mapping[str, str] = field(default_factory=dict)
    #: The confidence level of the intervals, if it is known.
    level: float | None = 0.95
    #: Whether the intervals at another level do not follow from the numbers in `result`.
    has_one_level: bool = False
    #: Whether `result` has intervals from resampling, and no standard errors or tests. It may then
    #: have a `lower_bound` and an `upper_bound` in place of each estimate.
    is_resampled: bool = False
    #: What must be said of its numbers in any table.
    caveat: str = ""
    #: Whether the rows are named by a formula, as `C(region)[T.north]` is.
    has_terms: bool = False

    @classmethod
    def of_fit(
        cls,
        estimate: Estimate,
        result: pd.DataFrame,
        errors: str,
        contrast: Callable[[str], pd.Series] | None = None,
    ) -> TableColumn:
        sample = estimate.sample
        ways = sample.dependence.ways or [sample.clusters]
        weights = [sample.weights.given_name, "IPW" if sample.weights.probabilities else ""]
        return cls(
            result,
            errors,
            estimate.outcome.name,
            estimate,
            contrast,
            measure=SCALE_NAMES[estimand_of(sample).measure],
            marked=list(map(str, estimand_of(sample).not_causal)),
            clustered_by=[column for way in ways if way for column in way.columns],
            peer_counts=_peer_counts(estimate),
            weights=list(filter(None, weights)),
        )

    def fact(self, name: str) -> Any:
        """One of `STATISTICS`, or None if it is not known."""
        return STATISTICS[name][1](self.estimate) if self.estimate else self.facts.get(name)

    def usual_facts(self) -> list[str]:
        """The statistics that a table shows for it unasked."""
        if self.estimate is None:
            return [name for name in USUAL if self.facts.get(name)]
        sample = self.estimate.sample
        usual = {
            "nobs": True,
            "nsites": sample.roster.site,
            "ngroups": sample.groups or not sample.dependence.near,
            "nclusters": sample.clusters not in (None, sample.groups),
            "df": self.estimate.covariance.satterthwaite and "df" in self.result,
            "fixed_effects": True,
            "weights": sample.weights.name,
        }
        return [name for name, shown in usual.items() if shown]
