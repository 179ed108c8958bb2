"""A numeric treatment under a declared assignment."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.peers import case
from worlds.strata import doses_by_cluster

import spillreg
from spillreg import DataError, OptionError, fit, randomized

pytestmark = quiet


@pytest.mark.parametrize("clusters", [None, "cluster"])
def test_the_expected_dose_is_that_of_every_permutation(clusters):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(8), 2) if clusters else np.arange(8)
    rows, doses = len(cluster), np.array([0, 3, 4.5, 10, 0, 0, 7, 20.0])
    data = pd.DataFrame({"cluster": cluster, "stratum": cluster // 4, "cash": doses[cluster]})
    data = data.assign(Y=rng.normal(size=rows), pop=rng.uniform(1, 5, rows), x=rng.random(rows))
    weights = (np.abs(np.subtract.outer(*[data["x"].to_numpy()] * 2)) <= 0.4) & ~np.eye(
        rows, dtype=bool
    )
    # Copies, far off and in strata of their own, give the regression enough rows.
    copies = [data.add([8 * k, 2 * k, 0, rng.normal(), 0, 5 * k]) for k in range(4)]
    copies = [copy.assign(pop=copy["pop"] ** (1 + k)) for k, copy in enumerate(copies)]
    result = fit(
        'Y ~ lim(cash, dose=True, weight=pop, denominator="none")',
        pd.concat(copies, ignore_index=True),
        network=spillreg.nearby(0.4, x="x"),
        assignment=randomized(strata="stratum", clusters=clusters),
        vcov="iid",
    )
    expected = result._estimate.sample.assignment.expected
    ((at_zero, at_mean),), (marginal,) = expected.given_own.values(), expected.marginal.values()
    at_zero, at_mean, marginal = at_zero[:rows], at_mean[:rows], marginal[:rows]
    orders = itertools.product(itertools.permutations(doses[:4]), itertools.permutations(doses[4:]))
    draws = np.array([[*first, *second] for first, second in orders])[:, cluster]
    columns = (draws * data["pop"].to_numpy()) @ weights.T
    np.testing.assert_allclose(marginal, columns.mean(axis=0))
    # The clusters are of one size, so the mean over rows is that over clusters.
    share = data["cash"] / data["cash"][data["cash"] > 0].mean()
    same = draws == data["cash"].to_numpy()
    np.testing.assert_allclose(at_zero + share * (at_mean - at_zero), np.average(columns, 0, same))


@pytest.mark.parametrize("kind", ["groups", "decay"])
@pytest.mark.parametrize("adjust", [False, True])
def test_a_dose_of_one_amount_is_the_binary_fit(kind, adjust):
    found = case(kind, seed=1, rows=400)
    data = doses_by_cluster(found).assign(
        D=lambda d: 1 * (d["cash"] > 0), cash=lambda d: 50 * d["D"]
    )
    plan = randomized(strata="stratum", clusters="cluster", eligible="poor")
    options = {**found.options, "assignment": plan, "adjust": adjust, "vcov": "HC1"}
    binary = fit("Y ~ lim(D, weight=pop) * male", data, **options).tidy()
    dose = fit("Y ~ lim(cash, dose=True, weight=pop) * male", data, **options).tidy()
    np.testing.assert_allclose(dose["statistic"], binary["statistic"])
    np.testing.assert_allclose(50 * dose["estimate"][1:3], binary["estimate"][1:3])


def test_direct_effects_that_vary_are_no_spillover():
    """Clusters of ten share a dose. Those who name more friends in theirs respond more to it."""
    rng, rows = np.random.default_rng(0), 6000
    cluster, inward = np.arange(rows) // 10, rng.random(rows) < 0.5
    inside = rng.random((rows, 4)) < np.where(inward, 0.9, 0.2)[:, None]
    mates = 10 * cluster[:, None] + (np.arange(rows)[:, None] + np.arange(1, 5)) % 10
    friends = np.where(inside, mates, rng.integers(0, rows, (rows, 4)))
    ties = spillreg.network(
        pd.DataFrame({"id": np.repeat(np.arange(rows), 4), "friend": friends.ravel()}),
        direction="out",
    )
    data = pd.DataFrame({"id": np.arange(rows), "cluster": cluster})
    data["cash"] = rng.gamma(2, 1, 600)[cluster]
    data["Y"] = data["cash"] * (1 + inward) + 0.1 * rng.normal(size=rows)
    formula, options = "Y ~ lim(cash, dose=True)", {"unit": "id", "network": ties}
    naive = fit(formula, data, cluster="cluster", **options).tidy()
    declared = fit(formula, data, assignment=randomized(clusters="cluster"), **options).tidy()
    assert naive.loc["peer_dose", "statistic"] > 6
    assert abs(declared.loc["peer_dose", "statistic"]) < 3
    assert declared.loc["cash", "lower"] < 1.5 < declared.loc["cash", "upper"]


@pytest.mark.parametrize("waves", [1, 3])
def test_redraws_permute_the_doses_within_strata(waves):
    found = case("map", seed=2)
    data = doses_by_cluster(found)
    long = pd.concat(
        [data.assign(wave=k, cash=data["cash"] * (k + (waves == 1))) for k in range(waves)]
    )
    plan = randomized(strata="stratum", clusters="cluster", eligible="poor")
    options = {**found.options, "assignment": plan, "unit": "id", "time": "wave"}
    result = fit("Y ~ lim(cash, dose=True)", long.reset_index(drop=True), **options)
    mechanism, seen = result._estimate.sample.assignment.mechanism, set()
    for draw in mechanism.redraws(np.random.default_rng(0), 5):
        doses = draw.doses.reshape(waves, -1)
        drawn = data.assign(drawn=doses[min(1, waves - 1)])
        assert not drawn["drawn"][~drawn["poor"]].any()
        assert (drawn[drawn["poor"]].groupby("cluster")["drawn"].nunique() == 1).all()
        for _, stratum in drawn[drawn["poor"]].drop_duplicates("cluster").groupby("stratum"):
            assert sorted(stratum["drawn"]) == sorted(stratum["cash"])
        if waves > 1:
            np.testing.assert_array_equal(doses, np.outer([0, 1, 2], doses[1]))
        seen.add(doses.tobytes())
    assert len(seen) == 5


def test_what_a_declared_dose_refuses():
    data = case("groups", seed=0).data
    with pytest.raises(OptionError, match="permuted.*control="):
        fit("Y ~ lim(cash, dose=True)", data, assignment=randomized(p=0.5))
    with pytest.raises(DataError, match="treatment varies within"):
        fit("Y ~ lim(age, dose=True)", data, assignment=randomized(clusters="block"))


@pytest.mark.parametrize("subset", [None, "cash < 50"])
def test_a_placebo_draw_is_the_fit_on_the_permuted_doses(subset):
    found = case("decay", seed=3)
    data, plan = (
        doses_by_cluster(found),
        randomized(strata="stratum", clusters="cluster", eligible="poor"),
    )
    formula = "Y ~ lim(cash, dose=True, weight=pop)"
    options = {**found.options, "assignment": plan, "subset": subset, "isolates": "keep"}
    result = fit(formula, data, **options)
    placebo = result.placebo(19, seed=4)
    draws = result._estimate.sample.assignment.mechanism.redraws(np.random.default_rng(4), 19)
    refits = [fit(formula, data.assign(cash=draw.doses), **options).params[1:] for draw in draws]
    np.testing.assert_allclose(placebo.tidy()["mean"], np.mean(refits, axis=0))
    np.testing.assert_allclose(placebo.tidy()["sd"], np.std(refits, axis=0, ddof=1))
