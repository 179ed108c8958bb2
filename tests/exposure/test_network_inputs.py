"""Edge lists, coordinates and distances as people have them: read right, or with a message."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, quiet
from worlds.places import grid, villages_on_a_map

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, model_matrix, nearby, network

COUNT = 'lim(D, denominator="none")'


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def school():
    return spillreg.datasets.friendships(20, seed=0)


@pytest.fixture(scope="module")
def villages():
    return villages_on_a_map()


@pytest.mark.parametrize("code", [-99, 0, 99999, "none"])
def test_a_code_for_no_nomination_is_named_with_its_count(school, code):
    students, friends = school
    students, friends = students.assign(id=students["id"] + 1), friends + 1
    silent = pd.DataFrame({friends.columns[0]: students["id"][:60], friends.columns[1]: code})
    ties = pd.concat([friends, silent]).astype(str)

    def fitted(ties, unknown="untreated"):
        made = network(ties, direction="out", unknown=unknown)
        return fit("Y ~ lim(D)", students, unit="id", network=made)

    assert f"id {code} is named 60 times" in messages(lambda: fitted(ties))
    with pytest.raises(SpillregError, match=f"id {code} is named 60 times"):
        fitted(ties, "error")
    assert "is named" not in messages(lambda: fitted(ties.replace(str(code), None)))


def test_real_ids_that_look_like_codes_get_no_warning(school):
    students, friends = school
    surveyed = students[~students["id"].isin([0, 77, 88, 97, 98, 99])]
    made = network(friends, direction="out", unknown="untreated")
    assert "is named" not in messages(lambda: fit("Y ~ lim(D)", surveyed, unit="id", network=made))


@pytest.mark.parametrize(
    ("columns", "code"),
    [(["lat", "lon"], c) for c in (-88, -9, -1, 0)] + [(["x", "y"], c) for c in (0, -1, -99, 999)],
)
def test_a_code_for_no_location_gets_a_warning(villages, columns, code):
    near = nearby(5, **{name: name for name in columns})
    coded = villages.copy()
    coded.loc[::10, columns] = code
    found = messages(lambda: fit("Y ~ lim(D)", coded, network=near))
    assert "30 rows lie at" in found
    assert f" {code}, where" in found
    coded.loc[::10, columns] = np.nan
    assert "lie at" not in messages(lambda: fit("Y ~ lim(D)", coded, network=near))


def test_a_grid_through_the_codes_gets_no_warning():
    data = grid(15, origin=-9)[0]
    long = pd.concat([data.assign(wave=wave) for wave in range(3)])
    near = nearby(1, x="x", y="y")
    assert "lie at" not in messages(lambda: fit("Y ~ lim(D)", long, time="wave", network=near))


@quiet
def test_one_column_of_points(villages):
    text = villages["lat"].astype(str) + " " + villages["lon"].astype(str) + " 1180.0 4.5"
    shapes = "POINT (" + villages["x"].astype(str) + " " + villages["y"].astype(str) + ")"
    data = villages.assign(gps=text, geometry=shapes)
    for name, axes in (("gps", ["lat", "lon"]), ("geometry", ["x", "y"])):
        whole, split = nearby(5, **dict.fromkeys(axes, name)), nearby(5, **{a: a for a in axes})
        assert_same_fit(*(fit("Y ~ lim(D)", data, network=near) for near in (whole, split)))


def distances(villages, reach):
    pairs = villages.merge(villages, how="cross")
    km = np.hypot(pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"])
    return pd.DataFrame({"km": km, "b": pairs["village_x"], "a": pairs["village_y"]})[km <= reach]


def test_distances_that_stop_short_get_a_warning(villages):
    def fitted(reach, radius=3, **options):
        near = nearby(radius, distances=distances(villages, reach), distance="km", source="a")
        return fit("Y ~ lim(D)", villages, unit="village", network=near, **options)

    assert "short of the bandwidth of 6" in messages(lambda: fitted(3))
    assert "short of the radius of 5" in messages(lambda: fitted(3, 5, vcov="HC1"))
    assert "short of" not in messages(lambda: fitted(6).bandwidths([3, 6]))
    assert "short of the bandwidth of 20" in messages(lambda: fitted(6).bandwidths([3, 6, 20]))
    assert "short of" not in messages(lambda: fitted(np.inf, bandwidth=100))


@quiet
@pytest.mark.parametrize(
    ("in_data", "in_ties"),
    [
        ([1, 2], ["1", "2"]),
        (["pre", "post"], ["pre", "post"]),
        (pd.to_datetime(["2020-01-05", "2021-02-01"]), ["2020-01-05", "2021-02-01"]),
    ],
)
def test_each_tie_holds_at_its_own_time(school, in_data, in_ties):
    students, friends = school
    halves = friends[::2], friends[1::2]
    long = pd.concat([students.assign(wave=wave) for wave in in_data], ignore_index=True)
    ties = pd.concat([half.assign(wave=wave) for half, wave in zip(halves, in_ties, strict=True)])
    given = {"unit": "id", "time": "wave", "network": network(ties, direction="out")}
    apart = [
        model_matrix(COUNT, students, unit="id", network=network(half, direction="out"))
        for half in halves
    ]
    np.testing.assert_array_equal(
        model_matrix(COUNT, long, **given)["peer_count"], pd.concat(apart)["peer_count"]
    )
    summary = fit("Y ~ lim(D)", long, **given).summary()
    assert "each tie holds in its own wave" in summary
    assert "did not read" not in summary


def test_times_that_the_ties_lack(school):
    students, friends = school
    long = pd.concat([students.assign(wave=wave) for wave in (1, 2, 3)], ignore_index=True)

    def fitted(waves):
        ties = friends if waves is None else friends.assign(wave=np.resize(waves, len(friends)))
        made = network(ties, direction="out")
        return fit("Y ~ lim(D)", long, unit="id", time="wave", network=made)

    assert "No tie has wave 3" in messages(lambda: fitted([1, 2]))
    with warnings.catch_warnings(action="ignore"):
        assert_same_fit(fitted([1]), fitted(None))
        assert "the ties of wave 1 hold at every time" in fitted([1]).summary()
        for waves, message in (([7, 8], "Write the times alike"), ([1, np.nan], "is missing for")):
            with pytest.raises(SpillregError, match=message):
                fitted(waves)


def test_ties_that_are_returned_only_at_another_time_need_a_direction():
    ties = network(pd.DataFrame({"source": [1, 2], "target": [2, 1], "wave": [1, 2]}))
    long = pd.DataFrame({"id": [1, 2, 1, 2], "wave": [1, 1, 2, 2], "D": [0, 1, 0, 1]})
    with pytest.raises(SpillregError, match="of the ties are reciprocated"):
        model_matrix("lim(D)", long, unit="id", time="wave", network=ties)


@quiet
def test_the_network_and_the_summary_say_what_was_read(school):
    students, friends = school
    ties = pd.concat([friends, friends[:2]]).assign(calls=2, enumerator="Ana")
    made = network(ties, direction="out", weight="calls")
    summary = fit("Y ~ lim(D)", students, unit="id", network=made).summary()
    for text in (str(made), " ".join(summary.split())):
        assert "`calls`" in text
        assert "not read `enumerator`" in text
        assert "2 repeats" in text


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -2], "from 2 to 1 has -2"),
        ([np.nan, 1], "from 1 to 2 has none"),
        ([1, np.inf], "has inf"),
        ([0, 0], "not always zero"),
        ([1, 2], "different weights in their two directions"),
    ],
)
def test_weights_that_are_refused(weights, message):
    with pytest.raises(SpillregError, match=message):
        network({"source": [1, 2], "target": [2, 1], "calls": weights}, weight="calls")


@quiet
def test_decay_takes_an_array_or_a_number_and_zero_is_no_tie(villages):
    def fitted(radius, decay, data=villages):
        near = nearby(radius, x="x", y="y", decay=decay)
        return fit("Y ~ lim(D)", data, network=near, bandwidth=8, sizes="ignore")

    assert_same_fit(fitted(5, lambda d: math.exp(-d)), fitted(5, lambda d: np.exp(-d)))
    assert_same_fit(fitted(5, lambda d: 2 if d <= 3 else 0), fitted(3, None))
    tapered = fitted(5, lambda d: 5 - d)
    assert_same_fit(pickle.loads(pickle.dumps(tapered)), tapered)
    twins = pd.concat([villages, villages[:1]])
    for decay, message in (
        (lambda d: 1 / d, "gives inf at a distance of 0"),
        (lambda d: 1 - d, "not negative"),
        (lambda d: "near", "fails at a distance"),
        (3, "takes a function"),
    ):
        with pytest.raises(SpillregError, match=message):
            fitted(5, decay, twins)
    assert np.isfinite(fitted(5, lambda d: 1 / (1 + d), twins).std_errors).all()


@quiet
@pytest.mark.parametrize(("spacing", "origin"), [(1, 0), (0.1, 3), (1 / 3, -7), (250, 9e6)])
def test_an_edge_is_within_its_distance_for_a_radius_a_ring_and_a_group(spacing, origin):
    data, squared = grid(15, spacing, origin)
    rings = f"rings={[spacing * k**0.5 for k in (1, 2, 5)]}"
    expected = np.column_stack([(squared == k) @ data["D"] for k in (1, 2, 4)])
    expected[:, 2] += (squared == 5) @ data["D"]
    near = nearby(spacing * 5**0.5, x="x", y="y")
    on_map = model_matrix(f"{COUNT[:-1]}, {rings})", data, network=near, sizes="ignore")
    np.testing.assert_array_equal(on_map.filter(like="peer_count"), expected)
    # A group of more than 200 is searched with a tree, and a smaller one pair by pair.
    term = f"{COUNT[:-1]}, distance=[x, y], {rings})"
    for rows in (225, 150):
        found = model_matrix(term, data[:rows].assign(group=1), sizes="ignore")
        np.testing.assert_array_equal(
            found.filter(like="peer_count")[:100].iloc[:, :3], expected[:100]
        )


@pytest.mark.parametrize("every", [1, 10])
def test_rows_that_a_merge_repeated_get_a_warning(villages, every):
    near = nearby(5, x="x", y="y")
    merged = pd.concat([villages.assign(crop="maize"), villages[::every].assign(crop="beans")])
    with pytest.warns(SpillregWarning, match=f"{300 // every} rows repeat another row"):
        fit("Y ~ lim(D)", merged, network=near)
    fit("Y ~ lim(D)", merged.drop_duplicates("village"), unit="village", network=near)


def test_a_village_randomized_study_is_told_of_sites(villages):
    rng = np.random.default_rng(1)
    people = villages.loc[villages.index.repeat(4)].assign(Y=rng.normal(size=1200))
    near = nearby(5, x="x", y="y")
    assert 'site="village"' in messages(lambda: fit("Y ~ lim(D)", people, network=near))
    fit("Y ~ lim(D)", people, network=nearby(5, x="x", y="y", site="village"))
    drawn_singly = people.assign(D=rng.integers(0, 2, 1200))
    fit("Y ~ lim(D)", drawn_singly, network=near)
