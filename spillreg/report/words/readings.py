"""What a result's numbers mean: whose treatment, against what, and whether they are causal."""

from __future__ import annotations

from collections.abc import Sequence

from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.estimand import (
    Assumption,
    Coefficient,
    Estimand,
    ExposureKind,
    Obstacle,
    Quantity,
    Reading,
    Role,
    Scale,
)
from spillreg.inference.readings import treats_peers_alike
from spillreg.report.words import effect_words
from spillreg.report.words.assumptions import clause
from spillreg.report.words.statements import MARK, Statement, Subject, say
from spillreg.report.words.variables import name, variable

#: What follows "as", in the sentence that denies a causal reading.
REASONS = {
    Obstacle.NO_CONSTANT: "the regression has no constant",
    Obstacle.NOT_RANDOMIZED: "that was not randomized",
    Obstacle.SELECTED_ON_TAKE_UP: "the sample is selected on take-up",
    Obstacle.SEVERAL_TREATMENTS: "several arms or terms are instrumented",
    Obstacle.WEIGHTED_BY_COMPLIANCE: "the slope weights groups by their share of compliers",
    Obstacle.TWO_SIDED: "some units took the treatment without an offer",
    Obstacle.TREATED_PEERS_IN_REFERENCE: "the reference cell includes units with treated peers",
    Obstacle.INTERACTED: "compliance can vary with the interacted covariates",
    Obstacle.MIXED_TYPES: "the comparison mixes compliance types",
}
_ADVICE = {
    Obstacle.SELECTED_ON_TAKE_UP: "Select only on the offer and on variables fixed before it.",
    Obstacle.WEIGHTED_BY_COMPLIANCE: "It can have the opposite sign to the average slope.",
    Obstacle.TWO_SIDED: "intention_to_treat() remains causal.",
    Obstacle.INTERACTED: "Fit each value separately, with subset=.",
}
_LATE = "local average treatment effect"


def treatment(subject: Subject) -> list[Statement]:
    """What the treatment is, unless it is simply what was randomized."""
    estimand, found = subject.estimand, []
    assigned = subject.treatment
    if estimand.role is Role.TAKE_UP:
        assigned = name(estimand.instrument, subject.labels)
        found += say(f"Take-up ({subject.treatment}) is instrumented by the offer ({assigned})")
    if estimand.role is Role.OFFER:
        found += say(f"The treatment is the offer ({assigned}), and not take-up")
    if estimand.groups_drawn:
        found += say(f"The groups were drawn, and {assigned} is a fixed attribute")
    return found


def reference(subject: Subject) -> list[Statement]:
    """What each number is compared with."""
    estimate, estimand, labels = subject.estimate, subject.estimand, subject.labels
    if subject.comparisons is not None:
        return list(subject.comparisons)
    if not estimand.has_constant:
        return []
    if not estimand.has_cells:
        return _reference_without_cells(subject)
    cell = f"The reference cell is {effect_words.reference(estimate, labels)}"
    if not estimand.reads_peers:
        if any(row.effect and row.effect.size for row in estimand.coefficients):
            cell += ", of the same eligibility"
        return say(f"{cell}; each cell is compared with it")
    if any(not each.own for each in subject.sample.terms[0].parts[0].observed):
        found = say(f"{cell}; each spillover holds {subject.own} fixed")
    else:
        level = effect_words.reference_level(estimate, labels)
        found = say(f"Each spillover is against units with the same {subject.own} and {level}")
    if ExposureKind.BINS in estimand.exposures:
        found += say("A spillover is an average over its range")
    return found


def causal(subject: Subject) -> list[Statement]:
    """The readings that a reader would not take for granted, as one does an average effect."""
    estimand = subject.estimand
    readings = {row.reading for row in estimand.coefficients}
    found = []
    if Reading.INTENTION_TO_TREAT in readings:
        found += say("The estimates are intention-to-treat effects")
    if not estimand.exposures and treats_peers_alike(subject.sample):
        found += say(
            "A unit's peers all share its treatment, so an estimate is the direct effect and the "
            "spillover combined"
        )
    if estimand.role is Role.TAKE_UP:
        found += _at_saturations(subject) if estimand.has_saturations else _on_compliers(estimand)
    if subject.words is None and (held := held_fixed(subject.estimate)):
        covariates = series(f"“{variable(column, subject.labels)}”" for column in held)
        found += say(f"The coefficients hold fixed {covariates}, which treatment also changes")
    return found


def not_causal(subject: Subject) -> list[Statement]:
    """A statement for each reason that some numbers have no causal reading."""
    found = []
    for obstacle in Obstacle:
        rows = [row for row in subject.estimand.coefficients if row.obstacle is obstacle]
        if not rows:
            continue
        mark = f" ({MARK})" if subject.has_rows else ""
        effects = "a causal effect" if len(rows) == 1 else "causal effects"
        sentence = f"{_which(subject, rows)}{mark} need not be {effects}, as {REASONS[obstacle]}"
        found += say(sentence, advice=_ADVICE.get(obstacle, ""))
    return found


def held_fixed(estimate: Estimate) -> list[str]:
    """The covariates that are computed from the treatment."""
    if not estimate.sample.terms:
        return []
    columns = estimate.sample.regressors.columns
    return [each.name for each in columns if not (each.effect or each.hidden) and each.under != ()]


def _has_direct_effect(estimand: Estimand) -> bool:
    return any(row.quantity is Quantity.DIRECT and row.is_causal for row in estimand.coefficients)


def _reference_without_cells(subject: Subject) -> list[Statement]:
    found = []
    if subject.estimand.scale is Scale.ARMS:
        found += say(f"The reference arm is “{subject.vocabulary.arm(0)}”")
    has_own_slopes = any(term.rule.interact for term in subject.sample.terms)
    if has_own_slopes and _has_direct_effect(subject.estimand):
        found += say("The direct effect is that on units with no exposure")
    return found


def _on_compliers(estimand: Estimand) -> list[Statement]:
    local = {row.quantity for row in estimand.coefficients if row.reading is Reading.LATE}
    effects = []
    if Quantity.DIRECT in local:
        effects.append(f"{'direct effect' if estimand.exposures else 'effect'} on compliers")
    if Quantity.SPILLOVER in local:
        effects.append("spillover of one complying peer on an untreated unit")
    if not effects:
        return []
    are = f"is a {_LATE}" if len(effects) == 1 else f"are {_LATE}s"
    sources = ["vazquezbare2023iv"] if estimand.exposures else []
    return say(f"The {' and the '.join(effects)} {are} (LATE)", *sources)


def _at_saturations(subject: Subject) -> list[Statement]:
    """A fit's cells are no such effects themselves, but their differences are."""
    estimand = subject.estimand
    if not {row.obstacle for row in estimand.coefficients} <= {None, Obstacle.MIXED_TYPES}:
        return []
    if any(row.quantity in (Quantity.CELL, Quantity.CONTRAST) for row in estimand.coefficients):
        sentence = (
            "Within a saturation, the treated cell less the untreated one is the direct effect on "
            f"its compliers, a {_LATE} (LATE)"
        )
        found = say(sentence, "imai2021", advice="See complier_effects().")
    else:
        found = say(f"Each direct effect is a {_LATE} (LATE)", "imai2021")
    needed = estimand.within_saturations
    if Assumption.LOST_OFFER_IS_HARMLESS in needed:
        found += say(
            "The number of offers is fixed, so a unit's offer costs a peer theirs, and the direct "
            "effect includes that loss"
        )
    # Those of the rows themselves are stated with the rows.
    unstated = needed.difference(*(row.assumptions for row in estimand.coefficients))
    if clauses := [clause(subject, each) for each in Assumption if each in unstated]:
        found += say(f"The effects on compliers assume {series(clauses)}")
    return found


def _which(subject: Subject, rows: Sequence[Coefficient]) -> str:
    estimates = "estimate" if len(rows) == 1 else "estimates"
    if len(rows) == len(subject.estimand.coefficients):
        return f"The {estimates}"
    if all(row.quantity is Quantity.DIRECT for row in rows):
        return f"The {estimates} for {subject.own}"
    return f"The other {estimates}"
