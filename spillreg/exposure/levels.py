"""What a treatment rule returns: a level for each unit, and what the levels mean."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spillreg.core import limits
from spillreg.core.codes import BoolArray, FloatArray, IntArray, from_integers, pair
from spillreg.core.errors import IdentificationError


@dataclass(frozen=True)
class Level:
    """One value of a rule.

    `label` goes into column names and `value` into the index of `cells()`. `doses` has the level's
    amount of exposure to each arm, which `test_linearity` uses. Levels with the same `orbit` have
    equal effects if peers are exchangeable. Those with the same `merged` have equal effects if
    the arms do not differ.
    """

    label: str
    value: Hashable
    doses: tuple[float, ...] = ()
    orbit: Hashable = None
    merged: Hashable = None
    #: Sorts the levels of a rule that has no list of them.
    rank: tuple[Any, ...] = ()
    #: Whatever its rule needs to describe it, such as the numbers that it stands for.
    detail: Any = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Exposure:
    """A code per unit into `levels`, of which the first is the reference.

    `possible` lists, for each number of peers, the levels that could occur.
    """

    name: str
    codes: IntArray
    levels: tuple[Level, ...]
    possible: Mapping[int, Sequence[int]]


@dataclass(frozen=True, eq=False)
class Exposures:
    """A rule's outcome: one exposure, or one for each kind of peer if the rule is additive.

    `unknown` marks the units whose exposure depends on a missing value, and `tied` those whose
    exposure depends on the order of the rows. A linear rule also gives its columns, in `slopes`.
    """

    parts: tuple[Exposure, ...]
    unknown: BoolArray | None = None
    tied: BoolArray | None = None
    slopes: Mapping[Level, FloatArray] = field(default_factory=dict)


def seen_levels(codes: IntArray, count: int, peers: IntArray) -> dict[int, list[int]]:
    """`Exposure.possible` for a rule with no list of levels: the reference and those observed."""
    seen: dict[int, set[int]] = {}
    combinations = from_integers(pair(peers, codes, count)).levels
    for n, code in zip(*np.divmod(combinations, count), strict=True):
        seen.setdefault(int(n), {0}).add(int(code))
    return {n: sorted(found) for n, found in seen.items()}


def refuse_too_many(columns: int, what: str, remedy: str) -> None:
    limits.require(
        columns, limits.COLUMNS, f"{what} needs {{}} columns", remedy, IdentificationError
    )
