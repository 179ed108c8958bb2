"""What a summary, a figure or the paragraph says of a fit is true of that fit."""

import numpy as np
import pandas as pd
import pytest
from figures import everything, points
from support import quiet
from worlds.groups import roster

from spillreg import compare, fit, nearby, randomized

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
