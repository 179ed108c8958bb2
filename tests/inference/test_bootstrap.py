import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import SPILLS, quiet
from worlds.groups import roster

import spillreg
from spillreg import OptionError, fit, model_matrix
from spillreg.core.errors import muted
from spillreg.inference.resampling.wild import Resampler

pytestmark = quiet


@muted()
def refit_per_draw(formula, data, options, resampler, name, null):
    """The t statistics of a loop that builds each draw's outcome and fits it again."""
    y, x = (m.to_numpy() for m in model_matrix(formula, data))
    columns = list(model_matrix(formula, data).rhs.columns)
    result = fit(formula, data, **options)
    fitted, center = result.fitted_values.to_numpy(), result.params[name]
    if null is not None:
        root = np.sqrt(data[["w"]].to_numpy()) if options.get("weights") else 1
        offset, rest = null * x[:, [columns.index(name)]], np.delete(x, columns.index(name), 1)
        fitted = (offset + rest @ np.linalg.lstsq(root * rest, root * (y - offset), rcond=None)[0])[
            :, 0
        ]
        center = null
    again = options | {"vcov": resampler.vcov, "engine": "moments"}
    if resampler.vcov.startswith("HC"):
        again.pop("cluster", None)
    statistics = []
    for weights in np.hstack(list(resampler.weights())).T:
        drawn = fitted + (y[:, 0] - fitted) * weights[resampler.units.codes]
        refit = fit(formula, data.assign(Y=drawn), **again)
        statistics.append((refit.params[name] - center) / refit.std_errors[name])
    return np.array(statistics)


@pytest.mark.parametrize("null", [None, 0.4])
@pytest.mark.parametrize(
    ("right", "options", "level"),
    [
        ("peers(D) + C(school)", {}, "group"),
        ("peers(D) + x | school + grade", {"weights": "w"}, "group"),
        ("lim(D) | school", {"vcov": "CR2", "weights": "w"}, "group"),
        ("lim(D) | village", {"cluster": "village"}, "group"),
        ("lim(D)", {"cluster": "region"}, "group"),
        ("0 + D + x", {"vcov": "HC1"}, "group"),
        ("peers(D) | school", {}, "unit"),
        ("lim(D) | school", {"vcov": "CR2", "weights": "w"}, "unit"),
        ("pooled(S>0) + x", {"vcov": "HC1"}, "unit"),
    ],
)
def test_the_draws_equal_a_refit_per_draw(right, options, level, null):
    data, formula = roster(0, groups=50).assign(region=lambda d: d["village"] % 5), f"Y ~ {right}"
    result = fit(formula, data, **options)
    estimate, restricted = result._estimate, null is not None
    resampler = Resampler(estimate, level, 19, 7, restricted)
    expected = refit_per_draw(formula, data, options, resampler, "D", null)
    draws = resampler.resample(1.0 * (np.array(estimate.names) == "D"), lambda count: None)
    distance = result.params["D"] - (null or 0)
    np.testing.assert_allclose(draws.statistics(distance), expected, rtol=1e-9, atol=1e-9)

    boot = result.bootstrap(19, level, restricted, seed=7)
    row = boot.contrast(f"D - {null or 0}")
    assert row["pvalue"] == (1 + np.sum(np.abs(expected) >= abs(row["statistic"]))) / 20
    if not restricted:
        margin = np.abs(expected).max() * row["std_error"]
        np.testing.assert_allclose(boot.conf_int().loc["D"], distance + margin * np.array([-1, 1]))


@pytest.mark.parametrize("teachers", [5, 400], ids=["cross-products", "scores"])
def test_the_draws_equal_a_refit_with_any_number_of_levels(teachers):
    data = roster(0, groups=300).assign(teacher=lambda d: np.arange(len(d)) * 7 % teachers)
    formula, options = "Y ~ lim(D) + x | teacher + grade", {"weights": "w", "engine": "moments"}
    result = fit(formula, data, **options)
    resampler = Resampler(result._estimate, "group", 4, 7, True)
    expected = refit_per_draw(formula, data, options, resampler, "D", 0.4)
    draws = resampler.resample(1.0 * (np.array(result._estimate.names) == "D"), lambda count: None)
    np.testing.assert_allclose(draws.statistics(result.params["D"] - 0.4), expected, rtol=1e-9)


@pytest.mark.parametrize("impose_null", [False, True])
def test_an_interval_ends_where_the_test_starts_to_reject(data, impose_null):
    result = fit("Y ~ peers(D) + C(school)", data)
    boot = result.bootstrap(999, impose_null=impose_null, seed=0)
    for name in ("Intercept", "spill[D=0,S=1]"):
        for end, outwards in zip(boot.conf_int(0.9).loc[name], (-1e-7, 1e-7), strict=True):
            assert boot.contrast(f"{name} - ({end - outwards})")["pvalue"] > 0.1
            assert boot.contrast(f"{name} - ({end + outwards})")["pvalue"] <= 0.1
    pd.testing.assert_series_equal(boot.contrast("D"), boot.tidy().loc["D"])


def test_the_band_is_sup_t_over_the_effects(data):
    result = fit("Y ~ peers(D) + age + C(school)", data)
    boot = result.bootstrap(999, seed=0)
    resampler = Resampler(result._estimate, "group", 999, 0, False)
    drawn = [resampler.resample(line, lambda count: None).statistics() for line in np.eye(7)[1:6]]
    critical = np.sort(np.abs(drawn).max(axis=0))[949]
    band, effects = boot.conf_int(simultaneous=True), ["D", *SPILLS]
    np.testing.assert_allclose(
        ((band["upper"] - result.params) / result.std_errors)[effects], critical
    )
    pd.testing.assert_frame_equal(band.drop(effects), boot.conf_int().drop(effects))


def test_the_restricted_band_lies_between_pointwise_and_bonferroni(data):
    boot = fit("Y ~ peers(D)", data).bootstrap(1999, impose_null=True, seed=0)
    widths = [
        np.diff(boot.conf_int(*arguments)[1:]) for arguments in ([0.95], [0.95, True], [0.99])
    ]
    assert (widths[0] < widths[1]).all()
    assert (widths[1] <= widths[2]).all()


@pytest.mark.parametrize(("clusters", "name", "values"), [(12, "Webb", 6), (13, "Rademacher", 2)])
def test_the_fits_clusters_are_inherited_and_choose_the_weights(data, clusters, name, values):
    result = fit("Y ~ lim(D)", data.assign(region=data["household"] % clusters), cluster="region")
    weights = np.hstack(list(Resampler(result._estimate, "group", 9999, 0, False).weights()))
    assert (result.bootstrap(99, seed=0).weights, len(np.unique(weights))) == (name, values)
    assert weights.shape == (clusters, 9999)
    assert (weights.mean(), weights.var()) == pytest.approx((0, 1), abs=0.02)
    np.testing.assert_allclose(result.bootstrap(99, seed=0).tidy()["std_error"], result.std_errors)


def test_a_seed_repeats_the_draws_in_any_row_order(data):
    data["household"] = "h" + data["household"].astype(str)
    first = fit("Y ~ peers(D)", data).bootstrap(199)
    second = fit("Y ~ peers(D)", data.sample(frac=1, random_state=0)).bootstrap(
        199, seed=first.seed
    )
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())


def test_draws_with_zero_variance_are_left_out_and_counted():
    """Two units a cell: a draw has no variance when, in both cells, their weights differ."""
    data = {"Y": [0.0, 1, 0, 2], "D": [0, 0, 1, 1]}
    result = fit("Y ~ D", data, vcov="HC2")
    boot = result.bootstrap(999, "unit", seed=0)
    w = np.hstack(list(Resampler(result._estimate, "unit", 999, 0, False).weights()))
    assert boot.dropped["D"] == np.sum((w[0] != w[1]) & (w[2] != w[3])) > 0
    assert "zero variance" in str(boot)
    assert np.isfinite(boot.tidy()).all(axis=None)


def test_a_lost_coefficient_stays_nan(data):
    boot = fit("Y ~ peers(D) + age + I(2 * age)", data).bootstrap(99, impose_null=True, seed=0)
    assert boot.tidy().isna().all(axis=1).tolist() == [False] * 7 + [True]


def test_memory_does_not_grow_with_draws_times_groups():
    result = fit("Y ~ D", spillreg.datasets.households(groups=4000))
    tracemalloc.start()
    result.bootstrap(5000, seed=0, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 5000 / 2


def test_a_long_run_shows_progress(data, capsys, monkeypatch):
    monkeypatch.setattr("spillreg.core.progress.DELAY_SECONDS", 0)
    result = fit("Y ~ D", data)
    result.bootstrap(99, progress=False)
    assert capsys.readouterr().err == ""
    result.bootstrap(99)
    assert "Bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"level": 0.95}, {"draws": 0}, {"seed": -1}, {"impose_null": "no"}]
)
def test_bad_options(data, options):
    with pytest.raises(OptionError, match=f"`{next(iter(options))}`"):
        fit("Y ~ D", data).bootstrap(**options)
