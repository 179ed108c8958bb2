"""Code in a formula gives what pandas gives, apart from the grammar page's extensions."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from formulaic.transforms import stateful_transform
from support import assert_same_fit, quiet
from worlds.frames import awkward_frame, random_code, random_condition

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, model_matrix


def own(values):
    return values.fillna(values.mean()) ** 2


@quiet
@pytest.mark.parametrize("seed", range(60))
def test_random_code_equals_the_stored_column(seed):
    df, code = awkward_frame(seed), random_code(np.random.default_rng(seed), 3)
    context = {"df": df, "own": own}
    stored = df.assign(v=eval(code, {"np": np, **context, **df}))
    formula = ["I({}) ~ pooled(S>0)", "Y ~ pooled(S>0) + I({})"][seed // 4 % 2]
    found = fit(formula.format(code), df, context=context, engine="moments")
    expected = fit(formula.replace("I({})", "v"), stored, engine="moments")
    assert found.resids.index.equals(expected.resids.index)
    np.testing.assert_allclose(found.tidy(), expected.tidy(), rtol=1e-9)


@quiet
@pytest.mark.parametrize("seed", range(30))
def test_random_conditions_follow_three_valued_logic(seed):
    df = awkward_frame(seed)
    typed, nullable = random_condition(np.random.default_rng(seed), 2)
    with np.errstate(invalid="ignore"):
        expected = eval(nullable, {"np": np, **df}).dropna().astype(float)
    for form in ("I({})", "np.where({}, 1, 0)", "I(({}).astype(int))", "I(1 * ({}))"):
        found = model_matrix("0 + " + form.format(typed), df).iloc[:, 0]
        pd.testing.assert_series_equal(found, expected, check_names=False)


@pytest.mark.parametrize("change", ["sorted", "filtered"])
def test_the_callers_own_frame_is_matched_on_its_index(data, change):
    df = data.sort_values("age") if change == "sorted" else data[data["household"] % 3 > 0]
    expected = fit("Y ~ pooled(S>0)", df, subset="age >= 12").tidy()
    for formula, subset in [
        ('df["Y"] ~ pooled(S>0)', "df.age >= 12"),
        ("np.log(np.exp(data.Y)) ~ pooled(S>0)", "data.age >= 12"),
        ('Y ~ pooled(S>0, treatment=df["D"])', "age >= 12"),
    ]:
        np.testing.assert_allclose(fit(formula, df, subset=subset).tidy(), expected, atol=1e-12)


@pytest.mark.parametrize(
    "code",
    [
        "np.where(works, wage, 0)",
        "np.where(works == 1, np.where(wage > 0, wage, 0), 0)",
        "np.select([works == 0, wage > 0], [0, wage], -1)",
        "np.fmax(wage, 0)",
        "wage.replace(np.nan, 0)",
        "wage.add(0 * age, fill_value=0)",
        "wage.where(works == 1, 0)",
        "fill(wage)",
    ],
)
def test_code_that_fills_missing_values_keeps_its_rows(data, code):
    data = data.assign(works=data["male"], wage=data["age"].where(data["male"] == 1))
    found = fit(f"I({code}) ~ pooled(S>0)", data, context={"fill": lambda w: w.fillna(0)})
    assert_same_fit(found, fit("I(age * male) ~ pooled(S>0)", data))


def test_a_difference_does_not_reach_across_a_missing_value():
    x = model_matrix("0 + I(x.diff())", {"x": [1, 2, np.nan, 10, 11]})
    assert x.iloc[:, 0].to_dict() == {1: 1, 4: 1}


@pytest.mark.parametrize(
    ("code", "rows"),
    [("age.map(lambda a: a > 14)", 600), ("older(age)", 600), ("count(age > 14)", 598)],
)
def test_a_condition_out_of_sight_gets_a_warning_with_a_count(data, code, rows):
    data.loc[[3, 9], "age"] = np.nan
    context = {"older": lambda a: np.where(a > 14, 1, 0), "count": lambda c: np.where(c, 2, 5)}
    with pytest.warns(SpillregWarning, match="decides a condition for 2 rows"):
        assert fit(f"Y ~ D + I({code})", data, context=context).nobs == rows


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("age.isna() | (age > 14)", 600),
        ("(age > 14).fillna(False)", 600),
        ("np.isfinite(age)", 600),
        ('name.str.contains("1", na=False)', 600),
        ("age.isin([np.nan])", 600),
        ("age.map(lambda a: pd.notna(a) and int(a) or 0)", 600),
        ('name.str.contains("1")', 598),
        ("age.between(12, 14)", 598),
        ("np.digitize(age, [12, 14])", 598),
        ("age.astype(int)", 598),
        ("center(age > 14)", 598),
    ],
)
def test_rows_that_are_sure_get_no_warning(data, code, rows):
    data["name"] = "s" + data["school"].astype(str)
    data.loc[[3, 9], ["age", "name"]] = np.nan
    assert fit(f"Y ~ D + I({code})", data).nobs == rows


def test_a_series_that_is_numbered_afresh_gets_a_warning(data):
    with pytest.warns(SpillregWarning, match="numbers its rows afresh.*moves 600 rows"):
        fit("Y ~ D + I(pd.Series(np.where(male, age, 0)))", data[::-1])
    with pytest.raises(SpillregError, match="loses the rows' index"):
        fit("Y ~ D + I(age.groupby(school).mean())", data)


def test_single_precision_compares_as_in_pandas(data):
    data["sat"] = (data["household"] % 3 * 0.3).astype("float32")
    for condition in ("sat <= 0.3", "sat in [0, 0.3]", "sat == 0.3 or sat == 0"):
        assert fit("Y ~ peers(D)", data, subset=condition).nobs == (data["sat"] < 0.5).sum()


def test_a_dot_leaves_out_the_index_and_the_outcome(data):
    df = data[["Y", "D", "age"]].rename_axis("child")
    for outcome in ("Y", 'Q("Y")', 'df["Y"]', "np.log(df.Y)"):
        assert list(model_matrix(f"{outcome} ~ .", df).rhs) == ["Intercept", "D", "age"]


@stateful_transform
def less_column(values, name, _context=None):
    return values - _context[name]


@pytest.mark.parametrize(
    "term", ["M", "L", "I(age * df.male)", "nested(age)", 'less_column(age, "male")']
)
def test_what_formulaic_takes_from_the_caller(data, term):
    data.loc[5, "age"] = np.nan
    context = {
        "M": data[["male", "school"]].to_numpy(),
        "L": data["school"].tolist(),
        "df": data,
        "nested": lambda x: {"a": {"one": x, "two": x**2}, "b": x**3},
        "less_column": less_column,
    }
    expected = formulaic.model_matrix(
        term, data.dropna() if "nested" in term else data, context=context
    )
    found = model_matrix(term, data, context=context)
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected)


def test_exp10_is_ten_to_the_power(data):
    np.testing.assert_allclose(model_matrix("0 + exp10(Y)", data).iloc[:, 0], 10 ** data["Y"])


def test_a_stored_model_honours_or_refuses_options(data):
    x = model_matrix("Y ~ peers(D) + age", data).rhs
    array = x.model_spec.get_model_matrix(data, output="numpy")
    assert isinstance(array, np.ndarray)
    np.testing.assert_array_equal(array, x)
    np.testing.assert_array_equal(x.model_spec.get_model_matrix(data, output="sparse").toarray(), x)
    data.loc[0, "age"] = np.nan
    with pytest.raises(SpillregError, match="1 row would be excluded for a missing covariate"):
        x.model_spec.get_model_matrix(data, na_action="raise")
    with pytest.raises(SpillregError, match="`na_action` must be one of"):
        x.model_spec.get_model_matrix(data, na_action="ignore")


def test_fits_on_threads_leave_the_warning_filters_alone(data):
    def run(_):
        return fit("Y ~ peers(D) + C(male) | 0", data).params["D"]

    expected, before = run(0), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(40))) == [expected] * 40
    assert warnings.filters == before


def test_a_polars_categorical_sorts_as_text(data):
    data["key"] = np.tile(["c", "a", "b"], 200)
    table = pl.from_pandas(data).with_columns(pl.col("key").cast(pl.Categorical))
    formula = 'Y ~ peers(D, rule="ordered", order=key)'
    assert_same_fit(fit(formula, table), fit(formula, data))


def test_editing_the_frame_after_the_fit_changes_nothing(data):
    result = fit("Y ~ peers(D)", data)
    before = result.randomization_test(99, "school", 0)
    data.loc[:, "school"] = data["household"] % 2
    assert result.randomization_test(99, "school", 0) == before


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y ~ D + I(school^2)", r"For a power, write \*\*"),
        ("Y ~ D + I(age^2)", r"For a power, write \*\*"),
        ("Y ~ lim(D) + Y.groupby(school).shift()", r"must stand inside I\(\)"),
        ("Y ~ lim(D) | school^male", "write a:b"),
        ("Y ~ lim(D) | school[age]", r"x:C\(a\)"),
        ("Y ~ 1 | D ~ male", "instrument=Z"),
        ("Y ~ age | school | D ~ male", "instrument=Z"),
    ],
)
def test_other_dialects_are_told_what_to_write(data, formula, message):
    with pytest.raises(spillreg.FormulaError, match=message):
        fit(formula, data)


def test_centering_on_the_sample_gives_lins_estimator(data):
    data = data.assign(w=data["age"] ** 2, Y=data["Y"] + data["D"] * data["age"])
    options = {"weights": "w", "subset": "age > 12", "vcov": "HC2"}
    with pytest.warns(SpillregWarning, match=r"use center\(age, sample=True\)"):
        as_in_r = fit("Y ~ D * center(age)", data, **options)
    assert as_in_r.params["D"] == pytest.approx(data["age"].mean(), abs=0.1)
    used = data[data["age"] > 12]
    used = used.assign(c=used["age"] - np.average(used["age"], weights=used["w"]))
    lin = smf.wls("Y ~ D * c", used, weights=used["w"]).fit(cov_type="HC2")
    found = fit("Y ~ D * center(age, sample=True)", data, **options)
    np.testing.assert_allclose([found.params, found.std_errors], [lin.params, lin.bse])
    with pytest.raises(SpillregError, match="outside other code"):
        fit("Y ~ D * I(center(age, sample=True)**2)", data)


def test_a_stored_model_keeps_the_samples_center(data):
    x = model_matrix("0 + center(age, sample=True)", data)
    np.testing.assert_allclose(x.model_spec.get_model_matrix(data[:9]), x[:9])
