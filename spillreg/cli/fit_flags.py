"""The flags of `spillreg fit`."""

from __future__ import annotations

import argparse
from fractions import Fraction
from typing import Any

from spillreg.cli import output
from spillreg.core.errors import OptionError

PLACES = ("lat", "lon", "x", "y", "distances")
#: The flags of the library's keywords that are not spelled like them.
KEYWORDS = {
    "assignment": "--randomized",
    "nearby": "--radius",
    "adjust": "--adjust-covariates",
    "groups": "--random-groups",
    "network": "--ties or --radius",
    "p": "--p",
    "weight": "--tie-weight",
    "labels": "--no-labels",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="such as a .csv, .dta, .sav, .rds or .xlsx file"
    )
    parser.add_argument(
        "formulas",
        metavar="FORMULA",
        nargs="+",
        type=as_text,
        help="such as 'Y ~ peers(D)', or 'a + b ~ peers(D)'",
    )
    add_model_flags(parser)

    add = parser.add_argument_group("a binary outcome, or a count").add_argument
    add("--family", default="linear", help="linear (the default), poisson, logit or probit")
    add("--offset", metavar="CODE", type=as_text, help="a column, or code such as 'log(days)'")

    add = parser.add_argument_group("the output").add_argument
    add("--out", action="append", metavar="PATH", help=f"write {', '.join(output.KINDS)}")
    add("--report", metavar="PATH", help="write the whole analysis of one fit as an .html page")
    add("--force", action="store_true", help="let --out or --report replace a file")
    add(
        "--title", action="append", type=as_text, help="a column's title; give one for each formula"
    )
    add("--effects", action="store_true", help="show the effects on the mean outcome in the table")
    add("--scale", help="of --effects or --policy: difference (the default), ratio or efficacy")
    add("--compliers", action="store_true", help="show the effects on compliers in the table")
    add(
        "--policy",
        action="append",
        metavar="P",
        type=as_text,
        help="show a policy's effects in the table: a probability or a saturation, 'observed', or "
        "as in cash=0.3,food=0.2; repeat for several",
    )
    add(
        "--policy-by",
        action="append",
        metavar="COLUMN",
        type=as_text,
        help="for each of its values",
    )
    add("--bounds", action="store_true", help="show Lee's bounds for attrition in the table")
    add(
        "--worst",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="with --bounds, the outcome's range, for worst-case bounds",
    )
    add("--quantiles", metavar="LIST", help="show the effects on these, such as 0.25,0.5,0.75")
    add("--words", action="store_true", help="name the rows in words, as Word files do unasked")
    add("--digits", type=int, default=3, help="decimals in the table (default: 3)")
    add("--variable-labels", action="store_true", help="name rows as a Stata or SPSS file does")
    add("--below", default="std_error", help="std_error (the default), interval or pvalue")
    add(
        "--statistic",
        action="append",
        help="a row to add: baseline_mean, rsquared, rsquared_within",
    )
    add(
        "--adjust",
        metavar="METHOD",
        help="correct p-values across outcomes: romano-wolf, holm, bh or sharpened",
    )
    add("--seed", type=int, default=0, help="for any resampling (default: 0)")
    add("--no-stars", dest="stars", action="store_false", help="leave out the stars")
    add("--note", action="append", type=as_text, default=[], help="text to add under the table")

    add_file_flags(parser)


def add_model_flags(parser: argparse.ArgumentParser, saturations: bool = True) -> None:
    """The flags for the options of `fit`, the assignment and the peers.

    Without `saturations`, that flag is left to a command that has one of its own.
    """
    column: dict[str, Any] = {"metavar": "COLUMN", "type": as_text}
    several: dict[str, Any] = {"action": "append", **column}

    add = parser.add_argument_group("the fit").add_argument
    add("--group", **several, help="says which units are peers; repeat for several columns")
    add("--unit", **several, help="the unit's id, which must not repeat")
    add("--time", **several, help="for long data: peers are those at the same time")
    add("--cluster", **several, help="clusters coarser than the groups; 'a + b' is multiway")
    add("--vcov", help="CR1 (the default), CR2, HC1, HC2, iid; HAC (a network's), HAC0, HAC+")
    add("--bandwidth", type=_number, help="steps or distance within which errors are correlated")
    add("--kernel", help="uniform (the default) or bartlett")
    add("--sizes", default="additive", help="additive (the default), separate or ignore")
    add("--isolates", default="drop", help="drop (the default) or keep the units without peers")
    add(
        "--subset",
        metavar="CONDITION",
        type=as_text,
        help="such as 'age >= 12'; other rows stay peers",
    )
    add("--weights", metavar="COLUMN", type=as_text, help="a column, or equal_groups")
    add(
        "--adjust-covariates",
        action="store_true",
        help="with a declared assignment, control for what drives the exposure probabilities",
    )
    add("--engine", default="auto", help="auto (the default), linearmodels or moments")

    add = parser.add_argument_group(
        "the assignment mechanism; any of these declares it"
    ).add_argument
    add("--randomized", action="store_true", help="completely at random, in the observed numbers")
    add("--strata", **several, help="within these")
    add("--clusters", **several, dest="drawn_clusters", help="for whole clusters of these")
    if saturations:
        add(
            "--saturations",
            **column,
            help="in two stages: groups or clusters to its values, then units",
        )
    add("--eligible", **column, help="among the units for which this is 1 only")
    add("--random-groups", action="store_true", help="the units were assigned to their groups")
    add(
        "--share",
        action="append",
        type=as_text,
        help="of each stratum: a number or a column; for several arms, repeat it as ARM=SHARE",
    )
    add(
        "--p",
        "--chance",
        metavar="P",
        type=as_text,
        help="independently: a probability or a column",
    )

    add = parser.add_argument_group("peers in a network, or within a radius").add_argument
    add("--ties", "--network", metavar="FILE", help="who names whom, by the ids in --unit")
    add("--ties-sheet", metavar="SHEET", type=as_text, help="the sheet of --ties or --distances")
    add("--source", **column, help="of --ties, who names; of --distances, the first id")
    add("--target", **several, help="of --ties, who is named; of --distances, the second id")
    add(
        "--tie-weight",
        **column,
        nargs="?",
        const=True,
        help="the ties' weights; without a column, a matrix's own",
    )
    add(
        "--no-tie-weight",
        dest="tie_weight",
        action="store_const",
        const=False,
        help="all ties count alike, whatever other columns they have",
    )
    add("--direction", help="out, in, either or mutual")
    add("--unknown", default="error", help="for ids outside the data: error, drop or untreated")
    add("--radius", type=float, help="in kilometres, or the units of --x and --y or --distances")
    for name in PLACES:
        add(f"--{name}", type=as_text, metavar="FILE" if name == "distances" else "COLUMN")
    add("--distance", **column, help="of --distances, the distance")
    add(
        "--site", **several, help="the peers are sites, such as villages, and the rows their people"
    )


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the file, where it cannot be worked out").add_argument
    add("--encoding", help="such as cp1251")
    add("--separator", metavar="CHARACTER", help="between fields")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--header", type=int, metavar="LINE", help="the line with the column names")
    add("--sheet", type=as_text, help="a workbook's sheet")
    add("--text", action="append", metavar="COLUMN", type=as_text, help="keep this column as text")
    add("--no-labels", dest="labels", action="store_const", const=False, help="for Stata and SPSS")


def read_share(arguments: list[str] | None) -> Any:
    """What `--share` gives for `share=`. A value may be a fraction, such as 1/3."""
    if not arguments:
        return None
    pairs = [argument.rpartition("=") for argument in arguments]
    if len(pairs) == 1 and not pairs[0][1]:
        return number_or_name(arguments[0])
    shares = {number_or_name(arm): number_or_name(value) for arm, _, value in pairs}
    if "" in shares or len(shares) < len(pairs):
        raise OptionError("Give --share once, or once for each arm, as in --share cash=0.25.")
    return shares


def read_policy(argument: str) -> Any:
    """What `--policy` gives for the `p` of `policy`."""
    if "=" not in argument:
        return None if argument == "observed" else number_or_name(argument)
    pairs = [part.strip().rpartition("=") for part in argument.split(",")]
    by_arm = {number_or_name(arm): number_or_name(value) for arm, _, value in pairs}
    if "" in by_arm or len(by_arm) < len(pairs):
        raise OptionError("Name each arm once in --policy, as in --policy cash=0.3,food=0.2.")
    return by_arm


def read_quantiles(argument: str) -> list[Any]:
    """What `--quantiles` gives for `quantiles`."""
    return [number_or_name(part.strip()) for part in argument.split(",")]


def number_or_name(argument: str) -> float | str:
    try:
        number = Fraction(argument)
    except (ValueError, ZeroDivisionError):
        return argument
    return int(number) if number.denominator == 1 else float(number)


def _number(argument: str) -> float:
    return int(argument) if argument.isdigit() else float(argument)


def as_text(argument: str) -> str:
    """Under an ASCII locale, Python leaves the bytes of an accent undecoded."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
