"""Compare baseline variables across the cells, or across arms."""

from __future__ import annotations

import argparse
from pathlib import Path

import spillreg
from spillreg.cli import fit, fit_flags, output
from spillreg.cli.fit_flags import KEYWORDS as KEYWORDS
from spillreg.cli.fit_flags import as_text
from spillreg.core.errors import OptionError, listing


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="such as a .csv, .dta, .sav, .rds or .xlsx file"
    )
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        type=as_text,
        help="such as 'age + C(region) ~ peers(D)', or 'age + male ~ arm'",
    )
    add = parser.add_argument_group("the table").add_argument
    add("--control", metavar="ARM", type=as_text, help="in 'age ~ arm', the arm to compare with")
    add("--draws", type=int, default=999, help="permutations for the tests (default: 999)")
    add("--seed", type=int, default=0, help="for the permutations (default: 0)")
    add("--out", action="append", metavar="PATH", help=f"write {', '.join(output.TABLE_KINDS)}")
    add("--force", action="store_true", help="let --out replace a file")
    add("--words", action="store_true", help="name the cells in words")
    add("--digits", type=int, default=3, help="decimals in the table (default: 3)")
    add("--variable-labels", action="store_true", help="name rows as a Stata or SPSS file does")
    add(
        "--below",
        default="std_error",
        help="std_error (the default), interval, pvalue or normalized",
    )
    add("--no-stars", dest="stars", action="store_false", help="leave out the stars")
    add("--note", action="append", type=as_text, default=[], help="text to add under the table")
    fit_flags.add_model_flags(parser)
    fit_flags.add_file_flags(parser)


def run(given: argparse.Namespace) -> int:
    for path in given.out or ():
        if Path(path).suffix.lower() not in output.TABLE_KINDS:
            raise OptionError(f"--out {path} must end in one of {listing(output.TABLE_KINDS)}.")
    inputs = fit.input_files(given)
    targets = [output.check(path, inputs, given.force) for path in given.out or ()]
    data, options = fit.read(given)
    shown = ("draws", "seed", "words", "digits", "below", "stars")
    options |= {name: getattr(given, name) for name in shown}
    options |= {"labels": given.variable_labels, "notes": given.note, "control": given.control}
    table = fit.call(spillreg.balance, given.formula, data, options)
    contents = [output.render_table(target, table) for target in targets]
    print(table)
    for target, content in zip(targets, contents, strict=True):
        output.write(target, content)
    return 0
