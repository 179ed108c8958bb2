"""Each unit's peers as a line of a matrix, for rules that need more than a count."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, chunks, members_by_size
from spillreg.exposure.groups import Roster


def peer_lines(roster: Roster) -> Iterator[tuple[IntArray, IntArray]]:
    """Batches of units with equally many peers, and those peers' positions in row order."""
    for members in members_by_size(roster.codes):
        size = members.shape[1]
        if size == 1:
            continue
        slots = np.arange(size - 1)
        for batch in chunks(members.size, size):
            group, seat = np.divmod(np.arange(batch.start, batch.stop), size)
            yield members[group, seat], members[group[:, None], slots + (slots >= seat[:, None])]


def distances(points: Sequence[FloatArray], units: IntArray, peers: IntArray) -> FloatArray:
    """Euclidean distances to the peers, NaN where a coordinate is missing.

    They are rounded at the twelfth digit of the largest coordinate involved, so that rounding
    error neither breaks a tie (0.3 - 0.1 against 0.5 - 0.3) nor moves a peer off a ring's edge.
    """
    squared, largest = np.zeros(peers.shape), np.zeros(len(units))
    for axis in points:
        own, theirs = axis[units], axis[peers]
        squared += (theirs - own[:, None]) ** 2
        largest = np.fmax(np.fmax(largest, np.abs(own)), np.fmax.reduce(np.abs(theirs), axis=1))
    digits = np.ceil(np.log10(np.clip(largest, 1e-9, 1e12)))
    scale = (10.0 ** (12 - digits))[:, None]
    return np.rint(np.sqrt(squared) * scale) / scale
