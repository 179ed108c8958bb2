"""Each unit's own treatment, as a code, on a relation of peers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from spillreg.core.codes import BoolArray, IntArray, label
from spillreg.exposure.peers import Peers


@dataclass(frozen=True, eq=False)
class Treatment:
    """`codes` point into `arms`, of which the first is the control. A missing value is -1.

    `name` stands for the treatment in the names of columns. So do the arms, if they are `named`.
    """

    peers: Peers
    codes: IntArray
    name: str
    arms: tuple[Hashable, ...] = (0, 1)
    named: bool = False

    @cached_property
    def treated(self) -> BoolArray:
        """Who is in any arm but the control."""
        return self.codes > 0

    @property
    def missing(self) -> BoolArray:
        return self.codes < 0

    @cached_property
    def treated_peers(self) -> IntArray:
        """S: each unit's number of treated peers."""
        return self.peers.count(self.treated)

    @property
    def tags(self) -> list[str]:
        """What names each arm but the control inside a column's name; nothing if it is binary."""
        return [label(arm) for arm in self.arms[1:]] if self.named else [""]

    def tag(self, own: int) -> str:
        """Such as "D=1"."""
        return f"{self.name}={label(self.arms[own])}"
