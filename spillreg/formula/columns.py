"""Regressors stored as products of look-up tables and vectors, not as N numbers each."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, examples, from_integers, pair
from spillreg.core.matrix import Block, BlockMatrix, zero_codes
from spillreg.exposure.levels import Level
from spillreg.exposure.sizes import Size


@dataclass(frozen=True)
class Effect:
    """What a treatment column's coefficient is.

    `term` is the text of its term, `own` the code of the own treatment that it holds for, `size`
    is set when sizes are separate, and `moderator` names whatever the column is multiplied by.
    """

    kind: Literal["direct", "spill", "slope", "arm"]
    term: str = ""
    own: int | None = None
    level: Level | None = None
    size: Size | None = None
    moderator: str = ""


class Purpose(Enum):
    """What a control of a declared assignment holds fixed, so that a report can say so."""

    ASSIGNMENT_PROBABILITY = auto()
    EXPECTED_EXPOSURE = auto()
    EXPECTED_GIVEN_OWN = auto()
    OWN_DOSE_SQUARED = auto()
    ELIGIBILITY = auto()
    MAIN_EFFECT = auto()
    PERIOD = auto()
    # Those of `adjust=True`, which also enter times own treatment.
    ADJUSTED_PROBABILITY = auto()
    ADJUSTED_PEERS = auto()
    ADJUSTED_NO_TREATED_PEER = auto()

    def mark(self, columns: Iterable[Column]) -> list[Column]:
        return [replace(column, purpose=self) for column in columns]


ADJUSTED = (Purpose.ADJUSTED_PROBABILITY, Purpose.ADJUSTED_PEERS, Purpose.ADJUSTED_NO_TREATED_PEER)


@dataclass(frozen=True, eq=False)
class Column:
    """`scale`, times `table[codes]` for each pair in `lookups`, times each of `vectors`."""

    name: str
    lookups: tuple[tuple[IntArray, FloatArray], ...] = ()
    vectors: tuple[FloatArray, ...] = ()
    scale: float = 1.0
    effect: Effect | None = None
    #: The factors of the formula that went into the column.
    factors: frozenset[str] = frozenset()
    #: A control that the formula did not ask for is fitted, but not reported.
    hidden: bool = False
    purpose: Purpose | None = None
    #: Whether a control is centered within one arm, and so dropped before a direct effect would be.
    within_own: bool = False
    #: What an effect's column is multiplied by.
    moderator: Column | None = None
    #: The counterfactual column with every unit in each arm. It is empty if the column does not
    #: depend on the treatment, and None if the counterfactual cannot be computed.
    under: tuple[Column, ...] | None = ()
    #: For a control that multiplies an exposure: the same column as an effect's, which says how it
    #: moves with the exposure.
    as_effect: Column | None = None
    #: For a control that is multiplied by own treatment: the column with every unit in each arm.
    #: A centered one has no `under`, since it adds nothing to an average difference.
    in_each_arm: tuple[Column, ...] = ()

    @classmethod
    def control(
        cls,
        name: str,
        lookups: tuple[tuple[IntArray, FloatArray], ...],
        vectors: tuple[FloatArray, ...],
        under: tuple[Column, ...] = (),
    ) -> Column:
        factors = frozenset({f"({name})"})
        return cls(name, lookups, vectors, factors=factors, hidden=True, under=under)

    def times(self, amounts: Sequence[float]) -> tuple[Column, ...]:
        """The counterfactuals (`under`) of this column times a factor worth `amounts[arm]`."""
        each = self.under or [self] * len(amounts)
        return tuple(replace(c, scale=c.scale * a) for c, a in zip(each, amounts, strict=True))


def interact(parts: Sequence[Column], scale: float) -> Column:
    """The product of columns. Of two effects, the spillover is the one that is moderated."""
    effects = [part for part in parts if part.effect]
    effect = moderator = None
    if effects:
        main = min(effects, key=lambda part: part.effect is None or part.effect.kind == "direct")
        assert main.effect
        rest = [replace(part, effect=None) for part in parts if part is not main]
        moderator = interact(rest, scale) if rest or scale != 1 else None
        effect = replace(main.effect, moderator=":".join(part.name for part in rest))
    under = None
    if all(part.under is not None for part in parts):
        arms = 0 if effect else max((len(part.under or ()) for part in parts), default=0)
        under = tuple(
            interact([p.under[a] if p.under else p for p in parts], scale) for a in range(arms)
        )
    return Column(
        ":".join(part.name for part in parts),
        tuple(lookup for part in parts for lookup in part.lookups),
        tuple(vector for part in parts for vector in part.vectors),
        scale * math.prod(part.scale for part in parts),
        effect,
        frozenset().union(*(part.factors for part in parts)),
        moderator=moderator,
        under=under,
    )


def assemble(columns: Sequence[Column], height: int) -> BlockMatrix:
    """Gather the columns that share their codes and vectors into blocks."""
    alike: dict[tuple[int, ...], list[int]] = {}
    for position, column in enumerate(columns):
        alike.setdefault(_shared_arrays(column), []).append(position)
    blocks = (_block([columns[p] for p in where], where, height) for where in alike.values())
    return BlockMatrix((), height, len(columns)).plus(blocks)


def _shared_arrays(column: Column) -> tuple[int, ...]:
    """The identities of the column's arrays of N.

    The columns of one factor hold the very same arrays, so identity finds them without a pass
    over the rows. Equal arrays that it misses cost a block, never a wrong number.
    """
    return (*(id(codes) for codes, _ in column.lookups), *map(id, column.vectors))


def _block(columns: Sequence[Column], positions: Sequence[int], height: int) -> Block:
    first = columns[0]
    values = functools.reduce(np.multiply, first.vectors) if first.vectors else None
    codes = zero_codes(height) if values is None else None
    table = np.array([[column.scale for column in columns]])
    for slot, (part, lookup) in enumerate(first.lookups):
        levels = np.column_stack([column.lookups[slot][1] for column in columns])
        if slot == 0 or codes is None:
            codes, table = part, table * levels
        else:
            both = from_integers(pair(codes, part, len(lookup))).codes
            example = examples(both)
            codes, table = both, table[codes[example]] * levels[part[example]]
    return Block(np.array(positions), table, codes, values)
