"""CR2, HAC and their degrees of freedom against dense formulas, by each way of computing them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracles import sandwich_moments
from support import quiet
from worlds.groups import awkward_clusters

import spillreg
from spillreg import fit, model_matrix
from spillreg.estimation.covariances import dummy_moments, inverse_root, satterthwaite
from spillreg.estimation.least_squares.hat import DummyHat

pytestmark = quiet
TESTED = ["D", "x", "z", "v"]


def dense_parts(formula, data, weights):
    """The tested estimates, their rows of (X'WX)⁻¹X'W, and I - H."""
    x = model_matrix(formula, data).rhs
    roots = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
    influence = np.linalg.pinv(x.to_numpy() * roots[:, None], 1e-11) * roots
    tested = influence[x.columns.get_indexer(TESTED)]
    return tested @ data["Y"].to_numpy(), tested, np.eye(len(data)) - x.to_numpy() @ influence


@pytest.fixture(params=["kept", "by row", "by block"])
def route(request, monkeypatch):
    monkeypatch.setattr(satterthwaite, "KEPT_PER_ROW", 99 if request.param == "kept" else 0)
    monkeypatch.setattr(satterthwaite, "FEW_LEVELS", 999 if request.param == "by row" else 0)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("seed", "effects", "cluster"),
    [(0, "village", "region"), (1, "pair + grade", "region"), (2, "village", "pair")],
)
def test_cr2_and_its_joint_test_equal_the_dense_formulas(seed, effects, cluster, weights):
    data, formula = awkward_clusters(seed), f"Y ~ D + x + z + v + local | {effects}"
    estimates, influence, annihilator = dense_parts(formula, data, weights)
    together = np.equal.outer(*[data[cluster].to_numpy()] * 2)
    values, vectors = np.linalg.eigh(together * (annihilator @ annihilator.T))
    kept = values > 1e-10
    adjusted = influence @ (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    scores = adjusted * (annihilator @ data["Y"].to_numpy())
    covariance = scores @ together @ scores.T

    result = fit(formula, data, vcov="CR2", cluster=cluster, weights=weights, engine="moments")
    np.testing.assert_allclose(result.cov.loc[TESTED, TESTED], covariance, rtol=1e-8)
    single = sandwich_moments(adjusted[:1], together, annihilator)[1]
    assert result.tidy().loc["D", "df"] == pytest.approx(single, rel=1e-8)
    eta = sandwich_moments(adjusted, together, annihilator)[1]
    test = result.test([f"{name} = 0" for name in TESTED])
    assert test.df[1] == pytest.approx(eta - 3, rel=1e-8)
    wald = estimates @ np.linalg.solve(covariance, estimates)
    assert test.stat == pytest.approx(wald / 4 * (eta - 3) / eta, rel=1e-7)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("effects", "shape"), [("village", "uniform"), ("grade", "bartlett")])
def test_a_kernels_joint_test_has_the_dense_formulas_df(effects, shape, weights):
    data, formula = awkward_clusters(3), f"Y ~ D + x + z + v | {effects}"
    data["east"], data["north"] = data["pair"] % 18, data["pair"] // 18
    places = data[["east", "north"]].to_numpy()
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    kernel = (distances <= 1.7) * (1 if shape == "uniform" else 1 - distances / 1.7)
    _, influence, annihilator = dense_parts(formula, data, weights)
    eta = sandwich_moments(influence, kernel, annihilator)[1]
    near = spillreg.nearby(1.2, x="east", y="north")
    result = fit(
        formula, data, network=near, bandwidth=1.7, kernel=shape, weights=weights, engine="moments"
    )
    test = result.test([f"{name} = 0" for name in TESTED])
    assert test.df[1] == pytest.approx(eta - 3, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_root_by_level_equals_the_root_found_outright(seed, monkeypatch):
    data = awkward_clusters(seed)
    options = {"vcov": "CR2", "cluster": "region", "weights": "w" if seed % 3 else None}
    formula = "Y ~ D + x + local | village" + " + grade" * (seed % 2)
    tables = []
    for outright in (0, np.inf):
        monkeypatch.setattr(inverse_root, "OUTRIGHT", outright)
        tables.append(fit(formula, data, engine="moments", **options).tidy())
    pd.testing.assert_frame_equal(*tables, rtol=1e-8)


@pytest.mark.parametrize("ratio", [0.25, 1e-2, 1e-5, 1e-8])
def test_the_sum_of_inverses_is_the_inverse_root(ratio):
    values = np.geomspace(3 * ratio, 3, 200)
    shifts, weights = inverse_root._quadrature(values[0], values[-1])
    found = (weights / (values[:, None] + shifts)).sum(axis=1)
    np.testing.assert_allclose(found, values**-0.5, rtol=max(1e-13, 1e-16 / ratio))


def peak(run):
    tracemalloc.start()
    run()
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return held


def test_cr2_holds_nothing_of_a_clusters_rows_by_its_levels():
    data = spillreg.datasets.households(groups=8000).assign(region=lambda d: d["household"] % 4)
    data["village"] = data["household"] // 8
    options = {"vcov": "CR2", "cluster": "region", "weights": "age"}
    fit("Y ~ lim(D) | village", data[:300], engine="moments", **options)
    assert peak(lambda: fit("Y ~ lim(D) | village", data, **options)) < 1000 * len(data)


def test_a_joint_test_on_a_network_holds_little_more_than_the_fit():
    data = spillreg.datasets.villages(4000)
    options = {"network": spillreg.nearby(3, lat="lat", lon="lon"), "engine": "moments"}
    result = fit("Y ~ peers(D)", data, **options)
    assert peak(result.test_no_spillover) < 2.5 * peak(lambda: fit("Y ~ peers(D)", data, **options))


@pytest.mark.parametrize(("shape", "weights"), [("uniform", None), ("bartlett", "w")])
def test_sparse_dummies_give_the_dense_formulas_correction(shape, weights, monkeypatch):
    monkeypatch.setattr(DummyHat, "if_cheaper", lambda projection, _: DummyHat.of(projection))
    monkeypatch.setattr(dummy_moments, "_BATCH", 20)
    data, formula = awkward_clusters(3), "Y ~ D + x + z + v | village + grade"
    data["east"], data["north"] = data["pair"] % 18, data["pair"] // 18
    places = data[["east", "north"]].to_numpy()
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    kernel = (distances <= 1.7) * (1 if shape == "uniform" else 1 - distances / 1.7)
    _, influence, annihilator = dense_parts(formula, data, weights)
    near = spillreg.nearby(1.2, x="east", y="north")
    result = fit(formula, data, network=near, bandwidth=1.7, kernel=shape, weights=weights)

    first, residuals = influence[0], annihilator @ data["Y"].to_numpy()
    spread = (first[:, None] * kernel * first) @ annihilator @ annihilator.T
    variance = (first * residuals) @ kernel @ (first * residuals) * (first @ first) / spread.trace()
    df = spread.trace() ** 2 / (spread @ spread).trace()
    np.testing.assert_allclose(result.tidy().loc["D", ["std_error", "df"]], [variance**0.5, df])
    eta = sandwich_moments(influence, kernel, annihilator)[1]
    assert result.test([f"{name} = 0" for name in TESTED]).df[1] == pytest.approx(eta - 3, rel=1e-8)


def test_many_levels_on_a_map_need_no_matrix_of_rows_by_levels(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=3000) for name in ("Y", "x", "y")})
    data = data.assign(D=rng.integers(0, 2, 3000), school=rng.integers(0, 90, 3000))
    data["teacher"] = rng.integers(0, 80, 3000)

    def results():
        near = spillreg.nearby(0.03, x="x", y="y")
        found = fit("Y ~ pooled(S>0) | school + teacher", data, network=near, engine="moments")
        return [*found.tidy().to_numpy().ravel(), *found.policy(0.3)["std_error"]]

    with monkeypatch.context() as patch:
        patch.setattr(DummyHat, "if_cheaper", lambda *_: None)
        expected = results()
    monkeypatch.setattr("spillreg.estimation.least_squares.absorption.LEVERAGE", 0)
    np.testing.assert_allclose(results(), expected, rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_rescaling_alone_is_that_of_the_whole_correction(weights):
    data = awkward_clusters(3)
    near = spillreg.nearby(1.2, x="pair")
    result = fit("Y ~ D + x + z | village + grade", data, network=near, weights=weights)
    covariance, loadings = result._estimate.covariance, result._estimate.projection.lift[1:4]
    np.testing.assert_allclose(covariance.rescale(loadings), covariance.correct(loadings)[0])


@pytest.mark.parametrize("weights", [None, "w"])
def test_few_clusters_and_sparse_dummies_give_the_dense_formulas_df(weights, monkeypatch):
    monkeypatch.setattr(DummyHat, "if_cheaper", lambda projection, _: DummyHat.of(projection))
    data, formula = awkward_clusters(1), "Y ~ D + x + z + v | village + grade"
    _, influence, annihilator = dense_parts(formula, data, weights)
    together = np.equal.outer(*[data["region"].to_numpy()] * 2)
    covariance = fit(formula, data, cluster="region", weights=weights)._estimate.covariance
    moments = satterthwaite.cluster_moments(covariance.influence, covariance.units, influence.T)
    df = satterthwaite.hotelling_df([satterthwaite.Noise.of(moments, 0)])
    assert df == pytest.approx(sandwich_moments(influence, together, annihilator)[1], rel=1e-8)
