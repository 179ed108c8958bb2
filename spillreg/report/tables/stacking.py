"""Tables with the same columns, set under one another as the sections of one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from spillreg.core.errors import OptionError, listing
from spillreg.exposure.rules.vocabulary import series
from spillreg.report.tables.table import Table
from spillreg.report.tables.table_notes import attributed


def stacked(tables: Mapping[str, Table], closing: Sequence[str]) -> Table:
    """What all the tables say stands once, at the end. `closing` are the user's own notes."""
    _require_same_columns(tables)
    first = next(iter(tables.values()))
    shared = [line for line in first.footer if all(line in t.footer for t in tables.values())]
    sections = []
    for title, table in tables.items():
        (section,) = table.sections
        own = [line for line in table.footer if line not in shared]
        sections.append(replace(section, title=title, footer=own))
    notes = attributed({title: table.notes for title, table in tables.items()}, _panels)
    digits = max(table.digits for table in tables.values())
    return Table(
        first.models, sections, shared, [*notes, *closing], digits, _symbols(tables), first.tiers
    )


def _require_same_columns(tables: Mapping[str, Table]) -> None:
    (first, expected), *others = tables.items()
    for title, table in others:
        if list(table.models) != list(expected.models):
            raise OptionError(
                f"Stacked tables need the same columns, in the same order. `{first}` has "
                f"{listing(expected.models, 12)}, and `{title}` has {listing(table.models, 12)}. "
                "Give compare() the same titles for each, or a list, whose columns are numbered."
            )


def _symbols(tables: Mapping[str, Table]) -> list[tuple[str, str]]:
    """A symbol that means different things is explained for each panel."""
    meanings: dict[str, dict[str, list[str]]] = {}
    for title, table in tables.items():
        for symbol, meaning in table.symbols:
            meanings.setdefault(symbol, {}).setdefault(meaning, []).append(title)
    found = []
    for symbol, holders in meanings.items():
        for meaning, titles in holders.items():
            where = f"in {_panels(titles)} " if len(holders) > 1 else ""
            found.append((symbol, where + meaning))
    return found


def _panels(titles: Sequence[str]) -> str:
    return series(f"“{title}”" for title in titles)
