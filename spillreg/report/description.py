"""The first look at an experiment, as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from tabulate import tabulate

from spillreg.checks.first_look.counts import FIRST_STEP, LAST_STEP, Counts
from spillreg.core.errors import plural
from spillreg.exposure.peers.ties import Ties
from spillreg.report.summary import Summary
from spillreg.report.words.numbers import WIDTH

#: A longer table of cells is cut to its thinnest, and more numbers of peers are only summarized.
_MOST_CELLS, _MOST_SIZES = 16, 6


def describe(counts: Counts, findings: Sequence[str], call: str | None) -> Summary:
    ending = call or "No call that was tried runs on these data."
    blocks = [*tables(counts, "simple"), "Findings\n" + "\n".join(map(_bullet, findings))]
    summary = Summary("\n\n".join([*blocks, f"Proposed call\n{ending}"]))
    items = "".join(f"<li>{html.escape(each)}</li>" for each in findings)
    summary.html = "\n".join(
        [
            *tables(counts, "html"),
            f"<p><b>Findings</b></p>\n<ul>{items}</ul>",
            f"<p><b>Proposed call</b></p>\n<pre>{html.escape(ending)}</pre>",
        ]
    )
    return summary


def _bullet(text: str) -> str:
    lines = textwrap.wrap(text, WIDTH - 2, break_on_hyphens=False, break_long_words=False)
    return "- " + "\n  ".join(lines)


def tables(counts: Counts, style: str) -> list[str]:
    """The peers, the flow of rows and the cells, in tabulate's `style`: "simple" or "html"."""
    plain = "plain" if style == "simple" else style
    facts = [("" if k else "Peers", fact) for k, fact in enumerate(peer_facts(counts, {}))]
    peers = tabulate(facts, tablefmt=plain, disable_numparse=True)
    return [peers, *flow_and_cells(counts, style)]


def flow_and_cells(counts: Counts, style: str) -> list[str]:
    found = [_flow(counts.flow, style)]
    if len(counts.cells):
        found.append(_cells(counts, style))
    return found


def peer_facts(counts: Counts, labels: Mapping[str, str]) -> list[str]:
    """The `labels` are for the columns of groups and of times."""
    roster, table, facts = counts.roster, counts.peers, []
    if isinstance(roster.peers, Ties):
        facts += roster.peers.facts
    elif roster.group:
        column = labels.get(roster.group.name, roster.group.name)
        facts.append(f"{plural(roster.group.count, 'group')} by {column}")
    if roster.time:
        column = labels.get(roster.time.name, roster.time.name)
        facts.append(f"at each of {plural(roster.time.count, 'time')}, by {column}")
    sizes, units = table.index.to_numpy(), table["units"].to_numpy()
    if len(sizes) > _MOST_SIZES:
        median = sizes[np.searchsorted(units.cumsum(), units.sum() / 2)]
        alone = f"; {units[0]:,} with none" if sizes[0] == 0 else ""
        facts.append(f"rows have {sizes[0]:,} to {sizes[-1]:,} peers, median {median:,}{alone}")
    elif len(sizes):
        spread = (f"{count:,} with {size}" for size, count in zip(sizes, units, strict=True))
        facts.append(f"rows by their number of peers: {', '.join(spread)}")
    return facts


def _flow(flow: pd.DataFrame, style: str) -> str:
    """Each loss is also a share of the rows that had come that far."""
    remaining, body = flow.loc[FIRST_STEP].to_numpy(), []
    for step, row in zip(flow.index, flow.to_numpy(), strict=True):
        if step in (FIRST_STEP, LAST_STEP):
            body.append([step, *(f"{count:,}" for count in row)])
            continue
        shares = row / np.maximum(remaining, 1)
        losses = (f"{count:,} ({share:.0%})" for count, share in zip(row, shares, strict=True))
        body.append([f"lost for {step}", *losses])
        remaining = remaining - row
    return _table(body, ["Rows", *flow.columns], style)


def _cells(counts: Counts, style: str) -> str:
    cells = counts.cells
    title = "Cells"
    if len(cells) > _MOST_CELLS:
        title = f"The {_MOST_CELLS} thinnest of {len(cells):,} cells"
        cells = cells.nsmallest(_MOST_CELLS, "clusters")
    if counts.has_baseline_period:
        title += " after the baseline period"
    if counts.noun == "unit" and cells["units"].equals(cells["clusters"]):
        cells = cells[["units"]]
    rows = zip(cells.index, cells.to_numpy(), strict=True)
    body = [[label, *(f"{count:,}" for count in row)] for label, row in rows]
    return _table(body, [title, "rows", f"{counts.noun}s"][: 1 + cells.shape[1]], style)


def _table(body: list[list[str]], headers: list[str], style: str) -> str:
    align = ["left", *["right"] * (len(headers) - 1)]
    return str(tabulate(body, headers, tablefmt=style, disable_numparse=True, colalign=align))
