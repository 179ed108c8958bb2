"""Rules on the peers' whole vector of treatments: the vector itself, or any function of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray, label
from spillreg.core.errors import FormulaError
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Exposures, Level, refuse_too_many, seen_levels
from spillreg.exposure.neighbours import distances, peer_lines


@dataclass(frozen=True)
class Ordering:
    """Nearest by `points` first, then ascending by `keys`, then row order; the first `k` count."""

    points: Sequence[FloatArray] = ()
    keys: Sequence[FloatArray] = ()
    k: int | None = None

    def width(self, peers: int) -> int:
        return peers if self.k is None else min(peers, self.k)


def ordered(assignment: Assignment, ordering: Ordering) -> Exposures:
    counts = assignment.roster.peer_counts
    widths = sorted({ordering.width(n) for n in counts})
    refuse_too_many(
        sum(2 * (2**width - 1) for width in widths),
        f'rule="ordered" on groups of {max(counts, default=0) + 1}',
        'Keep the first few peers with k=2, or use rule="exchangeable" or pooled(S>0).',
    )
    zeros = "0" * widths[0] if len(widths) == 1 else "0...0"
    levels = [Level(f"peers={zeros}", zeros, dose=0)]
    code_of = {width: np.zeros(2**width, np.intp) for width in widths}
    for width in widths:
        for bits in sorted(product((1, 0), repeat=width), key=sum)[1:]:
            text = "".join(map(str, bits))
            code_of[width][int(text, 2)] = len(levels)
            levels.append(Level(f"peers={text}", text, dose=sum(bits), orbit=(width, sum(bits))))

    def encode(vectors: BoolArray) -> IntArray:
        width = vectors.shape[1]
        return code_of[width][vectors @ (1 << np.arange(width)[::-1])]

    codes, unknown, tied = _apply(assignment, ordering, encode)
    possible = {n: sorted(code_of[ordering.width(n)].tolist()) for n in counts}
    return Exposures((Exposure("peers", codes, tuple(levels), possible),), unknown, tied)


def custom(assignment: Assignment, ordering: Ordering, rule: Callable[..., Any]) -> Exposures:
    """Any function of the vector. It is called once for each distinct vector, and for zeros."""
    values: dict[tuple[int, ...], Hashable] = {}
    found: dict[Hashable, int] = {}

    def value_of(vector: tuple[int, ...]) -> Hashable:
        if vector not in values:
            values[vector] = _call(rule, vector)
        return values[vector]

    def encode(vectors: BoolArray) -> IntArray:
        packed = np.ascontiguousarray(np.packbits(vectors, axis=1))
        keys = packed.view(f"V{packed.shape[1]}") if packed.shape[1] > 1 else packed
        _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        baseline = value_of((0,) * vectors.shape[1])
        seen = [value_of(tuple(vector)) for vector in vectors[first].astype(int).tolist()]
        codes = [0 if h == baseline else found.setdefault(h, len(found) + 1) for h in seen]
        return np.array(codes)[inverse]

    codes, unknown, tied = _apply(assignment, ordering, encode)
    try:
        ranked = sorted(found)  # type: ignore[type-var]
    except TypeError:
        ranked = sorted(found, key=repr)
    rank = np.zeros(len(found) + 1, np.intp)
    rank[[found[h] for h in ranked]] = np.arange(1, len(found) + 1)
    baselines = dict.fromkeys(h for vector, h in values.items() if not any(vector))
    names = [" or ".join(map(label, baselines)), *map(label, ranked)]
    levels = tuple(Level(f"h={name}", name) for name in names)
    possible = seen_levels(rank[codes], len(levels), assignment.roster.peers)
    exposure = Exposure("h", rank[codes], levels, possible)

    # A rule that gave one value for each count of treated peers cannot depend on their order.
    by_count = {(len(vector), sum(vector), h) for vector, h in values.items()}
    if ordering.k is None and len(by_count) == len({key[:2] for key in by_count}):
        return Exposures((exposure,))
    return Exposures((exposure,), unknown, tied)


def _call(rule: Callable[..., Any], vector: tuple[int, ...]) -> Hashable:
    try:
        value = rule(np.array(vector))
        if isinstance(value, np.ndarray | np.generic):
            value = tuple(value.tolist()) if value.ndim else value.item()
        hash(value)
    except Exception as error:
        raise FormulaError(
            f"The rule failed on the peers' vector {list(vector)}: {error}. It must take a numpy "
            "array of 0s and 1s, of any length in the data, and return a hashable value."
        ) from error
    if isinstance(value, float) and math.isnan(value):
        raise FormulaError(f"The rule returned NaN for {list(vector)}. Return a value for each.")
    return value


def _apply(
    assignment: Assignment, ordering: Ordering, encode: Callable[[BoolArray], IntArray]
) -> tuple[IntArray, BoolArray, BoolArray]:
    codes = np.zeros(len(assignment.treated), np.intp)
    unknown, tied = np.zeros((2, len(codes)), dtype=bool)
    for units, peers in peer_lines(assignment.roster):
        keys = [distances(ordering.points, units, peers)] if ordering.points else []
        keys += [key[peers] for key in ordering.keys]
        treated = assignment.treated[peers]
        if keys:
            order = np.lexsort(keys[::-1], axis=1)
            treated = np.take_along_axis(treated, order, axis=1)
            keys = [np.take_along_axis(key, order, axis=1) for key in keys]
        width = ordering.width(peers.shape[1])
        level = np.ones((len(units), peers.shape[1] - 1), dtype=bool)
        for key in keys:
            if (lacking := np.isnan(key).any(axis=1)).any():
                unknown[units] |= lacking & _order_matters(level, treated, width)
            level &= key[:, 1:] == key[:, :-1]
        codes[units] = encode(treated[:, :width])
        tied[units] = _order_matters(level, treated, width)
    return codes, unknown, tied


def _order_matters(level: BoolArray, treated: BoolArray, width: int) -> BoolArray:
    """Whether a run of level peers that begins in the first `width` mixes treated and untreated."""
    mixed = level & (treated[:, 1:] != treated[:, :-1])
    mixed[:, width - 1 :] &= np.logical_and.accumulate(level[:, width - 1 :], axis=1)
    return np.asarray(mixed.any(axis=1))
