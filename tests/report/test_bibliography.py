"""The manual's references are the bibliography's, and its mathematics survives Markdown."""

import re
from urllib.parse import unquote

import pytest
from support import ROOT

from spillreg.report.bibliography import bibliography, years

METHODS = [ROOT / "vignettes/methods.md", *sorted(ROOT.glob("vignettes/methods/*.md"))]


def test_every_entry_of_the_file_is_read_whole():
    text = (ROOT / "spillreg/report/references.bib").read_text("utf-8")
    assert "\n\n".join(source.bibtex for source in bibliography().values()) == text.strip()
    assert sum(len(source.fields) for source in bibliography().values()) == text.count(" = {")


def test_a_reference_has_the_fields_of_its_entry_and_no_others():
    assert bibliography()["conley1999"].reference() == (
        "Conley, Timothy G. (1999). GMM Estimation with Cross Sectional Dependence. Journal of "
        "Econometrics 92(1): 1–45. https://doi.org/10.1016/S0304-4076(98)00084-0"
    )
    assert bibliography()["gao2023"].reference() == (
        "Gao, Mengsi and Peng Ding (2023). Causal Inference in Network Experiments: "
        "Regression-Based Analysis and Design-Based Properties. arXiv:2309.07476."
    )


def test_two_works_of_one_year_get_letters_only_when_both_are_cited():
    assert years(["vazquezbare2023", "lin2013"]) == {"lin2013": "2013", "vazquezbare2023": "2023"}
    both = years(["vazquezbare2023", "vazquezbare2023iv"])
    assert both == {"vazquezbare2023": "2023a", "vazquezbare2023iv": "2023b"}


def test_the_page_of_references_is_the_bibliography():
    page = (ROOT / "vignettes/references.md").read_text("utf-8")
    page = re.sub(r"\[doi:(\S+)\]\(\S+?doi.org/(\S+)\)", _linked_doi, page)
    expected = [bibliography()[key].reference() for key in years(bibliography())]
    assert re.findall(r"^- (.*)", page, re.MULTILINE) == expected


def _linked_doi(match):
    assert unquote(match[2]) == match[1]
    return f"https://doi.org/{match[1]}"


@pytest.mark.parametrize("page", METHODS, ids=lambda page: page.name)
def test_each_citation_names_a_source(page):
    text = " ".join(page.read_text("utf-8").split())
    known = [(source.authors, source.fields["year"]) for source in bibliography().values()]
    for year in re.finditer(r" \(?((?:19|20)\d\d)[),]", text):
        before = text[: year.start()]
        assert any(before.endswith(name) and y == year[1] for name, y in known), before[-40:]


@pytest.mark.parametrize("page", METHODS, ids=lambda page: page.name)
def test_markdown_leaves_the_mathematics_alone(page):
    """GitHub reads Markdown first, so these would be escapes, emphasis, tags or a table's bars."""
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    mathematics = re.compile(
        r"\n\n\$\$\n[^$]+\n\$\$\n(?=\n)|(?<=[\s(])\$(?! )[^$\n]+(?<! )\$(?![\w-])"
    )
    assert "$" not in mathematics.sub("", text)
    for formula in mathematics.findall(text):
        assert not re.search(r"\\\W|[*|<>]|\W_|\\operatorname|\n[-+=]", formula), formula
        assert formula.count("{") == formula.count("}"), formula
