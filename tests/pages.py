"""Runs the code on the Markdown pages. `python tests/pages.py` rewrites their output and pictures.

Name pages after it to rewrite only those.

A `python` block, or a `console` block of `$ spillreg ...` lines, is run. What it prints, warnings
and errors included, must be the `text` block that follows it. Other blocks are not run.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from matplotlib import pyplot
from support import ROOT

import spillreg
from spillreg.cli import main
from spillreg.core import progress

PAGES = [ROOT / "README.md", ROOT / "grammar/README.md", *sorted(ROOT.glob("vignettes/**/*.md"))]
_BLOCK = re.compile(r"```(python|console)\n(.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def rerun(text):
    """The page with the output that its code gives now. Files go to the current folder."""
    names = {}

    def run(match):
        kind, code = match.groups()
        printed = io.StringIO()
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", spillreg.SpillregWarning)
            warnings.showwarning = lambda message, *where: print(f"SpillregWarning: {message}")
            if kind == "python":
                exec(code, names)
            else:
                for line in code.splitlines():
                    assert main(shlex.split(line.removeprefix("$ spillreg "))) == 0, (
                        printed.getvalue()
                    )
        output = "\n".join(line.rstrip() for line in printed.getvalue().rstrip().splitlines())
        return f"```{kind}\n{code}```\n" + (f"\n```text\n{output}\n```\n" if output else "")

    delay, progress.DELAY_SECONDS = progress.DELAY_SECONDS, 1e9
    try:
        return _BLOCK.sub(run, text)
    finally:
        progress.DELAY_SECONDS = delay
        pyplot.close("all")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    os.environ["SPILLREG_DATA"] = str(Path(os.environ["SPILLREG_DATA"]).resolve())
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(rerun(page.read_text("utf-8")), "utf-8")
            for picture in Path().glob("*.png"):
                if f"images/{picture}" in page.read_text("utf-8"):
                    shutil.copy(picture, ROOT / "vignettes/images")
