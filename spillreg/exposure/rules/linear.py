"""Linear in means: a slope in the share or the number of treated peers, or in their dose."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray, IntArray, label
from spillreg.core.errors import DataError, FormulaError, plural
from spillreg.data.variable import Variable, finite
from spillreg.exposure.levels import Exposures, Level
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rules.base import Arguments, read_weighting
from spillreg.exposure.rules.counts import Exchangeable, Tally, by_number
from spillreg.exposure.rules.vocabulary import Vocabulary
from spillreg.exposure.treatment import Treatment
from spillreg.exposure.weighting import ratio

_DENOMINATORS = ("peers", "group", "none")


class Linear(Exchangeable):
    """Each regressor is a weighting of the peers, times their treatments, over a denominator."""

    name, effect = "lim", "slope"

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self.interact = options.flag(given.value("interact", False), "interact")
        self._dose = options.flag(given.value("dose", False), "dose")
        self.weighting = read_weighting(given, peers, "lim()")
        if {"by", "rings"}.intersection(given.names):
            self.kinds = self.weighting.kinds
        self._weight_name = "".join(v.name for v in given.variables("weight"))
        #: One of `_DENOMINATORS`, a number, or a column.
        self._denominator = _read_denominator(given)
        self._name = "peer_count" if self._denominator == "none" else "peer_share"
        if self._dose:
            self._name = "peer_dose"
        self._check(peers)

    @property
    def is_weighted(self) -> bool:
        """Whether units with equally many peers differ in how large their regressors can be."""
        return self.weighting.is_weighted or isinstance(self._denominator, Variable)

    @property
    def is_plain(self) -> bool:
        """Whether the regressors follow from the numbers of peers and of treated peers."""
        return isinstance(self._denominator, str) and not (self.is_weighted or self._dose)

    def expose(self, treatment: Treatment) -> Exposures:
        slopes: dict[Level, FloatArray] = {}
        if self.weighting.is_weighted or self._dose:
            counts = self.count(treatment) if self.kinds else {}
            for arm in range(1, len(treatment.arms)):
                slopes |= self.slopes_of(treatment, arm, treatment.amounts(arm))
            order = [tally.name for tally in self.tallies(treatment)]
            slopes = dict(sorted(slopes.items(), key=lambda item: order.index(str(item[0].value))))
        else:
            counts = self.count(treatment)
            slopes = self._slopes(counts)
        return Exposures((by_number(treatment),), self.unknown(treatment, counts), slopes=slopes)

    def slopes_of(
        self, treatment: Treatment, arm: int, values: FloatArray, within: IntArray | None = None
    ) -> dict[Level, FloatArray]:
        """One arm's regressors, with `values` in place of each peer's indicator of that arm.

        With `within`, only the peers who share a unit's code are summed, and the divisors stay. The
        map is linear in `values`, so it also gives the regressors' expected values.
        """
        totals = self.weighting.totals(values, within)
        return self._slopes(
            {t: totals[t.kind] for t in self.tallies(treatment) if t.arms == (arm,)}
        )

    def exclusions(self) -> dict[str, BoolArray]:
        if isinstance(self._denominator, Variable):
            return {"a missing denominator": self._denominator.missing()}
        return {}

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        if not isinstance(tally := level.detail, Tally):  # A number of treated peers, and no slope.
            return super().describe(level, vocabulary)
        kind = vocabulary.kind(self.kinds, tally.kind)
        is_bare = self._denominator == "none" and not (kind or self.is_weighted)
        return self._in_words(vocabulary, tally.arms, kind, "number of " if is_bare else "")

    def measure(self, level: Level, vocabulary: Vocabulary, kind: str | None = None) -> str:
        """A slope's regressor, as in "the share of peers treated". `kind` replaces the level's."""
        tally = level.detail
        kind = vocabulary.kind(self.kinds, tally.kind) if kind is None else kind
        return f"the {self._in_words(vocabulary, tally.arms, kind, 'number of ')}"

    @property
    def is_count(self) -> bool:
        return self._denominator == "none" and not self._dose

    @property
    def is_share(self) -> bool:
        return self._denominator == "peers" and not self._dose

    @property
    def is_relative(self) -> bool:
        """Whether it is a number of treated peers over any denominator."""
        return self._denominator != "none" and not self._dose

    def _in_words(
        self, vocabulary: Vocabulary, arms: tuple[int, ...], kind: str, count: str
    ) -> str:
        """`count` are the words that a number of peers begins with."""
        denominator = self._denominator
        if self._dose:
            summary = "mean" if denominator == "peers" else "total"
            what = f"{summary} {vocabulary.column(vocabulary.treatment.name)} of peers{kind}"
        elif denominator == "peers":
            what = f"share of peers {vocabulary.state(arms)}{kind}"
        else:
            what = count + vocabulary.peers(arms=arms) + kind
        if self._weight_name:
            what += f", weighted by {vocabulary.column(self._weight_name)}"
        elif self.weighting.is_weighted:
            what += ", weighted"
        if denominator in ("peers", "none"):
            return what
        return f"{what}, divided by {self._divisor(vocabulary)}"

    def define(self, vocabulary: Vocabulary) -> str:
        is_mean = self._denominator == "peers"
        if self._dose:
            dose = vocabulary.column(vocabulary.treatment.name)
            what = f"{'mean' if is_mean else 'total'} {dose} of a unit's peers"
        elif is_mean:
            what = f"share of peers who {vocabulary.are()}"
        else:
            what = f"number of {vocabulary.peers()}"
        what += vocabulary.splits(self.kinds)
        weights = [vocabulary.column(self._weight_name)] if self._weight_name else []
        weights += ["the strength of the tie"] if self.weighting.kinds.peers.has_weights else []
        if weights:
            what += f", each weighted by {' and by '.join(weights)}"
        if not is_mean and self._denominator != "none":
            what += f", divided by {self._divisor(vocabulary)}"
        if is_mean and self.kinds:
            what += ", or zero if there are none"
        return f"The exposure is the {what}."

    def _divisor(self, vocabulary: Vocabulary) -> str:
        """The denominator for a reader, who knows no column names."""
        denominator, weighted = self._denominator, self.weighting.is_weighted
        if isinstance(denominator, Variable):
            return vocabulary.column(denominator.name)
        if not isinstance(denominator, str):
            return label(denominator)
        if denominator == "group" and self.weighting.kinds.peers.groups is None:
            return f"the {'total weight' if weighted else 'number'} of the unit and its peers"
        return f"the group's {'total weight' if weighted else 'size'}"

    def _slopes(self, totals: Mapping[Tally, FloatArray]) -> dict[Level, FloatArray]:
        """The regressors, from their numerators. A kind of peer that nobody has gets none."""
        made = {}
        for tally, values in totals.items():
            if self.weighting.sizes[tally.kind].any():
                name = f"{self._name}({tally.name})" if tally.name else self._name
                # Only a common denominator gives equal slopes across kinds of exchangeable peers.
                orbit = tally.arms if self._denominator != "peers" and self.kinds else None
                level = Level(name, tally.name, orbit=orbit, merged=(tally.kind,), detail=tally)
                divisors = self._divisors[tally.kind]
                made[level] = values.astype(float) if divisors is None else ratio(values, divisors)
        return made

    @cached_property
    def _divisors(self) -> list[FloatArray | None]:
        """The denominator of each kind of peer."""
        denominator, sizes = self._denominator, self.weighting.sizes
        if isinstance(denominator, Variable):
            return [denominator.numbers()] * len(sizes)
        if not isinstance(denominator, str):
            return [np.full(len(sizes[0]), denominator)] * len(sizes)
        if denominator == "group":
            own = self.weighting.peer_weights
            return [sizes[0] + (1 if own is None else own)]
        return [None if denominator == "none" else size for size in sizes]

    def _check(self, peers: Peers) -> None:
        """Refuse the arguments that have no meaning together."""
        denominator = self._denominator
        if self._dose and self.interact:
            raise FormulaError(
                "interact=True gives the treated and the untreated a slope each, and a dose has "
                "many values. Multiply by it instead, as in cash * lim(cash, dose=True)."
            )
        if denominator == "group" and self.kinds:
            raise FormulaError(
                'A share by kind is over the peers of that kind. Leave out denominator="group".'
            )
        if denominator == "group" and peers.has_weights:
            raise FormulaError(
                'denominator="group" counts the unit itself, which has no tie to weigh it by. '
                "Leave it out, or name a column to divide by."
            )
        if denominator in ("peers", "group") and self._weight_name and peers.has_outsiders:
            raise DataError(
                f"Peers outside the data have no `{self._weight_name}`, so the total weight of a "
                'unit\'s peers is unknown. Use denominator="none", name a column to divide by, or '
                "give those peers rows."
            )
        if isinstance(denominator, Variable):
            values = finite(denominator.name, denominator.numbers())
            has_peers = np.sum(self.weighting.sizes, axis=0) > 0
            if bad := int(np.sum((values < 0) | ((values == 0) & has_peers))):
                raise DataError(
                    f"The denominator `{denominator.name}` is zero or negative for "
                    f"{plural(bad, 'row')}. Correct it, or set it to missing to exclude those rows."
                )


def _read_denominator(given: Arguments) -> str | float | Variable:
    found = given.column_or_value("denominator", "peers", _DENOMINATORS)
    if isinstance(found, Variable):
        return found
    if isinstance(found, str):
        return options.choice(found, "denominator", _DENOMINATORS)
    return options.positive(found, "denominator")
