"""Models of long data that do not suit the timing of the treatment."""

from __future__ import annotations

import ast

import numpy as np
from scipy import special

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.score_tests import ScoreTest
from spillreg.core.codes import (
    FloatArray,
    IntArray,
    Named,
    count_distinct,
    nested,
    pair,
    take,
)
from spillreg.core.remedies import (
    AddTerm,
    Change,
    DropEffects,
    Remedy,
)
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.formula.code.expression import Expression, called
from spillreg.formula.factors import Numeric
from spillreg.formula.parser import expression_of
from spillreg.formula.terms import lag

#: The level of the tests that shares differ over time, and that a lag follows the treatment.
LEVEL = 0.001
#: The level of the test that a model without time effects needs them.
TREND = 0.02
#: With a staggered start, fixed effects that span periods get a warning if their levels typically
#: have fewer units than this.
FEW_UNITS = 50


def staggered_start(case: Case) -> Finding | None:
    """The probability of treatment differs over time, and nothing is declared."""
    sample, time = case.sample, case.sample.roster.time
    if time is None or sample.assignment or not (shares := _staggered_shares(sample)):
        return None
    return Finding(
        f"Treatment starts at different times: the share treated goes from {shares[0]:.0%} to "
        f"{shares[1]:.0%} across `{time.name}`. Trends, and direct effects that change over time, "
        "then appear as spillovers, even with unit fixed effects.",
        list(case.estimates),
        remedies=[periods_alone(sample, case.apparent.design.declaration)],
    )


def no_time_effects(case: Case) -> Finding | None:
    """Nobody is treated at first, and the model has nothing else to explain the change since."""
    sample, time = case.sample, case.sample.roster.time
    if time is None or not sample.spillover_terms:
        return None
    if _absorbs_time(sample) or (not sample.assignment and _staggered_shares(sample)):
        return None
    started = np.append(_by_time(sample)[1] > 0, False)[time.codes]
    outcomes = []
    for name, estimate in case.estimates.items():
        pvalue = ScoreTest(estimate).pvalue(take(started, estimate.sample.rows))
        if pvalue is not None and pvalue < TREND / len(case.estimates):
            outcomes.append(name)
    if not outcomes:
        return None
    return Finding(
        f"Nobody is treated at some values of `{time.name}`, and the model has no time effects. "
        f"A common trend in {quoted(outcomes)} is then attributed to the treatment.",
        outcomes,
        remedies=[Remedy.of(time_effects(time))],
    )


def lag_after_treatment(case: Case) -> Finding | None:
    """A lagged covariate that was measured once treatment had begun."""
    sample, roster = case.sample, case.sample.roster
    if not (roster.unit and roster.time and sample.treatment):
        return None
    for factor, values in case.workspace.covariates.items():
        if not isinstance(values, Numeric) or values.variants:
            continue
        for node in ast.walk(expression_of(factor).tree):
            if not (isinstance(node, ast.Call) and called(node) == "lag"):
                continue
            if (steps := _steps(node)) is None:
                continue
            begun = _by_time(sample)[1] > 0
            in_use = np.unique(take(roster.time.codes, sample.rows))
            earlier = in_use[in_use >= steps] - steps
            # A treatment that is never zero is the assignment, and does not show when it began.
            if not (begun[earlier] & (earlier > 0)).any():
                continue
            is_outcome = not set(Expression(node).names).isdisjoint(case.estimates)
            lagged = next(iter(values.columns.values()))
            if (is_outcome and not begun.all()) or _follows_treatment(sample, lagged):
                return Finding(
                    f"`{factor.expr}` was measured after treatment began, on some of the rows. "
                    "Controlling for it absorbs part of the effects, so they are underestimated. "
                    "Put the baseline value in a column of its own, and control for that instead.",
                    list(case.estimates),
                )
    return None


def has_baseline_period(sample: Sample) -> bool:
    """Whether the regression has rows at a time at which nobody is treated."""
    if (time := sample.roster.time) is None:
        return False
    return bool((_by_time(sample)[1] == 0)[take(time.codes, sample.rows)].any())


def _absorbs_time(sample: Sample) -> bool:
    """Whether each level of some fixed effect lies within one time."""
    assert sample.roster.time is not None
    times = take(sample.roster.time.codes, sample.rows)
    return any(nested(effect.codes, times) for effect in sample.absorbed.values())


def _by_time(sample: Sample) -> tuple[IntArray, FloatArray]:
    """The roster's rows with a treatment at each time, and how many of them are treated."""
    time, treatment = sample.roster.time, sample.terms[0].treatment
    assert time is not None
    # The first row and column count the missing times and treatments.
    width = len(treatment.arms) + 1
    places = pair(time.codes, treatment.codes, width) + (width + 1)
    by_arm = np.bincount(places, minlength=(time.count + 1) * width).reshape(-1, width)[1:, 1:]
    return by_arm.sum(axis=1), by_arm[:, 1:].sum(axis=1)


def _staggered_shares(sample: Sample) -> tuple[float, float] | None:
    """The lowest and highest share treated after the baseline, if they differ."""
    if not sample.spillover_terms or sample.roster.time is None:
        return None
    rows, treated = _by_time(sample)
    in_use = np.bincount(take(sample.roster.time.codes, sample.rows), minlength=len(rows)) > 0
    rows, treated = (values[in_use & (treated > 0)] for values in (rows, treated))
    if len(rows) < 2 or np.ptp(shares := treated / rows) < 0.05:
        return None
    overall = treated.sum() / rows.sum()
    statistic = rows @ (shares - overall) ** 2 / (overall * (1 - overall))
    uneven = special.chdtrc(len(rows) - 1, statistic) < LEVEL
    return (shares.min(), shares.max()) if uneven else None


def _steps(call: ast.Call) -> int | None:
    """How far a lag goes back, if that is written as a number."""
    steps = getattr(lag.arguments(call).get("offset", ast.Constant(1)), "value", None)
    return steps if isinstance(steps, int) and steps > 0 else None


def _follows_treatment(sample: Sample, values: FloatArray) -> bool:
    """Whether a covariate differs with own treatment or exposure, at a given time."""
    treatment, time = sample.terms[0].treatment, sample.roster.time
    assert time is not None
    times = take(time.codes, sample.rows)
    rows = np.maximum(np.bincount(times), 1)

    def centered(everyone: FloatArray) -> FloatArray:
        in_use = take(everyone, sample.rows)
        return in_use - (np.bincount(times, in_use) / rows)[times]

    share = treatment.treated_peers / np.maximum(treatment.peers.counts, 1)
    units = sample.dependence.independent
    for exposure in (treatment.treated, share):
        scores = centered(values) * centered(exposure)
        scores = np.bincount(units.codes, scores) if units else scores
        if special.chdtrc(1, scores.sum() ** 2 / max(scores @ scores, 1e-300)) < LEVEL / 2:
            return True
    return False


def periods_alone(sample: Sample, *more: Change, purpose: str = "") -> Remedy:
    """Absorb the periods, and no fixed effect that spans them."""
    time = sample.roster.time
    assert time is not None
    periods, effects = take(time.codes, sample.rows), sample.own_effects
    spanning = [name for name, effect in effects.items() if not nested(effect.codes, periods)]
    changes: list[Change] = [DropEffects(name) for name in spanning]
    if len(spanning) == len(effects):
        changes.append(time_effects(time))
    return Remedy.of(*changes, *more, purpose=purpose)


def time_effects(time: Named) -> AddTerm:
    columns = (Expression.of_name(name).text for name in time.columns)
    return AddTerm(":".join(columns), absorbed=True)


def staggered_with_unit_effects(regression: Regression) -> Finding | None:
    """Unit effects compare late starters with early ones, whose effects may still be growing."""
    sample = regression.sample.assigned
    if sample.assignment is None:
        return None
    population, time = sample.assignment.mechanism.population, sample.roster.time
    if time is None or population.units is None or not sample.spillover_terms:
        return None
    started = ~take(sample.assignment.baseline, sample.rows)
    units = take(population.units, sample.rows)[started] + 1
    if nested(units, take(population.codes, sample.rows)[started]):
        return None
    periods = take(time.codes, sample.rows)
    for name, effect in sample.own_effects.items():
        members = count_distinct(effect.codes[started], effect.count, units)
        if members @ members < FEW_UNITS * members.sum() and not nested(effect.codes, periods):
            return Finding(
                f"Treatment starts at different times, so with `{name}` fixed effects, a direct "
                "effect that changes over time appears as a spillover. Random assignment makes "
                f"those fixed effects unnecessary.",
                remedies=[periods_alone(sample)],
            )
    return None
