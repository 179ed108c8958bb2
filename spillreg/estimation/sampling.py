"""From a formula on the whole roster to the sample of a regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spillreg.assignment.exposure_probabilities import ExposureProbabilities
from spillreg.assignment.mechanisms import Randomized
from spillreg.core.codes import BoolArray, Codes, FloatArray, Rows, nested, positions, take
from spillreg.core.errors import FormulaError, IdentificationError, OptionError, warn
from spillreg.estimation.assignment import Assignment
from spillreg.estimation.dependence import Dependence, Nearness
from spillreg.estimation.regressors import Regressors
from spillreg.estimation.sample import Sample
from spillreg.estimation.weights import GivenWeights
from spillreg.exposure.ties import Ties
from spillreg.formula.columns import Column
from spillreg.formula.expression import Expression
from spillreg.formula.factors import Categorical, Numeric
from spillreg.formula.internals import INTERCEPT
from spillreg.formula.materializer import SpilloverMaterializer
from spillreg.formula.parser import Parsed
from spillreg.formula.selection import Selection, exclusions, select
from spillreg.formula.size_controls import size_controls
from spillreg.formula.workspace import Workspace

#: Clustered errors get a warning if more than this share of the ties cross the clusters.
MANY_CROSSING = 0.1


@dataclass(frozen=True)
class Choices:
    """The options of `fit` that shape the sample."""

    #: The columns of each dimension of clustering.
    cluster: Sequence[tuple[str, ...]]
    sizes: str
    subset: Any
    weights: Any
    assignment: Randomized | None
    #: Whether the errors are clustered; if not, a network's are those of its kernel.
    clustered: bool
    bandwidth: float | None
    kernel: str


class Sampler:
    """Reads the options once, on the whole roster, and then gives the sample for any outcome."""

    def __init__(self, parsed: Parsed, workspace: Workspace, choices: Choices) -> None:
        self._parsed, self._workspace, self._choices = parsed, workspace, choices
        source, treatments = workspace.roster.source, workspace.treatments
        #: The workspace of what was randomized.
        self._assigned = (
            replace(workspace, treatments=treatments.assigned) if treatments else workspace
        )
        _refuse_endogenous_covariates(workspace)
        self._outside = None if choices.subset is None else ~_subset(choices.subset, workspace)
        self._clusters = [source.ids(names) for names in choices.cluster]
        self._weights = GivenWeights.read(choices.weights, source)
        self._assignment: Assignment | None = None
        if choices.assignment:
            self._assignment = Assignment.of(
                choices.assignment, workspace.roster, self._assigned.treatments
            )

    def draw(self, outcome: FloatArray) -> Sample:
        """The sample of the rows on which an outcome is known."""
        workspace, roster = self._assigned, self._workspace.roster
        selection, probabilities = self._select(outcome)
        rows = selection.rows
        workspace.warn(rows)
        sizes = size_controls(workspace, rows, self._choices.sizes)
        absorbed = self._absorbed(rows) | {k: v.take(rows) for k, v in sizes.effects.items()}
        materializer = SpilloverMaterializer(roster.source)
        terms = materializer.prepare(workspace, rows, sizes)
        dependence = self._dependence(rows)
        weights = self._weights.on(rows, terms, roster.peers, probabilities)
        columns = self._columns(materializer, rows, weights.values, bool(absorbed))
        self._refuse_effects_within_groups(rows)
        self._warn_if_off_center(columns, rows, weights.values)
        controls = [Column.control(k, (), (take(v, rows),)) for k, v in sizes.slopes.items()]
        if self._assignment:
            controls += self._assignment.controls(columns, rows, weights.values)
        regressors = Regressors.of([*columns, *controls], selection.height)
        sample = Sample(
            roster,
            selection,
            regressors,
            absorbed,
            terms,
            sizes,
            weights,
            dependence,
            self._assignment,
            self._outside,
        )
        if not (self._workspace.treatments and self._workspace.treatments.offer):
            return sample
        materializer = SpilloverMaterializer(roster.source)
        terms = materializer.prepare(self._workspace, rows, sizes)
        columns = self._columns(materializer, rows, weights.values, bool(absorbed))
        regressors = Regressors.of([*columns, *controls], selection.height)
        return replace(sample, regressors=regressors, terms=terms, offer=sample)

    def _select(self, outcome: FloatArray) -> tuple[Selection, ExposureProbabilities | None]:
        """The rows and, if they are to be weighted, their chances."""
        found = self._exclusions(outcome)
        total = len(self._workspace.roster)
        assignment = self._assignment
        selection, treatments = select(found, total), self._workspace.treatments
        if assignment is None or treatments is None or not assignment.term.rule.has_cells:
            return selection, None
        probabilities = assignment.probabilities(selection.rows)
        separate = treatments.sizes() if self._choices.sizes == "separate" else None
        excluded = assignment.excluded(probabilities, selection.rows, separate)
        if not excluded.any():
            return selection, probabilities
        impossible = np.zeros(total, dtype=bool)
        impossible[positions(selection.rows, total)] = excluded
        found["a cell that the assignment makes impossible"] = impossible
        return select(found, total), probabilities.take(np.flatnonzero(~excluded))

    def _refuse_effects_within_groups(self, rows: Rows) -> None:
        """Within a group, a unit's treated peers are the group's total less its own treatment."""
        workspace, groups = self._workspace, self._workspace.roster.peers.groups
        terms = workspace.treatments.terms.values() if workspace.treatments else ()
        if groups is None or not any(t.rule.spills and t.rule.follows_peers for t in terms):
            return
        names = {factor: name for name, factor in self._parsed.absorbed.items()}
        for factor, effect in workspace.covariates.items():
            if isinstance(effect, Categorical) and nested(
                take(effect.categories.codes, rows), take(groups, rows)
            ):
                raise IdentificationError(
                    f"`{names.get(factor, factor.expr)}` lies within the groups, where a unit has "
                    "fewer treated peers just when it is treated itself. Spillovers are collinear "
                    "with such fixed effects, or identified by the formula's shape alone. Absorb a "
                    "coarser level, such as the strata; or, for long data, pass time=."
                )

    def _exclusions(self, outcome: FloatArray) -> dict[str, BoolArray]:
        found = {} if self._outside is None else {"being outside the subset": self._outside}
        found |= exclusions(self._workspace, outcome)
        if self._clusters:
            found["a missing cluster"] = np.any([way.codes < 0 for way in self._clusters], axis=0)
        if self._weights.values is not None:
            found["a missing or zero weight"] = ~(self._weights.values > 0)
        return found

    def _absorbed(self, rows: Rows) -> dict[str, Codes]:
        absorbed = {}
        for name, factor in self._parsed.absorbed.items():
            levels = self._workspace.covariates[factor]
            assert isinstance(levels, Categorical)
            absorbed[name] = levels.categories.take(rows)
        return absorbed

    def _dependence(self, rows: Rows) -> Dependence:
        roster = self._workspace.roster
        treatments = self._workspace.treatments
        choices = self._choices
        groups, ties = roster.group.take(rows) if roster.group else None, roster.peers
        ways = tuple(way.take(rows) for way in self._clusters)
        holding = (way for way in ways if groups and nested(groups.codes, way.codes))
        dependence = Dependence(
            groups, next(holding, ways[0]) if ways else groups, None, ways * (len(ways) > 1)
        )
        dependence.warn_if_crossed()
        if not isinstance(ties, Ties):
            if treatments and treatments.terms:
                dependence.require_whole_groups()
            return dependence
        clusters, space = dependence.clusters if choices.clustered else None, ties.space
        used, dimensions = positions(rows, len(roster)), ways or [clusters] * bool(clusters)
        crossing = min((ties.crossing(way.codes, used) for way in dimensions if way), default=0)
        if clusters and crossing > MANY_CROSSING:
            warn(
                f"{crossing:.0%} of the ties cross clusters of `{clusters.name}`, which the errors "
                'take as independent. Use larger clusters, or leave out cluster= for vcov="HAC".'
            )
        sites = Codes(take(space.sites.codes, rows), space.sites.levels)
        bandwidth = space.default_bandwidth if choices.bandwidth is None else choices.bandwidth
        return replace(
            dependence, clusters=clusters, near=Nearness(space, sites, bandwidth, choices.kernel)
        )

    def _columns(
        self,
        materializer: SpilloverMaterializer,
        rows: Rows,
        weights: FloatArray | None,
        absorbs: bool,
    ) -> Sequence[Column]:
        """Absorbed effects hold a constant, which is hidden if the formula asked for none."""
        terms, state = self._parsed.terms, self._workspace.evaluator.state
        listed = [INTERCEPT] if absorbs or INTERCEPT in terms else []
        listed += [term for term in terms if term != INTERCEPT]
        columns, _ = materializer.expand(materializer.new_spec(listed, state), rows, weights)
        if INTERCEPT in terms:
            return columns
        if not any(column.factors for column in columns):
            raise FormulaError(f"`{self._parsed.text}` leaves nothing to estimate. Add a term.")
        return [replace(column, hidden=not column.factors) for column in columns]

    def _warn_if_off_center(
        self, columns: Sequence[Column], rows: Rows, weights: FloatArray | None
    ) -> None:
        moderators = {name for column in columns if column.effect for name in column.factors}
        for factor, values in self._workspace.covariates.items():
            interacted = factor.expr in moderators
            if interacted and isinstance(values, Numeric) and values.is_off_center(rows, weights):
                inner = factor.expr.partition("(")[2][:-1].split(", ddof")[0]
                warn(
                    f"`{factor.expr}` is centered on every row of the data, without weights, so "
                    "the effects beside it are not this sample's average ones. For those, write "
                    f"center({inner}, sample=True)."
                )


def _refuse_endogenous_covariates(workspace: Workspace) -> None:
    treatments = workspace.treatments
    for factor, covariate in workspace.covariates.items():
        if covariate.variants and treatments and treatments.offer:
            raise FormulaError(
                f"`{factor.expr}` reads the take-up, so it is endogenous, and code has no "
                f"instrument. Write it as an interaction, such as {treatments.own.expr}:age."
            )


def _subset(subset: Any, workspace: Workspace) -> BoolArray:
    """The rows that a condition, or a mask, keeps. Where it is missing, the row leaves."""
    if isinstance(subset, str):
        variable = workspace.evaluator.variable(Expression.typed(subset))
    else:
        variable = workspace.roster.source.vector(subset, "subset")
    values = variable.numbers() if variable.is_numeric else None
    if values is None or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise OptionError(
            '`subset` must be true or false for each row: a condition such as "age >= 12", or a '
            "boolean mask."
        )
    return values == 1
