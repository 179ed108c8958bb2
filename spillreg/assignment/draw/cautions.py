"""Warnings about the draw that is carried out. None of them changes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.draw.by_declaration import arms_of, first_draw
from spillreg.assignment.draw.lots import spelled
from spillreg.core.errors import DataError, muted, plural, warn
from spillreg.core.spelling import option
from spillreg.data import spellings
from spillreg.data.source import Source
from spillreg.data.variable import Variable
from spillreg.exposure.roster import Layout, Roster

#: A draw from a roster, as a Series or a frame with a row for each unit.
Draw = Callable[[Source], Any]


def checked_draw(declared: Randomized, source: Source, layout: Layout, seed: int) -> pd.Series:
    """`first_draw`, with the warnings that its user needs before going to the field."""

    def draw(roster: Source) -> pd.Series:
        return first_draw(declared, Roster.of(roster, layout), seed)

    drawn = draw(source)
    if declared.draw is None:
        sites = layout.network.site if layout.network else ()
        ids = [*declared.clusters, *sites, *layout.unit, *layout.group, *declared.strata]
        warn_if_reading_matters(draw, drawn, source, ids)
    _warn_of_rounded_shares(declared.share if declared.p is None else declared.p)
    return drawn


def warn_if_reading_matters(draw: Draw, drawn: Any, source: Source, ids: Sequence[str]) -> None:
    """Draw again from the `ids` as other readings would give them, and warn if that differs.

    A draw follows the ids' spelling or order. All readings of a roster have the same `as_values`,
    so those that pass without a warning have the same draw.
    """
    columns = [source.column(name) for name in dict.fromkeys(ids)]
    for reading in (spellings.as_values, spellings.as_shown):
        readings = {column.name: reading(column) for column in columns}
        others = {name: values for name, values in readings.items() if values is not None}
        if not others or not _change(draw, drawn, source.replacing(others)):
            continue
        # The columns are respelled one after another, to name the first that matters.
        respelled: dict[str, pd.Series] = {}
        for name, values in others.items():
            respelled[name] = values
            if change := _change(draw, drawn, source.replacing(respelled)):
                _warn_of_reading(source.column(name), values, change)
                return


def _change(draw: Draw, drawn: Any, respelled: Source) -> str | None:
    """What the other reading does to the draw, in words; None if nothing."""
    try:
        with muted():
            other = draw(respelled)
    except DataError:
        return "merges or loses some ids"
    differs = (other.to_numpy() != drawn.to_numpy()).reshape(len(drawn), -1).any(axis=1)
    if not differs.any():
        return None
    return f"changes the assignment of {plural(int(differs.sum()), 'unit')}"


def _warn_of_reading(column: Variable, other: pd.Series, change: str) -> None:
    known = np.flatnonzero(~column.missing() & other.notna().to_numpy())
    pairs = zip(
        map(spelled, column.values.take(known)), map(spelled, other.take(known)), strict=True
    )
    examples = (f"has {theirs!a} for {ours!a}" for ours, theirs in pairs if ours != theirs)
    difference = next(examples, "sorts or tells apart its values in another way")
    is_padded = all(text.isdigit() for text in column.labels.values())
    if column.coding or not is_padded:
        remedy = f"read the file with {option('labels', False)}"
    else:
        remedy = (
            "store that column as whole numbers without leading zeros, or as plain text that "
            'starts with a letter, such as "v01"'
        )
    warn(
        f"The draw depends on how `{column.name}` was read. Another format or program "
        f"{difference}, which {change}. For a draw that any copy of the roster repeats, {remedy}. "
        "If this draw is already registered, change nothing, and keep the drawn treatment."
    )


def _warn_of_rounded_shares(shares: Any) -> None:
    """Shares that were cut to a few decimals leave a sliver of the units to an unnamed control."""
    if not isinstance(shares, Mapping) or len(shares) < 2:
        return
    control = arms_of(shares)[0]
    if control in shares or not all(isinstance(share, Real) for share in shares.values()):
        return
    rest = round(1 - sum(shares.values()), 9)
    are_rounded = all(round(share, 4) == share for share in shares.values())
    if are_rounded and 0 < rest < 0.01 * len(shares):
        warn(
            f"The arms' shares sum to {1 - rest:.9g}, so the rest of the units form another arm, "
            f"{control!r}. If there is to be none, give exact fractions, such as 1/3. If there is, "
            "name it with its share."
        )
