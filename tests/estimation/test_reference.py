"""The Bogotá and job-placement data against values from other software."""

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, SPILLS, quiet, school_of_zeros

import spillreg
from spillreg import SpillregWarning, fit

FULL = "Y ~ peers(D) + C(school)"


@quiet
@pytest.mark.parametrize("name", REFERENCE)
def test_fit(name, engine, bogota, bogota_all):
    case = REFERENCE[name]
    sizes = "ignore" if name == "by_sex" else "additive"
    result = fit(
        case["formula"], bogota if case["size"] else bogota_all, engine=engine, sizes=sizes
    )
    assert (result.nobs, result.nclusters) == (case["nobs"], case["clusters"])
    assert result.params.to_dict() == pytest.approx(case["params"], abs=1e-10)
    errors = case["std_errors"] | dict.fromkeys(case.get("one_group", ()), np.nan)
    assert result.std_errors.to_dict() == pytest.approx(errors, abs=1e-10, nan_ok=True)
    for kind, expected in case.get("tests", {}).items():
        test = getattr(result, f"test_{kind}")()
        assert (test.stat, test.pvalue) == pytest.approx(
            (expected["F"], expected["pvalue"]), abs=1e-10
        )
        assert list(test.df) == expected["df"]


def test_cr2(bogota, engine):
    result = fit(FULL, bogota, vcov="CR2", engine=engine)
    found, expected = result.tidy().drop("Intercept"), REFERENCE["full"]["CR2"]
    for column, key in (("std_error", "std_errors"), ("df", "df"), ("pvalue", "pvalues")):
        assert found[column].to_dict() == pytest.approx(expected[key], rel=1e-9)
    # clubSandwich 0.5.8: Wald_test(test="HTZ").
    test = result.test_no_spillover()
    assert (test.stat, test.df[1], test.pvalue) == pytest.approx(
        (1.99158626431, 76.8404338392, 0.104149351139), rel=1e-9
    )


def test_weighted_cr2_with_two_effects(bogota, engine):
    """clubSandwich 0.5.8 on lm(weights=age)."""
    result = fit(FULL + " + C(grade)", bogota, vcov="CR2", weights="age", engine=engine)
    errors = [0.0700493538355, 0.0704330120086, 0.0599771340869, 0.0242700386519, 0.0264327439842]
    df = [31.4173978075, 25.3960005826, 26.6223751009, 30.2141206004, 29.2485566344]
    np.testing.assert_allclose(result.tidy()[["std_error", "df"]][1:].T, [errors, df], rtol=1e-9)
    test = result.test_no_spillover()
    assert (test.stat, test.df[1]) == pytest.approx((2.4838983820737, 62.2836118370552), rel=1e-9)


@pytest.mark.parametrize(("key", "units"), [("order", 7), ("distance", 26)])
def test_ties_in_age(bogota, key, units):
    with pytest.warns(SpillregWarning, match=f"cell of {units} units depends on ties"):
        fit(f'Y ~ peers(D, rule="ordered", {key}=age) + C(school)', bogota)


def test_the_baseline_cell_is_thirteen_households(bogota):
    assert fit(FULL, bogota).cells().loc[(0, 0), ["units", "groups"]].tolist() == [39, 13]


def test_restricted_bootstrap(bogota):
    """wildboottest with 9,999 draws, good to 0.01; more draws here keep our own noise out."""
    pvalues = fit(FULL, bogota).bootstrap(49_999, impose_null=True, seed=0).pvalues
    np.testing.assert_allclose(
        pvalues[["D", *SPILLS]], [0.02, 0.05, 0.012, 0.072, 0.043], atol=0.01
    )


@pytest.mark.parametrize(
    ("effects", "expected"),
    [("", [-0.0987, 0.4572, -0.3448, 0.7646]), ("| school", [-0.1420, 0.4602, -0.3281, 0.7748])],
)
def test_lim_weights(bogota, effects, expected):
    with school_of_zeros(effects):
        fits = [fit(f"Y ~ {term}(D) {effects}", bogota) for term in ("lim", "peers")]
    weights = spillreg.decompose(*fits).weights.loc[SPILLS, "peer_share"]
    np.testing.assert_allclose(weights, expected, atol=5e-5)


def test_job_placement(job_placement_path, engine):
    """RCT2's CalAPO, with each agency weighted equally."""
    result = fit(
        "cdd6m ~ saturation(assigned, pct0)",
        job_placement_path,
        group="anonale",
        weights="equal_groups",
        engine=engine,
    )
    cell = "cell[assigned={},pct0={}]".format
    texts = [cell(1, 0.25), *(f"{cell(1, arm)} - {cell(0, arm)}" for arm in (0.5, 0.75))]
    direct = pd.DataFrame(map(result.contrast, texts))
    np.testing.assert_allclose(direct["estimate"], [0.015513, 0.004358, -0.022490], atol=5e-7)
    np.testing.assert_allclose(direct["std_error"], [0.014863, 0.012395, 0.019707], rtol=0.011)
