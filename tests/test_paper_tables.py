"""Several outcomes, balance, multiway errors, documents and uneven clusters."""

import io

import docx
import numpy as np
import openpyxl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

import spillreg


@pytest.fixture
def data():
    data, rng = spillreg.datasets.households(seed=0), np.random.default_rng(0)
    gappy = (data.Y + rng.normal(size=len(data))).mask(rng.random(len(data)) < 0.1)
    return data.assign(gappy=gappy, twice=2 * data.Y, day=rng.integers(0, 30, len(data)))


@pytest.mark.parametrize("vcov", ["CR1", "CR2"])
def test_each_fit_is_the_single_fit(data, vcov):
    fits = spillreg.fit_each("Y + gappy + age ~ peers(D) | school", data, vcov=vcov)
    assert list(fits) == ["Y", "gappy", "age"]
    for name, fit in fits.items():
        single = spillreg.fit(f"{name} ~ peers(D) | school", data, vcov=vcov)
        np.testing.assert_allclose(fit.tidy(), single.tidy(), rtol=1e-8)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh")])
def test_corrections_match_statsmodels(data, ours, theirs):
    fits = spillreg.fit_each("gappy + age ~ peers(D)", data)
    found = fits.adjusted_pvalues(ours)
    raw = np.column_stack([fit.pvalues[found.index] for fit in fits.values()])
    np.testing.assert_allclose(
        found.to_numpy().ravel(), multipletests(raw.ravel(), method=theirs)[1]
    )


def test_romano_wolf_charges_nothing_for_a_copy(data):
    def adjusted(left):
        fits = spillreg.fit_each(f"{left} ~ peers(D)", data)
        return fits.adjusted_pvalues(draws=999, seed=0, progress=False)["Y"]

    np.testing.assert_allclose(adjusted("Y + twice"), adjusted("Y"), atol=0.002)


def test_rsquared_and_baseline_mean(data):
    fit = spillreg.fit("Y ~ D + age | school", data)
    assert fit.rsquared == pytest.approx(smf.ols("Y ~ D + age + C(school)", data).fit().rsquared)
    untouched = data.groupby("household").D.transform("sum") == 0
    mean = spillreg.fit("Y ~ peers(D)", data).baseline_mean
    assert mean == pytest.approx(data.Y[untouched].mean())


def test_two_way_errors_follow_the_formula(data):
    fit = spillreg.fit("Y ~ D + age", data, cluster="school + day")
    ols = smf.ols("Y ~ D + age", data).fit()
    school, day = (np.equal.outer(data[c].values, data[c].values) for c in ("school", "day"))
    scores = (ols.model.exog * ols.resid.to_numpy()[:, None]) @ ols.normalized_cov_params.values
    fewest, n = min(data.school.nunique(), data.day.nunique()), len(data)
    factor = fewest / (fewest - 1) * (n - 1) / (n - 3)
    expected = np.sqrt(factor * np.diag(scores.T @ (school | day) @ scores))
    np.testing.assert_allclose(fit.std_errors[ols.params.index], expected, rtol=1e-8)


def test_balance_of_one_variable_is_its_cr2_test(data):
    fit = spillreg.fit("age ~ peers(D)", data, vcov="CR2")
    test = fit.test(*(f"{name} = 0" for name in fit.params.index.drop("Intercept")))
    assert spillreg.balance("age ~ peers(D)", data).joint.pvalue == pytest.approx(test.pvalue)


def test_documents_keep_text_and_existing_files(data, tmp_path):
    fit = spillreg.fit("Y ~ peers(D)", data)
    table = spillreg.compare({"=1+1": fit}, labels={"D": "<b>&"}, keep="D")
    sheet = openpyxl.load_workbook(io.BytesIO(table.to_xlsx())).active
    assert (sheet["B1"].value, sheet["B1"].data_type) == ("=1+1", "s")
    assert sheet["B2"].value == pytest.approx(fit.params["D"])
    table.to_docx(path := tmp_path / "t.docx")
    assert docx.Document(str(path)).tables[0].cell(1, 0).text == "<b>&"
    with pytest.raises(spillreg.OptionError, match="exists"):
        table.to_docx(path)


def test_power_with_uneven_clusters_matches_a_simulation():
    rng, sizes, rejected = np.random.default_rng(0), np.array([100] * 10 + [25] * 190), []
    for _ in range(6000):
        treated = rng.permutation(200) < 100
        means = 0.285 * treated + rng.normal(size=200) * np.sqrt(0.5 + 0.5 / sizes)
        centres, variance = [], 0
        for arm in (treated, ~treated):
            shares = sizes[arm] / sizes[arm].sum()
            centres.append(shares @ means[arm])
            variance += np.sum((shares * (means[arm] - centres[-1])) ** 2) * 200 / 199
        rejected.append(abs(centres[0] - centres[1]) > stats.t.ppf(0.975, 199) * variance**0.5)
    power = spillreg.design.partial_population(sizes, [0, 1]).power(200, 0.285, icc=0.5)
    assert power.iloc[0] == pytest.approx(np.mean(rejected), abs=0.02)


def test_a_joint_test_in_thin_cells_says_that_it_over_rejects():
    data, rng = spillreg.datasets.households(168, seed=0), np.random.default_rng(0)
    data = data.assign(**{name: rng.normal(size=len(data)) for name in "abcde"})
    with pytest.warns(spillreg.SpillregWarning, match="twice as often"):
        spillreg.balance("a + b + c + d + e ~ peers(D)", data)
