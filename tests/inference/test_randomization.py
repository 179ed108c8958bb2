import itertools

import numpy as np
import pytest
from oracles import score_statistic, with_exposure
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import SpillregError, fit
from spillreg.core.errors import muted
from spillreg.inference.resampling.randomization import choose_focal

pytestmark = quiet


def focal_units(data, seed):
    rows = choose_focal(data["household"].to_numpy(), np.random.default_rng(seed))
    return with_exposure(data).iloc[rows].reset_index(drop=True)


def test_the_statistic_is_the_studentized_score():
    data = roster(0)
    test = fit("Y ~ peers(D)", data).randomization_test(99, seed=5)
    assert test.stat == pytest.approx(score_statistic(focal_units(data, 5)))


def test_the_pvalue_is_that_of_every_permutation():
    data = roster(3, groups=7, sizes=(2,))
    focal = focal_units(data, 1)
    blocks = [np.flatnonzero(focal["D"] == d) for d in (0, 1)]
    drawn = []
    for orders in itertools.product(*map(itertools.permutations, blocks)):
        cells = focal["cell"].to_numpy().copy()
        cells[np.concatenate(blocks)] = cells[np.concatenate(orders).astype(int)]
        drawn.append(score_statistic(focal.assign(cell=cells)))
    exact = np.mean(np.array(drawn) >= score_statistic(focal) - 1e-9)
    assert 0 < exact < 1
    found = fit("Y ~ peers(D)", data).randomization_test(20_000, seed=1).pvalue
    assert found == pytest.approx(exact, abs=0.015)


def test_each_unit_is_as_likely_to_be_focal():
    groups, rng = np.array([0, 1, 0, 1, 1]), np.random.default_rng(0)
    counts = np.bincount(np.concatenate([choose_focal(groups, rng) for _ in range(3000)]))
    np.testing.assert_allclose(counts / 3000, [1 / 2, 1 / 3, 1 / 2, 1 / 3, 1 / 3], atol=0.04)


@muted()
def test_strata_hold_the_size_where_ignoring_them_does_not():
    """No spillovers, a large direct effect, and strata that differ in outcome and in treatment."""
    rng, rejections = np.random.default_rng(0), np.zeros(2)
    household = np.arange(240) // 3
    for _ in range(150):
        region = household % 2
        treated = rng.random(240) < 0.25 + 0.5 * region
        outcome = 4 * region + treated * rng.normal(3, 2, 240) + rng.normal(size=80)[household]
        data = {"Y": outcome, "D": treated, "household": household, "region": region}
        result = fit("Y ~ peers(D)", data, engine="moments")
        rejections += [
            result.randomization_test(99, s, rng).pvalue <= 0.1 for s in ("region", None)
        ]
    assert rejections[0] / 150 == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 150))
    assert rejections[1] / 150 > 0.5


@pytest.mark.parametrize(
    "term", ["peers(D)", "pooled(S>0)", "lim(D)", 'peers(D, rule="stratified", by=male)']
)
def test_real_spillovers_are_found(term):
    result = fit(f"Y ~ {term}", spillreg.datasets.households(groups=1500))
    assert result.randomization_test(199, seed=0).pvalue == 1 / 200


def test_errors(data):
    with pytest.raises(SpillregError, match="needs a spillover term"):
        fit("Y ~ D", data).randomization_test()
    result = fit("Y ~ peers(D)", data.assign(gap=data["school"].where(data.index > 0)))
    for strata, message in (("household", "nothing to permute"), ("gap", "missing values")):
        with pytest.raises(SpillregError, match=message):
            result.randomization_test(strata=strata)
