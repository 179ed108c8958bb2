"""Rules that look only at numbers of treated peers: in all, by kind of peer, or by arm."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import compress, product
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from spillreg.core import limits, options
from spillreg.core.codes import BoolArray, IntArray, examples, joint
from spillreg.core.errors import FormulaError, IdentificationError
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.levels import Exposure, Exposures, Level, seen_levels
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rollouts import LevelProbabilities, RollOut
from spillreg.exposure.rules import bin_phrases
from spillreg.exposure.rules.base import COUNT, SHARE, Arguments, Rule, read_kinds
from spillreg.exposure.rules.vocabulary import Vocabulary, series
from spillreg.exposure.treatment import Treatment

#: The most values of one unit's tallies that a policy is summed over.
MOST_STATES = 10**6
#: For some values of S, and one of n, whether each lies in the bin.
Bin = Callable[[IntArray, int], BoolArray]


class Tally(NamedTuple):
    """One number that a rule looks at: the peers of a kind who are in some arms."""

    name: str
    kind: int
    arms: tuple[int, ...]


#: A value for each of some tallies.
Counts = Mapping[Tally, int]


class CountRule(Rule):
    """A rule whose level follows from its tallies and n, so that its probabilities are exact."""

    #: Whether each tally has a block of columns, instead of a column for each combination.
    additive = False

    def tallies(self, treatment: Treatment) -> list[Tally]:
        return [
            Tally(",".join(filter(None, (tag, name))), kind, (arm,))
            for kind, name in enumerate(self.kinds.names if self.kinds else [""])
            for arm, tag in enumerate(treatment.tags, 1)
        ]

    @abstractmethod
    def level(self, counts: Counts, n: int) -> Level:
        """The level of a unit that has these counts, and n peers."""

    def count(self, treatment: Treatment) -> dict[Tally, IntArray]:
        """Each tally's value for each unit."""
        tallies = self.tallies(treatment)
        if self.kinds is None:
            return {
                t: treatment.peers_in(*t.arms) if len(t.arms) == 1 else treatment.treated_peers
                for t in tallies
            }
        by_arm = {
            arm: self.kinds.count(treatment.codes == arm) for arm in range(1, len(treatment.arms))
        }
        return {tally: by_arm[tally.arms[0]][tally.kind] for tally in tallies}

    def expose(self, treatment: Treatment) -> Exposures:
        counts = self.count(treatment)
        blocks = (
            [{tally: values} for tally, values in counts.items()] if self.additive else [counts]
        )
        parts = tuple(self._tabulate(block, treatment.peers) for block in blocks)
        return Exposures(parts, self.unknown(treatment, counts))

    def joint(self, treatment: Treatment, exposures: Exposures | None = None) -> Exposure:
        if self.additive or (not self.has_cells and (self.kinds or treatment.named)):
            return self._tabulate(self.count(treatment), treatment.peers)
        return super().joint(treatment, exposures)

    def level_probabilities(
        self,
        treatment: Treatment,
        exposures: Exposures,
        roll_out: RollOut,
        own: int,
        units: IntArray,
    ) -> list[LevelProbabilities]:
        peers, eligible, tallies = treatment.peers, roll_out.eligible, self.tallies(treatment)
        by_kind = (self.kinds or Kinds(peers)).count(eligible)
        keys = (peers.counts, peers.count(eligible), eligible.astype(np.int8), *by_kind)
        patterns = joint(*(key[units] for key in keys))
        found = []
        for block in [[tally] for tally in tallies] if self.additive else [tallies]:
            tables = []
            for unit in units[examples(patterns)].tolist():
                available, n = [int(each[unit]) for each in by_kind], int(peers.counts[unit])
                table: dict[Level, float] = {}
                for counts, probability in _distribution(block, available, roll_out, unit, own):
                    level = self.level(counts, n)
                    table[level] = table.get(level, 0) + probability
                tables.append(table)
            found.append(LevelProbabilities(patterns, tables))
        return found

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        counted = [(tally, value) for tally, value in level.detail or () if value]
        phrases = [
            self._amount(v, t, vocabulary) + vocabulary.kind(self.kinds, t.kind) for t, v in counted
        ]
        return series(phrases) if phrases else vocabulary.peers(0)

    def _amount(self, value: int | Fraction, tally: Tally, vocabulary: Vocabulary) -> str:
        return vocabulary.peers(value, tally.arms)

    def unknown(self, treatment: Treatment, counts: Mapping[Tally, IntArray]) -> BoolArray | None:
        """The units with a treated peer of no known kind."""
        if self.kinds is None:
            return None
        return np.asarray(np.sum(list(counts.values()), axis=0) < treatment.treated_peers)

    def _tabulate(self, counts: Mapping[Tally, IntArray], peers: Peers) -> Exposure:
        """The levels that occur and, without kinds of peer, those that could."""
        patterns = joint(peers.counts, *counts.values())
        seen = [
            self.level({t: int(v[row]) for t, v in counts.items()}, max(int(peers.counts[row]), 1))
            for row in examples(patterns)
        ]
        sizes, width = peers.distinct_counts, len(counts)
        listed = self.kinds is None and sum(math.comb(n + width, n) for n in sizes) < limits.COLUMNS
        could = {
            n: {self.level(dict(zip(counts, v, strict=True)), n) for v in vectors(n, width)}
            for n in (sizes if listed else ())
        }
        reference = self.level(dict.fromkeys(counts, 0), 1)
        levels = tuple(sorted({reference, *seen}.union(*could.values()), key=lambda v: v.rank))
        code = {level: position for position, level in enumerate(levels)}
        codes = np.array([code[level] for level in seen])[patterns]
        possible = {n: sorted(map(code.__getitem__, found)) for n, found in could.items()}
        return Exposure(
            "exposure", codes, levels, possible or seen_levels(codes, len(levels), peers.counts)
        )


class NoInterference(CountRule):
    name, spills = "none", False

    def tallies(self, treatment: Treatment) -> list[Tally]:
        return []

    def level(self, counts: Counts, n: int) -> Level:
        return Level("", None)

    def expose(self, treatment: Treatment) -> Exposures:
        codes = np.zeros(len(treatment.codes), np.int8)
        return Exposures((Exposure("", codes, (self.level({}, 0),), {}),))

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        return ""


class Plain(NoInterference):
    """The treatment alone, in a formula without a treatment term."""

    def __init__(self) -> None:
        pass


class _Additive(CountRule):
    arguments: ClassVar[tuple[str, ...]] = ("additive",)

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self.additive = options.flag(given.value("additive", False), "additive")

    def define(self, vocabulary: Vocabulary) -> str:
        what = f"share of peers who {vocabulary.are()}"
        if self.axis != SHARE:
            what = f"number of {vocabulary.peers()}"
        if not (splits := vocabulary.splits(self.kinds)):
            return f"The exposure is the {what}."
        if vocabulary.has_rows and not self.additive:
            return f"The exposure is the {what}{splits}. Any that a row omits is zero."
        return f"The exposure is the {what}{splits}."

    def _has_arms(self, treatment: Treatment) -> bool:
        """Whether there are arms. Without them there is one count, and nothing to add up."""
        if self.additive and not treatment.named:
            raise FormulaError(
                f"`additive=` does not go with the {self.name} rule on a binary treatment. It "
                'needs rule="stratified", or several arms and control=.'
            )
        return treatment.named


class Exchangeable(_Additive):
    name = "exchangeable"
    notation = "S is the number of $peers."
    axis = COUNT

    def level(self, counts: Counts, n: int) -> Level:
        return _level("S", counts)

    def expose(self, treatment: Treatment) -> Exposures:
        return (
            super().expose(treatment)
            if self._has_arms(treatment)
            else Exposures((by_number(treatment),))
        )


class Share(_Additive):
    name, notation, axis = "share", "P is the share of peers who $are.", SHARE
    compares = "levels"

    def level(self, counts: Counts, n: int) -> Level:
        return _level("P", {tally: Fraction(count, max(n, 1)) for tally, count in counts.items()})

    def _amount(self, value: int | Fraction, tally: Tally, vocabulary: Vocabulary) -> str:
        return f"{'all' if value == 1 else f'{value} of'} peers {vocabulary.state(tally.arms)}"

    def expose(self, treatment: Treatment) -> Exposures:
        if self._has_arms(treatment):
            return super().expose(treatment)
        sizes = treatment.peers.distinct_counts
        shares = sorted({Fraction(0)} | {Fraction(s, n) for n in sizes for s in range(n + 1)})
        code = {value: position for position, value in enumerate(shares)}
        table = {n: [code[Fraction(s, n)] for s in range(n + 1)] for n in sizes}
        levels = tuple(_level("P", {_ANY: value}) for value in shares)
        return Exposures((Exposure("P", _look_up(treatment, table), levels, table),))


class Stratified(_Additive):
    name, notation = "stratified", "S(...) is the number of $peers of that kind."
    arguments = ("by", "additive", "distance", "rings")

    def __init__(self, given: Arguments, peers: Peers) -> None:
        super().__init__(given, peers)
        self.kinds = read_kinds(given, peers, 'rule="stratified"')

    def level(self, counts: Counts, n: int) -> Level:
        return _level("S", counts)


class Pooled(CountRule):
    """Disjoint bins of S and n. What no bin covers is the reference."""

    name, compares = "pooled", "levels"

    def __init__(self, bins: Mapping[str, Bin], peers: Peers) -> None:
        self._table = {n: bin_codes(bins, n) for n in peers.distinct_counts}
        rest = {s for codes in self._table.values() for s, code in enumerate(codes) if code == 0}
        if not peers.counts.all():
            # A unit without peers is in the bin of one whose only peer is untreated.
            holding = (k for k, holds in enumerate(bins.values(), 1) if holds(np.zeros(1, int), 1))
            self._table[0] = [next(holding, 0)]
        self.pure_reference = rest == {0}
        symbols = {"S": "the number of $peers", "n": "the number of peers"}
        symbols["P"] = "the share of peers who $are"
        used = set(re.findall(r"\w+", " ".join(bins)))
        self.notation = " ".join(f"{k} is {text}." for k, text in symbols.items() if k in used)
        names = ["S=0" if rest == {0} else "S in no bin", *bins]
        self._levels = tuple(Level(name, name) for name in names)

    def unreachable(self) -> list[str]:
        """The bins that no unit can be in, unless that is all of them."""
        reached = {code for n, codes in self._table.items() if n for code in codes} | {0}
        others = [level.label for code, level in enumerate(self._levels) if code not in reached]
        return others if len(reached) > 1 else []

    def tallies(self, treatment: Treatment) -> list[Tally]:
        return [Tally("", 0, tuple(range(1, len(treatment.arms))))]

    def level(self, counts: Counts, n: int) -> Level:
        return self._levels[self._table[n][sum(counts.values())]]

    def expose(self, treatment: Treatment) -> Exposures:
        possible = {n: sorted({0, *codes}) for n, codes in self._table.items()}
        codes = _look_up(treatment, self._table)
        return Exposures((Exposure("bin", codes, self._levels, possible),))

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        code, bins = self._levels.index(level), [each.label for each in self._levels[1:]]
        tables = (codes for n, codes in self._table.items() if n)
        numbers = {s for codes in tables for s, found in enumerate(codes) if found == code}
        by_s_alone = all(map(bin_phrases.reads_only_s, [level.label] if code else bins))
        if numbers and (by_s_alone or numbers == {0}):
            return bin_phrases.by_numbers(numbers, max(self._table), vocabulary)
        if code:
            return bin_phrases.by_condition(level.label, vocabulary)
        return bin_phrases.outside(bins, vocabulary)

    def define(self, vocabulary: Vocabulary) -> str:
        return f"The exposure is the number of {vocabulary.peers()}, pooled into ranges."


_ANY = Tally("", 0, (1,))


def by_number(treatment: Treatment) -> Exposure:
    """A level for each value of S. It needs no table, which keeps the commonest fit fast."""
    sizes = treatment.peers.distinct_counts
    levels = _levels_up_to(max(sizes, default=0))
    return Exposure("S", treatment.treated_peers, levels, {n: range(n + 1) for n in sizes})


@lru_cache(maxsize=1)
def _levels_up_to(most: int) -> tuple[Level, ...]:
    """They are kept, since every redraw of an assignment asks for the same."""
    return tuple(_level("S", {_ANY: s}) for s in range(most + 1))


def vectors(total: int, width: int) -> Iterator[tuple[int, ...]]:
    """Every `width` whole numbers that add to at most `total`."""
    if not width:
        yield ()
        return
    for first in range(total + 1):
        yield from ((first, *rest) for rest in vectors(total - first, width - 1))


def _distribution(
    tallies: Sequence[Tally], available: Sequence[int], roll_out: RollOut, unit: int, own: int
) -> Iterator[tuple[Counts, float]]:
    """The values that a unit's tallies can take, given its `available` peers of each kind."""
    arms = list(dict.fromkeys(tally.arms for tally in tallies))
    kinds = list(dict.fromkeys(tally.kind for tally in tallies))
    if not tallies:
        yield {}, 1.0
        return
    limits.require(
        math.prod(math.comb(available[kind] + len(arms), len(arms)) for kind in kinds),
        MOST_STATES,
        "The policy can put a unit in {} cells",
        "Use additive=True, or lim().",
        IdentificationError,
    )
    by_kind = (
        [(available[kind] - sum(v), *v) for v in vectors(available[kind], len(arms))]
        for kind in kinds
    )
    # States by kinds by sets of arms, of which the first is that of the uncounted peers.
    states = np.array(list(product(*by_kind)))
    orders = special.gammaln(states.sum(axis=2) + 1) - special.gammaln(states + 1).sum(axis=2)
    logs = orders.sum(axis=1) + roll_out.log_probability(states.sum(axis=1), arms, unit, own)
    places = {t: (kinds.index(t.kind), 1 + arms.index(t.arms)) for t in tallies}
    for state in np.flatnonzero(logs > -np.inf):
        yield {t: int(states[state][place]) for t, place in places.items()}, math.exp(logs[state])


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


def _level(symbol: str, counts: Mapping[Tally, int | Fraction]) -> Level:
    values = list(counts.values())
    text = ",".join(f"{symbol}{t.name and f'({t.name})'}={v}" for t, v in counts.items())
    first, detail = next(iter(counts)), tuple(counts.items())
    if not first.name:
        value = values[0] if isinstance(values[0], int) else str(values[0])
        return Level(text, value, (float(values[0]),), detail=detail)
    doses = [0.0] * max(tally.arms[0] for tally in counts)
    by_kind: dict[int, float | Fraction] = {}
    for tally, count in counts.items():
        doses[tally.arms[0] - 1] += float(count)
        by_kind[tally.kind] = by_kind.get(tally.kind, 0) + count
    rank = (sum(values), *(-value for value in values))
    return Level(text, text, tuple(doses), tuple(doses), tuple(by_kind.items()), rank, detail)


def _look_up(treatment: Treatment, table: Mapping[int, list[int]]) -> IntArray:
    """`table[n][S]` for each unit; zero if the table lacks n."""
    flat = [0]
    start = np.zeros(max(table, default=0) + 1, np.intp)
    for n, codes in table.items():
        start[n] = len(flat)
        flat += codes
    return np.array(flat)[start[treatment.peers.counts] + treatment.treated_peers]
