"""A table as LaTeX that needs only booktabs, and fits a page with one-inch margins."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from spillreg.core.errors import OptionError
from spillreg.report.formats.page import (
    INDENT,
    ColumnBlock,
    PageLayout,
    TableFont,
    arrange,
    figure_width,
)
from spillreg.report.tables.table import Entry, Row, Table
from spillreg.report.words import escape, measure

#: The document's own font is taken to be 12pt, so that the table fits at any usual size.
FONTS = (TableFont(None, 11.75, 14.5), TableFont(10, 10.0, 12.0), TableFont(9, 9.25, 11.0))
#: A raised star, in ems.
_STAR = 0.42
#: In points: the text's height on US letter less a float's own space, a rule with its space, and
#: an em and a line of the notes.
_HEIGHT, _RULE, _NOTE_EM, _NOTE_LINE = 620.0, 6.5, 10.0, 12.0
#: Running text may break within a word that is wider than this many ems. A caption is
#: justified, and its lines can stretch by about as much.
_LONG_WORD = 12.0
#: Italics can be wider than the upright letters that are measured.
_UPRIGHT_OVER_ITALIC = 0.85
#: A titled section of up to this many lines is not broken across pages.
_SHORT_SECTION = 25
#: LaTeX holds only a few dozen floats at once.
_MOST_FLOATS = 12


@dataclass
class _Page:
    """The grids on one page, each as its lines of LaTeX, and the points that they take."""

    height: float
    grids: list[list[str]] = field(default_factory=list)
    has_notes: bool = False


def latex(table: Table, caption: str | None, label: str | None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.\-/]+", label, re.ASCII):
        raise OptionError(f'`label` is a key for \\ref, such as "tab:main", not {label!r}.')
    floats = caption is not None or label is not None
    top = FONTS[0].leading * (2 + len(measure.lines(f"Table 00: {caption}", 34))) * floats
    key = [f"${math}$ {_running(meaning)}" for math, meaning in table.symbols]
    notes = " ".join([*key, _running(" ".join(table.notes)).replace("* p\\", "*~p\\")])
    plain = " ".join([*(f"MMMM {meaning}" for _, meaning in table.symbols), *table.notes])

    def set_in(fonts: Sequence[TableFont]) -> tuple[PageLayout, list[_Page]]:
        layout = arrange(table, fonts, _STAR)
        room = layout.width * layout.font.em / _NOTE_EM
        height = _NOTE_LINE * (len(measure.lines(plain, room)) + 0.5)
        return layout, _paginate(layout, top, height)

    layout, pages = set_in(FONTS)
    if len(pages) > 1 and layout.font == FONTS[0]:
        layout, pages = set_in(FONTS[1:])

    lines = []
    for number, page in enumerate(pages):
        box = _box(page, layout, notes if page.has_notes else "")
        if not floats:
            if number:
                lines.append(r"\par\bigskip")
            lines += [r"\noindent" + box[0], *box[1:]]
            continue
        head = [r"\tablename~\thetable{} (continued)\par"] if number else _caption(caption, label)
        if number % _MOST_FLOATS == _MOST_FLOATS - 1:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[htbp]", r"\centering", *head, r"\smallskip", *box, r"\end{table}"]
    if not pages[-1].has_notes:
        if floats:
            lines.append(r"\clearpage")
        lines.append(rf"\par{{\footnotesize\raggedright {notes}\par}}")
    return "\n".join(lines) + "\n"


def _caption(caption: str | None, label: str | None) -> list[str]:
    lines = [rf"\caption{{{_running(caption or '')}}}"]
    if label:
        lines.append(rf"\label{{{label}}}")
    return lines


def _box(page: _Page, layout: PageLayout, notes: str) -> list[str]:
    font = layout.font
    size = rf"\fontsize{{{font.size}}}{{{font.leading:g}}}\selectfont" if font.size else ""
    lines = [rf"{{{size}\begin{{minipage}}{{{layout.width:.1f}em}}"]
    for number, grid in enumerate(page.grids):
        if number:
            lines.append(r"\par\medskip")
        lines += grid
    if notes:
        lines += [r"\par\smallskip\footnotesize\raggedright", notes]
    return [*lines, r"\end{minipage}}"]


def _paginate(layout: PageLayout, top: float, notes: float) -> list[_Page]:
    """Panels go whole onto a page if they fit one, and otherwise break between coefficients."""
    pages, leading = [_Page(top)], layout.font.leading
    notes_fit = notes < _HEIGHT / 2

    def turn() -> _Page:
        pages.append(_Page(3 * FONTS[0].leading))
        return pages[-1]

    for panel in layout.panels:
        head, head_lines = _head(panel, layout.gap)
        frame = leading * head_lines + 5 * _RULE
        blocks = _body(panel, layout.width)
        footer = [_fact(line, panel) for line in panel.footer]
        if footer and blocks:
            footer[0].insert(0, r"\midrule")
        # A short footer stays in one piece, and with the last coefficient.
        if sum(map(len, footer)) <= 15:
            blocks[-1:] = [[line for block in (*blocks[-1:], *footer) for line in block]]
        else:
            blocks += footer
        heights = [leading * len(block) for block in blocks]
        heights[-1] += notes * (notes_fit and panel is layout.panels[-1])
        page, body, whole = pages[-1], list[str](), frame + sum(heights)
        needed = whole if whole < _HEIGHT - 3 * FONTS[0].leading else frame + sum(heights[:3])
        if page.grids and page.height + needed > _HEIGHT:
            page = turn()
        page.height += frame
        for block, height in zip(blocks, heights, strict=True):
            if body and page.height + height > _HEIGHT:
                page.grids.append(_grid(panel, layout, head, body))
                page, body = turn(), []
                page.height += frame
            body += block
            page.height += height
        page.grids.append(_grid(panel, layout, head, body))
    pages[-1].has_notes = notes_fit
    return pages


def _body(panel: ColumnBlock, width: float) -> list[list[str]]:
    """The lines that stay together: each coefficient's, with any title or footer of its section."""
    blocks: list[list[str]] = []
    for section in panel.sections:
        own = [_coefficient(row, panel) for row in section.rows]
        if section.title:
            span = rf"\multicolumn{{{len(panel.columns) + 1}}}{{l}}"
            lines = map(escape.latex, measure.lines(section.title, _UPRIGHT_OVER_ITALIC * width))
            title = [_row([rf"{span}{{\textit{{{line}}}}}"]) for line in lines]
            own = own or [[]]
            own[0] = [r"\midrule", *title, *own[0]]
            own[-1] += [line for fact in section.footer for line in _fact(fact, panel)]
            if sum(map(len, own)) <= _SHORT_SECTION:
                own = [[line for block in own for line in block]]
        blocks += own
    return blocks


def _grid(panel: ColumnBlock, layout: PageLayout, head: list[str], body: list[str]) -> list[str]:
    """The gaps stretch to the box's width, and give a little if the document's font is wider."""
    gaps = rf"@{{\extracolsep{{{layout.gap:.1f}em plus 1fill minus 0.5em}}}}"
    columns = rf"{gaps}l*{{{len(panel.columns)}}}{{c}}@{{\hspace{{{layout.end:.1f}em}}}}"
    return [
        rf"\setlength{{\tabcolsep}}{{0pt}}\begin{{tabular*}}{{\linewidth}}{{{columns}}}",
        r"\toprule",
        *head,
        r"\midrule",
        *(body[1:] if body[:1] == [r"\midrule"] else body),
        r"\bottomrule",
        r"\end{tabular*}",
    ]


def _head(panel: ColumnBlock, gap: float) -> tuple[list[str], int]:
    """The header's rows, and the number of lines of text in them."""
    titles = [title for header in panel.headers for title in header.titles]
    lower = [measure.lines(title, room) for title, room in zip(titles, panel.widths, strict=True)]
    rows, height = [_row(["", *map(_stacked, lower)])], max(map(len, lower))
    if not any(header.text for header in panel.headers):
        return rows, height
    cells, rules, upper = [""], "", 1
    for header in panel.headers:
        room = sum(panel.widths[c] + gap for c in header.columns) - gap
        text, count = measure.lines(header.text, room), len(header.columns)
        cells.append(rf"\multicolumn{{{count}}}{{c}}{{{_stacked(text)}}}" if header.text else "")
        if header.text:
            rules += rf"\cmidrule{{{header.columns[0] + 2}-{header.columns[-1] + 2}}}"
        upper = max(upper, len(text))
    return [_row(cells), rules, *rows], height + upper


def _stacked(lines: Sequence[str]) -> str:
    joined = r"\\".join(map(escape.latex, lines))
    return rf"\begin{{tabular}}[b]{{c}}{joined}\end{{tabular}}" if len(lines) > 1 else joined


def _coefficient(row: Row, panel: ColumnBlock) -> list[str]:
    """A label that wraps goes on beside the standard error."""
    math = row.math.lines(panel.label_width, INDENT) if row.math else None
    columns = (_entry(entry, room) for entry, room in zip(row.entries, panel.widths, strict=True))
    return _rows(math or _label(row.label, panel), list(columns))


def _fact(line: Sequence[str], panel: ColumnBlock) -> list[str]:
    values = (measure.lines(text, room) for text, room in zip(line[1:], panel.widths, strict=True))
    shown = [[re.sub(r"^-(?=\d)", "$-$", escape.latex(text)) for text in each] for each in values]
    return _rows(_label(line[0], panel), shown)


def _label(text: str, panel: ColumnBlock) -> list[str]:
    room = panel.label_width
    if measure.width(text) > room + 1e-9:
        room -= INDENT
    return list(map(escape.latex, measure.lines(text, room)))


def _rows(label: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    label = [label[0], *(rf"\quad {line}" for line in label[1:])]
    return [_row(cells) for cells in zip_longest(label, *columns, fillvalue="")]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _entry(entry: Entry, room: float) -> list[str]:
    signs = entry.stars + r"\dagger" if entry.mark else entry.stars
    lines = list(_figures(entry.estimate.removeprefix("-"), room))
    if entry.estimate.startswith("-"):
        lines[0] = r"\llap{$-$}" + lines[0]
    lines[-1] += rf"\rlap{{$^{{{signs}}}$}}" if signs else ""
    return lines + [line for text in entry.below for line in _figures(text, room)]


def _figures(text: str, room: float) -> Iterator[str]:
    """Numbers with real minus signs and powers of ten. Only one wider than the page is broken."""
    fits = figure_width(text) <= room + 1e-9
    for line in [text] if fits else measure.lines(text, room - 4):
        line = re.sub(r"(?<![^\[( ])-", "$-$", line)
        yield re.sub(r"e-0*(\d+)", r"$\\times 10^{-\1}$", line)


def _running(text: str) -> str:
    """Text for a paragraph, which LaTeX breaks into lines by itself."""
    words = (measure.cut(word, _LONG_WORD) for word in escape.one_line(text).split(" "))
    found = " ".join(r"\hspace{0pt}".join(map(escape.latex, pieces)) for pieces in words)
    return re.sub(r"(?<= )\{\}(?=[\[*])", "", found)
