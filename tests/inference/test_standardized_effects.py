"""`effects` and `policy(scale=)`, against brute force, derivatives and identities."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import treated_peers
from statsmodels.genmod import families
from support import quiet
from worlds.outcomes import FAMILIES, households_with_events
from worlds.potential import World

import spillreg
from spillreg import fit

SCALES = ("difference", "ratio", "efficacy")


def events(seed, family="logit", groups=120):
    return households_with_events(np.random.default_rng(seed), family, groups)


def on_scale(first, second, scale):
    return {"difference": first - second, "ratio": first / second, "efficacy": 1 - first / second}[
        scale
    ]


@quiet
@pytest.mark.parametrize("seed", range(3))
def test_without_covariates_every_family_gives_the_same_effects(seed):
    term = ("peers", "pooled", "saturation")[seed % 3]
    plain = {"controls": "", "moderator": "", "panel": "none", "take_up": "full", "adjust": False}
    world = World(seed, copies=2, outcome="binary", term=term, **plain)
    data = world.data(world.assign(np.random.default_rng(seed)))
    options = world.options | {"sizes": "separate" if world.settings.separate else "ignore"}
    linear, *others = (fit(world.formula, data, family=f, **options) for f in ("linear", *FAMILIES))
    for other, scale in zip(others, np.roll(SCALES, seed), strict=True):
        calls = [lambda result, scale=scale: result.effects(scale)]
        if world.settings.mechanism != "random groups":
            calls.append(lambda result, scale=scale: result.policy(scale=scale))
        for call in calls:
            pd.testing.assert_series_equal(call(other)["estimate"], call(linear)["estimate"])


@quiet
@pytest.mark.parametrize("seed", range(5))
def test_a_linear_fits_differences_are_its_coefficients(seed):
    plain = {"moderator": "", "take_up": "full", "adjust": False, "eligible": False}
    world = World(seed, copies=2, **plain)
    data = world.data(world.assign(np.random.default_rng(seed)))
    result = fit(world.formula, data, **world.options | {"engine": "moments"})
    effects = result.effects()
    coefficients = result.tidy().rename(lambda name: name.removesuffix(":post")).loc[effects.index]
    np.testing.assert_allclose(effects["estimate"], coefficients["estimate"], atol=1e-8)
    if not (world.settings.has_slopes and world.settings.is_declared):
        np.testing.assert_allclose(effects, coefficients, rtol=1e-6, atol=1e-8)


@quiet
@pytest.mark.parametrize("scale", SCALES)
def test_effects_compare_predictions_for_everyone(scale):
    data = events(1)
    data["S"] = treated_peers(data)
    formula = "Y ~ D * C(S) * x + C(school)"
    dense = smf.glm(formula, data, family=families.Binomial(), var_weights=data["w"]).fit(tol=1e-13)
    means = {
        (d, s): np.average(dense.predict(data.assign(D=d, S=s)), weights=data["w"])
        for d, s in itertools.product((0, 1), range(3))
    }
    expected = {"D": on_scale(means[1, 0], means[0, 0], scale)}
    for d, s in itertools.product((0, 1), (1, 2)):
        expected[f"spill[D={d},S={s}]"] = on_scale(means[d, s], means[d, 0], scale)
    found = fit("Y ~ peers(D) * x | school", data, family="logit", weights="w").effects(scale)
    assert found["estimate"].to_dict() == pytest.approx(expected, abs=1e-7)
    assert (found["lower"] < found["estimate"]).all()
    assert (found["estimate"] < found["upper"]).all()


@quiet
@pytest.mark.parametrize("term", ["lim(D)", "lim(D, weight=one)", "peers(D)"])
def test_a_policy_averages_the_mean_over_the_exposures(term):
    data = events(2, "poisson").assign(one=1.0)
    data["S"] = treated_peers(data)
    data["Y"] *= np.exp(data["S"])
    formula = "Y ~ D * C(S) + x" if term == "peers(D)" else "Y ~ D + S + x"
    dense = smf.glm(formula, data, family=families.Poisson()).fit(tol=1e-13)

    def mean(own, p):
        chances = [(1 - p) ** 2, 2 * p * (1 - p), p**2]
        return sum(q * dense.predict(data.assign(D=own, S=s)).mean() for s, q in enumerate(chances))

    untreated, treated, nobody = mean(0, 0.3), mean(1, 0.3), mean(0, 0)
    expected = [treated / untreated, untreated / nobody, treated / nobody]
    expected.append((0.3 * treated + 0.7 * untreated) / nobody)
    found = fit(f"Y ~ {term} + x", data, family="poisson").policy(0.3, scale="ratio")
    # With weights, the exposures are simulated. The mean at the mean exposure is 13% lower.
    np.testing.assert_allclose(found["estimate"], expected, 0.01 if "weight" in term else 1e-7)


@quiet
def test_an_additive_rules_policy_averages_over_its_parts_together():
    """Under Poisson, the kinds' independent effects multiply."""
    data = events(10, "poisson", groups=200).assign(male=lambda rows: 1 * (rows.index % 3 > 0))
    data["Y"] *= np.exp(treated_peers(data))
    formula = 'Y ~ peers(D, rule="stratified", by=male, additive=True)'
    result = fit(formula, data, family="poisson", subset="male == 1")
    ratios = np.exp(result.params.filter(like="spill[D=0"))
    assert len(ratios) == 2
    found = result.policy(0.3, scale="ratio").loc["indirect", "estimate"]
    assert found == pytest.approx(np.prod(0.7 + 0.3 * ratios), rel=0.02)


@quiet
def test_the_means_keep_the_rows_that_a_fixed_effect_predicts_perfectly():
    data = events(11).eval("Y = Y * (school != 1)")
    result = fit("Y ~ peers(D) + x | school", data, family="logit")
    others = fit("Y ~ peers(D) + x | school", data, family="logit", subset="school != 1")
    effects = result.effects()
    np.testing.assert_allclose(effects["estimate"], 0.75 * others.effects()["estimate"])
    assert "has the 90 perfectly predicted observations" in result.methods(effects).text


@quiet
@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("Y ~ pooled(S>0) * x | street", "logit", {}),
        ("Y ~ lim(D, interact=True) + x | cohort", "logit", {}),
        ("Y ~ lim(D) * x", "poisson", {"offset": "log(days)"}),
        ("Y ~ pooled(S>0) + x", "logit", {"assignment": spillreg.randomized(p="chance")}),
    ],
)
def test_an_error_adds_up_the_derivatives_in_each_clusters_weight(formula, family, options):
    """That is the infinitesimal jackknife, which knows nothing of the delta method."""
    data = events(3, family, groups=90)
    data["area"], data["street"] = data["household"] // 15, data["household"] // 5
    data["chance"] = 0.35 + 0.1 * data["school"]
    data.loc[data["street"] == 2, "Y"] = 0

    def results(weights):
        result = fit(formula, data, family=family, weights=weights, cluster="area", **options)
        tables = [result.effects(), result.effects("ratio"), result.policy(0.4, scale="efficacy")]
        return result, pd.concat([result.tidy()[1:2], *tables])

    result, table = results(data["w"])
    nudged = [results(data["w"] * (1 + 1e-5 * (data["area"] == k)))[1] for k in range(6)]
    slopes = [(each["estimate"] - table["estimate"]) / 1e-5 for each in nudged]
    ratios = table["std_error"].to_numpy() / np.linalg.norm(slopes, axis=0)
    # The first row is a coefficient, whose error has the same small-sample factor.
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)
    assert result.nclusters == 6


@quiet
@pytest.mark.parametrize("family", ["linear", *FAMILIES])
def test_a_cell_without_events_has_an_efficacy_of_one(family):
    data = events(4)
    is_spared = (data["D"] == 1) & (treated_peers(data) == 2)
    data.loc[is_spared, "Y"] = 0
    result = fit("Y ~ peers(D)", data, family=family)
    with pytest.warns(spillreg.SpillregWarning, match=r"no standard error.*`spill\[D=1,S=2\]`"):
        efficacies = result.effects("efficacy")
    assert efficacies.loc["spill[D=1,S=2]", "estimate"] == 1
    assert efficacies.loc["spill[D=1,S=2]"].drop("estimate").isna().all()
    assert efficacies.drop("spill[D=1,S=2]").notna().all(axis=None)
    assert result.policy(1, scale="efficacy").loc["overall", "estimate"] == 1

    data.loc[(data["D"] == 0) & (treated_peers(data) == 0), "Y"] = 0
    with pytest.warns(spillreg.SpillregWarning, match="A ratio needs positive means"):
        ratios = fit("Y ~ peers(D)", data, family=family).effects("ratio")["estimate"]
    assert list(ratios.dropna().index) == ["spill[D=1,S=1]", "spill[D=1,S=2]"]


@quiet
@pytest.mark.parametrize("family", ["linear", "logit"])
@pytest.mark.parametrize("plan", [None, spillreg.randomized()])
def test_a_ratio_that_only_cells_without_events_decide_has_no_interval(family, plan):
    data = events(12)
    data.loc[(data["D"] == 0) & (treated_peers(data) > 0), "Y"] = 0
    result = fit("Y ~ peers(D)", data, family=family, assignment=plan)
    indirect = result.policy(0.3, scale="ratio").loc["indirect"]
    assert indirect["estimate"] == pytest.approx(0.7**2)
    assert indirect.drop("estimate").isna().all()


@quiet
def test_a_separated_cells_rows_enter_the_other_means():
    data = events(5)
    data["S"] = treated_peers(data)
    is_spared = (data["D"] == 1) & (data["S"] == 0)
    data.loc[is_spared, "Y"] = 0
    rest = data[~is_spared].assign(cell=lambda rows: 3 * rows["D"] + rows["S"])
    dense = smf.glm("Y ~ C(cell) + x", rest, family=families.Binomial()).fit(tol=1e-13)
    means = {cell: dense.predict(data.assign(cell=cell)).mean() for cell in (0, 1, 2, 4, 5)}
    expected = [-means[0], means[1] - means[0], means[2] - means[0], means[4], means[5]]
    found = fit("Y ~ peers(D) + x", data, family="logit").effects()
    np.testing.assert_allclose(found["estimate"], expected, atol=1e-8)
    assert found["std_error"].notna().tolist() == [False, True, True, False, False]


@quiet
def test_an_arm_without_events_has_an_efficacy_of_one_beside_a_slope():
    data = events(6).eval("Y = Y * (1 - D)")
    result = fit("Y ~ lim(D) + x", data, family="poisson")
    ratios = result.effects("ratio")["estimate"]
    assert ratios["D"] == 0
    assert ratios["peer_share"] == pytest.approx(np.exp(result.params["peer_share"]))


@quiet
def test_adjusted_means_move_the_controls_with_own_treatment():
    """With a control for each stratum in each arm, the means are post-stratified ones."""
    data = events(7, groups=400)
    data["poor"] = data["school"] % 2
    data["chance"] = 0.3 + 0.4 * data["poor"]
    data["Y"] *= (data["poor"] == 1) | (data.index % 3 == 0)
    plan = spillreg.randomized(p="chance")
    means = data.groupby(["D", "poor"])["Y"].mean().groupby("D").mean()
    for family in ("linear", "logit"):
        result = fit('Y ~ peers(D, rule="none")', data, assignment=plan, adjust=True, family=family)
        assert result.effects("ratio").loc["D", "estimate"] == pytest.approx(means[1] / means[0])


@quiet
def test_a_doses_effects_are_derivatives():
    data = events(8, "poisson").eval("cash = D * days")
    result = fit("Y ~ lim(cash, dose=True) + x", data, family="poisson")
    slopes = result.params[["cash", "peer_dose"]]
    np.testing.assert_allclose(result.effects("ratio")["estimate"], np.exp(slopes))
    np.testing.assert_allclose(result.effects()["estimate"], slopes * data["Y"].mean())


@quiet
def test_an_effect_on_a_cell_of_one_group_has_no_error():
    data = events(9, "poisson")
    totals = data.groupby("household")["D"].transform("sum")
    data = data[(totals < 3) | (data["household"] == data.loc[totals == 3, "household"].min())]
    result = fit("I(Y + 1) ~ peers(D) + x", data, family="poisson")
    with pytest.warns(spillreg.SpillregWarning, match="No standard error can be estimated"):
        errors = result.effects("ratio")["std_error"]
    assert list(errors.index[errors.isna()]) == ["spill[D=1,S=2]"]


def test_the_vaccine_trial_has_the_efficacies_that_it_states():
    trial = spillreg.datasets.vaccine_trial(villages=1200)
    formula = "ill ~ saturation(vaccinated, coverage) + age"
    result = fit(formula, trial, group="village", family="poisson", offset="log(days)")
    found = result.policy(0.7, scale="efficacy")
    assert (np.abs(found["estimate"] - [0.6, 0.35, 0.74, 0.623]) < 3 * found["std_error"]).all()
