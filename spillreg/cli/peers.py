"""The network that the flags of `spillreg fit` describe."""

from __future__ import annotations

import argparse
from typing import Any

import spillreg
from spillreg.cli import columns
from spillreg.cli.fit_flags import PLACES
from spillreg.core.errors import ColumnError, OptionError, muted
from spillreg.core.spelling import as_flags

#: Flags that mean nothing without one of some others.
_NEEDS = {
    ("ties",): ("direction", "tie_weight"),
    ("radius",): PLACES,
    ("distances",): ("distance",),
    ("ties", "distances"): ("source", "target", "ties_sheet"),
    ("ties", "radius"): ("site",),
}
#: The options of reading a file that have no flag for the file of ties.
_OF_THE_DATA = ("encoding", "separator", "decimal", "header", "text")
_ASIDE = "which is for the data file only, so save this one as a plain CSV file"


def network(given: argparse.Namespace) -> Any:
    """What `network=` takes, or None."""
    _require_consistent(given)
    with as_flags({"sheet": "--ties-sheet"}, dict.fromkeys(_OF_THE_DATA, _ASIDE)):
        return _in_any_case(given)


def _in_any_case(given: argparse.Namespace) -> Any:
    """The network, with the flags that name a column of the ties spelled as the file has it."""
    from spillreg.data.ties.tables import open_ties

    try:
        if given.ties:
            return _named(given)
        return None if given.radius is None else _nearby(given)
    except ColumnError as error:
        wanted = error.column
        with muted():
            table = open_ties(_table(given.ties or given.distances, given.ties_sheet), ())
        found = columns.stand_in(error, table.columns)
    respelled = argparse.Namespace(**vars(given))
    for flag in ("source", "tie_weight", "distance"):
        if getattr(given, flag) == wanted:
            setattr(respelled, flag, found)
    if given.target:
        respelled.target = [found if name == wanted else name for name in given.target]
    return _in_any_case(respelled)


def _require_consistent(given: argparse.Namespace) -> None:
    used = {name for name, value in vars(given).items() if value is not None}
    if {"ties", "radius"} <= used:
        raise OptionError(
            "--ties and --radius both say who the peers are. Give either --ties with its "
            "--direction, or --radius with the coordinates."
        )
    for needed, names in _NEEDS.items():
        if (alone := sorted(used.intersection(names))) and not used.intersection(needed):
            others = " or ".join(f"--{name}" for name in needed)
            raise OptionError(f"--{alone[0].replace('_', '-')} needs {others}.")


def _named(given: argparse.Namespace) -> Any:
    return spillreg.network(
        _table(given.ties, given.ties_sheet),
        source=given.source,
        target=given.target,
        weight=given.tie_weight,
        direction=given.direction,
        unknown=given.unknown,
        site=given.site,
    )


def _nearby(given: argparse.Namespace) -> Any:
    places = {name: getattr(given, name) for name in PLACES}
    places["distances"] = given.distances and _table(given.distances, given.ties_sheet)
    if given.target and len(given.target) > 1:
        raise OptionError("With --distances, give --target once.")
    return spillreg.nearby(
        given.radius,
        **places,
        source=given.source,
        target=given.target and given.target[0],
        distance=given.distance,
        site=given.site,
    )


def _table(path: str, sheet: str | None) -> Any:
    from spillreg.data.files.opening import open_table
    from spillreg.data.source import Source

    return path if sheet is None else Source(open_table(path, sheet=sheet))
