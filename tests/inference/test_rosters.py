"""Rosters that are not what they seem. The truth is 1 for treatment and 0.25 for a treated peer."""

import numpy as np
import pandas as pd
import pytest
from oracles import with_exposure
from support import assert_same_fit, quiet

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, model_matrix, randomized


@pytest.fixture
def wide():
    data = with_exposure(spillreg.datasets.households(600, seed=2))
    noise = np.random.default_rng(0).normal(0, 0.1, len(data))
    return data.assign(id=data.index, Y=data["D"] + 0.25 * data["S"] + noise).drop(
        columns=["S", "n", "cell"]
    )


@pytest.fixture
def long(wide):
    noise = np.random.default_rng(1).normal(0, 0.1, len(wide))
    before = wide.assign(wave=0, Y=noise, offer=wide["D"], D=0)
    return pd.concat([before, wide.assign(wave=1, offer=wide["D"])]).sort_values(["id", "wave"])


@pytest.mark.parametrize("subset", [None, "wave == 1"])
def test_long_data_gets_a_warning_an_error_or_the_truth(long, subset):
    with pytest.warns(SpillregWarning, match='look long.*time="wave"'):
        fit("Y ~ lim(D)", long, subset=subset)
    with pytest.raises(
        SpillregError, match='`id` repeats for 1,800 units.*id 0, household 1.*time="wave"'
    ):
        fit("Y ~ lim(D)", long, subset=subset, unit="id")
    result = fit("Y ~ lim(D)", long, subset=subset, unit="id", time="wave")
    assert result.params["peer_share"] == pytest.approx(0.5, abs=0.02)
    assert result.nclusters == 600


def test_waves_are_found_without_their_name_and_with_attrition(long):
    with pytest.warns(SpillregWarning, match='time="ronda"'):
        fit("Y ~ lim(D)", long.rename(columns={"wave": "ronda"}))
    with pytest.warns(SpillregWarning, match='time="wave"'):
        fit("Y ~ lim(D)", long.sample(frac=0.8, random_state=0))


def test_one_wave_of_long_data_is_the_wide_fit(long, wide):
    for options in ({}, {"assignment": randomized(strata="male")}):
        found = fit("Y ~ peers(D) | school", long, time="wave", subset="wave == 1", **options)
        assert_same_fit(found, fit("Y ~ peers(D) | school", wide, **options))


def test_unit_effects_give_the_difference_in_differences(long, wide):
    result = fit("Y ~ peers(D) | id + wave", long, unit="id", time="wave")
    change = wide.assign(Y=wide["Y"] - long.loc[long["wave"] == 0, "Y"])
    np.testing.assert_allclose(result.params[1:], fit("Y ~ peers(D)", change).params[1:])
    assert result.randomization_test(99, seed=0).pvalue == 0.01
    with pytest.raises(SpillregError, match="lies within the groups"):
        fit("Y ~ peers(D) | household:wave", long, time="wave")


def test_lag_is_the_units_own_earlier_value(long):
    shuffled = long.reset_index(drop=True).sample(frac=0.9, random_state=0)
    shuffled["seat"] = shuffled["id"] % 3
    earlier = shuffled[shuffled["wave"] == 0].set_index("id")["Y"]
    expected = shuffled.loc[shuffled["wave"] == 1, "id"].map(earlier).dropna()
    for unit in ("id", "seat"):
        x = model_matrix("0 + lag(Y)", shuffled, unit=unit, time="wave", group="household")
        pd.testing.assert_series_equal(x["lag(Y)"], expected, check_names=False)
    with pytest.warns(SpillregWarning) as caught:
        fit("Y ~ D + lag(Y)", long)
    assert any("pass both unit= and time=" in str(w.message) for w in caught)
    words = long.assign(wave=long["wave"].map({0: "pre", 1: "post"}))
    with pytest.raises(SpillregError, match="order of the times"):
        fit("Y ~ D + lag(Y)", words, unit="id", time="wave")


@quiet
def test_unit_effects_are_named_as_what_absorbs_the_main_effects(long):
    long["arm"] = long["household"] % 2
    with pytest.warns(SpillregWarning, match="`id` absorbs the main effects cell"):
        result = fit("Y ~ saturation(offer, arm) * wave | id", long, unit="id", time="wave")
    assert result.params.filter(like=":wave").notna().all()


@pytest.mark.parametrize("shuffle", [False, True])
def test_ids_that_restart(wide, shuffle):
    data = wide.assign(village=wide["household"] % 30, household=wide["household"] // 30).drop(
        columns="school"
    )
    data = data.sample(frac=1, random_state=0) if shuffle else data
    with pytest.warns(SpillregWarning, match=r'group=\["village", "household"\]'):
        fit("Y ~ lim(D) | village", data)
    assert fit("Y ~ lim(D) | village", data, group=["village", "household"]).ngroups == 600


def test_siblings_in_several_schools_are_no_restart():
    data = spillreg.datasets.households(60, size=30)
    data["school"] = np.random.default_rng(0).integers(0, 3, len(data))
    assert fit("Y ~ lim(D) | school", data).ngroups == 60


def test_rows_that_a_merge_duplicated(wide):
    data = pd.concat([wide, wide.sample(frac=0.1, random_state=0)])
    for frame in (
        data,
        data.drop(columns=["id", "age"]),
        data.assign(visit_no=np.arange(len(data)) % 7),
    ):
        with pytest.warns(SpillregWarning, match="180 rows.*repeat another row"):
            fit("Y ~ lim(D)", frame)
    with pytest.raises(SpillregError, match="`id` repeats for 180 units"):
        fit("Y ~ lim(D)", data, unit="id")


@pytest.mark.parametrize("outcome", ["Y > 1", "Y.round(2)", "Y.round(3)", "Y * (Y > 1)"])
def test_rows_that_coincide_are_no_copies(wide, outcome):
    data = wide[["household", "D"]].assign(Y=eval(outcome, dict(wide)))
    assert fit("Y ~ lim(D)", data).nobs == 1800


@quiet
@pytest.mark.parametrize("code", [-99, 9999, 0])
def test_a_missing_code_as_a_group(wide, code):
    wide.loc[::20, "household"] = code
    with pytest.warns(SpillregWarning, match=f"`household` {code} has 90 rows"):
        fit("Y ~ lim(D)", wide)


def test_a_missing_code_as_a_treatment(wide):
    wide.loc[::50, "D"] = -99
    with pytest.raises(SpillregError, match="-99 looks like a missing code") as raised:
        fit("Y ~ peers(D)", wide)
    assert "== -99" not in str(raised.value)
    for formula in ("Y ~ peers(D == 1)", "Y ~ D"):
        with pytest.warns(SpillregWarning, match="-99 looks like a missing code"):
            fit(formula, wide)
    assert fit("Y ~ peers(D.replace(-99, np.nan))", wide).nobs == 1800 - 3 * 36


@pytest.mark.parametrize("column", ["household", "school"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_ids_that_differ_in_case(wide, column, dtype):
    wide[column] = np.where(wide.index == 0, "ID", "id") + wide[column].astype(str)
    with pytest.warns(SpillregWarning, match=f"`{column}` has ids that differ only in case"):
        fit("Y ~ lim(D) | school", wide.astype({column: dtype}))


def test_words_for_the_treatment(wide):
    assert_same_fit(
        fit("Y ~ lim(D)", wide.assign(D=wide["D"].map({0: "N", 1: "Y"}))), fit("Y ~ lim(D)", wide)
    )
    for control, treated in (("C", "T"), ("Placebo", "drug"), ("none", "aid")):
        with pytest.raises(SpillregError, match=f'D == "{treated}"') as raised:
            fit("Y ~ lim(D)", wide.assign(D=wide["D"].map({0: control, 1: treated})))
        assert f'== "{control}"' not in str(raised.value)


@pytest.mark.parametrize("text", ["nan", "None", "<NA>"])
def test_missing_ids_that_became_text(wide, text):
    wide["household"] = wide["household"].astype(str).where(wide.index >= 30, text)
    with pytest.warns(SpillregWarning, match="taken as missing"):
        assert fit("Y ~ lim(D)", wide).left_out == {"no group": 30}


@quiet
def test_take_up_is_not_taken_for_the_offer(wide):
    data = wide.assign(Z=wide["D"], D=wide["D"] * (wide["age"] > 12))
    with pytest.warns(SpillregWarning, match=r"treatment=Z"):
        fit("Y ~ Z + pooled(S>0)", data)
