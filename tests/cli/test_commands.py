import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.networks import world

import spillreg
from spillreg.cli import main, parse
from spillreg.core.spelling import as_flags
from spillreg.replication import printed

FORMULAS = ["Y ~ lim(D) + C(school)", "Y ~ peers(D) + C(school)"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    data.to_csv("a.csv", index=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    # The summaries that the tests expect then name flags, as the command's do.
    with as_flags(parse(["fit", "a.csv", "Y ~ D"]).flags):
        yield run


def test_the_demo_runs_as_a_program_and_says_it_is_simulated(tmp_path):
    out = subprocess.check_output(
        [sys.executable, "-m", "spillreg", "demo"], text=True, cwd=tmp_path
    )
    full = spillreg.fit(FORMULAS[1], spillreg.datasets.households(seed=0))
    assert out.startswith("Simulated")
    assert f"{full.params['D']:.3f}***" in out


@pytest.mark.parametrize(
    ("flags", "declared"),
    [
        (["--strata", "male"], {"strata": "male"}),
        (["--chance", "0.6"], {"p": 0.6}),
        (["--randomized"], {}),
        (["--random-groups"], {"groups": True}),
    ],
)
def test_fit_declares_the_assignment(run, data, flags, declared):
    expected = spillreg.fit("Y ~ peers(D)", data, assignment=spillreg.randomized(**declared))
    assert str(expected.summary()) in run("fit", "a.csv", "Y ~ peers(D)", *flags)[1]


@quiet
def test_fit_declares_two_stages_and_eligibility_and_adjusts(run):
    rng = np.random.default_rng(0)
    group = np.arange(1600) // 8
    data = pd.DataFrame({"group": group, "level": group % 2, "poor": 1 * (np.arange(1600) % 8 > 1)})
    seats = data.assign(u=rng.random(1600)).groupby(["group", "poor"])["u"].rank()
    data["D"], data["Y"] = data["poor"] * (seats <= 1 + 3 * data["level"]), rng.normal(size=1600)
    data.to_csv("two.csv", index=False)
    declared = spillreg.randomized(saturations="level", eligible="poor")
    flags = ["fit", "two.csv", "Y ~ lim(D)", "--saturations", "level", "--eligible", "poor"]
    plain, adjusted = (
        spillreg.fit("Y ~ lim(D)", data, assignment=declared, adjust=adjust).summary()
        for adjust in (False, True)
    )
    assert plain != adjusted
    assert plain in run(*flags)[1]
    assert adjusted in run(*flags, "--adjust-covariates")[1]
    assert "--adjust-covariates controls" in run(*flags[:3], "--adjust-covariates")[2]


def test_fit_takes_ties_and_coordinates(run):
    students, friends = spillreg.datasets.friendships(20)
    students.to_csv("students.csv", index=False)
    friends.to_csv("friends.csv", index=False)
    ties = spillreg.network(friends, direction="in")
    expected = spillreg.fit("Y ~ lim(D)", students, unit="id", network=ties, bandwidth=3)
    flags = ["--unit", "id", "--ties", "friends.csv", "--direction", "in", "--bandwidth", 3]
    assert str(expected.summary()) in run("fit", "students.csv", "Y ~ lim(D)", *flags)[1]
    assert run("fit", "students.csv", "Y ~ D", *flags, "--out", "friends.csv", "--force")[0] == 2
    villages = spillreg.datasets.villages()
    villages.to_csv("villages.csv", index=False)
    expected = spillreg.fit(
        "Y ~ lim(D)", villages, network=spillreg.nearby(4, lat="lat", lon="lon")
    )
    flags = ["--radius", 4, "--lat", "lat", "--lon", "lon"]
    assert str(expected.summary()) in run("fit", "villages.csv", "Y ~ lim(D)", *flags)[1]


def test_fit_passes_its_options(run, data):
    options = {
        "cluster": "school",
        "vcov": "CR2",
        "subset": "age > 11",
        "weights": "age",
        "engine": "moments",
    }
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    expected = spillreg.fit(FORMULAS[0], data, **options).summary()
    assert run("fit", "a.csv", FORMULAS[0], "--group", "household", *flags) == (
        0,
        expected + "\n",
        "",
    )


def test_fit_writes_every_kind_of_output(run, data, tmp_path):
    table = spillreg.compare(
        {t: spillreg.fit(f, data) for t, f in zip("AB", FORMULAS, strict=True)}
    )
    texts = {
        "tex": table.to_latex(),
        "md": table.to_markdown(),
        "html": table.to_html(),
        "csv": table.to_csv(),
    }
    pictures = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml", "jpg": b"\xff\xd8"}
    flags = [f"--out=t.{kind}" for kind in [*texts, *pictures]]
    status, out, _ = run("fit", "a.csv", *FORMULAS, "--title=A", "--title=B", *flags)
    assert status == 0
    assert str(table) in out
    # The notes have curly quotes, so the CSV file starts with the mark that Excel needs for them.
    texts["csv"] = "\N{BYTE ORDER MARK}" + texts["csv"]
    assert {kind: (tmp_path / f"t.{kind}").read_text("utf-8") for kind in texts} == texts
    assert all((tmp_path / f"t.{k}").read_bytes().startswith(mark) for k, mark in pictures.items())


def test_nothing_is_overwritten_unasked(run, tmp_path):
    (tmp_path / "t.md").write_text("mine")
    before = (tmp_path / "a.csv").read_bytes()
    assert "add --force" in run("fit", "a.csv", "Y ~ D", "--out", "t.md")[2]
    assert "is the data file" in run("fit", "a.csv", "Y ~ D", "--out", "./a.csv", "--force")[2]
    assert run("fit", "a.csv", "Y ~ nothing", "--out", "t.md", "--force")[0] == 2
    assert ((tmp_path / "t.md").read_text(), (tmp_path / "a.csv").read_bytes()) == ("mine", before)
    assert run("fit", "a.csv", "Y ~ D", "--out", "t.md", "--force")[0] == 0
    assert "Observations" in (tmp_path / "t.md").read_text()


def test_accents_survive_an_ascii_locale(run, data):
    data.rename(columns={"age": "año"}).to_csv("b.csv", index=False)
    undecoded = "Y ~ D + año".encode().decode("ascii", "surrogateescape")
    assert "\naño " in run("fit", "b.csv", undecoded)[1]


def test_names_in_another_case_are_taken_with_a_warning(run, data):
    data.rename(columns=str.swapcase).to_csv("b.csv", index=False)
    status, out, err = run("fit", "b.csv", FORMULAS[1], "--group", "household")
    assert (status, out) == run("fit", "a.csv", FORMULAS[1])[:2]
    assert "spillreg: warning: The file has no column `Y`, so its column `y` is used." in err
    assert run("fit", "a.csv", "Y ~ peers(D) + d")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "b.csv", "Y ~ D"], "no file b.csv. Did you mean `a.csv`?"),
        (["fit", "a.csv", "Y ~ peers(D"], "^^^"),
        (["fit", "a.csv", "Y ~ peers(age)"], "must be binary"),
        (["fit", "a.csv", "Y ~ D", "--out", "t.doc"], "must end in one of"),
        (["fit", "a.csv", "Y ~ D", "--out", "absent/t.md"], "folder that exists"),
        (["fit", "a.csv", "Y ~ D", "--title=A", "--title=B"], "once for each formula"),
        (["design", "--size", 1, "--groups", 100], "at least 2"),
        (["design", "--size", 3, "--groups", 100, "--effect", 0], "cannot be met"),
        (["replicate"], "openICPSR"),
        (["replicate", "absent.dta"], "openICPSR"),
    ],
)
def test_an_error_is_one_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out, err.count("spillreg: error: ")) == (2, "", 1)
    assert message in err


def test_design_compares_mechanisms(run):
    status, out, err = run("design", "--size", 8, "--groups", 300, "--effect", 0.4, "--icc", 0.1)
    assert (status, err) == (0, "")
    assert "too thin" in out
    assert f"{spillreg.design.two_stage(8).groups_needed(0.4, icc=0.1)['D']:,}" in out


def test_replicate_agrees_with_the_paper_and_explains_four_differences(run, bogota_path):
    status, out, err = run("replicate", bogota_path)
    assert (status, err) == (0, "")
    assert all(f"Table {k}" in out for k in range(3, 8))
    assert all(f"Difference {k}." in out for k in range(1, 5))
    text = " ".join(out.split())
    assert "128 ways F runs from 0.346 to 0.508, and 4 give every" in text
    assert "F = 3.78, p = 0.025" in text
    assert text.count("a 5% test rejects a true null about 10% of the time.") == 1
    # Only Table 6 leans on ties: two coefficients, the statistic and its p-value.
    assert sum(" ties " in line and line[-1] in ")0123456789" for line in out.splitlines()) == 4


def test_replicate_fails_on_other_data(run, bogota_path, monkeypatch):
    monkeypatch.setattr("spillreg.replication.regressions._MOST_TIES", 0)
    raw = pd.read_stata(bogota_path, columns=list(spillreg.datasets._COLUMNS))
    raw["s_sexo"] = raw["s_sexo"].astype(str)
    raw.assign(at_msamean=raw["at_msamean"] * 1.01).to_stata("changed.dta", write_index=False)
    status, out, _ = run("replicate", "changed.dta")
    assert status == 1
    assert "MISMATCH" in out[out.index("Table 5, full") : out.index("Table 5, pooled")]


@pytest.mark.parametrize(("shift", "status"), [(0, 0), (0.03, 1)])
def test_replicate_simulations_reports_a_mismatch(run, monkeypatch, shift, status):
    table = pd.DataFrame(printed.SIMULATIONS, printed.MEASURES).T.rename_axis(
        ["design", "groups", "peers"]
    )
    table = table.sort_index()
    table.loc[("simple", 600, 4), "coverage_normal"] += shift
    monkeypatch.setattr("spillreg.design.paper_simulations", lambda seed: table)
    found, out, _ = run("replicate", "--simulations")
    assert (found, out.count("MISMATCH")) == (status, status)
    assert f"240 comparisons, {status} mismatched" in out


def test_fit_takes_several_outcomes_and_writes_documents(run, data, tmp_path):
    flags = ["--adjust", "holm", "--below", "interval", "--statistic", "baseline_mean"]
    files = ["--out", "t.docx", "--out", "t.xlsx"]
    status, out, _ = run("fit", "a.csv", "Y + age ~ peers(D)", *flags, *files)
    fits = spillreg.fit_each("Y + age ~ peers(D)", data)
    options = {"below": "interval", "statistics": "baseline_mean"}
    assert status == 0
    assert str(spillreg.compare(fits, adjusted=fits.adjusted_pvalues("holm"), **options)) in out
    assert pd.read_excel(tmp_path / "t.xlsx", engine="openpyxl")["Y"][0] == pytest.approx(
        fits["Y"].params["D"]
    )
    assert (tmp_path / "t.docx").read_bytes().startswith(b"PK")


def test_design_plans_for_a_rosters_clusters(run):
    sizes = [100] * 10 + [25] * 190
    pd.DataFrame({"village": pd.RangeIndex(200).repeat(sizes), "x": 1}).to_csv("r.csv", index=False)
    flags = ["--roster", "r.csv", "--group", "village", "--icc", 0.5, "--effect", 0.285]
    status, out, _ = run("design", "--saturations", 0, 1, *flags)
    power = spillreg.design.partial_population(sizes, [0, 1]).power(200, 0.285, icc=0.5)
    assert status == 0
    assert f"{power.iloc[0]:.3f}" in out
    assert run("design", "--roster", "r.csv")[0] == 2


@pytest.fixture
def school(run):
    students, friends = spillreg.datasets.friendships(20)
    friends = friends.assign(calls=1 + friends.index % 4)
    students.to_csv("students.csv", index=False)
    friends.to_csv("friends.csv", index=False)
    with pd.ExcelWriter("book.xlsx", engine="openpyxl") as book:
        students.to_excel(book, sheet_name="students", index=False)
        friends.to_excel(book, sheet_name="friends", index=False)
    return students, friends


@quiet
def test_weighted_ties_on_another_sheet(run, school):
    students, friends = school
    ties = spillreg.network(friends, direction="out", weight="calls")
    expected = spillreg.fit("Y ~ lim(D)", students, unit="id", network=ties)
    flags = shlex.split(
        "--sheet students --unit id --ties book.xlsx --direction out --tie-weight calls"
    )
    out = run("fit", "book.xlsx", "Y ~ lim(D)", *flags, "--ties-sheet", "friends")[1]
    assert expected.summary() in out
    assert "weighted ties" in out
    status, _, err = run("fit", "book.xlsx", "Y ~ lim(D)", *flags, "--ties-sheet", "fiends")
    assert status == 2
    assert "friends" in err
    assert not re.search(r"\w=|--sheet", err)


@quiet
def test_sites_by_coordinates_and_by_named_distances(run):
    data = world(0, "plane", weighted=False, sites=True, waves=1).data
    data.to_csv("people.csv", index=False)
    places = data.drop_duplicates("id")
    pairs = places.merge(places, how="cross")
    km = ((pairs["x_x"] - pairs["x_y"]) ** 2 + (pairs["y_x"] - pairs["y_y"]) ** 2) ** 0.5
    pd.DataFrame({"u": km, "v": pairs["id_x"], "w": pairs["id_y"]}).to_csv("km.csv", index=False)
    near = spillreg.nearby(0.2, x="x", y="y", site="id")
    table = spillreg.fit("Y ~ lim(D)", data, network=near).summary().split("\n\n")[1]
    common = ["fit", "people.csv", "Y ~ lim(D)", "--radius", 0.2, "--site", "id"]
    assert "peer_share" in table
    assert table in run(*common, "--x", "x", "--y", "y")[1]
    named = ["--source", "v", "--target", "w", "--distance", "u"]
    assert table in run(*common, "--distances", "km.csv", *named)[1]


def test_a_column_that_was_not_read_proposes_both_flags(run, school):
    call = ["fit", "students.csv", "Y ~ lim(D)", "--unit", "id", "--ties", "friends.csv"]
    call += ["--direction", "out"]
    warned = run(*call)[2]
    for flags in ("--tie-weight calls", "--no-tie-weight"):
        status, _, err = run(*call, *flags.split())
        assert flags in warned
        assert (status, "calls" in err) == (0, False)


def test_a_message_proposes_flags_that_run(run, school):
    call = ["fit", "students.csv", "Y ~ lim(D)", "--ties", "friends.csv"]
    for wanted in ("--direction out", "--unit id"):
        status, _, err = run(*call)
        assert status == 2
        assert wanted in err
        assert not re.search(r"\w=", err)
        call += shlex.split(wanted)
    assert run(*call)[0] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--site school", "--site needs --ties or --radius"),
        ("--tie-weight calls", "--tie-weight needs --ties"),
        ("--radius 1 --x age --distance km", "--distance needs --distances"),
        ("--radius 1 --lat age", "--radius takes --lat and --lon"),
        ("--ties friends.csv --direction up", "--direction must be one of"),
        ("--ties friends.csv --direction out --tie-weight", "--tie-weight calls"),
        ("--vcov HAC", "--vcov HAC needs --ties or --radius"),
    ],
)
def test_flags_that_do_not_go_together(run, school, flags, message):
    status, _, err = run("fit", "a.csv", "Y ~ D", *flags.split())
    assert status == 2
    assert message in err


@quiet
def test_isolates_are_kept(run):
    villages = spillreg.datasets.villages()
    villages.to_csv("villages.csv", index=False)
    near = spillreg.nearby(2, lat="lat", lon="lon")
    expected = spillreg.fit("Y ~ lim(D)", villages, network=near, isolates="keep")
    flags = shlex.split("--radius 2 --lat lat --lon lon --isolates keep")
    assert expected.nobs == len(villages)
    assert expected.summary() in run("fit", "villages.csv", "Y ~ lim(D)", *flags)[1]
