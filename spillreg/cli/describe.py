"""Look at a data file before any estimate, and get the command that fits it."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING, Any

import spillreg
from spillreg.cli import columns, fit, fit_flags
from spillreg.cli.fit_flags import KEYWORDS as KEYWORDS
from spillreg.cli.fit_flags import as_text, number_or_name

if TYPE_CHECKING:
    from spillreg.estimation.call import FitCall

#: Where the parser keeps the options of a fit, and of its declaration, that go by other names.
_DESTINATIONS = {
    "adjust": "adjust_covariates",
    "clusters": "drawn_clusters",
    "groups": "random_groups",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="such as a .csv, .dta, .sav, .rds or .xlsx file"
    )
    column: dict[str, Any] = {"metavar": "COLUMN", "type": as_text}
    parser.add_argument("treatment", metavar="TREATMENT", type=as_text, help="its column")
    parser.add_argument("--outcome", **column, help="to see where it is missing or never varies")
    parser.add_argument("--instrument", **column, help="the offer, if the treatment is take-up")
    parser.add_argument(
        "--control", metavar="ARM", type=as_text, help="of several arms, the control"
    )
    _add_shared_flags(parser)


def _add_shared_flags(parser: argparse.ArgumentParser) -> None:
    fit_flags.add_model_flags(parser)
    fit_flags.add_file_flags(parser)


def run(given: argparse.Namespace) -> int:
    from spillreg.report.description import describe

    data, options = fit.read(given)
    options |= {"outcome": given.outcome, "instrument": given.instrument}
    options["control"] = given.control and number_or_name(given.control)
    look = columns.in_any_case(
        lambda named: spillreg.describe(named, given.treatment, context={}, **options), data
    )
    print(describe(look._counts, look.findings, look.call and _command(given, look._call)))
    return 0


def _command(given: argparse.Namespace, call: FitCall) -> str:
    """The `spillreg fit` command with the flags that were given, as the call changed them."""
    values, parser = vars(given) | _changes(given, call), argparse.ArgumentParser(add_help=False)
    _add_shared_flags(parser)
    words = ["spillreg", "fit", given.file, call.formula]
    written = set()
    for action in parser._actions:
        value, flag = values[action.dest], action.option_strings[0]
        if value == parser.get_default(action.dest) or action.dest in written:
            continue
        if isinstance(value, bool):
            if value is not action.const:
                continue
            words.append(flag)
        else:
            for each in value if isinstance(value, list | tuple) else [value]:
                words += [flag, f"{each:.15g}" if isinstance(each, float) else str(each)]
        written.add(action.dest)
    return shlex.join(words)


def _changes(given: argparse.Namespace, call: FitCall) -> dict[str, Any]:
    """What a remedy can change: an option, the network's reading, or a new declaration."""
    from spillreg.api.call_text import changed_fields

    options = call.options
    found = {name: getattr(options, name) for name in (*fit.FIT_OPTIONS, "adjust")}
    if options.network:
        found["site"] = getattr(options.network, "site", None) or None
        found["unknown"] = getattr(options.network, "unknown", given.unknown)
    if options.assignment:
        declared = changed_fields(options.assignment)
        found["randomized"] = not declared
        found |= {name: value for name, value in declared.items() if name not in ("p", "share")}
    return {_DESTINATIONS.get(name, name): value for name, value in found.items()}
