"""`spillreg design` on a roster with coordinates or ties."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import design
from spillreg.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")

MAP = "--roster r.csv --radius 1.2 --x x --y y --share 0.5 --draws 3"
IDS = [f"{k}.50" for k in range(120)]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("spillreg.core.options.draws", int)
    x, village = np.arange(120) // 2, [f"{k // 2:03}" for k in range(120)]
    pd.DataFrame({"id": IDS, "village": village, "x": x, "y": 0}).to_csv("r.csv", index=False)
    return lambda line: (main(["design", *line.split()]), *capsys.readouterr())


def test_counts_of_clusters_are_compared_as_in_python(run):
    status, out, _ = run(f"{MAP} --count 30 15 --coefficient D=0.5 --plot p.png")
    roster, near = spillreg.read("r.csv"), spillreg.nearby(1.2, x="x", y="y")
    plans = {}
    for count in (15, 30):
        roster[f"k{count}"] = design.clusters(roster, network=near, count=count, seed=0)
        plans[count] = spillreg.randomized(clusters=f"k{count}", share=0.5)
    options = {"network": near, "effect": {"D": 0.5}, "draws": 3, "seed": 0}
    assert status == 0
    assert out == f"{design.evaluate('~ lim(D)', roster, assignment=plans, **options)}\n"
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_assignment_keeps_the_ids_and_replaces_nothing(run):
    line = f"{MAP} --site village --unit id --seed 7 --out"
    assert run(f"{line} drawn.csv")[0] == 0
    before = {name: Path(name).read_bytes() for name in ("r.csv", "drawn.csv")}
    drawn = pd.read_csv("drawn.csv", dtype=str)
    assert drawn["id"].tolist() == IDS
    assert drawn["village"][2] == "001"
    plan = spillreg.randomized(clusters="village", share=0.5)
    assert drawn["D"].astype(int).tolist() == plan.assign("r.csv", seed=7).tolist()
    for name, content in before.items():
        status, _, err = run(f"{line} {name}")
        assert (status, Path(name).read_bytes()) == (2, content)
        assert "replaces no file" in err


def test_arms_are_drawn_for_the_clusters_of_an_edge_list_from_stata(run):
    pytest.importorskip("pymetis")
    ids = 10**9 + np.arange(120.0)
    pd.DataFrame({"id": ids}).to_stata("r.dta", write_index=False)
    pd.DataFrame({"a": ids, "b": np.roll(ids, 1)}).astype(int).to_csv("t.csv", index=False)
    ties = "--ties t.csv --source a --target b --direction either --unit id"
    arms = "--share cash=1/3 --share loan=1/3 --count 30 --draws 3"
    status, out, _ = run(f"--roster r.dta {ties} {arms} --seed 1 --out drawn.csv")
    drawn = pd.read_csv("drawn.csv", dtype=str)
    assert (status, "overall[loan]" in out, drawn["id"][1]) == (0, True, "1000000001")
    by_arm = drawn.groupby("D")["cluster_30"].nunique().to_dict()
    assert by_arm == {"cash": 10, "control": 10, "loan": 10}


def test_saturations_are_drawn_for_a_bare_roster_as_in_python(run):
    line = "--roster r.csv --group village --unit id --draws 3 --seed 4 --saturations"
    assert run(f"{line} 0 0.5 1 --out drawn.csv")[0] == 0
    drawn = spillreg.read("drawn.csv")
    first = spillreg.randomized(clusters="village", share=dict.fromkeys([0, 0.5, 1], 1 / 3))
    assert drawn["level"].tolist() == first.assign(drawn, seed=4).tolist()
    assert drawn.groupby("level")["D"].sum().to_dict() == {0: 0, 0.5: 20, 1: 40}

    on_map = MAP.replace("--share 0.5", "--saturations 0.25 0.75 --count 10 20")
    assert "peers_outside" in run(on_map)[1]
    again = "--roster drawn.csv --group village --draws 3 --saturations"
    assert "give --saturations level" in run(f"{again} 0 0.5")[2]
    assert run(f"{again} level")[0] == 0


@pytest.mark.parametrize(
    ("short", "full"),
    [
        ("--si 3 --e 0.3 --i 0.1 --a 0.1", "--size 3 --effect 0.3 --icc 0.1 --alpha 0.1"),
        ("--r r.csv --group village", "--roster r.csv --group village"),
    ],
)
def test_released_abbreviations_keep_their_meaning(run, short, full):
    shared = "--groups 100 --saturations 0 0.5"
    status, out, err = run(f"{short} {shared} --p 0.9")
    assert (status, out) == run(f"{full} {shared} --power 0.9")[:2]
    assert "power 0.9" in out
    assert "--p is read as --power 0.9" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--size 3 --groups 50 --out d.csv", "give --roster"),
        ("--roster r.csv --saturations 0 half --seed 1", "or one column"),
        ("--roster r.csv --saturations 0 0.5 --seed 1 --p 0.5", "Leave out --share and --p"),
        ("--roster r.csv --saturations 0 50 --group village --seed 1", "saturation"),
        ("--size 3 --groups 50 --p rate", "short for --power"),
        ("--roster r.csv --radius 1 --x x --y y", "--share 0.5"),
        ("--roster r.csv --share 0.5 --count 9", "--ties or --radius"),
        (f"{MAP} --unit id --out d.csv", "needs --seed"),
        (f"{MAP} --unit id --seed 1 --count 9 20 --out d.csv", "at most one number"),
        (f"{MAP} --unit id --seed 1 --out d.dta", "must name a .csv"),
        (f"{MAP} --unit id --seed 1 --out d.csv --icc 0.1", "--correlated village"),
        (f"{MAP} --coefficient 0.3", "D=0.3"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(run, line, message):
    status, out, err = run(line)
    assert (status, out, [path.name for path in Path().iterdir()]) == (2, "", ["r.csv"])
    assert message in err
