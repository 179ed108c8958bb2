"""Frames and other packages' results keep their own numbers, and maketables reads ours."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS
from scipy import stats
from support import quiet

import spillreg
from spillreg import OptionError, compare, fit


def assert_shows(result, data, name, numbers, footer):
    """Beside a fit of ours with other degrees of freedom, every number is as given."""
    estimate, error, pvalue, lower, upper = numbers
    table = compare({"Ours": fit("Y ~ lim(D)", data), "Theirs": result}, statistics="rsquared")
    # Thresholds on either side of the p-value give one star only if it is the very same.
    top = f"{estimate:.8f}*"
    style = {"digits": 8, "stars": [pvalue * (1 + 1e-9), pvalue * (1 - 1e-9)]}
    expected = {"std_error": f"({error:.8f})", "pvalue": f"({pvalue:.8f})"}
    for below, text in (expected | {"interval": f"[{lower:.8f}, {upper:.8f}]"}).items():
        column = table.to_frame(below=below, **style)["Theirs"]
        assert column[name] == f"{top} {text}"
    assert {row: column[row] for row in footer} == footer
    assert "Standard errors in parentheses." in " ".join(str(table).split())
    assert table.to_docx()


@pytest.mark.parametrize("use_t", [True, False])
def test_statsmodels(data, use_t):
    clusters = {"groups": data["school"]}
    ols = smf.ols("Y ~ D + age", data).fit(cov_type="cluster", cov_kwds=clusters, use_t=use_t)
    numbers = ols.params["D"], ols.bse["D"], ols.pvalues["D"], *ols.conf_int().loc["D"]
    footer = {"Observations": "600", "Clusters": "10", "R-squared": f"{ols.rsquared:.8f}"}
    footer |= {"Standard errors": "cluster (statsmodels)", "Groups": "", "Fixed effects": ""}
    assert_shows(ols, data, "D", numbers, footer)
    np.testing.assert_array_equal(compare(ols).tidy(0.8)[["lower", "upper"]], ols.conf_int(0.2))


def test_statsmodels_on_arrays_and_without_an_r_squared(data):
    logit = sm.Logit(data["male"].to_numpy(), sm.add_constant(data[["D"]].to_numpy())).fit(disp=0)
    numbers = logit.params[0], logit.bse[0], logit.pvalues[0], *logit.conf_int()[0]
    assert_shows(logit, data, "Intercept", numbers, {"R-squared": "", "Outcome": "y"})


def test_linearmodels(data):
    long = data.assign(seat=data.index % 3).set_index(["household", "seat"])
    panel = PanelOLS.from_formula("Y ~ age + EntityEffects", long).fit(cov_type="robust")
    iv = IV2SLS.from_formula("Y ~ 1 + [age ~ male]", data).fit(cov_type="unadjusted")
    for result, footer in [
        (panel, {"Fixed effects": "household", "Standard errors": "Robust (linearmodels)"}),
        (iv, {"Instrument": "male", "Standard errors": "unadjusted (linearmodels)"}),
    ]:
        numbers = [each["age"] for each in (result.params, result.std_errors, result.pvalues)]
        footer |= {"Observations": "600", "R-squared": f"{result.rsquared:.8f}"}
        assert_shows(result, data, "age", [*numbers, *result.conf_int().loc["age"]], footer)


@pytest.mark.filterwarnings("ignore:The inplace keyword:DeprecationWarning:pyfixest")
def test_pyfixest(data):
    pyfixest = pytest.importorskip("pyfixest")
    result = pyfixest.feols("Y ~ D + age | school + male", data[3:], vcov={"CRV1": "school"})
    numbers = result.tidy().loc["D"].drop("t value")
    footer = {"Observations": "597", "Clusters": "10", "R-squared": f"{result._r2:.8f}"}
    footer |= {"Standard errors": "CRV1, clustered by school (pyfixest)"}
    assert_shows(result, data, "D", numbers, footer | {"Fixed effects": "school, male"})
    frame = compare([fit("Y ~ peers(D) | school", data), result]).to_frame(words=True)
    assert frame.loc["Fixed effects: male"].tolist() == ["No", "Yes"]
    assert frame.loc["Own treatment"].all()
    several = pyfixest.feols("Y + age ~ D", data)
    with pytest.raises(OptionError, match="to_list"):
        compare(several)
    assert compare(several.to_list()).to_frame().loc["Outcome"].tolist() == ["Y", "age"]


def test_maketables_reads_a_fit(data):
    maketables = pytest.importorskip("maketables")
    result = fit("Y ~ peers(D) | school + male", data, vcov="CR2")
    shown = maketables.ETable(
        [result],
        cat_template="",
        coef_fmt="b:.6f se:.6f p:.6f ci95l:.6f ci90u:.6f",
        model_stats=["N", "r2", "r2_within", "n_clusters", "se_type"],
    ).df.droplevel(0)
    for name, row in result.tidy().iterrows():
        numbers = [
            *row[["estimate", "std_error", "pvalue", "lower"]],
            result.conf_int(0.9).upper[name],
        ]
        found = [float(text) for text in shown.loc[name].item().split()]
        assert found == pytest.approx(numbers, abs=1e-6)
    footer = shown.iloc[6:, 0].tolist()
    assert footer[:3] == ["x", "x", "600"]
    expected = [result.rsquared, result.rsquared_within, 200]
    assert list(map(float, footer[3:6])) == pytest.approx(expected, abs=5e-4)
    assert footer[6:] == ["CR2, clustered by household"]


def test_a_frame_gets_only_the_numbers_that_it_lacks():
    frame = pd.DataFrame({"term": ["a"], "estimate": [2.0], "std_error": [1.0]})

    def shown(**columns):
        table = compare(frame.assign(**columns), below="pvalue")
        return table.to_frame().loc["a"].item(), "normal distribution" in table.to_markdown()

    assert shown() == (f"2.000** ({2 * stats.norm.sf(2):.3f})", True)
    assert shown(df=3) == (f"2.000 ({2 * stats.t.sf(2, 3):.3f})", False)
    assert shown(df=3, pvalue=0.001) == ("2.000*** (0.001)", False)
    own = str(compare(frame.assign(pvalue=0.5, lower=-1, upper=9), below="interval"))
    assert "[-1.000, 9.000]" in own
    assert "95%" not in own


def test_a_frames_intervals_are_called_by_their_level(data):
    result = fit("Y ~ peers(D)", data)
    table = compare(result.policy(0.5, level=0.9), below="interval")
    assert "The intervals are at 90%." in " ".join(str(table).split())
    assert "95%" not in str(table)
    np.testing.assert_allclose(table.tidy(), result.policy(0.5))
    assert "95% intervals" in str(compare(result.policy(0.5), below="interval"))


@quiet
def test_our_frames_have_their_numbers_and_words(data):
    took = fit("Y ~ peers(took, instrument=D)", data.assign(took=data["D"] * (data.index % 4 > 0)))
    near = spillreg.nearby(6, lat="lat", lon="lon")
    rings = fit("Y ~ lim(D, rings=[3, 6])", spillreg.datasets.villages(), network=near)
    for frame, name in [
        (fit("Y ~ lim(D) * male", data).policy(0.5, by="male"), "Overall effect, male = 1"),
        (took.complier_effects(), "Untreated, 1 treated peer"),
        (rings.reach().tidy(), "Total spillover within 6 km"),
    ]:
        table, columns = compare(frame), ["estimate", "std_error", "df", "pvalue", "lower"]
        found = pd.read_csv(io.StringIO(table.to_csv()))[columns].dropna()
        np.testing.assert_allclose(found, frame[columns], rtol=1e-12)
        assert table.to_frame(words=True).index[len(frame) - 1] == name
        assert name in compare(frame.tail(1)).to_latex()
        assert json.loads(json.dumps(frame.attrs)) == frame.attrs
    assert str(compare(rings.reach())) == str(compare(rings.reach().tidy()))


def test_what_needs_a_fit_leaves_other_columns_blank(data):
    fits = spillreg.fit_each("Y + age ~ peers(D)", data)
    frame = compare(
        {"Y": fits["Y"], "OLS": smf.ols("Y ~ D", data).fit()},
        tests={"Linear": spillreg.Fit.test_linearity},
        contrasts={"Twice": "2 * D"},
        adjusted=fits.adjusted_pvalues("holm"),
    ).to_frame()
    assert frame.loc[["Twice", "Linear: F"], "OLS"].tolist() == ["", ""]
    assert frame.loc["D"].str.contains("[", regex=False).tolist() == [True, False]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"estimate": [1], "se": [1]}, "lacks std_error"),
        ({"estimate": ["one"], "std_error": [1]}, "to_numeric"),
        ({"estimate": [1], "std_error": [-1]}, "negative"),
        ({"term": ["a", "a"], "estimate": [1, 2], "std_error": [1, 1]}, "`a` twice"),
        ({"estimate": [], "std_error": []}, "no rows"),
    ],
)
def test_bad_frames(columns, message):
    with pytest.raises(OptionError, match=message):
        compare(pd.DataFrame(columns))


def test_a_model_that_is_not_fitted_or_has_several_equations_is_refused(data):
    for result in (smf.ols("Y ~ D", data), smf.mnlogit("I(school % 3) ~ D", data).fit(disp=0)):
        with pytest.raises(OptionError, match="not one fitted regression"):
            compare(result)
