"""What a summary, a figure or the paragraph says of a fit is true of that fit."""

import numpy as np
import pandas as pd
import pytest
from figures import everything, points
from support import quiet
from worlds.groups import roster

from spillreg import compare, describe, fit, nearby, network, randomized
from spillreg.warnings import LostTiesWarning

pytestmark = quiet


@pytest.fixture(scope="module")
def frame():
    data, rng = roster(0, groups=200, sizes=(3,)), np.random.default_rng(1)
    data["level"] = (1 + data["household"] % 2) / 3
    data["poor"] = rng.random(len(data)) < 0.7
    data["T"] = 1 * (rng.random(len(data)) < data["level"]) * data["poor"]
    data["age"] = rng.uniform(5, 15, len(data))
    data["east"], data["north"] = rng.uniform(0, 30, (2, len(data)))
    return data.assign(Z=data["D"], took=data["D"] * (data["x"] > -1))


def notes(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "term",
    [
        "peers(took",
        'peers(took, rule="none"',
        'peers(took, rule="share"',
        "pooled(S>0, treatment=took",
        "pooled(S==1, S>1, treatment=took",
    ],
)
def test_the_summary_claims_the_effects_on_compliers_that_the_fit_has(frame, term):
    result = fit(f"Y ~ {term}, instrument=Z)", frame)
    local = result.complier_effects().index
    assert ("complying peer" in notes(result)) == local.str.startswith("spill").any()
    assert ("other estimate" in notes(result)) == (len(result.params) > len(local) + 1)


def test_an_own_attribute_is_no_instrument_where_the_groups_were_drawn(frame):
    result = fit("Y ~ peers(took, instrument=Z)", frame, assignment=randomized(groups=True))
    assert list(result.complier_effects().index) == ["spill[took=0,S=1]"]
    assert "is a local average treatment effect" in result.methods().text
    assert "direct effect on compliers" not in notes(result)
    assert "took †" in notes(result)


def test_an_unidentified_effect_on_compliers_is_missing_on_a_map(frame):
    near = nearby(1.2, x="east", y="north")
    result = fit("Y ~ peers(took, instrument=Z)", frame, network=near, sizes="separate")
    effects = result.complier_effects()["estimate"]
    assert effects.isna().any()
    assert effects["took[n=1]"] == pytest.approx(result.params["took[n=1]"])


@pytest.mark.parametrize(
    ("rule", "baseline"),
    [
        ('rule="ordered", order=age, k=1', "no treated peers among the first 1."),
        ("rule=all", "exposure False."),
    ],
)
def test_the_summary_names_a_baseline_that_holds_treated_peers(frame, rule, baseline):
    result = fit(f"Y ~ peers(D, {rule})", frame, context={"all": np.all})
    nobody = frame["Y"][frame.groupby("household")["D"].transform("sum") == 0]
    assert result.params["Intercept"] != pytest.approx(nobody.mean())
    assert f"The reference cell is untreated units with {baseline[:-1]};" in notes(result)


@pytest.mark.parametrize("term", ["peers(D)", "peers(took, instrument=Z)"])
def test_no_cell_mean_is_called_an_effect(frame, term):
    result = fit(f"Y ~ 0 + {term}", frame)
    assert "direct effect" not in notes(result)
    assert "constant" in notes(result)
    assert "local average" not in result.methods().text
    assert "among compliers" not in everything(result.plot().figure)


def test_the_summary_says_that_the_ineligible_have_their_own_baseline(frame):
    formula = "Y ~ saturation(T, level)"
    assert "same eligibility" in notes(fit(formula, frame, assignment=randomized(eligible="poor")))
    assert "same eligibility" not in notes(fit(formula, frame, assignment=randomized()))


@pytest.mark.parametrize("strata", [None, "level"])
def test_the_summary_claims_an_adjustment_only_if_there_was_one(frame, strata):
    plain, adjusted = (
        fit("Y ~ peers(T)", frame, assignment=randomized(strata=strata), adjust=adjust)
        for adjust in (False, True)
    )
    has_changed = not np.allclose(plain.params, adjusted.params)
    assert has_changed == bool(strata)
    assert ("interacted with own treatment" in notes(adjusted)) == has_changed


def test_a_figure_leaves_out_a_baseline_period(frame):
    wide = frame.assign(child=range(len(frame)))
    long = pd.concat([wide.assign(post=0, Y=wide["x"]), wide.assign(post=1)], ignore_index=True)
    result = fit("Y ~ pooled(S>0) * post", long, unit="child", time="post")
    after = result.params["D"] + result.params["D:post"]
    for ax in (result.plot(), result.plot(by="post")[1]):
        assert np.isclose([point[3] for point in points(ax.figure)], after).any()


def test_a_note_names_the_panels_that_it_is_true_of(frame):
    offered = fit("x ~ peers(took, instrument=Z)", frame).intention_to_treat()
    figure = compare({"a": fit("Y ~ lim(D)", frame), "b": offered}).plot().figure
    assert "x: The estimates are intention-to-treat" in everything(figure)


def test_a_figure_gives_the_condition_on_a_saturation_as_an_instrument(frame):
    data = frame.assign(took=frame["T"] * (frame["x"] > -1))
    figure = fit("Y ~ saturation(took, level, instrument=T)", data).plot().figure
    assert "spillovers assume that the saturation acts only through own take-up" in everything(
        figure
    )


def test_the_paragraph_says_what_a_distance_is_in(frame):
    near = nearby(2, x="east", y="north")
    result = fit("Y ~ lim(D, distance=age, rings=[3])", frame, network=near)
    assert "who are treated, by distance in age," in result.methods().text


def test_a_map_has_no_group_to_divide_by(frame):
    result = fit('Y ~ lim(D, denominator="group")', frame, network=nearby(2, x="east", y="north"))
    for text in (notes(result), result.methods().text):
        assert "the number of the unit and its peers" in text


def test_peers_have_an_attribute(frame):
    result = fit('Y ~ peers(D, rule="share")', frame, assignment=randomized(groups=True))
    assert "peers who have D = 1." in result.methods().text


def test_own_dose_has_a_row_where_no_dose_is_zero(frame):
    result = fit("Y ~ lim(age, dose=True)", frame)
    peers = (frame.groupby("household")["age"].transform("sum") - frame["age"]) / 2
    columns = np.column_stack([np.ones(len(frame)), frame["age"], peers])
    own = np.linalg.lstsq(columns, frame["Y"], rcond=None)[0][1]
    assert compare({"A": result}).tidy().loc[("A", "age"), "estimate"] == pytest.approx(own)
    assert "Direct effect, per unit of age" in result.to_frame(words=True).index
    assert "direct and spillover effects" in result.methods().text
    assert "all are treated" not in result.methods().text


def test_own_dose_has_no_row_where_the_sample_has_one_dose(frame):
    result = fit("Y ~ lim(amount, dose=True)", frame.assign(amount=5 + frame["D"]), subset="D == 1")
    assert "amount" not in result.to_frame().index


def test_a_baseline_period_fills_no_cell(frame):
    wide = frame.assign(id=range(len(frame)), before=frame["x"]).query("household < 100")
    long = pd.concat([wide.assign(wave=0, D=0, Y=wide["before"]), wide.assign(wave=1)])
    long, panel = long.reset_index(drop=True), {"unit": "id", "time": "wave"}
    untreated = int((wide.groupby("household")["D"].sum() == 0).sum())
    result = fit("Y ~ peers(D) | id + wave", long, **panel)
    assert str(result.diagnose()) == str(fit("I(Y - before) ~ peers(D)", wide).diagnose())
    assert describe(long, "D", outcome="Y", **panel).cells["clusters"].iloc[0] == untreated
    assert "of the 100 groups" in describe(long, "D", **panel).findings[0]
    assert "The thinnest cell" in notes(fit("Y ~ pooled(S>0) | id + wave", long, **panel))


def test_one_untreated_group_after_the_baseline_gives_no_standard_error(frame):
    wide = frame.assign(id=range(len(frame)))
    untreated = wide.groupby("household")["D"].transform("sum") == 0
    wide = wide[~untreated | (wide["household"] == wide["household"][untreated].iloc[0])]
    long = pd.concat([wide.assign(wave=0, D=0, Y=wide["x"]), wide.assign(wave=1)])
    in_levels = fit("Y ~ peers(D) | id + wave", long.reset_index(), unit="id", time="wave")
    in_changes = fit("I(Y - x) ~ peers(D)", wide)
    lacking = [
        each.tidy()["std_error"].isna().iloc[1:].tolist() for each in (in_levels, in_changes)
    ]
    assert lacking[0] == lacking[1] == [True, True, True, False, False]


def test_a_table_says_whose_mean_it_shows_and_shows_none_of_a_few_groups(frame):
    untreated = frame.groupby("household")["D"].transform("sum") == 0
    few = frame[~untreated | frame["household"].isin(frame["household"][untreated].unique()[:2])]
    fits = {"All": fit("Y ~ lim(D)", frame), "Few": fit("Y ~ lim(D)", few)}
    table = compare(fits, statistics=["baseline_mean"])
    assert table.to_frame().loc["Baseline mean"].tolist() == [
        f"{frame['Y'][untreated].mean():.3f}",
        "",
    ]
    assert "“All”: The baseline mean is that of untreated units with no treated" in notes(table)
    assert "“Few”: The mean of untreated units with no treated peers is not shown" in notes(table)


def test_whole_groups_give_the_direct_effect_and_the_spillover_combined(frame):
    formula = 'Y ~ peers(D, rule="none")'
    together = fit(formula, frame.assign(D=frame["household"] % 2)).methods().text
    assert "spillover combined" in together
    assert "there are no spillovers" not in together
    apart = fit(formula, frame).methods().text
    assert "spillover combined" not in apart
    assert "there are no spillovers" in apart


def test_the_warning_and_the_paragraph_give_one_share_of_lost_ties(frame):
    ids = np.arange(len(frame))
    # Each odd unit names one friend in the data and one outside, and each even unit one outside.
    ties = [*((i, i - 1) for i in ids[1::2]), *((i, -1 - i) for i in ids)]
    lost = network(ties, direction="out", unknown="drop")
    with pytest.warns(LostTiesWarning, match="50% of the sample's ties"):
        result = fit("Y ~ lim(D)", frame.assign(id=ids), unit="id", network=lost)
    assert "outside the data, 50% of the sample's" in result.methods().text


@pytest.mark.parametrize("term", ["peers(D)", "lim(D)", "peers(took, instrument=Z)"])
def test_a_figure_states_the_subset_as_the_table_does(frame, term):
    result = fit(f"Y ~ {term}", frame, subset="age > 7")
    sentence = "The sample is restricted to age > 7."
    assert sentence in result.to_html().replace("&gt;", ">")
    for drawn in (result, compare({"A": result, "B": result})):
        assert everything(drawn.plot().figure).count(sentence) == 1
    assert "restricted" not in everything(fit(f"Y ~ {term}", frame).plot().figure)
