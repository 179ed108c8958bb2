"""Each plot draws the numbers that it claims to."""

import sys

import numpy as np
import pytest
from matplotlib import pyplot
from oracles import with_exposure
from support import SPILLS, quiet
from worlds.groups import roster

from spillreg import SpillregError, compare, decompose, design, fit


@pytest.fixture
def ax():
    return pyplot.subplots()[1]


def points(ax):
    return {c.get_label(): c.lines[0].get_ydata().astype(float) for c in ax.containers}


def curves(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines if line.get_label()[0] != "_"}


def test_effects_and_their_intervals(data, ax):
    result = fit("Y ~ peers(D) + C(school)", data)
    assert result.plot(ax=ax, level=0.9) is ax
    b = result.params
    np.testing.assert_allclose(points(ax)["Untreated"], [0, *b[SPILLS[:2]]])
    np.testing.assert_allclose(points(ax)["Treated"], b["D"] + np.array([0, *b[SPILLS[2:]]]))
    whisker = ax.containers[1].lines[2][0].get_segments()[2][:, 1]
    np.testing.assert_allclose(
        whisker, result.contrast(f"D + {SPILLS[3]}", 0.9)[["lower", "upper"]]
    )
    assert ax.containers[0].lines[0].get_marker() != ax.containers[1].lines[0].get_marker()


@pytest.mark.parametrize("term", ["lim(D)", 'lim(D, interact=True, denominator="group")', "D"])
def test_lines_and_points_are_each_fits_predictions(data, ax, term):
    fits = {"LIM": fit(f"Y ~ {term}", data), "Full": fit("Y ~ peers(D)", data)}
    assert compare(fits).plot(ax=ax) is ax
    cells = [with_exposure(data)[name] for name in ("D", "S")]
    for title, drawn in (("LIM", curves(ax)), ("Full", points(ax))):
        expected = fits[title].fitted_values.groupby(cells).mean()
        np.testing.assert_allclose(
            [*drawn[f"{title}: Untreated"], *drawn[f"{title}: Treated"]], expected
        )


def test_adjusted_means_average_to_the_outcomes_mean(data, ax):
    result = fit("Y ~ peers(D) + age + C(school)", data)
    compare({"Full": result}).plot(ax=ax)
    drawn = np.concatenate(list(points(ax).values()))
    assert np.average(drawn, weights=result.cells()["units"]) == pytest.approx(data["Y"].mean())


@quiet
@pytest.mark.parametrize("sizes", ["additive", "separate"])
@pytest.mark.parametrize(
    "term",
    [
        "D",
        "x",
        "lim(D)",
        "pooled(S>0)",
        "peers(D) * male",
        'peers(D, rule="share")',
        'peers(D, rule="ordered", order=age)',
        'peers(D, rule="stratified", by=male, additive=True)',
        "saturation(D, village % 3)",
        "peers(`$_d$^`)",
    ],
)
def test_every_fit_can_be_drawn(term, sizes, ax):
    data = roster(0, sizes=(2, 3)).assign(**{"$_d$^": lambda d: d["D"]})
    result = fit(f"Y ~ {term}", data, sizes=sizes)
    for drawn in (
        result.plot(),
        compare({"_a": result, "$b^$": fit("Y ~ lim(D)", data)}).plot(ax=ax),
    ):
        drawn.figure.canvas.draw()
        assert drawn.has_data()
    assert any("_a" in text.get_text() for text in ax.get_legend().get_texts())


def test_weights_are_hatched_where_negative(data, ax):
    found = decompose(fit("Y ~ lim(D)", data), fit("Y ~ peers(D)", data))
    assert found.plot(ax=ax) is ax
    bars = sorted(ax.patches, key=lambda bar: bar.get_y())
    np.testing.assert_allclose([bar.get_width() for bar in bars], found.weights["peer_share"][1:])
    assert [bool(bar.get_hatch()) for bar in bars] == [False, True, False, True, False]


def test_a_designs_probabilities(ax):
    plan = design.two_stage(4)
    assert plan.plot(ax=ax) is ax
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], plan.probabilities())


@pytest.mark.parametrize("term", ["peers(D)", "pooled(S>0)", "pooled(S>=2)", "saturation(D, arm)"])
@quiet
def test_a_power_curve_has_the_name_that_the_table_of_the_fit_will_give(term, ax):
    data = roster(0, 400, (4,)).eval("arm = 0.25 + household % 2 / 2")
    plan = design.partial_population(4, [0.25, 0.75]) if "arm" in term else design.two_stage(4)
    result = fit(f"Y ~ {term}", data)
    effects = list(result.params.index[1:])
    plan.plot_power(300, effects=effects, pooled="S>=2" if ">=" in term else "S>0", ax=ax)
    rows = [cell.strip() for cell in result.to_markdown(words=True).split("|")]
    assert len(curves(ax)) == len(effects)
    assert set(curves(ax)) <= set(rows)


def test_a_designs_power_curve(ax):
    plan = design.two_stage(4)
    assert plan.plot_power(300, icc=0.2, words=False, ax=ax) is ax
    assert list(curves(ax)) == ["D", "spill[D=0,S=3]", "spill[D=0,S>0]"]
    size, power = ax.lines[1].get_xydata()[20]
    assert power == pytest.approx(plan.power(300, size, icc=0.2)["D"])


def test_figure_1(ax):
    table = design.paper_simulations(30, 19, seed=0, progress=False)
    assert design.plot_coverage(table, 600, ax=ax) is ax
    expected = table.xs(("two_stage", 600), level=[0, 1])["coverage_bootstrap"]
    np.testing.assert_allclose(curves(ax)["Two-stage, bootstrap"], expected)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SpillregError, match='"plot" extra'):
        design.simple(3).plot()
