"""Each check on simulated data: it warns, its remedy gives the truth, and it is quiet otherwise."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from advice import follow_the_warnings, proposed
from oracles import treated_peers
from support import ROOT, assert_same_fit, caught
from worlds import experiments
from worlds.assignments import drawn
from worlds.designs import Design
from worlds.groups import households, trios
from worlds.panels import staggered_starts
from worlds.strata import four_strata, two_strata

import spillreg
from spillreg import balance, fit, fit_each, nearby, network, randomized
from spillreg import warnings as classes
from spillreg.checks import table

pytestmark = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def only_warning(category, pattern, *arguments, call=fit, **options):
    result, messages = caught(call, *arguments, **options)
    assert [type(message) for message in messages] == [category]
    assert re.search(pattern, str(messages[0]))
    assert len(str(messages[0])) < 600
    return result, messages[0]


def silent(*arguments, call=fit, **options):
    result, messages = caught(call, *arguments, **options)
    assert not messages
    return result


def finds(result):
    return result.test_no_spillover().pvalue < 0.001


@pytest.mark.parametrize("groups", [600, 4000])
@pytest.mark.parametrize("dtype", [int, float, bool, str, "category", "Int64"])
def test_a_stratum_is_found_whatever_its_name_type_and_place(rng, groups, dtype):
    data = two_strata(rng, groups).eval("Y = Y + k").astype({"k": dtype})
    data = experiments.with_survey(rng, data.assign(village=data["household"]), 30)
    data = data[[*data.columns.drop(["k", "village"]), "k"]].sample(frac=1, random_state=0)
    result, message = only_warning(classes.AssignmentWarning, 'strata="k"', "Y ~ lim(D)", data)
    assert finds(result)
    assert not finds(silent("Y ~ lim(D)", data, assignment=proposed(message)[0]))


def test_a_stratum_is_found_in_a_file(rng, tmp_path):
    two_strata(rng).eval("Y = Y + k").to_csv(tmp_path / "data.csv", index=False)
    only_warning(classes.AssignmentWarning, 'strata="k"', "Y ~ lim(D)", tmp_path / "data.csv")


def test_saturations_are_told_from_strata_where_the_data_allow(rng):
    data = households(rng, 1600, (4,))[0][["household"]]
    data["v"] = data["household"] // 20
    data["k"] = rng.permutation(np.resize([0, 1, 2], 80))[data["v"]]
    data["D"] = (rng.random(len(data)) < 0.2 + 0.3 * data["k"]).astype(int)
    data["Y"] = rng.normal(size=80)[data["v"]] + rng.normal(size=len(data))

    def offered(frame):
        message = only_warning(classes.AssignmentWarning, "", "Y ~ lim(D)", frame)[1]
        return [(d.strata, d.clusters, d.saturations) for d in proposed(message)]

    strata, two_stages = (("k",), (), None), ((), ("v",), "k")
    assert offered(data) == [strata, two_stages]
    assert offered(data.eval("k = 0.2 + 0.3 * k")) == [two_stages, strata]
    assert offered(data.eval("v = 100 * k + v")) == [strata]
    # Groups that draw their own saturation need no declaration.
    data["k"] = rng.integers(1, 4, 1600)[data["household"]]
    data["D"] = drawn(rng, data["k"] / 4, data["household"])
    silent("I(Y + k) ~ pooled(S>0)", data)


def test_small_strata_whose_exact_shares_vary_as_little_as_coin_flips(rng):
    data = households(rng, 1000, (2,))[0][["household"]].eval("k = household // 5")
    data["Y"] = data["k"] % 2 + rng.normal(size=2000)
    unequal = data.assign(D=drawn(rng, 0.3 + 0.3 * (data["k"] % 2), data["k"]))
    only_warning(classes.AssignmentWarning, '30% to 60%.*strata="k"', "Y ~ lim(D)", unequal)
    silent("Y ~ lim(D)", data.assign(D=drawn(rng, np.full(2000, 0.5), data["k"])))


def test_eligibility_that_runs_in_households(rng):
    data = trios(rng, 3000).drop(columns="S")
    data["k"] = (rng.random(9000) < rng.choice([0.2, 0.9], 3000)[data["household"]]).astype(int)
    data["D"] *= data["k"]
    data["Y"] -= 1.5 * data.groupby("household")["k"].transform("mean")
    call = {"formula": "Y ~ pooled(S>0)", "data": data, "subset": "k == 1"}
    result, message = only_warning(classes.AssignmentWarning, r'\(eligible="k"\)', **call)
    assert finds(result)
    assert not finds(silent(**call, assignment=proposed(message)[0]))
    call |= {"data": data.eval("k = 1 - k"), "subset": "k == 0"}
    _, message = only_warning(classes.AssignmentWarning, "`k` is 0.*column `in_draw`", **call)
    call["data"] = call["data"].eval("in_draw = k == 0")
    assert not finds(silent(**call, assignment=proposed(message)[0]))


def test_an_offer_that_looks_like_eligibility_is_proposed_as_an_instrument(rng):
    data = trios(rng, 3000).drop(columns="S")
    data["k"] = (rng.random(9000) < rng.choice([0.2, 0.9], 3000)[data["household"]]).astype(int)
    keen = rng.random(9000) < 0.5
    data["D"], data["Y"] = data["k"] * keen, rng.normal(size=9000) + 2 * keen
    _, message = only_warning(classes.AssignmentWarning, "is an offer", "Y ~ lim(D)", data)
    remedy = re.search(r"is an offer, use (lim\(.*?\))", str(message))[1]
    direct = caught(fit, f"Y ~ {remedy}", data)[0].tidy().loc["D"]
    assert abs(direct["estimate"]) < 3 * direct["std_error"] < 0.5


def test_all_the_eligible_of_a_treated_village(rng):
    data, noise = households(rng, 200, (20,))
    data = data[["household"]].assign(k=rng.integers(0, 2, 4000), arm=data["household"] % 2)
    data = data.assign(D=data["k"] * data["arm"], Y=noise - data["k"])
    formula = "Y ~ saturation(D, arm)"
    result, message = only_warning(classes.AssignmentWarning, 'eligible="k"', formula, data)
    assert finds(result)
    assert not finds(silent(formula, data, assignment=proposed(message)[0]))


@pytest.mark.parametrize("kind", ["network", "map"])
def test_correlated_treatments_on_a_network(rng, kind):
    data, options, _ = experiments.peers_in(rng, kind, 1800)
    data["D"], data["Y"] = rng.integers(0, 2, 60)[data["village"]], rng.normal(size=1800)
    data = data.rename(columns={"village": "k"})
    only_warning(classes.AssignmentWarning, r'\(clusters="k"\)', "Y ~ lim(D)", data, **options)
    pattern = "correlated, at 0.[6-9].*no column"
    only_warning(
        classes.AssignmentWarning, pattern, "Y ~ lim(D)", data.drop(columns="k"), **options
    )


@pytest.mark.parametrize("seed", range(12))
def test_what_treatment_caused_sets_nothing_off(seed):
    case = experiments.sound_with_spillovers(np.random.default_rng(seed), columns=20)
    silent(case.formula, case.data, engine="moments", **case.options)


def test_columns_computed_from_the_treatments_set_nothing_off(rng):
    data = trios(rng).eval("Y = Y + S").eval("total = S + D").eval("some = total > 0")
    silent("Y ~ pooled(S>0)", data.eval("cell = 10 * D + S").eval("untreated = 1 - D"))


def test_shares_are_those_of_the_rows_in_use(rng):
    data = trios(rng, 4000).drop(columns="S")
    data["city"] = city = data["household"] % 2
    data["home"] = (rng.random(4000) < 0.2 + 0.4 * (np.arange(4000) % 2))[data["household"]]
    data["D"] = drawn(rng, 0.25 * data["home"], city + 2 * data["home"])
    at_home = data.pop("home")
    assert "from 5% to 15%" in fit("I(Y + city) ~ peers(D) | city", data).summary()
    summary = silent("I(Y + city) ~ peers(D) | city", data, subset=at_home).summary()
    assert "differs across" not in summary
    assert "No assignment was declared" in summary
    assert "No assignment" not in fit("Y ~ lim(D)", data, assignment=randomized()).summary()


def test_the_regression_on_controls_alone(rng):
    data = trios(rng, 300).eval("school = household % 12").eval("Y = Y + S")
    result = silent("Y ~ lim(D) | school", data, subset="D == 0")
    silent(99, call=result.randomization_test, seed=0)


def test_an_effect_that_differs_by_stratum_in_a_panel(rng):
    data = two_strata(rng)
    after = data.assign(wave=1, Y=rng.normal(size=6000) + 2 * data["D"] * data["k"])
    long = pd.concat([data.assign(wave=0), after]).eval("post = wave")
    call = {"formula": "Y ~ pooled(S>0):post | id + wave", "data": long}
    call |= {"unit": "id", "time": "wave"}
    result, message = only_warning(classes.AssignmentWarning, 'direct effect.*strata="k"', **call)
    assert finds(result)
    assert not finds(silent(**call, assignment=proposed(message)[0]))


PANEL = {"unit": "id", "time": "wave"}


@pytest.mark.parametrize("effects", ["", " | id + wave"])
def test_a_staggered_start(rng, effects):
    long = staggered_starts(rng, [1, 2, 3, 9], 4, growth=1)
    pattern = "different times.*" + ("Leave out the `id` fixed" if effects else "Absorb `wave`")
    formula = "Y ~ pooled(S>0)"
    result, message = only_warning(classes.PanelWarning, pattern, formula + effects, long, **PANEL)
    assert finds(result)
    assert not finds(silent(formula + " | wave", long, assignment=proposed(message)[0], **PANEL))


def test_a_baseline_without_time_effects(rng):
    long = staggered_starts(rng, [1, 9], 2)
    assert finds(only_warning(classes.PanelWarning, "no time eff", "Y ~ lim(D)", long, **PANEL)[0])
    assert not finds(silent("Y ~ lim(D) | wave", long, **PANEL))
    assert not finds(silent("Y ~ pooled(S>0) + post | id", long.eval("post = wave"), **PANEL))


@pytest.mark.parametrize("constant", [False, True])
def test_a_lag_that_is_after_treatment(rng, constant):
    long = staggered_starts(rng, [1, 9], 3, spillover=0.5, trend=0)
    long["before"] = long.groupby("id")["Y"].transform("first")
    if constant:
        long["D"] = long.groupby("id")["D"].transform("max")
    formula = "Y ~ pooled(S>0) + lag(Y)"
    result, _ = only_warning(classes.PanelWarning, "after treatment", formula, long, **PANEL)
    assert result.params["D"] < 0.8
    silent(formula, long, subset="wave == 1", **PANEL)
    mended = silent("Y ~ pooled(S>0) + before | wave", long, subset="wave > 0", **PANEL)
    assert mended.params["D"] == pytest.approx(1, abs=3 * mended.std_errors["D"])


@pytest.mark.parametrize("kept", [1, 0.9, 0.75])
@pytest.mark.parametrize("layout", ["year", "ids", "seats"])
def test_long_data_that_are_unbalanced(rng, kept, layout):
    long = staggered_starts(rng, [1, 9], 3).sample(frac=kept, random_state=0)
    name = "year" if layout == "year" else "k"
    long = long.rename(columns={"wave": name})
    long = {"year": long.drop(columns="id"), "ids": long, "seats": long.eval("id = id % 3")}[layout]
    only_warning(classes.RosterWarning, f'look long.*time="{name}"', "Y ~ lim(D)", long)


def test_seats_in_rows_and_years_of_birth_are_no_panel(rng):
    data = households(rng, 100, (12,))[0][["household"]]
    data = data.assign(row=data.index % 3, seat=data.index % 4, year=rng.integers(0, 3, 1200))
    silent("Y ~ lim(D)", data.assign(D=rng.integers(0, 2, 1200), Y=rng.normal(size=1200)))


@pytest.mark.parametrize("assignment", [None, randomized(), randomized(strata="half")])
def test_attrition_that_follows_exposure(rng, assignment):
    data = trios(rng).eval("half = id % 2").eval("found = Y > -0.5 * S")
    lost = data.assign(Y=data["Y"].where(data["found"]))
    pattern = "depends on exposure: `Y` is missing for (49|50|51)% of the less.* 2.% of the more"
    call = {"formula": "Y ~ peers(D)", "assignment": assignment}
    result, message = only_warning(classes.AttritionWarning, pattern, data=lost, **call)
    assert finds(result)
    table = balance(re.search(r'balance\("(.*?)"', str(message))[1], lost, assignment=assignment)
    assert table.joint.pvalue < 0.001
    only_warning(classes.AttritionWarning, "subset= depends on", data=data, subset="found", **call)


@pytest.mark.parametrize("subset", ["D == 0", "S < 2", "D == 0 and id % 5 > 0"])
def test_a_subset_that_exposure_does_not_move(rng, subset):
    silent("Y ~ lim(D)", trios(rng), subset=subset)


def test_attrition_by_stratum_is_not_attrition_by_exposure(rng):
    data = two_strata(rng)
    data["Y"] = data["Y"].where(rng.random(6000) > 0.4 * data["k"])
    silent("Y ~ lim(D)", data)
    silent("Y ~ lim(D)", data, assignment=randomized(strata="k"))


def test_lost_ties(rng):
    first, second = np.repeat(np.arange(4000), 6), rng.integers(0, 4000, 24_000)
    data = pd.DataFrame({"id": np.arange(4000), "D": rng.integers(0, 2, 4000)})
    data["Y"] = np.bincount(first, data["D"][second]) / 6 + rng.normal(0, 0.2, 4000)
    ties = network(pd.DataFrame({"id": first, "to": second}), direction="out", unknown="drop")
    options = {"unit": "id", "network": ties, "vcov": "HC1"}
    pattern = "(49|50|51)% of the .*ties.*attenuate"
    result, _ = only_warning(classes.LostTiesWarning, pattern, "Y ~ lim(D)", data[:2000], **options)
    assert result.params["peer_share"] < 0.6
    count = silent('Y ~ lim(D, denominator="none")', data[:2000], **options)
    assert count.params["peer_count"] == pytest.approx(1 / 6, abs=0.02)
    silent("Y ~ lim(D)", data[:3900], **options)


def test_exclusion_bias(rng):
    data = pd.DataFrame({"group": np.arange(2400) // 4, "dormitory": np.arange(2400) // 12})
    data["x"], data["z"] = rng.normal(size=(2, 2400))
    data["Y"] = data["x"] + rng.normal(size=2400)
    formula = "Y ~ peer_mean(x) | dormitory"
    result, _ = only_warning(classes.ExclusionBiasWarning, "exclusion bias.*Add `x`", formula, data)
    assert result.params["peer_mean(x)"] < -0.15
    assert silent("Y ~ peer_mean(x) + x | dormitory", data).pvalues["peer_mean(x)"] > 0.01
    silent("Y ~ peer_mean(z) | dormitory", data)
    silent("Y ~ peer_mean(x)", data)


@pytest.mark.parametrize("assignment", [None, randomized()])
def test_few_degrees_of_freedom(rng, assignment):
    data = pd.DataFrame(rng.uniform(0, 10, (200, 3)), columns=["x", "y", "Y"])
    data["D"] = rng.integers(0, 2, 200)
    call = {"formula": "Y ~ lim(D)", "data": data, "assignment": assignment}
    wide = {"network": nearby(2, x="x", y="y")}
    result, message = only_warning(classes.DegreesOfFreedomWarning, "placebo", **call, **wide)
    assert f"only {result.tidy()['df'][1:].min():.1f} degrees" in str(message)
    silent(**call, network=nearby(0.7, x="x", y="y"))


def test_one_cause_gives_one_warning_across_outcomes(rng):
    data = two_strata(rng).eval("a = Y + k").eval("b = k - Y")
    data["c"] = data["Y"].where(rng.random(6000) > 0.1)
    fits, _ = only_warning(
        classes.AssignmentWarning,
        "`a`, and likewise for `b`",
        "a + b + c ~ lim(D)",
        data,
        call=fit_each,
    )
    assert [
        "fixed effects do not remove" in " ".join(f.summary().split()) for f in fits.values()
    ] == [True, True, False]
    few = trios(rng, 30)
    few = few.assign(**{name: few["Y"].where(few["id"] % 9 != k) for k, name in enumerate("abc")})
    for call in (fit_each, balance):
        with pytest.warns(spillreg.SpillregWarning) as given:
            call("a + b + c ~ peers(D)", few)
        assert sum("Thin cells" in str(w.message) for w in given) == 1


def test_the_checks_change_no_number(rng, monkeypatch):
    data = two_strata(rng, 500).eval("Y = Y + k")
    data["Y"] = data["Y"].where(data["Y"] > -treated_peers(data))
    before = data.copy()
    checked, messages = caught(fit, "Y ~ peers(D)", data)
    assert len(messages) == 2
    pd.testing.assert_frame_equal(data, before)
    monkeypatch.setattr(table, "CHECKS", ())
    assert_same_fit(checked, silent("Y ~ peers(D)", data), tolerance=0)


def test_doses_sites_weights_and_isolates_are_checked(rng):
    places = pd.DataFrame(rng.uniform(0, 30, (600, 2)), columns=["x", "y"]).eval("k = x > 15")
    places = places.assign(site=places.index, size=rng.uniform(1, 3, 600))
    places["D"] = (rng.random(600) < 0.15 + 0.7 * places["k"]).astype(int)
    places["cash"] = rng.uniform(1, 2, 600) + places["D"]
    data = places.loc[places.index.repeat(3)].reset_index(drop=True)
    data["Y"] = np.where(rng.random(1800) < 0.1, np.nan, data["k"] + rng.normal(size=1800))
    options = {"network": nearby(1.5, x="x", y="y", site="site"), "isolates": "keep"}
    for term in ("lim(D)", "lim(D, weight=size)", "lim(cash, dose=True)", "lim(D, rings=[1, 1.5])"):
        frame = data.drop(columns="D" if "dose" in term else "cash")
        messages = caught(fit, f"Y ~ {term}", frame, **options)[1]
        assert 'strata="k"' in str(messages[0])
        silent(f"Y ~ {term}", data, assignment=randomized(strata="k"), **options)


def test_groups_formed_at_random_are_checked_for_attrition_alone(rng):
    data = trios(rng, 500)
    options = {"assignment": randomized(groups=True)}
    silent("Y ~ lim(D)", data.assign(Y=data["Y"].where(data["id"] % 7 > 0)), **options)
    lost = data.assign(Y=data["Y"].where(data["Y"] > -data["S"]))
    only_warning(classes.AttritionWarning, "Attrition", "Y ~ lim(D)", lost, **options)


def test_random_designs_seldom_find_a_spillover_in_silence():
    """tests/benchmarks/false_findings.py measures the rates. This guards against a collapse."""
    designs = map(Design, itertools.count())
    uneven = (d.seed for d in designs if d.way in ("strata", "coins") and np.ptp(d.shares))
    results = map(follow_the_warnings, itertools.islice(uneven, 16))
    results = [result for result in results if result and result.recognizable]
    assert sum(result.found for result in results) >= 4
    assert sum(result.found and not result.warned for result in results) <= 2
    followed = [result.followed for result in results if result.followed is not None]
    assert len(followed) >= 5
    assert sum(followed) <= 2


def test_every_class_is_public_and_on_the_page():
    page = (ROOT / "vignettes/checks.md").read_text("utf-8")
    for category in {check.category for check in table.CHECKS} - {spillreg.SpillregWarning}:
        assert issubclass(category, spillreg.SpillregWarning)
        assert category.__name__ in classes.__all__
        assert f"`{category.__name__}`" in page


@pytest.mark.parametrize(
    ("right", "weights", "pattern"),
    [(" + x", None, "`x` is missing"), (" | f", None, "f.*is missing"), ("", "w", "the weight is")],
)
@pytest.mark.parametrize("with_outcome", [False, True])
def test_attrition_that_takes_a_covariate_or_a_weight(rng, right, weights, pattern, with_outcome):
    def losing(found):
        inputs = {"x": rng.normal(size=6000), "f": data["id"] % 5, "Y": data["Y"]}
        lost = pd.DataFrame(inputs).where(found, axis=0)
        lost = lost if with_outcome else lost.drop(columns="Y")
        return data.assign(**lost, w=found.astype(int))

    data, formula = trios(rng), "Y ~ lim(D)" + right
    lost = losing(data.eval("Y > -0.5 * S"))
    pattern += r".* (49|50|51)% of the less"
    assert finds(only_warning(classes.AttritionWarning, pattern, formula, lost, weights=weights)[0])
    by_own = losing(data.eval("Y > -0.5 * D"))
    only_warning(classes.AttritionWarning, "on own treatment", formula, by_own, weights=weights)


def test_units_whose_rows_end_with_the_baseline(rng):
    long = staggered_starts(rng, [1, 9], 2, trend=0)
    long["S"] = treated_peers(long, ["household", "wave"])
    found = long.eval("wave == 0 or Y - D > -0.7 * S")
    call = {"formula": "Y ~ lim(D) | wave", **PANEL}
    assert finds(only_warning(classes.AttritionWarning, "no row for", data=long[found], **call)[0])
    silent(data=long.query("wave == 0 or Y - D > -0.7 * D"), **call)


@pytest.mark.parametrize("subset", ["poor == 0", "poor == 0 and id % 7 > 0"])
def test_a_subset_by_declared_eligibility_is_fixed_before_treatment(rng, subset):
    data = two_strata(rng)
    data["poor"] = (rng.random(6000) < rng.uniform(0.3, 1, 2000)[data["household"]]).astype(int)
    data["D"] *= data["poor"]
    plan = randomized(strata="k", eligible="poor")
    _, messages = caught(fit, "Y ~ pooled(S>0)", data, subset=subset, assignment=plan)
    assert classes.AttritionWarning not in map(type, messages)


def test_birth_order_is_no_time(rng):
    silent("Y ~ lim(D)", trios(rng, 300).eval("k = id % 3"))


@pytest.mark.parametrize("term", ["pooled(S>0)", 'lim(D, denominator="none")'])
def test_a_trend_that_grows_with_the_number_of_peers(rng, term):
    sizes = rng.integers(2, 7, 1500)
    data = pd.DataFrame({"household": np.repeat(np.arange(1500), sizes)}).reset_index(names="id")
    treated, trend = rng.integers(0, 2, len(data)), 0.4 * np.repeat(sizes, sizes)
    long = pd.concat(data.assign(wave=t, D=t * treated, Y=t * trend) for t in (0, 1))
    long["Y"] += rng.normal(size=len(long))
    call = {"formula": f"Y ~ {term} | id + wave", "data": long, **PANEL}
    result, message = only_warning(classes.HeterogeneityWarning, "since the baseline", **call)
    assert finds(result)
    assert not finds(silent(**call, assignment=proposed(message)[0]))


@pytest.mark.parametrize("dtype", [bool, int])
@pytest.mark.parametrize("first", [0, 1])
def test_strata_that_come_as_indicators(rng, dtype, first):
    data, k = four_strata(rng)
    data = data.assign(**{f"q{level}": (k == level).astype(dtype) for level in range(first, 4)})
    result, message = only_warning(classes.AssignmentWarning, '"q1", "q2"', "Y ~ lim(D)", data)
    assert finds(result)
    assert not finds(silent("Y ~ lim(D)", data, assignment=proposed(message)[0]))


def test_the_warning_names_a_second_stratum_and_missing_values(rng):
    data, k = four_strata(rng)
    crossed = data.assign(a=k // 2, b=k % 2)
    only_warning(classes.AssignmentWarning, 'across `b`|"a", "b"', "Y ~ lim(D)", crossed)
    gaps = data.assign(a=np.where(k, k, np.nan))
    only_warning(classes.AssignmentWarning, "rows that lack `a`", "Y ~ lim(D)", gaps)
