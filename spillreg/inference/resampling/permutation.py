"""The randomization test that permutes the peers' assignments among exchangeable groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from spillreg.core.codes import FloatArray, IntArray, chunks, examples, joint
from spillreg.core.errors import IdentificationError
from spillreg.estimation.estimate import Estimate
from spillreg.inference.resampling.monte_carlo import reaches


def permute(
    estimate: Estimate,
    focal: IntArray,
    alike: Sequence[IntArray],
    rng: np.random.Generator,
    draws: int,
    advance: Callable[[int], object],
) -> tuple[float, int, int]:
    """The statistic, the number of permutations as extreme, and the number of groups permuted.

    Groups are exchangeable if their focal units have the same treatment and `alike` codes.
    """
    sample, term = estimate.sample, estimate.sample.spillover_terms[0]
    treatment, on_roster = term.treatment, sample.on_roster[focal]
    own = treatment.codes[on_roster]
    blocks = joint(own, *alike)
    # Whatever the rule, the statistic uses only features that are permuted with the assignment.
    arms = range(1, len(treatment.arms))
    counts = np.array([treatment.peers_in(arm)[on_roster] for arm in arms])
    exposure = term.parts[0].codes[focal] if term.rule.compares == "levels" else joint(*counts)
    patterns = joint(blocks, exposure)
    first, sizes = examples(patterns), np.bincount(patterns)
    if term.rule.has_cells:
        cells = joint(own[first], exposure[first])
        features = np.eye(cells.max() + 1)[cells]
    else:
        shares = (counts / np.maximum(treatment.peers.counts[on_roster], 1))[:, first]
        features = np.hstack([np.eye(len(treatment.arms))[own[first]] * s[:, None] for s in shares])
    features = center(features, blocks[first], sizes)

    varied = np.bincount(blocks[first]) > 1
    if not varied.any():
        raise IdentificationError(
            "No two groups of the same size, stratum and focal treatment differ in exposure, so "
            "there is nothing to permute. Use coarser strata, or test_no_spillover()."
        )
    order = np.argsort(patterns, kind="stable")
    outcome = estimate.outcome.values[focal] - estimate.outcome.values[focal[0]]
    residuals = center(outcome[:, None], blocks, np.ones(len(blocks), int))[order, 0]
    starts, rank = np.cumsum(sizes) - sizes, linalg.orth(features, rcond=1e-9)

    observed, extreme = float(_statistics(residuals[None], starts, rank)[0]), 0
    for batch in chunks(draws, max(len(order), rank.size)):
        keyed = blocks[order] + rng.random((batch.stop - batch.start, len(order)))
        drawn = _statistics(residuals[np.argsort(keyed, axis=1)], starts, rank)
        extreme += int(np.sum(reaches(drawn, observed)))
        advance(len(drawn))
    return observed, extreme, int(varied[blocks].sum())


def center(values: FloatArray, blocks: IntArray, counts: IntArray) -> FloatArray:
    totals = np.zeros((blocks.max() + 1, values.shape[1]))
    np.add.at(totals, blocks, values * counts[:, None])
    return values - (totals / np.bincount(blocks, counts)[:, None])[blocks]


def _statistics(residuals: FloatArray, starts: IntArray, features: FloatArray) -> FloatArray:
    """For each row of residuals, the robust score statistic of regressing them on the features."""
    scores = np.add.reduceat(residuals, starts, axis=1) @ features
    squares = np.add.reduceat(residuals**2, starts, axis=1)
    inverse = np.linalg.pinv((features.T * squares[:, None]) @ features, 1e-12, hermitian=True)
    return np.einsum("bi,bij,bj->b", scores, inverse, scores)
