"""A table as text, Markdown, HTML, LaTeX, CSV or a frame."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

import pandas as pd
from tabulate import SEPARATING_LINE, tabulate

from spillreg.core.errors import OptionError
from spillreg.report import escape
from spillreg.report.table import Entry, Table
from spillreg.report.text import wrap

#: Lines up the last digits of a column, whatever follows them. tabulate would strip a space.
_PAD = "\ue000"


def text(table: Table) -> str:
    def padded(line: Sequence[str]) -> list[str]:
        cells = (cell + _PAD * (3 - len(cell) + len(cell.rstrip("*)]†"))) for cell in line[1:])
        return [escape.one_line(line[0]), *cells]

    lines = [*map(padded, table.body_text()), SEPARATING_LINE, *map(padded, table.footer_text())]
    headers = ["", *(escape.one_line(model) + _PAD * 3 for model in table.models)]
    align = ["left", *["right"] * len(table.models)]
    body = tabulate(lines, headers, disable_numparse=True, colalign=align).replace(_PAD, " ")
    return "\n".join([*(line.rstrip() for line in body.splitlines()), wrap(" ".join(table.notes))])


def markdown(table: Table) -> str:
    body = [[escape.markdown(label), *cells] for label, *cells in table.body_text()]
    footer = [list(map(escape.markdown, line)) for line in table.footer_text()]
    headers = ["", *map(escape.markdown, table.models)]
    align = ["left", *["right"] * len(table.models)]
    grid = tabulate(body + footer, headers, "pipe", disable_numparse=True, colalign=align)
    return f"{grid}\n\n{escape.markdown(' '.join(table.notes))}\n"


def web(table: Table) -> str:
    def row(cells: Sequence[str], tag: str = "td") -> str:
        label, *values = map(html.escape, cells)
        rest = "".join(f'<{tag} style="text-align:center">{value}</{tag}>' for value in values)
        return f'<tr><th style="text-align:left">{label}</th>{rest}</tr>'

    notes = html.escape(" ".join(table.notes))
    lines = [
        '<table class="spillreg" style="border-collapse:collapse">',
        f"<thead>{row(['', *table.models], 'th')}</thead>",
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


def latex(table: Table, caption: str | None, label: str | None, notation: bool) -> str:
    def row(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def estimate(entry: Entry) -> str:
        signs = entry.stars + r"\dagger" * bool(entry.mark)
        stars = rf"\rlap{{$^{{{signs}}}$}}" if signs else ""
        return _figures(re.sub("^-", r"\\llap{$-$}", entry.estimate)) + stars

    grid = [
        rf"\begin{{tabular}}{{l@{{\hspace{{2em}}}}*{{{len(table.models)}}}{{c@{{\hspace{{2em}}}}}}}}",
        r"\toprule",
        row(["", *map(escape.latex, table.models)]),
        r"\midrule",
    ]
    for line in table.rows:
        name = line.math if notation and line.math else escape.latex(line.label)
        grid.append(row([name, *map(estimate, line.entries)]))
        grid += [row(list(map(_figures, cells))) for cells in line.lines_below()]
    grid += [r"\midrule", *(row(list(map(escape.latex, line))) for line in table.footer_text())]
    grid += [r"\bottomrule", r"\end{tabular}"]
    # The notes are set as wide as the table, so that long ones wrap and widen no column.
    lines = [
        r"{\sbox0{%",
        *grid[:-1],
        grid[-1] + "}%",
        r"\begin{minipage}{\wd0}\usebox0\par\smallskip\footnotesize\raggedright",
        escape.latex(" ".join(table.notes)).replace("* p\\", "*~p\\"),
        r"\end{minipage}}",
    ]
    if caption is not None or label is not None:
        if label is not None and not re.fullmatch(r"[\w:.\-/]+", label, re.ASCII):
            raise OptionError(f'`label` is a key for \\ref, such as "tab:main", not {label!r}.')
        head = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{escape.latex(caption or '')}}}",
        ]
        lines = [
            *head,
            *([rf"\label{{{label}}}"] if label else []),
            r"\smallskip",
            *lines,
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _figures(text: str) -> str:
    """Numbers with real minus signs and powers of ten."""
    text = re.sub(r"(?<=[\[ ])-", "$-$", text)
    return re.sub(r"e-0*(\d+)", r"$\\times 10^{-\1}$", text)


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
            if row.name in result.index:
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
