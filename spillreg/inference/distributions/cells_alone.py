"""A fit reduced to its cells and weights, and the fits for which that would be misleading."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spillreg.core.codes import take
from spillreg.core.errors import IdentificationError, OptionError, SpillregError, listing, muted
from spillreg.core.remedies import Declare, Remedy, SetOption
from spillreg.core.spelling import flag_of, option
from spillreg.estimation.estimate import Estimate, solve
from spillreg.estimation.model import LeftSide, Model
from spillreg.estimation.sample.sample import Sample
from spillreg.formula.edits import recast, with_argument
from spillreg.formula.internals import INTERCEPT


@dataclass(frozen=True, eq=False)
class CellsAlone:
    """A fit's outcome on its treatment term, without covariates, fixed effects or a family."""

    model: Model
    #: The weighted means of the cells, on every row that has the outcome.
    estimate: Estimate
    #: Whether the fit had anything that this one lacks.
    drops_controls: bool

    @classmethod
    def of(cls, fitted: Estimate, method: str) -> CellsAlone:
        """`method`, such as "bounds()", is named by the refusals."""
        require_comparable_cells(fitted.sample, method)
        # The fit has already given the warnings of these steps.
        with muted():
            model = _model_of_cells(fitted)
            left = model.outcomes[0]
            _require_same_outcome(fitted, left, method)
            sample = replace(model.sample(left), is_offer=fitted.sample.is_offer)
            _require_same_units(fitted.sample, sample, method)
            estimate = solve(model.regression(sample), left.on(sample), "moments")
        controls = _formula_controls(fitted.sample) or _has_size_controls(fitted.sample)
        return cls(model, estimate, bool(controls) or fitted.sample.options.adjust)

    def everyone(self, method: str) -> Sample:
        """The sample that there would be if no outcome were missing."""
        left = self.model.outcomes[0]
        with muted():
            sample = self.model.sample(replace(left, values=np.zeros(len(left.values))))
        _require_same_units(self.estimate.sample, sample, method)
        require_comparable_cells(sample, method)
        return sample


def spelled(method: str) -> str:
    """What a message calls a method: `bounds()` or, on the command line, `--bounds`."""
    return flag_of(method) or f"{method}()"


def has_comparable_cells(sample: Sample) -> bool:
    """Whether `bounds` and `quantiles` apply to a fit on this sample."""
    try:
        require_comparable_cells(sample, "")
    except SpillregError:
        return False
    return True


def require_comparable_cells(sample: Sample, method: str) -> None:
    _require_one_cell_for_each_unit(sample, method)
    if sample.offer:
        raise OptionError(
            f"{method} does not apply to a fit with an instrument, whose cells mix compliance "
            f"types. For the intention to treat, put `{sample.offer.terms[0].treatment.name}` in "
            "place of take-up, without instrument=."
        )
    if sample.roster.time:
        raise OptionError(
            f"{method} does not apply to a panel, whose cells mix periods. Fit the rows of one "
            f"period without {option('time')}, and give each unit that left a row with a missing "
            "outcome."
        )
    if sample.assignment is None:
        _require_no_controls(sample, method)
    dependence = sample.dependence
    if dependence.ways:
        first = dependence.clusters.columns if dependence.clusters else None
        raise OptionError(
            f"{method} resamples one set of clusters, and this fit has several.",
            [Remedy.of(SetOption("cluster", first), caveat="if those are independent")],
        )
    if dependence.clusters or dependence.near:
        dependence.require_clusters()


def _require_one_cell_for_each_unit(sample: Sample, method: str) -> None:
    compares = f"{method} compares the outcomes of two cells"
    if len(sample.terms) != 1:
        raise OptionError(
            f"{compares}, so the formula needs exactly one treatment term, such as peers(D)."
        )
    term = sample.terms[0]
    if term.treatment.doses is not None:
        raise OptionError(f"{compares}, and a dose has none. Cut it into arms, in a new column.")
    if not term.rule.has_cells:
        raise OptionError(
            f"{compares}, and `{term.text}` has slopes in place of cells.",
            [Remedy.of(recast(term.text, "pooled", "S>0"))],
        )
    if len(term.parts) > 1:
        raise OptionError(
            f"{compares}, and `{term.text}` adds up the effects of several exposures.",
            [
                Remedy.of(with_argument(term.text, "additive", "False")),
                Remedy.of(recast(term.text, "pooled", "S>0")),
            ],
        )


def _require_no_controls(sample: Sample, method: str) -> None:
    """Without a declaration, a control may be all that makes the cells comparable."""
    alone = f"{method} uses the cells and the weights alone"
    if controls := _formula_controls(sample):
        columns = [name for name in sample.own_effects if name in sample.roster.source]
        remedies = [
            Remedy.of(Declare({"strata": (name,)}), purpose=f"If it was drawn within each `{name}`")
            for name in columns[:1]
        ]
        remedies.append(Remedy.of(Declare(), purpose="If it was drawn alike for all units"))
        raise OptionError(
            f"{alone}, and dropping {listing((f'`{name}`' for name in controls), 3)} could "
            "confound the effects. Declare how the treatment was drawn.",
            remedies,
        )
    if _has_size_controls(sample):
        raise OptionError(
            f"{alone}, and dropping the controls for the number of peers could confound the "
            "effects.",
            [
                Remedy.of(Declare(), purpose="If the treatment was drawn alike for all units"),
                Remedy.of(SetOption("sizes", "separate"), purpose="For the effects in each size"),
            ],
        )


def _has_size_controls(sample: Sample) -> bool:
    """Whether it holds the number of peers fixed, other than by giving each its own cells."""
    has_cells_by_size = all(cell.size for cell in sample.terms[0].parts[0].observed)
    return bool(sample.sizes.effects or sample.sizes.slopes) and not has_cells_by_size


def _formula_controls(sample: Sample) -> list[str]:
    """The covariates, interactions, fixed effects and offset that the user asked for."""
    names = []
    for column in sample.regressors.columns:
        is_covariate = column.effect is None and bool(column.factors)
        if not column.hidden and (is_covariate or column.moderator):
            names.append(column.name)
    names += sample.own_effects
    if sample.offset is not None:
        names.append("offset")
    return names


def _model_of_cells(fitted: Estimate) -> Model:
    call = fitted.call.changed(family="linear", offset=None, adjust=False)
    if call.options.assignment and call.options.sizes == "additive":
        call = call.changed(sizes="ignore")
    parsed = call.parse()
    workspace = replace(call.evaluate(parsed), covariates={})
    treatments = workspace.treatments
    assert treatments is not None
    assigned = {treatments.own, *treatments.terms}
    terms = [term for term in parsed.terms if assigned.issuperset(term.factors)]
    if not terms:
        raise OptionError(
            "The treatment term stands only in interactions. Add it to the formula by itself."
        )
    parsed = replace(parsed, terms=(INTERCEPT, *terms), absorbed={})
    return Model(call, parsed, workspace, [LeftSide.of(parsed.outcomes[0], parsed, workspace)])


def _require_same_outcome(fitted: Estimate, left: LeftSide, method: str) -> None:
    if not np.array_equal(take(left.values, fitted.sample.rows), fitted.outcome.values):
        raise OptionError(
            "The formula no longer gives this fit: something that it uses from outside the data "
            f"has changed. Fit again, and then call {method}."
        )


def _require_same_units(narrow: Sample, wide: Sample, method: str) -> None:
    """More rows can bring more cells, and positivity then excludes units that the fit kept."""
    if not np.isin(narrow.on_roster, wide.on_roster).all():
        raise IdentificationError(
            f"{method} also counts rows that the fit excluded for missing values, and some of "
            "those can be in cells that the fit's units cannot. Select the units that were to be "
            f"surveyed with {option('subset')}."
        )
