"""What a report sets beside a fit: the same call, with `lim` as its treatment term."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.checks.advice.adviser import one_outcome
from spillreg.checks.run import Checks
from spillreg.core.errors import SpillregError, SpillregWarning, held_back, once_per_cause
from spillreg.estimation.estimate import Estimate
from spillreg.formula import edits
from spillreg.formula.code.expression import Expression
from spillreg.formula.terms import calls_in
from spillreg.inference.estimand import Role
from spillreg.inference.readings import estimand_of
from spillreg.inference.reduced_form import call_behind, intention_to_treat


@dataclass(frozen=True, eq=False)
class LinearInMeans:
    """Its estimate and warnings, or the `reason` why there is none. A fit with `lim` needs none."""

    estimate: Estimate | None = None
    warnings: tuple[SpillregWarning, ...] = ()
    reason: str = ""


def linear_in_means(fitted: Estimate) -> LinearInMeans:
    role = estimand_of(fitted.sample).role
    # A bare D is a term of the sample too, but says nothing of peers.
    terms = [term for term in fitted.sample.terms if calls_in(Expression.parse(term.text))]
    if not terms:
        return LinearInMeans(reason="The formula has no term for the peers' treatment.")
    recast = [term.text for term in terms if term.rule.effect != "slope"]
    if not recast:
        return LinearInMeans()
    call = call_behind(fitted)
    formula = call.formula
    for term in recast:
        formula = edits.replacing(formula, term, edits.recast(term, "lim").new)
    try:
        with held_back() as held, once_per_cause():
            (estimate,) = one_outcome(call.changed(formula), Checks(has_summary=False)).values()
            if role is Role.OFFER:
                estimate = intention_to_treat(estimate)
    except SpillregError as refusal:
        return LinearInMeans(reason=f"It cannot be fitted. {refusal.problem}")

    rows = estimand_of(estimate.sample).coefficients
    slopes = [row.name for row in rows if row.effect and row.effect.kind == "slope"]
    if estimate.coefficients.loc[slopes, "estimate"].isna().all():
        return LinearInMeans(reason="The data do not identify its slope.")
    if role is Role.TAKE_UP and not any(row.is_causal for row in rows):
        return LinearInMeans(reason="With an instrument, none of its coefficients is causal.")
    return LinearInMeans(estimate, tuple(held))
