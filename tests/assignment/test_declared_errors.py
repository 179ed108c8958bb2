"""Standard errors follow the declared clusters, in groups and in a kernel."""

import numpy as np
import pandas as pd
import pytest
from oracles import kernel_errors
from support import assert_same_fit, quiet
from worlds.assignments import deal
from worlds.groups import villages_of_pairs
from worlds.saturations import saturated_villages

import spillreg
from spillreg import OptionError, SpillregWarning, fit, randomized


@pytest.mark.parametrize("term", ["saturation(D, arm)", "lim(D)", "pooled(S>0)"])
def test_declared_clusters_are_those_of_the_errors(term):
    data, declared = saturated_villages(), randomized(clusters="village", saturations="arm")
    result = fit(f"Y ~ {term}", data, assignment=declared)
    assert result.nclusters == 80
    assert_same_fit(result, fit(f"Y ~ {term}", data, assignment=declared, cluster="village"))


@pytest.mark.parametrize("finer", [{"cluster": "household"}, {"vcov": "HC1"}])
def test_finer_errors_get_a_warning(finer):
    declared = randomized(clusters="village")
    with pytest.warns(SpillregWarning, match=f"too small.*leave out {min(finer)}="):
        fit("Y ~ saturation(D, arm)", saturated_villages(), assignment=declared, **finer)


def test_declared_clusters_need_no_groups():
    data = saturated_villages().drop(columns="household").eval("D = 1 * (arm > 0.5)")
    result = fit("Y ~ D", data, assignment=randomized(clusters="village"))
    assert_same_fit(result, fit("Y ~ D", data, cluster="village"))


def test_redraws_show_their_clusters():
    data, rng = saturated_villages().eval("D = 1 * (arm > 0.5)"), np.random.default_rng(0)
    draws = (rng.random((80, 200)) < 0.5)[data["village"]]
    assert fit("Y ~ D", data, assignment=randomized(draw=draws)).nclusters == 80


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("peers", ["named", "near", "tapered", "siblings"])
def test_the_kernel_joins_units_that_share_a_cluster(peers, seed, monkeypatch):
    if seed == 0:  # A large roster's kernel is multiplied in another way.
        monkeypatch.setattr("spillreg.estimation.covariances.cluster_kernel._SMALL", 0)
    rng, count = np.random.default_rng(seed), 400
    data = pd.DataFrame({"id": range(count), "room": rng.integers(0, 90, count)})
    data["D"], data["Y"] = (rng.random(90) < 0.5)[data["room"]] * 1, rng.normal(size=count)
    data["x"], data["household"] = rng.uniform(0, 300, count), rng.permutation(count) // 2
    apart = np.abs(data[["x"]].to_numpy() - data["x"].to_numpy())
    options = {"vcov": "HAC0", "network": spillreg.nearby(1, x="x")}
    adjacency, near = (apart <= 1) & (apart > 0), 1.0 * (apart <= 2)
    if peers == "tapered":
        options["kernel"], near = "bartlett", np.maximum(1 - apart / 2, 0)
    elif peers == "named":
        adjacency = (rng.random((count, count)) < 2 / count) & (apart > 0)
        ties = pd.DataFrame(np.argwhere(adjacency), columns=["a", "b"])
        options |= {"network": spillreg.network(ties, direction="out"), "unit": "id"}
        step = (adjacency | adjacency.T) + np.eye(count)
        near = 1.0 * (step @ step > 0)
    elif peers == "siblings":
        near = 1.0 * (data[["household"]].to_numpy() == data["household"].to_numpy())
        options, adjacency = {}, (near > 0) & (apart > 0)
    member = np.eye(90)[data["room"]]
    touched = member + adjacency @ member
    used = adjacency.any(axis=1)
    kernel = np.where(touched @ touched.T > 0, 1, near)[np.ix_(used, used)]

    declared = randomized(clusters="room", p=0.5)
    result = fit("Y ~ lim(D)", data, assignment=declared, sizes="ignore", **options)
    x = result._estimate.sample.regressors.matrix.dense()
    x = x[:, sorted(result._estimate.projection.kept)]
    if peers != "siblings":
        expected = kernel_errors(x, data["Y"].to_numpy()[used], kernel)
        np.testing.assert_allclose(result.std_errors, expected[:3])
        options["vcov"] = "HAC"
    # The default is scaled to be unbiased under independent errors.
    result = fit("Y ~ lim(D)", data, assignment=declared, sizes="ignore", **options)
    slope, annihilator = np.linalg.pinv(x)[2], np.eye(len(x)) - x @ np.linalg.pinv(x)
    form = (kernel * np.outer(slope, slope)) @ annihilator
    plain = kernel_errors(x, data["Y"].to_numpy()[used], kernel)[2]
    found = result.tidy().loc["peer_share"]
    assert found["std_error"] == pytest.approx(plain * np.sqrt(slope @ slope / np.trace(form)))
    assert found["df"] == pytest.approx(np.trace(form) ** 2 / np.trace(form @ form))
    if peers == "siblings":
        with pytest.raises(OptionError, match="groups cross the declared clusters"):
            result.bootstrap(99)


@quiet
def test_the_kernel_joins_units_whose_outer_rings_share_a_cluster():
    rng, count = np.random.default_rng(0), 400
    data = pd.DataFrame({"id": range(count), "room": rng.integers(0, 150, count)})
    data["D"], data["Y"] = (rng.random(150) < 0.5)[data["room"]] * 1, rng.normal(size=count)
    circle = pd.DataFrame({"a": range(count), "b": np.roll(np.arange(count), 1)})
    result = fit(
        "Y ~ lim(D, rings=[1, 2])",
        data,
        network=spillreg.network(circle, direction="either"),
        unit="id",
        assignment=randomized(clusters="room", p=0.5),
        vcov="HAC0",
    )
    apart = np.abs(np.subtract.outer(range(count), range(count)))
    steps = np.minimum(apart, count - apart)
    touched = (steps <= 2) @ np.eye(150)[data["room"]]
    x = result._estimate.sample.regressors.matrix.dense()
    x = x[:, sorted(result._estimate.projection.kept)]
    with np.errstate(invalid="ignore"):  # A hidden control's variance may be negative.
        expected = kernel_errors(x, data["Y"].to_numpy(), 1.0 * (touched @ touched.T > 0))
    np.testing.assert_allclose(result.std_errors, expected[:4])


def test_matched_pairs_with_their_effects_need_cr2():
    """With pair effects, a pair's two clusters have one score, which CR1 counts as two halves."""
    data = saturated_villages().eval("pair = village // 2").eval("arm = (1 + village % 2) / 3")
    data["D"] = deal(np.random.default_rng(0), data["village"].to_numpy(), data["arm"], 1)
    declared = randomized(clusters="village", strata="pair")
    with pytest.warns(SpillregWarning, match='Pass vcov="CR2"'):
        fit("Y ~ saturation(D, arm) | pair", data, assignment=declared)
    fit("Y ~ saturation(D, arm) | pair", data, assignment=declared, vcov="CR2")


def test_a_cell_is_worth_its_effective_clusters(job_placement_path):
    result = fit(
        "cdd6m ~ saturation(assigned, pct0)",
        job_placement_path,
        group="anonale",
        assignment=randomized(),
    )
    from spillreg.estimation.precision import weakest_cell

    assert 25 < weakest_cell(result._estimate.sample).clusters < 35


@quiet
def test_the_predicted_level_is_about_the_same_in_a_few_random_directions(monkeypatch):
    from spillreg.estimation import precision

    data = spillreg.datasets.households(300, size=5)
    result = fit('Y ~ peers(D, rule="ordered", order=age, k=3)', data, assignment=randomized())
    regression = result._estimate.regression
    exact = precision.rejection_rate(regression)
    monkeypatch.setattr(precision, "_WORK", 2 * len(data) * len(result.params) ** 2)
    assert precision.rejection_rate(regression) == pytest.approx(exact, rel=0.25)
    assert precision.rejection_rate(regression) != exact


def test_uneven_weights_of_a_plain_treatment_get_their_warning():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(600), "p": np.resize([0.01, 0.5], 600)})
    data["D"], data["Y"] = 1 * (rng.random(600) < data["p"]), rng.normal(size=600)
    with pytest.warns(SpillregWarning, match=r"uneven.* Pass adjust=True\.$"):
        fit("Y ~ D", data, assignment=randomized(p="p"))
    assert fit("Y ~ D", data, assignment=randomized(p="p"), adjust=True).nobs == 600


def test_a_cell_of_many_units_is_not_taken_for_many_clusters():
    from spillreg.estimation.precision import weakest_cell

    data = villages_of_pairs(200, [20, 40])
    result = fit("Y ~ peers(D)", data, assignment=randomized(), cluster="village")
    cell = 2 * data["D"] + data.groupby("household")["D"].transform("sum") - data["D"]
    counts = pd.crosstab(data["village"], cell)
    effective = (counts.sum() ** 2 / (counts**2).sum()).min()
    assert 30 < effective < 200
    assert weakest_cell(result._estimate.sample).clusters == pytest.approx(effective, rel=0.1)


@pytest.mark.parametrize(
    ("villages", "sizes", "formula", "weights"),
    [
        (200, [20, 40], "Y ~ peers(D) * C(region)", None),
        (200, [20, 40], "Y ~ peers(D)", "w"),
        (3000, [2], "Y ~ peers(D)", "w"),
        (800, [8], "Y ~ peers(D) * remote", None),
    ],
)
def test_full_cells_do_not_hide_that_a_test_rests_on_few_clusters(
    villages, sizes, formula, weights
):
    data = villages_of_pairs(villages, sizes).eval("region = village % 8")
    data["remote"] = 1 * (data["village"] < 10)
    data["w"] = np.where(data["village"] < max(8, villages / 150), 1000.0, 1.0)
    options = {"assignment": randomized(), "cluster": "village", "weights": weights}
    with pytest.warns(SpillregWarning, match='rest on few .*Pass vcov="CR2"'):
        fit(formula, data, **options)
