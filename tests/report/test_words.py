"""Rows in words, labels inside names, and the notes that define them."""

import html
import io
import re

import docx
import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import compare, fit, randomized

pytestmark = quiet


@pytest.fixture(scope="module")
def frame():
    data, rng = roster(0, groups=300, sizes=(3,)), np.random.default_rng(1)
    data["level"] = data["household"] % 3 / 4
    data["T"] = 1 * (rng.random(len(data)) < data["level"])
    data["arm"] = rng.choice(["none", "cash", "food"], len(data))
    data["score"] = data["age"].where(data["x"] > 0)
    return data.assign(dose=data["D"] * data["w"], took=data["D"] * (data["x"] > -1))


ARMS = 'arm, control="none"'
NAMES = [
    ("D", "D", "Treatment"),
    ("peers(D)", "D", "Direct effect"),
    ("peers(D)", "spill[D=0,S=2]", "Untreated, 2 treated peers"),
    ("pooled(S>0)", "spill[D=1,S>0]", "Treated, at least 1 treated peer"),
    ("pooled(P>0.5)", "spill[D=0,P>0.5]", "Untreated, over 50% of peers treated"),
    ("pooled(S==n)", "spill[D=0,S==n]", "Untreated, all peers treated"),
    ('peers(D, rule="share")', "spill[D=0,P=1/2]", "Untreated, 1/2 of peers treated"),
    (
        'peers(D, rule="stratified", by=male)',
        "spill[D=0,S(male=0)=0,S(male=1)=2]",
        "Untreated, 2 treated peers (male = 1)",
    ),
    (
        'peers(D, rule="ordered", order=age)',
        "spill[D=1,peers=01]",
        "Treated, 2nd of 2 peers treated",
    ),
    ("peers(D, rule=max)", "spill[D=0,h=1]", "Untreated, exposure 1"),
    (f"peers({ARMS})", "arm[cash]", "Direct effect of cash"),
    (f"peers({ARMS})", "spill[arm=cash,S(cash)=0,S(food)=1]", "In cash, 1 peer in food"),
    (f"lim({ARMS})", "peer_share(food)", "Share of peers in food"),
    ("lim(D, interact=True)", "peer_share[D=0]", "Untreated, share of peers treated"),
    ('lim(D, denominator="none")', "peer_count", "Number of treated peers"),
    ("lim(D, denominator=age)", "peer_share", "Treated peers, divided by age"),
    ("lim(D, weight=w)", "peer_share", "Share of peers treated, weighted by w"),
    ("lim(dose, dose=True)", "peer_dose", "Mean dose of peers"),
    (
        "lim(D, distance=[x, y], rings=[1, 2])",
        "peer_share(1-2)",
        "Share of peers treated at a distance of 1 to 2",
    ),
    ("saturation(T, level)", "cell[T=0,level=0.25]", "Untreated, saturation 25%"),
    ("peers(took, instrument=D)", "spill[took=0,S=1]", "Untreated, 1 treated peer"),
    ("D + I(score.isna())", "I(score.isna())", "score is missing"),
    ("male * lim(D)", "male:peer_share", "Share of peers treated × male"),
    ("D + C(grade):age", "C(grade)[2]:age", "grade: 2 × age"),
    ("D + I(age**2) + peer_mean(age)", "peer_mean(age)", "Peers' mean age"),
]


@pytest.mark.parametrize(("right", "name", "words"), NAMES)
def test_each_coefficient_has_its_own_words(frame, right, name, words):
    result = fit(f"Y ~ {right}", frame)
    coded, worded = result.to_frame(statistics=[]), result.to_frame(statistics=[], words=True)
    assert worded.index[coded.index.get_loc(name)] == words
    assert worded.index.is_unique
    np.testing.assert_array_equal(worded, coded)
    assert not re.search(r"\w\(|\w\[|_|\w=|`", result.to_markdown(words=True))


def test_sizes_eligibility_steps_and_drawn_groups(frame):
    def rows(right, data=frame, **options):
        return list(fit(f"Y ~ {right}", data, **options).to_frame(words=True).index)

    assert "Direct effect, groups of 4" in rows("lim(D)", roster(0), sizes="separate")
    drawn = rows("peers(male)", assignment=randomized(groups=True))
    assert "male = 0, 2 peers with male = 1" in drawn
    assert "Direct effect" not in drawn
    poor = frame.assign(T=frame["T"] * frame["male"])
    declared = randomized(saturations="level", eligible="male")
    assert "Untreated, saturation 50%, ineligible" in rows(
        "saturation(T, level)", poor, assignment=declared
    )
    circle = pd.DataFrame({"id": frame.index, "friend": np.roll(frame.index, 1)})
    ties = {"unit": "id", "network": spillreg.network(circle, direction="out")}
    people = frame.drop(columns="household").assign(id=frame.index)
    assert "Share of peers treated 2 steps away" in rows("lim(D, rings=[1, 2])", people, **ties)


def test_a_code_is_not_taken_for_a_saturation(frame):
    coded = frame.assign(level=1 * (frame["level"] > 0.3))
    share = coded.loc[coded["level"] == 1, "T"].mean()
    rows = fit("Y ~ saturation(T, level)", coded).to_frame(words=True).index
    assert f"Untreated, level = 1 ({share:.0%} treated)" in rows


def test_labels_apply_inside_names(frame):
    result = fit('Y ~ peers(D, rule="stratified", by=male, additive=True)', frame.assign(S=0))
    labels = {"D": "Transfer", "male=1": "brothers", "S": "a column of the data"}
    assert "spill[Transfer=0,S(brothers)=1]" in result.to_frame(labels=labels).index
    worded = result.to_frame(labels=labels, words=True).index
    assert "Untreated, 1 treated peer (brothers)" in worded
    assert r"(S(\textrm{brothers})=1)(1-\textrm{Transfer})$" in result.to_latex(
        labels=labels, notation="always"
    )
    arms = fit(f"Y ~ lim({ARMS})", frame).to_frame(
        labels={"cash": "food", "food": "aid"}, words=True
    )
    assert list(arms.index[:2]) == ["Direct effect of food", "Direct effect of aid"]


@pytest.mark.parametrize("words", [False, True])
def test_a_label_stays_text_inside_a_name(frame, words):
    result, label = fit(f"Y ~ lim({ARMS})", frame), r"\1<b>$x-y&*"
    style = {"labels": {"cash": label}, "words": words}
    assert html.escape(label) in result.to_html(**style)
    assert "<b>" not in result.to_html(**style) + result.to_markdown(**style)
    latex = result.to_latex(**style)
    assert latex.count("textbackslash") == latex.count(r"{}1\textless{}b\textgreater{}\$x-y\&*") > 1
    grid = docx.Document(io.BytesIO(result.to_docx(**style))).tables[0]
    assert label in grid.cell(1, 0).text


def test_one_name_with_two_meanings_gets_two_rows(frame):
    terms = ["lim(D)", "lim(D, weight=w)", "lim(T)"]
    table = compare([fit(f"Y ~ {term}", frame) for term in terms]).to_frame(words=True) != ""
    assert table.loc["Share of peers treated, weighted by w"].tolist() == [False, True, False]
    assert table.loc["Direct effect (T)"].tolist() == [False, False, True]


def test_notes_define_the_exposure_and_the_omitted_cell(frame):
    result = fit("Y ~ pooled(S>=2) | school", frame)
    for text in (result.to_latex(), result.to_html(), result.to_markdown()):
        assert "S is the number of treated peers." in text
        assert "other units in its household" in text
        assert "The reference cell is untreated units with 0 or 1 treated peer" in text
    shares = fit("Y ~ pooled(P>0.5)", frame, subset="D == 0").to_markdown()
    assert "untreated units with at most 50% of peers treated" in shares
    assert "direct effect" not in shares
    weighted = fit("Y ~ saturation(T, level)", frame, weights="equal_groups")
    assert "Groups count equally" in weighted.to_html()
    assert "equal_groups" not in weighted.to_html()
    assert weighted.to_frame().loc["Weights"].item() == "equal_groups"
    both = compare({"A": result, "B": fit("Y ~ lim(D) | grade", frame)}, words=True)
    assert "Column “B”: The exposure is the share of peers who are treated" in both.to_markdown()
    effects = both.to_frame().loc[["Fixed effects: school", "Fixed effects: grade"]]
    assert effects.to_numpy().tolist() == [["Yes", "No"], ["No", "Yes"]]
