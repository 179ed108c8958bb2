"""The `spillreg` command. Each subcommand is a module with `configure` and `run`.

It may also have `KEYWORDS`, the flags of the library's keywords that are not spelled like them.

Only `run` may import pandas or the layers that need it, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import functools
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType

from spillreg import __version__
from spillreg.cli import balance, demo, describe, design, fit, replicate
from spillreg.cli.abbreviations import spelled_out
from spillreg.core.errors import SpillregError, SpillregWarning
from spillreg.core.spelling import as_flags

COMMANDS = {
    "demo": demo,
    "describe": describe,
    "fit": fit,
    "balance": balance,
    "design": design,
    "replicate": replicate,
}
EXIT_STATUS = (
    "The exit status is 0 on success, 1 if a replication disagrees with the paper, and 2 on an "
    "error."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if sys.stdout.encoding == "ascii" else sys.stdout.encoding
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    typed = sys.argv[1:] if arguments is None else arguments
    given = parse(typed)
    given.typed = ["spillreg", *typed]
    try:
        with warnings.catch_warnings(), as_flags(given.flags):
            warnings.simplefilter("default", SpillregWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = int(given.run(given))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python must not flush to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        kind = "" if isinstance(error, SpillregError | OSError) else f"{type(error).__name__}: "
        _say("error", f"{kind}{error}")
        return 2
    except KeyboardInterrupt:
        return 130


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """What a command line gives, with its command's `run` and the `flags` of the keywords."""
    parser, flags = _parser()
    if arguments and arguments[0] in flags:
        arguments = spelled_out(arguments[0], arguments, flags[arguments[0]])
    return parser.parse_args(arguments)


@functools.cache
def _parser() -> tuple[argparse.ArgumentParser, dict[str, list[str]]]:
    """The parser, and each command's flags."""
    parser = argparse.ArgumentParser(
        prog="spillreg",
        description="Direct and spillover effects in randomized experiments.",
        epilog=EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"spillreg {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    flags = {}
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        flags[name] = re.findall(r"--[a-z-]+", command.format_usage())
        command.set_defaults(run=module.run, flags=_of_keywords(flags[name], module))
    return parser, flags


def _of_keywords(flags: Sequence[str], module: ModuleType) -> dict[str, str]:
    """The flag that stands for each of the library's keywords."""
    return {flag[2:].replace("-", "_"): flag for flag in flags} | getattr(module, "KEYWORDS", {})


def _say(kind: str, message: object) -> None:
    print(f"spillreg: {kind}: {message}", file=sys.stderr)
