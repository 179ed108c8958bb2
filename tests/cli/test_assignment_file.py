"""The warnings of `spillreg design --out`, and column names in another letter case."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spillreg.cli import main

DRAW = "design --roster r.csv --share 0.5 --draws 3 --seed 1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("spillreg.core.options.draws", int)

    def command(line, **changed):
        k, rng = np.arange(120), np.random.default_rng(0)
        columns = {"id": k, "household": k // 3, "zone": k // 30, "x": k // 2, "y": 0}
        pd.DataFrame(columns | changed).to_csv("r.csv", index=False)
        ties = {"ego": np.tile(k, 2), "alter": np.r_[np.roll(k, 1), np.roll(k, 2)]}
        pd.DataFrame(ties | {"calls": rng.integers(1, 5, 240)}).to_csv("t.csv", index=False)
        status = main(line.split())
        out, err = capsys.readouterr()
        assert status == 0, err
        return out, err

    return command


def test_rows_without_a_group_and_ids_like_formulas_get_a_warning(run):
    assert "warning" not in run(f"{DRAW} --unit id --out plain.csv", id=np.arange(120) - 60)[1]
    blank = [None] * 10 + [k // 3 for k in range(110)]
    assert "missing for 10 rows" in run(f"{DRAW} --unit id --out a.csv", household=blank)[1]
    ids = ["=1+1", *(f"p{k}" for k in range(119))]
    assert "would run as formulas" in run(f"{DRAW} --unit id --out b.csv", id=ids)[1]
    assert pd.read_csv("b.csv")["id"].tolist() == ids


@pytest.mark.parametrize(
    "flags",
    [
        "--unit ID --group HOUSEHOLD --strata ZONE",
        "--unit ID --radius 1.2 --x X --y Y --count 20",
        "--unit ID --ties t.csv --direction out --source EGO --target ALTER --tie-weight CALLS",
    ],
)
def test_a_column_in_another_case_is_taken_and_keeps_its_name(run, flags):
    exact = run(f"{DRAW} {flags.lower()} --out exact.csv")[0]
    out, err = run(f"{DRAW} {flags} --out other.csv")
    assert out.lower() == exact.lower()
    assert "no column `ID`, so its column `id` is used" in err
    assert Path("other.csv").read_text() == Path("exact.csv").read_text()


def test_the_closed_forms_take_a_group_in_another_case(run):
    line = "design --roster r.csv --saturations 0 0.5 --group"
    assert run(f"{line} HOUSEHOLD")[0] == run(f"{line} household")[0]
