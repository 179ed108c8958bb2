"""Ways in which plain formulaic gives a wrong matrix, none of which may reach a user."""

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from oracles import dummy_ols, with_exposure
from support import assert_matches, assert_same_fit, quiet

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, model_matrix


def test_a_duplicate_index_drops_only_the_missing_row(data):
    data.loc[4, "age"] = np.nan
    formula = "Y ~ peers(D) + age + C(male) | school"
    doubled = data.set_axis(data.index % 7)
    assert fit(formula, doubled).nobs == len(data) - 1
    assert_same_fit(fit(formula, doubled), fit(formula, data))
    assert list(model_matrix(formula, doubled).rhs.index) == list(data.index.drop(4) % 7)


ARROW_DICTIONARY = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
TEXT = [object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"]


@pytest.mark.parametrize("dtype", [*TEXT, ARROW_DICTIONARY], ids=str)
def test_every_text_dtype_is_a_category(data, dtype):
    data["sex"] = data["male"].map({0: "girl", 1: "boy"}).where(data.index != 5)
    data["D"] = data["D"].map({0: "no", 1: "yes"})
    data[["school", "household"]] = "s" + data[["school", "household"]].astype(str)
    typed = data.astype(dict.fromkeys(["sex", "D", "school", "household"], dtype))
    for formula in ("Y ~ peers(D) + sex + C(school)", 'Y ~ lim(D == "yes") * I(sex == "boy")'):
        assert fit(formula, typed).nobs == len(data) - 1
        assert_same_fit(fit(formula, typed), fit(formula, data.astype(object)))
    assert "sex[T.girl]" in fit("Y ~ peers(D) + sex", typed).params


NUMBERS = ["Int8", "UInt8", "Int64", "Float32", "float32", "boolean", object, "Sparse[float]"]


@pytest.mark.parametrize("dtype", [*NUMBERS, "int64[pyarrow]", "bool[pyarrow]", "double[pyarrow]"])
def test_every_numeric_dtype_is_a_number(data, dtype):
    data = data.astype({"D": float, "male": float})
    data.loc[0, "D"] = data.loc[7, "male"] = np.nan
    typed = data.copy()
    for name in ("D", "male"):
        typed[name] = (
            data[name].astype("Int64" if "Sparse" not in str(dtype) else float).astype(dtype)
        )
    for formula in ("Y ~ peers(D) + male", "Y ~ lim(D) + I(200 * male + 1) + peer_mean(male)"):
        assert_same_fit(fit(formula, typed), fit(formula, data))


def test_an_arrow_nan_is_missing_like_a_null(data):
    school = data["school"].where(data.index != 3).to_numpy()
    data["school"] = pd.arrays.ArrowExtensionArray(pa.array(school, from_pandas=False))
    assert fit("Y ~ peers(D) + C(school)", data).nobs == len(data) - 1


def test_unused_levels_get_no_column_and_are_not_the_baseline(data):
    data["sex"] = pd.Categorical.from_codes(data["male"] + 1, ["unused", "girl", "boy", "spare"])
    result = fit("Y ~ peers(D) + sex", data)
    assert [name for name in result.params.index if "sex" in name] == ["sex[T.boy]"]
    assert result.params["sex[T.boy]"] == pytest.approx(
        fit("Y ~ peers(D) + male", data).params["male"]
    )


def test_rows_leave_both_sides(data):
    data.loc[0, "D"] = np.nan
    y, x = model_matrix("Y ~ peers(D)", data)
    assert list(y.index) == list(x.index) == list(data.index[3:])


def test_a_level_or_cell_lost_with_its_rows_leaves_no_column(data):
    data = with_exposure(data)
    data.loc[(data["school"] == 1) | (data["cell"] == 12), "Y"] = np.nan
    x = model_matrix("Y ~ peers(D) + C(school)", data).rhs
    assert np.linalg.matrix_rank(x.to_numpy()) == x.shape[1]
    assert not {"spill[D=1,S=2]", "C(school)[T.2]"} & set(x.columns)


@pytest.mark.parametrize(
    "term", ["I(age > 14)", "np.where(age > 14, 1, 0)", "C(age > 14)", "{age.gt(14)}"]
)
def test_a_comparison_with_a_missing_value_is_missing(data, term):
    data.loc[[3, 9], "age"] = np.nan
    assert fit(f"Y ~ peers(D) + {term}", data).nobs == len(data) - 2
    assert fit("I(age > 14) ~ peers(D)", data).nobs == len(data) - 2


@pytest.mark.parametrize(
    "condition",
    ["lag(age) > 14", "0 < log(age - 12)", "lag(school) in [1]", "not lag(male)", "D or lag(male)"],
)
def test_a_condition_on_a_missing_value_made_inside_it_is_missing(data, condition):
    data.loc[0, "D"] = 0
    with pytest.warns(SpillregWarning, match="is undefined for"):
        rows = fit(f"Y ~ peers(D) + I({condition})", data).resids.index
    lost = data.index[data["age"] < 12] if "log" in condition else [0]
    assert list(rows) == list(data.index.drop(lost))


def test_such_a_value_can_be_filled_or_stored(data):
    assert fit("Y ~ peers(D) + I(lag(age).fillna(0) > 14)", data).nobs == len(data)
    assert fit("Y ~ peers(D) + I(last > 14)", data.assign(last=data["age"].shift())).nobs == 599


def test_missing_values_that_the_formula_handles_stay_in(data):
    data.loc[[3, 9], "age"] = np.nan
    assert fit("Y ~ peers(D) + I(age.fillna(0)) + I(age.isna())", data).nobs == len(data)


@pytest.mark.parametrize("term", ["center(age)", "scale(age)", "poly(age, 2)", "bs(age, df=4)"])
def test_one_missing_value_does_not_spoil_a_transform(data, term):
    data.loc[3, "age"] = np.nan
    expected = formulaic.model_matrix(term, data.dropna())
    pd.testing.assert_frame_equal(pd.DataFrame(model_matrix(term, data)), pd.DataFrame(expected))


def test_chains_and_words_work_inside_calls(data):
    x = model_matrix("~ I(12 < age <= 15 and not male) + I(school in [1, 2] or D == 1)", data)
    np.testing.assert_array_equal(
        x.iloc[:, 1], data["age"].between(12, 15, "right") & (data["male"] == 0)
    )
    np.testing.assert_array_equal(x.iloc[:, 2], (data["school"] < 3) | (data["D"] == 1))


def test_loose_bitwise_operators_are_refused_and_bracketed_ones_work(data):
    with pytest.raises(SpillregError, match="bind before"):
        fit("Y ~ peers(D)", data, subset="school > 1 & male")
    x = model_matrix("~ I((D & male) == 1) + I((age > 14) | (male == 1))", data)
    np.testing.assert_array_equal(x.iloc[:, 1], data["D"] * data["male"])


def test_arithmetic_neither_overflows_nor_takes_plus_for_or(data):
    data = data.assign(byte=(data["age"] * 7).astype("int8"), big=data["school"] * 10**7)
    x = model_matrix("~ I(byte**2) + I(big**3) + I((age > 12) + (age > 14))", data)
    np.testing.assert_allclose(x.iloc[:, 1], data["byte"].astype(float) ** 2)
    np.testing.assert_allclose(x.iloc[:, 2], data["big"].astype(float) ** 3)
    assert set(x.iloc[:, 3]) == {0, 1, 2}


@pytest.mark.parametrize("name", ["peers", "C", "I", "log", "lim", "peer_mean"])
def test_a_column_does_not_shadow_a_function(data, name):
    formula = "Y ~ peers(D) + I(log({})) + peer_mean(male) + C(school)"
    renamed = fit(formula.format(name), data.rename(columns={"age": name}))
    np.testing.assert_allclose(renamed.params, fit(formula.format("age"), data).params)


def test_names_from_the_caller_are_aligned_and_their_missing_values_count(data):
    outside = data["age"].where(data.index != 2).iloc[::-1]
    result = fit("Y ~ peers(D) + I(outside > cut)", data, context={"outside": outside, "cut": 14})
    expected = fit("Y ~ peers(D) + I(age > 14)", data.assign(age=outside))
    np.testing.assert_allclose(result.params, expected.params)
    stranger = outside.set_axis(outside.index + 1)  # noqa: F841
    with pytest.raises(SpillregError, match="index of `stranger` does not match"):
        fit("Y ~ peers(D) + stranger", data)


def test_what_follows_a_bar_is_absorbed_as_categories(data, engine):
    result = fit("Y ~ peers(D) + C(male) | school", data, engine=engine)
    assert list(result.params.index[-2:]) == ["spill[D=1,S=2]", "C(male)[T.1]"]
    assert_matches(result, dummy_ols(data, "+ C(male) + C(school)"))


def test_terms_keep_their_typed_order_and_their_baselines(data):
    x = model_matrix("~ age:C(male) + C(male) + age", data)
    assert list(x.columns) == ["Intercept", "age:C(male)[T.1]", "C(male)[T.1]", "age"]


def test_a_formula_is_code_and_the_docs_say_so(data):
    calls = []
    model_matrix("~ I(record(age))", data, context={"record": lambda x: calls.append(1) or x})
    assert calls == [1]
    assert "runs Python" in spillreg.fit.__doc__


@quiet
@pytest.mark.parametrize(
    "formula",
    [
        "Y ~ age + C(school, contr.sum) + log(age):male",
        "Y ~ C(school, contr.treatment(base=3)) + cr(age, df=3)",
        "Y ~ 0 + C(male) + age:C(male)",
        "Y ~ (age + male + D)**2",
        "Y ~ C(male) / age",
        "Y ~ . - household",
        "Y ~ 2:age + Q('male') + {age // 3}",
        "Y ~ bs(age, df=5, include_intercept=True) + C(school, contr.poly)",
        "Y ~ lag(age)",
    ],
)
def test_ordinary_formulas_give_formulaics_matrix(data, formula):
    expected, found = formulaic.model_matrix(formula, data).rhs, model_matrix(formula, data).rhs
    assert sorted(found.columns) == sorted(expected.columns)
    np.testing.assert_allclose(found[expected.columns], expected.to_numpy(float), atol=1e-12)


def test_a_power_of_one_column_gets_a_warning(data):
    with pytest.warns(SpillregWarning, match=r"write I\(age\*\*2\)"):
        fit("Y ~ peers(D) + age^2", data)


def test_values_outside_the_given_levels_are_not_sent_to_the_baseline(data):
    with pytest.raises(SpillregError, match="outside its levels: 3"):
        fit("Y ~ peers(D) + C(school, levels=[1, 2])", data, subset="school <= 3")


def test_a_reordered_result_returns_to_its_rows(data):
    np.testing.assert_array_equal(model_matrix("0 + I(age.sort_values())", data), data[["age"]])


def test_lambdas_and_comprehensions_run(data):
    x = model_matrix("0 + I(age.map(lambda a: 2 * a > 28)) + I([a - 1 for a in age])", data)
    np.testing.assert_array_equal(x, np.c_[data["age"] > 14, data["age"] - 1])
