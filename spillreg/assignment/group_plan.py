"""Two-stage plans: each group draws how many units to treat, and then which."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError, OptionError, listing


@dataclass(frozen=True)
class Option:
    """What a group can draw in the first stage: an arm, and a number of units to treat."""

    probability: float
    treated: int
    arm: float


@dataclass(frozen=True, repr=False)
class Plan:
    name: str
    size: int
    _options: tuple[Option, ...]
    _independent: bool = False

    def _menu(self, size: int) -> Sequence[Option] | None:
        """What a group of some size can draw; None if the plan is not for that size."""
        return self._options if size == self.size else None

    @property
    def q(self) -> FloatArray:
        """The probability of each number of treated units in a group, from 0 to `size`."""
        counts, probabilities = zip(
            *((o.treated, o.probability) for o in self._options), strict=True
        )
        return np.bincount(counts, probabilities, self.size + 1)


def options_by_size(plans: Any, name: str) -> Callable[[int], Sequence[Option]]:
    """From one plan, a list or dict of them, or a function of the size: each size's options."""
    if isinstance(plans, Mapping):
        listed = list(plans.values())
    elif callable(plans):
        listed = []
    else:
        listed = list(plans) if np.iterable(plans) else [plans]
    by_size: dict[int, Plan] = {}
    for plan in listed:
        if not isinstance(plan, Plan) or by_size.setdefault(plan.size, plan) != plan:
            raise OptionError(f"`{name}` must hold one design for each size of group.")
    if isinstance(plans, Mapping) and any(size != plan.size for size, plan in plans.items()):
        raise OptionError(f"Each key of `{name}` must be the size that its design is for.")

    def options_for(size: int) -> Sequence[Option]:
        found = [plans(size)] if callable(plans) and size > 1 else by_size.values()
        for plan in found:
            if isinstance(plan, Plan) and (menu := plan._menu(size)):
                return menu
        if size == 1:
            raise DataError("The roster has groups of one, who have no peers. Assign them apart.")
        raise DataError(
            f"The roster has groups of {size}, but no design is for that size"
            f"{f' (only for {listing(by_size)})' if by_size else ''}. Give one for each size, "
            "as a list or as a function of the size, such as spillreg.design.two_stage."
        )

    return options_for
