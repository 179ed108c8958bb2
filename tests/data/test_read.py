import numpy as np
import openpyxl
import pandas as pd
import pytest

from spillreg import SpillregError, SpillregWarning, fit, read


@pytest.fixture
def csv(tmp_path):
    def write(content, **options):
        (tmp_path / "a.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read(tmp_path / "a.csv", **options)

    return write


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["007", "7"], ["007", "7"]),
        (["9007199254740993", "9007199254740992", ""], [2**53 + 1, 2**53]),
        (["123456789012345678901", "5"], ["123456789012345678901", "5"]),
        (["1", ".", ".a", "NA", "#N/A", "2"], [1, 2]),
        (["None", "none", "Nan"], ["None", "none", "Nan"]),
        (["TRUE", "false", ""], [True, False]),
        (["0.1", "−2e-3", "1.234"], [0.1, -0.002, 1.234]),
        (['"1,234.5"', "2"], [1234.5, 2]),
        (["Peña\u00a01", "Pen\u0303a 1", "\u200bPeña 1"], ["Peña 1"] * 3),
        (["5%", "7"], ["5%", "7"]),
        (['"two\nlines"', '"a, ""b"""'], ["two\nlines", 'a, "b"']),
    ],
    ids=str,
)
def test_values(csv, cells, expected):
    frame = csv("k,x,z\n" + "".join(f"{k},{cell},0\n" for k, cell in enumerate(cells)))
    assert len(frame) == len(cells)
    assert frame["x"].dropna().tolist() == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n1.234;0,5\n2;1", 1234),
        ("x;y\n1.234;0.5\n2;1", 1.234),
        ("x;y\n1,234;0,5\n2;1", 1.234),
        ("x;y\n1.234,5;1\n2;1", 1234.5),
        ("x;y\n1\u00a0234,5;1\n2;1", 1234.5),
        ('x,y\n"1,234",0.5\n2,1', 1234),
        ("x\ty\n1.234\t1\n2\t1", 1.234),
    ],
)
def test_the_rest_of_the_file_settles_a_mark(csv, content, expected):
    assert csv(content)["x"][0] == expected


@pytest.mark.parametrize(
    "content", ["x;y\n1.234;1\n2;1", "x;y\n1,234;1\n2;1", 'x,y\n"1,234",1\n2,1']
)
def test_an_unsettled_mark_is_not_guessed(csv, content):
    with pytest.warns(SpillregWarning, match="`x` was left as text.*decimal option"):
        assert csv(content)["x"][1] == "2"
    assert {csv(content, decimal=mark)["x"][0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("first", "second"), [("1.1", "1.10"), ("12E3", "12000"), ("1.23457E+15", "2")]
)
def test_ids_that_numbers_would_merge_are_refused(csv, first, second):
    content = f"Y,D,hh\n1,0,{first}\n2,1,{first}\n4,0,{second}\n3,1,{second}\n5,1,{second}\n"
    with pytest.raises(SpillregError, match="`hh` has ids"):
        fit("Y ~ D", csv(content))
    assert csv(content, text="hh")["hh"].unique().tolist() == [first, second]


def test_an_unknown_code_page_gets_a_warning_and_an_option(csv):
    content = "имя,x\nа,1\n".encode("cp1251")
    with pytest.warns(SpillregWarning, match="not UTF-8 at line 1"):
        assert csv(content)["x"].tolist() == [1]
    assert list(csv(content, encoding="cp1251")) == ["имя", "x"]


def test_a_note_or_total_is_dropped_aloud_and_a_bare_id_is_kept(csv):
    with pytest.warns(SpillregWarning, match='Line 4 .*"Total"'):
        assert len(csv("hh,x\na,1\nb,2\nTotal,3\n")) == 2
    assert len(csv("hh,x\na,1\nb,2\nc,\n")) == 3


def test_headers(csv):
    assert list(csv(",a,b\n0,1,2\n")) == ["column 1", "a", "b"]
    assert list(csv("id,2019,2020\na,1,2\n")) == ["id", "2019", "2020"]
    assert list(csv("a,b\nc,d\n1,2\n", header=2)) == ["c", "d"]
    assert csv("a,b\nyes,NA\nno,2\n").shape == (2, 2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,0\n", {}, "Line 3 of a.csv has 4 fields"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", {}, "Line 4 of a.csv has 2 fields"),
        ('a,b,c\n1,2,3\n1,2,3\n1,2,"x\n4,5,6\n7,8,9\n', {}, "Line 4 of a.csv opens a quote"),
        ("", {}, "is empty"),
        ("\n\n", {}, "no header"),
        (b"PK\x03\x04abc", {}, "not text"),
        (b"a,b\n\xff,1", {"encoding": "utf-8"}, "Line 2 of a.csv is not utf-8"),
        ("a,b\n1,2", {"encoding": "martian"}, "no encoding"),
        ("a,b\n1,2", {"sheet": "x"}, "`sheet` does not apply"),
        ("a,b\n1,2", {"text": "c"}, "no column `c`"),
    ],
)
def test_broken_text_files(csv, content, options, message):
    with pytest.raises(SpillregError, match=message):
        csv(content, **options)


@pytest.mark.parametrize("suffix", [".dta", ".xlsx", ".parquet", ".sav"])
def test_a_file_that_is_not_what_its_extension_says(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_text("a,b\n1,2\n")
    with pytest.raises(SpillregError, match=f"a{suffix} (cannot be read|is not a)"):
        read(tmp_path / f"a{suffix}")


def test_a_workbook_keeps_text_ids_and_says_which_sheet_it_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        for row in (["id", name], ["007", 1.5], [7, None]):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(SpillregWarning, match="sheet `first` of a.xlsx, not second"):
        assert read(tmp_path / "a.xlsx")["id"].tolist() == ["007", "7"]
    assert list(read(tmp_path / "a.xlsx", sheet="second")) == ["id", "second"]
    with pytest.raises(SpillregError, match="Did you mean `second`"):
        read(tmp_path / "a.xlsx", sheet="secnod")


def test_stata_labels(tmp_path, data):
    data = data.assign(arm=data["D"] + 1, flipped=1 - data["D"], years=data["school"] + 89)
    labels = {
        "arm": {1: "none", 2: "cash"},
        "flipped": {0: "Treated", 1: "Control"},
        "years": {99: "unknown"},
        "school": dict.fromkeys(range(1, 11), "St Mary's"),
    }
    data.to_stata(tmp_path / "a.dta", value_labels=labels)
    found = read(tmp_path / "a.dta")
    assert list(found["arm"].cat.categories) == ["none", "cash"]
    np.testing.assert_array_equal(found[["years", "school"]], data[["years", "school"]])
    pd.testing.assert_series_equal(
        read(tmp_path / "a.dta", labels=False)["arm"], data["arm"], check_dtype=False
    )
    expected = fit("Y ~ peers(D)", data).params
    for treatment in ('arm == "cash"', 'flipped == "Treated"', "flipped == 0"):
        np.testing.assert_allclose(fit(f"Y ~ peers({treatment})", found).params, expected)
    with pytest.raises(SpillregError, match='value label "Treated" on 0'):
        fit("Y ~ peers(flipped)", found)
