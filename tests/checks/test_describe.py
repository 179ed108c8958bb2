"""`describe`: its counts, its findings, and the call that it proposes."""

import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from conftest import real_file
from figures import assert_legible
from support import assert_same_fit, quiet
from worlds.potential import World

import spillreg
from spillreg import datasets
from spillreg.checks.first_look.counts import Counts
from spillreg.cli import main


def trios(seed=0, count=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"household": np.arange(3 * count) // 3, "id": np.arange(3 * count)})
    return data.assign(D=1 * (rng.random(len(data)) < 0.5), Y=rng.normal(size=len(data)))


def said(look):
    return " ".join(look.findings)


def test_the_counts_are_those_of_the_data():
    data, rng = trios().astype({"household": float, "D": float}), np.random.default_rng(1)
    for name, share in (("household", 0.1), ("D", 0.02), ("Y", 0.1)):
        data[name] = data[name].mask(rng.random(len(data)) < share)
    look = spillreg.describe(data, "D", outcome="Y")

    groups = data.groupby("household")["D"]
    size, known = groups.transform("size"), groups.transform("count")
    steps = [size.isna(), size == 1, known < size, data["Y"].isna()]
    step = np.select(steps, range(4), 4)
    expected = pd.crosstab(step, data["D"].fillna(2)).to_numpy()
    np.testing.assert_array_equal(look.flow.iloc[1:, :3], expected)
    assert list(look.flow.columns) == ["D=0", "D=1", "no D", "all"]
    assert look.flow["all"].iloc[0] == len(data)
    assert look.peers["units"].to_dict() == (size - 1).value_counts().sort_index().to_dict()

    used = data[step == 4].assign(exposed=groups.transform("sum") > data["D"])
    cells = used.groupby(["D", "exposed"])["household"].agg(["size", "nunique"])
    np.testing.assert_array_equal(look.cells, cells)


@quiet
def test_a_fits_own_call_has_its_counts():
    fit = spillreg.fit("Y ~ peers(D)", datasets.stratified(seed=0), subset="before > -1")
    counts = Counts.of(fit._estimate.call)
    assert counts.flow["all"].iloc[1:-1].to_dict() == fit.left_out
    assert counts.flow["all"].iloc[-1] == counts.cells["units"].sum() == fit.nobs


@quiet
@pytest.mark.parametrize("seed", range(8))
def test_the_call_runs_as_written_and_is_blind_to_the_effects(seed):
    world = World(seed, copies=2, take_up="full", arms=1)
    data = world.data(world.assign(np.random.default_rng(seed)))
    known = {k: v for k, v in world.options.items() if k in ("group", "network", "unit", "time")}
    variables = {"data": data, "peers": known.get("network")}
    look = spillreg.describe(data, "D", outcome="Y", context=variables, **known)
    assert_same_fit(eval(look.call, {"spillreg": spillreg, **variables}), look.fit())

    variables["data"] = other = data.assign(Y=data["Y"] ** 2 + 5 * data["D"])
    assert str(spillreg.describe(other, "D", outcome="Y", context=variables, **known)) == str(look)


def test_strata_are_a_question_and_a_declaration_is_not_replaced():
    survey = datasets.stratified(seed=0)
    look = spillreg.describe(survey, "D", outcome="Y")
    assert "Was the assignment drawn within `district`? The proposed call assumes so." in said(look)
    assert "    survey," in look.call or "survey, " in look.call
    plain = spillreg.randomized()
    look = spillreg.describe(survey, "D", outcome="Y", assignment=plain)
    assert "assignment=plain" in look.call
    assert 'look again with assignment=spillreg.randomized(strata="district")' in said(look)


def test_thin_cells_are_pooled_and_few_clusters_get_cr2():
    data = trios(count=75).assign(household=lambda rows: rows["id"] // 5)
    fit = spillreg.describe(data, "D", outcome="Y").fit()
    assert fit.formula.startswith("Y ~ pooled(")
    assert fit.vcov == "CR2"
    assert spillreg.describe(trios(), "D", outcome="Y").fit().vcov == "CR1"


def test_arms_and_awkward_names():
    data = trios().rename(columns={"Y": "test score"})
    data["the arm"] = np.random.default_rng(2).choice(["none", "cash", "food"], len(data))
    look = spillreg.describe(
        data.drop(columns="D"), "the arm", outcome="test score", control="none"
    )
    assert len(look.flow.columns) == 4
    assert look.fit().nobs == len(data)


def test_without_an_outcome_the_call_has_a_placeholder():
    data = trios()
    look = spillreg.describe(data, "D")
    assert look.call == 'spillreg.fit("OUTCOME ~ peers(D)", data)'
    with pytest.raises(spillreg.OptionError, match="outcome="):
        look.fit()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda data: data.assign(D=0), {}, "never varies"),
        (lambda data: data.assign(Y=np.nan), {}, "No rows are left"),
        (lambda data: data.assign(id=data["id"] // 2), {"unit": "id"}, "repeats"),
    ],
)
def test_data_that_a_fit_would_refuse_are_still_described(change, options, cause):
    look = spillreg.describe(change(trios()), "D", outcome="Y", **options)
    assert cause in said(look)
    assert look.call is None
    assert look.flow.loc["in the data", "all"] == 1800
    assert "No call that was tried runs" in str(look)
    with pytest.raises(spillreg.SpillregError, match=cause):
        look.fit()


@quiet
def test_whole_groups_have_no_spillover_to_estimate():
    data = trios().assign(D=lambda rows: rows["household"] % 2)
    look = spillreg.describe(data, "D", outcome="Y")
    assert "varies within 0 of the 600 groups" in said(look)
    assert "lim(" not in said(look)
    assert look.fit().formula == 'Y ~ peers(D, rule="none")'


def test_a_panel_gets_its_time_and_period_effects():
    data = trios(count=300)
    long = pd.concat([data.assign(wave=0, D=0), data.assign(wave=1, Y=data["Y"].to_numpy()[::-1])])
    fit = spillreg.describe(long.reset_index(drop=True), "D", outcome="Y").fit()
    assert "wave" in fit.formula
    assert fit.cells().index.get_level_values("S").max() == 2


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"treatment": "Y ~ peers(D)"}, "takes columns"),
        ({"treatment": "D", "outcome": "y"}, "Did you mean `Y`"),
        ({"treatment": "D", "strata": "id"}, "randomized"),
        ({"treatment": "D", "group": "village"}, "village"),
        ({"treatment": "D", "vcov": "CR9"}, "CR2"),
        ({"treatment": "D", "subset": "age > 3"}, "age"),
        ({"treatment": "id"}, "id"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(arguments, match):
    with pytest.raises(spillreg.SpillregError, match=match):
        spillreg.describe(trios(), **arguments)


def test_it_shows_itself_as_a_page_and_a_figure():
    data = datasets.stratified(seed=0).rename(columns={"Y": "<b>"})
    look = spillreg.describe(data, "D", outcome="<b>", context={"data": data})
    assert len(str(look).splitlines()) < 60
    assert "`<b>`" not in look._repr_html_()
    assert str(pickle.loads(pickle.dumps(look))) == str(look)
    cells, shares = look.plot()
    assert [bar.get_width() for bar in cells.patches] == look.cells["clusters"].tolist()
    expected = data.groupby("district")["D"].mean()
    assert sorted(shares.lines[0].get_ydata()) == pytest.approx(sorted(expected), abs=0.01)
    assert_legible(cells.figure)


def test_the_command_proposes_a_command_that_runs(tmp_path, capsys):
    students, friends = datasets.friendships(seed=0)
    students.iloc[5:].to_csv(tmp_path / "my students.csv", index=False)
    friends.to_csv(tmp_path / "ties.csv", index=False)
    flags = ["--ties", str(tmp_path / "ties.csv"), "--source", "id", "--target", "friend"]
    flags += ["--direction", "out", "--unit", "id", "--outcome", "Y"]
    assert main(["describe", str(tmp_path / "my students.csv"), "D", *flags]) == 0
    printed = capsys.readouterr().out
    command = shlex.split(printed.splitlines()[-1])
    assert "spillreg." not in printed
    assert command[command.index("--unknown") + 1] == "drop"
    assert main(command[1:]) == 0
    assert "Assignment" in capsys.readouterr().out


def real_data(name):
    """The arguments that a newcomer to one of the real experiments would give."""
    near = {"network": spillreg.nearby(10, lat="lat", lon="lon")}
    if name == "bogota":
        options = {"outcome": "at_msamean", "group": "fu_nim_hogar"}
        return real_file("Public_Data_AEJApp_2010-0132.dta"), "treatment", options
    if name == "job placement":
        return real_file("job_placement.csv"), "assigned", {"outcome": "cdd6m", "group": "anonale"}
    if name == "laptops":
        ties = real_file("laptops_friends.csv")
        friends = spillreg.network(ties, source="id", target="friend", direction="out")
        options = {"outcome": "computer_use", "unit": "id", "network": friends}
        return real_file("laptops_students.csv"), "won_lottery", options
    if name == "health insurance":
        options = {"outcome": "Y", "instrument": "Z", "group": "village"}
        return real_file("health_insurance.csv"), "D", options
    if name == "youth grants":
        return real_file("youth_grants.csv"), "D", {"outcome": "Y", **near}
    schools, pupils = (pd.read_csv(real_file(f"deworming_{k}.csv")) for k in ("schools", "pupils"))
    options = {"outcome": "infected", "network": spillreg.nearby(6, x="x", y="y")}
    return pupils.merge(schools, on="school"), "D", options


@quiet
@pytest.mark.parametrize(
    ("name", "in_call", "finding"),
    [
        ("bogota", ["S>0", 'strata="school_code"', "school_code != 1"], "there is no group for"),
        ("job placement", ["saturation(assigned, pct0)", 'saturations="pct0"'], "47% to 77%"),
        ("laptops", ["S>0", 'strata="classroom"', 'unknown="drop"'], "28% of the sample's ties"),
        ("health insurance", ["saturation(D, arm, instrument=Z)"], "values of `arm`"),
        ("youth grants", ['peers(D, rule="none")'], "do not identify the spillover"),
        ("deworming", ['site="school"', "randomized()"], "Treated sites have 35.0 rows"),
    ],
)
def test_a_real_experiment_from_its_raw_file(name, in_call, finding):
    data, treatment, options = real_data(name)
    look = spillreg.describe(data, treatment, **options)
    assert all(part in look.call for part in in_call)
    assert finding in said(look)
    assert len(str(look).splitlines()) < 60
    fit = look.fit()
    assert_same_fit(eval(look.call, {"spillreg": spillreg, "data": data}), fit)
    assert (fit.tidy()["std_error"] > 0).all()
    if name in ("bogota", "deworming"):  # These outcomes lie between zero and one.
        assert fit.params.abs().max() < 1


@quiet
def test_a_period_is_not_taken_for_a_saturation():
    rng, village = np.random.default_rng(3), np.arange(1600) // 20
    before = pd.DataFrame({"group": village, "id": range(1600), "wave": 0, "D": 0})
    after = before.assign(wave=1, D=1 * (rng.random(1600) < 0.5))
    data = pd.concat([before, after], ignore_index=True).assign(Y=rng.normal(size=3200))
    look = spillreg.describe(data, "D", outcome="Y", unit="id", time="wave")
    assert "saturation" not in look.call
    assert look.fit().test_no_spillover().pvalue > 0


def test_villages_that_were_treated_whole_are_declared_although_no_spillover_is_left():
    rng, data = np.random.default_rng(0), trios()
    village = data["household"] // 10
    shocks = rng.normal(size=60)[village]
    data = data.assign(village=village, D=rng.permutation(60)[village] % 2, Y=data["Y"] + shocks)
    fit = spillreg.describe(data, "D", outcome="Y").fit()
    means = data.groupby("village")[["D", "Y"]].mean().groupby("D")["Y"]
    assert fit.tidy().loc["D", "std_error"] == pytest.approx(np.hypot(*means.sem()), rel=0.02)
    with pytest.warns(spillreg.warnings.AssignmentWarning, match='clusters="village"'):
        spillreg.fit('Y ~ peers(D, rule="none")', data)


@pytest.mark.parametrize("design", ["strata", "eligible"])
def test_cells_are_not_given_up_for_uneven_weights_or_for_the_ineligible(design):
    rng, data = np.random.default_rng(1), trios()
    if design == "strata":
        data["district"] = data["household"] % 2
        chance = 0.25 + 0.5 * data["district"]
    else:
        data["poor"] = 1 * (rng.random(len(data)) < 0.6)
        chance = 0.5 * data["poor"]
    look = spillreg.describe(data.assign(D=1 * (rng.random(len(data)) < chance)), "D", outcome="Y")
    assert f"{design}=" in look.call
    assert "lim(" not in look.call


def test_an_outcome_that_no_treated_unit_has_does_not_change_the_term():
    data = trios().assign(Y=lambda rows: 1 * ((rows["Y"] > 0.5) & (rows["D"] == 0)))
    look = spillreg.describe(data, "D", outcome="Y")
    assert look.call == 'spillreg.fit("Y ~ peers(D)", data)'
    assert "spill[" not in said(look)


def test_no_spillover_is_proposed_where_peers_share_a_draw_that_the_data_lack():
    rng = np.random.default_rng(0)
    drawn = np.arange(1500) // 5
    data = pd.DataFrame(rng.uniform(0, 100, (300, 2))[drawn], columns=["x", "y"])
    data += rng.uniform(0, 1, data.shape)
    data["D"] = rng.integers(0, 2, 300)[drawn]
    data["Y"] = data["D"] + rng.normal(size=300)[drawn] + rng.normal(size=1500)
    near = spillreg.nearby(5, x="x", y="y")
    look = spillreg.describe(data, "D", outcome="Y", network=near, sizes="ignore")
    assert "these data do not identify the spillover" in said(look)
    effects = look.fit().tidy().drop("Intercept")
    means = data.groupby(drawn)[["D", "Y"]].mean().groupby("D")["Y"]
    assert effects["estimate"].tolist() == pytest.approx([means.mean().diff().iloc[1]])
    assert effects.loc["D", "std_error"] == pytest.approx(np.hypot(*means.sem()), rel=0.2)

    known = spillreg.describe(data.assign(drawn=drawn), "D", outcome="Y", network=near)
    assert 'clusters="drawn"' in known.call
    assert 'rule="none"' not in known.call


@quiet
def test_districts_in_a_control_arm_are_kept_as_pure_controls():
    rng, district = np.random.default_rng(1), np.arange(1000) // 25
    data = pd.DataFrame({"district": district, "Tcon": rng.permutation(40)[district] % 2})
    data["x"] = district % 8 * 10 + rng.uniform(0, 9, 1000)
    data["y"] = district // 8 * 10 + rng.uniform(0, 9, 1000)
    data = data.assign(D=data["Tcon"] * rng.integers(0, 2, 1000), Y=rng.normal(size=1000))
    look = spillreg.describe(data, "D", outcome="Y", network=spillreg.nearby(3, x="x", y="y"))
    assert 'randomized(clusters="district", saturations="Tcon")' in look.call
    assert 'look again with assignment=spillreg.randomized(eligible="Tcon")' in said(look)
    assert look.fit().nobs > 900
