"""How the treatment was drawn: the declaration, and the lottery that it is on a roster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spillreg.assignment.plans import Option, options_by_size
from spillreg.core import options
from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    combine,
    examples,
    from_integers,
    joint,
    pair,
    straddlers,
)
from spillreg.core.errors import DataError, OptionError, listing, plural
from spillreg.core.matrix import zero_codes
from spillreg.data.treatment import read_treatment
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True, eq=False, repr=False)
class Randomized:
    """A declared assignment, from `spillreg.randomized`."""

    strata: tuple[str, ...] = ()
    clusters: tuple[str, ...] = ()
    p: Any = None
    design: Any = None
    draw: Any = None
    seed: int = 0

    def __repr__(self) -> str:
        how = "completely at random"
        if self.p is not None:
            how = f"independently, with chance {self.p}"
        elif self.design is not None or self.draw is not None:
            how = "by a design" if self.draw is None else "as in the given draws"
        within = f", within {', '.join(self.strata)}" if self.strata else ""
        return how + (f", by whole {', '.join(self.clusters)}" if self.clusters else "") + within

    @property
    def columns(self) -> list[str]:
        probabilities = self.p.values() if isinstance(self.p, Mapping) else [self.p]
        return [*self.strata, *self.clusters, *(p for p in probabilities if isinstance(p, str))]

    def ids(self, roster: Roster, names: tuple[str, ...], needed: BoolArray) -> IntArray:
        """Codes of strata or clusters, apart at each time. They must be known where `needed`."""
        parts: list[Codes] = [roster.source.ids(names)] if names else []
        if parts and (missing := int(((parts[0].codes < 0) & needed).sum())):
            raise DataError(
                f"`{', '.join(names)}` is missing for {plural(missing, 'row')} with a treatment, "
                "so their chances are unknown. Fill it in, or set their treatment to missing."
            )
        parts += [roster.time] if roster.time else []
        return combine(parts).codes if parts else zero_codes(len(roster))

    def on(self, roster: Roster, treatment: Treatment) -> Mechanism:
        if self.draw is not None:
            return Redraws(self, roster, treatment)
        kind = Planned if self.design is not None else Complete if self.p is None else Independent
        return kind(self, roster, treatment)


class Mechanism(ABC):
    """A declared assignment on a roster."""

    def __init__(self, declared: Randomized, roster: Roster, treatment: Treatment) -> None:
        self.declared, self.treatment, self.arms = declared, treatment, len(treatment.arms)

    @abstractmethod
    def assignment_probabilities(self) -> FloatArray:
        """Each row's chance of each arm."""

    @abstractmethod
    def redraws(self, rng: np.random.Generator, count: int) -> Iterator[IntArray]:
        """Other assignments that it could have given; at most `count` of them."""


class Blocks(Mechanism):
    """Draws that are independent across `blocks`, and exchangeable among the tickets of each.

    A ticket is a unit, or a cluster that is treated whole. A row that held none has block -1.
    """

    def __init__(self, declared: Randomized, roster: Roster, treatment: Treatment) -> None:
        super().__init__(declared, roster, treatment)
        known = (
            ~treatment.missing
            if roster.time is None
            else ~treatment.missing & (roster.time.codes >= 0)
        )
        self.blocks = self._blocks(roster, known)
        if not known.all():
            self.blocks = np.where(known, self.blocks, -1)
        self.tickets: IntArray | None = None
        #: A row for each ticket.
        self.holders: IntArray | slice = slice(None)
        if not (held := self.blocks >= 0).all():
            self.holders = np.flatnonzero(held)
        if declared.clusters:
            rows = np.flatnonzero(held)
            self.tickets = np.full(len(roster), -1)
            self.tickets[rows] = joint(declared.ids(roster, declared.clusters, known)[rows])
            for values, what in (
                (treatment.codes, "treatment"),
                (self.blocks, "stratum or chance"),
            ):
                if mixed := len(straddlers(self.tickets[rows], values[rows])):
                    raise DataError(
                        f"The {what} varies within {plural(mixed, 'cluster')} of "
                        f"`{', '.join(declared.clusters)}`, so those were not drawn whole. If "
                        "units were drawn within them, they are strata=, not clusters=."
                    )
            self.holders = rows[examples(self.tickets[rows])]

    @abstractmethod
    def _blocks(self, roster: Roster, known: BoolArray) -> IntArray: ...

    @abstractmethod
    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        """For each block, the chance that some given tickets have each line of totals by arm."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, arms: IntArray, blocks: IntArray) -> IntArray:
        """New arms for some tickets, in order of their blocks, given the arms of all others."""

    @cached_property
    def singles(self) -> FloatArray:
        """One ticket's chance of each arm, with a column for each block and a last one for none."""
        table = self.probability_of(np.arange(self.blocks.max() + 1), np.eye(self.arms, dtype=int))
        return np.vstack([table, np.eye(1, self.arms)]).T.copy()

    def assignment_probabilities(self) -> FloatArray:
        return self.singles.T[self.blocks]

    def redraws(
        self, rng: np.random.Generator, count: int, fixed: IntArray | None = None
    ) -> Iterator[IntArray]:
        """With `fixed`, given that those rows keep their treatments."""
        rows = np.arange(len(self.blocks))
        owners = (
            rows
            if self.tickets is None
            else np.where(self.tickets < 0, rows, rows[self.holders][self.tickets])
        )
        free = np.setdiff1d(rows[self.holders], [] if fixed is None else owners[fixed])
        free = free[np.argsort(self.blocks[free], kind="stable")]
        codes, blocks = self.treatment.codes.copy(), self.blocks[free]
        for _ in range(count):
            codes[free] = self._draw(rng, self.treatment.codes[free], blocks)
            yield codes[owners]


class Complete(Blocks):
    """In each stratum, the observed number of each arm, without replacement."""

    def _blocks(self, roster: Roster, known: BoolArray) -> IntArray:
        return self.declared.ids(roster, self.declared.strata, known)

    @cached_property
    def _urns(self) -> IntArray:
        cells = pair(self.blocks[self.holders], self.treatment.codes[self.holders], self.arms)
        return np.bincount(cells, minlength=(self.blocks.max() + 1) * self.arms).reshape(
            -1, self.arms
        )

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        return _hypergeometric(self._urns[blocks], totals)

    def _draw(self, rng: np.random.Generator, arms: IntArray, blocks: IntArray) -> IntArray:
        return arms[np.argsort(blocks + rng.random(len(blocks)))]


class Independent(Blocks):
    """Each ticket by itself. A block is the tickets with the same chances."""

    def _blocks(self, roster: Roster, known: BoolArray) -> IntArray:
        treatment, p = self.treatment, self.declared.p
        given = treatment.by_arm(p, "p")
        if not any(isinstance(value, str) for value in given):
            self._probabilities = treatment.probabilities(p, "p")[None]
            return zero_codes(len(roster))
        others = np.column_stack(
            [
                roster.source.column(value).decimals()
                if isinstance(value, str)
                else np.full(len(roster), options.number(value, "p"))
                for value in given
            ]
        )
        table = np.column_stack([(1 - others.sum(axis=1)).round(14), others])
        if bad := int((~(table >= 0).all(axis=1) & known).sum()):
            raise DataError(
                f"The chance in `{listing(self.declared.columns[-len(given) :])}` is missing, or "
                f"not between 0 and 1, for {plural(bad, 'row')}. Give each treated or untreated "
                "unit its probability, not a percentage."
            )
        table[~known] = np.eye(1, self.arms)
        blocks = joint(*(pd.factorize(column)[0] for column in table.T[1:]))
        self._probabilities = table[examples(blocks)]
        return blocks

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        logs = special.xlogy(totals, self._probabilities[blocks, None]).sum(axis=2)
        return np.exp(logs + log_orders(totals))

    def _draw(self, rng: np.random.Generator, arms: IntArray, blocks: IntArray) -> IntArray:
        edges = self._probabilities.cumsum(axis=1)[blocks, :-1]
        return (rng.random((len(blocks), 1)) >= edges).sum(axis=1)


class Planned(Blocks):
    """Each group draws a number to treat, by the design for its size."""

    def _blocks(self, roster: Roster, known: BoolArray) -> IntArray:
        if roster.group is None or self.arms > 2:
            raise OptionError(
                "A Design draws a binary treatment for the units of a group. Pass group=, or "
                "declare the assignment with draw=."
            )
        groups = self.declared.ids(roster, roster.layout.group, np.zeros_like(known))
        self.sizes = np.bincount(groups + 1)[1:]
        options_for = options_by_size(self.declared.design, "design")
        self.menus: dict[int, list[Option]] = {
            size: list(options_for(size)) for size in np.unique(self.sizes).tolist() if size > 1
        }
        return np.where((groups >= 0) & (self.sizes[groups] > 1), groups, -1)

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        sizes = from_integers(self.sizes[blocks])
        table = np.zeros((sizes.count, len(totals)))
        for line, size in zip(table, sizes.levels, strict=True):
            if menu := self.menus.get(size):
                urns = np.array([(size - option.treated, option.treated) for option in menu])
                line[:] = [option.probability for option in menu] @ _hypergeometric(urns, totals)
        return table[sizes.codes]

    def _draw(self, rng: np.random.Generator, arms: IntArray, blocks: IntArray) -> IntArray:
        # With the tickets that are not being drawn held at their arms, a group's total has the
        # design's chance, times that of drawing just those arms.
        held = np.zeros((len(self.sizes), 2), int)
        np.add.at(held, (self.blocks[self.holders], self.treatment.codes[self.holders]), 1)
        np.add.at(held, (blocks, arms), -1)
        patterns = joint(self.sizes, *held.T)
        more = np.zeros(len(self.sizes), int)
        for pattern, group in enumerate(examples(patterns)):
            if menu := self.menus.get(size := self.sizes[group]):
                urns = np.array([(size - option.treated, option.treated) for option in menu])
                odds = _hypergeometric(urns, held[[group]])[:, 0] * [o.probability for o in menu]
                alike = patterns == pattern
                more[alike] = (
                    rng.choice(urns[:, 1], alike.sum(), p=odds / odds.sum()) - held[group, 1]
                )
        order = np.argsort(blocks + rng.random(len(blocks)))
        seats = np.empty(len(blocks), int)
        seats[order] = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
        return (seats < more[blocks]).astype(np.int8)


class Redraws(Mechanism):
    """The caller's function, or matrix, of other assignments."""

    def __init__(self, declared: Randomized, roster: Roster, treatment: Treatment) -> None:
        super().__init__(declared, roster, treatment)
        self._source, draw = roster.source, declared.draw
        self._matrix = None
        if not callable(draw):
            by_row, by_column = (length == len(roster) for length in draw.shape)
            if by_row == by_column:
                raise OptionError(
                    f"`draw` is {draw.shape[0]:,} by {draw.shape[1]:,}. It needs a row for each of "
                    f"the data's {len(roster):,} rows, and some other number of columns, one a "
                    "draw."
                )
            self._matrix = draw if by_row else draw.T

    def assignment_probabilities(self) -> FloatArray:
        total, count = np.zeros((len(self._source), self.arms)), 0
        for codes in simulated(self):
            total[np.arange(len(codes)), np.maximum(codes, 0)] += 1
            count += 1
        return total / count

    def redraws(self, rng: np.random.Generator, count: int) -> Iterator[IntArray]:
        matrix = self._matrix
        if matrix is None:
            return (self._read(self.declared.draw(rng)) for _ in range(count))
        columns = rng.permutation(matrix.shape[1])[:count]
        by_position = matrix.iloc if isinstance(matrix, pd.DataFrame) else matrix
        return (self._read(by_position[:, column]) for column in columns)

    def _read(self, values: Any) -> IntArray:
        treatment = self.treatment
        plain = isinstance(values, np.ndarray) and values.shape == treatment.codes.shape
        if plain and not treatment.named and ((values == 0) | (values == 1)).all():
            return np.where(treatment.missing, -1, values).astype(np.int8)
        variable = self._source.vector(values, "draw")
        codes = read_treatment(variable, treatment.arms if treatment.named else None)
        if ((codes < 0) & ~treatment.missing).any():
            raise DataError("A draw has missing values. Give each unit a treatment in every draw.")
        return np.where(treatment.missing, -1, codes).astype(np.int8)


def simulated(mechanism: Mechanism) -> Iterator[IntArray]:
    """The same draws each time: all of a matrix, or as many as the roster's length allows."""
    draw, rows = mechanism.declared.draw, len(mechanism.treatment.codes)
    count = int(np.clip(10**8 // rows, 1000, 10_000)) if draw is None or callable(draw) else 2**62
    return mechanism.redraws(np.random.default_rng(mechanism.declared.seed), count)


def log_orders(totals: IntArray) -> FloatArray:
    """The log of the number of ways to deal each line of totals."""
    return special.gammaln(totals.sum(axis=1) + 1) - special.gammaln(totals + 1).sum(axis=1)


def _hypergeometric(urns: IntArray, totals: IntArray) -> FloatArray:
    """For each urn, the chance of each line of totals, which all have one sum.

    Falling factorials are summed as logs, term by term: gammaln would lose digits on a large urn.
    """
    drawn = int(totals[0].sum())

    def falling(counts: IntArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(counts[:, None] - np.arange(drawn), 0))
        return np.hstack([np.zeros((len(counts), 1)), logs.cumsum(axis=1)])

    ways = sum(falling(counts)[:, taken] for counts, taken in zip(urns.T, totals.T, strict=True))
    everything = falling(np.maximum(urns.sum(axis=1), drawn))[:, [drawn]]
    return np.exp(ways - everything + log_orders(totals))
