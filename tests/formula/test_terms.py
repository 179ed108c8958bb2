import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import with_exposure
from support import assert_same_fit, quiet
from worlds.groups import roster

from spillreg import SpillregError, SpillregWarning, fit, model_matrix

TERMS = [
    "peers(D)",
    'peers(D, rule="none")',
    'peers(D, rule="share")',
    'peers(D, rule="stratified", by=male)',
    'peers(D, rule="stratified", by=male, additive=True)',
    'peers(D, rule="stratified", distance=[x, y], rings=[1.5])',
    'peers(D, rule="ordered", order=age)',
    'peers(D, rule="ordered", distance=[x, y], k=1)',
    "peers(D, rule=max)",
    "pooled(S==1, S>1)",
    "lim(D)",
    "lim(D, interact=True)",
    "saturation(D, village % 3)",
    "peer_mean(age)",
]


@quiet
@pytest.mark.parametrize("rest", ["+ C(school)", "* x + C(grade) | school", "* C(male)", ": x + x"])
@pytest.mark.parametrize("term", TERMS)
def test_ols_on_the_model_matrix_is_the_fit(term, rest):
    data, formula = roster(0, groups=600, sizes=(2, 3)), f"Y ~ {term} {rest}"
    y, x = model_matrix(formula, data)
    expected = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": data["household"]})
    found = fit(formula, data).tidy().drop("Intercept")
    np.testing.assert_allclose(found["estimate"], expected.params[found.index], atol=1e-9)
    np.testing.assert_allclose(found["std_error"], expected.bse[found.index], atol=1e-9)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("D + peers(D)", "peers(D)"),
        ("D * peers(D)", "peers(D)"),
        ('peers("D", rule="exchangeable", group="household")', "peers(D)"),
        ("peers(treatment=`D`, group=[household, school])", "peers(D)"),
        ("D + saturation(D, school % 2)", "saturation(D, school % 2)"),
        ("peers(D) + C(school)", "peers(D) | school"),
        ("peers(D)\n+ C(school)", "peers(D) | C(school)"),
        ("(peers(D))**2", "peers(D)"),
    ],
)
@quiet
def test_spellings_of_one_model(data, typed, meant):
    assert_same_fit(fit(f"Y ~ {typed}", data), fit(f"Y ~ {meant}", data))


def test_pooled_takes_the_treatment_of_another_term(data):
    data = data.rename(columns={"D": "cash"})
    names = list(fit("Y ~ pooled(S>1) + lim(cash)", data).params.index)
    assert names == ["Intercept", "cash", "spill[cash=0,S>1]", "spill[cash=1,S>1]", "peer_share"]
    with pytest.raises(SpillregError, match=r"no column `D`.*pooled\(assigned"):
        fit("Y ~ pooled(S>0)", data)


def test_pooled_computes_s_and_warns_of_a_different_namesake(data):
    expected = fit("Y ~ pooled(S>0)", data)
    assert_same_fit(fit("Y ~ pooled(S>0)", with_exposure(data)), expected)
    with pytest.warns(SpillregWarning, match="own column `S` has other values"):
        assert_same_fit(fit("Y ~ pooled(S>0)", data.assign(S=data["male"])), expected)


def test_options_may_be_the_callers_names(data):
    cut, family = 1, "household"  # noqa: F841
    found = fit("Y ~ pooled(S>=cut, group=family)", data).params
    np.testing.assert_allclose(found, fit("Y ~ pooled(S>0)", data).params)


def test_a_missing_peer_value_makes_the_peer_mean_missing(data):
    data.loc[0, "age"] = np.nan
    x = model_matrix("~ peer_mean(age)", data)
    assert list(x.index[:2]) == [0, 3]
    assert x.iloc[0, 1] == pytest.approx(data["age"][1:3].mean())


def test_worded_arms_are_ordered_by_their_share_treated():
    data = roster(1, sizes=(4,))
    share = data.groupby("household")["D"].transform("mean")
    data["arm"] = np.select([share == 0, share <= 0.5], ["pure", "low"], "high")
    names = list(fit("Y ~ saturation(D, arm)", data).params.index[1:])
    assert names == [f"cell[D={d},arm={arm}]" for d in (0, 1) for arm in ("low", "high")]


@pytest.mark.parametrize("name", ["año 1", "nº", "an\u0303o", "class", "a b", "it's", "x.1", "2nd"])
def test_any_column_name_works_in_backticks(data, name):
    other = name + " c"
    renamed = data.rename(columns={"age": name, "male": other})
    formula = 'Y ~ peers(D, rule="ordered", order=`{0}`) + `{0}` + I(`{1}` * `{0}`) | `{1}`'
    found = fit(formula.format(name, other), renamed)
    expected = fit(formula.format("age", "male"), data)
    np.testing.assert_allclose(found.params, expected.params)


def test_the_model_matrix_is_formulaics_and_serves_a_logit(data):
    matrices = model_matrix("I(Y > 0.8) ~ peers(D)", data)
    assert isinstance(matrices, formulaic.ModelMatrices)
    y, x = matrices
    fitted = sm.Logit(y, x).fit(disp=0).predict()
    shares = (data["Y"] > 0.8).groupby(with_exposure(data)["cell"]).transform("mean")
    np.testing.assert_allclose(fitted, shares, atol=1e-7)


def test_a_model_spec_rebuilds_its_columns_on_new_data(data):
    x = model_matrix("Y ~ peers(D) + center(age) + C(school)", data).rhs
    assert x.model_spec.required_variables == {"D", "household", "age", "school"}
    pd.testing.assert_frame_equal(pd.DataFrame(x.model_spec.get_model_matrix(data[:9])), x[:9])
    everyone = x.model_spec.get_model_matrix(data.assign(D=1))
    assert everyone.filter(like="spill").mean().tolist() == [0, 0, 0, 1]
    with pytest.raises(SpillregError, match="cells that the model lacks"):
        x.model_spec.get_model_matrix(data.assign(household=data.index // 6))


def test_a_pair_of_specs_rebuilds_both_sides(data):
    matrices = model_matrix("Y ~ lim(D)", data)
    y, x = matrices.model_spec.get_model_matrix(data[3:12])
    np.testing.assert_array_equal(np.c_[y, x], np.c_[matrices.lhs, matrices.rhs][3:12])


def test_a_model_matrix_without_its_baseline_gets_a_warning(data):
    data = data[data.groupby("household")["D"].transform("sum") > 0]
    with pytest.warns(SpillregWarning, match=r"lacks full rank.*\[D=0,S=0\] is empty"):
        model_matrix("Y ~ peers(D)", data)
