"""Rules on the peers' whole vector of treatments: the vector itself, or any function of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from itertools import product
from typing import Any

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray, IntArray, label
from spillreg.core.errors import FormulaError
from spillreg.exposure.levels import Exposure, Exposures, Level, refuse_too_many, seen_levels
from spillreg.exposure.ordering import Ordering, ranks
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules.base import Arguments, Rule, read_metric
from spillreg.exposure.treatment import Treatment


class Ordered(Rule):
    name, arguments = "ordered", ("order", "distance", "k")
    notation = "peers=10 says that the first peer is treated and the second is not."

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self.ordering = _read_ordering(given, peers)
        if not (self.ordering.metric or self.ordering.keys):
            raise FormulaError('rule="ordered" needs order= or distance=, as in order=age.')

    def expose(self, treatment: Treatment) -> Exposures:
        ordering, sizes, arms = self.ordering, treatment.peers.distinct_counts, len(treatment.arms)
        widths = sorted({ordering.width(n) for n in sizes}) or [1]
        refuse_too_many(
            sum(arms * (arms**width - 1) for width in widths),
            f'rule="ordered" on groups of {max(sizes, default=0) + 1}',
            'Keep the first few peers with k=2, or use rule="exchangeable" or pooled(S>0).',
        )

        zeros = spell((0,) * widths[0], treatment)
        if len(widths) > 1:
            zeros = "...".join([spell((0,), treatment)] * 2)
        levels = [Level(f"peers={zeros}", zeros)]
        code_of = {width: np.zeros(arms**width, np.intp) for width in widths}
        for width in widths:
            every = product([*range(1, arms), 0], repeat=width)
            for vector in sorted(every, key=np.count_nonzero)[1:]:
                code_of[width][np.ravel_multi_index(vector, (arms,) * width)] = len(levels)
                text, doses = spell(vector, treatment), tuple(map(vector.count, range(1, arms)))
                merged = tuple(map(bool, vector))
                levels.append(Level(f"peers={text}", text, doses, (width, doses), merged))

        def encode(vectors: IntArray) -> IntArray:
            width = vectors.shape[1]
            return code_of[width][vectors @ arms ** np.arange(width)[::-1]]

        codes, unknown, tied = ordering.apply(treatment, encode)
        possible = {n: sorted(code_of[ordering.width(n)].tolist()) for n in sizes}
        return Exposures((Exposure("peers", codes, tuple(levels), possible),), unknown, tied)

    def counted_peers(self, treatment: Treatment, exposures: Exposures) -> FloatArray:
        (exposure,) = exposures.parts
        return np.array([sum(level.doses) for level in exposure.levels])[exposure.codes]


class Custom(Rule):
    """Any function of the vector. It is called once for each distinct vector, and for zeros."""

    name, arguments, notation = "custom", Ordered.arguments, "h is the value of the rule."
    pure_baseline = False

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self._ordering, self._function = _read_ordering(given, peers), given.value("rule")
        self._values: dict[tuple[int, ...], Hashable] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A lambda cannot be pickled, and a finished fit never calls it.
        return {**vars(self), "_function": None}

    def expose(self, treatment: Treatment) -> Exposures:
        values = self._values
        found: dict[Hashable, int] = {}

        def value_of(vector: tuple[int, ...]) -> Hashable:
            if vector not in values:
                values[vector] = _call(self._function, vector)
            return values[vector]

        def encode(vectors: IntArray) -> IntArray:
            packed = np.ascontiguousarray(vectors if treatment.named else np.packbits(vectors, 1))
            keys = packed.view(f"V{packed.shape[1]}") if packed.shape[1] > 1 else packed
            _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
            baseline = value_of((0,) * vectors.shape[1])
            seen = [value_of(tuple(vector)) for vector in vectors[first].tolist()]
            codes = [0 if h == baseline else found.setdefault(h, len(found) + 1) for h in seen]
            return np.array(codes)[inverse]

        codes, unknown, tied = self._ordering.apply(treatment, encode)
        try:
            ranked = sorted(found)  # type: ignore[type-var]
        except TypeError:
            ranked = sorted(found, key=repr)
        rank = np.zeros(len(found) + 1, np.intp)
        rank[[found[h] for h in ranked]] = np.arange(1, len(found) + 1)
        baselines = dict.fromkeys(h for vector, h in values.items() if not any(vector))
        names = [" or ".join(map(label, baselines)), *map(label, ranked)]
        levels = tuple(Level(f"h={name}", name) for name in names)
        possible = seen_levels(rank[codes], len(levels), treatment.peers.counts)
        exposure = Exposure("h", rank[codes], levels, possible)

        # A rule that gave one value for each mix of treatments cannot depend on their order.
        by_mix = {(tuple(sorted(vector)), h) for vector, h in values.items()}
        if self._ordering.k is None and len(by_mix) == len({mix for mix, _ in by_mix}):
            return Exposures((exposure,))
        return Exposures((exposure,), unknown, tied)


def spell(vector: tuple[int, ...], treatment: Treatment) -> str:
    """The peers' arms in their order, as in "10" or "cash/none"."""
    names = [label(treatment.arms[arm]) for arm in vector]
    return "/".join(names) if treatment.named else "".join(names)


def _read_ordering(given: Arguments, peers: Peers) -> Ordering:
    k, keys = given.value("k"), [ranks(variable) for variable in given.variables("order")]
    return Ordering(read_metric(given, peers), keys, None if k is None else options.whole(k, "k"))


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
