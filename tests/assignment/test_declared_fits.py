"""Controls, eligibility, positivity and adjustment under a true declaration, on simulated data."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import with_exposure
from scipy import stats
from support import quiet
from worlds.exposures import any_design
from worlds.groups import households, roster
from worlds.places import uneven_degrees
from worlds.saturations import exact_shares, poor_villages

import spillreg
from spillreg import (
    DataError,
    IdentificationError,
    OptionError,
    SpillregWarning,
    compare,
    fit,
    randomized,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_near(result, truth):
    """This file makes about 100 such comparisons, so by Bonferroni all hold 99% of the time."""
    table = result.tidy().loc[list(truth)]
    bound = stats.norm.isf(0.01 / 2 / 100)
    assert (np.abs(table["estimate"] - list(truth.values())) < bound * table["std_error"]).all()


def proposed(message, pattern):
    return re.search(pattern, str(message))[1]


def test_lim_controls_for_the_exposure_expected_given_own_treatment(rng):
    """Classes are treated whole, and those who name more classmates have higher outcomes."""
    count = 3000
    data = pd.DataFrame({"id": range(count), "class": np.arange(count) // 10})
    local = rng.choice([0.2, 0.9], count)
    first = np.repeat(data["id"].to_numpy(), 4)
    inside = rng.random(len(first)) < local[first]
    second = (first // 10 + ~inside * rng.choice([-1, 1], len(first))) % 300 * 10
    second += (first + np.tile([1, 2, 3, 4], count)) % 10
    ties = pd.DataFrame({"a": first, "b": second})
    data["D"] = rng.permutation(np.arange(300) % 2)[data["class"]]
    own = (ties["a"] // 10 == ties["b"] // 10).groupby(ties["a"]).mean()
    data["share"] = data["D"].to_numpy()[second].reshape(-1, 4).mean(axis=1)
    data["Y"] = 2 * own + rng.normal(size=count)
    options = {"unit": "id", "network": spillreg.network(ties, direction="out"), "sizes": "ignore"}
    result = fit(
        "Y ~ lim(D, interact=True)", data, assignment=randomized(clusters="class"), **options
    )
    assert_near(result, {"D": 0, "peer_share[D=0]": 0, "peer_share[D=1]": 0})
    # Each expected value is linear in the share of classmates.
    by_hand = smf.ols("Y ~ D * own + share:C(D)", data.assign(own=own - own.mean())).fit().params
    np.testing.assert_allclose(result.params[1:], by_hand.filter(regex="^D$|share"))


@pytest.mark.parametrize("term", ["lim(D)", "pooled(P>0.5)"])
def test_fixed_shares_are_refused_until_they_are_declared_as_saturations(rng, term):
    data = exact_shares(rng)
    data["Y"] += rng.normal(size=len(data))
    with pytest.raises(IdentificationError, match=r"randomized\(saturations="):
        fit(f"Y ~ {term}", data, assignment=randomized(strata="household"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(f"Y ~ {term}", data, assignment=randomized(p="level"))
    assert "randomized(saturations=" in str(caught[0].message)
    result = fit(f"Y ~ {term}", data, assignment=randomized(saturations="level"))
    if term == "lim(D)":
        assert_near(result, {"peer_share": 0.5})
        assert result.std_errors["peer_share"] < 0.1


@pytest.mark.parametrize("term", ["lim(D)", "lim(D, interact=True)"])
def test_separate_sizes_are_each_size_fitted_alone(rng, term):
    data, noise = households(rng, 1500, (2, 4))
    data["p"] = 0.8 - 0.6 * data["male"]
    data["D"] = (rng.random(len(data)) < data["p"]).astype(int)
    data["Y"] = 2 * (1 - data["male"]) * (data["size"] == 2) + noise
    declared = randomized(p="p")
    together = fit(f"Y ~ {term}", data, assignment=declared, sizes="separate").params
    for size in (2, 4):
        alone = fit(f"Y ~ {term}", data, assignment=declared, subset=f"size == {size}").params
        np.testing.assert_allclose(together.filter(like=f"n={size - 1}"), alone[1:])


def test_a_moderator_without_its_main_effect_makes_no_spillover(rng):
    data, noise = households(rng, 2000)
    data = data.assign(D=rng.integers(0, 2, len(data)), Y=data["male"] + noise)
    for term in ("lim(D)", "pooled(S>0)"):
        found = fit(f"Y ~ {term}:male", data, assignment=randomized()).params
        expected = fit(f"Y ~ male + {term}:male", data, assignment=randomized()).params
        np.testing.assert_allclose(found[1:], expected[2:])


def test_the_eligible_and_the_ineligible_have_their_own_cells(rng):
    data = poor_villages(rng)
    result = fit(
        "Y ~ saturation(D, arm)", data, assignment=randomized(clusters="household", eligible="poor")
    )
    means = data.groupby(["poor", "arm"])["Y"].mean()
    expected = {f"cell[D={k},arm=1,poor={k}]": means[k, 1] - means[k, 0] for k in (0, 1)}
    assert result.params[1:].to_dict() == pytest.approx(expected)
    assert (result.nobs, result.cells().index.names[-1]) == (3000, "poor")
    assert result.test_no_spillover().df[0] == 1
    assert result.randomization_test(99, seed=0).groups > 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(D=d["arm"]), "marks as ineligible are treated"),
        (lambda d: d.assign(D=d["D"].where(d["poor"] == 1)), "Set it to untreated"),
        (lambda d: d.assign(poor=d["Y"]), "true or false"),
        (lambda d: d.assign(poor=d["poor"].where(d.index > 0)), "`poor` is missing for 1 row"),
    ],
)
def test_bad_eligibility(rng, change, message):
    with pytest.raises(DataError, match=message):
        fit("Y ~ lim(D)", change(poor_villages(rng)), assignment=randomized(eligible="poor"))


def test_the_ineligible_are_excluded_and_their_subset_is_proposed(rng):
    data, noise = households(rng, 2000)
    data["poor"] = np.where(np.arange(len(data)) % 3 == 0, "no", "yes")
    data["D"] = (data["poor"] == "yes") * rng.integers(0, 2, len(data))
    data["Y"], declared = noise - (data["poor"] == "yes"), randomized(eligible="poor")
    with pytest.warns(SpillregWarning, match="2,000 are ineligible") as caught:
        fit("Y ~ pooled(S>0)", data, assignment=declared)
    subset = proposed(caught[0].message, 'subset="(.*)"')
    result = fit("Y ~ pooled(S>0)", data, assignment=declared, subset=subset)
    assert result.nobs == 2000
    assert_near(result, {"spill[D=0,S>0]": 0})


@pytest.mark.parametrize("own", [0, 1])
@pytest.mark.parametrize("declared", [None, randomized(strata="male")])
def test_an_own_treatment_that_is_constant_is_no_fault(data, declared, own):
    result = fit("Y ~ lim(D, interact=True)", data, subset=f"D == {own}", assignment=declared)
    assert np.isnan(result.params["D"])
    for text in (str(result.summary()), str(compare(result))):
        assert not re.search(rf"^(D|peer_share\[D={1 - own}\]) +(NaN|\(|$)", text, re.MULTILINE)
    assert result.test_no_spillover().df[0] == 1


def test_arms_that_strata_lack_are_named(rng):
    data, noise = households(rng, 1200)
    data["district"] = data["household"] % 2
    data["arm"] = np.where(
        rng.random(3600) < 0.5, "none", np.array(["cash", "food"])[data["district"]]
    )
    formula, declared = (
        'Y ~ pooled(S>0, treatment=arm, control="none")',
        randomized(strata="district"),
    )
    with pytest.raises(IdentificationError, match="0 has nobody at arm=food, 1 has no") as caught:
        fit(formula, data.assign(Y=noise), assignment=declared)
    subset = proposed(caught.value, 'subset="(.*)"')
    assert fit(formula, data.assign(Y=noise), assignment=declared, subset=subset).nobs == 1800


@pytest.mark.parametrize("sizes", [(3,), (2, 3)])
@pytest.mark.parametrize("term", ["peers(D)", "pooled(S>0)", "lim(D)"])
@pytest.mark.parametrize("declared", [None, randomized(clusters="household")])
def test_peers_who_share_their_treatment(rng, declared, term, sizes):
    data, noise = households(rng, 300, sizes)
    data = data.assign(D=data["household"] % 2, Y=noise)
    with pytest.raises(IdentificationError, match="share their treatment") as caught:
        fit(f"Y ~ {term}", data, assignment=declared)
    remedy = proposed(caught.value, r"use (peers\(.*\))\.")
    assert fit(f"Y ~ {remedy}", data, assignment=declared).params["D"] == pytest.approx(
        data.groupby("D")["Y"].mean().diff()[1], abs=0.01
    )


def test_a_simulated_zero_is_not_impossibility(rng):
    data = spillreg.datasets.households(500, seed=0)
    with pytest.raises(OptionError, match="more redraws"):
        fit("Y ~ peers(D)", data, assignment=randomized(draw=rng.random((1500, 50)) < 0.6))
    result = fit("Y ~ peers(D)", data, assignment=randomized(draw=rng.random((1500, 1000)) < 0.6))
    assert result.nobs == 1500


def test_uneven_weights_get_a_warning_and_adjustment_removes_their_bias(rng):
    data, options = uneven_degrees(rng)
    options |= {"assignment": randomized(), "vcov": "HAC0", "engine": "moments"}
    data["D"] = rng.permutation(1500) % 2
    data["Y"] = 0.2 * data["degree"] * data["D"] + 1e-6 * rng.normal(size=1500)
    with pytest.warns(SpillregWarning) as caught:
        plain = fit("Y ~ pooled(S>0)", data, **options)
    assert "Pass adjust=True" in str(caught[0].message)
    # The bias goes, but one unit with many peers, none of them treated, still has a huge weight.
    with pytest.warns(SpillregWarning, match="rests on as few as 1 row"):
        adjusted = fit("Y ~ pooled(S>0)", data, adjust=True, **options)
    average = 0.2 * data["degree"].mean()
    np.testing.assert_allclose(adjusted.params[1:], [average, 0, 0], atol=1e-5)
    assert abs(plain.params["D"] - average) > 0.1


@quiet
@pytest.mark.parametrize("term", ["pooled(S>0)", "lim(D)"])
def test_adjustment_is_centered_with_the_callers_weights(rng, term):
    data, _ = households(rng, 600)
    data["p"], data["w"] = rng.uniform(0.3, 0.7, 1800), rng.uniform(0.5, 2, 1800)
    data["w"] *= data["p"]
    data["D"] = (rng.random(1800) < data["p"]).astype(int)
    data["Y"] = 3 * data["p"] * data["D"] + 1e-7 * rng.normal(size=1800)
    result = fit(f"Y ~ {term}", data, assignment=randomized(p="p"), weights="w", adjust=True)
    assert result.params["D"] == pytest.approx(3 * np.average(data["p"], weights=data["w"]))
    with pytest.raises(OptionError, match="assignment="):
        fit(f"Y ~ {term}", data, adjust=True)


def test_the_summary_names_the_estimator(rng):
    data, noise = households(rng, 600, (2, 3))
    data = with_exposure(data.assign(D=rng.integers(0, 2, len(data)), Y=noise))

    def said(**options):
        result = fit("Y ~ pooled(S>0)", data, assignment=randomized(p=0.5), **options)
        return result, " ".join(result.summary().split())

    assert 'with sizes="ignore", it is the Hájek estimator' in said()[1]
    plain, text = said(sizes="ignore")
    assert "compare Hájek means" in text
    alone = data[data["S"] == 0]
    means = [np.average(part["Y"], weights=2.0 ** part["n"]) for _, part in alone.groupby("D")]
    assert plain.params["D"] == pytest.approx(means[1] - means[0])


@quiet
@pytest.mark.parametrize(
    "term",
    [
        "peers(took, instrument=D)",
        "peers(D) + age",
        "lim(D)",
        "peers(D)",
    ],
)
def test_the_summary_claims_hajek_means_only_where_the_fit_gives_them(term):
    data = roster(1, 300, (3,)).eval("took = D * male")
    result = fit(f"Y ~ {term}", data, assignment=randomized(p=0.5), weights="w")
    text = " ".join(result.summary().split())
    alone = data[data.groupby("household")["D"].transform("sum") == data["D"]]
    means = [np.average(part["Y"], weights=part["w"]) for _, part in alone.groupby("D")]
    is_difference = np.isclose(result.params.iloc[1], means[1] - means[0])
    assert ("compare Hájek means" in text) == is_difference
    assert "not weighted" not in text


@quiet
@pytest.mark.parametrize("seed", sorted({*range(9), *range(0, 40, 5)}))
def test_random_designs_have_no_false_spillover_and_recover_a_true_one(seed):
    """A bias stands out in a single large run."""
    design = any_design(seed, scale=2)
    data = design.draw(np.random.default_rng(seed))
    fits = spillreg.fit_each(
        f"Y + Y_spill ~ {design.right}", data, engine="moments", **design.options
    )
    assert fits["Y"].test_no_spillover().pvalue > 0.001
    truth = {name: design.truth(name) for name in fits["Y_spill"].params.dropna().index}
    assert_near(
        fits["Y_spill"], {name: value for name, value in truth.items() if value is not None}
    )
