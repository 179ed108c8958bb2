"""A table as a Word document or a workbook, in which users' text stays text."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from spillreg.core.errors import SpillregError
from spillreg.report.escape import one_line
from spillreg.report.table import Entry, Table

#: Characters that XML cannot hold.
_UNWRITABLE = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: In points: the text's width on a page upright and on its side, and a cell's two margins.
_UPRIGHT, _SIDEWAYS, _MARGINS = 468, 648, 12
#: The widest page that Word opens.
_WIDEST = 1584
#: A generous width for a character of Times, as a share of the font's size.
_CHARACTER = 0.56

#: A workbook's cell: text, or a number and its format.
_Content = str | tuple[Any, str]


def word(table: Table, caption: str | None) -> bytes:
    """With three rules, as journals set a table. A wide one turns the page, then shrinks."""
    try:
        import docx
    except ImportError as error:
        raise SpillregError(
            'A Word file needs python-docx. Install it, or install spillreg with its "word" extra.'
        ) from error
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt

    document, body = docx.Document(), table.body_text()
    lines = [["", *table.models], *body, *table.footer_text()]
    size, widths = _measure(lines, len(body))
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = Pt(72)
    if sum(widths) > _UPRIGHT:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = (
            Pt(min(max(_SIDEWAYS, sum(widths)) + 144, _WIDEST)),
            page.page_width,
        )
    style.font.name, style.font.size = "Times New Roman", Pt(size)
    style.paragraph_format.space_after = Pt(1)
    # The caption and the notes end where the table does.
    indent = Pt(max(0, (_UPRIGHT if sum(widths) <= _UPRIGHT else _SIDEWAYS) - sum(widths)))

    def paragraph(text: str) -> Any:
        made = document.add_paragraph()
        made.paragraph_format.right_indent = indent
        return made.add_run(_clean(text)).font

    if caption:
        paragraph(caption).bold = True
    grid = document.add_table(len(lines), len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    for position, (row, line) in enumerate(zip(grid.rows, lines, strict=True)):
        ruled = {"top": position == 0, "bottom": position in (0, len(body), len(lines) - 1)}
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in ruled if ruled[side])
        for place, (cell, text) in enumerate(zip(row.cells, line, strict=True)):
            cell.text, cell.width = _clean(text), Pt(widths[place])
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if place else None
            # python-docx has no method for a cell's borders.
            borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(borders)
    paragraph(" ".join(table.notes)).size = Pt(min(size, 8))
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def _measure(lines: Sequence[Sequence[str]], body: int) -> tuple[int, list[float]]:
    """The font's size and the columns' widths, such that no number or word is broken."""
    labels, *columns = zip(*lines, strict=True)
    lengths = [min(30, max(map(len, labels)))] + [
        max(8, *map(len, column[1 : body + 1]), *map(len, " ".join(column).split()))
        for column in columns
    ]
    room = (_SIDEWAYS - _MARGINS * len(lengths)) / (_CHARACTER * sum(lengths))
    size = max(7, min(10, int(room)))
    return size, [_MARGINS + _CHARACTER * size * length for length in lengths]


def workbook(table: Table) -> bytes:
    """Estimates are numbers at full precision, whose format shows the decimals and the stars."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Side
    from openpyxl.utils import get_column_letter

    book, decimals = Workbook(), "0" + "." * bool(table.digits) + "0" * table.digits
    sheet = book.worksheets[0]
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    lines: list[Sequence[_Content]] = [["", *table.models]]
    for row in table.rows:
        lines += [[row.label, *(_estimate(e, decimals) for e in row.entries)], *row.lines_below()]
    ruled = {1, len(lines), len(lines) + len(table.footer)}
    for (label, values), (_, *texts) in zip(table.footer, table.footer_text(), strict=True):
        lines.append([label, *(_fact(*pair, decimals) for pair in zip(values, texts, strict=True))])
    lines.append([notes := " ".join(table.notes)])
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
    widths = [min(60, max(map(len, column)) + 4) for column in zip(*shown, strict=True)]
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    last = len(lines)
    sheet.merge_cells(start_row=last, end_row=last, start_column=1, end_column=len(widths))
    sheet.cell(last, 1).alignment = Alignment(vertical="top", wrap_text=True)
    sheet.row_dimensions[last].height = 15 * math.ceil(1.15 * len(notes) / sum(widths))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _estimate(entry: Entry, decimals: str) -> _Content:
    if entry.value is None:
        return entry.top
    signs = entry.stars + entry.mark
    return entry.value, ("0.0E+00" if "e" in entry.estimate else decimals) + (
        signs and f'"{signs}"'
    )


def _fact(value: Any, text: str, decimals: str) -> _Content:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        return text
    return value, "#,##0" if isinstance(value, Integral) else decimals


def _clean(text: str) -> str:
    return _UNWRITABLE.sub("", one_line(text))
