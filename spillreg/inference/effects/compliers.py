"""What an instrumented fit does identify: effects on compliers, and who complies."""

from __future__ import annotations

from collections.abc import Iterator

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
from spillreg.exposure.rules.base import SHARE
from spillreg.formula.columns import Effect
from spillreg.inference.effects.averages import Averages, obstacle
from spillreg.inference.effects.per_protocol import SELECTED, selects_on_take_up
from spillreg.inference.restrictions import no_spillover_contrasts
from spillreg.inference.wald import FTest, identified_test

TYPES = ("always-takers", "social compliers", "compliers", "group compliers", "never-takers")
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


def is_one_sided(sample: Sample) -> bool:
    """Whether nobody on the roster took a treatment without an offer."""
    assert sample.offer is not None
    treated, offers = sample.terms[0].treatment.treated, sample.offer.terms[0].treatment.codes
    return not (treated & (offers == 0)).any()


def no_causal_effect(sample: Sample) -> list[str]:
    """The treatment coefficients of an instrumented fit that have no causal interpretation."""
    if sample.offer is None:
        return []
    columns, selected = sample.regressors.columns, selects_on_take_up(sample)
    return [c.name for c in columns if c.effect and (selected or not _is_causal(sample, c.effect))]


def has_direct_by_saturation(sample: Sample) -> bool:
    """Whether a saturation's treated cell less its untreated one is an effect on its compliers."""
    rule = sample.terms[0].rule
    is_interacted = any(effect and effect.moderator for effect in sample.regressors.effects)
    return _compares_cells(sample) and not (
        rule.follows_peers or is_interacted or selects_on_take_up(sample)
    )


def meaning(sample: Sample) -> str:
    """A sentence on which coefficients are local average treatment effects (LATE)."""
    rule, own = sample.terms[0].rule, sample.terms[0].treatment.name
    if selects_on_take_up(sample):
        return SELECTED
    if not sample.regressors.constant:
        return "Without a constant, no coefficient is known to be an effect on compliers (a LATE)."
    if _several(sample):
        return (
            "With several arms or terms, no coefficient is known to be a local average treatment "
            "effect (LATE)."
        )
    if not rule.has_cells:
        return (
            "The slope weights groups by their share of compliers, and can have the opposite sign "
            "to the average slope."
        )
    if not rule.follows_peers:
        return (
            "At each saturation, the treated cell minus the untreated cell is the direct effect on "
            "that saturation's compliers (a LATE). Comparisons across saturations mix compliance "
            "types; see complier_effects()."
        )
    if rule.spills and not is_one_sided(sample):
        return (
            "Some units took the treatment without an offer. With two-sided non-compliance, no "
            "coefficient is an effect on compliers (a LATE); intention_to_treat() remains causal."
        )
    if not rule.pure_reference:
        return (
            "The baseline cell includes units with treated peers, so each coefficient mixes "
            "compliance types."
        )
    shown = (e for j, e in enumerate(sample.regressors.effects) if j not in sample.idle)
    causal = [effect for effect in shown if effect and _is_causal(sample, effect)]
    if not causal:
        return "No coefficient is known to be an effect on compliers (a LATE)."
    sentences = []
    if any(effect.level is None for effect in causal):
        sentences.append(f"{own} is the direct effect on compliers (a LATE).")
    if any(effect.level for effect in causal):
        sentences.append(
            "The spillover of one peer on an untreated unit is the effect of a complying peer."
        )
    if no_causal_effect(sample):
        sentences.append("The other coefficients mix compliance types.")
    return " ".join(sentences)


def warn_if_no_late(sample: Sample) -> None:
    """Warn where a fit that looks like one for effects on compliers does not give them."""
    rule = sample.terms[0].rule
    if selects_on_take_up(sample):
        warn(SELECTED, AttritionWarning)
    elif rule.effect == "spill" and rule.spills and not (_several(sample) or is_one_sided(sample)):
        warn(meaning(sample))


def complier_effects(estimate: Estimate, level: float) -> pd.DataFrame:
    reduced, sample = on_offer(estimate, "complier_effects"), estimate.sample
    level = options.fraction(level, "level")
    rows = {
        name: _ratio(reduced, on_offer(estimate, "complier_effects", taken), contrast, level)
        for name, contrast, taken in _ratios(sample, reduced)
    }
    if not rows:
        raise OptionError(f"This fit has no effect on compliers. {meaning(sample)}")
    found = pd.DataFrame.from_dict(rows, orient="index")
    warn_if_no_late(sample)
    if len(weak := found.index[found["first_stage_f"] < WEAK]):
        warn(f"The first stage is weak for {listing(weak)}: report the Anderson-Rubin set, ar_set.")
    return tidy(found, level).join(found.iloc[:, 3:])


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
    if sample.roster.peers.groups is None or (sample.peers != 1).any() or _several(sample):
        return None
    if offer.doses is not None:
        return None
    cells = take(pair(offer.codes, offer.treated_peers, 2), sample.rows)
    weights = np.ones(sample.nobs) if sample.weights.values is None else sample.weights.values
    mass = np.bincount(cells, weights, 4)
    means = np.bincount(cells, weights * take(taken, sample.rows), 4) / np.where(mass, mass, np.nan)
    return pd.Series(np.diff([0, *means, 1]), TYPES, name="share")


def _several(sample: Sample) -> bool:
    assert sample.offer is not None
    return len(sample.terms) > 1 or any(
        len(s.terms[0].treatment.arms) > 2 for s in (sample, sample.offer)
    )


def _compares_cells(sample: Sample) -> bool:
    """Whether the coefficients are differences between the cells of one binary treatment."""
    return sample.terms[0].rule.has_cells and sample.regressors.constant and not _several(sample)


def _is_ratio(sample: Sample, effect: Effect) -> bool:
    """Whether a cell differs from the reference in one offer: the unit's own, or one peer's."""
    rule, level = sample.terms[0].rule, effect.level
    if not (_compares_cells(sample) and rule.pure_reference):
        return False
    if not rule.follows_peers:
        return effect.own == 1 and level == sample.terms[0].exposures.parts[0].levels[0]
    if level is None:
        # Where the groups were drawn, a unit's own offer was not.
        return not sample.has_random_groups
    one_peer = (sum(level.doses) == 1 and rule.axis != SHARE) or sample.peers.max() == 1
    return bool(effect.own == 0 and one_peer)


def _is_causal(sample: Sample, effect: Effect) -> bool:
    rule = sample.terms[0].rule
    return _is_ratio(sample, effect) and (
        not (rule.follows_peers and rule.spills) or is_one_sided(sample)
    )


def _ratios(sample: Sample, reduced: Estimate) -> Iterator[tuple[str, FloatArray, FloatArray]]:
    """Each Wald ratio's name, its contrast of the offer's cells, and its take-up variable."""
    term, treatment = reduced.sample.terms[0], sample.terms[0].treatment
    if not _compares_cells(sample):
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
        lowest, *higher = levels = term.exposures.parts[0].levels
        wanted = [(f"direct[{a.label}]", (1, a), (0, a)) for a in levels]
        wanted += [
            (f"spill[{term.treatment.tag(z)},{a.label}]", (z, a), (z, lowest))
            for z in (0, 1)
            for a in higher
        ]
        for name, plus, minus in wanted:
            if plus in rows and minus in rows:
                compared = [cell for cell in cells if (cell.own, cell.level) in (plus, minus)]
                taken = _take_up_between(compared, sample, term.parts[0])
                yield name, rows[plus] - rows[minus], taken
        return
    for j, effect in enumerate(reduced.sample.regressors.effects):
        if effect and _is_ratio(sample, effect):
            contrast = np.eye(1, len(reduced.names), j)[0]
            size = effect.size.label if effect.size else ""
            if effect.level:
                tags = ",".join(filter(None, (treatment.tag(0), effect.level.label, size)))
                taken = term.rule.counted_peers(treatment, sample.terms[0].exposures)
                yield f"spill[{tags}]", contrast, taken
            else:
                yield treatment.name + (size and f"[{size}]"), contrast, treatment.treated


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
