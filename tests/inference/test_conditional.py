"""The randomization tests that redraw, against enumeration and plain loops."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import quiet

from spillreg import fit, randomized
from spillreg.inference.resampling.randomization import choose_focal


@quiet
@pytest.mark.parametrize("seed", range(3))
def test_with_focal_units_it_is_the_enumeration_that_keeps_their_treatments(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"household": np.arange(24) // 2, "school": np.arange(24) // 4})
    data["D"] = np.concatenate([rng.permutation([0, 0, 1, 1]) for _ in range(6)])
    data["Y"] = 5 * data["D"] + rng.normal(size=24)
    focal = choose_focal(data["household"].to_numpy(), np.random.default_rng(seed))
    own, peers = data["D"].to_numpy()[focal], data["D"].to_numpy()[focal ^ 1]
    outcome = data["Y"].to_numpy()[focal]
    outcome = outcome - pd.Series(outcome).groupby(own).transform("mean").to_numpy()
    every = np.array(list(itertools.product((0, 1), repeat=12)))
    every = every[((every + own).reshape(-1, 6, 2).sum(axis=2) == 2).all(axis=1)]
    sums = np.vstack([peers, every]) @ (outcome[:, None] * np.eye(2)[own])
    centered = sums - sums[1:].mean(axis=0)
    inverse = np.linalg.pinv(np.cov(sums[1:].T, bias=True))
    statistics = np.einsum("bi,ij,bj->b", centered, inverse, centered)

    result = fit("Y ~ lim(D)", data, assignment=randomized(strata="school"))
    test = result.randomization_test(9999, seed=seed)
    assert test.stat == pytest.approx(statistics[0], rel=0.08, abs=0.02)
    # The covariance is that of the draws, so near ties can fall either way.
    assert np.mean(statistics[1:] >= 1.1 * statistics[0]) - 0.02 <= test.pvalue
    assert test.pvalue <= np.mean(statistics[1:] >= 0.9 * statistics[0]) + 0.02


@quiet
def test_supplied_draws_are_compared_on_the_units_whose_treatment_they_keep(data):
    draws = np.random.default_rng(0).random((600, 1000)) < 0.6
    treated = data["D"].to_numpy()

    def explained(assignment, kept):
        peers = (assignment.reshape(-1, 3).sum(axis=1).repeat(3) - assignment)[kept]
        own, values = treated[kept], pd.Series(outcome[kept])
        residuals = values - values.groupby(own).transform("mean")
        return (residuals.groupby([own, peers]).transform("mean") ** 2).sum() / residuals.var(
            ddof=0
        )

    outcome = data["age"].to_numpy() + 9 * treated
    result = fit("I(age + 9 * D) ~ peers(D)", data, assignment=randomized(draw=draws))
    used = draws.T[np.random.default_rng(1).permutation(1000)[:49]].astype(int)
    pairs = np.array([[explained(v, draw == treated) for v in (treated, draw)] for draw in used])
    test = result.randomization_test(49, seed=1)
    assert test.stat == pytest.approx(pairs[:, 0].mean())
    assert test.pvalue == (1 + np.sum(pairs[:, 1] >= pairs[:, 0])) / 50
