"""The rows, columns, clusters and weights of one regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, Rows, straddlers, take
from spillreg.core.errors import DataError, FormulaError, OptionError, plural
from spillreg.core.matrix import BlockMatrix
from spillreg.data.source import Source
from spillreg.estimation.weights import EQUAL_GROUPS, equal_groups, read_weights
from spillreg.exposure.groups import Assignment
from spillreg.formula.columns import Column, Effect, assemble
from spillreg.formula.expression import Expression
from spillreg.formula.factors import Categorical, finite
from spillreg.formula.internals import INTERCEPT
from spillreg.formula.materializer import SpilloverMaterializer, select
from spillreg.formula.parser import Parsed
from spillreg.formula.terms.spillover import TermCells
from spillreg.formula.workspace import Workspace

SIZE_EFFECTS = "group size"


@dataclass(frozen=True, eq=False)
class Regressors:
    """The design matrix, and what its columns are. With a `constant`, that is column zero."""

    matrix: BlockMatrix
    names: tuple[str, ...]
    effects: tuple[Effect | None, ...]
    #: The columns of each covariate that treatment terms are interacted with.
    moderators: Mapping[str, list[int]]
    constant: bool

    @classmethod
    def of(cls, columns: list[Column], height: int) -> Regressors:
        interacted = {column.factors for column in columns if column.effect}
        moderators: dict[str, list[int]] = {}
        for position, column in enumerate(columns):
            if column.factors and not column.effect and any(column.factors < f for f in interacted):
                moderators.setdefault(":".join(sorted(column.factors)), []).append(position)
        return cls(
            assemble(columns, height),
            tuple(column.name for column in columns),
            tuple(column.effect for column in columns),
            moderators,
            constant=not columns[0].factors,
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """Arrays are on the regression's rows, but `source` and `assignment` hold the whole roster.

    `weights` average one. `groups` is None when nothing called for groups and none was found.
    """

    formula: str
    outcome_name: str
    outcome: FloatArray
    regressors: Regressors
    shows_intercept: bool
    absorbed: Mapping[str, Codes]
    terms: tuple[TermCells, ...]
    sizes: str
    group_name: str
    groups: Codes | None
    cluster_name: str
    clusters: Codes | None
    weights_name: str
    weights: FloatArray | None
    source: Source
    assignment: Assignment | None
    rows: Rows
    left_out: Mapping[str, int]

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @cached_property
    def index(self) -> pd.Index:
        return self.source.index if self.rows is None else self.source.index.take(self.rows)

    @property
    def peers(self) -> IntArray:
        """Each row's number of peers, in a fit with a treatment term."""
        assert self.assignment is not None
        return take(self.assignment.roster.peers, self.rows)

    @property
    def cluster_noun(self) -> str:
        return "group" if self.clusters is self.groups else "cluster"

    @property
    def spillover_terms(self) -> list[TermCells]:
        return [term for term in self.terms if term.rule not in ("plain", "none")]


def draw_sample(
    parsed: Parsed,
    workspace: Workspace,
    *,
    cluster: tuple[str, ...],
    sizes: str,
    subset: Any,
    weights: Any,
) -> Sample:
    source = workspace.source
    assert parsed.outcome is not None
    assert workspace.outcome is not None
    gaps = {} if subset is None else {"being outside the subset": ~_subset(subset, workspace)}
    gaps |= workspace.gaps()
    if cluster:
        all_clusters = source.ids(cluster)
        gaps["a missing cluster"] = all_clusters.codes < 0
    weights_name, all_weights = read_weights(weights, source)
    if all_weights is not None:
        gaps["a missing or zero weight"] = ~(all_weights > 0)
    selection = select(gaps, len(source))
    rows = selection.rows
    del gaps

    absorbed = {}
    for name, factor in parsed.absorbed.items():
        levels = workspace.covariates[factor]
        assert isinstance(levels, Categorical)
        absorbed[name] = levels.categories.take(rows)
    if sizes != "ignore" and workspace.sizes_differ(rows):
        absorbed[SIZE_EFFECTS] = workspace.size_effects().categories.take(rows)

    materializer = SpilloverMaterializer(source, group=workspace.group, sizes=sizes)
    terms = materializer.prepare(workspace, rows)
    listed = [INTERCEPT] if absorbed or INTERCEPT in parsed.terms else []
    listed += [term for term in parsed.terms if term != INTERCEPT]
    columns, _ = materializer.expand(materializer.new_spec(listed, workspace.state), rows)
    if not any(column.factors or INTERCEPT in parsed.terms for column in columns):
        raise FormulaError(f"`{parsed.text}` leaves nothing to estimate. Add a term.")

    groups = workspace.roster.groups.take(rows) if workspace.group else None
    clusters = all_clusters.take(rows) if cluster else groups
    group_name, cluster_name = ", ".join(workspace.group), ", ".join(cluster or workspace.group)
    if cluster and groups and clusters and workspace.spillovers:
        _require_whole_groups(groups, clusters, group_name, cluster_name)
    used = None if all_weights is None else finite(weights_name, take(all_weights, rows))
    if weights_name == EQUAL_GROUPS:
        used = equal_groups(terms, groups)
    return Sample(
        formula=parsed.text,
        outcome_name=parsed.outcome.expr,
        outcome=finite(parsed.outcome.expr, take(workspace.outcome, rows)),
        regressors=Regressors.of(columns, selection.height),
        shows_intercept=INTERCEPT in parsed.terms,
        absorbed=absorbed,
        terms=terms,
        sizes=sizes,
        group_name=group_name,
        groups=groups,
        cluster_name=cluster_name,
        clusters=clusters,
        weights_name=weights_name,
        weights=None if used is None else used / used.mean(),
        source=source,
        assignment=workspace.treatment.assignment if workspace.treatment else None,
        rows=rows,
        left_out=selection.left_out,
    )


def _subset(subset: Any, workspace: Workspace) -> BoolArray:
    """The rows that a condition, or a mask, keeps. Where it is missing, the row leaves."""
    if isinstance(subset, str):
        variable = workspace.evaluator.variable(Expression.typed(subset))
    else:
        variable = workspace.source.vector(subset, "subset")
    values = variable.numbers() if variable.is_numeric else None
    if values is None or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise OptionError(
            '`subset` must be true or false for each row: a condition such as "age >= 12", or a '
            "boolean mask."
        )
    return values == 1


def _require_whole_groups(groups: Codes, clusters: Codes, group: str, cluster: str) -> None:
    if split := len(straddlers(groups.codes, clusters.codes)):
        raise DataError(
            f"cluster=`{cluster}` splits {plural(split, 'group')} of `{group}` across clusters. "
            "Peers' exposures move together, so each group must lie in one cluster: use a coarser "
            "column, or leave cluster= out to cluster by group."
        )
