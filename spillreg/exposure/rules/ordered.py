"""Rules on the peers' whole vector of treatments: the vector itself, or any function of it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray, IntArray, examples, joint, label
from spillreg.core.errors import FormulaError, OptionError
from spillreg.exposure.levels import Exposure, Exposures, Level, refuse_too_many, seen_levels
from spillreg.exposure.ordering import Ordering, ranks
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rollouts import LevelProbabilities, RollOut
from spillreg.exposure.rules.base import Arguments, Rule, read_metric
from spillreg.exposure.rules.vocabulary import Vocabulary, ordinal, series
from spillreg.exposure.treatment import Treatment

#: The most vectors of one unit's peers that a policy is summed over. Beyond that it is simulated.
_MOST_VECTORS = 2**12


class OnVectors(Rule):
    """A rule on the treatments of a unit's first few peers, in order."""

    ordering: Ordering

    def _read_order(self, given: Arguments, peers: Peers) -> None:
        k, variables = given.value("k"), given.variables("order")
        keys = [peers.by_site(ranks(v), v.name) for v in variables]
        k = None if k is None else options.whole(k, "k")
        self.ordering = Ordering(read_metric(given, peers), keys, k)
        self._key_names = [v.name for v in variables]
        self._axis_names = [v.name for v in given.variables("distance")]

    def _order_in_words(self, vocabulary: Vocabulary) -> str:
        """A sentence on the order of the peers, if they have one."""
        distance = vocabulary.distance(self._axis_names)
        keys = [f"by {distance}, nearest first"] if self.ordering.metric else []
        keys += [f"by {vocabulary.column(name)}, lowest first" for name in self._key_names]
        first = ""
        if self.ordering.k == 1:
            first = ", and only the first counts"
        elif self.ordering.k:
            first = f", and only the first {self.ordering.k} count"
        return f" Peers are ordered {', then '.join(keys) or 'as in the data'}{first}."

    @abstractmethod
    def level(self, vector: tuple[int, ...], treatment: Treatment) -> Level | None:
        """A vector's level, or None for the reference."""

    def level_probabilities(
        self,
        treatment: Treatment,
        exposures: Exposures,
        roll_out: RollOut,
        own: int,
        units: IntArray,
    ) -> list[LevelProbabilities]:
        arms, peers = len(treatment.arms), treatment.peers
        if arms ** self.ordering.width(int(peers.counts[units].max())) > _MOST_VECTORS:
            return super().level_probabilities(treatment, exposures, roll_out, own, units)
        # Which of a unit's peers are eligible, in order. A unit without peers has the first.
        masks: dict[tuple[int, ...], int] = {(): 0}

        def encode(vectors: IntArray) -> IntArray:
            distinct, inverse = np.unique(vectors, axis=0, return_inverse=True)
            codes = [masks.setdefault(tuple(mask), len(masks)) for mask in distinct.tolist()]
            return np.array(codes)[inverse.ravel()]

        eligible = roll_out.eligible.astype(np.int8)
        codes = self.ordering.apply(replace(treatment, codes=eligible), encode)[0]
        patterns = joint(*(key[units] for key in (codes, peers.count(eligible > 0), eligible)))
        reference, listed = exposures.parts[0].levels[0], list(masks)
        each_arm, tables = [(arm,) for arm in range(1, arms)], []
        for unit in units[examples(patterns)].tolist():
            mask = listed[codes[unit]]
            vectors = list(product(*(range(arms if is_eligible else 1) for is_eligible in mask)))
            totals = np.array([[vector.count(arm) for arm in range(arms)] for vector in vectors])
            totals[:, 0] -= mask.count(0)
            logs = roll_out.log_probability(totals, each_arm, unit, own)
            table: dict[Level, float] = {}
            for vector, log in zip(vectors, logs.tolist(), strict=True):
                if log > -math.inf:
                    level = (self.level(vector, treatment) if any(vector) else None) or reference
                    table[level] = table.get(level, 0) + math.exp(log)
            tables.append(table)
        return [LevelProbabilities(patterns, tables)]


class Ordered(OnVectors):
    name, arguments = "ordered", ("order", "distance", "k")
    notation = "peers=10 says that the first peer is $treated and the second is not."

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self._read_order(given, peers)
        if not (self.ordering.metric or self.ordering.keys):
            raise FormulaError('rule="ordered" needs order= or distance=, as in order=age.')

    def expose(self, treatment: Treatment) -> Exposures:
        ordering, sizes, arms = self.ordering, treatment.peers.distinct_counts, len(treatment.arms)
        widths = sorted({ordering.width(n) for n in sizes}) or [1]
        refuse_too_many(
            sum(arms * (arms**width - 1) for width in widths),
            f'rule="ordered" on groups of {max(sizes, default=0) + 1}',
            'Keep the first few peers with k=2, or use rule="exchangeable" or pooled().',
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
                levels.append(self.level(vector, treatment))

        def encode(vectors: IntArray) -> IntArray:
            width = vectors.shape[1]
            return code_of[width][vectors @ arms ** np.arange(width)[::-1]]

        codes, unknown, tied = ordering.apply(treatment, encode)
        possible = {n: sorted(code_of[ordering.width(n)].tolist()) for n in sizes}
        return Exposures((Exposure("peers", codes, tuple(levels), possible),), unknown, tied)

    def level(self, vector: tuple[int, ...], treatment: Treatment) -> Level:
        text = spell(vector, treatment)
        doses = tuple(map(vector.count, range(1, len(treatment.arms))))
        orbit, merged = (len(vector), doses), tuple(map(bool, vector))
        return Level(f"peers={text}", text, doses, orbit, merged, detail=vector)

    @property
    def _among(self) -> str:
        return f" among the first {self.ordering.k}" if self.ordering.k else ""

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        if (vector := level.detail) is None:
            return vocabulary.peers(0) + self._among
        phrases = []
        for arm in dict.fromkeys(filter(None, vector)):
            places = [ordinal(place) for place, found in enumerate(vector, 1) if found == arm]
            among = f"of {len(vector)} peers" if len(vector) > 1 else "peer"
            phrases.append(f"{series(places)} {among} {vocabulary.state((arm,))}")
        return series(phrases)

    def define(self, vocabulary: Vocabulary) -> str:
        rows = "; a row names them all" if vocabulary.has_rows else ""
        which = f"The exposure is which of a unit's peers {vocabulary.are()}{rows}."
        return which + self._order_in_words(vocabulary)

    def counted_peers(self, treatment: Treatment, exposures: Exposures) -> FloatArray:
        (exposure,) = exposures.parts
        return np.array([sum(level.doses) for level in exposure.levels])[exposure.codes]


class Custom(OnVectors):
    """Any function of the vector. Its values are remembered, so it seldom sees one twice."""

    name, arguments = "custom", Ordered.arguments
    notation = "h is the value of the rule, and its reference is the value with no peer $treated."
    pure_reference = False

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self._read_order(given, peers)
        self._function = given.value("rule")
        self._values: dict[tuple[int, ...], Hashable] = {}
        #: There is room for the data's own vectors and some more, and not for a simulation's.
        self._room = len(peers.counts) + 4 * _MOST_VECTORS
        #: The values on vectors of zeros, and the first value for each mix of treatments.
        self._references: dict[Hashable, None] = {}
        self._by_mix: dict[tuple[int, ...], Hashable] = {}
        #: A rule that gave one value for each mix of treatments cannot depend on their order.
        self._reads_order = False

    def __getstate__(self) -> dict[str, Any]:
        # A lambda cannot be pickled, and a finished fit seldom calls it.
        return {**vars(self), "_function": None}

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        return f"exposure {vocabulary.labels.get(level.label, level.value)}"

    def define(self, vocabulary: Vocabulary) -> str:
        ordered = self._reads_order or self.ordering.k is not None
        order = self._order_in_words(vocabulary) if ordered else ""
        return f"The exposure is the value of a function of the peers' treatments.{order}"

    def _value_of(self, vector: tuple[int, ...]) -> Hashable:
        if vector in self._values:
            return self._values[vector]
        if self._function is None:
            raise OptionError(
                "This needs the rule's function, which a pickled fit does not keep. Fit again."
            )
        value = _call(self._function, vector)
        self._reads_order |= self._by_mix.setdefault(tuple(sorted(vector)), value) != value
        if not any(vector):
            self._references[value] = None
        if len(self._values) < self._room:
            self._values[vector] = value
        return value

    def level(self, vector: tuple[int, ...], treatment: Treatment) -> Level | None:
        if (value := self._value_of(vector)) == self._value_of((0,) * len(vector)):
            return None
        return Level(f"h={label(value)}", label(value))

    def expose(self, treatment: Treatment) -> Exposures:
        value_of = self._value_of
        found: dict[Hashable, int] = {}

        def encode(vectors: IntArray) -> IntArray:
            packed = np.ascontiguousarray(vectors if treatment.named else np.packbits(vectors, 1))
            keys = packed.view(f"V{packed.shape[1]}") if packed.shape[1] > 1 else packed
            _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
            reference = value_of((0,) * vectors.shape[1])
            seen = [value_of(tuple(vector)) for vector in vectors[first].tolist()]
            codes = [0 if h == reference else found.setdefault(h, len(found) + 1) for h in seen]
            return np.array(codes)[inverse]

        codes, unknown, tied = self.ordering.apply(treatment, encode)
        try:
            ranked = sorted(found)  # type: ignore[type-var]
        except TypeError:
            ranked = sorted(found, key=repr)
        rank = np.zeros(len(found) + 1, np.intp)
        rank[[found[h] for h in ranked]] = np.arange(1, len(found) + 1)
        names = [" or ".join(map(label, self._references)), *map(label, ranked)]
        levels = tuple(Level(f"h={name}", name) for name in names)
        possible = seen_levels(rank[codes], len(levels), treatment.peers.counts)
        exposure = Exposure("h", rank[codes], levels, possible)
        if self.ordering.k is None and not self._reads_order:
            return Exposures((exposure,))
        return Exposures((exposure,), unknown, tied)


def spell(vector: tuple[int, ...], treatment: Treatment) -> str:
    """The peers' arms in their order, as in "10" or "cash/none"."""
    names = [label(treatment.arms[arm]) for arm in vector]
    return "/".join(names) if treatment.named else "".join(names)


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
