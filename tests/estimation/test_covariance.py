"""Estimates and errors against statsmodels and dense formulas, and linearmodels' pitfalls."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import dense_cr2, dummy_ols, with_exposure
from scipy import stats
from support import SPILLS, assert_matches, quiet
from worlds.groups import roster

import spillreg
from spillreg import fit, model_matrix

pytestmark = quiet


@pytest.mark.parametrize("seed", range(4))
def test_saturated_coefficients_are_differences_of_cell_means(seed, engine):
    data = with_exposure(roster(seed, sizes=(3 + seed % 2,)))
    means, result = data.groupby(["D", "S"])["Y"].mean(), fit("Y ~ peers(D)", data, engine=engine)
    expected = {f"spill[D={d},S={s}]": mean - means[d, 0] for (d, s), mean in means.items() if s}
    expected |= {"Intercept": means[0, 0], "D": means[1, 0] - means[0, 0]}
    assert result.params.to_dict() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("controls", ["", "+ x + C(school)", "+ x + C(school) + C(grade)"])
@pytest.mark.parametrize(
    ("vcov", "theirs"), [("CR1", "cluster"), ("HC1", "HC1"), ("HC2", "HC2"), ("iid", "nonrobust")]
)
def test_against_statsmodels(vcov, theirs, controls, weights, engine):
    data = roster(0)
    result = fit(f"Y ~ peers(D) {controls}", data, vcov=vcov, weights=weights, engine=engine)
    assert_matches(result, dummy_ols(data, f"{controls} + C(n)", weights, cov_type=theirs))


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_covariates_against_statsmodels(weights):
    data, names = roster(0), [f"x{k}" for k in range(40)]
    data[names] = np.random.default_rng(1).normal(size=(len(data), 40))
    controls = f"+ {' + '.join(names)} + C(school)"
    result = fit(f"Y ~ peers(D) {controls}", data, weights=weights, engine="moments")
    assert_matches(result, dummy_ols(data, f"{controls} + C(n)", weights))


def test_intervals_use_clusters_less_one_degrees_of_freedom(data, engine):
    data = data[:45]
    result = fit("Y ~ lim(D)", data, engine=engine)
    margin = stats.t.ppf(0.95, 14) * result.std_errors
    np.testing.assert_allclose(result.conf_int(0.9)["upper"], result.params + margin)
    np.testing.assert_allclose(result.pvalues, 2 * stats.t.sf(result.tstats.abs(), 14))
    assert set(fit("Y ~ lim(D)", data, vcov="HC1", engine=engine).tidy()["df"]) == {42}


def test_clusters_follow_the_rows_that_stay(engine):
    data = with_exposure(roster(1, sizes=(3,)))
    data.loc[(data["village"] == 2) | (data.index % 9 == 0), "Y"] = np.nan
    result = fit("Y ~ peers(D) + C(school)", data, cluster="village", engine=engine)
    assert result.nclusters == 14
    assert_matches(result, dummy_ols(data.dropna(), "+ C(school)", cluster="village"))


@pytest.mark.parametrize(("effects", "crossing"), [("", 0), ("+ C(school)", 6)])
def test_effects_nested_in_clusters_are_not_counted(effects, crossing, engine):
    data = roster(2, sizes=(3,))
    controls, n = f"+ C(village) {effects}", len(data)
    expected = dummy_ols(data, controls, cluster="village")
    expected["std_error"] *= np.sqrt((n - 6 - crossing - 14) / (n - 6 - crossing))
    assert_matches(
        fit(f"Y ~ peers(D) {controls}", data, cluster="village", engine=engine), expected
    )


def test_a_redundant_effect_adds_no_parameters(engine):
    data = roster(2, sizes=(3,)).assign(district=lambda d: d["school"] // 3)
    result = fit("Y ~ peers(D) | school + district", data, engine=engine)
    assert_matches(result, dummy_ols(data, "+ C(school)"))


def test_many_levels_are_solved_iteratively_to_the_same_answer(monkeypatch):
    data = roster(3, groups=300).assign(teacher=lambda d: np.arange(len(d)) % 41)
    monkeypatch.setattr("spillreg.estimation.least_squares.absorption.DIRECT_LEVELS", 2)
    result = fit("Y ~ peers(D) + x | teacher + school + grade", data, weights="w", engine="moments")
    assert_matches(result, dummy_ols(data, "+ x + C(teacher) + C(school) + C(grade) + C(n)", "w"))
    with pytest.raises(spillreg.OptionError, match="too costly to compute"):
        fit("Y ~ peers(D) | teacher + school", data, vcov="CR2")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({"vcov": "CR2"}, "CR1"), ({"network": spillreg.nearby(0.2, x="x", y="y")}, "HAC0")],
)
def test_leverage_that_takes_too_much_memory_is_refused(options, remedy, monkeypatch):
    data, formula = roster(3, sizes=(3,)), "Y ~ lim(D) | village + school"
    options = options | {"sizes": "ignore", "engine": "moments"}
    monkeypatch.setattr("spillreg.estimation.least_squares.absorption.LEVERAGE", 2 * 6 * len(data))
    fit(formula, data, **options)
    with pytest.raises(spillreg.OptionError, match=f'the limit is 4,320.*vcov="{remedy}"'):
        fit(formula, data, weights="w", **options)
    assert fit(formula, data, weights="w", **(options | {"vcov": remedy})).std_errors["D"] > 0


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", ["household", "village"])
@pytest.mark.parametrize(
    "right", ["lim(D) + x", "0 + D + x", "peers(D) | school + grade", "lim(D) + x | village"]
)
def test_cr2_equals_the_dense_formula(right, cluster, weights):
    data = roster(4, groups=60)
    data.loc[[0, 1], "school"] = [98, 99]
    result = fit(f"Y ~ {right}", data, vcov="CR2", cluster=cluster, weights=weights)
    y, x = model_matrix(f"Y ~ {right}", data)
    last = result.params.index[-1]
    contrast = 1.0 * (x.columns == "D") - 2 * (x.columns == last)
    w = data[weights].to_numpy() if weights else np.ones(len(data))
    expected = dense_cr2(x.to_numpy(), y.to_numpy()[:, 0], w, data[cluster].to_numpy(), contrast)
    row = result.contrast(f"D - 2 * {last}")
    assert (row["std_error"], row["df"]) == pytest.approx(expected, rel=1e-8)
    test = result.test(f"D = 2 * {last}")
    assert (test.pvalue, test.df[1]) == pytest.approx((row["pvalue"], row["df"]))


def test_cr2_with_many_levels_equals_the_dense_formula():
    data = roster(5, groups=300, sizes=(3,)).assign(teacher=lambda d: np.arange(len(d)) % 150)
    x = model_matrix("Y ~ lim(D) | teacher", data).rhs
    row = fit("Y ~ lim(D) | teacher", data, vcov="CR2", weights="w").tidy().loc["D"]
    columns = [data[name].to_numpy() for name in ("Y", "w", "household")]
    expected = dense_cr2(x.to_numpy(), *columns, 1.0 * (x.columns == "D"))
    assert (row["std_error"], row["df"]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("cluster", ["household", "region"])
def test_cr2_builds_nothing_of_n_by_n(cluster):
    data = spillreg.datasets.households(groups=10_000).assign(region=lambda d: d["school"] // 170)
    data["school"] %= 20
    tracemalloc.start()
    fit("Y ~ peers(D) + C(school)", data, vcov="CR2", cluster=cluster)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 8


def test_the_intercept_is_aregs_constant(data, engine):
    y, x = model_matrix("Y ~ peers(D) + age", data)
    both = pd.concat([y, x], axis=1)
    within = both - both.groupby(data["school"]).transform("mean") + both.mean()
    theirs = sm.OLS(within["Y"], within[x.columns]).fit(
        cov_type="cluster", cov_kwds={"groups": data["household"]}
    )
    result = fit("Y ~ peers(D) + age + C(school)", data, engine=engine)
    np.testing.assert_allclose(result.params, theirs.params)
    np.testing.assert_allclose(result.cov, theirs.cov_params() * (600 - 7) / (600 - 16))


def test_linearmodels_own_result_is_reachable(data, engine):
    result = fit("Y ~ peers(D) + C(school)", data, engine=engine)
    own = result.linearmodels
    assert type(own).__module__.startswith("linearmodels")
    np.testing.assert_allclose(own.params[SPILLS], result.params[SPILLS])
    np.testing.assert_allclose(own.std_errors[SPILLS], result.std_errors[SPILLS])


def test_equal_groups_averages_the_groups_own_means():
    data = roster(6, sizes=(3, 9)).assign(arm=lambda d: d["village"] % 2)
    data.loc[::11, "Y"] = np.nan
    means = data.groupby(["D", "arm", "household"])["Y"].mean().groupby(["D", "arm"]).mean()
    result = fit("Y ~ saturation(D, arm)", data, weights="equal_groups")
    np.testing.assert_allclose(result.params[1:], means[1:] - means[0, 0])
    np.testing.assert_allclose(result.cells()["mean"], means)


@pytest.mark.parametrize(
    "options",
    [
        {"vcov": "CR2"},
        {"vcov": "HC2"},
        {"cluster": "household + school + village"},
        {"network": spillreg.nearby(0.3, x="x", y="y")},
    ],
)
def test_linearmodels_warns_when_its_errors_are_not_the_fits(options):
    data = roster(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit(
            "Y ~ lim(D)", data.drop(columns=["household"] * ("network" in options)), **options
        )
    with pytest.warns(spillreg.SpillregWarning, match=rf"not the fit's \({result.vcov}\)"):
        assert not np.allclose(result.linearmodels.std_errors, result.std_errors)
