"""A table as a workbook, in which users' text stays text."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any

from spillreg.report.tables.table import Entry, Footer, Table
from spillreg.report.words.escape import one_line

#: A workbook's cell: text, or a number and its format.
_Content = str | tuple[Any, str]


def workbook(table: Table) -> bytes:
    """Estimates are numbers at full precision, whose format shows the decimals and the stars."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book = Workbook()
    decimals = "0." + "0" * table.digits if table.digits else "0"
    sheet = book.worksheets[0]
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    lines: list[Sequence[_Content]] = [["", *table.models]]
    ruled, titled = {1}, set()

    def facts(footer: Footer) -> Iterator[list[_Content]]:
        for (label, values), (_, *texts) in zip(footer, table.lines_of(footer), strict=True):
            yield [label, *(_fact(*pair, decimals) for pair in zip(values, texts, strict=True))]

    for section in table.sections:
        if section.title:
            lines.append([section.title])
            titled.add(len(lines))
        for row in section.rows:
            lines.append([row.label, *(_estimate(entry, decimals) for entry in row.entries)])
            lines += row.lines_below()
        lines += facts(section.footer)
        ruled.add(len(lines))
    lines += facts(table.footer)
    ruled.add(len(lines))
    lines.append([notes := " ".join(table.notes)])
    for number, line in enumerate(lines, 1):
        for place, content in enumerate(line, 1):
            cell = sheet.cell(number, place)
            if isinstance(content, tuple):
                cell.value, cell.number_format = content
            elif content:
                # Set as text outright, or one that begins with = would be a formula.
                cell.value, cell.data_type, cell.quotePrefix = one_line(content), "s", True
            cell.alignment = Alignment(horizontal="center" if place > 1 else "left")
            if number in titled:
                cell.font = Font(name=cell.font.name, size=cell.font.size, italic=True)
            if number in ruled:
                cell.border = Border(bottom=Side("thin"), top=Side("thin" if number == 1 else None))
    shown = [["", *table.models], *table.footer_text()]
    shown += [line for section in table.sections for line in table.body_text(section)]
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
