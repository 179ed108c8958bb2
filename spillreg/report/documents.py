"""A table as a Word document or a workbook, in which users' text stays text."""

from __future__ import annotations

import io
import re
from numbers import Integral, Real
from typing import Any

from spillreg.core.errors import SpillregError
from spillreg.report.escape import one_line
from spillreg.report.table import Table

#: Characters that XML cannot hold.
_UNWRITABLE = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def word(table: Table, caption: str | None) -> bytes:
    """With three rules, as journals set a table."""
    try:
        import docx
    except ImportError as error:
        raise SpillregError(
            'A Word file needs python-docx. Install it, or install spillreg with its "word" extra.'
        ) from error
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Inches, Pt

    document, body = docx.Document(), table.body_text()
    document.core_properties.author = document.core_properties.comments = ""
    style = document.styles["Normal"]
    style.font.name, style.font.size, style.paragraph_format.space_after = (
        "Times New Roman",
        Pt(10),
        Pt(1),
    )
    if caption:
        document.add_paragraph().add_run(_clean(caption)).bold = True
    lines = [["", *table.models], *body, *table.footer_text()]
    grid = document.add_table(len(lines), len(lines[0]))
    lengths = [max(8, min(30, max(map(len, column)))) for column in zip(*lines, strict=True)]
    widths = [Inches(min(0.1 * length, 6 * length / sum(lengths))) for length in lengths]
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    for position, (row, line) in enumerate(zip(grid.rows, lines, strict=True)):
        sides = ["top"] * (position == 0) + ["bottom"] * (
            position in (0, len(body), len(lines) - 1)
        )
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        for place, (cell, text) in enumerate(zip(row.cells, line, strict=True)):
            cell.text, cell.width = _clean(text), widths[place]
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if place else None
            # python-docx has no method for a cell's borders.
            cell._tc.get_or_add_tcPr().append(
                parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
            )
    document.add_paragraph().add_run(_clean(" ".join(table.notes))).font.size = Pt(8)
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def workbook(table: Table) -> bytes:
    """Estimates are numbers at full precision, whose format shows the decimals and the stars."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Side
    from openpyxl.utils import get_column_letter

    book, decimals = Workbook(), "0" + "." * bool(table.digits) + "0" * table.digits
    sheet = book.worksheets[0]
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    lines: list[list[Any]] = [["", *table.models]]
    for row in table.rows:
        lines.append([row.label])
        for entry in row.entries:
            form = (
                "0.0E+00" if "e" in entry.estimate else decimals
            ) + f'"{entry.stars}{entry.mark}"'
            lines[-1].append(
                entry.top if entry.value is None else (entry.value, form.removesuffix('""'))
            )
        lines += row.lines_below()
    ruled = {1, len(lines), len(lines) + len(table.footer)}
    for (label, values), (_, *texts) in zip(table.footer, table.footer_text(), strict=True):
        numbers = [isinstance(v, Real) and not isinstance(v, bool) and v == v for v in values]
        forms = ["#,##0" if isinstance(value, Integral) else decimals for value in values]
        lines.append(
            [
                label,
                *(
                    (v, f) if n else t
                    for v, f, n, t in zip(values, forms, numbers, texts, strict=True)
                ),
            ]
        )
    lines += [[note] for note in table.notes]
    for number, line in enumerate(lines, 1):
        for place, content in enumerate(line, 1):
            cell = sheet.cell(number, place)
            if isinstance(content, tuple):
                cell.value, cell.number_format = content
            elif content:
                # Set as text outright, or one that begins with = would be a formula.
                cell.value, cell.data_type, cell.quotePrefix = _clean(content), "s", True
            cell.alignment = Alignment(horizontal="center" if place > 1 else "left")
            if number in ruled:
                cell.border = Border(bottom=Side("thin"), top=Side("thin" if number == 1 else None))
    shown = [["", *table.models], *table.body_text(), *table.footer_text()]
    for place, column in enumerate(zip(*shown, strict=True), 1):
        sheet.column_dimensions[get_column_letter(place)].width = min(60, max(map(len, column)) + 4)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _clean(text: str) -> str:
    return _UNWRITABLE.sub("", one_line(text))
