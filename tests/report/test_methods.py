"""Every sentence of `Fit.methods()` is true of its fit, and its BibTeX has just its sources."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.exposures import any_design
from worlds.groups import roster

from spillreg import OptionError, fit, nearby, randomized
from spillreg.estimation.covariances import COVARIANCES, Covariance
from spillreg.report.bibliography import bibliography

pytestmark = quiet


def number(pattern, text):
    found = re.search(pattern.replace("#", r"([\d,]*\.?\d+)"), text)
    return found and float(found[1].replace(",", ""))


def cited(methods):
    return set(re.findall(r"^@\w+\{(\w+),", methods.bibtex, re.MULTILINE))


def assert_is_true_of(result, data):
    """Holds the paragraph to the fit's public attributes."""
    methods, summary = result.methods(), str(result.summary())
    text, table = methods.text, result.tidy()
    assert not re.search(r"[_`\[\]{}\"|~*]|\w\(|\w=|\bNone\b(?! of)|\bnan\b|  | [,.]|\.\.|,,", text)

    in_latex = re.findall(r"\\cite[tp]\{(.*?)\}", methods.latex)
    assert cited(methods) == {key for keys in in_latex for key in keys.split(",")}
    assert len(methods.references) == len(cited(methods))
    for key, source in bibliography().items():
        is_named = re.search(rf"{re.escape(source.authors)} \(?{source.fields['year']}", text)
        assert bool(is_named) == (key in cited(methods)) or key.startswith("vazquezbare")

    assert number("The sample has # observations", text) == result.nobs
    assert number("in # groups", text) == result.ngroups
    exclusions = re.search(r"[Ww]e exclude (.*?)\. ", text)
    counts = re.findall(r"([\d,]+)(?: observations?)? for ", exclusions[1]) if exclusions else []
    assert [int(count.replace(",", "")) for count in counts] == list(result.left_out.values())
    assert result.nobs + sum(result.left_out.values()) == len(data)

    if "multiway" not in text:
        assert number(r"\(# clusters\)", text) == result.nclusters
    assert ("kernel" in text) == result.vcov.startswith("HAC")
    assert ("rescaled" in text) == (result.vcov == "HAC")
    df = table["df"].drop("Intercept", errors="ignore").dropna()
    if "Satterthwaite" in text:
        assert result.vcov in ("CR2", "HAC")
        low = number("t tests have #", text)
        assert df.min() - 0.05 <= low <= df.max() + 0.05
    else:
        stated = np.inf if "normal distribution" in text else number("have # degrees", text)
        assert set(df) == {stated}

    assert number("effective sample size is #", text) in (
        number("effective sample size #", summary),
        None if "unweighted" in text else -1,
    )
    if "unweighted" in text or not re.search("weight|count equally", text):
        assert abs(result.resids.mean()) < 1e-8
    if "Hájek" in text:
        assert result.params["Intercept"] == pytest.approx(result.baseline_mean)
        means = result.cells()["mean"].dropna().to_numpy()
        effects = result.params.drop("Intercept").dropna().to_numpy()
        assert np.abs(effects[:, None, None] - (means[:, None] - means)).min((1, 2)).max() < 1e-8
    return text


# At this scale, design 8 has two arms whose shares are collinear, and is refused.
@pytest.mark.parametrize("seed", sorted(set(range(26)) - {8}))
def test_the_paragraph_is_true_of_a_random_design(seed):
    design = any_design(seed, scale=0.3)
    data = design.draw(np.random.default_rng(seed))
    options = design.options | (
        {"vcov": "CR2"} if "network" not in design.options and seed % 2 else {}
    )
    result = fit(design.formula, data, **options)
    text, declared = assert_is_true_of(result, data), design.declaration
    in_stages = "saturations" in declared or "design" in declared or "saturation(" in design.term
    assert ("in two stages" in text or "all or none" in text) == in_stages
    assert ("independently, with" in text) == ("p" in declared)
    assert ("strata of" in text) == ("strata" in declared)
    assert ("Only eligible" in text) == ("eligible" in declared)
    assert ("group formation" in text) == ("groups" in declared)
    assert ("expected exposure" in text) == design.term.startswith("lim")
    assert ("effective sample size" in text or "unweighted" in text) != design.term.startswith(
        "lim"
    )
    assert "(Lin 2013)" not in text or "adjust" in options

    del options["assignment"]
    options.pop("adjust", None)
    undeclared = fit(design.formula, data, **options)
    assert "We take" in assert_is_true_of(undeclared, data)
    assert not cited(undeclared.methods()) & {"borusyak2023", "abadie2023", "lin2013", "basse2024"}


@pytest.fixture(scope="module")
def data():
    frame = roster(3, groups=150, sizes=(3,))
    rng = np.random.default_rng(0)
    frame["D"] = (rng.random(len(frame)) < 0.5).astype(int)
    frame["p"] = np.where(frame["male"], 0.45, 0.55)
    frame["took"] = frame["D"] * (rng.random(len(frame)) < 0.8)
    frame["defied"] = np.maximum(frame["took"], rng.random(len(frame)) < 0.1)
    return frame.assign(one=2.0, block=frame["household"] // 4 * 2 + frame["male"])


COINS, UNEVEN, NEAR = randomized(p=0.5), randomized(p="p"), nearby(0.15, x="x", y="y")
CASES = [
    # The formula, the options, what the text says, and the sources beside the paper's.
    ("Y ~ peers(D)", {"weights": "one"}, "treated. There are no covariates", ""),
    ("Y ~ peers(D)", {"weights": np.arange(1, 451)}, "weighted by supplied weights.", ""),
    (
        "Y ~ peers(D)",
        {"subset": "D == 1"},
        "with 2 peers each; all are treated.",
        "",
    ),
    ("Y ~ peers(D)", {"weights": "w"}, "weighted by w.", ""),
    ("Y ~ peers(D)", {"assignment": COINS}, "compare Hájek means", "aronow2017"),
    ("Y ~ peers(D) + age", {"assignment": COINS}, "weights (Gao", "gao2023"),
    ('Y ~ peers(D, rule="ordered", order=age)', {"assignment": COINS}, "is unweighted", ""),
    (
        "Y ~ lim(D)",
        {"assignment": COINS, "adjust": True},
        "same expected exposure under the design (Borusyak and Hull 2023). There are no",
        "borusyak2023",
    ),
    ("Y ~ lim(D)", {"assignment": UNEVEN}, "controls for each unit's expected", "borusyak2023"),
    (
        "Y ~ lim(D)",
        {"assignment": UNEVEN, "adjust": True},
        "adjusts for the assignment probability, centered",
        "borusyak2023 lin2013",
    ),
    (
        "Y ~ lim(D)",
        {"assignment": randomized(strata="block")},
        "given its own treatment",
        "borusyak2023 goldsmithpinkham2024",
    ),
    ("Y ~ peers(D)", {"cluster": "village + school"}, "have 6 degrees", "cameron2011"),
    ("Y ~ peers(D)", {"vcov": "CR2"}, "CR2", "bell2002 pustejovsky2018"),
    ("Y ~ peers(D)", {"vcov": "HC2"}, "robust to heteroskedasticity (HC2)", ""),
    ("Y ~ peers(D)", {"vcov": "iid"}, "have 444 degrees", ""),
    ("Y ~ peers(D)", {"subset": "D == 0"}, "estimate the spillover effects", ""),
    ("Y ~ peers(D) * male + C(grade) | school", {}, "male, indicators of grade and fixed", ""),
    (
        "Y ~ peers(took, instrument=D)",
        {},
        "of one complying peer on an untreated unit are local",
        "sanderson2016 vazquezbare2023iv",
    ),
    ("Y ~ peers(defied, instrument=D)", {}, "The estimates need not be causal", "sanderson2016"),
    ("Y ~ lim(took, instrument=D)", {}, "The estimates need not be causal", "sanderson2016"),
]


@pytest.mark.parametrize(("formula", "options", "said", "sources"), CASES)
def test_it_says_what_was_done_and_not_what_was_asked(data, formula, options, said, sources):
    result = fit(formula, data, group="household", **options)
    assert said in assert_is_true_of(result, data)
    assert cited(result.methods()) == {"vazquezbare2023", *sources.split()}


def test_a_slope_that_needs_no_control_is_that_of_the_undeclared_fit(data):
    plain, even, uneven = (fit("Y ~ lim(D)", data, assignment=a) for a in (None, COINS, UNEVEN))
    assert "same expected exposure" in even.methods().text
    pd.testing.assert_series_equal(even.params, plain.params)
    assert abs(uneven.params["peer_share"] - plain.params["peer_share"]) > 1e-4


def test_on_a_map_it_names_the_rings_the_isolates_and_the_bandwidth(data):
    data = data.drop(columns="household")
    options = {"network": NEAR, "isolates": "keep", "vcov": "HAC0"}
    result = fit("Y ~ lim(D, rings=[0.1, 0.15])", data, **options)
    text = assert_is_true_of(result, data)
    apart = np.hypot(*(data[axis].to_numpy()[:, None] - data[axis].to_numpy() for axis in "xy"))
    assert number(r"are kept \(# observations", text) == np.sum((apart <= 0.15).sum(axis=1) == 1)
    assert "peers within a distance of 0.1 and at a distance of 0.1 to 0.15." in text
    assert "correlation within a distance of 0.3," in text
    chosen = fit("Y ~ lim(D)", data, **options, bandwidth=0.2, kernel="bartlett").methods().text
    assert "0.2, with a Bartlett kernel (Conley 1999). Tests" in chosen


def test_a_fit_without_a_treatment_term_claims_no_effect_and_cites_nothing(data):
    result = fit("Y ~ peer_mean(age) + age", data, group="household")
    text = assert_is_true_of(result, data)
    assert "include the peers' mean age and age." in text
    assert not re.search("effect|random|treat", text)
    assert (result.methods().bibtex, result.methods().references) == ("", ())


def test_a_new_covariance_brings_its_own_source(data, monkeypatch):
    class HC0(Covariance):
        name = label = "HC0"
        sources = ("imbens2016",)

        def meat(self, residuals):
            return self.influence.meat(residuals, None)

    monkeypatch.setitem(COVARIANCES, "HC0", HC0)
    result = fit("Y ~ peers(D)", data, vcov="HC0")
    assert "HC0 (Imbens and Kolesár 2016)." in assert_is_true_of(result, data)


def test_labels_stay_text_and_the_latex_compiles_with_its_bibtex(data, tmp_path):
    labels = {"Y": r"50% of $x_1 & \cite{no} <b>", "household": "home #1", "D": "offer~^"}
    result = pickle.loads(pickle.dumps(fit("Y ~ peers(took, instrument=D)", data, vcov="CR2")))
    methods = result.methods(labels=labels)
    assert all(label in methods.text for label in labels.values())
    assert "household" not in methods.text
    assert "&lt;b&gt;" in methods._repr_html_()
    assert str(methods).split() == methods.text.split()
    with pytest.raises(OptionError, match="mapping from names to words"):
        result.methods(labels=["attendance"])
    if not (shutil.which("pdflatex") and shutil.which("bibtex")):
        pytest.skip("needs pdflatex and bibtex")
    (tmp_path / "sources.bib").write_text(methods.bibtex, "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{natbib,url}\begin{document}"
        f"\n{methods.latex}\n"
        r"\bibliographystyle{plainnat}\bibliography{sources}\end{document}",
        "utf-8",
    )
    for command in (["pdflatex", "-halt-on-error"], ["bibtex"]):
        subprocess.run(
            [*command, "paper"], cwd=tmp_path, check=True, capture_output=True, timeout=60
        )
    listed = re.findall(r"\]\{(\w+)\}\n", (tmp_path / "paper.bbl").read_text("utf-8"))
    assert set(listed) == cited(methods)


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        (
            "peers(D)",
            {"subset": "(age >= 9) & (male == 1)"},
            "restricted to age at least 9 and male = 1.",
        ),
        ("peers(D)", {"subset": "age.between(9, 14)"}, "subsample of interest."),
        ("peers(D) + D:age", {}, "interacts own treatment with age. A main effect holds"),
        ("lim(D):age", {}, "interacts own treatment and the exposure with age. The estimates"),
        ("0 + peers(D)", {}, "as the regression has no constant"),
        ("pooled(S==1, S==2)", {}, "“1 treated peer” or “2 treated peers”."),
        ('peer_mean(age, missing="skip")', {}, "peers with a missing value are left out"),
        ('peers(D, rule="ordered", order=male)', {}, "as the data list them"),
    ],
)
def test_it_states_the_choices_that_the_estimates_depend_on(data, formula, options, said):
    assert said in fit(f"Y ~ {formula}", data, **options).methods().text


def test_it_states_the_shares_and_says_if_the_effects_are_those_of_the_offer(data):
    plan = randomized(share=0.4)
    drawn = data.assign(D=plan.assign(data, seed=0))
    drawn["took"] = drawn["D"] * drawn["male"]
    result = fit("Y ~ peers(took, instrument=D)", drawn, assignment=plan)
    text = result.methods().text
    assert "The share to be drawn was 40%. " in text
    assert f"40% have an offer, and {100 * drawn['took'].mean():.3g}% are treated" in text
    assert "intention-to-treat" not in text
    assert "intention-to-treat" in result.intention_to_treat().methods().text
    assert "not such a draw" in fit("Y ~ peers(D)", data, assignment=plan).methods().text


def test_saturations_of_all_or_none_have_no_second_stage(data):
    whole = data.assign(level=data["household"] % 2, D=data["household"] % 2)
    text = fit("Y ~ saturation(D, level)", whole, assignment=randomized()).methods().text
    assert "all or none" in text
    assert "stage" not in text


def test_a_preprint_keeps_its_number_in_a_style_that_ignores_eprint(data):
    methods = fit("Y ~ peers(D) + age", data, assignment=COINS).methods()
    assert "eprint = {2309.07476},\n  note = {arXiv:2309.07476}\n}" in methods.bibtex


@quiet
def test_the_compliers_direct_effect_is_named_when_no_coefficient_is_causal():
    data = roster(2, 200, (8,)).eval("arm = 0.3 + household % 2 * 0.4").eval("poor = age < 15")
    plan = randomized(saturations="arm", eligible="poor")
    coins = np.random.default_rng(0).random(len(data))
    data["Z"] = (coins < data["arm"]) * data["poor"] * 1
    data["took"] = data["Z"] * data["male"]
    result = fit("Y ~ saturation(took, arm, instrument=Z)", data, assignment=plan)
    assert "the direct effect on its compliers" in " ".join(result.summary().split())
    assert "Each direct effect is a local average" in result.methods().text
    difference = result.contrast("cell[took=1,arm=0.7,poor=1] - cell[took=0,arm=0.7,poor=1]")[
        "estimate"
    ]
    wald = result.complier_effects().loc["direct[arm=0.7]", "estimate"]
    assert difference.item() == pytest.approx(wald)
