"""Any table fits its page, and loses nothing on the way."""

import io
import re
from collections import Counter

import docx
import numpy as np
import pandas as pd
import pytest
from support import quiet
from typesetting import faults
from worlds.frames import random_text
from worlds.groups import roster

from spillreg import balance, compare, fit


def random_table(seed):
    """A table of frames, and its caption."""
    rng = np.random.default_rng(seed)
    width, height = rng.choice([1, 2, 4, 7, 14]), rng.choice([1, 3, 8, 30], p=[0.3, 0.3, 0.3, 0.1])
    length = rng.choice([1, 3, 12])
    names = [f"{random_text(rng, length)} {k}" for k in range(height)]
    shared, frames = [f"{random_text(rng, length)}, " for _ in range(3)], {}
    for k in range(width):
        scale = 10.0 ** rng.choice([-7, 0, 0, 0, 3, 9, 60], p=[0.1, 0.2, 0.2, 0.2, 0.2, 0.08, 0.02])
        columns = {"estimate": rng.normal(0, 4, height), "std_error": rng.uniform(1, 2, height)}
        title = shared[3 * k // width] * (seed % 2) + f"{random_text(rng, length)} {k}"
        frames[title] = scale * pd.DataFrame(columns, names)
    table = compare(
        frames,
        below=rng.choice(["std_error", "interval"]),
        digits=int(rng.choice([0, 3, 6])),
        stars=[0.1, 0.05, 0.01, 0.001][: rng.integers(1, 5)],
        notes=random_text(rng, rng.choice([1, 40, 900], p=[0.4, 0.5, 0.1])),
        rows={f"{random_text(rng, length)} row": [random_text(rng, 5) for _ in frames]},
    )
    return table, random_text(rng, 30) if seed % 3 else None


@quiet
def test_no_table_runs_off_the_page(tmp_path):
    sources = []
    for seed in (*range(28), 101, 388):  # The last two have captions that are hard to break.
        table, caption = random_table(seed)
        sources.append(table.to_latex(caption=caption))
    rng, data = np.random.default_rng(0), roster(0, groups=300, sizes=(3,))
    data["arm"] = rng.choice(["none", "cash", "food"], len(data))
    terms = ['peers(arm, control="none")', "peers(D) * male", "lim(D, by=male, interact=True)"]
    for result in (fit(f"Y ~ {term}", data) for term in terms):
        for length in (1, 4, 12):
            names = ["male", "arm", "cash"] if "arm" in result.formula else ["male", "D"]
            labels = {name: random_text(rng, length) for name in names}
            sources.append(compare([result] * 5, labels=labels).to_latex(caption=""))
    assert sum("(continued)" in source for source in sources) > 5
    assert faults(sources, tmp_path) == []


def test_the_check_sees_a_table_that_runs_off(tmp_path):
    wide = r"\noindent\begin{tabular}{l}" + "W" * 60 + r"\end{tabular}"
    long = r"\begin{table}\rule{1pt}{700pt}\end{table}"
    assert len(faults([wide, long], tmp_path)) == 2


def numbered(rows, columns):
    """A table in which each estimate names its row and column, as 12.003 does."""
    index = [f"Row {row}" for row in range(rows)]
    return compare(
        {
            f"Column {k}": pd.DataFrame(
                {"estimate": np.arange(rows) + k / 1000, "std_error": 0.5}, index
            )
            for k in range(columns)
        },
        stars=False,
    )


@pytest.mark.parametrize(("rows", "columns"), [(2, 3), (3, 25), (60, 2), (30, 15)])
def test_panels_and_pages_keep_each_number_in_its_row_and_column(rows, columns):
    def cells(lines):
        for line in lines:
            if "Column" in " ".join(line):
                titles = [int(re.search(r"Column\W+(\d+)", cell)[1]) for cell in line[1:]]
            elif line[0].startswith("Row") and not line[1].startswith("("):
                for title, cell in zip(titles, line[1:], strict=True):
                    yield int(line[0][4:]), title, cell

    table = numbered(rows, columns)
    expected = Counter((r, c, f"{r}.{c:03}") for r in range(rows) for c in range(columns))
    source = table.to_latex(caption="Numbers")
    lines = (line[:-3].split(" & ") for line in source.splitlines() if line.endswith(r" \\"))
    assert Counter(cells(lines)) == expected
    assert source.count(r"\caption") == 1
    if rows < 5:
        grids = docx.Document(io.BytesIO(table.to_docx())).tables
        lines = ([cell.text for cell in row.cells] for grid in grids for row in grid.rows)
        assert Counter(cells(lines)) == expected
        assert (len(grids) > 1) == (columns > 10)


@pytest.mark.parametrize("seed", range(8))
def test_a_word_table_stays_within_the_margins_at_a_readable_size(seed):
    document = docx.Document(io.BytesIO(random_table(seed)[0].to_docx(keep=" 0$")))
    page = document.sections[0]
    for grid in document.tables:
        widths = [column.width for column in grid.columns]
        assert min(widths) > 0
        assert sum(widths) <= page.page_width - page.left_margin - page.right_margin
    assert document.styles["Normal"].font.size.pt >= 9


@pytest.fixture(scope="module")
def saturations():
    data, rng = roster(0, groups=120, sizes=(6,)), np.random.default_rng(0)
    data["arm"] = data["household"] % 3
    data["share"] = (1 + data["arm"]) / 4
    data["D"] = 1 * (rng.random(len(data)) < data["share"])
    return data.assign(region=rng.choice(["north", "south"], len(data)))


def word_cells(table):
    grids = docx.Document(io.BytesIO(table.to_docx())).tables
    return [[[cell.text for cell in row.cells] for row in grid.rows] for grid in grids]


@quiet
def test_three_saturations_fit_one_panel_with_no_blank_line(saturations):
    table = balance("age + region ~ saturation(D, share)", saturations, draws=19)
    assert table.to_latex().count(r"\toprule") == 1
    (grid,) = word_cells(table)
    assert grid[0][2:7] == ["Untreated, saturation"] * 2 + ["Treated, saturation"] * 3
    assert grid[1][2:7] == ["50%", "75%", "25%", "50%", "75%"]
    assert all(any(row[1:]) for row in grid)
    assert "\n\n" not in str(table)


@quiet
def test_a_header_breaks_between_its_phrases(saturations):
    table = balance("age ~ saturation(D, arm)", saturations, draws=19)
    source, (grid,) = table.to_latex(), word_cells(table)
    assert source.count(r"\toprule") == 1
    assert len(re.findall(r"\{c\}arm = \d\\\\", source)) == 5
    assert all(title.startswith("arm\xa0=\xa0") for title in grid[1][2:7])


def test_rounding_error_is_shown_as_zero():
    frame = pd.DataFrame({"estimate": [-1.6e-15, 4e-5], "std_error": 2.5e-5}, ["noise", "small"])
    cells = compare(frame, stars=False).to_frame().iloc[:, 0]
    assert list(cells[:2]) == ["0.000 (2.5e-05)", "4.0e-05 (2.5e-05)"]
