"""Word files and workbooks."""

import io
import re

import docx
import openpyxl
import pytest

from spillreg import OptionError, balance, compare, fit

TEXT = "=1+1 <b>&é"


@pytest.fixture
def result(data):
    return fit("Y ~ peers(D)", data)


@pytest.fixture
def table(result):
    return compare({TEXT: result}, labels={"D": TEXT + "\x00"}, notes=TEXT, rows={TEXT: [TEXT]})


def test_a_workbook_has_numbers_and_no_formulas(table, result):
    sheet = openpyxl.load_workbook(io.BytesIO(table.to_xlsx())).active
    texts = [cell for row in sheet for cell in row if TEXT in str(cell.value)]
    assert len(texts) >= 5
    assert {cell.data_type for cell in texts} == {"s"}
    assert (sheet["B2"].value, sheet["B2"].number_format) == (
        pytest.approx(result.params["D"]),
        '0.000"***"',
    )
    assert sheet["B3"].value == f"({result.std_errors['D']:.3f})"


def test_a_word_file_has_the_tables_text(table):
    document = docx.Document(io.BytesIO(table.to_docx(caption=TEXT)))
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert cells[0] == ["", TEXT]
    assert cells[-1] == [TEXT, TEXT]
    assert f"{cells[1][1]} {cells[2][1]}" == table.to_frame().iloc[0, 0]
    assert [TEXT in paragraph.text for paragraph in document.paragraphs] == [True, True]


def test_a_balance_table_has_headers_in_two_tiers(data):
    table = balance("I(1e4 * age) + male ~ peers(D)", data, draws=19)
    document = docx.Document(io.BytesIO(table.to_docx()))
    upper, lower = ([cell.text for cell in row.cells] for row in document.tables[0].rows[:2])
    assert upper[2:4] == ["Untreated"] * 2
    assert lower[2:4] == ["1 treated peer", "2 treated peers"]
    assert r"\multicolumn{2}{c}{Untreated}" in table.to_latex(words=True)
    assert re.search('colspan="3"[^>]*>Treated<', table.to_html(words=True))


@pytest.mark.parametrize("method", ["to_docx", "to_xlsx"])
def test_nothing_is_overwritten_unasked(table, tmp_path, method):
    (path := tmp_path / "table").write_text("mine")
    with pytest.raises(OptionError, match="overwrite=True"):
        getattr(table, method)(path)
    assert path.read_text() == "mine"
    getattr(table, method)(path, overwrite=True)
    assert path.read_bytes().startswith(b"PK")
