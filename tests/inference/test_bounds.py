"""Bounds for missing outcomes, and what they share with quantile effects."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import trimming_bounds, weighted_quantile
from scipy import stats
from support import ROOT
from worlds.potential import World

import spillreg
from spillreg import DataError, OptionError, compare, fit, randomized
from spillreg.cli import main
from spillreg.core import progress

REFERENCE = json.loads((ROOT / "tests/reference/distributions.json").read_text("utf-8"))
BOUNDS = ["lower_bound", "upper_bound"]
PAIRS = {
    "D": ((1, 0), (0, 0)),
    "spill[D=0,S=1]": ((0, 1), (0, 0)),
    "spill[D=0,S=2]": ((0, 2), (0, 0)),
    "spill[D=1,S=1]": ((1, 1), (1, 0)),
    "spill[D=1,S=2]": ((1, 2), (1, 0)),
}
pytestmark = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")


@pytest.fixture
def lossy(data):
    """Heaped outcomes, of which the unexposed lose the most."""
    rng = np.random.default_rng(3)
    data["S"] = data.groupby("household")["D"].transform("sum") - data["D"]
    data["w"] = rng.uniform(0.5, 2, len(data))
    is_observed = rng.random(len(data)) < 0.65 + 0.12 * data["S"]
    data["Y"] = np.round(data["S"] + 2 * rng.normal(size=len(data))).where(is_observed)
    return data


def cells_of(data, name):
    return [data[(data["D"] == own) & (data["S"] == count)] for own, count in PAIRS[name]]


def by_sorting(data, name):
    return trimming_bounds(*((cell["Y"], cell["w"]) for cell in cells_of(data, name)))


def assert_bounds(found, expected):
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found[BOUNDS], list(expected.values()), atol=1e-9)


def test_the_wages_have_the_reference_bounds(job_placement_path):
    jobs = spillreg.read(job_placement_path)
    result = fit("salaire ~ saturation(assigned, pct0)", jobs, group="anonale")
    assert_bounds(result.bounds(draws=19), REFERENCE["bounds_wages"]["bounds"])


def test_a_binary_outcome_has_the_reference_bounds(bogota):
    result, expected = fit("enrolled ~ peers(D)", bogota), REFERENCE["bounds_ties"]
    assert_bounds(result.bounds(draws=19), expected["bounds"])
    assert_bounds(result.bounds(worst=(0, 1), draws=19), expected["with worst=(0, 1)"])


def test_weighted_bounds_and_their_interval_are_those_of_sorting_resampled_households(lossy):
    found = fit("Y ~ peers(D)", lossy, weights="w").bounds(draws=19, seed=5, level=0.9)
    assert_bounds(found, {name: by_sorting(lossy, name) for name in PAIRS})
    rng, name, households = np.random.default_rng(5), "spill[D=0,S=1]", lossy.set_index("household")
    ids = households.index.unique()
    draws = [by_sorting(households.loc[ids[rng.integers(200, size=200)]], name) for _ in range(19)]
    masses = [c.dropna(subset="Y").groupby("household")["w"].sum() for c in cells_of(lossy, name)]
    effective = min(mass.sum() ** 2 / (mass**2).sum() for mass in masses)
    margins = stats.t.ppf(0.95, effective - 1) * np.std(draws, axis=0, ddof=1)
    expected = by_sorting(lossy, name) + margins * [-1, 1]
    np.testing.assert_allclose(found.loc[name, ["lower", "upper"]], expected)


@pytest.mark.parametrize("peers", ["households", "villages", "network", "map", "sites"])
@pytest.mark.parametrize("seed", range(2))
def test_without_attrition_both_bounds_are_the_difference_in_weighted_means(peers, seed):
    term = {"households": "peers", "villages": "saturation"}.get(peers, "pooled")
    fixed = {"take_up": "full", "panel": "none", "moderator": "", "controls": "", "adjust": False}
    mechanism = "saturations" if term == "saturation" else "strata"
    world = World(
        seed,
        2,
        peers=peers,
        term=term,
        mechanism=mechanism,
        attrition="none",
        arms=1 + seed,
        **fixed,
    )
    data = world.data(world.assign(np.random.default_rng(seed)))
    result = fit(world.formula, data, **world.options, cluster="village")
    found = result.bounds(draws=19)
    plain = {"sizes": "ignore"} | world.options
    means = fit(world.formula, data, **plain, cluster="village").params.drop("Intercept")
    assert list(found.index) == list(means.index)
    for column in BOUNDS:
        np.testing.assert_allclose(found[column], means, atol=1e-9)
    assert list(result.quantiles(0.5, draws=19).tidy().index.unique("effect")) == list(found.index)


@pytest.mark.parametrize("formula", ["Y ~ D", "Y ~ peers(D, rule='ordered', order=age)"])
def test_other_terms_with_cells_have_bounds_around_their_coefficients(lossy, formula):
    result = fit(formula, lossy)
    found = result.bounds(draws=19)
    assert len(found) == len(result.params) - 1
    assert result.params[found.index].between(found["lower_bound"], found["upper_bound"]).all()


def test_rows_are_resampled_where_there_are_no_groups(lossy):
    found = fit("Y ~ D", lossy[["Y", "D"]], vcov="HC1").bounds(draws=19)
    assert "19 resamples of the observations" in " ".join(repr(found).split())


def test_a_declared_fit_drops_its_controls_and_keeps_rows_that_lack_them(lossy):
    lossy.loc[::3, "age"] = np.nan
    declared = {"assignment": randomized(strata="school")}
    plain = fit("Y ~ peers(D)", lossy, **declared)
    adjusted = fit("Y ~ peers(D) * male + age | school", lossy, adjust=True, **declared)
    pd.testing.assert_frame_equal(adjusted.bounds(draws=19), plain.bounds(draws=19))
    pd.testing.assert_frame_equal(*(f.quantiles(draws=19).tidy() for f in (adjusted, plain)))
    table = compare(adjusted.bounds(draws=19))
    assert "without the regression's controls" in " ".join(str(table).split())
    assert "Fixed effects" not in table.to_frame().index


def test_a_family_leaves_them_on_the_scale_of_the_outcome(lossy):
    lossy["Y"] = lossy["Y"].clip(0)
    linear, poisson = (fit("Y ~ peers(D)", lossy, family=name) for name in ("linear", "poisson"))
    assert repr(poisson.bounds(draws=19)) == repr(linear.bounds(draws=19))
    assert repr(poisson.quantiles(draws=19)) == repr(linear.quantiles(draws=19))


def test_each_outcome_has_its_own_bounds_within_the_subset(lossy):
    fits = spillreg.fit_each("age + Y ~ peers(D)", lossy, subset="male == 1", weights="w")
    boys = lossy[lossy["male"] == 1]
    assert_bounds(fits["Y"].bounds(draws=19), {name: by_sorting(boys, name) for name in PAIRS})
    assert "bounds coincide" in " ".join(repr(fits["age"].bounds(draws=19)).split())


def test_an_offer_has_bounds_and_take_up_has_none(lossy):
    lossy["took"] = lossy["D"] * (lossy["w"] > 0.8)
    result = fit("Y ~ peers(took, instrument=D)", lossy)
    with pytest.raises(OptionError, match="put `D` in place of take-up"):
        result.bounds()
    found = result.intention_to_treat().bounds(draws=19)
    pd.testing.assert_frame_equal(found, fit("Y ~ peers(D)", lossy).bounds(draws=19))
    assert "intention-to-treat" in repr(found)


def test_a_fixed_attribute_keeps_its_mark(lossy):
    found = fit("Y ~ peers(D)", lossy, assignment=randomized(groups=True)).bounds(draws=19)
    assert "†" in compare(found).to_frame().loc["D"].item()


@pytest.mark.parametrize(
    ("formula", "options", "problem", "remedy", "cured"),
    [
        ("Y ~ lim(D)", {}, "has slopes", "pooled(S>0)", ("Y ~ pooled(S>0)", {})),
        (
            "Y ~ peers(D) | school",
            {},
            "dropping `school`",
            'randomized(strata="school")',
            ("Y ~ peers(D) | school", {"assignment": randomized(strata="school")}),
        ),
        (
            "Y ~ peers(D) + age",
            {},
            "dropping `age`",
            "randomized()",
            ("Y ~ peers(D) + age", {"assignment": randomized()}),
        ),
        (
            "Y ~ peers(D, rule='stratified', by=male, additive=True)",
            {"sizes": "ignore"},
            "adds up",
            "additive=False",
            ("Y ~ peers(D, rule='stratified', by=male, additive=False)", {"sizes": "ignore"}),
        ),
        (
            "Y ~ peers(D)",
            {"cluster": "household + school"},
            "one set of clusters",
            'cluster="household"',
            ("Y ~ peers(D)", {"cluster": "household"}),
        ),
    ],
)
def test_a_refusal_proposes_a_call_that_has_bounds(lossy, formula, options, problem, remedy, cured):
    with pytest.raises(OptionError, match=problem) as refusal:
        fit(formula, lossy, **options).bounds()
    assert remedy in str(refusal.value)
    assert fit(cured[0], lossy, **cured[1]).bounds(draws=19)["lower_bound"].notna().any()


def test_size_controls_are_refused_and_separate_sizes_are_not(lossy):
    mixed = lossy.drop(index=lossy.index[:300:3])
    with pytest.raises(OptionError, match=r'number of peers.*sizes="separate"'):
        fit("Y ~ pooled(S>0)", mixed).quantiles()
    found = fit("Y ~ peers(D)", mixed, sizes="separate", weights="w").bounds(draws=19)
    expected = by_sorting(mixed.loc[300:], "spill[D=0,S=1]")
    np.testing.assert_allclose(found.loc["spill[D=0,S=1,n=2]", BOUNDS], expected)


def test_panels_doses_and_unclustered_maps_are_refused(lossy):
    waves = [lossy.assign(year=year, child=lossy.index) for year in (1, 2)]
    panel = fit("Y ~ peers(D)", pd.concat(waves, ignore_index=True), unit="child", time="year")
    near = spillreg.nearby(6, lat="lat", lon="lon")
    mapped = fit("Y ~ pooled(S>0)", spillreg.datasets.villages(300), network=near, sizes="ignore")
    dosed = fit("Y ~ lim(w, dose=True)", lossy)
    for result, reason in ((panel, "a panel"), (mapped, "cluster="), (dosed, "a dose")):
        for method in (result.bounds, result.quantiles):
            with pytest.raises(OptionError, match=reason):
                method()


@pytest.mark.parametrize("option", ["weights", "cluster"])
def test_a_column_that_only_the_surveyed_have_cannot_hide_attrition(lossy, option):
    lossy["surveyed"] = (1.0 + lossy["household"]).where(lossy["Y"].notna())
    with pytest.raises(DataError, match="`surveyed` is missing on"):
        fit("Y ~ peers(D)", lossy, **{option: "surveyed"}).bounds()


def test_weights_of_zero_cannot_hide_attrition(lossy):
    lossy["w"] = lossy["w"].where(lossy["Y"].notna(), 0)
    with pytest.raises(DataError, match=f"`w` is zero on {lossy['Y'].isna().sum()} such rows"):
        fit("Y ~ peers(D)", lossy, weights="w").bounds()
    surveyed = fit("Y ~ peers(D)", lossy, weights="w", subset="w > 0")
    bounds = surveyed.bounds(draws=19)
    np.testing.assert_allclose(bounds["lower_bound"], surveyed.params[bounds.index])


def test_bad_arguments_are_refused(lossy):
    result = fit("Y ~ peers(D)", lossy)
    for worst in ((1, 0), 1, "01", (0, np.inf), (0, 1, 2)):
        with pytest.raises(OptionError, match="`worst`"):
            result.bounds(worst)
    with pytest.raises(DataError, match="on row .* outside `worst`"):
        result.bounds((0, 1))
    for quantiles in ([], [0.5, 1], "median", 50):
        with pytest.raises(OptionError, match="`quantiles`"):
            result.quantiles(quantiles)


def test_a_cell_without_outcomes_gives_no_number_and_one_cluster_no_interval(lossy):
    lossy.loc[(lossy["D"] == 1) & (lossy["S"] == 0), "Y"] = np.nan
    doubly = lossy.index[(lossy["D"] == 0) & (lossy["S"] == 2) & lossy["Y"].notna()]
    lossy.loc[doubly[1:], "Y"] = np.nan
    found = fit("Y ~ peers(D)", lossy).bounds(draws=19)
    assert found.loc[["D", "spill[D=1,S=1]"]].isna().all(axis=None)
    assert found.loc["spill[D=0,S=2]"].isna().tolist() == [False, False, True, True]
    assert found.loc["spill[D=0,S=1]"].notna().all()
    assert "NaN: not identified" in " ".join(str(compare(found)).split())


def test_every_output_states_the_assumption_and_claims_no_standard_error(lossy):
    result = fit("Y ~ peers(D)", lossy)
    found = pickle.loads(pickle.dumps(result.bounds(draws=19)))
    table, paragraph = compare({"Bounds": found}), result.methods(found)
    figure = table.plot().figure
    drawn = " ".join(text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text")))
    formats = [str(table), table.to_latex(), table.to_html(), table.to_markdown(), table.to_csv()]
    for text in (repr(found), *formats, drawn, paragraph.text):
        text = " ".join(text.split())
        assert "monotone selection" in text
        assert "observed in either of its cells" in text
    assert not any("Standard errors" in text or "p<0.1" in text for text in formats)
    low, high, lower, upper = found.loc["D"]
    assert table.to_frame().loc["D"].item() == f"{low:.3f} to {high:.3f} [{lower:.3f}, {upper:.3f}]"
    assert "lee2009" in paragraph.bibtex
    assert paragraph.text.count("The reference cell is") == 1
    with pytest.raises(OptionError, match="level=0.95"):
        table.tidy(0.9)
    worst = " ".join(repr(result.bounds((-20, 20), draws=19)).split())
    assert "within that range" in worst
    assert "monotone" not in worst


def test_the_quantiles_are_the_reference_ones(health_insurance):
    result = fit("Y ~ saturation(Z, arm)", health_insurance, group="village")
    found = result.quantiles([0.5, 0.75, 0.9], draws=19).tidy()["estimate"]
    for quantile, effects in REFERENCE["quantiles"]["estimates"].items():
        assert found.xs(float(quantile), level="quantile").to_dict() == effects


def test_quantile_intervals_and_bands_are_those_of_resampled_households(lossy):
    lossy["Y"] += lossy["w"]
    name, levels = "D", [0.3, 0.6]

    def effects(data):
        cells = [cell.dropna(subset="Y") for cell in cells_of(data, name)]
        first, second = ([weighted_quantile(c["Y"], c["w"], q) for q in levels] for c in cells)
        return np.subtract(first, second)

    found = fit("Y ~ peers(D)", lossy, weights="w").quantiles(levels, draws=41, seed=2, level=0.8)
    found, households = found.tidy().loc[name], lossy.set_index("household")
    rng, ids = np.random.default_rng(2), lossy.dropna(subset="Y")["household"].unique()
    picks = (ids[rng.integers(len(ids), size=len(ids))] for _ in range(41))
    draws = np.array([effects(households.loc[picked]) for picked in picks])
    masses = [c.dropna(subset="Y").groupby("household")["w"].sum() for c in cells_of(lossy, name)]
    k = stats.t.ppf(0.9, min(mass.sum() ** 2 / (mass**2).sum() for mass in masses) - 1)
    rank = int(40 * stats.norm.cdf(-k))
    estimates, ordered, spread = effects(lossy), np.sort(draws, axis=0), draws.std(axis=0, ddof=1)
    largest = np.quantile((np.abs(draws - estimates) / spread).max(axis=1), 0.8)
    margins = largest * spread * k / stats.norm.ppf(0.9)
    lower, upper = ordered[rank], ordered[40 - rank]
    band = np.minimum(estimates - margins, lower), np.maximum(estimates + margins, upper)
    np.testing.assert_allclose(found, np.column_stack([estimates, lower, upper, *band]))


def test_a_quantile_on_a_step_is_the_lower_value_whatever_the_rounding():
    data = pd.DataFrame({"D": [0] * 10 + [1] * 10, "Y": [0] * 10 + list(range(1, 11)), "w": 0.1})
    found = fit("Y ~ D", data, weights="w", vcov="HC1").quantiles(np.arange(0.1, 1, 0.1), draws=19)
    assert found.tidy().loc["D", "estimate"].to_dict() == {k / 10: k for k in range(1, 10)}


def test_a_quantile_that_never_varies_has_a_point_for_its_band(lossy):
    found = fit("I(Y.clip(2)) ~ pooled(S>0)", lossy).quantiles([0.1, 0.9], draws=99).tidy()
    assert (found.xs(0.1, level="quantile") == 0).all(axis=None)
    assert (found.xs(0.9, level="quantile").eval("band_lower < band_upper")).all()


def test_only_a_tail_with_few_rows_gets_a_warning(data):
    result = fit("I(Y + age) ~ peers(D)", data)
    with pytest.warns(spillreg.warnings.DegreesOfFreedomWarning, match="`D` at 0.99"):
        result.quantiles([0.5, 0.99], draws=19)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.quantiles(draws=19)


def test_quantile_effects_reach_tables_figures_and_the_paragraph(lossy):
    result = fit("Y ~ pooled(S>0)", lossy)
    found = pickle.loads(pickle.dumps(result.quantiles(draws=19)))
    table = compare({"Mean": result, "Quantiles": found}, words=True)
    assert "Direct effect, quantile 0.25" in table.to_frame().index
    for text in (repr(found), str(table), result.methods(found).text):
        assert "need not be the effect on any one unit" in " ".join(text.split())
    axes = found.plot(labels={"Y": "wages"})
    assert (len(axes.figure.axes), axes.get_ylabel()) == (3, "Effect on wages")
    np.testing.assert_array_equal(axes.containers[0][0].get_ydata(), found.tidy()["estimate"]["D"])
    assert len(table.plot().containers) == 2


def test_the_command_line_gives_the_librarys_numbers(lossy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lossy.to_csv("a.csv", index=False)
    result = fit("Y ~ pooled(S>0)", lossy)
    expected = {
        "--bounds": result.bounds(),
        "--bounds --worst -20 20 --seed 1": result.bounds((-20, 20), seed=1),
        "--quantiles 0.5,3/4": result.quantiles([0.5, 0.75]).tidy()[["estimate", "lower", "upper"]],
    }
    for flags, table in expected.items():
        files = ["--out", "t.csv", "--out", "t.xlsx", "--out", "t.docx", "--force"]
        assert main(["fit", "a.csv", "Y ~ pooled(S>0)", *flags.split(), *files]) == 0
        np.testing.assert_allclose(pd.read_csv("t.csv")[table.columns].dropna(), table)
    assert main(["fit", "a.csv", "Y ~ peers(D) | school", "--bounds"]) != 0
    refusal = " ".join(capsys.readouterr().err.split())
    assert "--bounds uses the cells" in refusal
    assert "--strata school" in refusal
    assert main(["fit", "a.csv", "Y ~ peers(D)", "--worst", "0", "1"]) != 0


@pytest.mark.parametrize("show", [True, False])
def test_a_long_run_has_a_progress_bar(lossy, monkeypatch, capsys, show):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    fit("Y ~ pooled(S>0)", lossy).bounds(draws=19, progress=show)
    assert ("Resampling clusters" in capsys.readouterr().err) == show
