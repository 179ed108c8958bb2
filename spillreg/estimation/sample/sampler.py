"""From a formula on the whole roster to the sample of a regression."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core import exclusions as reasons
from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    Rows,
    from_integers,
    nested,
    positions,
    take,
)
from spillreg.core.errors import FormulaError, IdentificationError, warn
from spillreg.core.remedies import DropEffects, Remedy, ReplaceTerm
from spillreg.core.spelling import option
from spillreg.data.variable import finite
from spillreg.estimation.call import FitCall
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.sample import period_controls, positivity
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.clustering import Clustering
from spillreg.estimation.sample.controls import Controls
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import GivenWeights, Weights
from spillreg.exposure.sizes import Sizes
from spillreg.formula.code.expression import Expression
from spillreg.formula.columns import Column
from spillreg.formula.factors import Categorical, Numeric
from spillreg.formula.internals import INTERCEPT
from spillreg.formula.materializer import SpilloverMaterializer
from spillreg.formula.parser import Parsed
from spillreg.formula.selection import Selection, exclusions, select
from spillreg.formula.size_controls import SizeControls, size_controls
from spillreg.formula.subset import rows_inside
from spillreg.formula.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Frame:
    """The parts of a sample that depend on its rows but not on the treatment."""

    selection: Selection
    sizes: SizeControls
    absorbed: dict[str, Codes]
    dependence: Dependence
    controls: Sequence[Column]
    materializer: SpilloverMaterializer


@dataclass(frozen=True, eq=False)
class Selected:
    """The rows that an outcome leaves and, if they are weighted, their exposure probabilities."""

    selection: Selection
    assignment: Assignment | None
    probabilities: ExposureProbabilities | None


class Sampler:
    """Reads the options once, on the whole roster, and then gives the sample for any outcome."""

    def __init__(self, call: FitCall, parsed: Parsed, workspace: Workspace) -> None:
        options = call.options
        if options.assignment:
            workspace = period_controls.before_saturations(workspace)
        self._parsed, self._workspace, self._options = parsed, workspace, options
        _refuse_endogenous_covariates(workspace)
        self._outside = None
        if options.subset is not None:
            self._outside = ~rows_inside(options.subset, workspace.evaluator)
        self._weights = GivenWeights.read(options.weights, workspace.roster.source)
        self._offset = None if options.offset is None else _offset(options.offset, workspace)
        if workspace.treatments and workspace.treatments.offer:
            why = "two-stage least squares identifies effects on compliers only in a linear model"
            remedy = (
                "Put the offer in place of take-up for the intention to treat, or drop "
                f"{option('family')}"
            )
            options.require_linear("instrument=", why, remedy)
        self._call = call.with_used_names(parsed, workspace)
        self.assignment, clusters = None, None
        peers = workspace.roster.peers
        if options.assignment:
            self.assignment = Assignment.of(options.assignment, self._assigned)
            clusters = self.assignment.mechanism.clusters
            peers = self.assignment.term.treatment.peers
        self._clustering = Clustering(workspace.roster, options, clusters, peers)

    @property
    def covariance(self) -> type[Covariance]:
        """The one that was asked for, unless the declared clusters call for a kernel."""
        return self._clustering.covariance

    def rows_with(self, outcome: FloatArray) -> Selected:
        """`select`, with the formula's warnings about those rows, which a redraw does not need."""
        selection, probabilities = self.select(outcome)
        self._assigned.warn(selection.rows)
        return Selected(selection, self.assignment, probabilities)

    def sample_of(self, selected: Selected) -> Sample:
        """`sample`, with the refusals and warnings that a redraw does not need."""
        rows = selected.selection.rows
        self._refuse_effects_within_groups(rows)
        sample = self.sample(self.frame(selected.selection), selected.probabilities)
        self._warn_if_off_center(sample.regressors.columns, rows, sample.weights.values)
        return sample

    def under(self, workspace: Workspace, assignment: Assignment, subset: bool) -> Sampler:
        """A copy for a redrawn treatment. If `subset` is true, subset= is evaluated again."""
        other = copy.copy(self)
        other._workspace, other.assignment = workspace, assignment
        if subset:
            other._outside = ~rows_inside(self._options.subset, workspace.evaluator)
        return other

    def select(self, outcome: FloatArray) -> tuple[Selection, ExposureProbabilities | None]:
        """The rows and, if they are to be weighted, their exposure probabilities."""
        found = self.exclusions(outcome)
        total, assignment = len(self._workspace.roster), self.assignment
        selection = select(found, total)
        if assignment is None or not assignment.term.rule.has_cells:
            return selection, None
        if (unweighted := assignment.without_later_exposure(selection.rows)) is not None:
            found["having no exposure after the baseline"] = unweighted
            selection = select(found, total)
        probabilities = assignment.probabilities(selection.rows)
        excluded = positivity.excluded(assignment, probabilities, selection.rows, self._separate())
        if not excluded.any():
            return selection, probabilities
        found[positivity.REASON] = np.zeros(total, dtype=bool)
        found[positivity.REASON][positions(selection.rows, total)] = excluded
        return select(found, total), probabilities.take(np.flatnonzero(~excluded))

    def frame(self, selection: Selection) -> Frame:
        rows, treatments, assignment = selection.rows, self._workspace.treatments, self.assignment
        sizes = size_controls(
            self._assigned,
            rows,
            self._options.size_mode(),
            declared=assignment is not None,
            eligible=assignment.eligible if assignment else None,
            terms=self._parsed.terms,
            weights=self._weights.values,
        )
        if assignment and (eligibility := assignment.eligibility):
            sizes = SizeControls(eligibility, {eligibility.name: from_integers(eligibility.codes)})
        absorbed = self._absorbed(rows)
        effects = {name: codes.take(rows) for name, codes in sizes.effects.items()}
        controls = [Column.control(k, (), (take(v, rows),)) for k, v in sizes.slopes.items()]
        if periods := self._periods_of_sizes(sizes, rows):
            effects, more = period_controls.sizes_by_period(sizes, periods, rows, absorbed)
            controls += more
        dependence = self._clustering.on(rows, whole_groups=bool(treatments and treatments.terms))
        materializer = SpilloverMaterializer(self._workspace.roster.source)
        return Frame(selection, sizes, absorbed | effects, dependence, controls, materializer)

    def _periods_of_sizes(self, sizes: SizeControls, rows: Rows) -> Codes | None:
        """The periods in which each size has a level of its own, if there are several."""
        if self.assignment:
            return period_controls.periods_of(self.assignment, rows)
        time = self._workspace.roster.time
        if time is None or sizes.separate is None:
            return None
        periods = from_integers(take(time.codes, rows))
        return periods if periods.count > 1 else None

    def sample(self, frame: Frame, probabilities: ExposureProbabilities | None) -> Sample:
        roster, selection = self._workspace.roster, frame.selection
        rows, absorbs = selection.rows, bool(frame.absorbed)
        terms = frame.materializer.prepare(self._assigned, rows, frame.sizes)
        weights = self._weights.on(rows, terms, roster.peers, probabilities)
        columns = self._columns(frame.materializer, rows, weights.values, absorbs)
        controls = [*frame.controls, *self._declared_controls(frame, columns, weights)]
        controls += frame.sizes.interacted_columns(frame.materializer, rows)
        separate = frame.sizes.separate
        controls += period_controls.moderators_by_size(separate, columns, rows, frame.absorbed)
        sample = Sample(
            roster,
            selection,
            Regressors.of([*columns, *controls], selection.height),
            frame.absorbed,
            terms,
            frame.sizes,
            weights,
            frame.dependence,
            self.assignment,
            self._outside,
            self._call,
            condition=self._options.subset if isinstance(self._options.subset, str) else "",
            offset=None if self._offset is None else finite("offset", take(self._offset, rows)),
        )
        if not (self._workspace.treatments and self._workspace.treatments.offer):
            return sample
        materializer = SpilloverMaterializer(roster.source)
        terms = materializer.prepare(self._workspace, rows, frame.sizes)
        columns = self._columns(materializer, rows, weights.values, absorbs)
        regressors = Regressors.of([*columns, *controls], selection.height)
        offer = replace(sample, is_offer=True)
        return replace(sample, regressors=regressors, terms=terms, offer=offer)

    @property
    def _assigned(self) -> Workspace:
        """The workspace of the randomized variable: the offer if there is an instrument."""
        workspace, treatments = self._workspace, self._workspace.treatments
        offer = treatments and treatments.offer
        return replace(workspace, treatments=offer) if offer else workspace

    def _separate(self) -> Sizes | None:
        """The sizes, or the eligibility, by which units get separate cells, if they do."""
        assert self.assignment is not None
        treatments = self._workspace.treatments
        if treatments and treatments.follow_peers and self._options.size_mode() == "separate":
            return treatments.sizes()
        return self.assignment.eligibility

    def _declared_controls(
        self, frame: Frame, columns: Sequence[Column], weights: Weights
    ) -> list[Column]:
        if (assignment := self.assignment) is None:
            return []
        rows = frame.selection.rows
        made = period_controls.main_effects(assignment, columns, rows, frame.absorbed)
        controls = Controls(assignment, columns, rows, weights.given, frame.sizes.separate)
        if not assignment.term.rule.has_cells:
            made += controls.for_slopes()
        if self._options.adjust:
            made += controls.for_adjustment(weights.probabilities)
        return made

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
                    f"`{names.get(factor, factor.expr)}` lies within the groups. Within a group, "
                    "the number of treated peers is the group's total minus own treatment, so with "
                    "such fixed effects the spillovers are collinear, or identified only by "
                    "functional form. A coarser level, such as the strata, can be absorbed, and so "
                    f"can this one in long data with {option('time')}.",
                    [Remedy.of(DropEffects(names[factor]))] if factor in names else [],
                )

    def exclusions(self, outcome: FloatArray) -> dict[str, BoolArray]:
        """The rows that are outside the subset or lack an input, by reason."""
        found = {} if self._outside is None else {reasons.OUTSIDE_SUBSET: self._outside}
        found |= exclusions(self._workspace, outcome)
        if ways := self._clustering.named:
            found["a missing cluster"] = np.any([way.codes < 0 for way in ways], axis=0)
        if self._weights.values is not None:
            found["a missing or zero weight"] = ~(self._weights.values > 0)
        if self._offset is not None:
            found["a missing offset"] = np.isnan(self._offset)
        return found

    def _absorbed(self, rows: Rows) -> dict[str, Codes]:
        absorbed = {}
        for name, factor in self._parsed.absorbed.items():
            levels = self._workspace.covariates[factor]
            assert isinstance(levels, Categorical)
            absorbed[name] = levels.categories.take(rows)
        return absorbed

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
        columns = materializer.columns(listed, state, rows, weights)
        if INTERCEPT in terms:
            return columns
        if not any(column.factors for column in columns):
            raise FormulaError(f"`{self._parsed.text}` has nothing to estimate. Add a term.")
        return [replace(column, hidden=not column.factors) for column in columns]

    def _warn_if_off_center(
        self, columns: Sequence[Column], rows: Rows, weights: FloatArray | None
    ) -> None:
        moderators = {name for column in columns if column.effect for name in column.factors}
        for factor, values in self._workspace.covariates.items():
            interacted = factor.expr in moderators
            if interacted and isinstance(values, Numeric) and values.is_off_center(rows, weights):
                inner = factor.expr.partition("(")[2][:-1].split(", ddof")[0]
                centered = ReplaceTerm(factor.expr, f"center({inner}, sample=True)")
                warn(
                    f"`{factor.expr}` is centered at its unweighted mean over all rows of the "
                    "data, which is not its mean in this regression. The main effects are then not "
                    f"the sample's average effects.",
                    remedies=[Remedy.of(centered, purpose="To get those")],
                    cause=("off center", factor.expr),
                )


def _refuse_endogenous_covariates(workspace: Workspace) -> None:
    treatments = workspace.treatments
    for factor, covariate in workspace.covariates.items():
        if covariate.variants and treatments and treatments.offer:
            raise FormulaError(
                f"`{factor.expr}` is computed from take-up, so it is endogenous, and only "
                "interactions in the formula are instrumented. Write it as an interaction, such as "
                f"{treatments.own.expr}:age."
            )


def _offset(offset: Any, workspace: Workspace) -> FloatArray:
    """The values of a column, of some code or of a vector, on the whole roster."""
    source = workspace.roster.source
    if isinstance(offset, str) and offset not in source:
        return workspace.evaluator.variable(Expression.typed(offset)).numbers()
    return source.vector(offset, "offset").numbers()
