"""The header is found under any notes, and text dates give the order of time."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from spillreg import DataError, SpillregWarning, fit, model_matrix, read

NOTES = [
    ["Simulated survey"],
    [],
    ["Contact", "A. Author"],
    ["Sample size", "30"],
    ["Exported by", "the field team", "on 5 May", "do not edit", "thank you"],
    ["Version", "2", "Year", "2024", "final"],
]


def write(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def body(rng, rows=30):
    return [[k, f"v{k % 4}", k % 2, round(rng.normal(), 4), 6 + k % 9] for k in range(1, rows + 1)]


@pytest.mark.parametrize("seed", range(30))
def test_the_header_under_any_notes(seed, tmp_path):
    rng, names = np.random.default_rng(seed), ["id", "village", "D", "Y", "age"]
    notes = [NOTES[k] for k in rng.integers(0, len(NOTES), rng.integers(1, 6))]
    path = write(tmp_path / ("a.csv" if seed % 4 else "a.xlsx"), [*notes, names, *body(rng)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*both look like a header.*header=")
        found = read(path)
    assert (list(found), found["id"].tolist()) == (names, list(range(1, 31)))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("title", [[], [["Simulated survey"], []]], ids=len)
@pytest.mark.parametrize(
    "names",
    [["id", "", "", "Y", ""], ["", "", "", "Y", ""], ["x", "x", "x", "Y", "x"]],
    ids="|".join,
)
def test_a_header_with_blank_or_repeated_names_keeps_every_row(
    names, title, suffix, tmp_path, recwarn
):
    found = read(write(tmp_path / f"a{suffix}", [*title, names, *body(np.random.default_rng(0))]))
    assert (len(found), found.columns[3]) == (30, "Y")
    assert all("header=" in str(warning.message) for warning in recwarn)


def test_repeated_names_over_words(tmp_path):
    rows = [["name", "name", "village"], ["ann", "bob", "north"], ["cy", "di", "north"]]
    assert len(read(write(tmp_path / "a.csv", rows))) == 2
    rows[2][2] = "south"
    with pytest.warns(SpillregWarning, match="Lines 1 and 2.*header=1"):
        read(write(tmp_path / "a.csv", rows))
    assert len(read(tmp_path / "a.csv", header=1)) == 2


def test_a_column_that_is_named_on_another_line_proposes_that_line(tmp_path):
    path = write(tmp_path / "a.csv", [["a", "b"], ["Y", "c"], *[["x", "y"]] * 3])
    with pytest.raises(DataError, match="no column `Y`.*header=2"):
        fit("Y ~ 1", path, vcov="iid")
    assert list(read(path, header=2)) == ["Y", "c"]


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        ("a b\n1 2.5\n3 4.5\n", {}, ["a", "b"]),
        ("  a     b \n  1   2.5 \n  3   4.5 \n", {}, ["a", "b"]),
        ('"a" "b"\n"1" 1 2.5\n"2" 3 4.5\n', {}, ["column 1", "a", "b"]),
        ("Simulated\n1,2.5\n3,4.5\n", {"header": 0}, ["column 1", "column 2"]),
    ],
)
def test_spaces_row_names_and_no_header(content, options, names, tmp_path):
    (tmp_path / "a.txt").write_text(content)
    found = read(tmp_path / "a.txt", **options)
    assert (list(found), found.iloc[:, -2:].to_numpy().tolist()) == (names, [[1, 2.5], [3, 4.5]])


def test_one_column_of_names_is_not_split_at_spaces(tmp_path):
    (tmp_path / "a.csv").write_text("name\nAnn Lee\nBo Li\n")
    assert read(tmp_path / "a.csv")["name"].tolist() == ["Ann Lee", "Bo Li"]


@pytest.mark.parametrize("dtype", [str, "category"])
@pytest.mark.parametrize(
    "times",
    [
        ["2023-12-30", "2024-02-01", "2024-10-01"],
        ["2024-2-1", "2024-9-30", "2024-10-1"],
        ["2023-12", "2024-02", "2024-10"],
        ["2024-02-01T09:00:00+03:00", "2024-02-01T08:00:00Z", "2024-02-02T00:00:00Z"],
    ],
    ids=lambda times: times[0],
)
def test_lag_follows_dates_in_text(times, dtype):
    long = pd.DataFrame({"id": np.arange(18) // 3, "wave": np.arange(18) % 3, "x": np.arange(18.0)})
    long = long.assign(date=np.array(times)[long["wave"]]).astype({"date": dtype})
    options = {"unit": "id", "time": "date", "group": "id"}
    found = model_matrix("0 + lag(x)", long.sample(frac=1, random_state=0), **options)
    assert found.iloc[:, 0].sort_index().tolist() == (long["x"][long["wave"] > 0] - 1).tolist()
    with pytest.raises(DataError, match="dayfirst"):
        model_matrix(
            "lag(x)", long.assign(date=[f"0{k + 1}/02/2024" for k in long["wave"]]), **options
        )
