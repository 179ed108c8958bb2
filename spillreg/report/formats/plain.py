"""A table as text, Markdown, HTML, CSV or a frame."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd
from tabulate import SEPARATING_LINE, tabulate

from spillreg.report.tables.table import ColumnHeader, Table
from spillreg.report.words import escape
from spillreg.report.words.numbers import wrap

#: Lines up the last digits of a column, whatever follows them. tabulate would strip a space.
_PAD = "\ue000"
#: Holds the place of a section's title, which runs across the columns and widens none.
_TITLE = "\ue001"
_TABLE = "border-collapse:collapse;border-top:1px solid;width:auto;min-width:min(32em,100%)"
_LABEL = "text-align:left;font-weight:normal;padding:0.1em 0.5em 0.1em 0"
_VALUE = "text-align:center;padding:0.1em 0.5em"
_NOTES = "width:0;min-width:100%;text-align:left;font-size:85%;white-space:normal"


def text(table: Table) -> str:
    def padded(line: Sequence[str]) -> list[str]:
        label, *cells = map(escape.one_line, line)
        return [
            label,
            *(cell + _PAD * (3 - len(cell) + len(cell.rstrip("*)]†"))) for cell in cells),
        ]

    lines: list[Sequence[str]] = []
    for section in table.sections:
        if section.title:
            lines.append([_TITLE])
        lines += [*map(padded, table.body_text(section)), SEPARATING_LINE]
    lines += map(padded, table.footer_text())
    headers = ["", *(escape.one_line(model) + _PAD * 3 for model in table.models)]
    align = ["left", *["right"] * len(table.models)]
    body = tabulate(lines, headers, disable_numparse=True, colalign=align).replace(_PAD, " ")
    notes = wrap(escape.one_line(" ".join(table.notes)))
    titles = (escape.one_line(section.title) for section in table.sections)
    shown = [line.rstrip() for line in body.splitlines()]
    return "\n".join([*(next(titles) if line == _TITLE else line for line in shown), notes])


def markdown(table: Table) -> str:
    body = []
    for section in table.sections:
        if section.title:
            body.append([f"**{escape.markdown(section.title)}**", *[""] * len(table.models)])
        for row in section.rows:
            body += [
                [escape.markdown(row.label), *(e.top for e in row.entries)],
                *row.lines_below(),
            ]
        body += [list(map(escape.markdown, line)) for line in table.lines_of(section.footer)]
    footer = [list(map(escape.markdown, line)) for line in table.footer_text()]
    headers = ["", *map(escape.markdown, table.models)]
    align = ["left", *["right"] * len(table.models)]
    grid = tabulate(body + footer, headers, "pipe", disable_numparse=True, colalign=align)
    return f"{grid}\n\n{escape.markdown(' '.join(table.notes))}\n"


def web(table: Table) -> str:
    """The table is as wide as its cells. Its notes wrap to that width, and so cannot stretch it."""

    def row(cells: Sequence[str], tag: str = "td") -> str:
        label, *values = map(escape.html, cells)
        rest = "".join(f'<{tag} style="{_VALUE}">{value}</{tag}>' for value in values)
        return f'<tr><th style="{_LABEL}">{label}</th>{rest}</tr>'

    def group(rows: Iterable[str]) -> list[str]:
        return ['<tbody style="border-top:1px solid">', *rows, "</tbody>"]

    headers, across = table.headers(), f'colspan="{len(table.models) + 1}"'
    head = row(["", *(title for header in headers for title in header.titles)], "th")
    if any(header.text for header in headers):
        head = f"<tr><th></th>{''.join(map(_shared, headers))}</tr>{head}"
    lines = [f'<table class="spillreg" style="{_TABLE}">', f"<thead>{head}</thead>"]
    for section in table.sections:
        rows = list(map(row, table.body_text(section)))
        if section.title:
            title = escape.html(section.title)
            rows.insert(0, f'<tr><th {across} style="{_LABEL};font-style:italic">{title}</th></tr>')
        lines += group(rows)
    notes = f'<div style="{_NOTES}">{escape.html(" ".join(table.notes))}</div>'
    lines += [
        *group(map(row, table.footer_text())),
        f'<tfoot style="border-top:1px solid"><tr><td {across}>{notes}</td></tr></tfoot>',
        "</table>",
    ]
    # Character references read the same whatever encoding the page declares.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode() + "\n"


def _shared(header: ColumnHeader) -> str:
    style = "text-align:center"
    if header.text:
        style += ";border-bottom:1px solid"
    return f'<th colspan="{len(header.columns)}" style="{style}">{escape.html(header.text)}</th>'


def frame(table: Table) -> pd.DataFrame:
    """A stacked table's index has the panel first, which is empty for the common footer."""
    lines, panels = [], []
    for section in table.sections:
        own = [
            [row.label, *(" ".join([e.top, *e.below]).strip() for e in row.entries)]
            for row in section.rows
        ]
        own += table.lines_of(section.footer)
        lines += own
        panels += [section.title] * len(own)
    lines += table.footer_text()
    panels += [""] * len(table.footer)
    labels = [line[0] for line in lines]
    index = pd.MultiIndex.from_arrays([panels, labels]) if any(panels) else labels
    return pd.DataFrame([line[1:] for line in lines], index, table.models)


def csv(table: Table) -> str:
    """Numbers at full precision: a spreadsheet would read the "(0.066)" of a table as negative."""
    records = []
    for section in table.sections:
        panel = {"panel": section.title} if section.title else {}
        for position, model in enumerate(table.models):
            result, place = section.results[position], {**panel, "model": model}
            for row in section.rows:
                entry = row.entries[position]
                if row.name in result.index and entry.estimate:
                    values = {**result.loc[row.name], "stars": entry.stars + entry.mark}
                    records.append({**place, "term": row.label, **values})
            for label, facts in (*section.footer, *table.footer):
                if facts[position] is not None:
                    records.append({**place, "term": label, "value": facts[position]})
    records += [{"term": "Note", "value": note} for note in table.notes]
    safe = [
        {key: escape.spreadsheet(v) if isinstance(v, str) else v for key, v in record.items()}
        for record in records
    ]
    return str(pd.DataFrame(safe, dtype=object).to_csv(index=False, lineterminator="\n"))
