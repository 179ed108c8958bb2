"""What an instrumented fit does identify: effects on compliers, and who complies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import options
from spillreg.core.codes import FloatArray, pair, take
from spillreg.core.errors import AttritionWarning, OptionError, listing, warn
from spillreg.estimation.estimate import Estimate, Outcome, solve, tidy
from spillreg.estimation.instruments import WEAK, Instrumented
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cell, Cells
from spillreg.exposure.levels import Level
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import Averages, obstacle
from spillreg.inference.effects.per_protocol import SELECTED
from spillreg.inference.estimand import (
    Assumption,
    Coefficient,
    Estimand,
    Obstacle,
    Quantity,
    Reading,
)
from spillreg.inference.readings import (
    assumptions_of,
    compares_cells,
    estimand_of,
    has_several_treatments,
    is_one_sided,
    moves_one_offer,
    obstacle_to_any_late,
)
from spillreg.inference.restrictions import no_spillover_contrasts
from spillreg.inference.wald import FTest, identified_test

TYPES = ("always-takers", "social compliers", "compliers", "group compliers", "never-takers")
TWO_SIDED = (
    "Some units took the treatment without an offer. With two-sided non-compliance, no "
    "coefficient is an effect on compliers (a LATE); intention_to_treat() remains causal."
)
Intervals = tuple[tuple[float, float], ...]


def instrumented(estimate: Estimate, method: str) -> Instrumented:
    if not isinstance(estimate.regression, Instrumented):
        raise OptionError(f"{method}() needs an instrument, as in peers(D, instrument=Z).")
    return estimate.regression


def refuse(estimate: Estimate, method: str, why: str) -> None:
    """For a method that is valid only for least squares."""
    if estimate.sample.offer:
        raise OptionError(
            f"{method}() does not apply to a fit with an instrument: {why}. Call it on "
            "intention_to_treat(), or see complier_effects()."
        )


def on_offer(estimate: Estimate, method: str, values: FloatArray | None = None) -> Estimate:
    """The regression of the outcome, or of other values on the roster, on the offer's terms."""
    reduced, outcome = instrumented(estimate, method).reduced, estimate.outcome
    if values is not None:
        outcome = Outcome(
            "take-up", take(values, reduced.sample.rows).astype(float), outcome.formula
        )
    return solve(reduced, outcome, "moments")


def take_up(sample: Sample) -> FloatArray:
    """Whether each unit of the roster took any treatment, or else the dose that it took."""
    treatment = sample.terms[0].treatment
    return treatment.treated if treatment.doses is None else treatment.doses


def warn_if_no_late(sample: Sample) -> None:
    """Warn where a fit that looks like one for effects on compliers does not give them."""
    found = obstacle_to_any_late(sample)
    if found is Obstacle.SELECTED_ON_TAKE_UP:
        warn(SELECTED, AttritionWarning)
    elif found is Obstacle.TWO_SIDED:
        warn(TWO_SIDED)


def complier_effects(estimate: Estimate, level: float) -> tuple[pd.DataFrame, Estimand]:
    """Each Wald ratio, and what they estimate. There are no rows if the fit has no such ratio."""
    reduced, sample = on_offer(estimate, "complier_effects"), estimate.sample
    level = options.fraction(level, "level")
    common = obstacle_to_any_late(sample)
    rows, coefficients = {}, []
    for name, effect, contrast, taken in _ratios(sample, reduced):
        first_stage = on_offer(estimate, "complier_effects", taken)
        rows[name] = _ratio(reduced, first_stage, contrast, level)
        coefficients.append(_coefficient(sample, name, effect, common))
    estimand = estimand_of(sample).derived(coefficients)
    if not rows:
        return pd.DataFrame(), estimand
    found = pd.DataFrame.from_dict(rows, orient="index")
    return tidy(found, level).join(found.iloc[:, 3:]), estimand


def ratio_names(sample: Sample) -> list[str]:
    """The rows that `complier_effects` can have under a saturation, which are no coefficients."""
    if sample.offer is None or not estimand_of(sample).has_saturations:
        return []
    return [name for name, *_ in _saturation_ratios(sample.offer.terms[0])]


def warn_of_doubts(sample: Sample, effects: pd.DataFrame) -> None:
    """For the table of `complier_effects`."""
    warn_if_no_late(sample)
    if len(weak := effects.index[effects["first_stage_f"] < WEAK]):
        warn(f"The first stage is weak for {listing(weak)}: report the Anderson-Rubin set, ar_set.")


def take_up_test(estimate: Estimate) -> FTest | None:
    """The test that take-up does not depend on the peers' offers; None if it cannot be made."""
    sample = estimate.sample
    first = on_offer(estimate, "compliance", take_up(sample))
    if first.scale < 1e-20:
        return None
    # Where nobody without an offer takes up, that side holds by construction and has no variance.
    lowest, effects = int(is_one_sided(sample)), first.sample.regressors.effects
    contrasts = [
        contrast
        for contrast in no_spillover_contrasts(first)
        if all(
            e.own is None or e.own >= lowest for j in np.flatnonzero(contrast) if (e := effects[j])
        )
    ]
    hypothesis = "take-up does not depend on the peers' offers"
    return identified_test(first, np.array(contrasts), hypothesis) if contrasts else None


def types(sample: Sample) -> pd.Series | None:
    """For pairs, the shares of Vazquez-Bare's five types, from mean take-up by both offers."""
    assert sample.offer is not None
    offer, taken = sample.offer.terms[0].treatment, sample.terms[0].treatment.treated
    if (
        sample.roster.peers.groups is None
        or (sample.peers != 1).any()
        or has_several_treatments(sample)
    ):
        return None
    if offer.doses is not None:
        return None
    cells = take(pair(offer.codes, offer.treated_peers, 2), sample.rows)
    weights = np.ones(sample.nobs) if sample.weights.values is None else sample.weights.values
    mass = np.bincount(cells, weights, 4)
    means = np.bincount(cells, weights * take(taken, sample.rows), 4) / np.where(mass, mass, np.nan)
    return pd.Series(np.diff([0, *means, 1]), TYPES, name="share")


def _coefficient(sample: Sample, name: str, effect: Effect, common: Obstacle | None) -> Coefficient:
    """What one Wald ratio estimates. `common` is what stands in the way of all of them."""
    quantity = Quantity.DIRECT if effect.kind == "direct" else Quantity.SPILLOVER
    if common:
        return Coefficient(name, quantity, Reading.NONE, obstacle=common, effect=effect)
    assumptions = frozenset(assumptions_of(sample, effect))
    if quantity is Quantity.SPILLOVER and estimand_of(sample).has_saturations:
        # A saturation moves many offers, so its ratio is no LATE of one of them.
        assumptions |= {Assumption.ONLY_THROUGH_OWN_TAKE_UP}
        return Coefficient(name, quantity, Reading.AVERAGE_EFFECT, assumptions, effect=effect)
    return Coefficient(name, quantity, Reading.LATE, assumptions, effect=effect)


def _ratios(
    sample: Sample, reduced: Estimate
) -> Iterator[tuple[str, Effect, FloatArray, FloatArray]]:
    """Each Wald ratio's name and effect, its contrast of the offer's cells, and its take-up."""
    term, treatment = reduced.sample.terms[0], sample.terms[0].treatment
    if not compares_cells(sample):
        return
    if obstacle(reduced) or any(e and e.moderator for e in reduced.sample.regressors.effects):
        raise OptionError(
            "complier_effects() allows no interactions with the treatment, because the compliers "
            "differ across the covariate's values. Fit each value separately, with subset=."
        )
    averages = Averages(reduced)
    if not term.rule.follows_peers:
        # The ineligible have cells of their own, and no offer to comply with.
        cells = [cell for cell in term.parts[0].observed if cell.size is None or cell.size.code]
        rows = {(cell.own, cell.level): averages.cell(cell) for cell in cells}
        for name, compares, plus, minus in _saturation_ratios(term):
            if plus in rows and minus in rows:
                compared = [cell for cell in cells if (cell.own, cell.level) in (plus, minus)]
                taken = _take_up_between(compared, sample, term.parts[0])
                yield name, compares, rows[plus] - rows[minus], taken
        return
    for j, offered in enumerate(reduced.sample.regressors.effects):
        if offered and moves_one_offer(sample, offered):
            effect = replace(offered, term=sample.terms[0].text)
            contrast = np.eye(1, len(reduced.names), j)[0]
            size = effect.size.label if effect.size else ""
            if effect.level:
                tags = ",".join(filter(None, (treatment.tag(0), effect.level.label, size)))
                taken = term.rule.counted_peers(treatment, sample.terms[0].exposures)
                yield f"spill[{tags}]", effect, contrast, taken
            else:
                yield treatment.name + (size and f"[{size}]"), effect, contrast, treatment.treated


def _saturation_ratios(
    term: TermCells,
) -> Iterator[tuple[str, Effect, tuple[int, Level], tuple[int, Level]]]:
    """Each ratio's name and effect, and the two pairs of offer and saturation that it compares."""
    lowest, *higher = levels = term.exposures.parts[0].levels
    for level in levels:
        yield (
            f"direct[{level.label}]",
            Effect("direct", term.text, 1, level),
            (1, level),
            (0, level),
        )
    for offer in (0, 1):
        for level in higher:
            name = f"spill[{term.treatment.tag(offer)},{level.label}]"
            yield name, Effect("spill", term.text, offer, level), (offer, level), (offer, lowest)


def _take_up_between(compared: list[Cell], sample: Sample, cells: Cells) -> FloatArray:
    """The take-up variable for a contrast of these cells: zero if it does not vary in them.

    Their first stage is then exactly zero, and a covariate's adjustment would turn it into noise.
    """
    treated = sample.terms[0].treatment.treated
    inside = np.isin(cells.codes, [cells.observed.index(cell) for cell in compared])
    taken = take(treated, sample.rows)[inside]
    return treated if taken.any() and not taken.all() else np.zeros_like(treated)


def _ratio(
    outcome: Estimate, take_up: Estimate, contrast: FloatArray, level: float
) -> dict[str, object]:
    """The Wald ratio gamma / pi of the reduced form to the first stage.

    It comes with its delta-method standard error, first-stage F and Anderson-Rubin set.
    """
    gamma, error, df = outcome.combine(contrast[None], [""]).iloc[0]
    pi, loadings = float(contrast @ take_up.solution), contrast @ outcome.projection.lift
    spread = outcome.covariance.spread
    var_gamma, var_pi = error**2, spread(loadings, take_up.residuals)
    # The variance is a quadratic form in the residuals, so that of a difference gives the
    # covariance. `step` puts the two residuals on one scale.
    step = np.sqrt(outcome.scale / max(take_up.scale, 1e-12))
    var_difference = spread(loadings, outcome.residuals - step * take_up.residuals)
    covariance = (var_gamma + step**2 * var_pi - var_difference) / (2 * step)
    ratio = gamma / pi if abs(pi) > 1e-10 else np.nan
    variance = var_gamma - 2 * ratio * covariance + ratio**2 * var_pi
    critical = special.stdtrit(df, (1 + level) / 2) ** 2
    found = _at_most_zero(
        pi**2 - critical * var_pi,
        gamma * pi - critical * covariance,
        gamma**2 - critical * var_gamma,
    )
    if_exact = np.inf if abs(pi) > 1e-10 else 0.0
    strength = pi**2 / var_pi if abs(var_pi) > 1e-20 else if_exact
    return {
        "estimate": ratio,
        "std_error": np.sqrt(variance) / abs(pi) if variance > 0 else np.nan,
        "df": df,
        "first_stage_f": strength,
        "ar_lower": found[0][0] if found else np.nan,
        "ar_upper": found[-1][1] if found else np.nan,
        "ar_set": found,
    }


def _at_most_zero(a: float, b: float, c: float) -> Intervals:
    """Where a x² - 2 b x + c is at most zero: an interval, two rays, the whole line or nowhere."""
    if np.isnan(a + b + c):
        return ()
    if abs(a) < 1e-20 or (room := b * b - a * c) < 0:
        return ((-np.inf, np.inf),) if c <= 0 else ()
    low, high = sorted(float((b + sign * np.sqrt(room)) / a) for sign in (-1, 1))
    return ((low, high),) if a > 0 else ((-np.inf, low), (high, np.inf))
