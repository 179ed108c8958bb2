"""The regressions on the offer that stand behind an instrumented fit."""

from __future__ import annotations

from dataclasses import replace

from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate, solve
from spillreg.estimation.instruments import Instrumented
from spillreg.estimation.regression import Regression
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
