"""An exact test of no spillovers that allows any direct effect.

If peers do not matter, a focal unit's outcome depends on its own treatment alone. So, holding
each focal unit's treatment fixed, its outcome is known under any other assignment of its peers.
This module picks the focal units, and the way to get those other assignments.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms.base import Mechanism
from spillreg.assignment.mechanisms.choose import mechanism_for
from spillreg.assignment.probabilities.selection import follows_own_treatment
from spillreg.core import options, progress
from spillreg.core.codes import BoolArray, IntArray, nested
from spillreg.core.errors import DataError, IdentificationError, OptionError, plural, warn
from spillreg.data.source import Names, column_names
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.last_period import last_period
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.resampling import conditional
from spillreg.inference.resampling.monte_carlo import pvalue
from spillreg.inference.resampling.permutation import permute
from spillreg.inference.resampling.regrouping import regroup

#: A test among fewer groups than this gets a warning.
FEW = 20


class Permuted(NamedTuple):
    stat: float
    pvalue: float
    draws: int
    groups: int
    seed: int
    #: What was drawn, and what `groups` counts.
    method: str
    noun: str
    #: How many times the focal units were chosen. It is zero for a test that has none.
    splits: int


def randomization_test(
    estimate: Estimate,
    draws: int,
    strata: Names | None,
    seed: options.Seed,
    splits: int,
    show: bool,
    check_strata: Callable[[Estimate, tuple[str, ...]], None],
) -> Permuted:
    """`check_strata` is shown the strata of an undeclared fit, once the arguments are valid."""
    sample, names = estimate.sample, column_names(strata, "strata")
    draws, entropy = options.draws(draws), options.entropy(seed)
    splits = options.whole(splits, "splits")
    options.draws(draws * splits, "draws * splits")
    if not sample.spillover_terms:
        raise OptionError("randomization_test() needs a spillover term, such as peers(D).")
    if sample.assignment and names and set(names) != set(sample.assignment.declared.strata):
        raise OptionError(
            "The strata come from this fit's assignment=, and differ from those given here. Leave "
            "out strata=."
        )
    rng, groups = np.random.default_rng(entropy), sample.roster.peers.groups
    rows = last_period(sample, required_by="randomization_test()")
    term = sample.spillover_terms[0]
    mechanism = sample.assignment.mechanism if sample.assignment else None
    if mechanism is None and groups is not None and term.treatment.doses is not None:
        raise OptionError(
            "To permute a dose, randomization_test() must know how the doses were randomized. Fit "
            "with assignment=spillreg.randomized(...)."
        )
    if mechanism is None:
        check_strata(estimate, names)
        if groups is None:
            mechanism = mechanism_for(Randomized(names), sample.roster, term.treatment)
    with progress.bar(draws * splits, "Permutations", show) as bar:
        runs = [_run(estimate, mechanism, rows, names, rng, draws, bar.update)]
        while runs[0].has_focal_units and len(runs) < splits:
            runs.append(_run(estimate, mechanism, rows, names, rng, draws, bar.update))
    first, count = runs[0], round(np.median([run.units for run in runs]))
    noun = "group" if groups is not None else "focal unit"
    if count < FEW:
        warn(
            f"The test rests on only {plural(count, noun)}, so it has little power, and a large "
            "p-value says little. Groups are permuted only among those of the same size and "
            "stratum, unless assignment= says how the treatment was randomized."
        )
    stat = float(np.median([run.stat for run in runs]))
    combined = _combined([float(pvalue(run.extreme, run.draws)) for run in runs])
    choices = len(runs) if first.has_focal_units else 0
    return Permuted(stat, combined, first.draws, count, entropy, first.method, noun, choices)


def _combined(pvalues: list[float]) -> float:
    """Twice the median of several p-values is a p-value, however they depend on each other."""
    return pvalues[0] if len(pvalues) == 1 else min(2 * float(np.median(pvalues)), 1.0)


class _FocalTest(NamedTuple):
    """The test for one choice of focal units. `extreme` draws reach the observed statistic."""

    stat: float
    extreme: int
    units: int
    draws: int
    method: str = "redraws"
    has_focal_units: bool = True


def _run(
    estimate: Estimate,
    mechanism: Mechanism | None,
    rows: IntArray,
    strata: tuple[str, ...],
    rng: np.random.Generator,
    draws: int,
    advance: conditional.Advance,
) -> _FocalTest:
    sample = estimate.sample
    groups, on_roster = sample.roster.peers.groups, sample.on_roster
    permutes = not sample.spillover_terms[0].rule.follows_peers or (
        groups is not None and (mechanism is None or mechanism.exchanges_groups)
    )
    if permutes or mechanism is None:
        assert groups is not None
        if mechanism and mechanism.population.first_stage is not None:
            groups = mechanism.population.first_stage
        focal = _one_per_group(sample, rows, groups, rng, redraws=False)
        alike = _alike(sample, strata, on_roster[focal])
        return _FocalTest(
            *permute(estimate, focal, alike, rng, draws, advance), draws, "permutations"
        )
    if mechanism.moves_units:
        assert sample.groups is not None
        stat, _, extreme = regroup([estimate], rng, draws, advance)
        return _FocalTest(stat, extreme, sample.groups.count, draws, has_focal_units=False)
    if mechanism.holds_fixed:
        if groups is None:
            focal = rows[_half(mechanism, rng)[on_roster[rows]]]
        else:
            focal = _one_per_group(sample, rows, groups, rng, redraws=True)
        found = conditional.with_focal_units(estimate, mechanism, focal, rng, draws, advance)
        return _FocalTest(*found, draws)
    stat, extreme, draws = conditional.pairwise(estimate, mechanism, rows, rng, draws, advance)
    count = len(rows if groups is None else np.unique(groups[on_roster[rows]]))
    return _FocalTest(stat, extreme, count, draws, has_focal_units=False)


def choose_focal(groups: IntArray, rng: np.random.Generator) -> IntArray:
    """One row of each group, uniformly at random. The treatment is not looked at."""
    shuffled = rng.permutation(len(groups))
    return shuffled[np.unique(groups[shuffled], return_index=True)[1]]


def _one_per_group(
    sample: Sample, rows: IntArray, groups: IntArray, rng: np.random.Generator, redraws: bool
) -> IntArray:
    """Choose one focal unit in each group, among some of the regression's rows.

    If own treatment affects who is in the regression, a unit is likelier to be focal when fewer of
    its peers are in it, which depends on their treatments. The focal unit is then chosen among the
    excluded members too, and a group whose choice is excluded has none. A subset defined by own
    treatment affects exchangeable groups equally, so it matters for `redraws` but not for
    permutations of groups.
    """
    on_roster, treatment = sample.on_roster[rows], sample.spillover_terms[0].treatment
    mechanism = sample.assignment.mechanism if sample.assignment else None
    row_of = np.full(len(groups), -1)
    row_of[on_roster] = rows
    whole = np.isin(groups, groups[on_roster])
    if time := sample.roster.time:
        whole &= time.codes == time.codes[on_roster[0]]
    inside = whole if sample.outside is None else whole & ~sample.outside
    if redraws and follows_own_treatment(inside, whole, groups, treatment, mechanism):
        pool: IntArray = np.flatnonzero(whole)
    elif follows_own_treatment(row_of >= 0, inside, groups, treatment, mechanism):
        pool = np.flatnonzero(inside)
    else:
        pool = on_roster
    chosen = row_of[pool[choose_focal(groups[pool], rng)]]
    if chosen.max() < 0:
        raise IdentificationError(
            "Own treatment affects who is in the regression, so the focal units are drawn from all "
            "members of each group, and none of those drawn is in the regression. Use "
            "test_no_spillover()."
        )
    return chosen[chosen >= 0]


def _half(mechanism: Mechanism, rng: np.random.Generator) -> BoolArray:
    """Marks a random half of the units of randomization. Half maximizes the ties to the rest."""
    units = mechanism.units_of_randomization
    if units is None:
        units = np.arange(len(mechanism.population))
    return np.asarray(rng.permutation(units.max() + 1) % 2 == 0)[units]


def _alike(sample: Sample, names: tuple[str, ...], focal: IntArray) -> list[IntArray]:
    """What exchangeable groups share: size, the focal unit's stratum, and the mix of strata.

    A saturation is assigned regardless of size, unless there is a design for each size.
    """
    peers, declared = sample.roster.peers, sample.assignment and sample.assignment.declared
    by_size = sample.spillover_terms[0].rule.follows_peers or (
        declared and declared.design is not None
    )
    keys = [peers.counts[focal]] if by_size else []
    if sample.assignment and sample.assignment.eligibility:
        keys.append(sample.assignment.eligibility.codes[focal])
    if not (names := declared.strata if declared else names):
        return keys
    found, groups = sample.roster.source.ids(names), peers.groups
    assert groups is not None
    treatment = sample.spillover_terms[0].treatment
    in_draw = (
        sample.assignment.mechanism.population.drawn if sample.assignment else ~treatment.missing
    )
    if peers.touched(in_draw & (found.codes < 0))[focal].any():
        raise DataError(
            f"The strata `{', '.join(names)}` have missing values. Give those units a stratum, or "
            "leave their groups out."
        )
    # A unit that was not in the draw needs no stratum.
    counted = in_draw | (found.codes >= 0)
    if nested(groups[counted], found.codes[counted]):
        stratum_of_group = np.full(groups.max() + 1, -1)
        stratum_of_group[groups[counted]] = found.codes[counted]
        return [*keys, stratum_of_group[groups[focal]]]
    # Hash each group's mix of strata as a sum of random 64-bit keys. Two different mixes collide
    # with probability 2**-64.
    tags = np.random.default_rng(0).integers(2**64, size=found.count, dtype=np.uint64)
    mixes = np.zeros(groups.max() + 1, np.uint64)
    np.add.at(mixes, groups[counted], tags[found.codes[counted]])
    return [*keys, found.codes[focal], np.unique(mixes[groups[focal]], return_inverse=True)[1]]
