"""Links from the reference to the manual. They follow from the pages' code, so none goes stale."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

HERE = Path(__file__).resolve().parent
#: These pages name much, and teach none of it.
LEFT_OUT = ("api", "maintaining", "performance", "references", "upgrading")
MOST_LINKS = 3
_CODE = re.compile(r"```.*?```|`[^`\n]+`", re.DOTALL)
_OUTPUT = "```text"


@cache
def _code_by_page() -> dict[str, str]:
    """The blocks and spans of code on each page, in the order of the sidebar."""
    sections = tomllib.loads((HERE / "navigation.toml").read_text("utf-8"))
    found = {}
    for page in (page for pages in sections.values() for page in pages):
        if Path(page).name not in LEFT_OUT:
            code = _CODE.findall((HERE.parent / f"{page}.md").read_text("utf-8"))
            found[page] = "\n".join(each for each in code if not each.startswith(_OUTPUT))
    return found


def sentence(pattern: str) -> list[str]:
    """Links to the first page whose code has the pattern, and to those that have it most."""
    uses = {page: len(re.findall(pattern, code)) for page, code in _code_by_page().items()}
    pages = [page for page, count in uses.items() if count]
    if not pages:
        return []
    first, *others = pages
    chosen = [first, *sorted(others, key=uses.__getitem__, reverse=True)][:MOST_LINKS]
    links = "; ".join(f":doc:`/{page}`" for page in chosen)
    return [f"*In the manual:* {links}.", ""]


def _pattern(kind: str, full_name: str) -> str | None:
    """How a page's code names an object. Many classes have a `plot`, and pages mean the fit's."""
    *_, owner, name = ["", *full_name.split(".")]
    if kind == "function":
        return rf"(?:(?<![\w.])|\b{owner}\.){name}\(|[`.]{name}`"
    if kind == "method" and owner in ("Fit", "Fits", "Design"):
        return rf"[`.]{name}[(`]"
    if kind in ("class", "exception"):
        # A `FirstStage` comes from `first_stage`.
        maker = re.sub(r"(?<=.)(?=[A-Z])", "_", name).lower()
        return rf"\b{name}\b|\b{maker}\("
    if kind == "module":
        return rf"\b{name}\."
    return None


def add_to_docstring(_: Sphinx, kind: str, name: str, __: Any, ___: Any, lines: list[str]) -> None:
    """Put the links under the first paragraph."""
    pattern = _pattern(kind, name)
    filled = [position for position, line in enumerate(lines) if line.strip()]
    if pattern and filled:
        lines.append("")
        end = lines.index("", filled[0]) + 1
        lines[end:end] = sentence(pattern)
