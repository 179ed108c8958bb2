"""Each unit's own treatment, as a code, on a relation of peers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray, IntArray, label
from spillreg.core.errors import OptionError, listing, suggest
from spillreg.exposure.peers.base import Peers


@dataclass(frozen=True, eq=False)
class Treatment:
    """`codes` point into `arms`, of which the first is the control. A missing value is -1.

    `name` stands for the treatment in the names of columns. So do the arms, if they are `named`.
    A numeric treatment has `doses`, and its codes say only whether the dose is other than zero.
    """

    peers: Peers
    codes: IntArray
    name: str
    arms: tuple[Hashable, ...] = (0, 1)
    named: bool = False
    doses: FloatArray | None = None

    @classmethod
    def of_doses(cls, peers: Peers, doses: FloatArray, name: str) -> Treatment:
        """A numeric treatment. A missing dose is NaN."""
        missing = np.isnan(doses)
        codes = np.where(missing, -1, doses != 0).astype(np.int8)
        return cls(peers, codes, name, doses=np.where(missing, 0.0, doses))

    def amounts(self, arm: int = 1) -> FloatArray:
        """How much of an arm each unit got: one or zero, or its dose."""
        return (self.codes == arm).astype(float) if self.doses is None else self.doses

    @cached_property
    def mean_dose(self) -> float:
        """The mean amount among the treated, which is one unless the treatment is numeric."""
        return 1.0 if self.doses is None else mean_dose(self.doses)

    def own_amounts(self, arm: int, mean_dose: float) -> FloatArray:
        """Each unit's indicator of being in an arm.

        For a dose, the arms stand for zero and for the mean dose. A linear function of the dose
        is a weighted sum of its values at those two points, and these are the weights.
        """
        if self.doses is None:
            return (self.codes == arm).astype(float)
        return self.doses / mean_dose if arm else 1 - self.doses / mean_dose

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

    def peers_in(self, arm: int) -> IntArray:
        """Each unit's number of peers in one arm."""
        return self._by_arm[arm - 1]

    @cached_property
    def _by_arm(self) -> list[IntArray]:
        if len(self.arms) == 2:
            return [self.treated_peers]
        return [self.peers.count(self.codes == arm) for arm in range(1, len(self.arms))]

    @property
    def tags(self) -> list[str]:
        """The label of each treated arm in column names; one empty label for a binary treatment."""
        return [label(arm) for arm in self.arms[1:]] if self.named else [""]

    def tag(self, own: int) -> str:
        """Such as "D=1"."""
        return f"{self.name}={label(self.arms[own])}"

    def by_arm(self, given: Any, option: str) -> list[Any]:
        """An option's value for each arm but the control: a mapping, or one value for one arm."""
        arms = self.arms[1:]
        if not isinstance(given, Mapping):
            if len(arms) == 1:
                return [given]
            raise OptionError(
                f"With several arms, `{option}` is a mapping by arm, as in "
                f"{option}={{{arms[0]!r}: ..., {arms[1]!r}: ...}}."
            )
        for arm in (arm for arm in given if arm not in self.arms):
            hint = suggest(arm, self.arms) or f" The arms are {listing(map(repr, self.arms))}."
            raise OptionError(
                f"`{option}` names {arm!r}, which is not an arm of `{self.name}`.{hint}"
            )
        return [given.get(arm, 0) for arm in arms]

    def probabilities(self, given: Any, option: str) -> FloatArray:
        """Each arm's probability, from `by_arm`. The control arm gets the remainder."""
        others = [options.fraction(p, option, closed=True) for p in self.by_arm(given, option)]
        rest = 1 - sum(others)
        stated = given.get(self.arms[0], rest) if isinstance(given, Mapping) else rest
        if rest < -1e-9 or abs(options.number(stated, option) - rest) > 1e-6:
            raise OptionError(
                f"The probabilities in `{option}` must sum to one, or to less if the control is "
                "left out."
            )
        return np.array([rest if rest > 1e-9 else 0, *others])


def mean_dose(doses: FloatArray) -> float:
    """The mean size of the doses that are not zero, or one if there are none."""
    return float(np.abs(doses[doses != 0]).mean()) if doses.any() else 1.0
