"""`design.clusters` and its map."""

import sys

import numpy as np
import pandas as pd
import pytest
from conftest import real_file
from oracles import pairs_within, peers_outside
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from worlds.large import friendships
from worlds.places import scattered

import spillreg
from spillreg import design

PLANE = spillreg.nearby(0.25, x="x", y="y")
GLOBE = spillreg.nearby(5, lat="lat", lon="lon")


def same_partition(one, other):
    return len(set(zip(one, other, strict=True))) == len(set(one)) == len(set(other))


def test_forty_clusters_keep_nine_tenths_of_the_island_households_peers_inside():
    roster = pd.read_csv(real_file("island_households.csv"))
    pairs = pairs_within(roster, 0.25)
    assert peers_outside(roster["cluster"], *pairs) == pytest.approx(0.15881848)
    for seed in range(3):
        labels = design.clusters(roster, network=PLANE, count=40, seed=seed)
        assert labels.nunique() == 40
        assert peers_outside(labels, *pairs) <= 0.1


@pytest.mark.parametrize("kind", ["map", "road", "ties", "distances"])
def test_clusters_keep_peers_together_in_any_order_of_the_rows(kind):
    roster = scattered(600).assign(**{"y": 0.0} if kind == "road" else {})
    radius = 0.05 if kind == "road" else 0.25
    first, second = pairs_within(roster, radius)
    points = roster[["x", "y"]].to_numpy()
    pairs = pd.DataFrame({"id": first, "other": second})
    table = pairs.assign(distance=np.linalg.norm(points[first] - points[second], axis=1))
    network = {
        "map": PLANE,
        "road": spillreg.nearby(radius, x="x"),
        "ties": spillreg.network(pairs),
        "distances": spillreg.nearby(radius, distances=table),
    }[kind]
    labels = design.clusters(roster, network=network, count=9, seed=1, unit="id")
    assert labels.index.equals(roster.index)
    assert sorted(set(labels)) == list(range(9))
    assert peers_outside(labels, first, second) < 0.13
    shuffled = roster.sample(frac=1, random_state=0)
    again = design.clusters(shuffled, network=network, count=9, seed=1, unit="id")
    pd.testing.assert_series_equal(again.loc[roster.index], labels)


def test_degrees_are_on_a_sphere():
    rng, towns = np.random.default_rng(0), np.arange(300) % 3
    # One town lies across the date line. Near the pole, a degree of longitude is short.
    lat = np.array([80, 81, 82])[towns] + rng.normal(0, 0.02, 300)
    lon = (rng.uniform(179, 181, 300) + 180) % 360 - 180
    labels = design.clusters({"lat": lat, "lon": lon}, network=GLOBE, count=3, seed=0)
    assert same_partition(labels, towns)
    ax = design.plot_clusters({"lat": lat, "lon": lon}, labels, network=GLOBE)
    assert ax.dataLim.width < 2
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(81)), rel=0.01)


def test_a_large_map_is_clustered_as_well_from_a_sample():
    roster = scattered(30_000)
    labels = design.clusters(roster, network=PLANE, count=4, seed=0)
    quarters = 2 * (roster["x"] > 2) + (roster["y"] > 2)
    assert pd.crosstab(labels, quarters).max().sum() > 0.95 * len(roster)


@pytest.mark.parametrize("by_ties", [False, True])
def test_the_people_of_a_site_stay_together(by_ties):
    sites = scattered(60)
    roster = sites.loc[sites.index.repeat(1 + np.arange(60) % 7)].reset_index(drop=True)
    roster = roster.rename(columns={"id": "village"}).sample(frac=1, random_state=1)
    roster.loc[roster.duplicated("village"), "x"] = np.nan  # One row's location is enough.
    network = spillreg.nearby(0.8, x="x", y="y", site="village")
    first, second = pairs_within(sites, 0.8)
    if by_ties:
        network = spillreg.network(pd.DataFrame({"a": first, "b": second}), site="village")
    labels = design.clusters(roster, network=network, count=4, seed=0)
    assert (labels.groupby(roster["village"]).nunique() == 1).all()
    assert peers_outside(labels.groupby(roster["village"]).first(), first, second) < 0.25
    assert labels.value_counts().max() < (1.15 if by_ties else 2) * len(roster) / 4


def test_isolates_and_components_are_placed_and_outsiders_are_not():
    ids = np.arange(160)
    ring = pd.DataFrame({"id": ids, "friend": ids // 10 * 10 + (ids + 1) % 10})
    ring.loc[160] = 3, 345
    network = spillreg.network(ring, direction="out", unknown="untreated")
    labels = design.clusters({"id": range(240)}, network=network, count=4, seed=0, unit="id")
    assert peers_outside(labels, ids, ring["friend"].to_numpy()[:160]) < 0.02
    assert labels.value_counts().between(55, 65).all()


def test_the_weak_ties_are_cut():
    ids = np.arange(60)
    for shift in (3, 8):
        calls = np.where(ids % 15 == shift, 0.001, 0.9)
        ring = pd.DataFrame({"id": ids, "friend": (ids + 1) % 60, "calls": calls})
        network = spillreg.network(ring, weight="calls", direction="either")
        labels = design.clusters({"id": ids}, network=network, count=4, seed=0, unit="id")
        assert same_partition(labels, (ids - shift - 1) % 60 // 15)


@pytest.mark.parametrize("count", [1, 2, 11, 23, 24])
def test_no_cluster_is_empty(count, capfd):
    roster = scattered(24)
    star = spillreg.network(pd.DataFrame({"id": 0, "friend": range(1, 12)}), direction="either")
    for network in (PLANE, star):
        labels = design.clusters(roster, network=network, count=count, seed=0, unit="id")
        assert sorted(set(labels)) == list(range(count))
    assert capfd.readouterr().out == ""


def test_what_cannot_be_clustered_is_refused_with_a_remedy(monkeypatch):
    roster = scattered(20)
    ties = spillreg.network(pd.DataFrame({"id": [0, 1], "friend": [1, 0]}))
    lacking = roster.assign(x=roster["x"].mask(roster["id"] == 4))
    with pytest.raises(spillreg.DataError, match="1 row with no location, such as row 5"):
        design.clusters(lacking, network=PLANE, count=2, seed=0)
    assert len(design.clusters(lacking.dropna(), network=PLANE, count=2, seed=0)) == 19
    with pytest.raises(spillreg.DataError, match="1 row with no id"):
        design.clusters({"id": [0, 1, None]}, network=ties, count=2, seed=0, unit="id")
    with pytest.raises(spillreg.DataError, match='Pass unit="id"'):
        design.clusters(roster, network=ties, count=2, seed=0)
    with pytest.raises(spillreg.OptionError, match="20 distinct locations, too few for 21"):
        design.clusters(pd.concat([roster, roster]), network=PLANE, count=21, seed=0)
    with pytest.raises(spillreg.OptionError, match="`network` takes"):
        design.clusters(roster, network=roster, count=2, seed=0)
    with pytest.raises(spillreg.OptionError, match="A map needs coordinates"):
        design.plot_clusters(roster, "id", network=ties)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.raises(spillreg.SpillregError, match='pymetis.*"clusters" extra'):
        design.clusters(roster, network=ties, count=2, seed=0, unit="id")
    assert design.clusters(roster, network=PLANE, count=2, seed=0).nunique() == 2


def test_the_map_is_to_scale_and_tells_neighbouring_clusters_apart():
    roster = scattered(1500)
    roster["zone"] = design.clusters(roster, network=PLANE, count=50, seed=0)
    ax = design.plot_clusters(roster, "zone", network=PLANE)
    assert ax.get_aspect() == 1
    colours = {x: line.get_color() for line in ax.lines for x in line.get_xdata()}
    assert len(colours) == len(roster)
    colour, zone = roster["x"].map(colours).to_numpy(), roster["zone"].to_numpy()
    first, second = pairs_within(roster, 0.1)
    assert ((colour[first] == colour[second]) == (zone[first] == zone[second])).all()


def test_the_map_takes_a_road_single_points_and_missing_values():
    roster = pd.DataFrame({"$km": [0, 1, 2, 3, np.nan], "zone": list("aabcc")})
    with pytest.warns(spillreg.SpillregWarning, match="leaves out 1 row"):
        ax = design.plot_clusters(roster, "zone", network=spillreg.nearby(1, x="$km"))
    assert (ax.get_title(), ax.get_xlabel(), len(ax.lines)) == ("3 clusters", r"\$km", 3)
    ax = design.plot_clusters({"x": [1], "y": [1]}, [0], network=PLANE)
    assert ax.get_title() == "1 cluster"


def plain_k_means(points, count, rng):
    """k-means++ with every distance measured, and then scipy's steps."""
    chosen = [rng.integers(len(points))]
    for _ in range(count - 1):
        totals = cdist(points, points[chosen], "sqeuclidean").min(axis=1).cumsum()
        chosen.append(totals.searchsorted(rng.random() * totals[-1]))
    return kmeans2(points, points[chosen], 30, minit="matrix")[1]


@pytest.mark.parametrize("few_centres", [0, 300])
def test_clusters_on_a_map_are_those_of_plain_k_means(few_centres, monkeypatch):
    monkeypatch.setattr("spillreg.design.partitions._FEW_CENTRES", few_centres)
    monkeypatch.setattr("spillreg.design.partitions._STARTS", 1)
    roster = scattered(900).sort_values("x")
    labels = design.clusters(roster, network=PLANE, count=25, seed=4)
    expected = plain_k_means(roster[["x", "y"]].to_numpy(), 25, np.random.default_rng(4))
    assert same_partition(labels, expected)


def test_a_tree_breaks_a_grids_ties_as_the_plain_search_does(monkeypatch):
    roster = pd.DataFrame({"x": np.arange(900) // 30, "y": np.arange(900) % 30})
    monkeypatch.setattr("spillreg.design.partitions._STARTS", 1)
    plain = design.clusters(roster, network=PLANE, count=60, seed=0)
    monkeypatch.setattr("spillreg.design.partitions._FEW_CENTRES", 0)
    pd.testing.assert_series_equal(design.clusters(roster, network=PLANE, count=60, seed=0), plain)


def test_small_clusters_on_ties_follow_the_seed_and_keep_peers_together(capfd):
    roster, ties = friendships(3000)
    given = {"network": spillreg.network(ties, direction="either"), "unit": "id", "count": 150}
    one, other = (design.clusters(roster, seed=seed, **given) for seed in (1, 2))
    assert not same_partition(one, other)
    by_id = one.set_axis(roster["id"])
    assert np.mean(by_id[ties["id"]].to_numpy() != by_id[ties["friend"]].to_numpy()) < 0.15
    assert capfd.readouterr() == ("", "")
