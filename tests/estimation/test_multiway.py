"""Multiway clusters, R² and the baseline mean."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracles import with_exposure
from support import quiet, school_of_zeros
from worlds.groups import roster

from spillreg import DataError, OptionError, SpillregWarning, compare, fit


@pytest.mark.parametrize(
    ("effects", "weights", "errors", "pvalue"),
    [
        ("", None, [0.0665458345837525, 0.0346437059340893], 0.40142261199433),
        ("| school", None, [0.0142517703185250, 0.0263990172391053], 0.63734045292362),
        ("| grade", "age", [0.0646532906065314, 0.0368605382368419], 0.37930163437654),
        ("| school + grade", None, [0.0140409151001733, 0.0249315766161660], 0.74552817155078),
    ],
)
def test_against_pyfixest(bogota, engine, effects, weights, errors, pvalue):
    """The values are those of pyfixest 0.60, with singletons kept."""
    options = {"cluster": "household + school", "weights": weights, "engine": engine}
    with school_of_zeros(effects):
        found = fit(f"Y ~ lim(D) {effects}", bogota, **options)
    np.testing.assert_allclose(found.std_errors[["D", "peer_share"]], errors, rtol=1e-9)
    assert found.pvalues["D"] == pytest.approx(pvalue, rel=1e-9)


@pytest.mark.parametrize("ways", [["village", "school"], ["school", "household", "day"]])
def test_rows_are_correlated_if_they_share_any_cluster(ways):
    data = roster(0, 400).assign(day=lambda d: d.index % 9)
    ols = smf.ols("Y ~ D + age", data).fit()
    near = np.any([np.equal.outer(data[way].values, data[way].values) for way in ways], axis=0)
    scores = (ols.model.exog * ols.resid.to_numpy()[:, None]) @ ols.normalized_cov_params.values
    fewest, n = data[ways].nunique().min(), len(data)
    factor = fewest / (fewest - 1) * (n - 1) / (n - 3)
    found = fit("Y ~ D + age", data, cluster=" + ".join(ways))
    np.testing.assert_allclose(found.cov, factor * scores.T @ (near @ scores), rtol=1e-8)
    assert set(found.tidy()["df"]) == {fewest - 1}


def test_a_list_of_crossing_columns_is_not_taken_for_multiway():
    data = roster(0, 400).assign(team=lambda d: d.household % 7)
    with pytest.warns(SpillregWarning, match='cluster="village \\+ team"'):
        crossed = fit("Y ~ lim(D)", data, cluster=["village", "team"])
    assert "each combination of village, team" in str(crossed)
    assert "multiway" in str(compare(fit("Y ~ lim(D)", data, cluster="village + team")))


@quiet
def test_what_multiway_clusters_refuse():
    data = roster(0)
    with pytest.raises(DataError, match="one dimension must hold whole groups"):
        fit("Y ~ peers(D)", data, cluster="school + grade")
    with pytest.raises(OptionError, match="one set of clusters"):
        fit("Y ~ peers(D)", data, cluster="village + school", vcov="CR2")
    with pytest.raises(OptionError, match="overlap"):
        fit("Y ~ lim(D)", data, cluster="village + school").bootstrap(99)


@pytest.mark.parametrize("weights", [None, "w"])
def test_rsquared_and_baseline_mean(weights, engine):
    data = with_exposure(roster(0, sizes=(3,)))
    w = data.w if weights else np.ones(len(data))
    full, effects = (
        smf.wls(f"Y ~ {terms} C(school) + C(grade)", data, weights=w).fit()
        for terms in ("C(cell) + age +", "")
    )
    found = fit("Y ~ peers(D) + age | school + grade", data, weights=weights, engine=engine)
    assert found.rsquared == pytest.approx(full.rsquared)
    assert found.rsquared_within == pytest.approx(1 - full.ssr / effects.ssr)
    assert found.baseline_mean == pytest.approx(np.average(data.Y, weights=w * (data.cell == 0)))
    origin = fit("Y ~ 0 + D + age", data, weights=weights)
    assert origin.rsquared == pytest.approx(
        smf.wls("Y ~ 0 + D + age", data, weights=w).fit().rsquared
    )
    assert np.isnan(origin.rsquared_within)
