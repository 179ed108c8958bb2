"""A table as text, Markdown, HTML, CSV or a frame."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from tabulate import SEPARATING_LINE, tabulate

from spillreg.report.tables.table import ColumnHeader, Table
from spillreg.report.words import escape
from spillreg.report.words.numbers import wrap

#: Lines up the last digits of a column, whatever follows them. tabulate would strip a space.
_PAD = "\ue000"


def text(table: Table) -> str:
    def padded(line: Sequence[str]) -> list[str]:
        label, *cells = map(escape.one_line, line)
        return [
            label,
            *(cell + _PAD * (3 - len(cell) + len(cell.rstrip("*)]†"))) for cell in cells),
        ]

    lines = [*map(padded, table.body_text()), SEPARATING_LINE, *map(padded, table.footer_text())]
    headers = ["", *(escape.one_line(model) + _PAD * 3 for model in table.models)]
    align = ["left", *["right"] * len(table.models)]
    body = tabulate(lines, headers, disable_numparse=True, colalign=align).replace(_PAD, " ")
    notes = wrap(escape.one_line(" ".join(table.notes)))
    return "\n".join([*(line.rstrip() for line in body.splitlines()), notes])


def markdown(table: Table) -> str:
    body = [[escape.markdown(label), *cells] for label, *cells in table.body_text()]
    footer = [list(map(escape.markdown, line)) for line in table.footer_text()]
    headers = ["", *map(escape.markdown, table.models)]
    align = ["left", *["right"] * len(table.models)]
    grid = tabulate(body + footer, headers, "pipe", disable_numparse=True, colalign=align)
    return f"{grid}\n\n{escape.markdown(' '.join(table.notes))}\n"


def web(table: Table) -> str:
    def row(cells: Sequence[str], tag: str = "td") -> str:
        label, *values = map(escape.html, cells)
        rest = "".join(f'<{tag} style="text-align:center">{value}</{tag}>' for value in values)
        return f'<tr><th style="text-align:left">{label}</th>{rest}</tr>'

    notes = escape.html(" ".join(table.notes))
    headers = table.headers()
    head = row(["", *(title for header in headers for title in header.titles)], "th")
    if any(header.text for header in headers):
        head = f"<tr><th></th>{''.join(map(_shared, headers))}</tr>{head}"
    lines = [
        '<table class="spillreg" style="border-collapse:collapse">',
        f"<thead>{head}</thead>",
        *(
            line
            for part in (table.body_text(), table.footer_text())
            for line in ('<tbody style="border-top:1px solid">', *map(row, part), "</tbody>")
        ),
        f'<tfoot style="border-top:1px solid"><tr><td colspan="{len(table.models) + 1}" '
        f'style="text-align:left">{notes}</td></tr></tfoot>',
        "</table>",
    ]
    # Character references read the same whatever encoding the page declares.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode() + "\n"


def _shared(header: ColumnHeader) -> str:
    style = "text-align:center" + ";border-bottom:1px solid" * bool(header.text)
    return f'<th colspan="{len(header.columns)}" style="{style}">{escape.html(header.text)}</th>'


def frame(table: Table) -> pd.DataFrame:
    body = [
        [row.label, *(" ".join([e.top, *e.below]).strip() for e in row.entries)]
        for row in table.rows
    ]
    lines = body + table.footer_text()
    return pd.DataFrame([line[1:] for line in lines], [line[0] for line in lines], table.models)


def csv(table: Table) -> str:
    """Numbers at full precision: a spreadsheet would read the "(0.066)" of a table as negative."""
    records = []
    for position, (model, result) in enumerate(zip(table.models, table.results, strict=True)):
        for row in table.rows:
            if row.name in result.index and row.entries[position].estimate:
                values = {
                    **result.loc[row.name],
                    "stars": row.entries[position].stars + row.entries[position].mark,
                }
                records.append({"model": model, "term": row.label, **values})
        for label, values_by_model in table.footer:
            if (value := values_by_model[position]) is not None:
                records.append({"model": model, "term": label, "value": value})
    records += [{"term": "Note", "value": note} for note in table.notes]
    safe = [
        {key: escape.spreadsheet(v) if isinstance(v, str) else v for key, v in record.items()}
        for record in records
    ]
    return str(pd.DataFrame(safe, dtype=object).to_csv(index=False, lineterminator="\n"))
