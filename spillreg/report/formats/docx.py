"""A table as a Word document, on an upright page with one-inch margins."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from spillreg.core.errors import SpillregError
from spillreg.report.formats.page import INDENT, ColumnBlock, PageLayout, TableFont, arrange
from spillreg.report.tables.table import Table
from spillreg.report.words.escape import one_line
from spillreg.report.words.measure import phrases, width

FONTS = (TableFont(10, 10.0, 12.0), TableFont(9, 9.0, 11.0))
#: A star, in ems.
_STAR = 0.5
#: In points: the width of the text on the page, and the margin on each side of a cell.
_PAGE, _MARGIN = 468, 2


def word(table: Table, caption: str | None) -> bytes:
    """With horizontal rules only, as journals set a table. Its header repeats on every page."""
    try:
        import docx
    except ImportError as error:
        raise SpillregError(
            'A Word file needs python-docx. Install it, or install spillreg with its "word" extra.'
        ) from error
    from docx.shared import Pt

    document, layout = docx.Document(), arrange(table, FONTS, _STAR)
    document.core_properties.author = document.core_properties.comments = ""
    page, style, size = document.sections[0], document.styles["Normal"], layout.font.em
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(72)
    style.font.name, style.font.size = "Times New Roman", Pt(size)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(1), 1

    def paragraph(text: str, keep_with_next: bool) -> Any:
        """It ends where the table does."""
        made = document.add_paragraph()
        made.paragraph_format.right_indent = Pt(_PAGE - layout.width * size)
        made.paragraph_format.keep_with_next = keep_with_next
        made.paragraph_format.space_before = made.paragraph_format.space_after = Pt(3)
        return made.add_run(one_line(text).replace("* p<", "*\N{NO-BREAK SPACE}p<")).font

    if caption:
        paragraph(caption, keep_with_next=True).bold = True
    for panel in layout.panels:
        if panel is not layout.panels[0]:
            paragraph("(continued)", keep_with_next=True).italic = True
        _add_panel(document, panel, layout)
    paragraph(" ".join(table.notes), keep_with_next=False).size = Pt(8)
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def _add_panel(document: Any, panel: ColumnBlock, layout: PageLayout) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    em = layout.font.em
    widths = [panel.label_width + layout.end, *(each + layout.gap for each in panel.widths)]
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    for column, ems in zip(grid.columns, widths, strict=True):
        column.width = Pt(ems * em)
    sides = "".join(f'<w:{side} w:w="{20 * _MARGIN}" w:type="dxa"/>' for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(_xml("tblCellMar", sides), "w:tblLook")

    def add(texts: Sequence[str], ends_block: bool = False) -> Any:
        """A page may break only after a row that ends a block."""
        row = grid.add_row()
        row._tr.get_or_add_trPr().append(_xml("cantSplit"))
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.text = _bound(text, widths[place] - layout.gap) if place else one_line(text)
            look = cell.paragraphs[0].paragraph_format
            look.keep_with_next = not ends_block
            if place:
                look.alignment = WD_ALIGN_PARAGRAPH.CENTER
            else:
                look.left_indent, look.first_line_indent = Pt(INDENT * em), Pt(-INDENT * em)
        return row

    head = []
    if shared := [header for header in panel.headers if header.text]:
        texts = {header.columns[0] + 1: header.text for header in shared}
        head.append(add([texts.get(place, "") for place in range(len(widths))]))
        cells = head[0].cells
        for header in shared:
            merged = cells[header.columns[0] + 1].merge(cells[header.columns[-1] + 1])
            for extra in merged.paragraphs[1:]:
                merged._tc.remove(extra._p)
            # A rule under the text, and not the cell, leaves a gap between neighbouring headers.
            rule = _xml("pBdr", '<w:bottom w:val="single" w:sz="4" w:space="1"/>')
            merged.paragraphs[0]._p.get_or_add_pPr().insert_element_before(rule, "w:jc")
    head.append(add(["", *(title for header in panel.headers for title in header.titles)]))

    ruled = [head[-1]]
    for section in panel.sections:
        if section.title:
            title = add([section.title, *[""] * len(panel.widths)]).cells
            spanning = title[0].merge(title[-1])
            for extra in spanning.paragraphs[1:]:
                spanning._tc.remove(extra._p)
            spanning.paragraphs[0].runs[0].italic = True
        first = last = None
        for row in section.rows:
            first, below = add([row.label, *(e.top for e in row.entries)]), list(row.lines_below())
            may_break = row is not section.rows[-1]
            lines = [add(line, may_break and line is below[-1]) for line in below]
            # The label spans the lines of its coefficient, so that a long one parts none of them.
            last = first
            first._tr.tc_lst[0].vMerge = "restart" if lines else None
            for last in lines:
                last._tr.tc_lst[0].vMerge = "continue"
        facts = [add(line, line is section.footer[-1]) for line in section.footer]
        if facts:
            ruled.append(facts[-1])
        elif first is not None:
            ruled.append(last)
            # Word draws a merged cell with the rules of its first row.
            if last is not first:
                bottom = '<w:bottom w:val="single" w:sz="6"/>'
                first._tr.tc_lst[0].get_or_add_tcPr().append(_xml("tcBorders", bottom))
    ruled += [add(line) for line in panel.footer][-1:]
    for row in {row._tr: row for row in (head[0], *ruled)}.values():
        edges = ["top"] if row is head[0] else []
        if any(row is each for each in ruled):
            edges.append("bottom")
        rules = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
        for cell in row._tr.tc_lst:
            cell.get_or_add_tcPr().append(_xml("tcBorders", rules))
    for row in head:
        row._tr.get_or_add_trPr().append(_xml("tblHeader"))
        for cell in row.cells:
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM


def _bound(text: str, room: float) -> str:
    """Word breaks the lines, but not within a phrase that fits the column."""
    if width(text) <= room + 1e-9:
        return one_line(text)
    return " ".join(phrase.replace(" ", "\N{NO-BREAK SPACE}") for phrase in phrases(text, room))


def _xml(tag: str, inside: str = "") -> Any:
    """An element for which python-docx has no method."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    return parse_xml(f"<w:{tag} {nsdecls('w')}>{inside}</w:{tag}>")
