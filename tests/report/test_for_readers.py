"""Tables and figures as they go into a paper."""

import typing

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from figures import said
from matplotlib import pyplot
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import OptionError, balance, compare, fit, nearby
from spillreg.estimation.covariances import COVARIANCES

pytestmark = quiet


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def rows_of(ax):
    return [said(label) for label in ax.get_yticklabels()]


def test_latex_has_the_notation_only_where_it_reads_like_the_papers(data):
    plain = fit("Y ~ peers(D)", data)
    named = fit("Y ~ peers(won)", data.assign(won=data["D"]))
    assert r"\mathbf{1}" in plain.to_latex()
    assert r"\mathbf{1}" in named.to_latex(notation="always")
    for text in (named.to_latex(), plain.to_latex(labels={"D": "Transfer"})):
        assert r"\mathbf" not in text
        assert "1 treated peer" in text


@pytest.fixture(scope="module")
def offers():
    data = roster(2, 200, (8,))
    coins = np.random.default_rng(0).random(len(data))
    data["sat"] = np.where(data["household"] % 2, "High", "Low")
    data["Z"] = (coins < np.where(data["sat"] == "High", 0.7, 0.3)) * 1
    return data.assign(took=data["Z"] * data["male"] | (data["age"] > 13))


def test_an_instrumented_saturation_shows_its_ratios_with_sets_where_they_are_weak(offers):
    result = fit("Y ~ saturation(took, sat, instrument=Z)", offers)
    ratios = result.complier_effects()
    weak = ratios["first_stage_f"] < 10
    assert 0 < weak.sum() < len(weak)
    text = result.to_markdown(words=True)
    for name, row in ratios.iterrows():
        assert f"{row['estimate']:.3f}" in text
        assert (f"({row['std_error']:.3f})" in text) != weak[name]
        assert (f"F = {row['first_stage_f']:.1f} " in text) == weak[name]
    assert "†" not in text
    assert "†" in compare(result).to_markdown(words=True)
    assert "†" in result.to_markdown(words=True, keep="cell")
    assert [row.endswith("‡") for row in rows_of(compare(ratios).plot())] == list(weak)
    for output in (text, result.methods().text, said(result.plot().figure.texts[0])):
        assert "The spillovers assume that the saturation acts only" in output
        assert "Anderson-Rubin" in output


def test_the_figure_follows_the_table(data):
    fits = {"A": fit("Y ~ lim(D) + age", data), "B": fit("Y ~ peers(D) + age", data)}
    for options in ({"keep": ["age", "D"]}, {"drop": "D=1|age|Int", "order": "spill[D=0,S=2]"}):
        table = compare(fits, statistics=[], **options)
        assert rows_of(table.plot(words=False)) == list(table.to_frame().index)
    assert "Adjusted mean" in compare(fits, drop="age").plot().get_ylabel()
    drawn = compare([fit("Y ~ D", data).tidy()] * 9).plot().containers
    assert len({each.lines[0].get_marker() for each in drawn}) == 9


def test_labels_for_levels_for_two_variables_and_for_a_policy(data, offers):
    ax = fit("Y ~ saturation(Z, sat)", offers).plot(labels={"sat": "Saturation"})
    assert [said(tick) for tick in ax.get_xticklabels()] == ["Low", "High"]
    data = data.assign(T=data["D"], years=data["age"], side=np.where(data["male"], "n", "south"))
    first, second = fit("Y ~ lim(D) + age + side", data), fit("Y ~ lim(T) + years", data)
    labels = {"D": "Cash", "T": "Cash", "age": "Age", "years": "Age", "south": "South"}
    table = compare([first, second], labels=labels, words=True)
    assert table.to_frame().loc[["Cash", "Age"]].ne("").all(axis=None)
    assert "side: South" in table.to_frame().index
    assert table.to_csv().count(",Age,") == 2
    both = {"Y": "Attendance", "peer_share": "Share", "male": "Boy", "overall": "All"}
    assert "All" in compare(first.policy(0.5), labels=both).to_frame().index
    assert "Share" in first.to_frame(labels=both).index
    with pytest.raises(OptionError, match="no row"):
        compare(first.policy(0.5), labels={"nothing": "None"})


def test_a_label_is_whole_under_usetex_and_a_subset_prints_on_windows(data):
    from spillreg.report.figures.canvas import plain

    with matplotlib.rc_context({"text.usetex": True}):
        assert plain("95% of a_b\n#1") == "95\\% of a\\_b\n\\#1"
    options = {"subset": "(8 <= age <= 15) & (school != 1)"}
    for text in (balance("male ~ D", data, **options), fit("Y ~ D", data, **options).methods()):
        words = " ".join(str(text).encode("cp1252").decode("cp1252").split())
        assert "(age at least 8 and age at most 15) and school other than 1" in words


def test_slopes_per_peer_have_their_own_panel_and_a_baseline_halves_no_effect(data):
    formula = 'Y ~ lim(D, denominator="none", rings=[0.05, 0.1])'
    rings = fit(formula, roster(3, groups=100), network=nearby(0.1, x="x", y="y"))
    assert len(rings.plot().figure.axes) == 2
    panel = pd.concat([data.assign(post=0, Y=data["age"]), data.assign(post=1)], ignore_index=True)
    result = fit("Y ~ pooled(S>0) * post", panel, time="post")
    treated = result.plot().containers[1].lines[0].get_ydata()
    assert treated[0] == pytest.approx(fit("Y ~ pooled(S>0)", data).params["D"])


def test_kinds_of_errors_are_one_note_and_a_notebook_shows_plain_numbers(data):
    usual, other = fit("Y ~ D", data), fit("Y ~ D", data, vcov="HC1")
    text = compare([usual] * 5 + [other]).to_markdown()
    assert text.count("clustered by household") == 1
    assert "Column (6): Standard errors: HC1" in text
    assert f"<td>{usual.params['D']:.4f}</td>" in usual.contrast("D")._repr_html_()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_mixed_model_shows_only_its_coefficients(data):
    mixed = smf.mixedlm("Y ~ D", data, groups="school").fit()
    assert compare(mixed).tidy()["estimate"].tolist() == mixed.fe_params.tolist()


def test_an_editor_knows_the_choices():
    choices = typing.get_type_hints(spillreg.fit)["vcov"]
    assert set(typing.get_args(typing.get_args(choices)[0])) == set(COVARIANCES)
    assert isinstance(nearby(1, x="x", y="y"), spillreg.Nearby)
