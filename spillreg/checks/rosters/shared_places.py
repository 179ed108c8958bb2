"""Rows at one point of a map are each other's peers. That is wrong for copies, and for sites."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np

from spillreg.checks.case import Finding
from spillreg.core.codes import Codes, IntArray, joint, nested, straddlers
from spillreg.core.errors import plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Ties
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace

#: How many rows and columns are looked at.
_ROWS, _COLUMNS = 3000, 30
#: A shared treatment is no coincidence if independent assignment would make this many rows differ.
_EXPECTED_TO_DIFFER = 10


def shared_places(parsed: Parsed, workspace: Workspace) -> Finding | None:
    """The warning, if the rows at a place are copies, or the people of a site."""
    roster = workspace.roster
    ties, near = roster.peers, roster.layout.network
    if not (isinstance(ties, Ties) and isinstance(near, Radius)) or near.site or near.table:
        return None
    places = ties.space.sites.codes
    placed = np.flatnonzero((places >= 0) & (roster.time is None or roster.time.codes >= 0))
    cells = joint(places[placed], roster.time.codes[placed]) if roster.time else places[placed]
    sizes = np.bincount(cells)
    shared = np.flatnonzero(sizes > 1)
    if len(shared) < 3:
        return None
    stride = math.ceil(sizes[shared].sum() / _ROWS)
    some = np.isin(cells, shared[::stride])
    rows, seen = placed[some], joint(cells[some])
    words = set(re.findall(r"\w+", parsed.text))
    names = sorted(roster.source.names, key=lambda name: name not in words)[:_COLUMNS]
    peeked = {name: roster.source.peek(name, rows) for name in names if name not in near.columns}
    columns = {name: codes for name, codes in peeked.items() if codes}

    varying = {name for name, column in columns.items() if _varies(seen, column.codes, 0.1)}
    # A merge repeats a row whole, but for the one column that it brought along.
    if not roster.unit and len(varying) <= 1 < len(columns) and not varying & words:
        copies = int(np.sum(sizes[shared] - 1))
        return Finding(
            f"{plural(copies, 'row')} repeat another row at the same location, as after a merge. "
            f"Each duplicate counts as a peer. Drop the duplicates, and pass {option('unit')} with "
            "the unit's id to check that none are left."
        )
    treatments = workspace.treatments
    if not (treatments and treatments.terms) or sizes[shared].sum() < len(cells) / 2:
        return None
    treatment = treatments.treatment
    known = treatment.codes[placed] >= 0
    cells, codes = cells[known], treatment.codes[placed][known]
    extra = len(cells) - np.count_nonzero(np.bincount(cells))
    if 2 * extra * np.var(codes > 0) < _EXPECTED_TO_DIFFER:
        return None
    site = _site_column(joint(places[rows]), columns, treatment.codes[rows])
    if site is None and _varies(cells, codes, 0.02):
        return None
    together = f"of one `{site}`" if site else "at one place"
    problem = (
        f"The rows lie at {plural(ties.space.sites.count, 'place')}, and those {together} share "
        f"their `{treatment.name}`, as when villages are treated and their residents surveyed. "
        "Each row now counts as a peer, including those at the unit's own place."
    )
    purpose = "To count each other place once"
    if site is None:
        return Finding(
            f"{problem} {purpose}, give {option('site')} a column that identifies places."
        )
    return Finding(
        problem, remedies=[Remedy.of(SetOption("site", (site,), "nearby"), purpose=purpose)]
    )


def _varies(places: IntArray, codes: IntArray, share: float) -> bool:
    """Whether the codes differ within more than a share of the places that have several rows."""
    return bool(len(straddlers(places, codes)) > share * np.sum(np.bincount(places) > 1))


def _site_column(places: IntArray, columns: Mapping[str, Codes], arms: IntArray) -> str | None:
    """The first column of ids whose values each have one place and one treatment.

    Coordinates are often rounded, so a few places may hold more than one site.
    """
    count = places.max() + 1
    for name, column in columns.items():
        is_id = column.levels.dtype.kind != "f" or not (column.levels % 1).any()
        if not (is_id and count <= column.count <= min(1.5 * count, len(places) * 0.75)):
            continue
        sites = column.codes + 1
        if nested(sites, places) and not _varies(sites[arms >= 0], arms[arms >= 0], 0.02):
            return name
    return None
