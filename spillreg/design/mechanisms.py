"""The assignment mechanisms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spillreg import options
from spillreg.codes import FloatArray, label
from spillreg.design.assignment import Option
from spillreg.design.plan import Design
from spillreg.errors import OptionError


def simple(size: int, p: float = 0.5) -> Design:
    """Each of a group's `size` units is treated independently, with probability `p`."""
    from scipy.stats import binom

    size, p = check_size(size), options.fraction(p, "p")
    return from_margins(f"simple, p={p:g}", binom.pmf(range(size + 1), size, p), independent=True)


def two_stage(size: int) -> Design:
    """The paper's two-stage design with fixed margins, from its Appendix B.

    Each kind of group expects as many units in its smaller cell as there are pure controls.
    """
    treated = np.arange(check_size(size) + 1)
    minority = np.minimum(treated, size - treated)
    weights = 1 / np.where(minority == 0, size, minority)
    return from_margins("two-stage", weights * size / np.sum(weights * size))


def fixed_margins(q: Sequence[float] | FloatArray) -> Design:
    """A group has t treated units with probability `q[t]`, for t from 0 to its size."""
    chances = _distribution(q, "q")
    if len(chances) < 3:
        raise OptionError(
            "`q` has a probability for each number treated, from 0 to the size, and the size must "
            "be at least 2. Give at least three."
        )
    return from_margins("fixed margins", chances)


def partial_population(
    size: int, saturations: Sequence[float], shares: Sequence[float] | None = None
) -> Design:
    """A group draws one of the `saturations`, and has that share of its units treated.

    `shares` are the saturations' probabilities, equal by default. Where saturation times size is
    not whole, it is rounded up or down at random, so that its mean is kept.
    """
    size = check_size(size)
    levels = [
        options.fraction(s, "saturations", closed=True) for s in np.ravel(saturations).tolist()
    ]
    if not levels or len(set(levels)) < len(levels):
        raise OptionError("`saturations` must be distinct shares, such as [0, 0.5, 1].")
    chances = _distribution([1 / len(levels)] * len(levels) if shares is None else shares, "shares")
    if len(chances) != len(levels):
        raise OptionError(f"There are {len(levels)} saturations, so `shares` needs as many values.")
    menu = []
    for level, chance in zip(levels, chances.tolist(), strict=True):
        low, excess = divmod(round(level * size, 9), 1)
        menu.append(Option(chance * (1 - excess), int(low), level))
        if excess:
            menu.append(Option(chance * excess, int(low) + 1, level))
    name = f"partial population ({', '.join(label(round(level, 3)) for level in levels)})"
    return Design(name, size, tuple(menu))


def check_size(size: int) -> int:
    try:
        return options.whole(size, "size", 2)
    except OptionError as error:
        raise OptionError(f"{error} It counts a unit and its peers.") from None


def from_margins(name: str, q: FloatArray, independent: bool = False) -> Design:
    size = len(q) - 1
    menu = tuple(Option(chance, count, count / size) for count, chance in enumerate(q.tolist()))
    return Design(name, size, menu, independent)


def _distribution(values: Any, name: str) -> FloatArray:
    chances = np.array([options.fraction(v, name, closed=True) for v in np.ravel(values).tolist()])
    if not math.isclose(chances.sum(), 1, abs_tol=1e-6):
        raise OptionError(
            f"The probabilities in `{name}` must sum to one, but they sum to {chances.sum():.7g}. "
            "Correct them, or divide each by their sum."
        )
    return chances / chances.sum()
