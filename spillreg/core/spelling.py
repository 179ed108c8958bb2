"""How a message names an option: as a keyword in Python, and as a flag on the command line."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FLAGS: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)
_ASIDES: ContextVar[Mapping[str, str] | None] = ContextVar("asides", default=None)


@contextmanager
def as_flags(flags: Mapping[str, str], asides: Mapping[str, str] | None = None) -> Iterator[None]:
    """Make messages name each of these keywords by its flag, as well as those that already are.

    `asides` has words to put in parentheses after the flags of some keywords.
    """
    for_flags, for_asides = _FLAGS.set({**(_FLAGS.get() or {}), **flags}), _ASIDES.set(asides)
    try:
        yield
    finally:
        _FLAGS.reset(for_flags)
        _ASIDES.reset(for_asides)


def flag_of(keyword: str) -> str | None:
    """The keyword's flag, if the user is on the command line and it has one."""
    return (_FLAGS.get() or {}).get(keyword)


def named(keyword: str) -> str:
    """An option as the subject of a sentence: `vcov` in backticks, or --vcov."""
    return flag_of(keyword) or f"`{keyword}`"


def option(keyword: str, value: Any = ...) -> str:
    """An option, alone or with a value: `vcov=` and `vcov="CR2"`, or `--vcov` and `--vcov CR2`.

    The arguments of a term are the same in both, and do not go through this.
    """
    flag = flag_of(keyword)
    if flag is None:
        return f"{keyword}=" if value is ... else f"{keyword}={_literal(value)}"
    aside = (_ASIDES.get() or {}).get(keyword)
    return f"{_with_value(flag, value)} ({aside})" if aside else _with_value(flag, value)


def _with_value(flag: str, value: Any) -> str:
    if value is False and not flag.startswith("--no-"):
        return f"--no-{flag.removeprefix('--')}"
    if value is ... or isinstance(value, bool):
        return flag
    values = value if isinstance(value, list | tuple) else [value]
    return " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)


def options_of(function: str, *first: str, **keywords: Any) -> str:
    """A call such as `randomized(strata="school")`, or the flags that stand for it.

    `first` are the arguments before the keywords, such as "...". The command line has none.
    """
    if _FLAGS.get() is not None and all(map(flag_of, keywords or [function])):
        flags = [option(keyword, value) for keyword, value in keywords.items()]
        return " ".join(flags) or option(function)
    written = [f"{keyword}={_literal(value)}" for keyword, value in keywords.items()]
    return f"{function}({', '.join([*first, *written])})"


def declaration(*first: str, **keywords: Any) -> str:
    """The option that declares an assignment, with these arguments of `randomized`."""
    call = options_of("randomized", *first, **keywords)
    return call if flag_of("randomized") else f"assignment=spillreg.{call}"


def _literal(value: Any) -> str:
    """A value as Python. A tuple holds the names of columns, and one name needs no list."""
    if isinstance(value, tuple) and len(value) == 1:
        return _literal(value[0])
    if isinstance(value, str | list | tuple):
        return json.dumps(value, ensure_ascii=False)
    return "..." if value is ... else repr(value)
