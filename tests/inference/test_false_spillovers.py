"""Simulated experiments without spillovers: the fit says so, or warns and names the remedy."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import dummy_ols, with_exposure
from support import assert_matches, quiet
from worlds import experiments
from worlds.assignments import drawn
from worlds.groups import households, roster

import spillreg
from spillreg import IdentificationError, SpillregWarning, compare, fit, randomized


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_no_spillover(result):
    assert result.test_no_spillover().pvalue > 0.001


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (experiments.unequal_schools, r'direct effect.*randomized\(strata="school"\)'),
        (experiments.unequal_sexes, r'peers.*randomized\(strata="male"\)'),
        (experiments.effect_grows_with_size, 'sizes="separate"'),
    ],
)
def test_the_warning_names_a_remedy_that_works(rng, make, remedy):
    case = make(rng, 20_000)
    with pytest.warns(SpillregWarning, match=remedy):
        plain = fit(case.formula, case.data)
    assert plain.test_no_spillover().pvalue < 0.001
    assert_no_spillover(fit(case.formula, case.data, **case.remedy))


def test_strata_that_the_formula_leaves_out_are_found(rng):
    data = experiments.unequal_villages(rng, 600).data
    with pytest.warns(SpillregWarning, match='so does the outcome.*strata="village"'):
        fit("Y ~ lim(D)", data)


def test_unequal_shares_alone_are_a_note_in_the_summary(rng):
    data = experiments.unequal_villages(rng, 2000).data
    assert (
        "differs across `village`, from 25% to 75%" in fit("Y ~ peers(D) | village", data).summary()
    )


@pytest.mark.parametrize("name", experiments.SOUND)
def test_sound_experiments_get_no_warning(rng, name):
    for _ in range(10):
        case = experiments.SOUND[name](rng, 2000)
        assert "differs across" not in fit(case.formula, case.data, engine="moments").summary()


@pytest.mark.filterwarnings(
    "ignore:Some units had very little", "ignore:The spillovers rest on few"
)
def test_the_weighted_fit_is_least_squares_on_inverse_probabilities(rng, engine):
    data = with_exposure(experiments.unequal_schools(rng, 3000).data).assign(
        w=lambda d: 1 + d["male"]
    )
    data["p"] = p = np.where(data["school"], 0.7, 0.15)
    probability = (
        np.where(data["D"], p, 1 - p)
        * p ** data["S"]
        * (1 - p) ** (2 - data["S"])
        * (1 + data["S"] % 2)
    )
    result = fit(
        "Y ~ peers(D) + C(school)", data, assignment=randomized(p="p"), weights="w", engine=engine
    )
    assert_matches(result, dummy_ols(data.assign(w=data["w"] / probability), "+ C(school)", "w"))
    weights = data["w"] / probability
    assert (
        f"effective sample size {weights.sum() ** 2 / (weights**2).sum():,.0f}" in result.summary()
    )
    assert f"largest {weights.max() / weights.mean():.1f} times" in result.summary()


def test_every_method_works_on_a_weighted_fit(data):
    result = fit("Y ~ peers(D) | school", data, assignment=randomized(strata="male"), vcov="CR2")
    probabilities = result.exposure_probabilities()
    assert probabilities.columns.equals(result.cells().index)
    own = probabilities.to_numpy()[np.arange(600), with_exposure(data).eval("3 * D + S")]
    same = fit("Y ~ peers(D) | school", data, weights=1 / own, vcov="CR2")
    for ask in (
        lambda f: f.tidy(),
        lambda f: f.cells(),
        lambda f: f.policy(0.5),
        lambda f: f.test_linearity().pvalue,
        lambda f: f.bootstrap(99, seed=0).tidy(),
        lambda f: f.plot().lines[1].get_ydata(),
    ):
        np.testing.assert_allclose(
            np.array(ask(pickle.loads(pickle.dumps(result))), float), np.array(ask(same), float)
        )
    assert "IPW" in str(compare(result))


@pytest.mark.parametrize(
    ("term", "controls"),
    [
        ("lim(D)", "share + p + mu"),
        ("lim(D, interact=True)", "share:C(D) + p + mu:C(D)"),
        ("lim(D) * x", "(share + D + p + mu) * x"),
    ],
)
def test_lim_controls_for_what_the_assignment_expects(term, controls):
    data = with_exposure(roster(0, groups=300, sizes=(3,))).eval("share = S / 2").eval("p = w / 4")
    mu = (data.groupby("household")["p"].transform("sum") - data["p"]) / 2
    data = data.assign(mu=mu - mu.mean())
    centered = data.assign(p=data["p"] - data["p"].mean())
    expected = smf.ols(f"Y ~ D + {controls}", centered).fit(
        cov_type="cluster", cov_kwds={"groups": data["household"]}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit(f"Y ~ {term}", data, assignment=randomized(p="p"))
    for ours, theirs in ((result.params, expected.params), (result.std_errors, expected.bse)):
        np.testing.assert_allclose(ours.filter(like="share"), theirs.filter(like="share"))
        assert ours["D"] == pytest.approx(theirs["D"])
    assert not result.params.index.str.contains("expected").any()


@pytest.mark.parametrize("kinds", ["by=male", "distance=male, rings=[0.5]"])
def test_the_number_of_peers_of_each_kind_is_absorbed(rng, kinds):
    data = experiments.brothers_matter(rng, 5000).data
    if "rings" in kinds:
        data["Y"] += np.where(data["male"], data["brothers"], 2 - data["brothers"])
    formula = f'Y ~ peers(D, rule="stratified", {kinds})'
    assert_no_spillover(fit(formula, data))
    assert fit(formula, data, sizes="ignore").test_no_spillover().pvalue < 1e-6
    separate = fit(formula, data, sizes="separate", assignment=randomized())
    assert separate.nobs == len(data)
    assert_no_spillover(separate)
    y, x = spillreg.model_matrix(formula, data)
    assert np.linalg.lstsq(x, y, rcond=None)[0][1, 0] == pytest.approx(
        fit(formula, data).params["D"]
    )


@pytest.mark.parametrize(
    "right", ["lim(D) | household", "pooled(S>0) | household:male", "lim(D) + C(household)"]
)
def test_effects_within_groups_are_refused(right):
    with pytest.raises(IdentificationError, match="lies within the groups"):
        fit(f"Y ~ {right}", roster(0))


def test_a_slope_on_one_treated_school_has_no_standard_error(rng):
    data = experiments.one_school_treated(rng, 500).data
    with pytest.warns(SpillregWarning, match=r"Thin cells.*\[D=1\] \(1 cluster\)"):
        result = fit("Y ~ lim(D)", data, cluster="school")
    assert result.std_errors[["D", "peer_share"]].isna().all()


def test_large_uneven_groups_are_not_used_up(rng):
    def fitted(case):
        return fit(case.formula, case.data, engine="moments")

    results = [fitted(experiments.large_uneven_groups(rng, 40)) for _ in range(150)]
    assert np.mean([r.pvalues["peer_share"] < 0.05 for r in results]) < 0.13
    assert "more coarsely" in " ".join(results[0].summary().split())
    case = experiments.large_uneven_groups(rng, 90)
    y, x = spillreg.model_matrix(case.formula, case.data)
    np.testing.assert_allclose(
        np.linalg.lstsq(x, y, rcond=None)[0][1:3, 0], fitted(case).params[1:]
    )
    pd.testing.assert_frame_equal(
        pd.DataFrame(x.model_spec.get_model_matrix(case.data)), pd.DataFrame(x)
    )


@quiet
@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC1"])
def test_what_rests_on_a_cell_of_one_group_has_no_standard_error(rng, vcov):
    treated = np.array([0, 0] * 200 + [0, 1] * 200 + [1, 1])
    data = {"household": np.arange(802) // 2, "D": treated, "Y": rng.integers(0, 2, 802)}
    result = fit("Y ~ peers(D)", data, vcov=vcov)
    assert result.params.notna().all()
    assert list(result.std_errors.index[result.std_errors.isna()]) == ["spill[D=1,S=1]"]
    assert "(NaN)" in str(compare(result))
    assert np.isnan(result.bootstrap(99, seed=0).pvalues["spill[D=1,S=1]"])
    with pytest.warns(SpillregWarning, match=r"leaves out.*\[D=1,S=1\]"):
        test = result.test_no_spillover()
    assert test.pvalue == pytest.approx(result.pvalues["spill[D=0,S=1]"])
    assert "leaving out" in test.hypothesis
    with pytest.warns(SpillregWarning, match="policy has no standard error"):
        assert list(result.policy(0.5)["std_error"].dropna().index) == ["indirect"]
    with pytest.raises(IdentificationError, match="cannot be tested"):
        result.test("spill[D=1,S=1] = 0")


@quiet
def test_diagnose_counts_clusters():
    data = spillreg.datasets.households(2000).eval("district = school % 6")
    found = fit("Y ~ peers(D)", data, cluster="district").diagnose()
    assert (found.groups, found.fewest_groups, found.grade) == (6, 6, "thin")


@pytest.mark.parametrize(
    "right",
    [
        "peers(D) + age + I(D*age)",
        "peers(D) + age + C(D):age",
        "peers(D) + age + D:age",
        "peers(D) * age",
        "peers(D) * center(age) + np.where(D == 1, age**2, 0)",
        'peers(arm == "cash") + age + I((arm == "cash") * age)',
    ],
)
def test_policy_and_plot_average_over_interactions(rng, right):
    data = spillreg.datasets.households(300)
    data["Y"] = 0.1 * data["D"] * data["age"] + 1e-7 * rng.normal(size=900)
    data["arm"] = data["D"].map({0: "none", 1: "cash"})
    result = fit(f"Y ~ {right}", data, vcov="CR2")
    direct = 0.1 * data["age"].mean()
    np.testing.assert_allclose(
        result.policy(0.5)["estimate"], [direct, 0, direct, direct / 2], atol=1e-6
    )
    untreated, treated = (c.lines[0].get_ydata() for c in result.plot().containers)
    np.testing.assert_allclose(
        np.array([untreated, treated], float), [[0] * 3, [direct] * 3], atol=1e-6
    )


def test_interactions_that_cannot_be_followed_are_not_ignored(data):
    with pytest.raises(spillreg.OptionError, match="cannot tell what"):
        fit("Y ~ peers(D) + I((D - D.mean()) * age)", data).policy(0.5)
    with pytest.warns(SpillregWarning, match="`both` is zero in a whole arm"):
        fit("Y ~ peers(D) + both", data.eval("both = D * age")).policy(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (experiments.unequal_villages, r'randomized\(strata="village"\)'),
        (experiments.saturations_by_cluster, r'randomized\(clusters="village"\)'),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:Some units had very little", "ignore:The spillovers rest on few"
)
def test_the_randomization_test_warns_or_follows_the_assignment(rng, make, message):
    case = make(rng, 168)
    with pytest.warns(SpillregWarning, match=message):
        fit(case.formula, case.data, **case.options).randomization_test(99, seed=0)
    pvalues = []
    for _ in range(100):
        case = make(rng, 168)
        result = fit(case.formula, case.data, engine="moments", **case.options, **case.remedy)
        pvalues.append(result.randomization_test(49, seed=rng).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.51, abs=3 * 0.29 / 10)


@quiet
@pytest.mark.parametrize("term", ["peers(D)", "pooled(S>0)", "lim(D)"])
@pytest.mark.parametrize("way", ["strata", "p", "design", "draw"])
def test_every_way_of_drawing_finds_a_real_spillover(rng, term, way):
    data = with_exposure(spillreg.datasets.households(300))
    ways = {
        "strata": "male",
        "p": 0.6,
        "design": spillreg.design.simple(3, 0.6),
        "draw": rng.random((900, 199)) < 0.6,
    }
    declared = randomized(**{way: ways[way]})
    assert (
        fit(f"I(Y + S) ~ {term}", data, assignment=declared).randomization_test(199, seed=0).pvalue
        == 1 / 200
    )
    assert (
        fit(f"I(age + 9 * D) ~ {term}", data, assignment=declared)
        .randomization_test(199, seed=0)
        .pvalue
        > 0.01
    )


def test_arms_are_permuted_across_sizes(rng):
    data, noise = households(rng, 60, range(20, 301))
    data["arm"] = np.resize([0.25, 0.75], 60)[data["household"]]
    data["D"] = drawn(rng, data["arm"], data["household"])
    data["Y"] = 20 * data["arm"] + noise
    test = fit("Y ~ saturation(D, arm)", data).randomization_test(199, seed=0)
    assert (test.pvalue, test.groups) == (1 / 200, 60)
    with pytest.warns(SpillregWarning, match=r"rests on only \d+ groups"):
        fit("Y ~ lim(D)", data).randomization_test(199, seed=0)
