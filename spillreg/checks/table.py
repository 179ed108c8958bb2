"""Every check of a fit, in the order in which they run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any

from spillreg.checks.case import Finding
from spillreg.checks.declared.declared_shares import shares_not_met
from spillreg.checks.declared.plausibility import unlikely_treatment
from spillreg.checks.rosters import roster
from spillreg.checks.rosters.lost_ties import many_ties_lost
from spillreg.checks.selection import own_attrition
from spillreg.checks.selection.attrition import attrition_follows_exposure
from spillreg.checks.selection.constant_outcomes import constant_outcome
from spillreg.checks.selection.selected_outcomes import subset_reads_outcome
from spillreg.checks.small_samples import few_clusters
from spillreg.checks.small_samples.degrees_of_freedom import few_degrees_of_freedom
from spillreg.checks.small_samples.dense_ties import shared_exposures
from spillreg.checks.small_samples.few_rows import effects_on_few_rows
from spillreg.checks.specification import families, instruments, panels, unsafe_choices
from spillreg.checks.specification.exclusion_bias import own_value_omitted
from spillreg.checks.specification.sizes import covariate_is_the_size, effect_varies_with_size
from spillreg.checks.undeclared.finding import undeclared_design
from spillreg.core.errors import (
    AssignmentWarning,
    AttritionWarning,
    DegreesOfFreedomWarning,
    ExclusionBiasWarning,
    HeterogeneityWarning,
    LostTiesWarning,
    PanelWarning,
    RosterWarning,
    SpillregWarning,
)


class Stage(Enum):
    """How far a fit has come, which settles what a check is given."""

    #: The formula on every row, as an `Excerpt`.
    ROSTER = auto()
    #: The rows that an outcome leaves, as a `Selected`.
    SAMPLE = auto()
    #: A `Regression`, before it sees an outcome.
    REGRESSION = auto()
    #: The estimates of all the call's outcomes, as a `Case`.
    ESTIMATES = auto()


@dataclass(frozen=True)
class Check:
    """`find` gives at most one finding, which becomes a warning of the class `category`."""

    stage: Stage
    find: Callable[[Any], Finding | None]
    #: What it looks for, in words that follow "the check for".
    subject: str
    category: type[SpillregWarning] = SpillregWarning
    _: KW_ONLY
    #: Whether it also applies to a balance table, where no effect is expected.
    on_balance: bool = True
    #: Whether it finds strangers, or a unit itself, among its peers. Such checks explain the same
    #: patterns, so the first that finds something stops the others, and those of the estimates.
    wrong_peers: bool = False


ROSTER, SAMPLE, REGRESSION, ESTIMATES = Stage

# fmt: off
CHECKS = (
    Check(ROSTER, roster.only_the_intercept, "a model with nothing to report"),
    Check(ROSTER, roster.missing_code, "missing codes as groups", RosterWarning, wrong_peers=True),
    Check(ROSTER, roster.long_data, "an undeclared panel", RosterWarning, wrong_peers=True),
    Check(ROSTER, roster.restarting_ids, "ids that restart", RosterWarning, wrong_peers=True),
    Check(ROSTER, roster.shared_sites, "shared sites", RosterWarning, wrong_peers=True),
    Check(ROSTER, roster.copied_rows, "duplicate rows", RosterWarning, wrong_peers=True),
    Check(ROSTER, roster.unplaced_treated, "treated units without a place", RosterWarning),
    Check(ROSTER, roster.lag_without_panel, "a lag outside a panel", RosterWarning),
    Check(ROSTER, roster.take_up_as_treatment, "take-up used as the treatment", RosterWarning),

    Check(SAMPLE, unlikely_treatment, "a declaration that the data contradict", AssignmentWarning),

    Check(REGRESSION, few_clusters.thin, "thin cells"),
    Check(REGRESSION, instruments.weak, "weak instruments"),
    Check(REGRESSION, panels.staggered_with_unit_effects,
          "fixed effects under a staggered start", PanelWarning, on_balance=False),
    Check(REGRESSION, unsafe_choices.small_effects, "small fixed effects", on_balance=False),
    Check(REGRESSION, unsafe_choices.small_strata, "small strata", on_balance=False),
    Check(REGRESSION, unsafe_choices.group_weights_follow_treatment,
          "weights that follow the treatment", on_balance=False),
    Check(REGRESSION, few_clusters.uneven_weights, "uneven weights", on_balance=False),
    Check(REGRESSION, few_clusters.few_clusters,
          "too few clusters", DegreesOfFreedomWarning, on_balance=False),
    Check(REGRESSION, shared_exposures, "a dense network", DegreesOfFreedomWarning),
    Check(REGRESSION, instruments.selected_on_take_up, "selection on take-up", AttritionWarning),
    Check(REGRESSION, instruments.two_sided, "two-sided noncompliance"),

    Check(ESTIMATES, families.perfect_prediction, "perfect prediction", on_balance=False),
    Check(ESTIMATES, families.incidental_parameters,
          "small fixed effects in a binary model", on_balance=False),
    Check(ESTIMATES, constant_outcome, "an outcome that never varies somewhere", AttritionWarning,
          on_balance=False),
    Check(ESTIMATES, undeclared_design,
          "an undeclared design", AssignmentWarning, on_balance=False),
    Check(ESTIMATES, shares_not_met, "declared shares that were not met", AssignmentWarning),
    Check(ESTIMATES, effect_varies_with_size,
          "direct effects that vary with size", HeterogeneityWarning, on_balance=False),
    Check(ESTIMATES, covariate_is_the_size, "a covariate that is the size", on_balance=False),
    Check(ESTIMATES, panels.staggered_start, "a staggered start", PanelWarning, on_balance=False),
    Check(ESTIMATES, panels.no_time_effects, "a common trend", PanelWarning, on_balance=False),
    Check(ESTIMATES, panels.lag_after_treatment,
          "a lag that the treatment affects", PanelWarning, on_balance=False),
    Check(ESTIMATES, subset_reads_outcome,
          "selection on the outcome", AttritionWarning, on_balance=False),
    Check(ESTIMATES, own_attrition.attrition_follows_treatment,
          "attrition by own treatment", AttritionWarning, on_balance=False),
    Check(ESTIMATES, own_attrition.site_sizes_follow_treatment,
          "sites whose sizes follow the treatment", AttritionWarning, on_balance=False),
    Check(ESTIMATES, attrition_follows_exposure,
          "differential attrition", AttritionWarning, on_balance=False),
    Check(ESTIMATES, instruments.lost_offers, "offers that cost a peer theirs", on_balance=False),
    Check(ESTIMATES, many_ties_lost, "lost ties", LostTiesWarning, on_balance=False),
    Check(ESTIMATES, own_value_omitted, "exclusion bias", ExclusionBiasWarning, on_balance=False),
    Check(ESTIMATES, few_degrees_of_freedom, "few degrees of freedom", DegreesOfFreedomWarning),
    Check(ESTIMATES, effects_on_few_rows,
          "effects that rest on a few rows", DegreesOfFreedomWarning, on_balance=False),
)
# fmt: on

BALANCE_CHECKS = tuple(check for check in CHECKS if check.on_balance)
#: A model matrix has only a roster, and absorbs nothing.
MATRIX_CHECKS = tuple(check for check in CHECKS if check.category is RosterWarning)
