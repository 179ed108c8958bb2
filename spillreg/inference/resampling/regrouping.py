"""The randomization test for groups that were formed at random.

If peers do not matter, no outcome depends on the groups. So every unit is focal, a draw reassigns
the units to groups of the same sizes, and its statistic is studentized by its own groups.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, from_integers, joint
from spillreg.core.matrix import sums_by
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.counts import CountRule
from spillreg.formula.spillover import TermCells
from spillreg.inference.resampling.monte_carlo import reaches
from spillreg.inference.resampling.permutation import center


def regroup(
    estimates: Sequence[Estimate],
    rng: np.random.Generator,
    draws: int,
    advance: Callable[[int], object],
) -> tuple[float, int, int]:
    """For all the outcomes at once: the statistic, its rank, and the number of draws as extreme.

    Units that are in no regression stay in their groups.
    """
    sample = estimates[0].sample.offer or estimates[0].sample
    assert sample.assignment is not None
    mechanism, term = sample.assignment.mechanism, sample.spillover_terms[0]
    rows = np.unique(np.concatenate([estimate.sample.on_roster for estimate in estimates]))
    own = term.treatment.codes
    if term.treatment.doses is not None:
        own = np.zeros_like(own)  # A dose is partialled out of the outcome instead.
    blocks = joint(mechanism.population.strata[rows], own[rows])
    outcomes = np.column_stack([_residuals(e, rows, blocks, term) for e in estimates])
    groups, exposures = sample.roster.peers.groups, _Exposures(term, own, rows)
    assert groups is not None

    def scores(drawn: IntArray) -> FloatArray:
        features = center(exposures.of(drawn), blocks, np.ones(len(rows), int))
        products = (outcomes[:, :, None] * features[:, None]).reshape(len(rows), -1)
        return sums_by(from_integers(drawn[rows]), np.ones(len(rows)), products)

    observed, rank = _statistic(scores(groups))
    fixed, extreme = np.setdiff1d(np.arange(len(groups)), rows), 0
    for draw in mechanism.redraws(rng, draws, fixed):
        extreme += int(reaches(np.array(_statistic(scores(groups[draw.seats]))[0]), observed))
        advance(1)
    return observed, rank, extreme


class _Exposures:
    """What the statistic sees of some units' peers, under any grouping."""

    def __init__(self, term: TermCells, own: IntArray, rows: IntArray) -> None:
        self._rule, self._treatment, self._rows = term.rule, term.treatment, rows
        self._own = from_integers(own[rows])
        arms = range(1, len(term.treatment.arms))
        self._amounts = [term.treatment.amounts(arm) for arm in arms]
        self._levels: dict[int, IntArray] = {}
        self._codes: dict[object, int] = {}

    def of(self, groups: IntArray) -> FloatArray:
        """By own attribute: the peers' mean attribute, or an indicator for each cell."""
        rows, rule = self._rows, self._rule
        peers = np.bincount(groups)[groups[rows]] - 1
        totals = [np.bincount(groups, a)[groups[rows]] - a[rows] for a in self._amounts]
        by_own = np.eye(self._own.count)[self._own.codes]
        if not rule.has_cells:
            means = np.column_stack(totals) / np.maximum(peers, 1)[:, None]
            return np.hstack([by_own * m[:, None] for m in means.T]) if rule.interact else means
        counts = [total.round().astype(int) for total in totals]
        if (
            rule.compares == "levels"
            and isinstance(rule, CountRule)
            and len(rule.tallies(self._treatment)) == 1
        ):
            counts = [self._level_codes(np.sum(counts, axis=0), peers)]
        cells = joint(self._own.codes, *counts)
        return np.eye(cells.max() + 1)[cells]

    def _level_codes(self, counts: IntArray, peers: IntArray) -> IntArray:
        assert isinstance(self._rule, CountRule)
        (tally,), codes = self._rule.tallies(self._treatment), np.zeros(len(counts), int)
        for n in np.unique(peers).tolist():
            if n not in self._levels:
                levels = (self._rule.level({tally: count}, n) for count in range(n + 1))
                self._levels[n] = np.array(
                    [self._codes.setdefault(v, len(self._codes)) for v in levels]
                )
            codes[peers == n] = self._levels[n][counts[peers == n]]
        return codes


def _residuals(estimate: Estimate, rows: IntArray, blocks: IntArray, term: TermCells) -> FloatArray:
    """An outcome net of its stratum and the unit's own attribute, and zero where it is missing."""
    places = np.searchsorted(rows, estimate.sample.on_roster)
    doses = term.treatment.doses
    columns = [estimate.outcome.values, *([] if doses is None else [doses[rows[places]]])]
    outcome, *own = center(
        np.column_stack(columns), joint(blocks[places]), np.ones(len(places), int)
    ).T
    for dose in own:
        outcome = outcome - dose * (dose @ outcome) / max(dose @ dose, 1e-300)
    residuals = np.zeros(len(rows))
    residuals[places] = outcome / max(np.linalg.norm(outcome), 1e-300)
    return residuals


def _statistic(scores: FloatArray) -> tuple[float, int]:
    """The score statistic, studentized by the groups' sandwich covariance, and its rank."""
    values, vectors = np.linalg.eigh(scores.T @ scores)
    kept = values > 1e-10 * values.max()
    along = scores.sum(axis=0) @ vectors[:, kept]
    return float(np.sum(along**2 / values[kept])), int(kept.sum())
