"""Model-based policies print what they assume, and warn if the data reject it."""

import numpy as np
import pandas as pd
import pytest
from oracles import treated_peers
from support import quiet
from worlds import roll_outs
from worlds.assignments import deal

import spillreg
from spillreg import OptionError, SpillregWarning, compare, fit, randomized


def households(outcome, sizes=(4,), groups=1500, p=0.3, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.choice(sizes, groups)
    data = pd.DataFrame({"household": np.repeat(np.arange(groups), size)})
    data["n"], data["D"] = np.repeat(size - 1, size), (rng.random(len(data)) < p).astype(int)
    data["S"] = data.groupby("household")["D"].transform("sum") - data["D"]
    return data.assign(Y=data.eval(outcome) + rng.normal(0, 0.3, len(data)))


def notes(table):
    return " ".join(str(table).split())


DECLARATIONS = pytest.mark.parametrize("declared", [None, randomized(p=0.3)])


@DECLARATIONS
def test_a_policy_that_changes_the_mix_in_a_bin_assumes_and_tests_that_it_does_not_matter(declared):
    data = households("0.5 * D + 0.3 * S")
    result = fit("Y ~ pooled(S>0)", data, assignment=declared)
    with pytest.warns(
        SpillregWarning, match=r"within a bin.*reject that \(p < 0.001\).*peers\(D\)"
    ):
        everyone = result.policy(1)
    assert "range" in notes(everyone).partition("assum")[2]
    for same_mix in (result.policy(), result.policy(0.3)):
        assert "assum" not in notes(same_mix)
        assert same_mix.loc["overall", "estimate"] == pytest.approx(0.15 + 0.27, abs=0.03)
    remedied = fit(
        "Y ~ peers(D)", households("0.5 * D + 0.3 * S", groups=6000), assignment=declared
    )
    assert remedied.policy(1).loc["overall", "estimate"] == pytest.approx(1.4, abs=0.06)


@DECLARATIONS
@pytest.mark.parametrize(
    ("term", "outcome"), [("lim(D)", "6 * S / n**2"), ("pooled(S>0)", "6 * (S > 0) / n")]
)
def test_spillovers_that_only_vary_with_size_do_not_reject_the_form(declared, term, outcome):
    data = households(outcome, sizes=(2, 3, 7), groups=6000)
    table = fit(f"Y ~ {term}", data, assignment=declared).policy(0.5)
    assert "assum" in notes(table)


@DECLARATIONS
def test_a_policy_of_lim_warns_of_spillovers_that_are_not_linear(declared):
    result = fit("Y ~ lim(D)", households("0.5 * D + (S > 0)"), assignment=declared)
    with pytest.warns(SpillregWarning, match="assume that spillovers are linear.*reject that"):
        table = result.policy(0.5)
    assert "one slope" in notes(table)


def test_where_few_units_are_unexposed_the_square_is_tested():
    data = households("4 * (S / n - 0.5) ** 2", sizes=(12,), groups=400, p=0.5)
    assert (data["S"] == 0).sum() < 30
    with pytest.warns(SpillregWarning, match="assume that spillovers are linear"):
        fit("Y ~ lim(D)", data, assignment=randomized(p=0.5)).policy()


@pytest.mark.parametrize("is_linear", [True, False])
def test_reach_tests_the_innermost_ring(is_linear):
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.uniform(0, 60, 1500), rng.uniform(60, 120, 500)])
    data = pd.DataFrame({"x": x, "y": rng.uniform(0, 60, 2000), "D": rng.random(2000) < 0.3})
    near = np.hypot(*(np.subtract.outer(v, v) for v in data[["x", "y"]].to_numpy().T)) <= 2
    treated = near @ data["D"].to_numpy(int) - data["D"]
    data["Y"] = (treated if is_linear else treated > 0) + rng.normal(0, 0.3, 2000)
    options = {"network": spillreg.nearby(4, x="x", y="y"), "assignment": randomized(p=0.3)}
    result = fit('Y ~ lim(D, rings=[2, 4], denominator="none")', data, **options)
    if is_linear:
        assert "one slope" in " ".join(str(result.reach()).split())
    else:
        with pytest.warns(SpillregWarning, match="assume that spillovers are linear"):
            result.reach()


def test_without_a_declaration_groups_of_several_sizes_assume_the_same_effects():
    data = households("0.5 * D + 2 * (S > 0) * (n == 1)", sizes=(2, 6))
    assert "homogeneous" in notes(fit("Y ~ pooled(S>0)", data).policy())
    declared = fit("Y ~ pooled(S>0)", data, assignment=randomized(p=0.3)).policy(0.3)
    assert "homogeneous" not in notes(declared)
    truth = 0.6 * (data["n"] == 1).mean()
    assert declared.loc["indirect", "lower"] < truth < declared.loc["indirect", "upper"]


def test_fixed_effects_that_absorb_a_subgroups_effects_get_a_warning():
    data = households("2 * (S > 0) * (household // 5 % 2)", sizes=(3,), groups=4000, p=0.5)
    data["village"] = data["household"] // 5
    data["kind"] = data["village"] % 2
    declared = randomized(p=0.5)
    with pytest.warns(SpillregWarning, match="levels of `village` are so small.*leave out"):
        fit("Y ~ peers(D) | village", data, assignment=declared).policy(0.5, by="kind")
    table = fit("Y ~ peers(D)", data, assignment=declared).policy(0.5, by="kind")
    np.testing.assert_allclose(
        table.xs("indirect", level="effect")["estimate"], [0, 1.5], atol=0.06
    )


@quiet
def test_the_fits_warning_of_small_fixed_effects_is_repeated():
    world = roll_outs.sizes(np.random.default_rng(0), 3000)
    data = world.data.assign(village=world.data["household"] // 5)
    result = fit("Y ~ pooled(S>0) | village", data, **world.options)
    with pytest.warns(SpillregWarning, match="too small for fixed effects.*policy too"):
        result.policy(0.5)


@quiet
def test_a_policy_says_whom_it_averages_over_when_positivity_excluded_some():
    data = households("S", sizes=(2, 3))
    assert "could have been in every cell" in notes(
        fit("Y ~ peers(D)", data, assignment=randomized()).policy()
    )


def test_a_fixed_number_treated_says_that_the_treated_have_one_treated_peer_fewer():
    table = fit("Y ~ peers(D)", households("S", sizes=(3,))).policy(treated=1)
    assert table.loc["direct", "estimate"] == pytest.approx(-1, abs=0.05)
    assert "one treated peer fewer" in compare(table).to_markdown()
    assert "one treated peer fewer" in notes(table)


@pytest.mark.parametrize("lowest", [0, 0.25])
def test_a_policy_prints_that_it_is_against_a_saturation_that_treats_some(lowest):
    data, rng = households("0", groups=600), np.random.default_rng(1)
    data["share"] = np.where(data["household"] % 2, 0.75, lowest)
    data["D"] = 1 * (rng.random(len(data)) < data["share"])
    table = fit("Y ~ saturation(D, share)", data, assignment=randomized()).policy(0.75)
    assert ("against all units with saturation" in notes(table)) == (lowest > 0)


def test_subgroups_are_assumed_to_be_fixed():
    data = households("D", sizes=(2,)).eval("old = household % 2")
    result = fit("Y ~ peers(D)", data, assignment=randomized(p=0.3))
    assert "does not change who is in each subgroup" in notes(result.policy(0.5, by="old"))
    assert "assum" not in notes(result.policy(0.5))


def test_under_unit_effects_a_policy_says_that_it_rests_on_the_units_with_a_baseline():
    after = households("D * (1 + 2 * (household % 2))", sizes=(2,)).rename_axis("id").reset_index()
    data = pd.concat([after.assign(wave=0, D=0, Y=0.0), after.assign(wave=1)], ignore_index=True)
    options = {"unit": "id", "time": "wave", "assignment": randomized(p=0.3)}
    whole = fit("Y ~ peers(D) | id + wave", data, **options).policy(0.5)
    assert whole.loc["direct", "estimate"] == pytest.approx(2, abs=0.15)
    assert "assum" not in notes(whole)
    data.loc[data.eval("wave == 0 and household % 2 == 1"), "Y"] = np.nan
    part = fit("Y ~ peers(D) | id + wave", data, **options).policy(0.5)
    assert part.loc["direct", "estimate"] == pytest.approx(1, abs=0.15)
    assert "units without a baseline period have the others' effects" in notes(part)


@pytest.mark.parametrize(("option", "values"), [("p", [0.25, 0.5]), ("treated", np.array([1, 2]))])
@pytest.mark.parametrize("by", [None, "male"])
def test_a_list_gives_the_rows_of_each_policy(option, values, by):
    result = roll_outs.strata(np.random.default_rng(0), 1500).fit()
    table = result.policy(**{option: values}, by=by)
    assert table.index.names == [option, *([by] if by else []), "effect"]
    for value in values:
        np.testing.assert_array_equal(table.loc[value], result.policy(**{option: value}, by=by))
    assert len(compare(table).tidy()) == len(table)


def test_a_list_of_policies_with_arms_is_indexed_by_their_text():
    result = roll_outs.arms(np.random.default_rng(0), 3000).fit()
    table = result.policy([{"a": 0.5}, {"a": 0.25, "b": 0.25}])
    assert list(table.index.unique("p")) == ["a=0.5", "a=0.25, b=0.25"]
    assert "25% in b" in compare(table).to_markdown()


@pytest.mark.parametrize("policies", [[], [0.5, 0.5], [None, 0.5], [[0.5]]])
def test_a_list_that_names_no_distinct_policies_is_refused(policies):
    with pytest.raises(OptionError, match="list"):
        fit("Y ~ peers(D)", households("S", sizes=(2,), groups=300)).policy(policies)


@quiet
@pytest.mark.parametrize("way", ["two stages", "small strata"])
def test_the_mix_in_a_bin_differs_by_arm_if_own_treatment_tells_of_the_peers(way):
    data, rng = households("0", groups=1000), np.random.default_rng(1)
    data["block"] = data["household"] // 2
    data["D"] = deal(rng, data["block"].to_numpy(), 0.5, 1)
    declared = randomized(strata="block")
    if way == "two stages":
        data["D"], declared = 1 * (rng.random(4000) < rng.random(1000)[data["household"]]), None
    data["Y"] += treated_peers(data)
    table = fit("Y ~ pooled(S>0)", data, assignment=declared).policy()
    assert abs(table.loc["direct", "statistic"]) > 5  # Own treatment does nothing.
    assert "constant within each range" in notes(table)


@pytest.mark.parametrize(
    ("sizes", "p", "is_assumed"), [((3,), 0.3, False), ((2, 6), 0.3, True), ((3,), "p", True)]
)
def test_slopes_assume_the_same_effects_where_exposures_vary_unequally(sizes, p, is_assumed):
    data = households("D + S / n", sizes=sizes).eval("p = 0.28 + 0.04 * (household % 2)")
    result = fit("Y ~ lim(D)", data, assignment=randomized(p=p))
    assert ("effects are homogeneous" in notes(result)) == is_assumed


@DECLARATIONS
def test_a_policy_of_lim_warns_if_own_treatment_changes_the_slope(declared):
    data = households("D + S / n * (1 - 3 * D)")
    with pytest.warns(SpillregWarning, match="untreated have the same slope.*interact=True"):
        shared = fit("Y ~ lim(D)", data, assignment=declared).policy(1)
    assert shared.loc["overall", "estimate"] > 0
    for term in ("lim(D, interact=True)", "D * lim(D)"):
        remedied = fit(f"Y ~ {term}", data, assignment=declared).policy(1)
        assert remedied.loc["overall", "estimate"] == pytest.approx(-1, abs=0.08)


def test_a_direct_effect_that_follows_expected_exposure_is_no_second_slope():
    data, rng = households("0", groups=4000), np.random.default_rng(1)
    data["p"] = 0.2 + 0.5 * (data["household"] % 2)
    data["D"] = 1 * (rng.random(len(data)) < data["p"])
    data["Y"] += 5 * data["D"] * data["p"] + treated_peers(data)
    table = fit("Y ~ lim(D)", data, assignment=randomized(p="p")).policy(0.5)
    assert table.loc["indirect", "estimate"] == pytest.approx(1.5, abs=0.08)


def test_a_test_of_linearity_says_when_differences_between_sizes_can_reject_it():
    data = households("D + S / n", sizes=(2, 4), groups=3000, p=0.5)
    mixed = fit("Y ~ peers(D)", data).test_linearity()
    assert mixed.pvalue < 1e-6  # Although spillovers are linear in each size.
    assert 'can also reject it. To compare within each size, pass sizes="separate"' in notes(mixed)
    separate = fit("Y ~ peers(D)", data, sizes="separate").test_linearity()
    assert separate.pvalue > 0.01
    assert "can also reject" not in notes(separate)


def test_a_dose_assumes_that_its_own_effect_is_proportional():
    data = households("0", sizes=(3,)).eval("dose = D * (1 + 3 * (household % 2))")
    result = fit("Y ~ lim(dose, dose=True)", data)
    for output in (result, result.policy()):
        assert "the direct effect is proportional to the dose" in notes(output)
