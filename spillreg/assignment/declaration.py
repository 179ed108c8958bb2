"""What the caller says of how the treatment was randomized, before any data are seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Randomized:
    """A declared assignment, as the mechanisms read it. Its public form is `Declaration`."""

    strata: tuple[str, ...] = ()
    clusters: tuple[str, ...] = ()
    p: Any = None
    design: Any = None
    draw: Any = None
    seed: int = 0
    saturations: str | None = None
    eligible: str | None = None
    groups: bool = False
    share: Any = None

    def __repr__(self) -> str:
        parts = [self._method()]
        if self.share is not None:
            parts.append(f"with share {self.share}")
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
        return columns_in(self.p)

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


def columns_in(given: Any) -> list[str]:
    """The columns that `p=` or `share=` names."""
    values = given.values() if isinstance(given, Mapping) else [given]
    return [value for value in values if isinstance(value, str)]
