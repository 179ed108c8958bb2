"""Whether the declared assignment could have given the treatment that the data show."""

from __future__ import annotations

from itertools import islice

import numpy as np
from scipy import special

from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.checks.case import Finding
from spillreg.checks.undeclared.observed import marks
from spillreg.core.codes import BoolArray, FloatArray, IntArray, Rows, joint, take
from spillreg.core.errors import plural
from spillreg.core.spelling import option, options_of
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.sampler import Selected
from spillreg.exposure.peers.ties import Ties

#: A cell's count gets a warning if its tail probability is below this.
UNLIKELY = 1e-4
#: With `draw=`, the treatment gets a warning if it agrees with the draws this many standard
#: deviations less than the draws agree with each other.
UNLIKE = 6
#: The number of draws in that comparison.
_DRAWS = 100


def unlikely_treatment(selected: Selected) -> Finding | None:
    assignment, probabilities = selected.assignment, selected.probabilities
    if assignment is None:
        return None
    if _has_fixed_counts(assignment):
        return Finding(
            f"The number treated in each group is far closer to `{assignment.declared.p}` times "
            "the group's size than independent coin flips would give. The declaration is probably "
            "wrong, which would bias the spillovers. If groups were assigned to those saturations, "
            f"declare {options_of('randomized', saturations=...)} with the column that holds them."
        )
    if _is_unlike_the_draws(assignment):
        return Finding(
            "The units that draw= treats most often are not those that were treated, so the "
            "declaration is probably wrong, which would bias the spillovers. Check that the draws "
            "are in the order of the data's rows, or pass them as a DataFrame with the data's "
            "index."
        )
    if probabilities is None:
        return _unlikely_arm(assignment)
    rows = selected.selection.rows
    found = _unlikely_cell(assignment, probabilities, rows)
    if found and (rows is not None or assignment.baseline.any() or assignment.roster.site):
        # Who has a row in use may depend on the treatment, so confirm on all who were assigned.
        rows = np.flatnonzero(assignment.known & ~assignment.baseline & _counted(assignment))
        found = _unlikely_cell(assignment, assignment.probabilities(rows), rows)
    return _unlikely_count(assignment, *found) if found else None


def _counted(assignment: Assignment) -> BoolArray:
    """The rows that stand for what was assigned: one of each site, or else all."""
    peers = assignment.roster.peers
    if isinstance(peers, Ties) and peers.sites:
        return marks(peers.sites.first, len(assignment.roster))
    return np.ones(len(assignment.roster), dtype=bool)


def _unlikely_count(assignment: Assignment, name: str, observed: int, expected: float) -> Finding:
    noun = "site" if assignment.roster.site else "unit"
    return Finding(
        f"The cell {name} has {plural(observed, noun)}, where the declared assignment "
        f"({assignment.declared}) expects {expected:,.0f}. The declaration is probably wrong: "
        f"check its {option('strata')}, {option('clusters')} and probabilities."
    )


def _unlikely_arm(assignment: Assignment) -> Finding | None:
    treatment = assignment.term.treatment
    known = ~treatment.missing & _counted(assignment)
    observed = np.bincount(treatment.codes[known], minlength=len(treatment.arms))
    expected = known @ assignment.mechanism.assignment_probabilities()
    arm = _unlikely(observed, expected, _design_effect(assignment, None))
    if arm is None:
        return None
    return _unlikely_count(assignment, f"[{treatment.tag(arm)}]", int(observed[arm]), expected[arm])


def _unlikely_cell(
    assignment: Assignment, probabilities: ExposureProbabilities, rows: Rows
) -> tuple[str, int, float] | None:
    observed = np.bincount(probabilities.actual, minlength=len(probabilities.cells))
    expected = probabilities.table @ probabilities.rows_by_pattern()
    sizes = (
        take(assignment.roster.peers.counts, rows) + 1.0 if assignment.term.rule.spills else None
    )
    if (cell := _unlikely(observed, expected, _design_effect(assignment, sizes))) is None:
        return None
    return assignment.cell_name(probabilities, cell), int(observed[cell]), expected[cell]


def _unlikely(observed: IntArray, expected: FloatArray, design_effect: float) -> int | None:
    """The count that is furthest in a Poisson tail, if it is too far."""
    count, mean = observed / design_effect, np.maximum(expected / design_effect, 1e-300)
    tail = np.minimum(special.gammaincc(count + 1, mean), special.gammainc(count + 1e-300, mean))
    return int(np.argmin(tail)) if tail.min() < UNLIKELY / len(tail) else None


def _design_effect(assignment: Assignment, sizes: FloatArray | None) -> float:
    """An upper bound on the design effect of a cell's count, from peers, clusters and periods."""
    roster, clusters, effect = assignment.roster, assignment.mechanism.clusters, 1.0
    in_groups = roster.peers.groups is not None
    if sizes is not None:
        effect = float(np.mean(sizes if in_groups else sizes**2))
    times = roster.time.count if roster.time else 1
    if clusters:
        members = np.bincount(clusters.codes + 1, _counted(assignment))[1:]
        typical = members @ members / members.sum() / times
        effect = max(effect, typical) if clusters is roster.group else effect * typical
    elif assignment.declared.draw is not None:
        # The dependence in the caller's draws is unknown, so only a gross discrepancy counts.
        effect = max(effect, len(roster) / 100)
    return effect * times


def _is_unlike_the_draws(assignment: Assignment) -> bool:
    """Whether the observed treatment is an outlier among the caller's draws.

    Half of the draws estimate each row's assignment probabilities. Each other draw, and the
    observed treatment, is scored by the sum of the probabilities of the arms that it gives.
    """
    if assignment.declared.draw is None:
        return False
    mechanism = assignment.mechanism
    draws = list(islice(mechanism.simulated(), _DRAWS))
    if len(draws) < _DRAWS / 2:
        return False
    rows, first = np.flatnonzero(mechanism.population.drawn), draws[::2]
    often = np.zeros((len(mechanism.population), mechanism.arms))
    for codes in first:
        often[rows, codes[rows]] += 1
    often -= often[rows].mean(axis=0)
    actual, *others = (
        often[rows, codes[rows]].sum() for codes in (mechanism.population.codes, *draws[1::2])
    )
    return bool(actual < np.mean(others) - UNLIKE * np.std(others) - 1e-6)


def _has_fixed_counts(assignment: Assignment) -> bool:
    """Whether the groups' totals vary far less than independent draws would make them."""
    mechanism, groups = assignment.mechanism, assignment.roster.peers.groups
    if assignment.declared.p is None or mechanism.clusters or groups is None:
        return False
    rows = np.flatnonzero(mechanism.population.drawn & (groups < 5000))
    if not (len(rows) and assignment.term.rule.spills):
        return False
    p, groups = 1 - mechanism.assignment_probabilities()[rows, 0], joint(groups[rows])
    variances = np.bincount(groups, p * (1 - p))
    used = variances > 0
    deviations = np.bincount(groups, assignment.term.treatment.treated[rows] - p)[used]
    cumulants = np.bincount(groups, p * (1 - p) * (1 - 6 * p * (1 - p)))[used]
    statistic, mean = np.sum(deviations**2 / variances[used]), used.sum()
    # Pearson's statistic, against a gamma distribution with its exact mean and variance.
    spread = np.sum(2 + cumulants / variances[used] ** 2)
    spread *= assignment.roster.time.count if assignment.roster.time else 1
    if not (statistic < mean / 2 and spread > 0):
        return False
    return bool(special.gammainc(mean**2 / spread, statistic * mean / spread) < UNLIKELY)
