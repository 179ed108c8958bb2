"""Under a family, all that takes a fit gives a right number with a true label, or is refused."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.outcomes import households_with_events

import spillreg
from spillreg import Fit, Fits, cli, fit

pytestmark = quiet
FORMULA, PLAN = "Y ~ peers(D) + x", spillreg.randomized()
NAME = "spill[D=0,S=1]"

#: What describes the data or the design, and so is that of a linear fit.
UNCHANGED = {
    "bounds": (),
    "quantiles": (0.5,),
    "formula": None,
    "vcov": None,
    "nobs": None,
    "ngroups": None,
    "nclusters": None,
    "left_out": None,
    "baseline_mean": None,
    "cells": (),
    "diagnose": (),
    "exposure_probabilities": (),
    "randomization_test": (19,),
}
#: What is computed from the family's own fit, and so is not.
CHANGED = {
    **dict.fromkeys(["family", "engine", "params", "std_errors", "tstats", "pvalues", "cov"]),
    **dict.fromkeys(["resids", "fitted_values"]),
    **dict.fromkeys(["tidy", "conf_int", "effects", "test_no_spillover", "test_linearity"], ()),
    "contrast": (NAME,),
    "ratio": (NAME, "D"),
    "test": (f"{NAME} = 0",),
    "policy": (0.3,),
    "placebo": (19,),
}
#: What a reader sees, which must name the scale.
LABELLED = ("summary", "methods", "plot", "report")
REFUSED = {"rsquared": None, "rsquared_within": None, "linearmodels": None}
REFUSED |= {"bootstrap": (), "reach": ()}
#: These need an instrument, which a family refuses.
ON_COMPLIERS = ("intention_to_treat", "first_stage", "compliance", "complier_effects")
#: These need another kind of fit, and have tests below or with the coefficients' own.
OTHER_FITS = ("fixed_effects", "bandwidths", "test_exchangeability")
OTHER_FITS += ("test_equal_arms", "test_equal_sizes")


@pytest.fixture(scope="module")
def data():
    return households_with_events(np.random.default_rng(0), "logit", 200).eval("Y2 = 1 * (x > 0)")


@pytest.fixture(scope="module")
def fits(data):
    return [fit(FORMULA, data, assignment=PLAN, family=family) for family in ("logit", "linear")]


def shown(result, name, arguments):
    member = getattr(result, name)
    if arguments is None:
        return repr(member)
    seed = {"seed": 0} if "seed" in inspect.signature(member).parameters else {}
    return repr(member(*arguments, **seed))


def public(kind):
    """The exports to files all show one table, and so count as that."""
    return {name for name in dir(kind) if not name.startswith(("_", "to_"))}


def test_every_member_is_accounted_for():
    """A new member fails here until someone has decided what it does under a family."""
    assert public(Fit) == {*UNCHANGED, *CHANGED, *LABELLED, *REFUSED, *ON_COMPLIERS, *OTHER_FITS}
    of_a_mapping = {"get", "items", "keys", "values"}
    assert public(Fits) == {"adjusted_pvalues", "test_no_spillover", "plot", "tidy", *of_a_mapping}


@pytest.mark.parametrize("name", [*UNCHANGED, *CHANGED])
def test_nothing_falls_back_on_least_squares(fits, name):
    logit, linear = (shown(result, name, (UNCHANGED | CHANGED)[name]) for result in fits)
    assert (logit == linear) == (name in UNCHANGED)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_gives_its_reason(fits, name):
    with pytest.raises(spillreg.OptionError, match='does not apply under family="logit": '):
        shown(fits[0], name, REFUSED[name])


def test_the_functions_that_need_least_squares_refuse(data, fits):
    several = spillreg.fit_each("Y + Y2 ~ peers(D)", data, family="logit")
    calls = [
        lambda: spillreg.decompose(fit("Y ~ lim(D) + x", data, assignment=PLAN), fits[0]),
        lambda: spillreg.balance("Y2 ~ peers(D)", data, family="logit"),
        lambda: spillreg.design.evaluate("~ lim(D)", data, assignment=PLAN, family="logit"),
        lambda: fit("Y ~ peers(Y2, instrument=D)", data, family="logit"),
        several.adjusted_pvalues,
        several.test_no_spillover,
    ]
    for call in calls:
        with pytest.raises(spillreg.OptionError, match='does not apply under family="logit": '):
            call()


def test_each_of_several_outcomes_has_its_own_fit(data):
    several = spillreg.fit_each("Y + Y2 ~ peers(D)", data, family="probit")
    alone = fit("Y2 ~ peers(D)", data, family="probit")
    pd.testing.assert_frame_equal(several["Y2"].tidy(), alone.tidy())
    adjusted = several.adjusted_pvalues("holm", effects="D").loc["D"]
    assert adjusted.min() == pytest.approx(2 * min(each.pvalues["D"] for each in several.values()))


def test_a_placebo_refits_the_family(fits):
    """Log odds near one half vary about four times as much as probabilities do."""
    logit, linear = (result.placebo(19, seed=0).tidy()["std_error"] for result in fits)
    assert (logit / linear).between(3.5, 6).all()


def test_another_bandwidth_is_that_of_another_fit(data):
    places = data.eval("east = 4 * household + D").assign(north=0.0)
    options = {"network": spillreg.nearby(1.5, x="east", y="north"), "family": "poisson"}
    errors = fit("Y ~ lim(D)", places, **options).bandwidths([9])[9]
    np.testing.assert_allclose(errors, fit("Y ~ lim(D)", places, bandwidth=9, **options).std_errors)


def test_every_output_names_the_scale(fits):
    logit, linear = fits
    table = spillreg.compare(fits, statistics=["rsquared"])
    texts = [logit.summary(), logit.methods().text, logit.test_linearity().hypothesis]
    texts += [logit.to_latex(), str(table), logit.__maketables_depvar__, logit.plot().get_ylabel()]
    texts.append(logit.report())
    assert all("log odds" in text for text in texts)
    assert "log odds" not in linear.summary()
    assert [ax.get_title() for ax in table.plot().figure.axes] == ["Y, log odds", "Y"]
    for source, result in [
        (logit, logit.effects("ratio")),
        (linear, linear.policy(0.5, scale="ratio")),
    ]:
        compared = spillreg.compare({"Ratios": result})
        for text in (repr(result), str(compared), source.methods(result).text):
            assert "ratios of mean outcomes" in " ".join(text.split())
        assert "Y, ratio" in compared.plot().get_xlabel()


@pytest.mark.parametrize("scale", ["ratio", "efficacy"])
def test_a_table_knows_the_level_of_a_ratios_interval(fits, scale):
    table = spillreg.compare({"Effects": fits[0].effects(scale, level=0.8)})
    np.testing.assert_allclose(table.tidy(0.99), fits[0].effects(scale, level=0.99))


@pytest.mark.parametrize(
    ("formula", "family", "of_coefficients", "of_effects"),
    [
        ("Y ~ peers(D)", "logit", False, False),
        ("Y ~ peers(D) + x", "logit", True, False),
        ("Y ~ peers(D) + x", "poisson", False, False),
        ("Y ~ peers(D) + x", "probit", True, True),
        ("Y ~ lim(D)", "poisson", True, True),
    ],
)
def test_what_leans_on_the_link_says_so(data, formula, family, of_coefficients, of_effects):
    result = fit(formula, data, family=family, assignment=PLAN)
    texts = (result.summary(), repr(result.effects()), repr(result.policy(0.5)))
    says = ["model of the mean outcome is right" in " ".join(text.split()) for text in texts]
    assert says == [of_coefficients, of_effects, of_effects]


def test_a_policy_tests_linearity_on_the_scale_of_the_link():
    rng = np.random.default_rng(1)
    data = households_with_events(rng, "poisson", 1500)
    data["Y"] = rng.poisson(np.exp(1.2 * data.groupby("household")["D"].transform("sum")))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit("Y ~ lim(D)", data, family="poisson").policy(0.5)
    with pytest.warns(spillreg.SpillregWarning, match="the data reject"):
        fit("Y ~ lim(D)", data).policy(0.5)


def test_the_command_line(data, tmp_path, capsys):
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    result = fit(FORMULA, data, family="poisson", offset="log(days)")
    command = ["fit", str(path), FORMULA, "--family", "poisson", "--offset", "log(days)"]
    expected = {
        (): f"{result.params['D']:.4f}",
        ("--effects",): f"{result.effects().loc['D', 'estimate']:.3f}",
        ("--policy", "1", "--scale", "ratio"): f"{result.policy(1, scale='ratio').iloc[-1, 0]:.3f}",
    }
    for flags, number in expected.items():
        assert cli.main([*command, *flags]) == 0
        assert number in capsys.readouterr().out
    assert cli.main([*command, "--scale", "ratio"]) != 0
    assert "--scale goes with --effects" in capsys.readouterr().err
