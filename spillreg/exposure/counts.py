"""Rules that look only at S, the number of treated peers, and n, the number of peers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import compress

import numpy as np

from spillreg.core.codes import BoolArray, IntArray
from spillreg.core.errors import FormulaError
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Level

#: For some values of S, and one of n, whether each lies in the bin.
Bin = Callable[[IntArray, int], BoolArray]


def constant(assignment: Assignment) -> Exposure:
    """No interference: every unit has the same level."""
    codes = np.zeros(len(assignment.treated), np.int8)
    possible = {n: [0] for n in assignment.roster.peer_counts}
    return Exposure("", codes, (Level("", None),), possible)


def exchangeable(assignment: Assignment) -> Exposure:
    counts = assignment.roster.peer_counts
    levels = tuple(Level(f"S={s}", s, dose=s) for s in range(max(counts, default=0) + 1))
    return Exposure("S", assignment.treated_peers, levels, {n: range(n + 1) for n in counts})


def share(assignment: Assignment) -> Exposure:
    counts = assignment.roster.peer_counts
    shares = sorted({Fraction(0)} | {Fraction(s, n) for n in counts for s in range(n + 1)})
    code = {value: position for position, value in enumerate(shares)}
    table = {n: [code[Fraction(s, n)] for s in range(n + 1)] for n in counts}
    levels = tuple(Level(f"P={value}", str(value), dose=float(value)) for value in shares)
    return Exposure("P", _look_up(assignment, table), levels, table)


def binned(assignment: Assignment, bins: Mapping[str, Bin]) -> Exposure:
    """Pooled cells. What no bin covers is the baseline."""
    table = {n: bin_codes(bins, n) for n in assignment.roster.peer_counts}
    rest = {s for codes in table.values() for s, code in enumerate(codes) if code == 0}
    names = ["S=0" if rest == {0} else "S in no bin", *bins]
    levels = tuple(Level(name, name) for name in names)
    possible = {n: sorted({0, *codes}) for n, codes in table.items()}
    return Exposure("bin", _look_up(assignment, table), levels, possible)


def bin_codes(bins: Mapping[str, Bin], n: int) -> list[int]:
    """For S from 0 to n, the number of the bin that holds it, counting from one, or else zero."""
    inside = np.array([holds(np.arange(n + 1), n) for holds in bins.values()]).reshape(-1, n + 1)
    for s in np.flatnonzero(inside.sum(axis=0) > 1):
        first, second, *_ = compress(bins, inside[:, s])
        raise FormulaError(
            f"The bins `{first}` and `{second}` overlap: both hold S={s} of n={n}. Make them "
            "disjoint, as in pooled(1<=S<=2, S>2)."
        )
    return list((np.arange(1, len(bins) + 1) @ inside).astype(int).tolist())


def _look_up(assignment: Assignment, table: Mapping[int, list[int]]) -> IntArray:
    """`table[n][S]` for each unit; zero for a unit without peers."""
    flat = [0]
    start = np.zeros(max(table, default=0) + 1, np.intp)
    for n, codes in table.items():
        start[n] = len(flat)
        flat += codes
    return np.array(flat)[start[assignment.roster.peers] + assignment.treated_peers]
