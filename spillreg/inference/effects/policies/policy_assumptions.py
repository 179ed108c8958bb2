"""What the effects of a policy assume beyond the fit's coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from spillreg.core.codes import FloatArray, take
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.counts import Pooled
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.policies.scenarios import is_design_based
from spillreg.inference.effects.uniformity import (
    NEAR,
    is_one_population,
    own_treatment_tells_of_peers,
)
from spillreg.inference.estimand import Assumption


def assumptions_of_policy(
    sample: Sample, p: Any, treated: Any, has_subgroups: bool
) -> Iterator[Assumption]:
    leaned_on = forms_leaned_on(sample, p, treated)
    if any(term.rule.has_cells for term in leaned_on):
        yield Assumption.CONSTANT_WITHIN_BINS
    if any(not term.rule.has_cells for term in leaned_on):
        yield Assumption.ONE_SLOPE
    if not is_design_based(sample) and (has_subgroups or not is_one_population(sample)):
        yield Assumption.SAME_EFFECTS


def forms_leaned_on(sample: Sample, p: Any, treated: Any) -> list[TermCells]:
    """The terms whose functional form matters: slopes, and bins whose mix the policy changes."""
    return [
        term
        for term in sample.spillover_terms
        if not term.rule.has_cells or (_pools(term) and _changes_mix(sample, term, p, treated))
    ]


def _pools(term: TermCells) -> bool:
    """Whether a term has bins, of which some hold several exposures."""
    if not isinstance(term.rule, Pooled):
        return False
    treatment, bins = term.treatment, term.exposures.parts[0].levels
    return len(treatment.arms) > 2 or len(bins) <= max(treatment.peers.distinct_counts)


def _changes_mix(sample: Sample, term: TermCells, p: Any, treated: Any) -> bool:
    """Whether the units in a bin have other exposures under a policy than in the experiment."""
    if treated is not None or not term.rule.pure_reference:
        return True
    if own_treatment_tells_of_peers(sample):  # The arms then differ in their mix.
        return True
    if p is None:
        return False
    wanted = term.treatment.probabilities(p, "p")
    return bool(wanted[0] < 1 and np.abs(_as_run(sample) - wanted).max() > NEAR)


def _as_run(sample: Sample) -> FloatArray:
    """The eligible units' probabilities of each arm in the experiment."""
    if sample.assignment is None:
        treatment = sample.terms[0].treatment
        counts = np.bincount(take(treatment.codes, sample.rows), minlength=len(treatment.arms))
        return counts / sample.nobs
    mechanism = sample.assignment.mechanism
    return mechanism.assignment_probabilities()[mechanism.population.drawn]
