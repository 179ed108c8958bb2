"""What the caller says of how the treatment was randomized, before any data are seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Randomized:
    """A declared assignment, from `spillreg.randomized`."""

    strata: tuple[str, ...] = ()
    clusters: tuple[str, ...] = ()
    p: Any = None
    design: Any = None
    draw: Any = None
    seed: int = 0
    saturations: str | None = None
    eligible: str | None = None
    groups: bool = False

    def __repr__(self) -> str:
        parts = [self._method()]
        if self.clusters and not self.saturations:
            parts.append(f"by whole {', '.join(self.clusters)}")
        if self.strata:
            parts.append(f"within {', '.join(self.strata)}")
        if self.eligible:
            parts.append(f"among the eligible, by {self.eligible}")
        return ", ".join(parts)

    @property
    def probability_columns(self) -> list[str]:
        """The columns that `p=` names."""
        given = self.p.values() if isinstance(self.p, Mapping) else [self.p]
        return [p for p in given if isinstance(p, str)]

    def _method(self) -> str:
        if self.groups:
            return "units to their groups, at random"
        if self.saturations:
            first = ", ".join(self.clusters) or "groups"
            return f"in two stages, {first} to the saturations in {self.saturations} and then units"
        if self.p is not None:
            return f"independently, with probability {self.p}"
        if self.draw is not None:
            return "as in the given draws"
        return "completely at random" if self.design is None else "by a design"
