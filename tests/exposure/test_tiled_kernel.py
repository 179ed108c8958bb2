"""Kernels on a map that do not list their pairs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spillreg
from spillreg.core import limits
from spillreg.exposure.peers import spatial
from spillreg.exposure.peers.tiled_kernel import TiledKernel


def use_tiles(monkeypatch):
    monkeypatch.setattr(spatial, "LISTED_EACH", 0)
    monkeypatch.setattr(spatial, "LISTED_IN_ALL", 0)


def haversine(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    north, east = np.sin((lat - lat[:, None]) / 2) ** 2, np.sin((lon - lon[:, None]) / 2) ** 2
    half = np.sqrt(north + np.cos(lat) * np.cos(lat[:, None]) * east)
    return 2 * spatial.EARTH_KM * np.arcsin(np.minimum(half, 1))


@pytest.mark.parametrize("shape", ["uniform", "bartlett"])
@pytest.mark.parametrize(("side", "bandwidth"), [(2, 90), (2, 7), (89, 9000), (89, 30_000)])
def test_products_equal_those_of_the_dense_kernel(shape, side, bandwidth, monkeypatch):
    use_tiles(monkeypatch)
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-side, side, (2, 700)) * rng.random(700) * [[1], [2]]
    apart = haversine(lat, lon + 180)
    dense = (apart <= bandwidth) * (1 - (shape == "bartlett") * apart / bandwidth)
    kernel = spatial.Coordinates([lat, lon + 180], sphere=True).kernel(bandwidth, shape)
    assert isinstance(kernel, TiledKernel)
    columns = rng.normal(size=(700, 3))
    levels = sparse.csr_array(np.eye(90)[rng.integers(0, 90, 700)] * columns[:, :1])
    np.testing.assert_allclose(kernel @ columns, dense @ columns, atol=1e-8)
    np.testing.assert_allclose(kernel.power(2) @ lat, dense**2 @ lat, atol=1e-7)
    np.testing.assert_allclose((kernel @ levels).toarray(), dense @ levels.toarray(), atol=1e-8)
    assert kernel.upper_bound(lat**2) >= lat**2 @ dense @ lat**2 * (1 - 1e-12)


@pytest.mark.parametrize("origin", [0, 4_321_000.7])
@pytest.mark.parametrize("squared", [1, 2, 25, 325])
def test_a_grid_point_on_the_edge_is_within_the_bandwidth(origin, squared, monkeypatch):
    use_tiles(monkeypatch)
    row, column = np.divmod(np.arange(900), 30)
    within = (row - row[:, None]) ** 2 + (column - column[:, None]) ** 2 <= squared
    grid = spatial.Coordinates([origin + 0.1 * row, origin + 0.1 * column], sphere=False)
    kernel = grid.kernel(0.1 * np.sqrt(squared), "uniform")
    np.testing.assert_array_equal(kernel @ np.eye(900), within)
    np.testing.assert_array_equal(kernel.tocsr().toarray(), within)


def villages(count=600):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, count))
    columns = {"x": x, "y": y, "village": x // 0.8 * 20 + y // 0.8, "w": rng.uniform(1, 3, count)}
    data = pd.DataFrame({**columns, "D": rng.integers(0, 2, count), "Y": rng.normal(size=count)})
    return data.assign(Z=rng.normal(size=count), by_village=data["village"] % 2)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Y ~ lim(D)", {"vcov": "HAC0"}),
        ("Y ~ lim(D)", {"vcov": "HAC+"}),
        ("Y ~ lim(D) | village", {"weights": "w", "kernel": "bartlett"}),
        ("Y ~ pooled(S>1) | village", {}),
        ("Y ~ lim(by_village)", {"assignment": spillreg.randomized(clusters="village")}),
    ],
)
@pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")
def test_fits_are_those_of_the_listed_kernel(formula, options, monkeypatch):
    def results():
        near = spillreg.nearby(0.5, x="x", y="y")
        fit = spillreg.fit(formula, villages(), network=near, bandwidth=2.5, **options)
        fit = pickle.loads(pickle.dumps(fit))
        cells = fit.cells().select_dtypes("number").to_numpy().ravel() if "pool" in formula else []
        return [*fit.tidy().to_numpy().ravel(), fit.test_no_spillover().pvalue, *cells]

    listed = results()
    use_tiles(monkeypatch)
    np.testing.assert_allclose(results(), listed, rtol=1e-8)


def test_a_bandwidth_may_join_more_pairs_than_could_be_listed(monkeypatch):
    use_tiles(monkeypatch)
    monkeypatch.setattr(limits, "STORED_PAIRS", 10_000)
    given = {"network": spillreg.nearby(0.1, x="x", y="y"), "vcov": "HAC0"}
    assert spillreg.fit("Y ~ D", villages(), bandwidth=2, **given).std_errors["D"] > 0
    with pytest.warns(spillreg.SpillregWarning) as caught:
        spillreg.fit("Y ~ D", villages(), bandwidth=6, **given)
    assert "of all pairs of rows" in str(caught[0].message)
    monkeypatch.setattr(limits, "SUMMED_PAIRS", 20_000)
    with pytest.raises(spillreg.OptionError, match=r"the limit is 20,000\. Use a smaller band"):
        spillreg.fit("Y ~ D", villages(), bandwidth=2, **given)
    assert spillreg.fit("Y ~ D", villages(), bandwidth=1, **given).std_errors["D"] > 0


def test_a_negative_variance_on_a_large_map_is_advised_without_a_decomposition(monkeypatch):
    # Neighbours along the road have opposite outcomes, so their products outweigh the squares.
    road = pd.DataFrame({"x": np.arange(1200), "Y": np.arange(1200) % 2})
    options = {"network": spillreg.nearby(1, x="x"), "bandwidth": 1, "engine": "moments"}
    with monkeypatch.context() as patch:
        patch.delattr(np.linalg, "eigh")
        with pytest.warns(spillreg.SpillregWarning, match=r'negative.* Pass vcov="HAC\+"\.'):
            spillreg.fit("Y ~ 1", road, vcov="HAC0", **options)
    assert spillreg.fit("Y ~ 1", road, vcov="HAC+", **options).std_errors["Intercept"] > 0
