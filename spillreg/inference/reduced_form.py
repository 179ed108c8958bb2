"""The regressions on the offer that stand behind an instrumented fit."""

from __future__ import annotations

from dataclasses import replace

from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import OptionError
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate, solve
from spillreg.estimation.estimate import estimate as estimate_of
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.regression import Regression
from spillreg.formula.parser import on_instrument
from spillreg.inference.effects.averages import AveragedUnits


def instrumented(estimate: Estimate, method: str) -> Instrumented:
    if not isinstance(estimate.regression, Instrumented):
        raise OptionError(f"{method}() needs an instrument, as in peers(D, instrument=Z).")
    return estimate.regression


def on_offer(estimate: Estimate) -> Estimate:
    """The regression of the outcome on what was randomized: the offer, if there is one."""
    if not isinstance(estimate.regression, Instrumented):
        return estimate
    return solve(estimate.regression.reduced, estimate.outcome, "moments")


def intention_to_treat(estimate: Estimate) -> Estimate:
    """`on_offer` as a fit of its own, whose formula has the offer."""
    reduced = instrumented(estimate, "intention_to_treat").reduced
    outcome = replace(estimate.outcome, formula=on_instrument(estimate.formula))
    return estimate_of(reduced, outcome, estimate.engine)


def call_behind(estimate: Estimate) -> FitCall:
    """The call for this outcome that gives its rows, which may lack those without take-up.

    For an intention-to-treat fit it has the instrument, and so is not `estimate.call`.
    """
    call = estimate.sample.call
    parsed = call.parse(several=True)
    (outcome,) = {each for each in parsed.outcomes if each.expr == estimate.outcome.name}
    return call.changed(parsed.text_for(outcome))


def first_stage(estimate: Estimate, regression: Regression, take_up: FloatArray) -> Estimate:
    """A regression on the offer, with a measure of take-up on the roster as its outcome."""
    values = take(take_up, regression.sample.rows).astype(float)
    return solve(regression, replace(estimate.outcome, name="take-up", values=values), "moments")


def weights_after_baseline(estimate: Estimate) -> FloatArray:
    """The caller's weights, and zero in the periods before any offer or before any take-up."""
    of_take_up = AveragedUnits.of(estimate, warn_of_time=False).weights
    if estimate.sample.roster.time is None:
        return of_take_up
    of_offer = AveragedUnits.of(on_offer(estimate), warn_of_time=False).weights
    return of_take_up * (of_offer > 0)


def after_baseline(estimate: Estimate, take_up: FloatArray) -> FloatArray:
    """A measure of take-up on the roster, with zero on the fit's rows of a baseline period."""
    values = take_up.astype(float)
    values[estimate.sample.on_roster[weights_after_baseline(estimate) == 0]] = 0
    return values
