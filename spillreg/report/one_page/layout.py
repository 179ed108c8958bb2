"""A report as one HTML page, which loads nothing and runs nothing. All text is escaped here."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

from spillreg.report.formats import plain
from spillreg.report.one_page.pictures import Picture
from spillreg.report.tables.table import Table
from spillreg.report.words import escape

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 46em; margin: 0 auto; padding: 1em 1em 3em; overflow-wrap: break-word; }
h1 { font-size: 1.6em; line-height: 1.25; }
h2 { font-size: 1.15em; margin: 1.8em 0 0.6em; border-bottom: 1px solid #ccc; }
pre, code { font-family: ui-monospace, monospace; font-size: 0.875em; }
pre { background: #f4f4f4; padding: 0.8em; white-space: pre-wrap;
  text-indent: 8ch hanging each-line; }
.warning { border-left: 4px solid #E69F00; background: #fff8e8; padding: 0.5em 0.8em; }
.scrolls { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.counts th, .counts td { padding: 0.1em 0 0.1em 1em; vertical-align: top; }
.counts tr > :first-child { padding-left: 0; text-align: left; }
.counts thead { border-bottom: 1px solid; }
.estimates table { width: 100% !important; }
.estimates tbody tr > * { vertical-align: bottom; }
figure { margin: 1.5em 0; }
img { width: 100%; height: auto; }
figcaption, .reference { font-size: 85%; }
.reference { padding-left: 1.5em; text-indent: -1.5em; margin: 0.4em 0; }
@media (max-width: 30em) { body { font-size: 14px; } pre { word-break: break-all; } }
@media (min-width: 30em) { .counts td + td { white-space: nowrap; } }
@media print { figure, table { break-inside: avoid; } h2 { break-after: avoid; } }
"""


@dataclass(frozen=True)
class ReportPage:
    """What a report says. `counts` are HTML tables already, and all other strings are text."""

    title: str
    call: str
    peers: Sequence[str]
    counts: Sequence[str]
    warnings: Sequence[str]
    #: What the summary tells the author of the call, short of a warning.
    remarks: Sequence[str]
    table: Table
    pictures: Sequence[Picture]
    #: What the page lacks or adds beside the fit's own table, and why.
    asides: Sequence[str]
    methods: str
    references: Sequence[str]


def render(page: ReportPage) -> str:
    title = escape.html(page.title)
    warnings = [f'<p class="warning">{_with_code(each)}</p>' for each in page.warnings]
    sample = [f"<p>Peers: {_with_code('; '.join(page.peers))}.</p>"] if page.peers else []
    sample += [f'<div class="scrolls counts">{each}</div>' for each in page.counts]
    references = [f'<p class="reference">{escape.html(each)}</p>' for each in page.references]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>",
        f"<style>{_STYLE}</style>",
        "</head>",
        "<body>",
        f"<h1>{title}</h1>",
        f"<pre>{html.escape(page.call)}</pre>",
        *_section("Sample", sample),
        "<h2>Warnings</h2>",
        *(warnings or ["<p>The fit gave no warnings.</p>"]),
        *(f"<p><i>Note.</i> {_with_code(each)}</p>" for each in page.remarks),
        "<h2>Estimates</h2>",
        f'<div class="scrolls estimates">{plain.web(page.table)}</div>',
        *(f"<p>{_with_code(each)}</p>" for each in page.asides),
        *map(_figure, page.pictures),
        "<h2>Methods</h2>",
        f"<p>{escape.html(page.methods)}</p>",
        *_section("References", references),
        "</body>",
        "</html>",
    ]
    # Character references read the same whatever encoding the page is saved in.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode() + "\n"


def _section(heading: str, body: Sequence[str]) -> list[str]:
    return [f"<h2>{heading}</h2>", *body] if body else []


def _with_code(message: str) -> str:
    """A message quotes names between backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape.html(message))


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    image = f'<img alt="{escape.html(picture.subject)}" src="{source}">'
    caption = f"<figcaption>{escape.html(picture.caption)}</figcaption>" if picture.caption else ""
    return f"<figure>{image}{caption}</figure>"
