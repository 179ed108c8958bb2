"""Checks of scalar arguments."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from spillreg.core import limits
from spillreg.core.errors import OptionError, suggest
from spillreg.core.keywords import unknown_keyword
from spillreg.core.spelling import named

Seed = int | np.random.Generator | None


def choice(value: Any, name: str, allowed: Collection[str]) -> str:
    """One of the allowed words."""
    if isinstance(value, str) and value in allowed:
        return value
    words = ", ".join(f'"{word}"' for word in allowed)
    raise OptionError(
        f"{named(name)} must be one of {words}, not {value!r}.{suggest(value, allowed)}"
    )


def require_known(names: Iterable[str], known: Collection[str], owner: str) -> None:
    """Refuse a keyword that `owner`, such as "A fit", does not take."""
    for name in (name for name in names if name not in known):
        raise unknown_keyword(name, known, owner)


def flag(value: Any, name: str) -> bool:
    """True or False. Text is refused, since "False" would count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"{named(name)} must be True or False, not {value!r}.")


def whole(value: Any, name: str, least: int = 1) -> int:
    """A whole number that is no smaller than `least`. It may be a float, as R passes one."""
    is_whole_float = isinstance(value, float | np.floating) and float(value).is_integer()
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if (is_integer or is_whole_float) and int(value) >= least:
        return int(value)
    raise OptionError(f"{named(name)} must be a whole number of at least {least}, not {value!r}.")


def draws(value: Any, name: str = "draws", least: int = 19) -> int:
    """A number of draws or replications. Under 19, no test could reject at 5%."""
    limits.require(whole(value, name, least), limits.DRAWS, f"{named(name)} is {{}}", "Use fewer.")
    return int(value)


def number(value: Any, name: str) -> float:
    """A finite number."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise OptionError(f"{named(name)} must be a finite number, not {value!r}.")


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if number(value, name) > 0:
        return float(value)
    raise OptionError(f"{named(name)} must be above zero, not {value!r}.")


def fraction(value: Any, name: str, *, closed: bool = False) -> float:
    """A number between zero and one; the ends count when `closed`."""
    share = number(value, name)
    if 0 < share < 1 or (closed and share in (0, 1)):
        return share
    strictly = "" if closed else "strictly "
    raise OptionError(f"{named(name)} must lie {strictly}between 0 and 1, not {value!r}.")


def entropy(seed: Seed) -> int:
    """A seed as one integer, from which the same draws can be made again."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole(seed, "seed", least=0)
