"""An exact test of no spillovers that allows any direct effect.

If peers do not matter, a focal unit's outcome depends on its own treatment alone. So, holding
each focal unit's treatment fixed, its outcome is known under any other assignment of its peers,
and those assignments can be permuted among like groups.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from spillreg.core import options, progress
from spillreg.core.codes import FloatArray, IntArray, chunks, combine, examples, from_integers, take
from spillreg.core.errors import DataError, IdentificationError, OptionError
from spillreg.data.source import Names, column_names
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Sample
from spillreg.exposure.treatment import Treatment


class Permuted(NamedTuple):
    stat: float
    pvalue: float
    draws: int
    groups: int
    seed: int


def randomization_test(
    estimate: Estimate, draws: int, strata: Names | None, seed: options.Seed, show: bool
) -> Permuted:
    sample = estimate.sample
    draws, entropy = options.whole(draws, "draws", 19), options.entropy(seed)
    if not sample.spillover_terms or sample.treatment is None or sample.groups is None:
        raise OptionError("randomization_test() needs a spillover term, such as peers(D).")
    rng = np.random.default_rng(entropy)
    focal = choose_focal(sample.groups.codes, rng)
    assignment = sample.treatment
    on_roster = take(np.arange(len(sample.roster)), sample.rows)[focal]
    treated, peers = assignment.treated[on_roster], assignment.peers.counts[on_roster]
    keys = [treated.astype(int), peers, *_strata(sample, assignment, strata, on_roster)]
    blocks = combine([from_integers(key) for key in keys]).codes

    term = sample.spillover_terms[0]
    # Whatever the rule, the statistic uses only what travels with the peers' assignment.
    exposure = assignment.treated_peers[on_roster]
    if term.rule.compares == "levels":
        exposure = term.parts[0].codes[focal]
    patterns = combine([from_integers(blocks), from_integers(exposure)]).codes
    first, counts = examples(patterns), np.bincount(patterns)
    if not term.rule.has_cells:
        features = np.eye(2)[treated[first].astype(int)] * (exposure / peers)[first, None]
    else:
        cells = combine([from_integers(key[first]) for key in (keys[0], exposure)])
        features = np.eye(cells.count)[cells.codes]
    features = _center(features, blocks[first], counts)

    varied = np.bincount(blocks[first]) > 1
    if not varied.any():
        raise IdentificationError(
            "No two groups of the same size, stratum and focal treatment differ in exposure, so "
            "there is nothing to permute. Use coarser strata, or test_no_spillover()."
        )
    order = np.argsort(patterns, kind="stable")
    outcome = estimate.outcome.values[focal] - estimate.outcome.values[focal[0]]
    residuals = _center(outcome[:, None], blocks, np.ones(len(blocks), int))[order, 0]
    starts, rank = np.cumsum(counts) - counts, linalg.orth(features, rcond=1e-9)

    observed = float(_statistics(residuals[None], starts, rank)[0])
    extreme = 0
    with progress.bar(draws, "Permutations", show) as bar:
        for batch in chunks(draws, max(len(order), rank.size)):
            keyed = blocks[order] + rng.random((batch.stop - batch.start, len(order)))
            drawn = _statistics(residuals[np.argsort(keyed, axis=1)], starts, rank)
            extreme += int(np.sum(drawn >= observed * (1 - 1e-9) - 1e-12))
            bar.update(len(drawn))
    groups = int(varied[blocks].sum())
    return Permuted(observed, (1 + extreme) / (1 + draws), draws, groups, entropy)


def choose_focal(groups: IntArray, rng: np.random.Generator) -> IntArray:
    """One row of each group, uniformly at random. The treatment is not looked at."""
    shuffled = rng.permutation(len(groups))
    return shuffled[np.unique(groups[shuffled], return_index=True)[1]]


def _strata(
    sample: Sample, assignment: Treatment, strata: Names | None, focal: IntArray
) -> list[IntArray]:
    """The focal unit's stratum, and the mix of strata in its group, as codes."""
    if not (names := column_names(strata, "strata")):
        return []
    found, groups = sample.roster.source.ids(names), assignment.peers.groups
    assert groups is not None
    if (assignment.peers.touched(found.codes < 0))[focal].any():
        raise DataError(
            f"The strata `{', '.join(names)}` have missing values. Give those units a stratum, or "
            "leave their groups out."
        )
    # Sums of random 64-bit keys tell two mixes of strata apart, but for a chance of 2**-64.
    keys = np.random.default_rng(0).integers(2**64, size=found.count, dtype=np.uint64)
    mixes = np.zeros(groups.max() + 1, np.uint64)
    np.add.at(mixes, groups, keys[found.codes])
    return [found.codes[focal], np.unique(mixes[groups[focal]], return_inverse=True)[1]]


def _center(values: FloatArray, blocks: IntArray, counts: IntArray) -> FloatArray:
    totals = np.zeros((blocks.max() + 1, values.shape[1]))
    np.add.at(totals, blocks, values * counts[:, None])
    return values - (totals / np.bincount(blocks, counts)[:, None])[blocks]


def _statistics(residuals: FloatArray, starts: IntArray, features: FloatArray) -> FloatArray:
    """For each line of residuals, the robust score statistic of regressing them on the features."""
    scores = np.add.reduceat(residuals, starts, axis=1) @ features
    squares = np.add.reduceat(residuals**2, starts, axis=1)
    inverse = np.linalg.pinv((features.T * squares[:, None]) @ features, 1e-12, hermitian=True)
    return np.einsum("bi,bij,bj->b", scores, inverse, scores)
