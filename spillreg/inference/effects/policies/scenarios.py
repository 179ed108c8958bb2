"""The assignments that `policy` compares: each unit's own arm, and its expected exposure."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray, IntArray, joint, label, take
from spillreg.core.errors import OptionError, listing
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.levels import Level
from spillreg.exposure.rollouts import (
    FixedRollOut,
    IndependentRollOut,
    LevelProbabilities,
    RollOut,
)
from spillreg.exposure.rules.linear import Linear
from spillreg.formula.spillover import TermCells


@dataclass(frozen=True, eq=False)
class PolicyExposure:
    """A term's expected exposure on some rows: its slopes, or each part's levels."""

    slopes: Mapping[Level, FloatArray] = field(default_factory=dict)
    parts: tuple[LevelProbabilities, ...] = ()

    def of(self, level: Level) -> FloatArray | float:
        return self.slopes[level] if self.slopes else sum(part.of(level) for part in self.parts)


class Scenario(ABC):
    """An assignment, on the rows of a regression.

    `own` has each row's probability of each arm. `among` marks, for each arm, the rows over which
    an effect on units in that arm is averaged; where it marks none, the effect is undefined.
    """

    own: FloatArray
    among: list[BoolArray]

    @abstractmethod
    def expected(self, term: TermCells, own: int, units: IntArray) -> PolicyExposure:
        """The exposure of some rows of the roster, if they are themselves in the arm `own`."""

    def inclusion(self, arm: int, counted: BoolArray) -> FloatArray | None:
        """Each row's probability of being `among` an arm's, if the assignment decided that."""
        return None


class AsRun(Scenario):
    """Every unit's peers have the treatments that they had."""

    def __init__(self, sample: Sample) -> None:
        treatment = sample.terms[0].treatment
        arms, eligible = range(1, len(treatment.arms)), take(eligible_rows(sample), sample.rows)
        amounts = np.column_stack(
            [treatment.own_amounts(arm, treatment.mean_dose) for arm in (0, *arms)]
        )
        self.own = take(amounts, sample.rows)
        self.among = [np.ones(sample.nobs, dtype=bool), *(eligible for _ in arms)]
        self._by_saturation = None
        if not sample.terms[0].rule.follows_peers:
            # A saturation of zero or one has nobody in some arm, so its groups do not count there.
            self._by_saturation = declared = sample.weights.probabilities
            possible = (declared.of_arms() > 0).T if declared else _arms_at_saturation(sample)
            self.among = [possible[0] | ~eligible, *(possible[1:] & eligible)]

    def inclusion(self, arm: int, counted: BoolArray) -> FloatArray | None:
        if self._by_saturation is None:
            return None
        return self._by_saturation.of_levels_allowing(arm) * counted

    def expected(self, term: TermCells, own: int, units: IntArray) -> PolicyExposure:
        if not term.rule.has_cells:
            return PolicyExposure({level: v[units] for level, v in term.exposures.slopes.items()})
        return PolicyExposure(
            parts=tuple(
                LevelProbabilities(part.codes[units], [{level: 1.0} for level in part.levels])
                for part in term.exposures.parts
            )
        )


class RolledOut(Scenario):
    """The eligible are treated at random."""

    def __init__(self, sample: Sample, roll_out: RollOut, counted: BoolArray) -> None:
        self.roll_out = roll_out
        self.own = take(roll_out.assignment_probabilities(), sample.rows)
        self.among = _among(self.own, take(roll_out.eligible, sample.rows), counted)

    def expected(self, term: TermCells, own: int, units: IntArray) -> PolicyExposure:
        rule, treatment, roll_out = term.rule, term.treatment, self.roll_out
        if not isinstance(rule, Linear):
            parts = rule.level_probabilities(treatment, term.exposures, roll_out, own, units)
            return PolicyExposure(parts=tuple(parts))
        slopes = {}
        for arm in range(1, len(treatment.arms)):
            probability = roll_out.peer_probability(arm, own)
            for level, full in rule.slopes_of(treatment, arm, 1.0 * roll_out.eligible).items():
                slopes[level] = (probability * full)[units]
        return PolicyExposure(slopes)


class AtSaturation(Scenario):
    """Every group has one of the experiment's saturations, and treats its units as those did."""

    def __init__(self, sample: Sample, code: int, weights: FloatArray, counted: BoolArray) -> None:
        (exposure,) = sample.terms[0].exposures.parts
        eligible = take(eligible_rows(sample), sample.rows)
        self._level = exposure.levels[code]
        inside, shares = take(exposure.codes, sample.rows) == code, _group_shares(sample)
        mass = weights * inside * shares.any(axis=1)
        if not mass.any():
            raise OptionError(
                f"No row of the sample has {self._level.label}, so its effects cannot be "
                "estimated. Choose another saturation, or fit with those rows."
            )
        if declared := sample.weights.probabilities:
            self.own = declared.given_level(self._level)
        else:
            untreated = np.eye(1, shares.shape[1])
            self.own = np.where(eligible[:, None], np.average(shares, 0, mass), untreated)
        self.among = _among(self.own, eligible, counted)

    def expected(self, term: TermCells, own: int, units: IntArray) -> PolicyExposure:
        certain = LevelProbabilities(np.zeros(len(units), np.intp), [{self._level: 1.0}])
        return PolicyExposure(parts=(certain,))


def read_scenarios(
    sample: Sample, p: Any, treated: Any, weights: FloatArray, counted: BoolArray
) -> tuple[Scenario, Scenario]:
    """The policy and what it is set against. The effects average over the `counted` rows."""
    term, eligible = sample.terms[0], eligible_rows(sample)
    treatment, as_run = term.treatment, p is None and treated is None
    if not (p is None or treated is None):
        raise OptionError(
            "Give either p=, each unit's probability of treatment, or treated=, a count."
        )
    if not term.rule.follows_peers:
        lowest = AtSaturation(sample, 0, weights, counted)
        if as_run:
            return AsRun(sample), lowest
        return AtSaturation(sample, _saturation(term, p), weights, counted), lowest
    untreated = IndependentRollOut(eligible, np.eye(len(treatment.arms))[0])
    nobody = RolledOut(sample, untreated, counted)
    if as_run:
        return AsRun(sample), nobody
    if treatment.doses is not None and not np.isin(treatment.doses, (0, 1)).all():
        raise OptionError(
            "A probability of treatment does not say how large the doses would be. Call policy() "
            "with no argument, for the experiment as it was run, or use contrast()."
        )
    roll_out: RollOut
    if treated is None:
        roll_out = IndependentRollOut(eligible, treatment.probabilities(p, "p"))
    else:
        roll_out = _fixed(sample, treated, counted)
    return RolledOut(sample, roll_out, counted), nobody


def is_design_based(sample: Sample) -> bool:
    """Whether each cell has a known probability and a coefficient, which an additive rule lacks."""
    return sample.weights.probabilities is not None and len(sample.terms[0].parts) == 1


def eligible_rows(sample: Sample) -> BoolArray:
    """The rows of the roster that a policy can treat."""
    declared = sample.assignment.eligible if sample.assignment else None
    return np.ones(len(sample.roster), dtype=bool) if declared is None else declared


def _among(own: FloatArray, eligible: BoolArray, counted: BoolArray) -> list[BoolArray]:
    """For each arm, the rows that its effect averages over; none if some could not be in it.

    If all of the eligible are treated, the effect on the untreated is that on the ineligible.
    """
    possible = (own > 0).T
    untreated = np.ones_like(eligible) if possible[0, eligible & counted].any() else ~eligible
    wanted = [untreated, *(eligible for _ in possible[1:])]
    return [rows & can[rows & counted].all() for rows, can in zip(wanted, possible, strict=True)]


def _fixed(sample: Sample, treated: Any, counted: BoolArray) -> FixedRollOut:
    treatment = sample.terms[0].treatment
    if treatment.peers.groups is None:
        raise OptionError("treated= counts the units of a group, and a network has none. Use p=.")
    counts = [options.whole(count, "treated", 0) for count in treatment.by_arm(treated, "treated")]
    roll_out = FixedRollOut(eligible_rows(sample), treatment.peers, counts)
    sizes = take(roll_out.candidates, sample.rows)[counted]
    if len(small := sizes[(sizes > 0) & (sizes < sum(counts))]):
        choose = "Choose a size with size=." if sizes.max() >= sum(counts) else "Treat fewer."
        units = "" if roll_out.eligible.all() else " eligible units"
        raise OptionError(
            f"treated={label(treated)} exceeds the groups of {small.min()}{units}. {choose}"
        )
    return roll_out


def _saturation(term: TermCells, p: Any) -> int:
    """The code of the saturation that `p` names."""
    values: list[Any] = [level.value for level in term.exposures.parts[0].levels]
    for code, value in enumerate(values):
        are_numbers = all(isinstance(v, int | float | np.number) for v in (p, value))
        if np.isclose(p, value, rtol=1e-6, atol=0) if are_numbers else p == value:
            return code
    raise OptionError(
        f"`{term.text}` estimates effects only at the experiment's saturations, so p must be one "
        f"of {listing(map(label, values))}. For other values, fit lim({term.treatment.name})."
    )


def _arms_at_saturation(sample: Sample) -> BoolArray:
    """For each arm and row in use, whether any group at the row's saturation has a unit in the arm.

    The row's own group may lack the arm by chance, and does so more often at some saturations.
    """
    saturations = take(sample.terms[0].exposures.parts[0].codes, sample.rows)
    totals = [np.bincount(saturations, shares) for shares in _group_shares(sample).T]
    return np.array(totals)[:, saturations] > 0


def _group_shares(sample: Sample) -> FloatArray:
    """For each row in use, the share of its group's eligible units that is in each arm."""
    treatment, groups = sample.terms[0].treatment, sample.roster.peers.groups
    assert groups is not None
    groups, eligible = joint(groups), eligible_rows(sample)
    arms = range(len(treatment.arms))
    counts = np.column_stack([np.bincount(groups, eligible & (treatment.codes == a)) for a in arms])
    shares = counts / np.maximum(counts.sum(axis=1), 1)[:, None]
    return shares[take(groups, sample.rows)]
