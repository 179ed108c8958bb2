"""Peers in networks and across distance, against dense matrices."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats
from support import assert_same_fit, quiet
from worlds.groups import roster
from worlds.places import named_friends

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, model_matrix, nearby, network, randomized
from spillreg.core import limits
from spillreg.core.errors import muted

pytestmark = quiet


def relation(kind, seed):
    """The data, `network=`, the dense matrix of peers and that of distances."""
    data, ties, named = named_friends(seed)
    if kind in ("out", "in", "either", "mutual"):
        peers = {"out": named, "in": named.T, "either": named | named.T, "mutual": named & named.T}[
            kind
        ]
        steps = sparse.csgraph.shortest_path(peers.astype(float), directed=False, unweighted=True)
        return data, network(ties, direction=kind), peers, steps
    data[["x", "y"]] = data[["x", "y"]].round(1)
    if kind == "sphere":  # Across the date line.
        data["lat"], data["lon"] = 60 + data["x"] / 111, (data["y"] / 55 + 360) % 360 - 180
        lat, lon = np.radians(data[["lat", "lon"]].to_numpy().T)
        half = np.sin(np.subtract.outer(lat, lat) / 2) ** 2
        half += np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
        apart, made = 2 * 6371.0088 * np.arcsin(np.sqrt(half)), nearby(0.3, lat="lat", lon="lon")
    else:
        apart = np.hypot(*(np.subtract.outer(v, v) for v in data[["x", "y"]].to_numpy().T)).round(
            12
        )
        first, second = np.nonzero(np.triu(apart < 1))
        ids = data["id"].to_numpy()
        table = {"a": ids[first], "b": ids[second].astype(str), "km": apart[first, second]}
        made = nearby(0.3, x="x", y="y") if kind == "plane" else nearby(0.3, distances=table)
    return data, made, (apart <= 0.3) & ~np.eye(len(data), dtype=bool), apart


KINDS = ["out", "in", "either", "mutual", "plane", "sphere", "table"]


@pytest.mark.parametrize("kind", KINDS)
def test_exposures_equal_dense_sums(kind):
    data, made, peers, apart = relation(kind, 0)
    data.loc[5, "D"] = np.nan
    d, n, male = data["D"].fillna(0).to_numpy(), peers.sum(axis=1), data["male"].to_numpy()
    kept = (n > 0) & ~peers[:, 5] & (data.index != 5)
    s = peers @ d
    expected = {
        "peers(D)": ("spill[D=0,S=1]", (d == 0) & (s == 1)),
        "pooled(P>0.5)": ("spill[D=1,P>0.5]", (d == 1) & (2 * s > n)),
        'peers(D, rule="share")': ("spill[D=0,P=1]", (d == 0) & (s == n)),
        "lim(D)": ("peer_share", s / np.maximum(n, 1)),
        'lim(D, denominator="none")': ("peer_count", s),
        "lim(D, by=male)": ("peer_share(male=1)", peers @ (d * male) / np.maximum(peers @ male, 1)),
        "lim(D) + peer_mean(age)": ("peer_mean(age)", peers @ data["age"] / np.maximum(n, 1)),
        'peers(D, rule="stratified", by=male, additive=True)': (
            "spill[D=0,S(male=1)=1]",
            (d == 0) & (peers @ (d * male) == 1),
        ),
        'peers(D, rule="ordered", order=age, k=1)': (
            "spill[D=0,peers=1]",
            (1 - d) * d[np.where(peers, data["age"], 99).argmin(axis=1)],
        ),
    }
    if kind in KINDS[4:]:
        del expected['peers(D, rule="ordered", order=age, k=1)']  # Here distance comes first.
        outer = (peers & (apart > 0.2)) @ d
        nearest = np.where(peers, apart, 99).argmin(axis=1)
        expected['lim(D, denominator="none", rings=[0.2, 0.3])'] = "peer_count(0.2-0.3)", outer
        if kind != "sphere":
            expected['peers(D, rule="ordered", k=1)'] = "spill[D=1,peers=1]", d * d[nearest]
    for term, (name, values) in expected.items():
        x = model_matrix(f"~ {term}", data, unit="id", network=made)
        assert list(x.index) == list(data.index[kept])
        np.testing.assert_allclose(x[name], values[kept], err_msg=term)
        np.testing.assert_allclose(x.model_spec.get_model_matrix(data), x)


@pytest.mark.parametrize("controls", ["", "+ age | school + grade"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", ["out", "plane", "sphere", "table"])
def test_covariances_equal_their_dense_formulas(kind, weights, controls):
    data, made, _, apart = relation(kind, 1)
    data["Y"] = data["Y"].where(data.index % 11 > 0)
    formula, given = f"Y ~ pooled(S>0) {controls}", {"unit": "id", "network": made}
    y, x = model_matrix(formula, data, **given)
    rows, shape = x.index, "bartlett" if kind == "plane" else None
    whole = (
        np.maximum(1 - apart / 0.6, 0) if shape else 1.0 * (apart <= (2 if kind == "out" else 0.6))
    )
    root = np.sqrt(data.loc[rows, "w"].to_numpy()) if weights else np.ones(len(rows))
    influence = np.linalg.pinv(x.to_numpy() * root[:, None]) * root
    annihilator = np.eye(len(rows)) - x.to_numpy() @ influence
    e, omega = annihilator @ y.to_numpy()[:, 0], annihilator @ annihilator.T
    values, vectors = np.linalg.eigh(whole)
    kernel, mended = (
        k[np.ix_(rows, rows)] for k in (whole, (vectors * values.clip(0)) @ vectors.T)
    )
    fits = {
        v: fit(formula, data, vcov=v, weights=weights, kernel=shape, **given)
        for v in ("HAC0", "HAC", "HAC+")
    }
    for text, a in (("D", influence[1]), ("D - spill[D=0,S>0]", influence[1] - influence[2])):
        c = kernel * np.outer(a, a)
        trace = np.trace(c @ omega)
        expected = {
            "HAC0": (e @ c @ e, np.inf),
            "HAC": (e @ c @ e * (a @ a) / trace, trace**2 / np.trace(c @ omega @ c @ omega)),
            "HAC+": ((a * e) @ mended @ (a * e), np.inf),
        }
        for vcov, (variance, df) in expected.items():
            found = fits[vcov].contrast(text)
            assert (found["std_error"] ** 2, found["df"]) == pytest.approx((variance, df), rel=1e-8)
            assert fits[vcov].test(f"{text} = 0").pvalue == pytest.approx(found["pvalue"])

    a = np.linalg.inv(linalg.sqrtm(influence[2:4] @ influence[2:4].T)) @ influence[2:4]
    mean = np.array([[np.trace(kernel * np.outer(s, t) @ omega) for s in a] for t in a])
    b = np.linalg.inv(linalg.sqrtm(mean)) @ a
    forms = [(kernel * np.outer(s, t) + kernel * np.outer(t, s)) / 2 @ omega for s in b for t in b]
    eta, estimate = 6 / sum(2 * np.trace(m @ m) for m in forms), a @ y.to_numpy()[:, 0]
    stat = estimate @ np.linalg.solve((b * e) @ kernel @ (b * e).T, estimate) / 2 * (eta - 1) / eta
    test = fits["HAC"].test_no_spillover()
    assert (test.stat, test.df[1]) == pytest.approx((stat, eta - 1), rel=1e-7)
    np.testing.assert_allclose(np.diag(fits["HAC"].cov), fits["HAC"].std_errors ** 2)


def test_complete_groups_are_the_group_fit(engine):
    data = roster(0, groups=300).rename_axis("id").reset_index()
    ties = network(data.merge(data, on="household")[["id_x", "id_y"]])
    grouped = fit("Y ~ peers(D) + age | school", data, engine=engine)
    found = fit(grouped.formula, data, unit="id", network=ties, vcov="HAC0", engine=engine)
    np.testing.assert_allclose(found.params, grouped.params)
    rows, counted = len(data), len(grouped.params) + 6 + 2
    factor = 300 / 299 * (rows - 1) / (rows - counted)
    np.testing.assert_allclose(found.cov * factor, grouped.cov)
    np.testing.assert_allclose(found.policy(0.4)["estimate"], grouped.policy(0.4)["estimate"])
    clustered = fit(grouped.formula, data, unit="id", network=ties, cluster="household", vcov="CR2")
    assert_same_fit(clustered, fit(grouped.formula, data, vcov="CR2"))
    np.testing.assert_allclose(
        clustered.bootstrap(99, seed=0).tidy(),
        fit(grouped.formula, data, vcov="CR2").bootstrap(99, seed=0).tidy(),
    )


@pytest.mark.parametrize("seed", range(3))
def test_exact_probabilities_on_a_network(seed):
    rng = np.random.default_rng(seed)
    peers = (rng.random((10, 11)) < 0.5) & ~np.eye(10, 11, dtype=bool)
    peers[np.arange(10), (np.arange(10) + 1) % 10] = True
    data = pd.DataFrame(
        {"id": range(10), "room": [0] * 4 + [1] * 6, "D": [1, 0] * 5, "Y": rng.random(10)}
    )
    ties = network(np.argwhere(peers).tolist(), direction="out", unknown="untreated")
    found = fit(
        "Y ~ lim(D)",
        data,
        unit="id",
        network=ties,
        sizes="ignore",
        vcov="iid",
        assignment=randomized(strata="room"),
    )
    draws = np.array(
        [d for d in itertools.product((0, 1), repeat=10) if (sum(d[:4]), sum(d[4:])) == (2, 3)]
    )
    for (d, s), probabilities in found.exposure_probabilities().items():
        np.testing.assert_allclose(
            probabilities, ((draws == d) & (draws @ peers[:, :10].T == s)).mean(axis=0), atol=1e-12
        )
    np.testing.assert_allclose(found.exposure_probabilities().sum(axis=1), 1)


def test_dirty_ties_are_matched_by_id_and_counted(tmp_path):
    data, ties, _ = named_friends(0)
    expected = fit("Y ~ lim(D)", data, unit="id", network=network(ties, direction="out"))
    extra = pd.DataFrame({"id": [100, 107, 107, np.nan], "friend": [100, 5, np.nan, 100]})
    dirty = pd.concat([ties, ties[:3], extra])
    dirty.to_csv(tmp_path / "ties.csv", index=False)
    padded = data.assign(id=data["id"].map("{:05d}".format))
    for table, units in (
        (dirty, padded),
        (dirty.astype(str), data),
        (tmp_path / "ties.csv", data[::-1]),
    ):
        made = network(table, direction="out", unknown="drop")
        assert "2 blanks, 1 self tie, 3 repeats" in str(made)
        found = fit("Y ~ lim(D)", units, unit="id", network=made)
        assert_same_fit(found, expected)
        assert "1 tie with ids outside the data" in found.summary()
    untreated = network(dirty, direction="out", unknown="untreated")
    shares = [
        model_matrix("lim(D)", data, unit="id", network=n)["peer_share"] for n in (untreated, made)
    ]
    n, row = (ties["id"] == 107).sum(), data.index[data["id"] == 107][0]
    assert shares[0][row] == pytest.approx(shares[1].get(row, 0) * n / (n + 1))


def test_every_form_of_ties_gives_one_fit():
    data, ties, named = named_friends(0)
    wide = (
        ties.assign(k=ties.groupby("id").cumcount())
        .pivot(index="id", columns="k", values="friend")
        .add_prefix("f")
    )
    graph = nx.from_pandas_edgelist(ties, "id", "friend")
    forms = [
        network(ties[["friend", "id"]], source="id", direction="either"),
        network(wide.reset_index(), target=list(wide), direction="either"),
        network(wide.reset_index(), direction="either"),
        network(graph),
        network(nx.DiGraph(ties.to_numpy().tolist()), direction="either"),
        network(sparse.csr_array(named | named.T), ids=data["id"]),
    ]
    fits = [fit("Y ~ pooled(S>0)", data, unit="id", network=form) for form in forms]
    for other in fits:
        assert_same_fit(pickle.loads(pickle.dumps(other)), fits[0])


@pytest.mark.parametrize("kind", ["out", "plane", "table"])
def test_long_data_has_peers_at_one_time_and_errors_across_times(kind):
    data, made, _, _ = relation(kind, 2)
    given = {"unit": "id", "network": made, "vcov": "HAC0", "sizes": "ignore"}
    long = pd.concat([data.assign(wave=0), data.assign(wave=1)])
    once = fit("Y ~ lim(D)", data, **given).tidy()
    np.testing.assert_allclose(fit("Y ~ lim(D)", long, time="wave", **given).tidy(), once)
    with pytest.raises(SpillregError, match='time="wave"'):
        fit("Y ~ lim(D)", long, **given)
    if kind == "plane":
        with pytest.warns(SpillregWarning, match="look long"):
            fit("Y ~ lim(D)", long, network=made)


def test_a_group_bounds_the_radius_and_subset_keeps_peers():
    data, made, peers, _ = relation("plane", 0)
    peers = peers & np.equal.outer(*[data["male"].to_numpy()] * 2)
    x = model_matrix('lim(D, denominator="none")', data, network=made, group="male")
    np.testing.assert_array_equal(x["peer_count"], (peers @ data["D"])[peers.any(axis=1)])
    older = fit("Y ~ lim(D)", data, network=made, subset="age > 9")
    assert_same_fit(
        older, fit("Y ~ lim(D)", data.assign(Y=data["Y"].where(data["age"] > 9)), network=made)
    )


def test_kinds_and_counts_work_in_groups():
    data = roster(0)
    x = model_matrix('lim(D, denominator="none", by=male)', data, sizes="ignore")
    boys = data["D"] * data["male"]
    np.testing.assert_array_equal(
        x["peer_count(male=1)"], boys.groupby(data["household"]).transform("sum") - boys
    )
    result = fit('Y ~ lim(D, denominator="none", by=male)', data)
    assert result.test_exchangeability().stat == pytest.approx(
        result.test("peer_count(male=0) = peer_count(male=1)").stat
    )


@pytest.fixture(scope="module")
def school():
    students, friends = spillreg.datasets.friendships(seed=0)
    return students, {"unit": "id", "network": network(friends, direction="out")}


def test_the_simulated_datasets_give_their_effects(school):
    result = fit(
        "Y ~ pooled(S>0)", school[0], **school[1], assignment=randomized(strata="classroom")
    )
    assert (np.abs(result.params[1:] - [0.5, 0.3, 0]) < 3 * result.std_errors[1:]).all()
    rings = fit(
        'Y ~ lim(D, denominator="none", rings=[3, 6])',
        spillreg.datasets.villages(),
        network=nearby(6, lat="lat", lon="lon"),
    )
    assert (np.abs(rings.params[1:] - [0.5, 0.25, 0]) < 3 * rings.std_errors[1:]).all()
    assert "S_{\\leq 3}" in spillreg.compare(rings).to_latex(notation="always")


@muted()
def test_the_randomization_test_holds_its_level_and_has_power(school):
    students, given = school
    declared = randomized(strata="classroom")
    exposed = model_matrix("lim(D)", students, **given)["peer_share"] > 0
    result = fit(
        "I(Y + exposed) ~ pooled(S>0)",
        students.assign(exposed=exposed),
        **given,
        assignment=declared,
    )
    assert result.randomization_test(199, seed=0).pvalue == 1 / 200
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(100):
        treated = students.groupby("classroom")["D"].transform(rng.permutation)
        null = students.assign(D=treated, Y=students["Y"] + treated * students["classroom"])
        result = fit("Y ~ pooled(S>0)", null, **given, vcov="HAC0", engine="moments")
        pvalues.append(result.randomization_test(39, "classroom", rng).pvalue)
    for level in (0.05, 0.1, 0.25, 0.5, 0.75):
        rejections = int(np.sum(np.array(pvalues) <= level + 1e-9))
        assert stats.binomtest(rejections, len(pvalues), level).pvalue > 0.002, level


def test_cells_decompositions_plots_and_tables(school):
    students, given = school
    full, pooled = (
        fit(f"Y ~ {term}", students, **given, vcov="HAC0") for term in ("peers(D)", "pooled(S>0)")
    )
    np.testing.assert_allclose(
        spillreg.decompose(pooled, full).contributions.sum(), pooled.params, atol=1e-12
    )
    plain = fit("Y ~ pooled(S>0)", students, **given, vcov="HAC0", sizes="ignore")
    cell = plain.cells().iloc[0]
    assert cell["std_error"] == pytest.approx(
        plain.std_errors["Intercept"] * (cell["units"] / (cell["units"] - 1)) ** 0.5
    )
    assert full.plot().get_xlabel() == "Number of treated peers"
    assert "HAC0, within 2 steps" in str(spillreg.compare([pooled, full]))


def test_warnings_of_errors_that_cannot_be_trusted(school):
    students, given = school
    with pytest.warns(SpillregWarning, match="% of all pairs"):
        fit("Y ~ D", students, **given, bandwidth=500, vcov="HAC0")
    with pytest.warns(SpillregWarning, match="of the ties cross clusters"):
        fit("Y ~ lim(D)", students, **given, cluster="male")
    road = pd.DataFrame({"x": range(60), "Y": np.resize([1, -1], 60)})
    with pytest.warns(SpillregWarning, match="variance is negative"):
        assert fit("Y ~ 1", road, network=nearby(0.5, x="x")).std_errors.isna().all()
    villages = spillreg.datasets.villages()
    with pytest.warns(SpillregWarning, match="cannot be placed"):
        fit(
            "Y ~ lim(D)",
            villages.assign(lat=villages["lat"][20:]),
            network=nearby(6, lat="lat", lon="lon"),
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, g: fit("Y ~ lim(D)", s, **g).bootstrap(), "needs clusters"),
        (lambda s, g: fit("Y ~ lim(D)", s, **g).bootstrap(level="unit"), "needs clusters"),
        (lambda s, g: fit("Y ~ lim(D)", s, **g).diagnose(), "needs clusters"),
        (lambda s, g: fit("Y ~ lim(D)", s, **g, vcov="CR1"), "needs clusters"),
        (lambda s, g: fit("Y ~ peers(D)", s, **g).policy(treated=1), "network has none"),
        (lambda s, g: fit("Y ~ saturation(D, classroom)", s, **g), "needs groups"),
        (lambda s, g: fit("Y ~ lim(D)", s, network=g["network"]), "by id, never by row order"),
        (lambda s, g: fit("Y ~ lim(D)", s, **g, group="classroom"), "both say who"),
        (
            lambda s, g: fit("Y ~ lim(D)", s.assign(id=-s["id"]), **g),
            "the column that the ties use",
        ),
        (lambda s, g: fit("Y ~ lim(D)", s, **g, kernel="bartlett"), "tapers a distance"),
        (lambda s, g: fit("Y ~ lim(D)", s, **g, bandwidth=1.5), "whole number"),
        (lambda s, g: fit("Y ~ lim(D, rings=[1.5])", s, **g), "whole"),
        (lambda s, g: fit("Y ~ D", s, group="classroom", vcov="HAC"), "needs network="),
        (lambda s, g: fit("Y ~ D", s, group="classroom", bandwidth=2), "for a network's errors"),
        (lambda s, g: fit("Y ~ D", s, network=s), "takes spillreg.network"),
        (lambda s, g: network([(1, 2), (2, 3)]), "0% of the ties are reciprocated"),
        (lambda s, g: network(sparse.eye_array(3)), "needs ids="),
        (lambda s, g: nearby(3, lat="a"), "takes lat= and lon="),
        (
            lambda s, g: fit(
                "Y ~ D", s.assign(a=120, b=s["Y"]), network=nearby(3, lat="a", lon="b")
            ),
            "look swapped",
        ),
        (
            lambda s, g: fit("Y ~ lim(D, rings=[9])", s, network=nearby(3, x="id")),
            "beyond the radius",
        ),
    ],
)
def test_refusals(school, call, message):
    with pytest.raises(SpillregError, match=message):
        call(*school)


def test_a_kernel_that_is_too_large_is_refused_before_it_is_built():
    count = 30_000
    data = pd.DataFrame(
        {"id": range(count), "Y": np.arange(count) % 7, "x": np.arange(count) / count}
    )
    star = network({"a": np.zeros(count - 1, int), "b": np.arange(1, count)}, direction="either")
    for made in (star, nearby(0.4, x="x")):
        with pytest.raises(SpillregError, match="the limit is [12]00,000,000"):
            fit("Y ~ 1", data, unit="id", network=made)
    with pytest.raises(SpillregError, match="the limit is 5,000"):
        fit("Y ~ 1", data, network=nearby(1 / count, x="x"), vcov="HAC+")


def test_lists_and_rings_beyond_their_limits_are_refused(monkeypatch, school):
    students, given = school
    long = pd.concat([students.assign(wave=wave) for wave in range(3)])
    pairs = pd.DataFrame({"a": range(1400), "b": range(1, 1401), "km": 1.0})
    monkeypatch.setattr(limits, "STORED_PAIRS", 6000)
    calls = {
        "The edge list": lambda: network(pairs[["a", "b"]], direction="out"),
        "The ties of all times": lambda: fit("Y ~ lim(D)", long, time="wave", **given),
        "A ring of 2 steps": lambda: model_matrix("lim(D, rings=[1, 2])", students, **given),
        "The table of distances": lambda: model_matrix(
            "lim(D)", students.assign(id=range(1500)), unit="id", network=nearby(1, distances=pairs)
        ),
    }
    for what, call in calls.items():
        with pytest.raises(SpillregError, match=f"{what} would join"):
            call()
