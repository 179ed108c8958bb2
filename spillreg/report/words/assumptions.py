"""The assumptions of a result's numbers, in words."""

from __future__ import annotations

from collections.abc import Sequence

from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.estimand import Assumption, Coefficient, Quantity, Role
from spillreg.report.words import link
from spillreg.report.words.statements import Statement, Subject, say

#: What follows "assume that".
CLAUSES = {
    Assumption.NO_SPILLOVERS: "there are no spillovers",
    Assumption.LINEAR: "spillovers are linear in the exposure",
    Assumption.LINEAR_IN_OWN_DOSE: "the direct effect is proportional to the dose",
    Assumption.ONE_SLOPE: "one slope holds for all units",
    Assumption.SAME_EFFECTS: "effects are homogeneous apart from any interactions",
    Assumption.EQUAL_ACROSS_SIZES: "effects do not vary with the number of peers",
    Assumption.SHARED_MODERATOR_SLOPES: "an interacted covariate has one slope in every size",
    Assumption.CONSTANT_WITHIN_BINS: "spillovers are constant within each range",
    Assumption.ADDITIVE: "the effects of the exposure's parts add up",
    Assumption.FIXED_SUBGROUPS: "treatment does not change who is in each subgroup",
    Assumption.SAME_WITHOUT_BASELINE: "units without a baseline period have the others' effects",
    Assumption.LINK: "the {family} model of the mean outcome is right",
    Assumption.FIXED_OFFSET: "treatment does not change the offset",
    Assumption.EXCLUSION: "offers act only through take-up",
    Assumption.MONOTONICITY: "no offer lowers take-up",
    Assumption.SAME_IN_EVERY_SIZE: (
        "the effects of take-up do not vary with size or compliance type"
    ),
    Assumption.SIZE_IS_UNRELATED: "the number of peers is unrelated to outcomes",
    Assumption.OWN_OFFER_ONLY: "no offer changes a peer's take-up",
    Assumption.LOST_OFFER_IS_HARMLESS: (
        "a peer's lost offer does not affect units whose own take-up is unchanged"
    ),
    Assumption.ONLY_THROUGH_OWN_TAKE_UP: "the saturation acts only through own take-up",
    Assumption.MONOTONE_RESPONSE: (
        "a change of cell moves response in the same direction for all units (monotone selection)"
    ),
    Assumption.MISSING_WITHIN_RANGE: "the missing outcomes lie within that range",
}
NAMES = {Assumption.EXCLUSION: "exclusion", Assumption.MONOTONICITY: "monotonicity"}
#: Under a family, these hold on the scale of its link, and not on the outcome's.
_ON_LINK = (
    Assumption.LINEAR,
    Assumption.LINEAR_IN_OWN_DOSE,
    Assumption.ONE_SLOPE,
    Assumption.ADDITIVE,
    Assumption.SAME_EFFECTS,
)


def state(subject: Subject) -> list[Statement]:
    """A statement for each set of rows that share some assumptions."""
    causal = [row for row in subject.estimand.coefficients if row.is_causal]
    shared: dict[tuple[int, ...], list[str]] = {}
    for assumption in Assumption:
        positions = tuple(k for k, row in enumerate(causal) if assumption in row.assumptions)
        if positions:
            shared.setdefault(positions, []).append(clause(subject, assumption))
    found = []
    for positions in sorted(shared, key=len, reverse=True):
        rows = [causal[k] for k in positions]
        found += say(f"{_which(subject, rows, causal)} {series(shared[positions])}")
    return found


def clause(subject: Subject, assumption: Assumption) -> str:
    """What follows "assume". A note in words has room only for the name, if there is one."""
    if assumption in NAMES and subject.has_rows and subject.naming == "words":
        return NAMES[assumption]
    text = CLAUSES[assumption].format(family=link.family_name(subject.sample))
    if assumption is Assumption.SIZE_IS_UNRELATED and subject.estimand.role is Role.TAKE_UP:
        text += " and take-up"
    if assumption in NAMES:
        text += f" ({NAMES[assumption]})"
    if assumption in _ON_LINK and subject.estimate.maximum:
        text += f" (for the {subject.sample.family.link_name})"
    return f"that {text}"


def _which(subject: Subject, rows: Sequence[Coefficient], causal: Sequence[Coefficient]) -> str:
    """The start of the sentence, as far as its verb."""
    if len(rows) == len(subject.estimand.coefficients):
        return "The estimates assume"
    if len(rows) == len(causal):
        return "The causal estimates assume"
    if rows == [row for row in causal if row.quantity is Quantity.SPILLOVER]:
        return "The spillovers assume"
    if len(rows) > 1 and rows == [row for row in causal if row.quantity is Quantity.DIRECT]:
        return "The direct effects assume"
    names = series(subject.row_names([row.name for row in rows]))
    if len(rows) == 1:
        return f"The estimate of {names} assumes"
    return f"The estimates of {names} assume"
