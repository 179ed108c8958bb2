"""A figure's labels are true of its fit, and can be read."""

import os
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from figures import assert_legible, everything, points, said
from matplotlib import pyplot
from support import quiet
from worlds.exposures import any_design
from worlds.groups import roster

import spillreg
from spillreg import compare, decompose, fit, fit_each

#: FIGURE_SEEDS=200 runs the property on more designs.
SEEDS = range(int(os.environ.get("FIGURE_SEEDS", 5)))
LONG = "Days at school in $_1$ of the 100% sample, as the head_teacher's register has them"


def expected_points(result, drawn):
    """Each drawn point from the fit's coefficients, by the names that `words=False` shows."""
    names = list(result.params.index)
    for series, tick, place, *numbers in drawn:
        if (tick := tick.rstrip("†")) in names:
            yield numbers, result.contrast(f"`{tick}`")
            continue
        own = {"Untreated": "0", "Treated": "1"}.get(series, series)
        if re.search("^Own |^Direct|pillover", series):
            continue
        direct = [n for n in names if n == f"D[{own}]" or (n == "D" and own == "1")]
        level = rf"(\w+=)?{re.escape(tick)}"
        cell = [n for n in names if re.fullmatch(rf"(spill|cell)\[D={own},{level}\]", n)]
        slope = [n for n in names if re.fullmatch(rf"peer_\w+(\[D={own}\])?", n)]
        parts = [f"`{name}`" for name in direct + cell]
        if slope:
            yield numbers, (direct, slope[0], place)
        else:
            yield numbers, result.contrast(" + ".join(parts)) if parts else None


@quiet
@pytest.mark.parametrize("seed", SEEDS)
def test_on_random_designs_the_numbers_and_the_baseline_are_the_fits(seed):
    design = any_design(seed, scale=0.25)
    data = design.draw(np.random.default_rng(seed))
    try:
        result = fit(f"Y_spill ~ {design.right}", data, engine="moments", **design.options)
    except spillreg.SpillregError:
        pytest.skip("too small for this design")
    labels = {"Y_spill": LONG, "male": LONG, "level": LONG, "D": "Transfer"} if seed % 2 else {}
    figure, coded = result.plot(labels=labels).figure, result.plot(words=False).figure
    assert_legible(figure)
    text, drawn = everything(figure), points(coded)
    assert not re.search(r"[\[\]]|peer_|\w=", text)
    np.testing.assert_allclose([p[3:] for p in points(figure)], [p[3:] for p in drawn])

    if "against" in text:
        with_none = not design.term.startswith(("saturation", "pooled(P"))
        assert ("with no treated peers" in text) <= with_none or design.term.startswith("pooled(P")
        if design.term.startswith("saturation") and not labels:
            lowest = design.levels[0]
            assert re.search(
                rf"(against|cell is) [^|]*(saturation {lowest:.0%}|= {lowest:g})", text
            )

    is_averaged = any(":" in name for name in result.params.index)
    if is_averaged and not all(p[1].rstrip("†") in result.params for p in drawn):
        return  # Tests of `policy` hold the averages over interactions.
    per_step = 1.0
    if "Number of" in coded.axes[0].get_xlabel() and "none" not in design.term:
        per_step = 1 / design.degree.max()
    for numbers, expected in expected_points(result, drawn):
        if isinstance(expected, tuple):
            direct, slope, place = expected
            span = np.ptp([p[2] for p in drawn]) * per_step * abs(result.params[slope])
            line = result.params[direct].sum() + result.params[slope] * per_step * place
            assert numbers[0] == pytest.approx(line, abs=0.03 * span)  # Series stand a bit apart.
        else:
            wanted = [0, 0, 0] if expected is None else expected[["estimate", "lower", "upper"]]
            np.testing.assert_allclose(numbers, wanted, atol=1e-10)


@quiet
@pytest.mark.parametrize("right", ["lim(D) + x", "lim(D) * x"])
def test_the_direct_effect_is_that_on_the_eligible(right):
    data = roster(0, 300, (3, 4))
    data["poor"] = (data.x > 0).astype(int)
    data["D"] = data.poor * np.random.default_rng(0).integers(0, 2, len(data))
    result = fit(f"Y ~ {right}", data, assignment=spillreg.randomized(eligible="poor"))
    drawn = next(p[3] for p in points(result.plot().figure) if p[0] == "Treated")
    expected = result.params["D"]
    if "*" in right:
        expected = result.policy(1e-9).loc["direct", "estimate"]
    assert drawn == pytest.approx(expected, abs=1e-7)
    assert [len(ax.containers) for ax in result.plot(by="poor")] == [1, 2]


def test_a_saturation_plot_names_its_real_baseline():
    data = roster(0, 60, (20,))
    data["share"] = 0.25 + 0.5 * (data.household % 2)
    data["D"] = data.groupby("household").x.rank(pct=True) <= data.share
    result = fit("Y ~ saturation(D, share)", data)
    assert "against untreated units with saturation 25%" in said(result.plot().yaxis.label)
    assert "against D=0,share=0.25" in said(result.plot(words=False).yaxis.label)


@quiet
def test_a_point_without_a_standard_error_sets_no_scale():
    data = roster(0, 120, (3,))
    lone = data.household == 0
    data.loc[data.groupby("household").D.transform("all"), "D"] = 0
    data.loc[lone, ["D", "Y"]] = 1, 550
    result = fit("Y ~ peers(D)", data)
    ax = result.plot()
    assert ax.get_ylim()[1] < 5
    assert re.search(r"off the scale: 5[45]\d \(Treated; at 2\)", everything(ax.figure))
    assert_legible(ax.figure)


@quiet
def test_outcomes_and_arms_have_panels_and_the_callers_axes_have_all():
    data = roster(0, 300, (2,))
    data["arm"] = np.where(data.D, np.array(["cash $5_", "food"])[data.male], "none")
    data["salary"] = 1e4 * data.age
    fits = fit_each("salary + Y ~ pooled(S>0)", data)
    first = fits.plot(labels={"Y": LONG})
    assert [said(ax.title) for ax in first.figure.axes] == ["salary", LONG]
    assert np.ptp(first.get_ylim()) > 1000 * np.ptp(first.figure.axes[1].get_ylim())
    alone = [p[3:] for each in fits.values() for p in points(each.plot().figure)]
    np.testing.assert_allclose([p[3:] for p in points(first.figure)], alone)
    assert_legible(first.figure)

    arms = fit('Y ~ peers(arm, control="none")', data)
    figure = arms.plot(labels={"food": LONG}).figure
    assert [said(ax.title) for ax in figure.axes] == ["Untreated", "In cash $5_", f"In {LONG}"]
    assert_legible(figure)
    for result, count in ((arms, 9), (fits, 6)):
        ax = pyplot.subplots()[1]
        assert result.plot(ax=ax) is ax
        assert (len(ax.figure.axes), len(points(ax.figure))) == (1, count)


@quiet
def test_rings_show_the_effects_by_distance():
    near = spillreg.nearby(6, lat="lat", lon="lon")
    result = fit("Y ~ lim(D, rings=[3, 6])", spillreg.datasets.villages(300), network=near)
    drawn = points(result.plot().figure)
    assert [p[1] for p in drawn] == ["Own treatment", "Peers within 3 km", "Peers 3 to 6 km away"]
    expected = result.tidy()[["estimate", "lower", "upper"]].iloc[1:]
    np.testing.assert_allclose([p[3:] for p in drawn], expected)
    assert_legible(result.reach().plot(labels={"Y": LONG}).figure)


@quiet
def test_an_instrumented_fit_shows_the_effects_on_compliers_or_marks_what_is_none():
    data = roster(0, 400, (2,))
    data["took"] = data.D * data.male
    result = fit("Y ~ peers(took, instrument=D)", data)
    figure = result.plot(level=0.9).figure
    expected = result.complier_effects(0.9)[["estimate", "lower", "upper"]]
    np.testing.assert_allclose([p[3:] for p in points(figure)], expected)
    assert "among compliers" in everything(figure)
    two_sided = data.assign(took=data.took | (data.x > 1.5))
    for term, frame in (("lim", data), ("peers", two_sided)):
        figure = fit(f"Y ~ {term}(took, instrument=D)", frame).plot().figure
        assert all(p[1].endswith("†") for p in points(figure))
        assert "among compliers" not in everything(figure)


@quiet
def test_a_weak_first_stage_gets_its_anderson_rubin_set(health_insurance):
    options = {"group": "village", "weights": "equal_groups"}
    result = fit("Y ~ saturation(D, arm, instrument=Z)", health_insurance, **options)
    figure, table = result.plot().figure, result.complier_effects()
    drawn = np.array([p[3:] for p in points(figure)])
    np.testing.assert_allclose(drawn[:2], table[["estimate", "lower", "upper"]][:2])
    np.testing.assert_allclose(drawn[3], table[["estimate", "ar_lower", "ar_upper"]].iloc[3])
    assert np.isnan(drawn[2, 1:]).all()
    assert "runs off the scale" in everything(figure)
    assert figure.axes[1].get_xlim()[0] > table["ar_lower"].iloc[3] / 2
    assert_legible(figure)


@quiet
def test_every_result_takes_labels_that_stay_text(data):
    lim, full = (
        fit(f"Y ~ {t}(D)", data, assignment=spillreg.randomized()) for t in ("lim", "peers")
    )
    plain = [fit(f"Y ~ {term}(D)", data) for term in ("lim", "peers")]
    labels = {"Y": LONG, "D": "_a $b^$\x07", "D=1": "_a $b^$\x07"}
    for result in (compare({LONG: lim, "$^$": full}), full.placebo(19, 0), decompose(*plain)):
        figure = result.plot(labels=labels).figure
        assert_legible(figure)
        assert "_a $b^$" in everything(figure)
        assert "\x07" not in everything(figure)
    assert "spill[D=0,S=1]" in everything(decompose(*plain).plot(words=False).figure)
    assert LONG in everything(compare(plain, labels={"Y": LONG}).plot().figure)


def test_other_results_stand_beside_a_fit_with_their_own_numbers(data):
    ours, theirs = fit("Y ~ lim(D) + age", data), smf.ols("Y ~ D + age", data).fit()
    figure = (
        compare({"Ours": ours, "OLS": theirs, "Policy": ours.policy(0.5)}).plot(level=0.9).figure
    )
    drawn = {(p[0], p[1]): p[3:] for p in points(figure)}
    np.testing.assert_allclose(drawn["OLS", "Direct effect"][1:], theirs.conf_int(0.1).loc["D"])
    expected = ours.policy(0.5, level=0.9).loc["total", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(drawn["Policy", "Total effect"], expected)
    assert len(drawn) == 7
    assert_legible(figure)
    with pytest.raises(spillreg.OptionError, match="Did you mean `peer_share`"):
        ours.plot(labels={"peer_shar": "Siblings"})


@quiet
def test_an_interacted_line_in_a_dose_is_the_weighted_average_that_its_note_names():
    data = roster(0, 150, (3,))
    data["cash"] = 1000 * data.D * data.age
    result = fit("Y ~ lim(cash, dose=True) * male", data, weights="w")
    male, dose = np.average(data.male, weights=data.w), data.cash[data.cash > 0].mean()
    ax = result.plot()
    steps, treated = ax.get_xticks(), points(ax.figure)[-1]
    assert treated[0] == f"Own cash = {dose:,.0f}"
    amounts = {"cash": dose, "peer_dose": steps[-1]}
    parts = [f"{x} * `{k}` + {x * male} * `{k}:male`" for k, x in amounts.items()]
    expected = result.contrast(" + ".join(parts))[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(treated[3:], expected)
    assert "averaged over the interactions with male" in everything(ax.figure)
    assert "averaged" not in everything(result.plot(by="male")[0].figure)


@quiet
def test_interacted_rings_are_averaged_for_each_own_treatment():
    data = spillreg.datasets.villages(300).assign(z=np.arange(300) % 3)
    near = spillreg.nearby(10, lat="lat", lon="lon")
    result = fit("Y ~ lim(D, interact=True, rings=[5, 10]) * z", data, network=near, vcov="HC1")
    slopes = [f"peer_share({ring})[D={own}]" for own in (0, 1) for ring in ("<=5", "5-10")]
    z, b = data.z[result.resids.index].mean(), result.params
    expected = [b[name] + z * b[f"{name}:z"] for name in ("D", *slopes)]
    np.testing.assert_allclose([p[3] for p in points(result.plot().figure)], expected)


def test_panels_that_the_model_makes_the_same_say_so(data):
    with pytest.warns(spillreg.SpillregWarning, match="The panels are the same"):
        figure = fit("Y ~ lim(D)", data).plot(by="male")[0].figure
    assert "does not let the effects vary with male" in everything(figure)
    fit("Y ~ lim(D) * male", data).plot(by="male")


@quiet
def test_a_note_says_what_the_axes_cannot():
    data = roster(0, 60, (12,))
    data["took"] = data.D * data.male
    offered = fit("Y ~ lim(took, instrument=D)", data).intention_to_treat()
    assert "extrapolated" not in everything(offered.plot().figure)
    few_treated = data.assign(D=data.D * data.male * (data.age < 12))
    for result, note in (
        (offered, "intention-to-treat effects"),
        (fit("Y ~ lim(D)", few_treated), "the lines are extrapolated"),
        (fit("Y ~ 0 + pooled(P>0.5)", data), "has no constant"),
        (fit("Y ~ lim(D) + peer_mean(D * age)", data), "which treatment also changes"),
    ):
        figure = result.plot().figure
        assert note in everything(figure)
    figure = fit("Y ~ pooled(P>0.5)", data, sizes="separate").plot().figure
    figure.set_dpi(75)  # Small type is at its widest here.
    assert_legible(figure)
