"""`policy` against the truth from full potential outcomes, where effects are real and uneven."""

import numpy as np
import pandas as pd
import pytest
from oracles import dense_errors, true_policy
from support import caught, quiet
from worlds import roll_outs
from worlds.roll_outs import WORLDS

from spillreg import SpillregWarning, design, fit, randomized
from spillreg.core.errors import muted
from spillreg.warnings import DegreesOfFreedomWarning


@pytest.mark.parametrize("name", WORLDS)
def test_every_policy_recovers_the_truth(name):
    world = WORLDS[name](np.random.default_rng(0), 5000)
    result, _ = caught(world.fit)
    for policy in world.policies:
        table, _ = caught(result.policy, **policy)
        truth = true_policy(world, **policy)
        np.testing.assert_array_equal(table["estimate"].isna(), np.isnan(truth))
        assert ((table["estimate"] - truth) / table["std_error"]).abs().max() < 3.5, policy


def written_out(world, peers):
    """The regressors and dummies, the weights, and the contrast and sides of `total` at 0.5."""
    data = world.data
    d, exposed = data["own"].to_numpy(), (data["s"] > 0).to_numpy()
    columns = [d, exposed * (1 - d), exposed * d, data["male"]]
    effects = pd.get_dummies(data["stratum"]), pd.get_dummies(data["n"], drop_first=True)
    x = np.column_stack([*columns, *effects]).astype(float)
    unexposed = np.exp(peers @ np.log(1 - data["p"].to_numpy()))
    chance = np.where(d, data["p"], 1 - data["p"]) * np.where(exposed, 1 - unexposed, unexposed)
    w, reached = data["v"].to_numpy() / chance, 1 - 0.5 ** data["n"].to_numpy()
    sides = [w * d * np.where(exposed, reached, 1 - reached), w * (1 - d) * ~exposed]
    contrast = np.zeros(x.shape[1])
    contrast[[0, 2]] = 1, np.average(reached, weights=data["v"])
    return x, w, contrast, [side / side.sum() for side in sides]


@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC1", "HC2", "iid", "HAC0", "HAC", "HAC+"])
@quiet
def test_the_corrected_estimate_and_its_error_follow_their_formulas(vcov):
    if vcov.startswith("HAC"):
        world = roll_outs.network(np.random.default_rng(1), 50)
        world.options.update(weights="v", bandwidth=1)
        kernel = np.eye(150) + world.links.toarray()
    else:
        world = roll_outs.weighted(np.random.default_rng(1), 60)
        kernel = np.equal.outer(*[world.data["household"].to_numpy()] * 2)
    formula, options = "Y ~ pooled(S>0) + male | stratum", world.options | {"vcov": vcov}
    found = fit(formula, world.data, **options).policy(0.5).loc["total"]
    x, w, contrast, (plus, minus) = written_out(world, kernel - np.eye(len(kernel)))
    y, influence = world.data["Y"].to_numpy(), np.linalg.solve(x.T * w @ x, x.T * w)
    a = plus - minus + (contrast - x.T @ (plus - minus)) @ influence
    residuals = y - x @ influence @ y
    centering = plus * (plus @ residuals) - minus * (minus @ residuals)
    expected = dense_errors(vcov, a, centering, x, y, w, kernel)
    np.testing.assert_allclose(found[["estimate", "std_error", "df"]], [a @ y, *expected])


def test_with_the_same_exposures_for_all_a_policy_is_a_contrast_of_the_coefficients():
    result = roll_outs.strata(np.random.default_rng(2), 600).fit()
    contrast = result.contrast("0.5 * spill[D=0,S=1] + 0.25 * spill[D=0,S=2]")
    np.testing.assert_allclose(result.policy(0.5).loc["indirect"], contrast, rtol=1e-12)


@quiet
def test_with_unit_effects_a_policy_is_that_of_the_change_since_the_baseline_period():
    world = roll_outs.panel_by_unit(np.random.default_rng(2), 400)
    before, after = (world.data[world.data["wave"] == wave] for wave in (0, 1))
    changes = after.assign(Y=after["Y"] - before["Y"].to_numpy())
    expected = fit("Y ~ pooled(S>0)", changes, assignment=randomized(p="p")).policy(0.5)
    np.testing.assert_allclose(world.fit().policy(0.5)["estimate"], expected["estimate"])


def test_treating_nobody_has_no_effect_and_no_error():
    table = roll_outs.sizes(np.random.default_rng(2), 2000).fit().policy(0)
    assert (table.loc[["indirect", "overall"], ["estimate", "std_error"]] == 0).all(axis=None)


def test_a_side_that_no_unit_of_a_subgroup_shows_is_nan():
    result = roll_outs.strata(np.random.default_rng(2), 2000).fit()
    with pytest.warns(SpillregWarning, match="NaN, since none of their units.*`direct` at own=0"):
        table = result.policy(0.5, by="own")
    assert np.isnan(table.loc[(0, "direct"), "estimate"])


def test_the_experiment_by_saturation_gives_the_effects_on_each_saturations_units():
    world = roll_outs.flipped_saturations(np.random.default_rng(2), 5000)
    table, truth = world.fit().policy(by="arm"), true_policy(world, by="arm")
    np.testing.assert_array_equal(table["estimate"].isna(), np.isnan(truth))
    np.testing.assert_array_equal(table.loc[0.0, "estimate"].dropna(), 0)
    assert ((table["estimate"] - truth) / table["std_error"]).abs().max() < 3


def test_a_side_on_few_clusters_gets_a_warning_that_cr2_answers():
    world = roll_outs.strata(np.random.default_rng(2), 300)
    (usual, _), (corrected, _) = caught(world.fit), caught(world.fit, vcov="CR2")
    with pytest.warns(DegreesOfFreedomWarning, match='as few as \\d+ groups.*vcov="CR2"'):
        usual.policy(1)
    assert corrected.policy(1).loc["overall", "df"] < 30


def test_a_policy_that_some_units_were_seldom_exposed_to_gets_a_warning():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"household": np.arange(1800) // 3, "Y": rng.normal(size=1800)})
    data["p"] = np.where(data["household"] < 200, 0.6, 0.03)
    data["D"] = (rng.random(1800) < data["p"]).astype(int)
    result, _ = caught(fit, "Y ~ peers(D)", data, assignment=randomized(p="p"))
    with pytest.warns(SpillregWarning, match="seldom gave some units the exposures"):
        result.policy(1)


@pytest.mark.parametrize("interact", [False, True])
def test_lim_gives_the_ineligible_a_slope_of_their_own(interact):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"household": np.arange(20_000) // 4, "able": rng.random(20_000) < 0.5})
    data["D"] = (data["able"] & (rng.random(20_000) < 0.5)).astype(int)
    treated_peers = data.groupby("household")["D"].transform("sum") - data["D"]
    data["Y"] = 0.5 * data["D"] + treated_peers * ~data["able"] + rng.normal(0, 0.05, 20_000)
    formula = f"Y ~ lim(D, interact={interact})"
    result = fit(formula, data, assignment=randomized(eligible="able"))
    eligible_peers = data.groupby("household")["able"].transform("sum")[~data["able"]].mean()
    effects = result.policy(1)["estimate"]
    np.testing.assert_allclose(effects[["indirect", "total"]], [eligible_peers, 0.5], atol=0.01)
    assert result.params["D"] == pytest.approx(0.5, abs=0.01)
    sharing = data["D"] == 0 if interact else data["D"] >= 0
    slope = result.params["peer_share[D=0]" if interact else "peer_share"]
    assert slope == pytest.approx(3 * (~data["able"])[sharing].mean(), abs=0.01)


@pytest.mark.parametrize("formula", ["Y ~ D * lim(D)", "Y ~ lim(D) * eligible"])
@quiet
def test_a_formula_that_has_the_slopes_already_loses_none_of_them(formula):
    world = roll_outs.eligibility(
        np.random.default_rng(4), 3000, formula.replace(")", ', denominator="none")')
    )
    result = world.fit()
    assert result.params.filter(like="peer_count").notna().sum() == 2
    table = result.policy(0.5)
    assert ((table["estimate"] - true_policy(world, 0.5)) / table["std_error"]).abs().max() < 3


@pytest.mark.parametrize("name", ["staggered_by_unit", "eligibility"])
@quiet
def test_evaluate_gives_each_draw_the_overall_effect_that_policy_does(name):
    world = WORLDS[name](np.random.default_rng(5), 200)
    roster = world.data if "time" in world.options else world.data.drop(columns="D")
    options = {"draws": 20, "seed": 0, "progress": False, **world.options}
    planned = design.evaluate(world.formula, roster, **options)
    mechanism = world.fit()._estimate.sample.assignment.mechanism
    draws = mechanism.redraws(np.random.default_rng([0, 1]), 20)
    fits = (fit(world.formula, world.data.assign(D=d.codes), **world.options) for d in draws)
    with muted():
        estimates = [each.policy(1).loc["overall", "estimate"] for each in fits]
    spread = planned.tidy().loc["overall", "std_error"]
    assert spread == pytest.approx(np.std(estimates, ddof=1))
