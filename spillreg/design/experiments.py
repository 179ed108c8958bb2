"""A planned experiment, drawn and fitted many times with no effects.

An effect that is a combination of the fit's own columns moves each estimate by its true value, and
leaves the residuals as they were. So these draws serve for effects of any size.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spillreg.assignment.mechanisms.base import Draw
from spillreg.core.codes import FloatArray, IntArray, joint
from spillreg.core.errors import DataError, IdentificationError, OptionError, muted
from spillreg.estimation.estimate import Estimate
from spillreg.inference.effects.averages import require_predictable
from spillreg.inference.effects.policies.policy import overall_effect
from spillreg.inference.effects.policies.sides import Side, evaluate_sides
from spillreg.inference.resampling.refits import Refits

#: The true effects: one size for every row of the result, or the values of some coefficients.
Truth = float | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class NormalOutcome:
    """A simulated outcome. Two rows with the same code in `sets` have the correlation `icc`.

    With `are_groups`, the sets are the groups, which a draw may form anew.
    """

    sd: float
    icc: float
    sets: IntArray
    are_groups: bool = False
    #: The columns that define the sets.
    columns: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator, seats: IntArray | None = None) -> FloatArray:
        sets = self.sets[seats] if self.are_groups and seats is not None else self.sets
        own, shared = rng.normal(size=len(sets)), rng.normal(size=sets.max() + 1)[sets]
        return self.sd * (np.sqrt(1 - self.icc) * own + np.sqrt(self.icc) * shared)


@dataclass(frozen=True, eq=False)
class Experiments:
    """Arrays of draws by effects, which are NaN where a draw does not identify an effect.

    `errors` are the estimates less the truth, and `margins` the half-widths of the intervals.
    """

    names: Sequence[str]
    errors: FloatArray
    margins: FloatArray
    truths: FloatArray
    #: Whether each error was as likely to have had the other sign, as with a normal outcome.
    symmetric: bool


_OVERALL = "overall"


def roll_outs(estimate: Estimate) -> dict[str, Any]:
    """By the name of its row, the policy that treats everyone; with arms, one for each."""
    assert estimate.sample.assignment is not None
    treatment = estimate.sample.assignment.term.treatment
    if len(treatment.arms) == 2:
        return {_OVERALL: 1}
    arms = zip(treatment.tags, treatment.arms[1:], strict=True)
    return {f"{_OVERALL}[{tag}]": {arm: 1} for tag, arm in arms}


def names_roll_out(name: str) -> bool:
    """Whether a row's name, which a user may have typed, has the form of those of `roll_outs`."""
    return name == _OVERALL or name.startswith(f"{_OVERALL}[")


def predicts_roll_outs(estimate: Estimate) -> bool:
    """Whether `policy` can say from this kind of fit what treating everyone would do."""
    try:
        require_predictable(estimate, "policy")
        effects = [overall_effect(estimate, p) for p in roll_outs(estimate).values()]
    except OptionError:
        return False
    # Where own treatment is constant, as in a subset of the untreated, no draw has a direct effect.
    idle = list(estimate.sample.idle)
    return not idle or any(effect and not effect.contrast[idle].any() for effect in effects)


class _RollOuts:
    """The `overall` effects, whose weights on the coefficients may change with the draw."""

    def __init__(self, first: Estimate) -> None:
        self.policies = roll_outs(first) if predicts_roll_outs(first) else {}
        self._last: tuple[Estimate, dict[str, Side]] | None = None

    def effects(self, estimate: Estimate) -> dict[str, Side]:
        """Those that this draw defines."""
        if self._last and _share_roll_outs(estimate, self._last[0]):
            return self._last[1]
        found = {}
        for name, p in self.policies.items():
            try:
                effect = overall_effect(estimate, p)
            except OptionError:  # No group drew the saturation at which everyone is treated.
                continue
            if effect is not None:
                found[name] = effect
        self._last = (estimate, found) if len(found) == len(self.policies) else None
        return found


def _share_roll_outs(one: Estimate, other: Estimate) -> bool:
    """Without cells or periods, a roll-out's weights follow from the rows and the columns.

    Refits share their selection of rows only if the draw changed nothing but the treatment terms.
    """
    sample = one.sample
    return (
        sample.selection is other.sample.selection
        and not (sample.roster.time or any(term.rule.has_cells for term in sample.terms))
        and (one.names, one.projection.kept) == (other.names, other.projection.kept)
    )


def simulate(
    first: Estimate,
    outcome: NormalOutcome | None,
    truth: Truth,
    alpha: float,
    draws: int,
    seed: int,
    tick: Callable[[], object],
) -> Experiments:
    """`first` is the fit of one draw. Its outcome is kept, unless another is to be simulated."""
    # With a stream of their own, the outcomes are the same for all the designs that are compared.
    for_draws, for_outcomes = (np.random.default_rng([seed, stream]) for stream in (1, 2))
    overall = _RollOuts(first)
    names = [first.names[j] for j in first.randomized_effects] + list(overall.policies)
    found: list[dict[str, FloatArray]] = []
    with muted():
        refits = Refits(first, "evaluate()")
        for draw in refits.mechanism.redraws(for_draws, draws):
            values = outcome.draw(for_outcomes, draw.seats) if outcome else None
            estimate = _refit(refits, draw, values, _reference(first))
            found.append(_measure(estimate, overall, truth, alpha) if estimate else {})
            _add_names(names, list(found[-1]))
            tick()
    absent = np.full(3, np.nan)
    table = np.array([[rows.get(name, absent) for name in names] for rows in found])
    return Experiments(names, table[..., 0], table[..., 1], table[..., 2], outcome is not None)


def _refit(
    refits: Refits, draw: Draw, outcome: FloatArray | None, reference: str | None
) -> Estimate | None:
    """None if the fit would be refused, or would measure its effects against another reference."""
    try:
        estimate = refits.under(draw, outcome)
    except (IdentificationError, DataError):
        return None
    return estimate if _reference(estimate) == reference else None


def _reference(estimate: Estimate) -> str | None:
    """Under `saturation`, the lowest saturation that some group drew."""
    assert estimate.sample.assignment is not None
    term = estimate.sample.assignment.term
    return None if term.rule.follows_peers else term.exposures.parts[0].levels[0].label


def _measure(
    estimate: Estimate, overall: _RollOuts, truth: Truth, alpha: float
) -> dict[str, FloatArray]:
    """For each effect of one experiment: its error, its margin and its true value."""
    identity = np.eye(len(estimate.names))
    rows = {estimate.names[j]: Side(identity[j]) for j in estimate.randomized_effects}
    rows |= overall.effects(estimate)
    contrasts = np.reshape([row.contrast for row in rows.values()], (len(rows), len(identity)))
    errors, std_errors, df = evaluate_sides(estimate, list(rows.values()))
    if isinstance(truth, Mapping):
        truths = contrasts @ [truth.get(name, 0.0) for name in estimate.names]
    else:
        truths = np.full(len(rows), truth)
    values = np.column_stack([errors, std_errors * special.stdtrit(df, 1 - alpha / 2), truths])
    values[np.isnan(values).any(axis=1)] = np.nan
    return dict(zip(rows, values, strict=True))


def _add_names(names: list[str], more: Sequence[str]) -> None:
    """Insert each effect that no earlier draw had, after the one that it follows in this draw.

    It also goes after any lower cells of its kind that this draw lacks.
    """
    for position, name in enumerate(more):
        if name in names:
            continue
        place = names.index(more[position - 1]) + 1 if position else 0
        while place < len(names) and names[place] not in more and _is_lower(names[place], name):
            place += 1
        names.insert(place, name)


def _is_lower(one: str, other: str) -> bool:
    """Whether two names differ only in their numbers, and those of the first come earlier."""
    first, second = (re.split(r"(\d+)", name) for name in (one, other))
    same_kind = first[::2] == second[::2]
    return same_kind and list(map(int, first[1::2])) < list(map(int, second[1::2]))


def sets_of(codes: IntArray) -> IntArray:
    """The same sets, in which a row with a missing code is a set of its own."""
    return joint(np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes))
