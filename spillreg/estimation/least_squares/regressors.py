"""The design matrix, and what its columns are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from spillreg.core.matrix import BlockMatrix
from spillreg.formula.columns import Column, Effect, assemble


@dataclass(frozen=True, eq=False)
class Regressors:
    columns: tuple[Column, ...]
    matrix: BlockMatrix

    @classmethod
    def of(cls, columns: Sequence[Column], height: int) -> Regressors:
        return cls(tuple(columns), assemble(columns, height))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @cached_property
    def effects(self) -> tuple[Effect | None, ...]:
        return tuple(column.effect for column in self.columns)

    @cached_property
    def has_interacted_effects(self) -> bool:
        return any(effect and effect.moderator for effect in self.effects)

    @property
    def constant(self) -> bool:
        """Whether column zero is the constant."""
        return not self.columns[0].factors

    @cached_property
    def moderators(self) -> Mapping[str, list[int]]:
        """The columns of each covariate that treatment terms are interacted with."""
        interacted = {column.factors for column in self.columns if column.effect}
        found: dict[str, list[int]] = {}
        for position, column in enumerate(self.columns):
            if column.factors and not column.effect and any(column.factors < f for f in interacted):
                found.setdefault(":".join(sorted(column.factors)), []).append(position)
        return found
