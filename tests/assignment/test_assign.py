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
    "arms": "bcblallbalacaclbbllalbcbbllabcclblbaallabccbabllabbcllllaabc",
    "saturations": "000000110000011100000000001001010011000000000100011001000000",
    "coins": "000000011010110110010111000100000001100100011100111000111111",
    "coins by cluster": "111222111000222000111111000111000000222222000000000111222000",
    "design": "001110011000000101000011101010100100000001010101111110011111",
    "matrix": "000000000000000000000000000000000010000000000000000000000000",
}


@pytest.mark.parametrize("name", PLANS)
def test_a_seed_gives_the_draw_that_it_gave_when_released(name):
    drawn = PLANS[name].assign(people(), seed=7, unit="id")
    assert "".join(str(arm)[-1] for arm in drawn) == PINNED[name]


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
