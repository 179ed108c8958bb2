"""Holding fixed what was not randomized: a unit's number of peers, in all and of each kind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spillreg.core.codes import (
    Codes,
    FloatArray,
    IntArray,
    Rows,
    count_distinct,
    from_integers,
    take,
)
from spillreg.exposure.roster import Roster
from spillreg.exposure.sizes import Sizes
from spillreg.formula.factors import Categorical, Numeric
from spillreg.formula.internals import Factor
from spillreg.formula.parser import LEVELS_OF
from spillreg.formula.workspace import Workspace

MODES = ("additive", "separate", "ignore")
BY_KIND = "peers by kind"
#: Each size has its own effect if there are this many groups to a size, or no more sizes than this.
GROUPS_TO_A_SIZE = 5
#: Otherwise sizes are joined into bands of at least this many groups.
GROUPS_TO_A_BAND = 20
#: Where a stored model keeps its bands: by the name of each count, or None for an effect a size.
_STATE = "size controls"

Bands = Mapping[str, IntArray | None]


@dataclass(frozen=True, eq=False)
class SizeControls:
    """`effects` and `slopes` are on the whole roster. With `separate`, each size has its cells."""

    separate: Sizes | None = None
    effects: Mapping[str, Codes] = field(default_factory=dict)
    slopes: Mapping[str, FloatArray] = field(default_factory=dict)
    note: str = ""

    def factors(self) -> dict[Factor, Categorical | Numeric]:
        """The controls as factors. No formula can spell them, so they clash with none."""
        made: dict[str, Categorical | Numeric] = {
            f"C({name})": Categorical(f"C({name})", codes) for name, codes in self.effects.items()
        }
        made |= {f"({name})": Numeric({name: values}) for name, values in self.slopes.items()}
        return {
            Factor(k, eval_method="python", metadata={LEVELS_OF: ()}): v for k, v in made.items()
        }


def size_controls(
    workspace: Workspace, rows: Rows, mode: str, stored: bool = False
) -> SizeControls:
    """The controls that these rows need or, if `stored`, those that an earlier model had."""
    treatments, state = workspace.treatments, workspace.evaluator.state
    if mode == "ignore" or treatments is None or not treatments.follow_peers:
        return SizeControls()
    sizes, in_groups = treatments.sizes(), workspace.roster.peers.groups is not None
    separate = sizes if mode == "separate" else None
    total = "group size" if in_groups else "number of peers"
    counts = {total: sizes.counts + in_groups} | {
        f"peers ({k})": v for k, v in sizes.by_kind.items()
    }
    if not stored:
        state[_STATE] = _choose(sizes, counts, workspace.roster, rows, separate is not None)
    bands: Bands = state.get(_STATE, {})
    effects, slopes = {}, {}
    for name, edges in bands.items():
        if name == BY_KIND:
            labels = [sizes.size(code).label for code in range(sizes.codes.max() + 1)]
            effects[name] = Codes(sizes.codes, pd.Index(labels))
        elif edges is None:
            effects[name] = from_integers(counts[name])
        else:
            slopes[name] = counts[name].astype(float)
            if len(edges):
                effects[f"{name} band"] = from_integers(np.searchsorted(edges, counts[name]))
    return SizeControls(separate, effects, slopes, _note(bands, in_groups, separate is not None))


def _choose(
    sizes: Sizes, counts: Mapping[str, IntArray], roster: Roster, rows: Rows, separate: bool
) -> Bands:
    if not (sizes.by_kind or len(roster.peers.distinct_counts) > 1):
        return {}
    varied = {name: take(v, rows) for name, v in counts.items() if np.ptp(take(v, rows))}
    if not varied:
        return {}
    groups = roster.group.take(rows) if roster.group and roster.peers.groups is not None else None
    total = groups.count if groups else len(take(sizes.counts, rows))
    most = max(GROUPS_TO_A_SIZE, total / GROUPS_TO_A_SIZE)
    if separate or from_integers(take(sizes.codes, rows)).count <= most:
        return {BY_KIND if sizes.by_kind else next(iter(counts)): None}
    bands: dict[str, IntArray | None] = {}
    for name, values in varied.items():
        found = from_integers(values)
        if found.count <= most / len(varied):
            bands[name] = None
            continue
        mass = (
            count_distinct(found.codes, found.count, groups.codes)
            if groups
            else np.bincount(found.codes)
        )
        least = GROUPS_TO_A_BAND * len(varied) * mass.sum() / total
        bands[name] = found.levels.to_numpy()[_band_ends(mass, least)]
    return bands


def _band_ends(mass: IntArray, least: float) -> list[int]:
    """Where each band but the last ends, so that all hold at least so much."""
    ends, held, left = [], 0, mass.sum()
    for position, more in enumerate(mass.tolist()):
        held, left = held + more, left - more
        if held >= least and left >= least:
            ends.append(position)
            held = 0
    return ends


def _note(bands: Bands, in_groups: bool, separate: bool) -> str:
    if not bands:
        return ""
    if any(edges is not None for edges in bands.values()):
        return (
            "Few groups share a size, and an effect for each would use them up, so the number of "
            "peers is controlled for more coarsely: by a slope, and by bands of sizes where there "
            "are enough groups."
        )
    if len(bands) > 1 or BY_KIND in bands:
        opening = "The number of peers of each kind was not randomized, so it is absorbed."
    elif in_groups:
        opening = "Groups differ in size, so group-size effects were added."
    else:
        opening = "Units differ in their number of peers, so it is absorbed."
    if separate:
        return f"{opening} Each number of peers n has its own direct and spillover effects."
    return f'{opening} Effects are taken as equal across sizes; sizes="separate" relaxes that.'
