"""The assignment mechanisms, as the probabilities of each number treated in a group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spillreg.assignment.group_plan import Option
from spillreg.core import limits, options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError


def binomial(size: int, p: float) -> FloatArray:
    from scipy.stats import binom

    return binom.pmf(range(size + 1), size, p)


def two_stage(size: int) -> FloatArray:
    """The q of the paper's Appendix B: inversely proportional to the units in the smaller cell.

    A group with nobody or everybody treated has one cell, which holds all of its units.
    """
    treated = np.arange(size + 1)
    minority = np.minimum(treated, size - treated)
    weights = 1 / np.where(minority == 0, size, minority)
    return weights * size / np.sum(weights * size)


def read_saturations(saturations: Any, shares: Any) -> tuple[list[float], FloatArray]:
    """The saturations, and their probabilities: equal ones by default."""
    levels = [
        options.fraction(s, "saturations", closed=True) for s in np.ravel(saturations).tolist()
    ]
    if not levels or len(set(levels)) < len(levels):
        raise OptionError("`saturations` must be distinct shares, such as [0, 0.5, 1].")
    probabilities = distribution(
        [1 / len(levels)] * len(levels) if shares is None else shares, "shares"
    )
    if len(probabilities) != len(levels):
        raise OptionError(f"There are {len(levels)} saturations, so `shares` needs as many values.")
    return levels, probabilities


def rounded(size: int, levels: Sequence[float], probabilities: FloatArray) -> tuple[Option, ...]:
    """What a group can draw in a partial population design.

    Each saturation's number treated is rounded up or down at random, so that its mean is kept.
    """
    possible = []
    for level, probability in zip(levels, probabilities.tolist(), strict=True):
        rounded_down, fraction = divmod(round(level * size, 9), 1)
        possible.append(Option(probability * (1 - fraction), int(rounded_down), level))
        if fraction:
            possible.append(Option(probability * fraction, int(rounded_down) + 1, level))
    return tuple(possible)


def check_size(size: int) -> int:
    try:
        size = options.whole(size, "size", 2)
    except OptionError as error:
        raise OptionError(f"{error} It counts a unit and its peers.") from None
    limits.require(size, limits.GROUP_SIZE, "`size` is {}", "It counts one group's units.")
    return size


def from_margins(q: FloatArray) -> tuple[Option, ...]:
    """What a group can draw under q. Its saturation is the share of its units that are treated."""
    size = len(q) - 1
    return tuple(
        Option(probability, count, count / size) for count, probability in enumerate(q.tolist())
    )


def distribution(values: Any, name: str) -> FloatArray:
    """The argument `name` as probabilities, which must sum to one up to rounding."""
    probabilities = np.array(
        [options.fraction(v, name, closed=True) for v in np.ravel(values).tolist()]
    )
    if not math.isclose(probabilities.sum(), 1, abs_tol=1e-6):
        raise OptionError(
            f"The probabilities in `{name}` must sum to one, but they sum to "
            f"{probabilities.sum():.7g}. Correct them, or divide each by their sum."
        )
    return probabilities / probabilities.sum()
