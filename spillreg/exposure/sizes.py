"""What was not randomized about a unit's peers: their number, and their number of each kind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from spillreg.core.codes import IntArray, examples, joint


@dataclass(frozen=True)
class Size:
    """`label` goes into column names, and `value` into the index of `cells()`."""

    peers: int
    label: str
    value: int | str
    #: Its code in `Sizes.codes`.
    code: int = field(default=-1, compare=False)


@dataclass(frozen=True, eq=False)
class Sizes:
    counts: IntArray
    by_kind: Mapping[str, IntArray] = field(default_factory=dict)
    #: What the index of `cells()` calls a size.
    name: str = "n"

    @cached_property
    def codes(self) -> IntArray:
        """A code for each unit's size. Without kinds, it is the number of peers."""
        return joint(self.counts, *self.by_kind.values()) if self.by_kind else self.counts

    @cached_property
    def _examples(self) -> IntArray:
        return examples(self.codes)

    def of_each_kind(self, code: int) -> dict[str, int]:
        """A size's number of peers of each kind."""
        return {kind: int(counts[self._examples[code]]) for kind, counts in self.by_kind.items()}

    def size(self, code: int) -> Size:
        if not self.by_kind:
            return Size(code, f"n={code}", code, code)
        n, parts = int(self.counts[self._examples[code]]), self.of_each_kind(code)
        tags = [f"n({kind})={count}" for kind, count in parts.items()]
        text = ",".join(tags if sum(parts.values()) == n else [f"n={n}", *tags])
        return Size(n, text, text, code)


@dataclass(frozen=True, eq=False)
class Eligibility(Sizes):
    """Under `saturation`, it is eligibility that gives units cells of their own.

    `counts` is one for the eligible, and zero for the others.
    """

    def size(self, code: int) -> Size:
        return Size(0, f"{self.name}={code}", code, code)
