"""Tables under one another."""

import io

import docx
import openpyxl
import pandas as pd
import pytest
from support import quiet
from typesetting import faults

from spillreg import OptionError, balance, compare, fit, stack

pytestmark = quiet
TEXT = r"=1+1 <b>&é 50% *a_b* | \x $"


@pytest.fixture
def panels(data):
    def table(subset, term):
        return compare([fit(f"Y ~ {each}", data, subset=subset) for each in ("D", term)])

    return {TEXT: table("male == 1", "peers(D)"), "B": table("age >= 10", "lim(D)")}


def test_each_panel_keeps_its_numbers_and_what_they_share_stands_once(panels):
    table = stack(panels, notes="Mine.")
    frame = table.to_frame()
    numbers = pd.read_csv(io.StringIO(table.to_csv()))
    for title, panel in panels.items():
        whole = pd.concat([frame.loc[title], frame.loc[""]])
        assert whole.sort_index().equals(panel.to_frame().sort_index())
        assert "Observations" in frame.loc[title].index
        own = numbers[numbers["panel"].str.lstrip("'") == title].dropna(subset="estimate")
        expected = panel.tidy()["estimate"].sort_index()
        found = own.set_index(["model", "term"])["estimate"].sort_index()
        assert found.to_dict() == pytest.approx(expected.to_dict())
    notes = table.to_markdown().splitlines()[-1]
    assert [notes.count(text) for text in ("Standard errors", "p&lt;0.01", "Mine.")] == [1, 1, 1]
    assert notes.index("“B”") < notes.index("linear in the exposure")


def test_a_title_stays_text_in_every_format(panels, tmp_path):
    table = stack(panels)
    assert TEXT in repr(table).splitlines()
    assert "<b>" not in table.to_html() + table.to_markdown()
    assert r"**=1+1 &lt;b>&amp;é 50% \*a_b\* \| \\x \$**" in table.to_markdown()
    cell = openpyxl.load_workbook(io.BytesIO(table.to_xlsx())).active["A2"]
    assert (cell.value, cell.data_type) == (TEXT, "s")
    assert docx.Document(io.BytesIO(table.to_docx())).tables[0].rows[1].cells[0].text == TEXT
    many = stack({f"{k} {TEXT * k}": panels[TEXT] for k in range(9)})
    assert faults([table.to_latex(caption="A"), many.to_latex(caption="B")], tmp_path) == []


def test_a_label_may_be_for_one_panel_alone(panels):
    table = stack(panels)
    assert (TEXT, "One") in table.to_frame(labels={"spill[D=0,S=1]": "One"}).index
    with pytest.raises(OptionError, match="`nothing`, which is no row"):
        table.to_frame(labels={"nothing": "One"})


def test_other_columns_are_refused_and_lists_mend_that(data):
    first, second = fit("Y ~ D", data), fit("age ~ D", data)
    with pytest.raises(OptionError, match="same columns"):
        stack({"A": first, "B": second})
    assert list(stack({"A": [first], "B": [second]}).to_frame()) == ["(1)"]
    tables = {name: balance(f"{name} ~ D", data, draws=19) for name in ("age", "male")}
    assert stack(tables).to_latex().count(r"\textit") == 2
    for wrong in ({}, [first], {" ": first}, {"A": stack({"A": first})}):
        with pytest.raises(OptionError):
            stack(wrong)
