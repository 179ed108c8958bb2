"""Signs that an instrumented fit does not give the effects on compliers that it seems to."""

from __future__ import annotations

from spillreg.checks.case import Case, Finding
from spillreg.core.errors import listing
from spillreg.estimation.instruments import WEAK, Instrumented
from spillreg.estimation.regression import Regression
from spillreg.inference.effects.take_up.per_protocol import SELECTED, selects_on_take_up
from spillreg.inference.effects.take_up.wald_ratios import TWO_SIDED, bias_from_lost_offers
from spillreg.inference.estimand import Obstacle
from spillreg.inference.readings import obstacle_to_any_late


def weak(regression: Regression) -> Finding | None:
    if not isinstance(regression, Instrumented):
        return None
    low = regression.strength[regression.strength < WEAK]
    if low.empty:
        return None
    columns = listing(f"{name} (F = {f:.1f})" for name, f in low.items())
    return Finding(
        f"The instruments are weak for {columns}, so the usual intervals and tests can mislead. "
        "Report the Anderson-Rubin confidence sets of complier_effects(), which are valid with "
        "weak instruments."
    )


def selected_on_take_up(regression: Regression) -> Finding | None:
    sample = regression.sample
    return Finding(SELECTED) if sample.offer and selects_on_take_up(sample) else None


def two_sided(regression: Regression) -> Finding | None:
    """If some take up without an offer, the cells' coefficients mix compliance types."""
    sample = regression.sample
    if sample.offer and obstacle_to_any_late(sample) is Obstacle.TWO_SIDED:
        return Finding(TWO_SIDED)
    return None


def lost_offers(case: Case) -> Finding | None:
    """With a fixed number of offers, a unit's own offer moves a peer's too."""
    for name, estimate in case.reported.items():
        if message := bias_from_lost_offers(estimate, outcomes=len(case.reported)):
            return Finding(message, [name])
    return None
