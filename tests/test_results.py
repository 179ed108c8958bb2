import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import with_exposure
from support import assert_same_fit, quiet
from worlds.groups import roster

import spillreg
from spillreg import fit


def test_the_attributes_agree(data):
    result = fit("Y ~ peers(D) + C(school)", data)
    tidy = result.tidy()
    assert list(tidy) == ["estimate", "std_error", "statistic", "df", "pvalue", "lower", "upper"]
    np.testing.assert_allclose(np.sqrt(np.diag(result.cov)), result.std_errors)
    pd.testing.assert_frame_equal(result.conf_int(), tidy[["lower", "upper"]])
    assert str(result) == repr(result.summary()) == result.summary()
    assert "<table" in result._repr_html_()


@quiet
def test_rows_are_on_the_callers_index_and_add_up(engine):
    data = with_exposure(roster(0)).set_axis([f"r{k % 50}" for k in range(len(roster(0)))])
    data["Y"] = data["Y"].where(np.arange(len(data)) % 13 > 0)
    result = fit("Y ~ lim(D) + x | school + grade", data, weights="w", engine=engine)
    used = data.dropna().assign(share=lambda d: d["S"] / d["n"])
    formula = "Y ~ D + share + x + C(school) + C(grade) + C(n)"
    expected = smf.wls(formula, used.reset_index(), weights=used["w"].to_numpy()).fit()
    effects = result.fixed_effects()
    for values in (result.resids, result.fitted_values, effects):
        assert values.index.equals(used.index)
    np.testing.assert_allclose(result.resids, expected.resid, atol=1e-10)
    slopes = used[["D", "share", "x"]].to_numpy() @ result.params[1:].to_numpy()
    np.testing.assert_allclose(slopes + effects.sum(axis=1), result.fitted_values, atol=1e-10)
    means = np.average(effects, axis=0, weights=used["w"])
    np.testing.assert_allclose(means, [result.params["Intercept"], 0, 0], atol=1e-10)


def test_cells_against_pandas_and_statsmodels(data):
    data = with_exposure(data)
    by_cell = data.groupby(["D", "S"])
    expected = by_cell.agg(
        units=("Y", "size"), groups=("household", "nunique"), mean=("Y", "mean"), sd=("Y", "std")
    )
    cells = fit("Y ~ peers(D) + C(school)", data).cells()
    pd.testing.assert_frame_equal(cells[list(expected)], expected, check_dtype=False)
    for key, part in by_cell:
        options = {"groups": part["household"]}
        clustered = smf.ols("Y ~ 1", part).fit(cov_type="cluster", cov_kwds=options)
        assert cells.loc[key, "std_error"] == pytest.approx(clustered.bse.iloc[0])
    robust = fit("Y ~ peers(D)", data, vcov="HC2").cells()
    np.testing.assert_allclose(robust["std_error"], by_cell["Y"].sem())


@quiet
@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("D", 2),
        ("lim(D)", 6),
        ("pooled(S>0)", 4),
        ('peers(D, rule="share")', 6),
        ('peers(D, rule="ordered", order=age)', 8),
        ('peers(D, rule="stratified", by=male)', 12),
        ("peers(D, rule=max)", 4),
        ("saturation(D, school % 2)", 4),
    ],
)
def test_every_term_has_cells_a_summary_and_a_diagnosis(data, term, rows):
    result = fit(f"Y ~ {term}", data)
    assert (len(result.cells()), result.cells()["units"].sum()) == (rows, 600)
    assert term in result.summary()
    assert result.diagnose().smallest_pi == result.cells()["units"].min() / 600


def test_a_fit_is_immutable_and_outlives_its_data(data):
    result = fit("Y ~ peers(D) + age + C(school)", data)
    before = result.summary(), result.cells(), result.bootstrap(99, seed=0).tidy()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.nobs = 3
    for values in (result.params, result.resids, result.cov, result.tidy()):
        values.iloc[:] = 0
    data.iloc[:, :] = 0
    assert result.summary() == before[0]
    pd.testing.assert_frame_equal(result.cells(), before[1])
    pd.testing.assert_frame_equal(result.bootstrap(99, seed=0).tidy(), before[2])


@pytest.mark.parametrize("vcov", ["CR1", "CR2"])
def test_results_can_be_pickled(data, engine, vcov):
    result = fit("Y ~ peers(D, rule=lambda v: sum(v)) + C(school)", data, vcov=vcov, engine=engine)
    copy = pickle.loads(pickle.dumps(result))
    assert_same_fit(copy, result)
    assert copy.test_no_spillover() == result.test_no_spillover()
    others = [result.bootstrap(99, seed=0), spillreg.compare([result]), result.summary()]
    for other in [*others, spillreg.decompose(result, result), result.diagnose()]:
        assert repr(pickle.loads(pickle.dumps(other))) == repr(other)


def test_the_simulated_households_have_the_papers_pattern():
    result = fit("Y ~ peers(D) + C(school)", spillreg.datasets.households(groups=40_000, seed=3))
    truth = [0.7, 0.16, 0.14, 0.14, -0.04, -0.05]
    assert (np.abs(result.params - truth) < 4 * result.std_errors + 0.003).all()
    assert spillreg.datasets.households(seed=2).equals(spillreg.datasets.households(seed=2))
