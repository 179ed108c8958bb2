"""Random frames, written in each format and dialect, are read back with the same values."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from worlds.frames import random_frame

from spillreg import DataError, fit, read


def xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for j, value in enumerate(row):
            sheet.write(i, j, None if pd.isna(value) else value)
    book.save(path)


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("folder/survey.csv", frame.to_csv(index=False))
        archive.writestr("__MACOSX/._survey.csv", "x")
        archive.writestr("README.txt", "Simulated.")


def for_r(frame):
    return frame.astype({"count": "int32", "code": "string[python]", "word": "string[python]"})


WRITERS = {
    ".tab": lambda f, p: f.to_csv(p, sep="\t", index=False),
    ".csv.gz": lambda f, p: p.write_bytes(gzip.compress(f.to_csv(index=False).encode())),
    ".zip": zipped,
    ".xlsx": lambda f, p: f.to_excel(p, index=False),
    ".xls": xls,
    ".ods": lambda f, p: f.replace("two\nlines", "one").to_excel(p, index=False),
    ".dta": lambda f, p: f.to_stata(p, write_index=False, version=118),
    ".sav": lambda f, p: pyreadstat.write_sav(f, str(p)),
    ".rds": lambda f, p: rdata.write_rds(p, for_r(f)),
    ".rda": lambda f, p: rdata.write_rda(p, {"survey": for_r(f)}),
    ".feather": lambda f, p: f.to_feather(p),
    ".parquet": lambda f, p: f.to_parquet(p),
}


def assert_same_values(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        if values.dtype.kind in "if":
            np.testing.assert_allclose(found[name].to_numpy(float), values, rtol=1e-15)
        else:
            assert found[name].tolist() == values.tolist()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format(tmp_path, suffix, seed):
    frame, path = random_frame(seed, 60), tmp_path / f"a{suffix}"
    WRITERS[suffix](frame, path)
    assert_same_values(
        read(path), frame.replace("two\nlines", "one") if suffix == ".ods" else frame
    )


@pytest.mark.parametrize("seed", range(80))
def test_each_dialect(tmp_path, seed):
    rng, frame = np.random.default_rng(seed), random_frame(seed)
    separator = rng.choice([",", ";", "\t", "|"])
    ending = rng.choice(["\n", "\r\n"])
    text = frame.to_csv(
        index=False,
        sep=separator,
        decimal=rng.choice([".", ","]),
        na_rep=rng.choice(["", "NA", "."]),
        quoting=int(rng.integers(2)),
        lineterminator=ending,
    )
    title = rng.choice(["", f"Simulated survey{ending}{ending}"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    (tmp_path / "a.csv").write_bytes(
        (title + text + str(ending) * int(rng.integers(3))).encode(encoding)
    )
    assert_same_values(read(tmp_path / "a.csv"), frame)


@pytest.mark.parametrize("suffix", [s for s in WRITERS if s != ".tab"])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_cut_file_is_an_error_that_names_it(tmp_path, suffix, share):
    path = tmp_path / f"survey{suffix}"
    WRITERS[suffix](random_frame(0, 200), path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match=f"survey{suffix}"):
        read(path)


LAST_LINES = [
    ("007,0.5", "id", "007"),
    ("0x1F,0.5", "id", "0x1F"),
    ("123456789012345678901,0.5", "id", "123456789012345678901"),
    ("9007199254740993,NA", "id", 2**53 + 1),
    ("2.5,.a", "id", 2.5),
    (" 5 ,−0.25", "x", -0.25),
    ('5,"1,234.5"', "x", 1234.5),
    ("5,refused", "x", "refused"),
    ("5,\u200b0.75", "x", 0.75),
]


@pytest.fixture(scope="module")
def many_lines():
    return "id,x\n" + "".join(f"{k},{k % 977}.1\n" for k in range(300_000))


@pytest.mark.parametrize(("line", "name", "expected"), LAST_LINES)
def test_an_odd_value_on_the_last_line_of_a_large_file(tmp_path, many_lines, line, name, expected):
    (tmp_path / "a.csv").write_text(f"{many_lines}{line}\n", "utf-8")
    found = read(tmp_path / "a.csv")
    assert (len(found), found[name].iloc[-1]) == (300_001, expected)


def test_a_fault_on_the_last_line_of_a_large_file(tmp_path, many_lines):
    path = tmp_path / "a.csv"
    for line, message in (("5,1,2", "Line 300002 of a.csv has 3"), ('5,"1', "Line 300002.*quote")):
        path.write_text(many_lines + line)
        with pytest.raises(DataError, match=message):
            read(path)
    path.write_text(many_lines + "5,1.10\n")
    with pytest.raises(DataError, match='"1.1" and "1.10"'):
        fit("id ~ 1", path, group="x")


def test_a_fit_converts_only_the_columns_that_it_uses(tmp_path, data):
    data.assign(income="1,250", note="#REF!").iloc[:, [6, 7, 1, 2, 0]].round().to_csv(
        tmp_path / "a.csv", index=False
    )
    assert fit("Y ~ pooled(S>0)", tmp_path / "a.csv").nobs == 600
    with pytest.warns(UserWarning, match="`income` was left as text|`note` has 600 error"):
        read(tmp_path / "a.csv")


def test_what_was_read_can_be_edited(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2.5\n3,4.5\n")
    frame = read(tmp_path / "a.csv")
    frame.loc[0, ["a", "b"]] = 0
    assert frame.sum().tolist() == [3, 4.5]


@pytest.mark.parametrize(
    "flags", [["--help"], ["--version"], ["fit", "--help"], ["design", "--help"]]
)
def test_help_does_not_import_pandas(flags):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "spillreg", *flags],
        capture_output=True,
        text=True,
    )
    assert (run.returncode, "spillreg" in run.stdout) == (0, True)
    assert "pandas" not in run.stderr
    assert "numpy" not in run.stderr
