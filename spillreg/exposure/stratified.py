"""Rules that count treated peers by kind: by a trait, or by distance band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    combine,
    from_integers,
    label,
)
from spillreg.core.errors import DataError, IdentificationError
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Exposures, Level, seen_levels
from spillreg.exposure.neighbours import distances, peer_lines

MAX_KINDS = 100


def by_trait(assignment: Assignment, traits: Mapping[str, Codes], additive: bool) -> Exposures:
    kinds = combine(list(traits.values()))
    if not kinds.count:
        raise DataError(
            f"`{', '.join(traits)}` gives no unit a kind: a value is missing on every row. "
            "Check the columns in by=."
        )
    if kinds.count > MAX_KINDS:
        raise IdentificationError(
            f"`{', '.join(traits)}` makes {kinds.count:,} kinds of peer, and the limit is "
            f"{MAX_KINDS}. Group the values into a few kinds, as in by=age>12."
        )
    counts = {}
    for code, level in enumerate(kinds.levels):
        values = level if len(traits) > 1 else (level,)
        name = ",".join(f"{key}={label(value)}" for key, value in zip(traits, values, strict=True))
        counts[name] = assignment.roster.count_peers(assignment.treated & (kinds.codes == code))
    unknown = assignment.roster.count_peers(assignment.treated & (kinds.codes < 0)) > 0
    return _from_counts(assignment, counts, additive, unknown)


def by_ring(
    assignment: Assignment, points: Sequence[FloatArray], rings: Sequence[float], additive: bool
) -> Exposures:
    """A band includes its outer edge."""
    edges = [label(edge) for edge in rings]
    names = [f"<={edges[0]}", *(f"{a}-{b}" for a, b in pairwise(edges)), f">{edges[-1]}"]
    counts = np.zeros((len(names), len(assignment.treated)), np.int32)
    unknown = np.zeros(len(assignment.treated), dtype=bool)
    for units, peers in peer_lines(assignment.roster):
        apart, treated = distances(points, units, peers), assignment.treated[peers]
        band = np.searchsorted(rings, apart)
        unknown[units] = (treated & np.isnan(apart)).any(axis=1)
        for code in range(len(names)):
            counts[code, units] = (treated & (band == code)).sum(axis=1)
    return _from_counts(assignment, dict(zip(names, counts, strict=True)), additive, unknown)


def _from_counts(
    assignment: Assignment, counts: Mapping[str, IntArray], additive: bool, unknown: BoolArray
) -> Exposures:
    blocks = [{kind: count} for kind, count in counts.items()] if additive else [dict(counts)]
    parts = tuple(_saturated(block, assignment.roster.peers) for block in blocks)
    return Exposures(parts, unknown)


def _saturated(counts: Mapping[str, IntArray], peers: IntArray) -> Exposure:
    joint = combine([from_integers(count) for count in counts.values()])
    seen = [level if len(counts) > 1 else (level,) for level in joint.levels.tolist()]
    ordered = sorted({(0,) * len(counts), *seen}, key=lambda v: (sum(v), [-s for s in v]))
    position = {vector: code for code, vector in enumerate(ordered)}
    codes = np.array([position[vector] for vector in seen])[joint.codes]
    levels = []
    for vector in ordered:
        name = ",".join(f"S({kind})={s}" for kind, s in zip(counts, vector, strict=True))
        levels.append(Level(name, name, dose=sum(vector), orbit=sum(vector)))
    return Exposure("exposure", codes, tuple(levels), seen_levels(codes, len(levels), peers))
