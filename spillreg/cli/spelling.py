"""The library's messages, with a command's flags in place of Python's keywords."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping

_VALUE = r'"[^"]*"|\[[^\]]*\]|True\b|False\b|-?\d+(?:\.\d+)?|\.\.\.'
_KEYWORD = rf"(?<![\w.-])(?P<name>[a-z_]+)=(?P<value>{_VALUE}|(?![\w=(]))"
_ARGUMENTS = r"(?:[^()]|\([^()]*\))*"
#: The parts of a message that may hold a keyword, of which the first that matches is taken.
_PARTS = re.compile(
    "|".join(
        [
            r"^`(?P<option>[a-z_]+)`(?= must | takes | is a )",
            r"`[^`]*`",
            r"(?:assignment=|network=)?(?<![\w.])(?:spillreg\.)?"
            rf"(?P<call>randomized|network|nearby|read)\((?P<arguments>{_ARGUMENTS})\)",
            rf"\w+\({_ARGUMENTS}\)|\w+\[[^\]]*\]",
            _KEYWORD,
        ]
    )
)
#: Asides meant for Python's users, which the command line drops.
_ASIDES = re.compile(r" \(--[^()]* on the command line\)|, from spillreg\.network or [\w.]*\w")
#: What stands for a call that a message names without any keyword.
_CALLS = {"randomized": "--randomized", "network": "--ties", "nearby": "--radius"}
#: Keywords that a formula's terms also take. Each becomes a flag only in a message that matches its
#: pattern.
_SHARED = {
    "weight": r"\bties?\b|matrix|graph|edge list|weight=(True|False)",
    "distance": r"distances=",
}
#: Keywords that take a number. After any other name, as in time=2, a number is a column's value.
_NUMERIC = ("bandwidth", "header", "sheet", "ties_sheet", "p", "icc", "max_share", "seed")


def with_flags(message: str, flags: Mapping[str, str]) -> str:
    """Rewrite a message's keywords as the `flags` for them. Terms and column names are kept."""

    def rewrite(part: re.Match[str]) -> str:
        if part["option"]:
            return flags.get(part["option"], part[0])
        if part["call"]:
            return _call(part, flags)
        name, value = part["name"], part["value"]
        if name not in flags or not re.search(_SHARED.get(name, ""), message):
            return part[0]
        is_level = name not in _NUMERIC and value[-1:].isdigit()
        return part[0] if is_level else _flag(flags[name], value)

    return _PARTS.sub(rewrite, _ASIDES.sub("", message))


def _call(call: re.Match[str], flags: Mapping[str, str]) -> str:
    """A call's keywords as flags, unless one of them has none."""
    arguments = call["arguments"]
    keywords = re.findall(rf"(\w+)=({_VALUE}|[\w.]*)", arguments)
    if not all(name in flags for name, _ in keywords):
        return call[0]
    words = [_flag(flags[name], value) for name, value in keywords]
    if call["call"] == "nearby" and (radius := re.match(r"[\d.]*\d", arguments)):
        words.insert(0, f"--radius {radius[0]}")
    return " ".join(words) or _CALLS.get(call["call"], call[0])


def _flag(flag: str, value: str) -> str:
    if value == "False" and not flag.startswith("--no-"):
        return f"--no-{flag[2:]}"
    if value in ("", "...", "True", "False"):
        return flag
    values = re.findall(r'"([^"]*)"', value) or [value]
    return " ".join(f"{flag} {shlex.quote(each)}" for each in values)
