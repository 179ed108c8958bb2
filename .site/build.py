"""Builds the manual as a site: `python .site/build.py [FOLDER]`. Any warning is an error.

The pages are plain Markdown, so Sphinx reads a copy of them to which the navigation and the
generated reference are added. The site goes to FOLDER, by default `.site/html`.
"""

import itertools
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import reference
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
#: The characters that fit on a line of code, on a desktop's screen.
COLUMNS = 100
OUTPUT = re.compile(r"^```text\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def copy_pages(source: Path) -> None:
    """Copy the manual to `source`, with the README as the home page."""
    for folder in ("vignettes", "grammar"):
        shutil.copytree(ROOT / folder, source / folder)
    shutil.copy(ROOT / "README.md", source / "index.md")
    for page in source.rglob("*.md"):
        text = page.read_text("utf-8")
        text = re.sub(r"\]\(((?:\.\./)+)README\.md", r"](\1index.md", text)
        page.write_text(OUTPUT.sub(with_sentences_apart, text), "utf-8")


def with_sentences_apart(output: re.Match[str]) -> str:
    """A warning or a sentence is one long line, which must wrap. A printed table must not."""
    blocks = []
    for style, lines in itertools.groupby(output[1].splitlines(), _style_of):
        if text := "\n".join(lines).strip("\n"):
            blocks.append(f"```{{code-block}} text\n:class: {style}\n\n{text}\n```")
    return "\n\n".join(blocks)


def _style_of(line: str) -> str:
    """The class of a printed line, in `site.css`."""
    if line.startswith(("SpillregWarning: ", "spillreg: warning: ")):
        return "printed-warning"
    has_columns = "  " in line
    return "printed-sentence" if len(line) > COLUMNS and not has_columns else "printed"


def add_contents(page: Path, entries: list[str], caption: str = "") -> None:
    """Put some pages below `page` in the sidebar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    with page.open("a", encoding="utf-8") as file:
        print("", "```{toctree}", *options, "", *entries, "```", sep="\n", file=file)


def add_navigation(source: Path) -> None:
    """A page that `navigation.toml` leaves out fails the build."""
    sections = tomllib.loads((HERE / "navigation.toml").read_text("utf-8"))
    for caption, pages in sections.items():
        add_contents(source / "index.md", pages, caption)
    for folder in (source / "vignettes").iterdir():
        index = folder.with_suffix(".md")
        if folder.is_dir() and index.exists():
            linked = re.findall(rf"\]\(({folder.name}/[\w-]+)\.md", index.read_text("utf-8"))
            add_contents(index, list(dict.fromkeys(linked)))


def build(site: Path) -> int:
    """Return Sphinx's exit status."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        copy_pages(source)
        add_navigation(source)
        add_contents(source / "index.md", reference.write(source), "API reference")
        folders = ["--conf-dir", HERE, "--doctree-dir", Path(scratch) / "doctrees", source, site]
        return build_main(["--fail-on-warning", "--quiet", "--write-all", *map(str, folders)])


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE / "html"
    if status := build(folder):
        sys.exit(status)
    print(f"Open {folder / 'index.html'}")
