"""What R, Stata, Qualtrics, polars and spreadsheets hand over, beyond a plain table."""

import _thread
import operator
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import spillreg
from spillreg import DataError, OptionError, SpillregWarning

ROWS = [["id", "name", "D", "Y"], *([k, f"p{k}", k % 2, k / 4] for k in range(1, 13))]


@pytest.fixture(scope="module")
def data():
    return spillreg.datasets.households(60, seed=0)


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def saved(path, rows):
    if path.suffix == ".xlsx":
        return workbook(path, rows)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(
    ("kind", "stored"),
    [
        ("int32", -(2**31)),
        ("Int64", -(2**31)),
        ("float64", -(2**31)),
        ("float64", 2.0**1023),
        ("float64", 2.0**1023 * (1 + 26 / 4096)),
        ("float32", 2.0**127),
    ],
)
def test_the_numbers_that_stand_for_missing_in_r_and_stata_are_missing(data, kind, stored):
    score, lost = (data["Y"] * 100).round(), data.index % 17 == 0
    raw = data.assign(Y=score.mask(lost, stored).astype(kind))
    with pytest.warns(SpillregWarning, match="`Y` has .* stores a missing value"):
        fit = spillreg.fit("Y ~ lim(D)", raw)
    expected = spillreg.fit("Y ~ lim(D)", data.assign(Y=score.mask(lost)))
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
    assert raw["Y"].notna().all()


def test_a_whole_float_is_a_whole_number(data):
    plan, fit = spillreg.randomized(share=0.5), spillreg.fit("Y ~ lim(D)", data)
    assert plan.assign(data, seed=7.0).equals(plan.assign(data, seed=7))
    assert fit.to_latex(digits=2.0) == fit.to_latex(digits=2)
    assert str(spillreg.compare([fit], digits=2.0)) == str(spillreg.compare([fit], digits=2))
    assert spillreg.design.two_stage(3.0).mde(90.0).equals(spillreg.design.two_stage(3).mde(90))
    for seed in (7.5, np.inf, np.nan, True, -1.0):
        with pytest.raises(OptionError, match="whole number"):
            plan.assign(data, seed=seed)


@pytest.mark.parametrize("kind", [".csv", ".xlsx"])
def test_the_questions_in_an_older_qualtrics_export_are_no_row(tmp_path, kind):
    names = [*(f"V{k}" for k in range(1, 11)), "Q1", "Q2"]
    questions = ["ResponseID", "ResponseSet", *"abcdefgh", "How old are you?", "Your income?"]
    rows = [[f"R_{k}", "Default", *[0] * 8, 20 + k, k / 2] for k in range(8)]
    with pytest.warns(SpillregWarning, match="Line 2 .* Qualtrics' questions"):
        found = spillreg.read(saved(tmp_path / f"q{kind}", [names, questions, *rows]))
    assert found["Q1"].tolist() == list(range(20, 28))
    assert found.attrs["variable_labels"]["Q2"] == "Your income?"
    assert len(spillreg.read(saved(tmp_path / f"r{kind}", [names, *rows]))) == 8


@pytest.mark.parametrize("kind", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "notes",
    [
        [["Notes"], ["Source:", "a simulated survey"], ["Key", "D is the offer"]],
        [[], ["Source", "a survey"], ["Updated", 2021], ["", "see", "the codebook"]],
        [["Notes:"], ["Source", "a survey"], ["Updated", 2021]],
    ],
)
def test_ragged_notes_under_a_table_are_skipped(tmp_path, kind, notes):
    with pytest.warns(SpillregWarning, match="is a note") as caught:
        found = spillreg.read(saved(tmp_path / f"t{kind}", ROWS + notes))
    assert len(caught) == 3
    assert [list(found), *found.to_numpy().tolist()] == ROWS


@pytest.mark.parametrize(
    "last", [[[13, "", 1, "refused"]], [[], [13, "p13", "", "moved away"]], [["X13", "p13", 1, ""]]]
)
def test_an_incomplete_last_unit_is_no_note(tmp_path, last):
    assert len(spillreg.read(workbook(tmp_path / "t.xlsx", ROWS + last))) == 13


def test_the_first_visible_sheet_is_read(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", ROWS))
    old = book.create_sheet("old", 0)
    old.append(["a", "b"])
    old.append([1, 2])
    old.sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(SpillregWarning, match=r"not old \(hidden\)"):
        assert list(spillreg.read(tmp_path / "t.xlsx")) == ROWS[0]
    assert list(spillreg.read(tmp_path / "t.xlsx", sheet="old")) == ["a", "b"]


def test_a_workbook_with_one_of_excels_newer_errors_is_read(tmp_path):
    plain = workbook(tmp_path / "plain.xlsx", [*ROWS, [13, "p13", 1, "#REF!"]])
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"#REF!", b"#SPILL!"))
    with pytest.warns(SpillregWarning, match="1 error cell, such as #SPILL!"):
        found = spillreg.read(tmp_path / "t.xlsx")
    with pytest.warns(SpillregWarning, match="#REF!"):
        pd.testing.assert_frame_equal(found, spillreg.read(plain))


def test_the_data_frames_in_an_r_list_are_named(tmp_path):
    rdata = pytest.importorskip("rdata")
    one, two = pd.DataFrame({"a": [1.0, 2, 3]}), pd.DataFrame({"b": [4.0, 5, 6]})
    rdata.write_rda(tmp_path / "w.rda", {"waves": {"first": one, "second": two}})
    with pytest.warns(SpillregWarning, match=r"Read `waves\$first` of w.rda, not waves\$second"):
        assert list(spillreg.read(tmp_path / "w.rda")) == ["a"]
    assert list(spillreg.read(tmp_path / "w.rda", sheet="waves$second")) == ["b"]
    rdata.write_rds(tmp_path / "w.rds", [one, two])
    with pytest.warns(SpillregWarning, match=r"not \[\[2\]\]"):
        assert list(spillreg.read(tmp_path / "w.rds")) == ["a"]


def test_a_type_that_pandas_lacks_matters_only_if_it_is_used(data):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(data).with_columns(wide=pl.col("household").cast(pl.Int128))
    expected = spillreg.fit("Y ~ lim(D)", data).tidy()
    pd.testing.assert_frame_equal(spillreg.fit("Y ~ lim(D)", frame).tidy(), expected)
    with pytest.raises(DataError, match="`wide` has the type Int128"):
        spillreg.fit("Y ~ lim(D)", frame, group="wide")
    spillreg.fit("Y ~ lim(D)", frame.cast({"wide": pl.Int64}), group="wide")


def test_stata_times_with_leap_seconds_are_times(tmp_path):
    times = pd.to_datetime(["1970-01-01 00:00:00", "2016-12-31 23:59:59", "2017-01-01 00:00:00"])
    seconds = (times - pd.Timestamp("1960-01-01")).total_seconds() + np.array([0, 26, 27])
    frame = pd.DataFrame({"at": [*seconds * 1000, np.nan]})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format={"at": "%tC"})
    assert spillreg.read(tmp_path / "t.dta")["at"].tolist() == [*times, pd.NaT]


def test_stata_files_read_in_threads_leave_warnings_alone(tmp_path, data):
    data.to_stata(tmp_path / "t.dta")
    spillreg.read(tmp_path / "t.dta")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(spillreg.read, [tmp_path / "t.dta"] * 24))
        warnings.warn("still heard", stacklevel=1)
    assert [str(warning.message) for warning in caught] == ["still heard"]


def test_a_transform_may_be_registered_with_formulaic_at_any_time(data, monkeypatch):
    from formulaic.transforms import TRANSFORMS

    plain = spillreg.fit("Y ~ lim(D)", data).params
    monkeypatch.setitem(TRANSFORMS, "doubled", lambda x: 2 * x)
    np.testing.assert_allclose(spillreg.fit("doubled(Y) ~ lim(D)", data).params, 2 * plain)


def test_a_fit_needs_no_python_caller(data):
    """R calls a function with no Python code above it, and so does a bare thread."""
    fits, done = [], threading.Event()
    calls = [partial(spillreg.fit, "Y ~ lim(D)", data), done.set]
    _thread.start_new_thread(fits.extend, (map(operator.call, calls),))
    assert done.wait(60)
    assert fits[0].params.equals(spillreg.fit("Y ~ lim(D)", data).params)
