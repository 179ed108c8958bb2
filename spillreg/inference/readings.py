"""The one place that decides what a fit's coefficients mean, and what that rests on."""

from __future__ import annotations

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from spillreg.core.codes import nested, take
from spillreg.estimation.families.family import Binomial, Nonlinear
from spillreg.estimation.sample import positivity
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.base import SHARE, Rule
from spillreg.exposure.rules.counts import Plain
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Effect, assemble
from spillreg.inference.effects.take_up.fixed_numbers import has_fixed_numbers
from spillreg.inference.effects.take_up.per_protocol import selects_on_take_up
from spillreg.inference.effects.take_up.within_sizes import ignores_sizes, mixes_sizes
from spillreg.inference.effects.uniformity import is_one_population
from spillreg.inference.estimand import (
    Assumption,
    Coefficient,
    Estimand,
    Estimator,
    ExposureKind,
    Measure,
    Obstacle,
    Quantity,
    Reading,
    Restriction,
    Role,
    Scale,
    reading_of,
)

_QUANTITIES = {
    "direct": Quantity.DIRECT,
    "spill": Quantity.SPILLOVER,
    "slope": Quantity.SPILLOVER,
    "arm": Quantity.CELL,
}
#: A sample's estimand is decided once, for all its outcomes and outputs.
_DECIDED: WeakKeyDictionary[Sample, Estimand] = WeakKeyDictionary()


def estimand_of(sample: Sample) -> Estimand:
    """What a regression on this sample estimates."""
    if sample not in _DECIDED:
        _DECIDED[sample] = _decide(sample)
    return _DECIDED[sample]


def assumptions_of(sample: Sample, effect: Effect) -> Iterator[Assumption]:
    """What a coefficient's causal reading needs. What is yielded here reaches every output."""
    rule, terms = sample.terms[0].rule, sample.spillover_terms
    if not terms and not isinstance(rule, Plain) and not treats_peers_alike(sample):
        yield Assumption.NO_SPILLOVERS
    if not all(term.rule.has_cells for term in terms):
        yield Assumption.LINEAR
        if not is_one_population(sample):
            yield Assumption.SAME_EFFECTS
    elif terms and _pools_sizes(sample):
        yield Assumption.EQUAL_ACROSS_SIZES
    if terms and sample.regressors.has_interacted_effects and _pools_sizes(sample):
        yield Assumption.SHARED_MODERATOR_SLOPES
    # The expected share of treated peers is the same at every size.
    has_shares = isinstance(rule, Linear) and rule.is_plain and not rule.is_count
    if ignores_sizes(sample.assigned) and not has_shares:
        yield Assumption.SIZE_IS_UNRELATED
    if sample.terms[0].treatment.doses is not None:
        yield Assumption.LINEAR_IN_OWN_DOSE
    if sum(len(term.parts) for term in terms) > 1:
        yield Assumption.ADDITIVE
    # Holding a covariate fixed changes a difference in log odds, even if it is balanced.
    is_conditional = isinstance(sample.family, Binomial) and not sample.gives_cell_means
    if is_conditional or leans_on_link(sample):
        yield Assumption.LINK
    if sample.offset is not None:
        yield Assumption.FIXED_OFFSET
    if sample.offer:
        yield Assumption.EXCLUSION
        yield Assumption.MONOTONICITY
        yield from _of_the_contrast(sample.offer, effect)


def treats_peers_alike(sample: Sample) -> bool:
    """Whether every unit has peers, all with its own treatment, as when whole groups are drawn."""
    treatment = sample.terms[0].treatment
    if sample.offer or treatment.doses is not None or not sample.peers.all():
        return False
    own = take(treatment.codes, sample.rows)
    return all(
        np.array_equal(take(treatment.peers_in(arm), sample.rows), (own == arm) * sample.peers)
        for arm in range(1, len(treatment.arms))
    )


def _pools_sizes(sample: Sample) -> bool:
    """Whether least squares alone weights the sizes' effects. An instrument has its own rule."""
    sizes = sample.sizes
    is_controlled = bool(sizes.effects) or sizes.is_coarse
    return is_controlled and not (sizes.separate or sample.assignment or sample.offer)


def _of_the_contrast(offer: Sample, effect: Effect) -> Iterator[Assumption]:
    """What it takes for a contrast of the offer's cells to move one unit's take-up alone."""
    term = offer.terms[0]
    if term.rule.follows_peers:
        if len(term.parts) > 1:
            # Only then are the offers' effects additive, as those of take-up are.
            yield Assumption.OWN_OFFER_ONLY
        if mixes_sizes(offer):
            yield Assumption.SAME_IN_EVERY_SIZE
    elif effect.kind == "spill":
        yield Assumption.ONLY_THROUGH_OWN_TAKE_UP
    else:
        yield Assumption.OWN_OFFER_ONLY
        if effect.level and has_fixed_numbers(offer, effect.level):
            yield Assumption.LOST_OFFER_IS_HARMLESS


def leans_on_link(sample: Sample) -> bool:
    """Whether a family's standardized means are right only if its model of the mean is.

    With a canonical link and a coefficient for each cell, a cell's residuals sum to zero, so its
    mean is right in any case. That fails where a unit's own outcomes set its fixed effect.
    """
    if not isinstance(sample.family, Nonlinear):
        return False
    terms = sample.terms
    has_cells = len(terms) == 1 and terms[0].rule.has_cells and len(terms[0].parts) == 1
    has_panel_effects = bool(sample.roster.time and sample.own_effects)
    return not (sample.family.is_canonical and has_cells) or has_panel_effects


def is_one_sided(sample: Sample) -> bool:
    """Whether nobody on the roster took a treatment without an offer."""
    assert sample.offer is not None
    treated, offers = sample.terms[0].treatment.treated, sample.offer.terms[0].treatment.codes
    return not (treated & (offers == 0)).any()


def has_several_treatments(sample: Sample) -> bool:
    """Whether an instrumented fit has several terms, or several arms of take-up or of the offer."""
    assert sample.offer is not None
    arms = (len(each.terms[0].treatment.arms) for each in (sample, sample.offer))
    return len(sample.terms) > 1 or max(arms) > 2


def compares_cells(sample: Sample) -> bool:
    """Whether an instrumented fit's coefficients compare the cells of one binary treatment."""
    has_cells = sample.terms[0].rule.has_cells
    return has_cells and sample.regressors.constant and not has_several_treatments(sample)


def moves_one_offer(sample: Sample, effect: Effect) -> bool:
    """Whether a cell differs from the reference cell in one offer: the unit's own, or a peer's."""
    rule, level = sample.terms[0].rule, effect.level
    if not (compares_cells(sample) and rule.pure_reference):
        return False
    if not rule.follows_peers:
        return effect.own == 1 and level == sample.terms[0].exposures.parts[0].levels[0]
    if level is None:
        # Where the groups were drawn, a unit's own offer was not.
        return not sample.has_random_groups
    one_peer = (sum(level.doses) == 1 and rule.axis != SHARE) or sample.peers.max() == 1
    return bool(effect.own == 0 and one_peer)


def obstacle_to_any_late(sample: Sample) -> Obstacle | None:
    """What keeps every coefficient of an instrumented fit from being an effect on compliers."""
    rule = sample.terms[0].rule
    if selects_on_take_up(sample):
        return Obstacle.SELECTED_ON_TAKE_UP
    if not sample.regressors.constant:
        return Obstacle.NO_CONSTANT
    if has_several_treatments(sample):
        return Obstacle.SEVERAL_TREATMENTS
    if not rule.has_cells:
        return Obstacle.WEIGHTED_BY_COMPLIANCE
    if rule.follows_peers and rule.spills and not is_one_sided(sample):
        return Obstacle.TWO_SIDED
    if rule.follows_peers and not rule.pure_reference:
        return Obstacle.TREATED_PEERS_IN_REFERENCE
    if varies_with_covariates(sample):
        return Obstacle.INTERACTED
    return None


def varies_with_covariates(sample: Sample) -> bool:
    """Whether some effect is interacted, other than with the one indicator of later periods.

    In `peers(D, instrument=Z):post`, that indicator only says when the treatment applies.
    """
    columns = [column for column in sample.regressors.columns if column.effect]
    moderators = {column.effect.moderator for column in columns if column.effect}
    if moderators <= {""}:
        return False
    moderator, time = columns[0].moderator, sample.roster.time
    if len(moderators) > 1 or moderator is None or time is None:
        return True
    values = assemble([moderator], sample.nobs).dot(np.ones(1))
    is_indicator = np.isin(values, (0, 1)).all()
    return not (is_indicator and nested(take(time.codes, sample.rows), values.astype(np.intp)))


def _decide(sample: Sample) -> Estimand:
    role, terms = _role(sample), sample.spillover_terms
    has_constant = sample.regressors.constant or bool(sample.absorbed)
    common = None if has_constant else Obstacle.NO_CONSTANT
    if role is Role.TAKE_UP:
        common = obstacle_to_any_late(sample)
    coefficients = []
    for position, column in enumerate(sample.regressors.columns):
        if column.effect and not column.hidden and position not in sample.idle:
            obstacle = common or obstacle_of(sample, column.effect)
            coefficients.append(_coefficient(sample, column.name, column.effect, obstacle))
    return Estimand(
        treatment=sample.terms[0].treatment.name if sample.terms else "",
        instrument=sample.offer.terms[0].treatment.name if sample.offer else "",
        role=role,
        groups_drawn=sample.has_random_groups,
        scale=_scale(sample.treatment) if sample.treatment else None,
        exposures=tuple(_exposure_kind(term.rule) for term in terms),
        reference=tuple(term.exposures.parts[0].levels[0] for term in terms),
        has_constant=has_constant,
        estimator=_estimator(sample),
        restrictions=frozenset(_restrictions(sample)),
        coefficients=tuple(coefficients),
        within_saturations=frozenset() if common else frozenset(_within_saturations(sample)),
        measure=_measure(sample),
    )


def _within_saturations(sample: Sample) -> Iterator[Assumption]:
    if sample.offer and not sample.terms[0].rule.follows_peers:
        for level in sample.terms[0].exposures.parts[0].levels:
            yield from assumptions_of(sample, Effect("direct", own=1, level=level))


def _coefficient(
    sample: Sample, name: str, effect: Effect, obstacle: Obstacle | None
) -> Coefficient:
    quantity = _QUANTITIES[effect.kind]
    if obstacle:
        return Coefficient(name, quantity, Reading.NONE, obstacle=obstacle, effect=effect)
    assumptions = frozenset(assumptions_of(sample, effect))
    return Coefficient(name, quantity, reading_of(_role(sample)), assumptions, effect=effect)


def obstacle_of(sample: Sample, effect: Effect) -> Obstacle | None:
    """What denies this coefficient in particular a causal reading, in every output."""
    if sample.has_random_groups and effect.kind == "direct":
        return Obstacle.NOT_RANDOMIZED
    if sample.offer and not moves_one_offer(sample, effect):
        return Obstacle.MIXED_TYPES
    return None


def _role(sample: Sample) -> Role | None:
    if not sample.terms:
        return None
    if sample.offer:
        return Role.TAKE_UP
    if sample.is_offer:
        return Role.OFFER
    if sample.has_random_groups:
        return Role.ATTRIBUTE
    return Role.TREATMENT


def _measure(sample: Sample) -> Measure:
    is_linear = not isinstance(sample.family, Nonlinear)
    return Measure.DIFFERENCE if is_linear else Measure(sample.family.name)


def _scale(treatment: Treatment) -> Scale:
    if treatment.doses is not None:
        return Scale.DOSE
    return Scale.ARMS if treatment.named else Scale.BINARY


def _exposure_kind(rule: Rule) -> ExposureKind:
    if not rule.has_cells:
        return ExposureKind.SLOPES
    if not rule.follows_peers:
        return ExposureKind.SATURATION
    return ExposureKind.BINS if rule.name == "pooled" else ExposureKind.CELLS


def _estimator(sample: Sample) -> Estimator:
    if sample.assignment is None:
        return Estimator.UNDECLARED
    if sample.weights.probabilities is None:
        return Estimator.RECENTERED
    return Estimator.HAJEK if sample.gives_cell_means else Estimator.WEIGHTED


def _restrictions(sample: Sample) -> Iterator[Restriction]:
    if sample.outside is not None:
        yield Restriction.SUBSET
    if positivity.REASON in sample.selection.left_out:
        yield Restriction.POSITIVITY
