"""What can go wrong only under a family: separation, and fixed effects with few rows."""

from __future__ import annotations

import numpy as np

from spillreg.checks.case import Case, Finding, by_outcome, quoted
from spillreg.core.errors import listing
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.families.family import Binomial
from spillreg.estimation.sample import advice

#: With T rows to a level, logit and probit coefficients are too large by about one part in T. Below
#: this many rows, there is a warning.
FEW_ROWS = 20


def perfect_prediction(case: Case) -> Finding | None:
    """Coefficients that a linear fit identifies, but that are infinite or have lost their rows."""
    found = by_outcome(case.reported, _lost)
    if not found:
        return None
    outcome, lost = next(iter(found.items()))
    maximum = case.reported[outcome].maximum
    assert maximum is not None
    cells = [f"{cell.value:g} in the cell [{cell.label}]" for cell in maximum.separation.cells]
    cause = f"The fixed effects predict `{outcome}` perfectly on all the rows that bear on them."
    remedies = [case.sample.options.as_linear()]
    if cells:
        cause = (
            f"`{outcome}` is always {listing(cells, 4)}, so no finite coefficient fits. effects() "
            "still compares the cells' means."
        )
        remedies = advice.pooling(case.sample.terms[0], "For an interval")
    others = list(found)[1:]
    likewise = f" The same happens for {quoted(others)}." if others else ""
    problem = f"Reported as NaN: {listing(lost, 12)}. {cause}{likewise}"
    return Finding(problem, list(found), remedies=remedies)


def incidental_parameters(case: Case) -> Finding | None:
    found = by_outcome(case.reported, _small_effect)
    if not found:
        return None
    effect, rows = next(iter(found.values()))
    purpose = "For logs of risk ratios, which have no such bias"
    return Finding(
        f"The levels of `{effect}` have only about {rows:.0f} rows each, which biases "
        f"{case.sample.family.name} coefficients away from zero, and can bias the effects on the "
        "mean too.",
        list(found),
        remedies=[Remedy.of(SetOption("family", "poisson"), purpose=purpose, cures=False)],
    )


def _lost(estimate: Estimate) -> list[str]:
    if estimate.maximum is None:
        return []
    each = np.eye(len(estimate.names))
    is_lost = estimate.design.projection.identifies(each) & ~estimate.projection.identifies(each)
    return [estimate.names[j] for j in estimate.tabled if is_lost[j]]


def _small_effect(estimate: Estimate) -> tuple[str, float] | None:
    """The fixed effect with the fewest rows to a level, and their number, if that is few."""
    if not (isinstance(estimate.sample.family, Binomial) and estimate.maximum):
        return None
    absorbed = estimate.maximum.absorbed
    rows = {name: estimate.nobs / effect.count for name, effect in absorbed.items()}
    smallest = min(rows.items(), key=lambda item: item[1], default=None)
    return smallest if smallest and smallest[1] < FEW_ROWS else None
