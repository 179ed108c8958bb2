"""Compiling tables as a paper would: at 11pt, with one-inch margins."""

import os
import re
import shutil
import subprocess

import pytest

PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs}
\begin{document}
"""
#: What LaTeX logs when something runs off the side or the bottom of a page, or is not printed.
_FAULT = re.compile(r"^(?:Overfull \\[hv]box|LaTeX Warning: Float too large|Missing char).*", re.M)


def require_pdflatex():
    """In CI, a missing one is a failure."""
    if not shutil.which("pdflatex"):
        in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
        (pytest.fail if in_ci else pytest.skip)("needs pdflatex, with booktabs")


def faults(tables, folder):
    """The faults that one run of pdflatex finds in some tables' LaTeX, which is in `t.tex`."""
    require_pdflatex()
    body = "\n\\clearpage\n".join(tables)
    (folder / "t.tex").write_text(f"{PREAMBLE}{body}\n\\end{{document}}\n", encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-draftmode", "-halt-on-error", "-no-shell-escape", "t.tex"],
        cwd=folder,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-1500:].decode(errors="replace")
    return _FAULT.findall((folder / "t.log").read_text(errors="replace"))
