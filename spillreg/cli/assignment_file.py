"""The file of `spillreg design --out`: the treatment, beside ids that merge with the roster."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import pandas as pd

from spillreg.assignment.draw.cautions import checked_draw
from spillreg.core.errors import OptionError, plural, warn
from spillreg.data.files.grid import is_number
from spillreg.data.spellings import written
from spillreg.exposure.roster import Layout

if TYPE_CHECKING:
    from spillreg import Declaration
    from spillreg.data.source import Source


def content(given: argparse.Namespace, roster: Source, plan: Declaration, network: Any) -> bytes:
    """A CSV file of the ids, the declaration's columns and the treatment, in the roster's order."""
    groups = tuple(given.group or ())
    sites = network.site if network else ()
    if sites:
        layout = Layout(groups, tuple(given.unit), network=network)
        treatment = checked_draw(plan, roster, layout, given.seed)
    else:
        treatment = plan.assign(roster, seed=given.seed, group=given.group, unit=given.unit)
    if not network:
        _warn_of_blank_groups(roster, groups or roster.default_group())
    names = [*given.unit, *groups, *sites, *plan.strata, *plan.clusters]
    names += filter(None, [plan.saturations, plan.eligible])
    columns = {column.name: _as_text(column) for column in map(roster.verbatim, names)}
    if "D" in columns:
        raise OptionError("--out writes the treatment as `D`. Rename the roster's column `D`.")
    for column in columns.values():
        _warn_of_formulas(column)
    table = pd.DataFrame(columns).assign(D=treatment.to_numpy())
    text: str = table.to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel misreads the accents in a CSV file.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).map(written, na_action="ignore")


def _warn_of_blank_groups(roster: Source, groups: tuple[str, ...]) -> None:
    if blank := int((roster.ids(groups).codes < 0).sum()):
        warn(
            f"`{', '.join(groups)}` is missing for {plural(blank, 'row')}. They are in the draw, "
            "but a fit will leave them out, since their peers are unknown. Fill it in, or leave "
            "those rows off the roster."
        )


def _warn_of_formulas(column: pd.Series) -> None:
    """Escaping such an id would keep it from merging, so it is written as it is."""
    texts = (text.strip() for text in column.dropna().unique())
    formulas = [t for t in texts if t.startswith(("=", "+", "-", "@")) and not is_number(t)]
    if formulas:
        warn(
            f'`{column.name}` has values such as "{formulas[0]}", which a spreadsheet would run as '
            "formulas. They are written as they are, so import that column as text, and do not "
            "open the file directly."
        )
