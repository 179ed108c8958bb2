"""Files that could be misread without anyone noticing."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from support import assert_same_fit

from spillreg import SpillregError, SpillregWarning, compare, fit, read


@pytest.fixture
def csv(tmp_path):
    def write(content, **options):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        return read(tmp_path / "a.csv", **options)

    return write


@pytest.fixture
def sheet(tmp_path):
    def write(rows, merged=(), **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "a.xlsx")
        return read(tmp_path / "a.xlsx", **options)

    return write


@pytest.fixture
def dated(data):
    return data.assign(
        date=pd.Timestamp("2024-03-01") + pd.to_timedelta(data["household"] % 3, "D")
    )


@pytest.mark.parametrize("form", ["xlsx", "%Y-%m-%d", "%Y-%m-%d %H:%M:%S"])
def test_dates_compare_as_dates(dated, tmp_path, form):
    path = tmp_path / ("a.xlsx" if form == "xlsx" else "a.csv")
    dated.to_excel(path, index=False) if form == "xlsx" else dated.to_csv(
        path, date_format=form, index=False
    )
    for subset in ("date <= '2024-03-02'", "date.between('2024-03-01', '2024-03-02')"):
        assert fit("Y ~ lim(D)", path, subset=subset).nobs == (dated["date"].dt.day <= 2).sum()


def test_dates_in_text_are_neither_sorted_as_text_nor_expanded(dated):
    texts = dated.assign(date=dated["date"].dt.strftime("%d/%m/%Y"))
    with pytest.raises(SpillregError, match="holds dates as text.*dayfirst"):
        fit("Y ~ lim(D)", texts, subset="date > '15/02/2024'")
    with pytest.raises(SpillregError, match=r"holds dates.*C\(date\)"):
        fit("Y ~ lim(D) + date", texts)
    with pytest.raises(SpillregError, match="its day or its month first"):
        fit("Y ~ lim(D)", dated, subset="date > '02/03/2024'")
    assert fit("Y ~ lim(D) + C(date)", texts).nobs == 600


def test_a_numeric_cell_is_never_parsed_again(sheet):
    found = sheet([["x", "y"], [1.234, "1.234"], ["2,5", "2,5"], [None, 3]], decimal=",")
    np.testing.assert_array_equal(found, [[1.234, 1234], [2.5, 2.5], [np.nan, 3]])


def test_cells_keep_their_types(sheet):
    day = datetime.datetime(2024, 3, 2)
    found = sheet([["d", "b", "n", "m"], [day, True, 7, 1.5], ["NA", False, 8, "none"]])
    assert [dtype.kind for dtype in found.dtypes][:3] == ["M", "b", "i"]
    assert (found["d"][0], found["m"].tolist()) == (day, ["1.5", "none"])


def test_a_merged_cell_fills_its_range(sheet):
    rows = [["household", "x"], [1, 5], [None, 6], [None, 7], [2, 8], [None, 9]]
    assert sheet(rows, ["A2:A4", "A5:A6"])["household"].tolist() == [1, 1, 1, 2, 2]


def test_error_cells_and_unsaved_formulas(sheet, csv):
    with pytest.warns(SpillregWarning, match="`hh` has 2 error cells, such as #REF!"):
        assert sheet([["x", "hh"], [1, 4], [2, "#REF!"], [3, "#VALUE!"]])["hh"].count() == 1
    with pytest.warns(SpillregWarning, match="`hh` has 1 error cell"):
        assert csv("x,hh\n1,a\n2,#REF!\n")["hh"].count() == 1
    with pytest.warns(SpillregWarning, match="`y` has 2 formulas with no saved value.*save it"):
        assert sheet([["x", "y"], [1, "=A2*2"], [2, "=A3*2"]])["y"].isna().all()


def test_marks_that_one_column_does_not_settle_for_another(csv):
    assert csv('a,b\n2.850,"0,25"\n3,"1,25"\n')["a"][0] == 2850
    for content in ('a,b\n2.850,"1,25"\n3,2\n', 'a,b\n"1,250","1,3"\n300,2\n'):
        with pytest.warns(SpillregWarning, match="was left as text"):
            assert csv(content).dtypes.map(lambda dtype: dtype.kind).tolist() == ["O", "O"]


def test_ticked_answers_are_not_thousands(csv):
    assert csv("k,x\n1,1 101\n2,2 104 105\n")["x"].tolist() == ["1 101", "2 104 105"]
    assert csv("k,x\n1,1 101\n2,25 000\n")["x"].tolist() == [1101, 25000]
    assert csv("k,x\n1,1\u00a0101\n2,2\n")["x"].tolist() == [1101, 2]


@pytest.mark.parametrize("form", ["${}", "₹{}", "KSh {}", "R$ {}", "Rs. {}", "{} FCFA", "{}/="])
def test_money_is_not_expanded_to_dummies(data, form):
    with pytest.raises(SpillregError, match="`wage` looks numeric"):
        fit("Y ~ D + wage", data.assign(wage=[form.format(1000 + k % 9) for k in range(600)]))


def test_long_and_awkward_notes(csv):
    note = "late, ill, poor, far,\nrain, mud, flood, fees"
    assert csv(f'a,b,c,d,e,f,g,h\n1,2,3,4,5,6,7,"{note}"\n1,2,3,4,5,6,7,8\n')["h"][0] == note
    assert len(csv(f"a,b\n1,{'x' * 200_000}\n2,y\n")["b"][0]) == 200_000
    with pytest.raises(SpillregError, match="Line 2 of a.csv opens a quote"):
        csv('a,b,c\n1,2,"x\n4,5,6\n7,8,9"\n1,2,3\n')


def test_headers_of_several_rows(csv, sheet):
    found = csv(
        'Q1,Q2\nYour age?,Your income?\n"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n1,2\n'
    )
    assert found.to_dict("list") == {"Q1": [1], "Q2": [2]}
    assert found.attrs["variable_labels"]["Q1"] == "Your age?"
    rows = [
        ["id", "Baseline", None, "Endline", None],
        [None, "score", "age", "score", "grade"],
        [1, 2, 3, 4, 5],
        [6, 7, 8, 9, 0],
    ]
    names = ["id", "Baseline score", "age", "Endline score", "grade"]
    assert list(sheet(rows, ["A1:A2", "B1:C1", "D1:E1"])) == names
    assert (
        list(
            csv("".join(",".join(str("" if c is None else c) for c in row) + "\n" for row in rows))
        )
        == names
    )
    assert list(csv("Exported by A,on 5 May,do not edit\nid,x,y\n1,2,3\n4,5,6\n")) == [
        "id",
        "x",
        "y",
    ]
    assert len(csv("id,x,y\na,absent,absent\nb,2,3\nc,5,6\n")) == 3


def test_ages_with_a_zero_and_a_sheet_of_one_column(csv, sheet):
    found = csv("Y,age\n1,09\n3,10\n2,11\n5,09\n4,09\n")
    assert found["age"].tolist() == [9, 10, 11, 9, 9]
    assert fit("Y ~ 1", found, vcov="iid", subset='age == "09"').nobs == 3
    assert sheet([["x"], [1], [2]])["x"].tolist() == [1, 2]


def test_stata_years_non_answers_and_titles(data, tmp_path):
    data["year"] = pd.to_datetime((2000 + data["school"]).astype(str))
    data.loc[:4, "age"] = -999
    data.to_stata(
        tmp_path / "a.dta",
        convert_dates={"year": "ty"},
        value_labels={"age": {-999: "Don't know"}},
        variable_labels={"year": "Cohort"},
    )
    result = fit("Y ~ D + year", tmp_path / "a.dta")
    assert result.params["year"] == pytest.approx(fit("Y ~ D + school", data).params["school"])
    assert "Cohort" in compare(result, labels=True).to_frame().index
    for source in (tmp_path / "a.dta", read(tmp_path / "a.dta")):
        for formula in ("age ~ D", "Y ~ D + I(age**2)"):
            with pytest.warns(SpillregWarning, match='-999, labelled "Don\'t know", on 5 rows'):
                fit(formula, source)
        assert fit("Y ~ D + I(age.replace(-999, np.nan))", source).nobs == 595


def test_latin_1_labels_get_one_warning(data, tmp_path):
    path = tmp_path / "a.dta"
    data.assign(D=data["D"] + 1).to_stata(
        path, version=118, value_labels={"D": {1: "niXo", 2: "niXa"}}
    )
    path.write_bytes(path.read_bytes().replace(b"niXo", b"ni\xf1o").replace(b"niXa", b"ni\xf1a"))
    with pytest.warns(Warning) as caught:  # noqa: PT030
        assert list(read(path)["D"].cat.categories) == ["niño", "niña"]
    assert [w.category for w in caught] == [SpillregWarning]


def test_spss_declared_missing_values_and_labels(data, tmp_path):
    coded = data.assign(age=data["age"].mask(data.index < 5, 99))
    pyreadstat.write_sav(
        coded,
        str(tmp_path / "a.sav"),
        missing_ranges={"age": [99]},
        variable_value_labels={"male": {0: "Girl", 1: "Boy"}},
        column_labels={"age": "Age in years"},
    )
    result = fit("Y ~ D + age", tmp_path / "a.sav", subset='male == "Boy"')
    assert_same_fit(result, fit("Y ~ D + age", data[5:], subset="male == 1"))
    labels = read(tmp_path / "a.sav").attrs["variable_labels"]
    assert "Age in years" in str(compare(result, labels=labels))


def test_without_rdata_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    (tmp_path / "a.rds").write_bytes(b"x")
    with pytest.raises(SpillregError, match='"r" extra'):
        read(tmp_path / "a.rds")
