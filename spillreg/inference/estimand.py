"""What a result estimates, as data.

`readings.estimand_of` decides it for a fit, and `Estimand.derived` for what is computed from one.
Every output takes its meaning from here, and its words from `report/words/`.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from spillreg.exposure.levels import Level
from spillreg.formula.columns import Effect


class Role(Enum):
    """What the variable in the treatment term is."""

    TREATMENT = auto()
    #: The instrument of another fit, whose intention-to-treat effects these are.
    OFFER = auto()
    #: What units chose to do. An offer is its instrument.
    TAKE_UP = auto()
    #: Something fixed. It is the groups that were drawn.
    ATTRIBUTE = auto()


class Scale(Enum):
    """The values that the treatment takes."""

    BINARY = auto()
    ARMS = auto()
    DOSE = auto()


class ExposureKind(Enum):
    """How a term turns the treatments of others into regressors."""

    #: A cell for each level of the peers' treatments.
    CELLS = auto()
    #: A cell for each range of such levels.
    BINS = auto()
    SLOPES = auto()
    #: A cell for each saturation of the group, whichever peers are treated.
    SATURATION = auto()


class Estimator(Enum):
    """How the regression uses the declared assignment, if there is one."""

    UNDECLARED = auto()
    #: With controls for the expected exposure, and no inverse-probability weights.
    RECENTERED = auto()
    #: With inverse-probability weights, and nothing but the cells.
    HAJEK = auto()
    #: With inverse-probability weights, and controls or instruments.
    WEIGHTED = auto()


class Restriction(Enum):
    """What narrows the units and periods that the effects are averaged over."""

    SUBSET = auto()
    POSITIVITY = auto()
    AFTER_BASELINE = auto()
    #: Some sizes lack one of the two cells that an effect on compliers compares.
    SIZES_WITH_CELLS = auto()
    #: Lee's bounds are for the units whose outcome would be observed in both cells.
    ALWAYS_OBSERVED = auto()


class Measure(Enum):
    """The scale on which a result compares outcomes."""

    DIFFERENCE = "difference"
    RATIO = "ratio"
    #: One less the ratio.
    EFFICACY = "efficacy"
    #: One combination of the coefficients over another.
    QUOTIENT = "quotient"
    # A family's coefficients are differences on the scale of its link.
    LOG_MEAN = "poisson"
    LOG_ODDS = "logit"
    PROBIT_INDEX = "probit"


class Quantity(Enum):
    """What a number compares."""

    DIRECT = auto()
    SPILLOVER = auto()
    #: A cell of own treatment and saturation, against the reference cell.
    CELL = auto()
    INDIRECT = auto()
    TOTAL = auto()
    OVERALL = auto()
    #: Any combination of the coefficients.
    CONTRAST = auto()


class Reading(Enum):
    """The causal interpretation that a number has under its assumptions."""

    AVERAGE_EFFECT = auto()
    INTENTION_TO_TREAT = auto()
    LATE = auto()
    NONE = auto()


class Obstacle(Enum):
    """Why a number has no causal reading."""

    NO_CONSTANT = auto()
    NOT_RANDOMIZED = auto()
    SELECTED_ON_TAKE_UP = auto()
    SEVERAL_TREATMENTS = auto()
    WEIGHTED_BY_COMPLIANCE = auto()
    TWO_SIDED = auto()
    TREATED_PEERS_IN_REFERENCE = auto()
    INTERACTED = auto()
    MIXED_TYPES = auto()


class Assumption(Enum):
    """What a reading needs beyond the assignment and the exposure mapping.

    Each has its words in `report/words/assumptions.py`.
    """

    NO_SPILLOVERS = auto()
    LINEAR = auto()
    LINEAR_IN_OWN_DOSE = auto()
    ONE_SLOPE = auto()
    SAME_EFFECTS = auto()
    EQUAL_ACROSS_SIZES = auto()
    #: The sizes' fixed effects shift the outcome's level, and not a moderator's own slope.
    SHARED_MODERATOR_SLOPES = auto()
    CONSTANT_WITHIN_BINS = auto()
    ADDITIVE = auto()
    FIXED_SUBGROUPS = auto()
    #: Under unit fixed effects, only the units with a baseline period show their effects.
    SAME_WITHOUT_BASELINE = auto()
    #: The mean outcome has the form of the family's link.
    LINK = auto()
    #: An offset stays at its observed values in every cell.
    FIXED_OFFSET = auto()
    EXCLUSION = auto()
    MONOTONICITY = auto()
    SAME_IN_EVERY_SIZE = auto()
    SIZE_IS_UNRELATED = auto()
    OWN_OFFER_ONLY = auto()
    LOST_OFFER_IS_HARMLESS = auto()
    ONLY_THROUGH_OWN_TAKE_UP = auto()
    MONOTONE_RESPONSE = auto()
    MISSING_WITHIN_RANGE = auto()


@dataclass(frozen=True)
class Coefficient:
    """One number of a result: a treatment coefficient, or a row of a derived table.

    `name` is its key in the result's index. `effect` has its own treatment, level and size, as far
    as it has any.
    """

    name: Hashable
    quantity: Quantity
    reading: Reading
    assumptions: frozenset[Assumption] = frozenset()
    obstacle: Obstacle | None = None
    effect: Effect | None = None

    @property
    def is_causal(self) -> bool:
        return self.reading is not Reading.NONE

    @property
    def is_design_based(self) -> bool:
        """Whether it needs only the assignment and the exposure mapping."""
        return self.is_causal and not self.assumptions


@dataclass(frozen=True)
class Estimand:
    """What a result estimates. A regression without a treatment has no role and no coefficients.

    `exposures` and `reference` have an entry for each term with spillovers. The reference cell is
    that of the untreated at those levels, and exists only if the regression `has_constant`.
    """

    #: The names of the treatment and of any instrument.
    treatment: str
    instrument: str
    role: Role | None
    #: Whether units were drawn into their groups, whatever the role of the treatment.
    groups_drawn: bool
    scale: Scale | None
    exposures: tuple[ExposureKind, ...]
    reference: tuple[Level, ...]
    has_constant: bool
    estimator: Estimator
    restrictions: frozenset[Restriction]
    coefficients: tuple[Coefficient, ...]
    #: With an instrument: what the treated cell less the untreated one needs to be a LATE.
    within_saturations: frozenset[Assumption] = frozenset()
    measure: Measure = Measure.DIFFERENCE

    @property
    def reads_peers(self) -> bool:
        """Whether some exposure is computed from the peers' treatments."""
        return any(kind is not ExposureKind.SATURATION for kind in self.exposures)

    @property
    def has_saturations(self) -> bool:
        return ExposureKind.SATURATION in self.exposures

    @property
    def has_cells(self) -> bool:
        return any(kind is not ExposureKind.SLOPES for kind in self.exposures)

    @property
    def not_causal(self) -> list[Hashable]:
        """The names of the coefficients without a causal reading."""
        return [each.name for each in self.coefficients if not each.is_causal]

    @property
    def reading(self) -> Reading:
        """That of an effect which nothing stands in the way of."""
        return reading_of(self.role)

    def derived(
        self,
        rows: Iterable[Coefficient],
        *restrictions: Restriction,
        measure: Measure = Measure.DIFFERENCE,
    ) -> Estimand:
        """The estimand of other numbers that are computed from the same fit."""
        narrowed = self.restrictions.union(restrictions)
        return replace(self, coefficients=tuple(rows), restrictions=narrowed, measure=measure)

    def assuming(
        self, *assumptions: Assumption, names: Collection[Hashable] | None = None
    ) -> Estimand:
        """With more assumptions for the coefficients that are named, or else for all."""
        rows = []
        for each in self.coefficients:
            if each.is_causal and (names is None or each.name in names):
                rows.append(replace(each, assumptions=each.assumptions.union(assumptions)))
            else:
                rows.append(each)
        return self.derived(rows, measure=self.measure)


def reading_of(role: Role | None) -> Reading:
    if role is Role.TAKE_UP:
        return Reading.LATE
    if role is Role.OFFER:
        return Reading.INTENTION_TO_TREAT
    return Reading.AVERAGE_EFFECT
