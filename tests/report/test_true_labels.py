"""What a table says of a number is true of it, whatever stands in the other columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import quiet
from worlds.groups import roster

from spillreg import OptionError, balance, compare, fit, fit_each, randomized
from spillreg.report.words import effect_words

pytestmark = quiet


@pytest.fixture(scope="module")
def frame():
    data, rng = roster(0, groups=300, sizes=(3,)), np.random.default_rng(1)
    data["level"] = (1 + data["household"] % 3) / 4
    data["T"] = 1 * (rng.random(len(data)) < data["level"])
    data["region"] = rng.choice(["north", "south"], len(data))
    return data.assign(Z=data["D"], D=data["D"] * (data["x"] > -1))


def prose(table):
    return " ".join(table.to_markdown(words=True).split())


def test_the_overall_effect_is_said_to_be_against_all_units_at_the_lowest_saturation(frame):
    effects = fit("Y ~ saturation(T, level)", frame).policy(0.75)
    means = frame.groupby("level")["Y"].mean()
    assert effects.loc["overall", "estimate"] == pytest.approx(means[0.75] - means[0.25])
    assert "on everyone, against all units with saturation 25%." in prose(compare(effects))


@pytest.mark.parametrize("term", ["peers(D", "pooled(S>0, treatment=D", "saturation(D, level"])
def test_an_offer_is_not_called_treated(frame, term):
    offered = fit(f"Y ~ {term}, instrument=Z)", frame).intention_to_treat()
    balanced = balance(f"age ~ {term}, instrument=Z)", frame, draws=19)
    for table in (offered, balanced):
        assert "Not offered, " in prose(table)
        for text in (prose(table), table.to_latex(), table.to_html()):
            assert "treated" not in text.lower()
            assert "the offer (Z), and not take-up" in text
    assert "intention-to-treat" in prose(compare(offered.policy()))


def test_the_slopes_of_two_treatments_have_their_own_rows_and_symbols(frame):
    fits = {name: fit(f"Y ~ lim({name})", frame) for name in "ZD"}
    table = compare(fits, stars=False, digits=6)
    cells = table.to_frame(words=True)
    rows = {line.split(" & ")[0]: line.split(" & ")[1:] for line in table.to_latex().splitlines()}
    for column, (name, result) in enumerate(fits.items()):
        slope = f"{abs(result.params['peer_share']):.6f}"
        assert slope in cells.loc[f"Share of peers treated ({name})", name]
        assert slope in rows[rf"$\bar{{{name}}}$"][column]
        assert "." not in rows[rf"$\bar{{{name}}}$"][1 - column]


def test_a_regression_that_ignores_peers_is_given_no_direct_effect(frame):
    ours = fit("Y ~ peers(D) * male", frame)
    for naive in (smf.ols("Y ~ D * male", frame).fit(), fit("Y ~ D * male", frame)):
        rows = list(compare([naive, ours]).to_frame(words=True).index)
        assert {"Own treatment", "Own treatment × male"} <= set(rows)
        assert not any(row.startswith("Direct") for row in rows)
        labelled = compare([naive, ours], labels={"D": "Direct effect"}).to_frame(words=True)
        assert labelled.index[0] == "Direct effect"


def test_indicators_count_as_the_fixed_effects_that_another_column_absorbs(frame):
    rights = ["| region", "+ C(region) | school", "+ region", "+ region:age", ""]
    table = compare([fit(f"Y ~ lim(D) {right}", frame) for right in rights], keep="D")
    answers = table.to_frame(words=True).loc["Fixed effects: region"]
    assert list(answers) == ["Yes", "Yes", "Yes", "No", "No"]


def test_levels_as_pyfixest_names_them(frame):
    columns = pd.DataFrame({"region::south": frame["x"], "region::south:age": frame["age"]})
    theirs = sm.OLS(frame["Y"], columns).fit()
    rows = compare(theirs, labels={"region": "Region"}).to_frame(words=True).index
    assert list(rows[:2]) == ["Region: south", "Region: south × age"]


def test_a_score_is_not_named_as_if_it_were_binary(frame):
    scores = frame.assign(score=np.random.default_rng(0).choice([0, 10, 20], len(frame)))
    scored = fit("Y ~ lim(score, dose=True)", scores, assignment=randomized(groups=True))
    assert scored.to_frame(words=True).index[0] == "Own score"
    assert "= 1" not in effect_words.reference(scored._estimate)


def test_an_outcome_over_peers_says_who_they_are(frame):
    assert "other units in its household" in prose(fit("peer_mean(Y) ~ age", frame))


def test_the_omitted_arm_is_quoted(frame):
    arms = frame.assign(arm=np.array(["none", "cash", "food"])[frame["T"] + frame["Z"]])
    assert "The reference arm is “none”." in prose(fit('Y ~ lim(arm, control="none")', arms))


def test_corrected_pvalues_go_only_to_the_fit_that_they_are_of(frame):
    fits = fit_each("Y + age ~ lim(D)", frame)
    holm, other = fits.adjusted_pvalues("holm"), fit("Y ~ lim(D)", frame, subset="male == 1")

    def bracketed(columns, adjusted):
        return ["[" in cell for cell in compare(columns, adjusted=adjusted).to_frame().loc["D"]]

    with pytest.raises(OptionError, match="rename"):
        bracketed({"All": fits["Y"], "Boys": other}, holm)
    renamed = holm.rename(columns={"Y": "All"})
    assert bracketed({"All": fits["Y"], "Boys": other}, renamed) == [True, False]
    assert bracketed({"Boys": other, "Y": fits["Y"]}, holm) == [False, True]
    assert bracketed([fits["Y"], fits["Y"].bootstrap(19, seed=0), fits["age"]], holm) == [True] * 3


def test_no_cell_is_called_omitted_unless_effects_are_measured_from_it(frame):
    assert "reference cell" not in prose(fit("Y ~ 0 + peers(Z)", frame))
    assert "reference cell" not in prose(fit("Y ~ peers(Z)", frame, subset="Z == 1"))
    assert "reference cell" in prose(fit("Y ~ 0 + peers(Z) | school", frame))
    treated = balance("age ~ peers(Z)", frame, subset="Z == 1", draws=19)
    assert "No unit is in the reference cell" in prose(treated)


def test_a_subset_is_said(frame):
    boys = fit("Y ~ lim(Z)", frame, subset="male == 1")
    balanced = balance("age ~ lim(Z)", frame, subset="male == 1", draws=19)
    for table in (boys, compare(boys.policy(0.5)), balanced):
        assert "restricted to Boy = 1." in table.to_markdown(labels={"male": "Boy"})
