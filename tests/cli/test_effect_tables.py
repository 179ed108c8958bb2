"""The effects on compliers and of a policy, from the command line."""

import numpy as np
import pandas as pd
import pytest

from spillreg import fit
from spillreg.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    data["took"] = data["D"] * (data.index % 5 > 0)
    data["arm"] = np.where(data["D"], np.where(data.index % 2, "cash", "food"), "none")
    data.to_stata("a.dta", write_index=False, variable_labels={"Y": "Attendance", "male": "Boy"})
    return lambda *arguments: (main(["fit", "a.dta", *arguments]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("term", "flags", "effects"),
    [
        ("pooled(S>0, treatment=took, instrument=D)", ["--compliers"], None),
        ("peers(D)", ["--policy", "1/2"], {"p": 0.5}),
        ("lim(D) * male", ["--policy", "observed", "--policy-by", "male"], {"by": "male"}),
        (
            'lim(arm, control="none")',
            ["--policy", "cash=0.3,food=0.2"],
            {"p": {"cash": 0.3, "food": 0.2}},
        ),
    ],
)
def test_the_file_has_the_librarys_numbers(run, data, term, flags, effects):
    assert run(f"Y ~ {term}", *flags, "--out", "t.csv", "--out", "t.tex")[0] == 0
    result = fit(f"Y ~ {term}", data)
    expected = result.complier_effects() if effects is None else result.policy(**effects)
    columns = ["estimate", "std_error", "pvalue"]
    np.testing.assert_allclose(pd.read_csv("t.csv")[columns].dropna(), expected[columns])


def test_words_and_the_files_labels(run):
    flags = ["--policy", "0.5", "--policy", "1", "--policy-by", "male", "--variable-labels"]
    out = " ".join(run("Y ~ peers(D)", *flags, "--words")[1].split())
    for text in ("Policy 0.5 Policy 1", "Total effect, Boy = 1", "The outcome is Attendance"):
        assert text in out
    assert "Untreated, 2 treated peers" in run("Y ~ peers(D)", "--words")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--compliers"], "needs an instrument"),
        (["--policy", "half"], "half"),
        (["--policy", "a=1,a=0"], "each arm once"),
        (["--policy", "1", "--compliers"], "one of the two"),
        (["--policy", "1", "--adjust", "holm"], "Leave one out"),
        (["--policy", "1", "--out", "t.png"], "gives a table"),
        (["--policy-by", "male"], "goes with --policy"),
    ],
)
def test_refusals_write_nothing(run, tmp_path, flags, message):
    status, _, error = run("Y ~ peers(D)", *flags, "--out", "t.md")
    assert (status, message in error) == (2, True), error
    assert not (tmp_path / "t.md").exists()


def test_a_policy_with_an_instrument_gets_a_remedy_for_the_command_line(run):
    status, _, error = run("Y ~ peers(took, instrument=D)", "--policy", "0.5")
    assert (status, "give --compliers" in error) == (2, True), error
