"""Abbreviated flags that an earlier release accepted, and that later flags made ambiguous."""

from __future__ import annotations

from collections.abc import Collection, Sequence

#: For each command, the flags concerned and the shortest abbreviation of each.
_SHORTEST = {
    "fit": {
        "--adjust": "--a",
        "--cluster": "--c",
        "--digits": "--di",
        "--distances": "--dis",
        "--force": "--f",
        "--out": "--o",
        "--randomized": "--ran",
        "--separator": "--se",
        "--sheet": "--sh",
        "--sizes": "--si",
        "--ties": "--tie",
        "--title": "--ti",
        "--vcov": "--v",
        "--weights": "--w",
        "--words": "--wo",
    },
    "design": {
        "--alpha": "--a",
        "--effect": "--e",
        "--groups": "--g",
        "--help": "--h",
        "--icc": "--i",
        "--roster": "--r",
        "--size": "--si",
    },
}


def spelled_out(command: str, arguments: Sequence[str], flags: Collection[str]) -> list[str]:
    """A command's arguments with those abbreviations in full. One of its `flags` stays itself."""
    shortest = _SHORTEST.get(command, {})
    words = list(arguments)
    for position, word in enumerate(words):
        if word == "--":
            break
        given, equals, value = word.partition("=")
        for flag, short in shortest.items():
            if given.startswith(short) and flag.startswith(given) and given not in flags:
                words[position] = f"{flag}{equals}{value}"
    return words
