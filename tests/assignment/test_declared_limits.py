"""Where a true declaration is not enough for a test to hold, the fit mends that or warns."""

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.assignments import deal
from worlds.groups import nested_roster
from worlds.saturations import with_dropouts
from worlds.strata import unequal_strata

from spillreg import SpillregWarning, fit, randomized
from spillreg.warnings import AssignmentWarning, AttritionWarning, PanelWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_small_fixed_effects_beside_weights_get_a_warning_whose_remedies_work(rng):
    data, options = unequal_strata(rng, 12_000, 12), {"assignment": randomized(strata="school")}
    with pytest.warns(SpillregWarning, match="levels of `school` are too small"):
        biased = fit("Y ~ pooled(S>0) | school", data, vcov="CR2", **options)
    assert biased.test_no_spillover().pvalue < 1e-6
    for remedy in ("pooled(S>0)", "lim(D) | school"):
        assert fit(f"Y ~ {remedy}", data, **options).test_no_spillover().pvalue > 0.001


@pytest.mark.parametrize(("stratum", "shares"), [(12, (0.5, 0.5)), (1500, (1 / 3, 2 / 3))])
def test_large_levels_or_equal_probabilities_get_none(rng, stratum, shares):
    data = unequal_strata(rng, 6000, stratum, shares=shares)
    fit("Y ~ pooled(S>0) | school", data, vcov="CR2", assignment=randomized(strata="school"))


def test_strata_of_two_groups_get_a_warning_and_errors_by_stratum_are_larger(rng):
    data = unequal_strata(rng, 8000, 4, size=2, shares=(0.5, 0.5))
    data["Y"] = (data["D"] - 0.5) * rng.normal(size=2000)[data["school"]]
    declared = randomized(strata="school")
    with pytest.warns(SpillregWarning, match='so few groups.*cluster="school"'):
        by_group = fit("Y ~ lim(D)", data, assignment=declared)
    by_stratum = fit("Y ~ lim(D)", data, assignment=declared, cluster="school")
    # A stratum's two groups have the same score, so the variance doubles.
    ratio = by_stratum.std_errors["peer_share"] / by_group.std_errors["peer_share"]
    assert ratio == pytest.approx(2**0.5, rel=0.01)


def test_pairs_get_that_warning_only_if_they_match_whole_groups(rng):
    data = nested_roster(2000, 2, 2).assign(Y=rng.normal(size=2000))

    def fitted(pairs):
        paired = data.assign(pair=pairs, D=deal(rng, pairs, 0.5, 1))
        return fit("Y ~ lim(D)", paired, assignment=randomized(strata="pair"))

    with pytest.warns(SpillregWarning, match="areas that hold whole strata"):
        fitted(np.arange(2000) // 4 * 2 + np.arange(2000) % 2)
    fitted(rng.permutation(2000) // 2)


@quiet
@pytest.mark.parametrize("term", ["saturation(D, level)", "lim(D)"])
@pytest.mark.parametrize("declared", [None, randomized(saturations="level")])
def test_attrition_by_own_treatment_does_not_choose_the_focal_units(rng, term, declared):
    result = fit(f"Y ~ {term}", with_dropouts(rng), assignment=declared)
    assert result.randomization_test(499, seed=0, progress=False).pvalue > 0.002


def test_attrition_at_random_costs_the_test_no_group(rng):
    data = unequal_strata(rng, 1500, 750, shares=(0.5, 0.5))
    data["Y"] = data["Y"].where(data["unit"] % 3 > 0)
    assert fit("Y ~ lim(D)", data).randomization_test(19, seed=0, progress=False).groups == 500


def test_equal_groups_warns_of_that_attrition_and_its_remedy_works(rng):
    data, formula = with_dropouts(rng, 2000), "Y ~ saturation(D, level)"
    # The untreated are lost, which the weights do not change.
    lost = "Attrition depends on own treatment"
    weighted = "Own treatment changes who has an outcome"
    with pytest.warns(AttritionWarning, match=lost), pytest.warns(SpillregWarning, match=weighted):
        biased = fit(formula, data, assignment=randomized(), weights="equal_groups")
    assert biased.test_no_spillover().pvalue < 1e-6
    with pytest.warns(AttritionWarning, match=lost):
        mended = fit(formula, data.assign(w=1 / 6), assignment=randomized(), weights="w")
    assert mended.test_no_spillover().pvalue > 0.001


def test_a_size_that_one_saturation_never_treats_is_excluded_at_every_saturation(rng):
    group = np.repeat(np.arange(800), np.resize([3, 4], 800))
    size, level = np.bincount(group)[group], rng.permutation(np.resize([0.25, 0.75], 800))[group]
    data = pd.DataFrame({"household": group, "level": level, "size": size})
    data["D"] = deal(rng, group, np.floor(level * size) / size, 1)
    data["Y"] = size + rng.normal(size=len(data))
    formula = "Y ~ saturation(D, level)"
    with pytest.warns(SpillregWarning, match="1,200 are in groups so small"):
        result = fit(formula, data, assignment=randomized())
    means = data[size == 4].groupby(["D", "level"])["Y"].mean()
    assert result.params["cell[D=0,level=0.75]"] == pytest.approx(means[0, 0.75] - means[0, 0.25])


def test_a_staggered_start_warns_of_the_effects_of_groups_too(rng):
    units = nested_roster(1800, 3, 300).assign(start=rng.integers(1, 5, 1800))
    data = pd.concat([units.assign(wave=wave) for wave in range(4)], ignore_index=True)
    data["D"] = (data["wave"] >= data["start"]).astype(int)
    data["Y"] = rng.normal(size=len(data))
    options = {"unit": "unit", "time": "wave", "assignment": randomized()}
    with pytest.warns(PanelWarning, match="with `household` fixed effects"):
        fit("Y ~ lim(D) | household + wave", data, **options)
    fit("Y ~ lim(D) | school + wave", data, **options)


def test_a_slope_times_the_own_dose_is_free_of_a_curved_direct_effect(rng):
    data = nested_roster(18_000, 3, 6).assign(cash=rng.exponential(size=18_000))
    data["Y"] = 3 * np.sqrt(data["cash"]) + 0.1 * rng.normal(size=len(data))
    declared = randomized(strata="school")
    result = fit("Y ~ cash * lim(cash, dose=True)", data, assignment=declared, cluster="school")
    assert result.test_no_spillover().pvalue > 0.001


def test_draws_in_another_order_than_the_rows_get_a_warning(rng):
    data = unequal_strata(rng, 900, 450)
    school = data["school"].to_numpy()
    draws = np.column_stack([deal(rng, school, (1 + school) / 3, 1) for _ in range(100)])
    fit("Y ~ lim(D)", data, assignment=randomized(draw=draws))
    shuffled = data.sample(frac=1, random_state=0)
    with pytest.warns(AssignmentWarning, match="order of the data's rows"):
        fit("Y ~ lim(D)", shuffled, assignment=randomized(draw=draws))
    fit("Y ~ lim(D)", shuffled, assignment=randomized(draw=pd.DataFrame(draws)))


def test_the_positivity_warning_does_not_propose_the_call_in_use(rng):
    data = nested_roster(3000, 3, 3000).assign(poor=rng.random(3000) < 0.6, Y=rng.normal(size=3000))
    data["D"] = data["poor"] * rng.integers(0, 2, 3000)
    formula, declared = "Y ~ pooled(S>0, treatment=D)", randomized(eligible="poor")
    with pytest.warns(SpillregWarning, match=r"have no peer who could be treated.* lim\(D\)"):
        fit(formula, data, assignment=declared, subset="poor == False")
