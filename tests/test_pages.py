"""The manual's code runs, its output is true, and it leaves nothing public out."""

import re

import pytest
from conftest import real_file
from pages import PAGES, rerun
from support import ROOT


@pytest.fixture(params=PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def page(request):
    return request.param


def test_the_shown_output_is_true(page, request, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    if 'environ["SPILLREG_DATA"]' in text:
        files = [real_file(name) for name in re.findall(r'/ "(\w+\.csv)"', text)]
        files = files or [request.getfixturevalue("bogota_path")]
        monkeypatch.setenv("SPILLREG_DATA", str(files[0].parent))
    monkeypatch.chdir(tmp_path)
    assert rerun(text) == text, "if the change is meant, run `python tests/pages.py`"


def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_picture_is_on_a_page():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    pictures = sorted(ROOT.glob("vignettes/images/*"))
    assert [picture.name for picture in pictures if f"images/{picture.name}" not in manual] == []
