"""How the effects are estimated: the weights, the controls and any instruments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spillreg.core.codes import FloatArray, take
from spillreg.core.effective_size import effective_size
from spillreg.core.errors import plural
from spillreg.estimation.instruments import WEAK, Instrumented
from spillreg.estimation.sample import period_controls
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import EQUAL_GROUPS
from spillreg.exposure.kinds import Rings
from spillreg.exposure.rules.vocabulary import series
from spillreg.exposure.sizes import Eligibility
from spillreg.formula.columns import Column, Purpose
from spillreg.formula.size_controls import Held
from spillreg.inference.estimand import (
    Estimator,
    Reading,
    Role,
    Scale,
)
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import name

_FULL_EXPOSURE = "the exposure if all treatable peers were treated"
_CONTROLS = {
    Purpose.MAIN_EFFECT: "the main effects of the interacted covariates",
    Purpose.PERIOD: "indicators of the periods",
    Purpose.OWN_DOSE_SQUARED: "the square of the unit's own dose",
}
_ADJUSTMENTS = {
    Purpose.ADJUSTED_PROBABILITY: "the assignment probability",
    Purpose.ADJUSTED_PEERS: "the number of peers",
    Purpose.ADJUSTED_NO_TREATED_PEER: "the log probability that no peer is treated",
}


class _Control(NamedTuple):
    """A control in words, or else what a set of fixed effects is for."""

    text: str
    is_fixed_effects: bool = False


def describe(subject: Subject) -> list[Statement]:
    """How the regression uses the declaration, and what the package's own weights are."""
    sample, estimator, found = subject.sample, subject.estimand.estimator, []
    weights = sample.weights
    if weights.given_name == EQUAL_GROUPS and weights.probabilities is None:
        found += say("Groups count equally within each cell")
    elif weights.given_name == EQUAL_GROUPS:
        found += say("Each weight is divided by the group's number of observations")
    if estimator is Estimator.UNDECLARED:
        return found
    if estimator is Estimator.RECENTERED:
        return found + _recentering(subject)
    if not _varies(weights.values) and not _varies(weights.given):
        return found + say(
            "The inverse-probability weights (IPW) are all equal, so the regression is unweighted"
        )
    uses = "We use inverse-probability weights"
    if subject.has_rows:
        uses = "The regression uses inverse-probability weights (IPW)"
    if estimator is Estimator.HAJEK:
        return found + say(f"{uses} to compare Hájek means", "aronow2017")
    if subject.estimand.role is Role.TAKE_UP:
        return found + say(f"{uses} for the offer", "aronow2017")
    return found + say(uses, "gao2023", advice=_how_to_get_hajek(sample))


def first_stage(subject: Subject) -> list[Statement]:
    regression = subject.estimate.regression
    if not isinstance(regression, Instrumented):
        return []
    found = say(
        "Estimation is by two-stage least squares, and the instruments are the same regressors "
        "computed from the offer"
    )
    if np.isfinite(weakest := regression.strength.min()):
        sentence = f"The smallest conditional first-stage F statistic is {weakest:,.1f}"
        found += say(sentence, "sanderson2016")
        if weakest < WEAK:
            found += say("With instruments this weak, the usual intervals can mislead")
    has_late = any(row.reading is Reading.LATE for row in subject.estimand.coefficients)
    if has_late and subject.estimand.reads_peers:
        found += say("Non-compliance is one-sided: nobody was treated without an offer")
    return found


def given_weights(subject: Subject) -> list[Statement]:
    """The caller's own."""
    used = subject.sample.weights
    if not _varies(used.given) or used.given_name == EQUAL_GROUPS:
        return []
    is_named = used.given_name in subject.sample.roster.source or used.given_name in subject.labels
    given = name(used.given_name, subject.labels) if is_named else "supplied weights"
    also = " also" if used.probabilities else ""
    return say(f"Observations are{also} weighted by {given}")


def weights(subject: Subject) -> list[Statement]:
    """Where the weights come from, unless they are exact, and how uneven they are."""
    sample, used, found = subject.sample, subject.sample.weights, given_weights(subject)
    if used.probabilities is None or not (_varies(used.values) or _varies(used.given)):
        return found
    assert sample.assignment is not None
    assert used.values is not None
    probabilities = f"The probabilities of {_cell(subject)} are"
    if draws := used.probabilities.draws:
        found = say(f"{probabilities} estimated from {draws:,} simulated assignments") + found
    elif _infers_second_stage(sample.assignment):
        state = "offered" if _assigned(subject) == "offer" else "treated"
        found = say(f"{probabilities} computed from the observed shares {state}") + found
    if take(sample.assignment.baseline, sample.rows).any():
        found += say("Baseline periods take the weight of the unit's later exposure")
    return found + say(f"The effective sample size is {effective_size(used.values):,.0f}")


def _cell(subject: Subject) -> str:
    """What a unit's exposure probability is the probability of."""
    if subject.estimand.groups_drawn:
        return "exposure, given own attribute,"
    return (
        f"{_assigned(subject)} and exposure" if subject.estimand.exposures else _assigned(subject)
    )


def _assigned(subject: Subject) -> str:
    if subject.estimand.groups_drawn:
        return "attribute"
    return "treatment" if subject.estimand.role is Role.TREATMENT else "offer"


def _how_to_get_hajek(sample: Sample) -> str:
    has_covariates = any(not column.effect for column in sample.regressors.columns[1:])
    if not (sample.absorbed or has_covariates):
        return ""
    sizes = ' and with sizes="ignore"' if sample.sizes.effects or sample.sizes.slopes else ""
    return f"Without covariates or fixed effects{sizes}, it is the Hájek estimator."


def _purposes(subject: Subject) -> set[Purpose | None]:
    return {column.purpose for column in subject.sample.regressors.columns}


def _infers_second_stage(assignment: Assignment) -> bool:
    is_staged = assignment.mechanism.population.first_stage is not None
    return is_staged and assignment.declared.design is None


def _varies(values: FloatArray | None) -> bool:
    return values is not None and bool(np.ptp(values) > 1e-9 * values.max())


def controls(subject: Subject) -> list[Statement]:
    if not (found := control_names(subject)):
        has_none = not _purposes(subject) - {None}
        return say("There are no covariates or fixed effects") if has_none else []
    return say(f"We include {series(found)}")


def control_names(subject: Subject) -> list[str]:
    sample, labels, purposes = subject.sample, subject.labels, _purposes(subject)
    listed = (c for c in sample.regressors.columns if c.factors and not (c.effect or c.hidden))
    found = list(dict.fromkeys(_Control(_covariate(column, labels)) for column in listed))
    found += [_Control(name(effect, labels), True) for effect in sample.own_effects]
    by_period = sample.assignment and period_controls.periods_of(sample.assignment, sample.rows)
    when = " in each period" if by_period else ""
    found += [each._replace(text=each.text + when) for each in _size_controls(sample)]
    found += [_Control(text) for purpose, text in _CONTROLS.items() if purpose in purposes]
    return _with_fixed_effects_joined(found)


def _size_controls(sample: Sample) -> list[_Control]:
    sizes = sample.sizes
    if isinstance(sizes.separate, Eligibility):
        return [_Control("an indicator of eligibility")]
    counts = {
        Held.PEERS: "the number of peers",
        Held.GROUP_SIZE: "the group size",
        Held.PEERS_OF_A_KIND: f"the number of peers {kinds_of_peers(sample)}",
    }
    slopes = {held: f"a linear term in {count}" for held, count in counts.items()} | {
        Held.HAVING_NO_PEERS: "an indicator of having no peers to average over",
        Held.FULL_EXPOSURE: _FULL_EXPOSURE,
        Held.FULL_EXPOSURE_BY_PERIOD: f"{_FULL_EXPOSURE}, times the period's share treated",
    }
    found = []
    for effect in sizes.effects:
        count = counts[sizes.held[effect]]
        found.append(_Control(f"bands of {count}" if effect in sizes.banded else count, True))
    found += [_Control(slopes[sizes.held[slope]]) for slope in sizes.slopes]
    return list(dict.fromkeys(found))


def _with_fixed_effects_joined(controls: list[_Control]) -> list[str]:
    """Several come last, as "fixed effects for school and for the group size"."""
    effects = [f"for {each.text}" for each in controls if each.is_fixed_effects]
    if len(effects) < 2:
        return [f"fixed effects for {c.text}" if c.is_fixed_effects else c.text for c in controls]
    others = [each.text for each in controls if not each.is_fixed_effects]
    return [*others, f"fixed effects {series(effects)}"]


def kinds_of_peers(sample: Sample) -> str:
    """How the peers are counted apart."""
    has_rings = {isinstance(t.rule.kinds, Rings) for t in sample.terms if t.rule.kinds} == {True}
    return "in each ring" if has_rings else "of each kind"


def _covariate(column: Column, labels: Mapping[str, str]) -> str:
    """The formula's term that a column belongs to. A categorical one is made of look-ups."""
    term = name(":".join(sorted(column.factors, key=column.name.find)), labels)
    return term if column.vectors else f"indicators of {term}"


def _recentering(subject: Subject) -> list[Statement]:
    """The controls that leave only random variation to identify the slopes."""
    purposes = _purposes(subject)
    start = "The regression controls for each unit's expected exposure under the design"
    given_own = f"given its own {_assigned(subject)}"
    if Purpose.EXPECTED_GIVEN_OWN in purposes:
        some = " for some slopes" if Purpose.EXPECTED_EXPOSURE in purposes else ""
        found = say(f"{start}, {given_own}{some}", "borusyak2023", "goldsmithpinkham2024")
    elif Purpose.EXPECTED_EXPOSURE in purposes:
        found = say(start, "borusyak2023")
    else:
        sentence = "The units that are compared have the same expected exposure under the design"
        found = say(sentence, "borusyak2023")
    if Purpose.ASSIGNMENT_PROBABILITY in purposes:
        what = "expected dose" if subject.estimand.scale is Scale.DOSE else "assignment probability"
        found += say(f"Each unit's own {what} is a control")
    if Purpose.ELIGIBILITY in purposes:
        found += say("The eligible and the ineligible have a slope each, and those are averaged")
    return found


def adjustment(subject: Subject) -> list[Statement]:
    purposes = _purposes(subject)
    covariates = [text for purpose, text in _ADJUSTMENTS.items() if purpose in purposes]
    if not covariates:
        return []
    return say(
        f"The regression also adjusts for {series(covariates)}, centered and interacted with own "
        "treatment",
        "lin2013",
    )


def unidentified(subject: Subject) -> list[Statement]:
    names = [row.name for row in subject.estimand.coefficients]
    table, found = subject.estimate.coefficients.loc[names], []
    if count := int(table["estimate"].isna().sum()):
        found += say(f"The data do not identify {plural(count, 'treatment coefficient')}")
    if count := int((table["estimate"].notna() & table["std_error"].isna()).sum()):
        coefficients = plural(count, "treatment coefficient")
        found += say(f"No standard error can be estimated for {coefficients}")
    return found
