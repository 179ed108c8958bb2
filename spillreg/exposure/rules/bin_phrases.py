"""A bin of `pooled`, in words."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from spillreg.exposure.rules.vocabulary import Vocabulary, percent, series

_NUMBER = r"(\d*\.?\d+)"
_SHARES = re.compile(rf"(?:{_NUMBER}(<=?))?P(?:(<=?|>=?|==){_NUMBER})?")
_ALL = ("S==n", "n==S", "P==1", "P>=1", "S>=n")
_BOUNDS = {">": "over ", ">=": "at least ", "<": "under ", "<=": "at most ", "==": ""}
_OPERATORS = {"==": "=", "!=": "≠", ">=": "≥", "<=": "≤", "&": "and", "|": "or", "*": "×"}


def reads_only_s(condition: str) -> bool:
    return not re.search(r"\b[nP]\b", condition)


def by_numbers(numbers: Collection[int], most: int, vocabulary: Vocabulary) -> str:
    """A bin that holds these numbers of treated peers, where no unit has over `most` peers."""
    low, high = min(numbers), max(numbers)
    if low == high:
        return vocabulary.peers(low)
    if len(numbers) < high - low + 1 or (high < most and len(numbers) == 2):
        return vocabulary.peers(series(map(str, sorted(numbers)), "or"))
    return vocabulary.peers(f"at least {low}" if high == most else f"{low} to {high}")


def outside(conditions: Sequence[str], vocabulary: Vocabulary) -> str:
    """What no bin holds."""
    if len(conditions) == 1 and (match := re.fullmatch(rf"P(>=?){_NUMBER}", conditions[0])):
        return by_condition(f"P{'<=' if match[1] == '>' else '<'}{match[2]}", vocabulary)
    if len(conditions) == 1 and conditions[0] in _ALL:
        return f"not all peers {vocabulary.state()}"
    return "an exposure outside the ranges shown"


def by_condition(condition: str, vocabulary: Vocabulary) -> str:
    """Any other bin. One that has no plain phrase is spelt out, symbol by symbol."""
    state = vocabulary.state()
    if condition in _ALL:
        return f"all peers {state}"
    if condition in ("0<S<n", "0<P<1"):
        return f"some but not all peers {state}"
    if (match := _SHARES.fullmatch(condition)) and any(match.groups()):
        lower, below, operator, bound = match.groups()
        bounds = [(below.replace("<", ">"), lower)] if lower else []
        bounds += [(operator, bound)] if operator else []
        shares = " and ".join(_BOUNDS[sign] + percent(float(share)) for sign, share in bounds)
        return f"{shares} of peers {state}"
    words = {"S": vocabulary.peers(), "n": "peers", "P": f"share of peers {state}", **_OPERATORS}
    pieces = re.findall(r"[\w.]+|[=!<>]=|\S", condition)
    spelt = " ".join(words.get(piece, piece) for piece in pieces)
    return spelt.replace("( ", "(").replace(" )", ")")
