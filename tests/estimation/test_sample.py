"""Which rows enter a regression, and what unequal groups do to it."""

import numpy as np
import pandas as pd
import pytest
from oracles import dummy_ols, with_exposure
from support import assert_matches, assert_same_fit, quiet
from worlds.groups import roster

from spillreg import SpillregWarning, fit


@pytest.mark.parametrize("name", ["Y", "age", "school"])
def test_a_unit_with_a_missing_value_is_still_a_peer(data, name):
    data = with_exposure(data)
    data[name] = data[name].where(data.index % 5 > 0)
    result = fit("Y ~ peers(D) + age + C(school)", data)
    assert_matches(result, dummy_ols(data.dropna(), "+ age + C(school)"))
    assert list(result.left_out.values()) == [120]


@pytest.mark.parametrize(
    "subset",
    [
        lambda d: "male == 1 and age > 11",
        lambda d: (d["male"] == 1) & (d["age"] > 11),
        lambda d: ((d["male"] == 1) & (d["age"] > 11)).to_numpy(),
        lambda d: ((d["male"] == 1) & (d["age"] > 11)).iloc[::-1],
    ],
)
def test_a_unit_outside_the_subset_is_still_a_peer(data, subset):
    expected = dummy_ols(with_exposure(data).query("male == 1 and age > 11"))
    assert_matches(fit("Y ~ peers(D)", data, subset=subset(data)), expected)


def test_a_subset_whose_condition_is_missing_leaves_the_row_out(data):
    data.loc[0, "age"] = np.nan
    assert fit("Y ~ peers(D)", data, subset="age != 3").left_out == {"being outside the subset": 1}


def test_the_untreated_alone_give_their_spillovers(data):
    result = fit("Y ~ peers(D)", data, subset="D == 0")
    assert np.isnan(result.params["D"])
    np.testing.assert_allclose(result.params[2:], fit("Y ~ peers(D)", data).params[2:4])


def test_each_reason_is_counted_and_the_data_is_unchanged(data):
    data = data.assign(w=1.0).astype({"household": float, "D": float})
    data.loc[[0, 1], "household"] = data.loc[3, "D"] = data.loc[6, "Y"] = data.loc[9, "age"] = (
        np.nan
    )
    data.loc[12, "w"] = 0
    before = data.copy()
    result = fit("Y ~ peers(D) + age", data, weights="w")
    assert result.left_out == {
        "no group": 2,
        "no peers": 1,
        "a missing treatment in the group": 3,
        "a missing outcome": 1,
        "a missing covariate or fixed effect": 1,
        "a missing or zero weight": 1,
    }
    assert "3 rows for a missing treatment in the group" in result.summary()
    pd.testing.assert_frame_equal(data, before)


def test_without_a_spillover_term_lone_units_and_their_peers_stay(data):
    data = data.astype({"D": float})[2:]
    data.loc[3, "D"] = np.nan
    assert fit("Y ~ D", data).left_out == {"a missing treatment": 1}


@quiet
@pytest.mark.parametrize(
    ("rule", "treated", "missing", "leaves"),
    [
        ('"stratified", by=male', [1, 0, 0], "male", True),
        ('"stratified", by=male', [0, 1, 0], "male", False),
        ('"ordered", order=age', [0, 1, 0], "age", True),
        ('"ordered", order=age', [1, 1, 1], "age", False),
        ('"ordered", distance=age', [0, 1, 0], "age", True),
        ('"ordered", distance=age, order=male', [0, 1, 0], "male", False),
        ('"stratified", distance=age, rings=[2]', [0, 1, 0], "age", True),
        ('"stratified", distance=age, rings=[2]', [0, 0, 0], "age", False),
    ],
)
def test_a_group_leaves_if_its_exposure_hangs_on_a_missing_value(
    data, rule, treated, missing, leaves
):
    data.loc[:2, "D"] = treated
    data[missing] = data[missing].where(data.index > 0)
    assert fit(f"Y ~ peers(D, rule={rule})", data).nobs == 600 - 3 * leaves


def test_leaving_by_treatment_gets_a_warning(data):
    data["male"] = data["male"].where(data.index % 30 > 0)
    formula = 'Y ~ peers(D, rule="stratified", by=male, additive=True)'
    with pytest.warns(SpillregWarning, match="`male`.*depends on the assignment"):
        fit(formula, data)
    complete = data["male"].notna().groupby(data["household"]).transform("all")
    assert fit(formula, data, subset=complete).nobs == 540


@quiet
def test_the_three_modes_for_sizes():
    data = with_exposure(roster(0, groups=400))
    additive = fit("Y ~ peers(D)", data)
    assert_matches(additive, dummy_ols(data, "+ C(n)"))
    assert "group-size effects were added" in additive.summary()
    assert_matches(fit("Y ~ peers(D)", data, sizes="ignore"), dummy_ols(data))
    for term in ("peers(D)", "pooled(S>0)", "lim(D)", "lim(D, interact=True)"):
        separate, expected = fit(f"Y ~ {term}", data, sizes="separate"), {}
        for n, part in data.groupby("n"):
            for name, value in fit(f"Y ~ {term}", part).params[1:].items():
                expected[f"{name[:-1]},n={n}]" if "[" in name else f"{name}[n={n}]"] = value
        assert separate.params[1:].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["HHID", "Group_Id", "hh"])
def test_the_group_is_found_in_any_case_and_named(data, name):
    result = fit("Y ~ D", data.rename(columns={"household": name}))
    assert f"clustered by {name}" in result.summary()
    assert result.nclusters == 200


def test_a_group_may_be_several_columns_or_an_index_level(data):
    expected = fit("Y ~ peers(D)", data)
    split = data.assign(a=data["household"] // 10, b=(data["household"] % 10).astype(str))
    assert_same_fit(fit("Y ~ peers(D)", split, group=["a", "b"]), expected)
    assert_same_fit(fit("Y ~ peers(D)", data.set_index(["school", "household"])), expected)


def test_robust_errors_need_no_group(data):
    result = fit("Y ~ D", data.drop(columns="household"), vcov="HC1")
    assert result.ngroups is None
    assert_same_fit(result, fit("Y ~ D", data, vcov="HC1"))
    assert result.cells()["units"].sum() == 600
