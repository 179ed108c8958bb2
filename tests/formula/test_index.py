"""`index(a, -b, c)`, against the same steps in pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import DataError, FormulaError, OptionError, fit, model_matrix, randomized
from spillreg.warnings import AttritionWarning

INDEX = "index(a, -b, c)"


@pytest.fixture
def scores(data):
    rng = np.random.default_rng(0)
    common = data["D"] + rng.normal(size=len(data))
    for name, slope in {"a": 1, "b": -20, "c": 0.5}.items():
        data[name] = 5 + slope * (common + rng.normal(size=len(data)))
        data.loc[rng.random(len(data)) < 0.15, name] = np.nan
    return data.assign(w=rng.uniform(0.5, 3, len(data)))


def by_hand(data, inside=slice(None), anderson=False):
    signed = data[["a", "b", "c"]] * [1, -1, 1]
    z = (signed - signed[inside].mean()) / signed[inside].std()
    weights = np.linalg.inv(z[inside].dropna().corr()).sum(axis=1) if anderson else np.ones(3)
    mean = (z * weights).sum(axis=1, min_count=1) / (z.notna() * weights).sum(axis=1)
    return (mean - mean[inside].mean()) / mean[inside].std()


@pytest.mark.parametrize("method", ["mean", "anderson"])
def test_it_is_standardized_over_the_subset_without_weights(scores, method):
    scores["made"] = by_hand(scores, scores["male"] == 1, method == "anderson")
    scores.loc[::7, "age"] = np.nan
    formula = f"index(a, -b, c, method='{method}') + made ~ peers(D) + age"
    first, second = spillreg.fit_each(formula, scores, subset="male == 1", weights="w").values()
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())


def test_placebo_balance_bounds_and_covariates_take_the_same_index(scores):
    scores["made"] = by_hand(scores, scores["male"] == 1)
    options = {"subset": "male == 1", "assignment": randomized()}
    found = []
    for name in (INDEX, "made"):
        result = fit(f"{name} ~ pooled(S>0)", scores, **options)
        tables = [
            result.placebo(draws=19, seed=0).tidy(),
            result.bounds(draws=19),
            spillreg.balance(f"{name} ~ pooled(S>0)", scores, **options).tidy(),
            fit(f"Y ~ pooled(S>0) + {name}", scores, **options).tidy(),
        ]
        found.append(np.concatenate([table.to_numpy(float).ravel() for table in tables]))
    np.testing.assert_allclose(*found, atol=1e-9)


def test_a_panel_is_centered_in_each_period_with_one_standard_deviation(scores):
    first = scores.assign(year="before", child=scores.index)
    panel = pd.concat([first, first.assign(year="after", a=10 + 3 * first["a"])], ignore_index=True)

    def standardized(values):
        centered = values - values.groupby(panel["year"]).transform("mean")
        return centered / centered.std(ddof=2)

    parts = pd.concat([standardized(x) for x in (panel["a"], -panel["b"], panel["c"])], axis=1)
    found = model_matrix(f"{INDEX} ~ D", panel, unit="child", time="year").lhs
    np.testing.assert_allclose(found[INDEX], standardized(parts.mean(axis=1)).dropna())


def test_a_stored_model_keeps_the_means_that_it_learnt(scores):
    matrix = model_matrix(INDEX, scores)
    again = matrix.model_spec.get_model_matrix(scores.loc[matrix.index[:5]])
    np.testing.assert_allclose(again, matrix[:5])


def test_a_negative_weight_leaves_incomplete_rows_missing(scores):
    noise = np.random.default_rng(1).normal(size=len(scores))
    scores["c"] = scores["a"] - scores["b"] / 20 + 0.5 * noise
    with pytest.warns(spillreg.SpillregWarning, match="negative weight to `c`"):
        found = model_matrix("index(a, -b, c, method='anderson') ~ D", scores).lhs.iloc[:, 0]
    signed = scores[["a", "b", "c"]] * [1, -1, 1]
    z = ((signed - signed.mean()) / signed.std()).dropna()
    total = z @ np.linalg.inv(z.corr()).sum(axis=1)
    pd.testing.assert_series_equal(found, (total - total.mean()) / total.std(), check_names=False)


@pytest.mark.parametrize(
    ("outcome", "subset", "error", "message"),
    [
        ("index(a, male)", "male == 1", DataError, "`male` never varies"),
        ("index(a, 0 * c + 0.1)", None, DataError, "never varies"),
        ("index(a, -a)", None, DataError, "never varies"),
        ("index(a, c, a + c, method='anderson')", None, DataError, "singular"),
        ("index(a, b, method='pca')", None, spillreg.SpillregError, "`method` must be"),
        ("index()", None, FormulaError, "Write index"),
        ("index([a, b])", None, FormulaError, "Write index"),
        ("index(a, b, weights=w)", None, FormulaError, "Write index"),
        ("Y", "index(a, b) > 0", OptionError, "cannot choose them"),
    ],
)
def test_what_cannot_be_an_index_is_refused(scores, outcome, subset, error, message):
    with pytest.raises(error, match=message):
        fit(f"{outcome} ~ peers(D)", scores, subset=subset)


def test_the_callers_own_function_and_a_column_of_that_name_stay_theirs(scores):
    own = fit("index(age) ~ peers(D)", scores, context={"index": lambda x: x})
    assert own.params.equals(fit("age ~ peers(D)", scores).params)
    assert "standardized" not in str(own)
    renamed = fit("index(index, -b, c) ~ peers(D)", scores.rename(columns={"a": "index"}))
    assert renamed.params.equals(fit(f"{INDEX} ~ peers(D)", scores).params)


def test_the_outputs_say_how_it_was_made(scores):
    result = fit("index(a, -b, c, method='anderson') ~ peers(D)", scores)
    methods = result.methods(labels={"b": "absences"})
    assert "index of a, absences (reversed) and c" in methods.text
    assert "anderson2008" in methods.bibtex
    for text in (str(result), result.to_markdown(), methods.text):
        assert "its unit is a standard deviation" in " ".join(text.split())


def test_attrition_is_checked_in_each_component_and_points_to_bounds(scores):
    unexposed = scores.groupby("household")["D"].transform("sum") == scores["D"]
    scores.loc[unexposed & (scores["w"] > 1.2), "b"] = np.nan
    with pytest.warns(AttritionWarning, match=r"`b`, a component of `index\(Y, -b\)`, is missing"):
        fit("index(Y, -b) ~ peers(D)", scores)
    for term, has_bounds in (("peers(D)", True), ("lim(D)", False), ("peers(D) + age", False)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit(f"b ~ {term}", scores)
        (message,) = (str(each.message) for each in caught if each.category is AttritionWarning)
        assert ("bounds()" in message) == has_bounds


def test_a_component_that_own_treatment_loses_is_found_too(scores):
    scores.loc[(scores["D"] == 0) & (scores["w"] > 1.5), "b"] = np.nan
    with pytest.warns(
        AttritionWarning, match=r"own treatment: `b`, a comp.*fit `b` alone"
    ) as caught:
        result = fit("index(Y, -b) ~ peers(D)", scores)
    assert "I(b.isna())" in str(caught[0].message)
    assert "Attrition depends" in str(result)


def test_an_index_of_baseline_variables_plans_an_experiment(scores):
    scores["made"] = by_hand(scores)
    options = {"assignment": randomized(share=0.5), "draws": 20, "seed": 0}
    first, second = (
        spillreg.design.evaluate(f"{name} ~ lim(D)", scores.drop(columns="D"), **options).tidy()
        for name in (INDEX, "made")
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")
def test_an_index_has_no_ratios_but_an_indicator_cut_from_it_has(data):
    result = fit("index(Y, age) ~ pooled(S>0)", data)
    for call in (result.effects, result.policy):
        with pytest.raises(OptionError, match="arbitrary zero"):
            call(scale="efficacy")
        assert call(scale="difference")["estimate"].notna().all()
    cut = fit("I(index(Y, age) > 0) ~ pooled(S>0)", data)
    means = cut.params["Intercept"] + cut.params["D"], cut.params["Intercept"]
    assert cut.effects("ratio").loc["D", "estimate"] == pytest.approx(means[0] / means[1])
