"""Poisson, logit and probit coefficients, against R, statsmodels and dense matrices."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import dense_cr2
from support import quiet
from worlds.outcomes import FAMILIES, households_with_events

import spillreg
from spillreg import fit

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/families.json").read_text("utf-8"))
GLM = {
    "poisson": sm.families.Poisson(),
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
}


def reference_fit(name, request):
    """The entry's own call, on the data that it names."""
    source, names = REFERENCE[name]["data"], {}
    if source == "job_placement":
        names["data"] = pd.read_csv(request.getfixturevalue("job_placement_path"))
    elif source == "laptops":
        names["students"], names["friends"] = request.getfixturevalue("laptops")
    elif source.startswith("deworming"):
        schools, pupils = request.getfixturevalue("deworming")
        names["data"] = schools.merge(pupils, on="school", how="left")
    else:
        names["data"] = request.getfixturevalue("bogota")
    public = {name: getattr(spillreg, name) for name in ("fit", "randomized", "network", "nearby")}
    return eval(REFERENCE[name]["call"], public | names)


def assert_equals(found, expected, tolerance=1e-5):
    expected = pd.Series(expected)
    np.testing.assert_allclose(found[expected.index], expected, rtol=tolerance, atol=1e-8)


@quiet
@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_fits(name, request):
    expected, result = REFERENCE[name], reference_fit(name, request)
    assert result.nobs == expected["nobs"]
    # R stops its probit's iteration earlier than we do.
    tolerance = 1e-4 if result.family == "probit" else 1e-5
    assert_equals(result.params, expected["params"], tolerance)
    assert_equals(result.std_errors, expected["std_errors"], tolerance)
    for scale in ("difference", "ratio"):
        if f"effects, {scale}" in expected:
            assert_equals(result.effects(scale)["estimate"], expected[f"effects, {scale}"])
    if by_marginaleffects := expected.get("effects, difference, to 1e-3"):
        assert_equals(result.effects()["estimate"], by_marginaleffects, 1e-3)
    if of_policy := expected.get("policy(0.75), ratio"):
        assert_equals(result.policy(0.75, scale="ratio")["estimate"], of_policy)
    if "perfectly predicted rows" in expected:
        (reason,) = (reason for reason in result.left_out if "perfectly" in reason)
        assert result.left_out[reason] == expected["perfectly predicted rows"]
        assert len(result.resids) == len(result.fixed_effects()) == result.nobs


@quiet
def test_cr2_is_clubsandwichs(bogota):
    result = fit("enrolled ~ peers(D) + age + male", bogota, family="logit", vcov="CR2").tidy()
    expected = REFERENCE["logit_cr2"]["with CR2"]
    assert_equals(result["std_error"], expected["std_errors"])
    assert_equals(result["df"], expected["df"])


def dense_fit(data, family, formula="Y ~ peers(D) + x + C(school) + C(cohort)"):
    y, x = spillreg.model_matrix(formula, data)
    model = sm.GLM(y, x, GLM[family], offset=np.log(data["days"]), var_weights=data["w"])
    return model.fit(tol=1e-13), x


@quiet
@pytest.mark.parametrize("family", FAMILIES)
def test_weights_an_offset_and_two_fixed_effects_are_those_of_a_dense_fit(family):
    data = households_with_events(np.random.default_rng(1), family)
    options = {"family": family, "weights": "w", "offset": "log(days)", "vcov": "CR2"}
    result = fit("Y ~ peers(D) + x | school + cohort", data, **options)
    dense, x = dense_fit(data, family)
    names = result.params.index[1:]
    np.testing.assert_allclose(result.params[names], dense.params[names], atol=1e-6)
    np.testing.assert_allclose(result.fitted_values, dense.mu, atol=1e-6)
    np.testing.assert_allclose(result.fitted_values + result.resids, data["Y"])
    predictor = x[names] @ result.params[names] + result.fixed_effects().sum(axis=1)
    link = GLM[family].link
    np.testing.assert_allclose(predictor + np.log(data["days"]), link(dense.mu), atol=1e-5)

    # CR2 is that of the last step, with the rows multiplied by the working weights' roots.
    roots = np.sqrt(GLM[family].weights(dense.mu))
    working = roots * (data["Y"] - dense.mu) * link.deriv(dense.mu)
    arrays = x.to_numpy() * roots[:, None], working.to_numpy(), data["w"].to_numpy()
    for name in ("D", "x"):
        contrast = (x.columns == name).astype(float)
        expected = dense_cr2(*arrays, data["household"].to_numpy(), contrast)
        np.testing.assert_allclose(result.tidy().loc[name, ["std_error", "df"]], expected, 1e-5)


@quiet
def test_hac_within_groups_is_the_corrected_sandwich_of_the_last_step():
    data = households_with_events(np.random.default_rng(2), "poisson")
    data["east"], data["north"] = 10.0 * data["household"] + data.index % 3, 0.0
    near = spillreg.nearby(2.5, x="east", y="north")
    options = {"network": near, "family": "poisson", "weights": "w", "offset": "log(days)"}
    result = fit("Y ~ peers(D) + x | school + cohort", data, **options)
    dense, x = dense_fit(data, "poisson")
    roots, w = np.sqrt(dense.mu), data["w"].to_numpy()
    scaled = x.to_numpy() * roots[:, None]
    influence = np.linalg.pinv(scaled * np.sqrt(w)[:, None]) * np.sqrt(w)
    annihilator = np.eye(len(x)) - scaled @ influence
    a, residuals = influence[list(x).index("D")], (data["Y"].to_numpy() - dense.mu) / roots
    form = np.outer(a, a) * np.equal.outer(*[data["household"].to_numpy()] * 2)
    spread = form @ annihilator @ annihilator.T
    variance = residuals @ form @ residuals * (a @ a) / np.trace(spread)
    expected = np.sqrt(variance), np.trace(spread) ** 2 / np.sum(spread * spread.T)
    np.testing.assert_allclose(result.tidy().loc["D", ["std_error", "df"]], expected, 1e-5)


@quiet
@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC1", "HC2"])
def test_perfectly_predicted_levels_are_left_out_but_stay_peers(vcov):
    data = households_with_events(np.random.default_rng(3), "logit")
    data.loc[data["cohort"] == 0, "Y"] = 1
    data.loc[(data["school"] == 1) & (data["cohort"] != 0), "Y"] = 0
    kept = ((data["cohort"] != 0) & (data["school"] != 1)).to_numpy()
    formula, options = "Y ~ peers(D) + x | school + cohort", {"family": "logit", "vcov": vcov}
    result, subset = fit(formula, data, **options), fit(formula, data, subset=kept, **options)
    pd.testing.assert_frame_equal(result.tidy(), subset.tidy(), rtol=1e-6)
    assert (result.nobs, result.ngroups) == (subset.nobs, subset.ngroups)
    assert list(result.left_out.values()) == [np.sum(~kept)]
    assert result.cells()["units"].sum() == len(data)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_cell_without_events_has_no_coefficient(family):
    data = households_with_events(np.random.default_rng(4), family)
    is_spared = (data["D"] == 1) & (data.groupby("household")["D"].transform("sum") == 3)
    data.loc[is_spared, "Y"] = 0
    with pytest.warns(spillreg.SpillregWarning, match=r"always 0 in the cell .D=1,S=2.*pooled"):
        result = fit("Y ~ peers(D) + x", data, family=family)
    others = fit("Y ~ peers(D) + x", data, family=family, subset=~is_spared)
    assert np.isnan(result.params["spill[D=1,S=2]"])
    pd.testing.assert_series_equal(result.params.dropna(), others.params, rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_that_does_not_converge_gives_no_number(family):
    data = households_with_events(np.random.default_rng(5), family)
    data["immune"] = (data.index % 7 == 0).astype(int)
    data.loc[data["immune"] == 1, "Y"] = 0
    with pytest.raises(spillreg.IdentificationError, match="did not converge.*`immune`.*leave out"):
        fit("Y ~ peers(D) + immune", data, family=family)
    remedied = fit("Y ~ peers(D) | immune", data, family=family)
    assert remedied.nobs == np.sum(data["immune"] == 0)


@pytest.mark.parametrize(("family", "value"), [("poisson", -1), ("logit", 2), ("probit", -0.5)])
def test_an_outcome_out_of_range_names_its_row(family, value):
    data = households_with_events(np.random.default_rng(6), family).rename(lambda k: f"child {k}")
    data.loc["child 17", "Y"] = value
    with pytest.raises(spillreg.DataError, match=f"It is {value} on the row .* 'child 17'"):
        fit("Y ~ peers(D)", data, family=family)


def test_poisson_takes_an_outcome_in_any_units():
    data = households_with_events(np.random.default_rng(7), "poisson")
    plain = fit("Y ~ lim(D) + x | school", data, family="poisson").tidy()[1:]
    for factor in (1e-9, 1e12):
        scaled = fit("Y ~ lim(D) + x | school", data.eval(f"Y = Y * {factor}"), family="poisson")
        pd.testing.assert_frame_equal(scaled.tidy()[1:], plain, rtol=1e-6)


def test_an_offset_in_the_formula_is_sent_to_the_option():
    data = households_with_events(np.random.default_rng(8), "poisson")
    with pytest.raises(spillreg.FormulaError, match=r'pass it as in offset="log\(days\)"'):
        fit("Y ~ lim(D) + offset(log(days))", data, family="poisson")
    assert fit("Y ~ lim(D)", data, family="poisson", offset="log(days)").params.notna().all()


@quiet
def test_an_offset_is_a_column_code_or_a_vector():
    data = households_with_events(np.random.default_rng(8), "poisson")
    data.loc[0, "days"] = np.nan
    data["log days"], week = np.log(data["days"]), 7
    offsets = ["log days", f"log(days / week) + log({week})", data["log days"].to_numpy()]
    first, *others = [
        fit("Y ~ lim(D)", data, family="poisson", offset=offset, context={"week": week})
        for offset in offsets
    ]
    assert first.left_out == {"a missing offset": 1}
    for other in others:
        pd.testing.assert_frame_equal(other.tidy(), first.tidy())
    with pytest.raises(spillreg.DataError, match="1 infinite value"):
        fit("Y ~ lim(D)", data.fillna(0), family="poisson", offset="log(days)")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"family": "logistic"}, "Did you mean `logit`"),
        ({"offset": "log(days)"}, "offset= is for a fit with a family"),
        ({"family": "logit", "vcov": "iid"}, 'Use vcov="HC1"'),
        ({"family": "logit", "engine": "linearmodels"}, "only linear models"),
    ],
)
def test_options_that_a_family_excludes(options, reason):
    data = households_with_events(np.random.default_rng(9), "logit")
    with pytest.raises(spillreg.OptionError, match=reason):
        fit("Y ~ peers(D)", data, **options)


def test_small_fixed_effects_get_a_warning_only_in_a_binary_model():
    data = households_with_events(np.random.default_rng(10), "logit")
    data["street"] = data["household"] // 3
    warning = "`street` have only about 9 rows.*can bias the effects on the mean.*poisson"
    with pytest.warns(spillreg.SpillregWarning, match=warning):
        fit("Y ~ lim(D) | street", data, family="logit")
    assert fit("Y ~ lim(D) | street", data, family="poisson").nobs > 0


def test_an_offset_that_lacks_its_log_is_refused():
    trial = spillreg.datasets.vaccine_trial(seed=0)
    options = {"group": "village", "family": "poisson"}
    formula = "ill ~ saturation(vaccinated, coverage)"
    with pytest.raises(spillreg.DataError, match=r'as in offset="log\(days\)"'):
        fit(formula, trial, offset="days", **options)
    assert fit(formula, trial, offset="log(days)", **options).params.notna().all()


def test_every_output_says_that_the_offset_is_held_fixed():
    trial = spillreg.datasets.vaccine_trial(seed=0)
    options = {"group": "village", "family": "poisson"}
    formula = "ill ~ saturation(vaccinated, coverage)"
    result = fit(formula, trial, offset="log(days)", **options)
    for output in (result, result.effects(), result.policy(0.7), result.methods()):
        assert "treatment does not change the offset" in " ".join(str(output).split())
    assert "offset" not in str(fit(formula, trial, **options).effects())
