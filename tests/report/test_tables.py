import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support import SPILLS, quiet
from typesetting import faults
from worlds.groups import roster

from spillreg import Fit, OptionError, compare, fit

NASTY = r"=a_b 5% & <i>|x* [l](u) $1 #2 {c} ~^\d"


@pytest.fixture
def fits(data):
    terms = {"LIM": "lim(D) + age", "Saturated": "peers(D) + C(school)"}
    return {title: fit(f"Y ~ {term}", data) for title, term in terms.items()}


@pytest.fixture
def nasty(data):
    """That text as a column, an effect, a group, a title, a label, a note and a test's name."""
    names = {"age": NASTY + "1", "school": NASTY + "2", "household": NASTY + "3"}
    data = data.rename(columns=names)
    result = fit(f"Y ~ peers(D) + `{NASTY}1` | `{NASTY}2`", data, group=NASTY + "3")
    return compare(
        {NASTY + "4": result},
        labels={"D": NASTY + "5"},
        notes=NASTY + "6",
        tests={NASTY + "7": Fit.test_linearity, "More": [NASTY + "8"]},
    )


def test_rows_are_aligned_with_stars_and_a_footer(fits):
    frame = compare(fits).to_frame()
    footer = ["Observations", "Groups", "Fixed effects"]
    assert list(frame.index) == ["D", "peer_share", *SPILLS, "age", "Intercept", *footer]
    assert frame.loc[footer].to_numpy().tolist() == [["600"] * 2, ["200"] * 2, ["none", "school"]]
    assert frame.loc["peer_share", "Saturated"] == frame.loc[SPILLS[0], "LIM"] == ""
    for title, result in fits.items():
        for name, row in result.tidy().iterrows():
            stars = "*" * int(np.sum(row["pvalue"] < np.array([0.1, 0.05, 0.01])))
            assert (
                frame.loc[name, title] == f"{row['estimate']:z.3f}{stars} ({row['std_error']:.3f})"
            )
            assert frame.loc[name, title].split()[0] in str(compare(fits))


def test_options_at_either_end(fits):
    row = fits["Saturated"].tidy().loc["D"]
    options = {"digits": 1, "stars": False, "labels": {"D": "Treated"}, "notes": ["Mine."]}
    assert compare(fits, **options).to_markdown() == compare(fits).to_markdown(**options)
    table = compare(fits, **options)
    assert table.to_frame().loc["Treated", "Saturated"] == f"{row.iloc[0]:.1f} ({row.iloc[1]:.1f})"
    assert "*" not in str(table)
    text = " ".join(str(compare(fits, stars=[0.001, 0.2], notes="Mine.")).split())
    assert ". * p<0.2, ** p<0.001. " in text
    assert text.endswith(". Mine.")


def test_added_rows(fits):
    test = fits["Saturated"].test_linearity()
    for row in (Fit.test_linearity, {"Saturated": test}, [None, test]):
        frame = compare(fits, tests={"Linear": row}).to_frame()
        assert frame[-2:].to_numpy().tolist() == [
            ["", f"{test.stat:.3f}"],
            ["", f"{test.pvalue:.3f}"],
        ]


@quiet
def test_what_differs_between_models_gets_a_row(data):
    other = fit(
        "age ~ D + male + I(2 * male)", data, cluster="school", vcov="CR2", weights="school"
    )
    frame = compare([fit("Y ~ D", data), other]).to_frame()
    assert frame.loc[
        ["I(2 * male)", "Clusters", "Weights", "Outcome", "Standard errors"], "(2)"
    ].tolist() == [
        "NaN",
        "10",
        "school",
        "age",
        "CR2, clustered by school",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: compare({}), "takes results of fit"),
        (lambda f: compare([f["LIM"].params]), "takes results of fit"),
        (lambda f: compare(f, labels={"peershare": "x"}), "Did you mean `peer_share`"),
        (lambda f: compare(f, tests={"x": [1]}), "a list of 2 values"),
        (lambda f: compare(f, tests={"x": Fit.test_equal_sizes}), "needs a fit"),
        (lambda f: compare(f).to_html(digit=2), "Did you mean `digits`"),
        (lambda f: compare(f).to_latex(label="a}b"), "key for"),
    ],
)
def test_errors(fits, call, message):
    with pytest.raises(OptionError, match=message):
        call(fits)


def test_html_shows_text_as_text(nasty, data):
    class Reader(HTMLParser):
        text = ""

        def handle_starttag(self, tag, attributes):
            assert tag != "i"

        def handle_data(self, data):
            self.text += data

    reader = Reader()
    reader.feed(nasty._repr_html_())
    assert all(NASTY + str(k) in reader.text for k in range(1, 9))
    reader = Reader()
    reader.feed(fit(f"Y ~ peers(`{NASTY}`)", data.rename(columns={"D": NASTY}))._repr_html_())
    assert f"spill[{NASTY}=0,S=1]" in reader.text


def test_markdown_shows_text_as_text(nasty):
    escaped = r"=a_b 5% &amp; &lt;i>\|x\* [l]\(u) \$1 #2 {c} \~^\\d"
    text = nasty.to_markdown()
    assert all(escaped + str(k) in text for k in range(1, 9))
    assert {line.replace(r"\|", "").count("|") for line in text.splitlines()[:-2]} == {3}


def test_csv_has_exact_numbers_and_no_formulas(nasty, fits):
    cells = pd.read_csv(io.StringIO(nasty.to_csv()), dtype=str).fillna("").to_numpy().ravel()
    assert f"'{NASTY}1" in cells
    assert not any(cell.startswith("=") for cell in cells)
    table = pd.read_csv(io.StringIO(compare(fits).to_csv()))
    found = table.set_index(["model", "term"]).loc[compare(fits).tidy().index]
    np.testing.assert_allclose(found["std_error"], compare(fits).tidy()["std_error"], rtol=1e-12)


def test_latex_shows_text_as_text(nasty):
    escaped = (
        r"=a\_b 5\% \& \textless{}i\textgreater{}\textbar{}x* [l](u) \$1 \#2 \{c\} "
        r"\textasciitilde{}\textasciicircum{}\textbackslash{}d"
    )
    text = nasty.to_latex(caption=NASTY + "9", label="tab:a_b")
    # A label or a title may break at any space.
    *words, last = escaped.split()
    assert all(text.count(word) >= 9 for word in words)
    assert all(last + str(k) in text for k in range(1, 10))
    assert all(rule in text for rule in (r"\toprule", r"\bottomrule", r"\label{tab:a_b}"))


NOTATION = {
    "peers(D)": r"$\mathbf{1}(S=1)(1-D)$",
    "pooled(1<=S<=2)": r"$\mathbf{1}(1\leq S\leq 2)D$",
    "lim(D, interact=True)": r"$\bar{D}(1-D)$",
    'peers(D, rule="ordered", order=age)': r"$(1-D)D_{1}(1-D_{2})$",
    'peers(D, rule="stratified", by=male, additive=True)': r"$\mathbf{1}(S(\textrm{male}=1)=2)D$",
    "pooled(S>0, treatment=got_cash) * x": r"$\mathbf{1}(S>0)\textrm{got\_cash}$ $\times$ x",
}


def test_the_papers_notation():
    data = roster(0, groups=400, sizes=(3,)).assign(got_cash=lambda d: d["D"])
    for term, expected in NOTATION.items():
        table = compare(fit(f"Y ~ {term}", data))
        assert f"\n{expected} & " in table.to_latex(notation="always")
        assert "mathbf" not in table.to_latex(notation=False)


@quiet
def test_latex_compiles(nasty, tmp_path):
    data = roster(0, groups=400, sizes=(3,)).assign(got_cash=lambda d: d["D"])
    data[NASTY] = data["D"]
    terms = [*NOTATION, f"lim(`{NASTY}`)", "saturation(D, village % 2)", "peers(male == 1)"]
    tables = [compare(fit(f"Y ~ {term}", data)).to_latex() for term in terms]
    assert faults([*tables, nasty.to_latex(caption=NASTY)], tmp_path) == []


def test_control_characters_reach_no_format(fits):
    def formats(text):
        table = compare({text: fits["LIM"]}, labels={"D": text}, notes=text, rows={text: [text]})
        return str(table), table.to_latex(caption=text), table.to_html(), table.to_markdown()

    assert formats("a\x00\x07\x1b\x7f\x9b\ufeffb\tc\nd") == formats("ab c d")
