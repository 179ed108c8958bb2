"""How a table fits the width of a page: its font, its columns' widths and its panels.

A table keeps the largest font at which it fits, with its headers and labels wrapped. One that is
too wide at the smallest is split into panels of some columns each. Widths are in ems.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from spillreg.report.tables.table import ColumnHeader, Footer, Row, Table
from spillreg.report.words.measure import lines, longest_word, width

#: In points, the text's width within one-inch margins on A4, which is narrower than US letter.
TEXT_WIDTH = 451.0
#: Labels wrap to no less than this width, and get no more while a header is still wrapped.
_NARROW_LABELS, _WIDE_LABELS = 12.0, 20.0
#: A label's later lines are indented by this much.
INDENT = 1.0
#: A column widens up to this, so that no word of its header is cut and it has few lines.
_WIDE_HEADER, _HEADER_LINES = 14.0, 4
#: The space between columns, if there is room for it.
_GAP = 2.0
#: Long notes under a narrower table would be a tall strip.
_NARROWEST = 30.0
#: A table widens, as far as the page allows, until its notes take this many lines. Their type is
#: this share of the table's, with room for ragged ends.
_NOTE_LINES, _NOTE_SIZE = 5, 0.92


class TableFont(NamedTuple):
    """`size` is None for the document's own. `em` and the `leading` of lines are in points."""

    size: int | None
    em: float
    leading: float


class SectionBlock(NamedTuple):
    """What a section has in some columns."""

    title: str
    rows: list[Row]
    footer: list[list[str]]


@dataclass(frozen=True)
class ColumnBlock:
    """Some columns, with the rows and footer lines that have anything in them."""

    columns: range
    label_width: float
    widths: list[float]
    headers: list[ColumnHeader]
    sections: list[SectionBlock]
    footer: list[list[str]]


@dataclass(frozen=True)
class PageLayout:
    """Each panel is `width` wide. A `gap` precedes each column, and `end` follows the last."""

    font: TableFont
    gap: float
    end: float
    width: float
    panels: list[ColumnBlock]


def arrange(table: Table, fonts: Sequence[TableFont], star: float) -> PageLayout:
    """In the first of `fonts` that holds all columns. `star` is the width of a star."""
    needs, everything = _Needs(table, star), range(len(table.models))
    for font in fonts:
        if needs.least(everything) <= TEXT_WIDTH / font.em:
            return needs.layout(font, [everything])
    splits = [(font, needs.split(TEXT_WIDTH / font.em)) for font in fonts[-2:]]
    return needs.layout(*min(splits, key=lambda split: len(split[1])))


class _Needs:
    """The least width and the unwrapped width of the labels and of each column."""

    def __init__(self, table: Table, star: float) -> None:
        self._table, self._headers = table, table.headers()
        self._footer = table.footer_text()
        for section in table.sections:
            self._footer += table.lines_of(section.footer)
        labels = [row.label for row in table.rows if not row.math]
        labels += [line[0] for line in self._footer]
        maths = [row.math.width for row in table.rows if row.math]
        self._label_full = max([*map(width, labels), *maths], default=0.0)
        word = max(map(longest_word, labels), default=0.0) + INDENT
        self._label_least = min(self._label_full, max(_NARROW_LABELS, min(word, _WIDE_LABELS)))

        # Stars and minus signs hang into the gaps, so that the digits line up.
        figures, left, right = [], 0.0, 0.0
        for column in range(len(table.models)):
            entries = [row.entries[column] for row in table.rows]
            texts = (text for e in entries for text in (e.estimate.removeprefix("-"), *e.below))
            figures.append(widest := max(map(figure_width, texts), default=0.0))
            for entry in entries:
                spare = (widest - figure_width(entry.estimate.removeprefix("-"))) / 2
                left = max(left, width("−") * entry.estimate.startswith("-") - spare)
                right = max(right, star * len(entry.stars + entry.mark) - spare)
        self._gap = max(1.0, left + right + 0.3)
        self._end = right

        self._least, self._full = [], []
        widest_column = TEXT_WIDTH / 10 - self._label_least - 2 * self._gap
        titles = [title for header in self._headers for title in header.titles]
        for column, (title, figure) in enumerate(zip(titles, figures, strict=True)):
            texts_in = [title, *(line[column + 1] for line in self._footer)]
            self._least.append(min(max(figure, *map(_wrapped, texts_in)), widest_column))
            self._full.append(max(figure, *map(width, texts_in)))
        for header in self._headers:
            for column in header.columns:
                word = min(longest_word(header.text), _WIDE_HEADER) / len(header.columns)
                self._least[column] = max(self._least[column], word, 2.0)
                share = (width(header.text) + self._gap) / len(header.columns) - self._gap
                self._full[column] = max(self._full[column], self._least[column], share)

    def least(self, columns: range) -> float:
        return self._label_least + sum(self._least[c] + self._gap for c in columns) + self._end

    def split(self, room: float) -> list[range]:
        """The fewest panels, then the fewest cuts through shared headers, then the evenest."""
        starts = {header.columns.start for header in self._headers}
        best: list[tuple[tuple[int, int, int], list[range]]] = [((0, 0, 0), [])]
        for end in range(1, len(self._least) + 1):
            options: list[tuple[tuple[int, int, int], list[range]]] = []
            for start in reversed(range(end)):
                if options and self.least(range(start, end)) > room:
                    break
                (count, cuts, squares), panels = best[start]
                cost = count + 1, cuts + (start not in starts), squares + (end - start) ** 2
                options.append((cost, [*panels, range(start, end)]))
            best.append(min(options, key=lambda option: option[0]))
        return best[-1][1]

    def layout(self, font: TableFont, split: list[range]) -> PageLayout:
        room = TEXT_WIDTH / font.em

        def full(columns: range, gap: float) -> float:
            return self._label_full + sum(self._full[c] + gap for c in columns) + self._end

        gap = max(self._gap, _GAP)
        if any(full(columns, gap) > room for columns in split):
            gap = self._gap
        for_notes = _NOTE_SIZE * width(" ".join(self._table.notes)) / _NOTE_LINES
        total = min(room, max(_NARROWEST, for_notes, *(full(columns, gap) for columns in split)))
        panels = [self._panel(columns, total, gap) for columns in split]
        return PageLayout(font, gap, self._end, total, panels)

    def _panel(self, columns: range, total: float, gap: float) -> ColumnBlock:
        """Spare room goes first to the labels, then to the narrowest wrapped columns."""
        widths = [self._least[c] for c in columns]
        spare = total - self._end - gap * len(columns) - sum(widths)
        label = min(spare, max(self._label_least, min(self._label_full, _WIDE_LABELS)))
        spare -= label
        wanted = sorted((self._full[c] - self._least[c], k) for k, c in enumerate(columns))
        for served, (more, k) in enumerate(wanted):
            given = min(more, spare / (len(wanted) - served))
            widths[k], spare = widths[k] + given, spare - given
        given = min(spare, max(self._label_full - label, 0))
        share = (spare - given) / (len(columns) + 1)
        table, is_whole = self._table, len(columns) == len(self._least)

        def lines_in(footer: Footer) -> list[list[str]]:
            cut = [[line[0], *(line[c + 1] for c in columns)] for line in table.lines_of(footer)]
            return [line for line in cut if is_whole or any(line[1:])]

        sections = []
        for section in table.sections:
            rows = [row.of(columns) for row in section.rows]
            filled = [row for row in rows if is_whole or any(e.estimate for e in row.entries)]
            sections.append(SectionBlock(section.title, filled, lines_in(section.footer)))
        return ColumnBlock(
            columns,
            label + given + share,
            [each + share for each in widths],
            list(_within(self._headers, columns)),
            sections,
            lines_in(table.footer),
        )


def figure_width(text: str) -> float:
    """A number's width, with real minus signs and any power of ten."""
    return width(text.replace("-", "−")) + 1.2 * text.count("e-")


def _wrapped(text: str) -> float:
    """The least width at which text has few lines, and no word of it is cut."""
    room = longest_word(text)
    while room < _WIDE_HEADER and len(lines(text, room)) > _HEADER_LINES:
        room += 0.5
    return min(room, _WIDE_HEADER)


def _within(headers: Sequence[ColumnHeader], columns: range) -> Iterator[ColumnHeader]:
    """The headers over some columns, which are counted anew from zero."""
    for header in headers:
        kept = [(c, t) for c, t in zip(header.columns, header.titles, strict=True) if c in columns]
        if kept:
            start = kept[0][0] - columns.start
            yield ColumnHeader(header.text, range(start, start + len(kept)), [t for _, t in kept])
