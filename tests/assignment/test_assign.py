"""`assign` on a declaration: the draw that is carried out."""

import hashlib

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import randomized


def people(count=60):
    ids = np.arange(count)
    return pd.DataFrame(
        {
            "id": ids + 100,
            "household": ids // 3,
            "village": ids // 6,
            "district": np.array(["north", "south"])[ids // 6 % 2],
            "poor": ids % 4 > 0,
            "rate": np.array([0.3, 0.6])[ids // 6 % 2],
            "level": np.array([0, 0.3, 0.75])[ids // 6 % 3],
        },
        index=[f"row {k}" for k in ids],
    )


PLANS = {
    "share": randomized(share=0.5),
    "strata": randomized(strata="household", share=0.5),
    "column": randomized(strata=["district", "poor"], share="rate"),
    "clusters": randomized(clusters="village", strata="district", eligible="poor", share=0.5),
    "arms": randomized(strata="village", share={"c": 0.1, "a": 0.2, "b": 0.3}),
    "saturations": randomized(clusters="village", saturations="level", eligible="poor"),
    "first stage": randomized(clusters="village", share={0: 0.3, 0.25: 0.3, 0.5: 0.4}),
    "coins": randomized(p="rate"),
    "coins by cluster": randomized(p={1: 0.3, 2: 0.3}, clusters="household"),
    "design": randomized(design=spillreg.design.two_stage(3), strata="district"),
    "matrix": randomized(draw=pd.DataFrame(np.eye(60, 50, dtype=int), people().index)),
}
#: Users have registered draws. If one of these fails, mend the code: never change a line here.
PINNED = {
    "share": "100010001010110111010111000110000001101111001000111000011111",
    "strata": "101011011011100010011101101110101011100110001101101100001110",
    "column": "000000011010110110010111000100000001000100111100111000111111",
    "clusters": "011101110111000000000000000000000000011101110111000000110111",
    "arms": "bcbnannbanacacnbbnnanbcbbnnabccnbnbaannabccbabnnabbcnnnnaabc",
    "saturations": "000000110000011100000000001001010011000000000100011001000000",
    "first stage": "222222222222222222555555555555555555000000000000555555000000",
    "coins": "000000011010110110010111000100000001100100011100111000111111",
    "coins by cluster": "111222111000222000111111000111000000222222000000000111222000",
    "design": "001110011000000101000011101010100100000001010101111110011111",
    "matrix": "000000000000000000000000000000000010000000000000000000000000",
}


@pytest.mark.parametrize("name", PLANS)
def test_a_seed_gives_the_draw_that_it_gave_when_released(name):
    drawn = PLANS[name].assign(people(), seed=7, unit="id")
    assert "".join(str(arm)[:3][-1] for arm in drawn) == PINNED[name]


def test_the_draw_follows_from_hashes_that_anyone_can_compute():
    roster = people()
    lots = roster["id"].map(lambda k: hashlib.sha256(f"7|unit|{k}".encode()).hexdigest())
    expected = lots.groupby(roster["village"]).rank() <= 3
    drawn = randomized(strata="village", share=0.5).assign(roster, seed=7, unit="id")
    pd.testing.assert_series_equal(drawn, expected.astype("int64").rename("D"))


@pytest.mark.parametrize("name", PLANS)
def test_with_ids_the_order_of_rows_and_the_types_of_columns_do_not_matter(name):
    roster = people()
    drawn = PLANS[name].assign(roster, seed=3, unit="id")
    other = roster.sample(frac=1, random_state=0).assign(D=drawn, note=1)
    if name != "design":
        other = other.astype({"id": str, "village": float, "household": "Int64"})
        other["district"] = pd.Categorical(other["district"], ["west", "south", "north"])
    again = PLANS[name].assign(other, seed=3, unit="id")
    assert again.index.equals(other.index)
    pd.testing.assert_series_equal(again.loc[roster.index], drawn)
    assert not drawn.equals(PLANS[name].assign(roster, seed=4, unit="id"))


@pytest.mark.parametrize("seed", range(12))
def test_each_unit_has_its_stated_share_and_each_stratum_its_number(seed):
    rng = np.random.default_rng(seed)
    arms, size, members = rng.integers(2, 6), rng.integers(1, 8), rng.integers(1, 3)
    shares = rng.dirichlet(np.full(arms, 2))
    cluster = np.arange(1500 * size * members) // members
    roster = pd.DataFrame({"cluster": cluster, "stratum": cluster // size})
    clusters = "cluster" if members > 1 else None
    plan = randomized(strata="stratum", clusters=clusters, share=dict(enumerate(shares[1:], 1)))
    drawn = plan.assign(roster, seed=seed).to_numpy().reshape(1500, size, members)
    assert (drawn == drawn[..., :1]).all()
    in_arm = drawn[..., :1] == np.arange(arms)
    assert (np.abs(in_arm.sum(axis=1) - size * shares) < 1).all()
    assert (np.abs(in_arm.mean(axis=0) - shares) < 4 * np.sqrt(shares * (1 - shares) / 1500)).all()


def test_coins_have_their_probabilities_and_the_ineligible_get_none():
    roster = people(12_000)
    drawn = randomized(p={"a": "rate", "b": 0.2}, eligible="poor").assign(roster, seed=0)
    assert set(drawn[~roster["poor"]]) == {"control"}
    shares = pd.crosstab(roster["rate"][roster["poor"]], drawn, normalize="index")
    np.testing.assert_allclose(shares, [[0.3, 0.2, 0.5], [0.6, 0.2, 0.2]], atol=0.025)


def test_both_stages_can_be_drawn_with_one_seed():
    roster = people(18_000).drop(columns="level")
    plan = randomized(clusters="village", saturations="level")
    with pytest.raises(spillreg.DataError, match="Draw the saturations first"):
        plan.assign(roster, seed=0)
    first = randomized(clusters="village", strata="village", share={0.25: 0.5, 0.75: 0.5})
    roster["level"] = first.assign(roster, seed=0)
    drawn = plan.assign(roster, seed=0)
    assert drawn.equals(randomized(saturations="level").assign(roster, seed=0, group="village"))
    counts = drawn.groupby([roster["level"], roster["village"]]).sum()
    assert (set(counts[0.25]), set(counts[0.75])) == ({1, 2}, {4, 5})
    np.testing.assert_allclose(counts.groupby("level").mean(), [1.5, 4.5], atol=0.05)


def test_saturations_with_names_take_their_shares_from_a_column():
    roster = people().assign(part=lambda rows: rows["level"] * 2 / 3)
    roster["level"] = roster["level"].map({0: "none", 0.3: "low", 0.75: "high"})
    with pytest.raises(spillreg.OptionError, match="Add share= with a column"):
        randomized(clusters="village", saturations="level").assign(roster, seed=0)
    plan = randomized(clusters="village", saturations="level", share={"a": "part", "b": "part"})
    table = pd.crosstab(roster["level"], plan.assign(roster, seed=0))
    assert table.loc[["none", "high"]].to_numpy().tolist() == [[0, 0, 24], [9, 9, 0]]


def test_a_design_draws_what_it_draws_by_itself_and_a_function_what_it_gives():
    roster, design = people(), spillreg.design.two_stage(3)
    plan = randomized(design=design, strata="district")
    expected = design.assign(roster, seed=5, strata="district", unit="id")
    pd.testing.assert_series_equal(plan.assign(roster, seed=5, unit="id"), expected)
    drawn = plan.assign(roster, seed=5)
    assert drawn.equals(plan.assign(roster.assign(D=drawn), seed=5))
    drawn = randomized(draw=lambda rng: rng.permutation(60) % 2).assign(roster, seed=5)
    assert drawn.tolist() == (np.random.default_rng(5).permutation(60) % 2).tolist()


def test_ids_may_restart_in_each_group():
    roster = people().assign(id=np.arange(60) % 3)
    with pytest.raises(spillreg.DataError, match="pass group= too"):
        PLANS["share"].assign(roster, seed=0, unit="id")
    one, other = (
        PLANS["share"].assign(rows, seed=0, unit="id", group="household")
        for rows in (roster, roster[::-1])
    )
    assert one.equals(other[::-1])
    assert one.groupby(roster["id"]).nunique().tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"strata": "district"}, "cannot draw. Say how many"),
        ({"groups": True}, "no treatment to draw"),
        ({"share": 50}, "strictly between 0 and 1"),
        ({"share": {}}, "names no arm"),
        ({"share": {"a": None}}, "must be a finite number"),
        ({"share": 0.5, "p": 0.5}, "share= for fixed numbers"),
        ({"share": {"a": 0.6, "b": 0.6}}, "must sum to one"),
        ({"share": {0: 0.2, 1: "rate"}, "strata": "district"}, "sum to one"),
        ({"share": "id", "strata": "id"}, "not a percentage"),
        ({"share": "rate"}, "add `rate` to strata="),
        ({"share": "rate", "clusters": "village", "saturations": "level"}, "within a saturation"),
        ({"share": 0.5, "strata": "blank"}, "`blank` is missing for 1 row, so they cannot be"),
        ({"share": 0.5, "eligible": "blank"}, "`blank` is missing for 1 row"),
        ({"share": 0.5, "eligible": "nobody"}, "Nobody is eligible"),
        ({"share": 0.5, "clusters": "village", "strata": "poor"}, "cannot be drawn whole"),
        ({"p": "rate", "clusters": "poor"}, "cannot be drawn whole"),
        ({"share": 0.5, "clusters": "mixed"}, "spells some id in two ways"),
    ],
)
def test_what_cannot_be_drawn_is_refused(declared, words):
    roster = people().assign(blank=[np.nan] + [1] * 59, nobody=0, mixed=[7, "7"] * 30)
    with pytest.raises(spillreg.SpillregError, match=words):
        randomized(**declared).assign(roster, seed=0)
