"""`python tests/pictures.py` redraws the manual's pictures of a typeset table and of a report.

It needs the job-placement data in SPILLREG_DATA, and pdflatex, pdftoppm and chromium on the PATH.
"""

import os
import subprocess
import tempfile
from pathlib import Path

from matplotlib import pyplot
from PIL import Image, ImageChops, ImageOps
from support import ROOT
from typesetting import PREAMBLE

import spillreg

IMAGES = ROOT / "vignettes/images"
LABELS = {"cdd6m": "employment", "anonale": "agency"}
#: The width of the browser's window, and a height that holds the whole page, in pixels.
WINDOW = 800, 4000
#: Chromium needs no network to show a file.
BROWSER = "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync"
BROWSER += " --disable-background-networking --disable-component-update --hide-scrollbars"


def run(command, folder):
    subprocess.run(command, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)


def trimmed(path):
    """A picture without its white margins."""
    picture = Image.open(path).convert("RGB")
    return picture.crop(ImageChops.invert(picture).getbbox())


def save(picture, name):
    framed = ImageOps.expand(picture, 20, "white")
    framed.quantize(64, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


def typeset_table(fit, folder):
    table = fit.to_latex(labels=LABELS)
    document = f"{PREAMBLE}\\pagestyle{{empty}}\n{table}\n\\end{{document}}\n"
    (folder / "table.tex").write_text(document, "utf-8")
    run(["pdflatex", "-halt-on-error", "-no-shell-escape", "table.tex"], folder)
    run(["pdftoppm", "-png", "-r", "130", "-singlefile", "table.pdf", "table"], folder)
    return trimmed(folder / "table.png")


def report_in_two_columns(fit, folder):
    fit.report(folder / "analysis.html", labels=LABELS)
    flags = [f"--user-data-dir={folder / 'profile'}", "--window-size={},{}".format(*WINDOW)]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    address = (folder / "analysis.html").as_uri()
    run([*BROWSER.split(), *flags, f"--screenshot={folder / 'page.png'}", address], folder)

    page = trimmed(folder / "page.png")
    cut = last_gap_above(page, int(0.6 * page.height))
    gutter = 60
    sheet = Image.new("RGB", (2 * page.width + gutter, max(cut, page.height - cut)), "white")
    sheet.paste(page.crop((0, 0, page.width, cut)))
    sheet.paste(page.crop((0, cut, page.width, page.height)), (page.width + gutter, 0))
    return sheet


def last_gap_above(page, limit, height=24):
    """Where a page can be cut between two of its parts."""
    ink = ImageChops.invert(page)
    for bottom in range(limit, height, -1):
        if ink.crop((0, bottom - height, page.width, bottom)).getbbox() is None:
            return bottom
    raise ValueError("The page has no gap at which to cut it.")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    jobs = spillreg.fit(
        "cdd6m ~ saturation(assigned, pct0)",
        Path(os.environ["SPILLREG_DATA"]) / "job_placement.csv",
        group="anonale",
        assignment=spillreg.randomized(saturations="pct0"),
        vcov="CR2",
    )
    with tempfile.TemporaryDirectory() as scratch:
        save(typeset_table(jobs, Path(scratch)), "table.png")
        save(report_in_two_columns(jobs, Path(scratch)), "report.png")
