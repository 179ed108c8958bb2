"""Fit one or more formulas to a data file."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

import spillreg
from spillreg.cli import output
from spillreg.core.errors import ColumnError, OptionError, warn

if TYPE_CHECKING:
    from spillreg.data.source import Source

_FIT = (
    "group",
    "unit",
    "time",
    "cluster",
    "vcov",
    "bandwidth",
    "kernel",
    "sizes",
    "subset",
    "weights",
    "engine",
)
_PLACES = ("lat", "lon", "x", "y", "distances")
_READ = ("encoding", "separator", "decimal", "header", "sheet", "text", "labels")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="such as a .csv, .dta, .sav, .rds or .xlsx file"
    )
    parser.add_argument(
        "formulas",
        metavar="FORMULA",
        nargs="+",
        type=_utf8,
        help="such as 'Y ~ peers(D)', or 'a + b ~ peers(D)'",
    )
    several: dict[str, Any] = {"action": "append", "metavar": "COLUMN", "type": _utf8}

    add = parser.add_argument_group("the fit").add_argument
    add("--group", **several, help="says which units are peers; repeat for several columns")
    add("--unit", **several, help="the unit's id, which must not repeat")
    add("--time", **several, help="for long data: peers are those at the same time")
    add("--cluster", **several, help="clusters coarser than the groups; 'a + b' is multiway")
    add("--vcov", help="CR1 (the default), CR2, HC1, HC2, iid; HAC (a network's), HAC0, HAC+")
    add("--bandwidth", type=_number, help="steps or distance within which errors are correlated")
    add("--kernel", help="uniform (the default) or bartlett")
    add("--sizes", default="additive", help="additive (the default), separate or ignore")
    add(
        "--subset",
        metavar="CONDITION",
        type=_utf8,
        help="such as 'age >= 12'; other rows stay peers",
    )
    add("--weights", metavar="COLUMN", type=_utf8, help="a column, or equal_groups")
    add("--engine", default="auto", help="auto (the default), linearmodels or moments")

    add = parser.add_argument_group(
        "how the treatment was drawn; any of these weights the cells"
    ).add_argument
    add("--randomized", action="store_true", help="completely at random, in the observed numbers")
    add("--strata", **several, help="within these")
    add("--clusters", **several, dest="drawn_clusters", help="for whole clusters of these")
    add("--chance", "--p", metavar="P", type=_utf8, help="independently: a number or a column")

    add = parser.add_argument_group("peers in a network, or within a radius").add_argument
    add("--ties", "--network", metavar="FILE", help="who names whom, by the ids in --unit")
    add(
        "--source", metavar="COLUMN", type=_utf8, help="of the ties: who names (default: the first)"
    )
    add("--target", **several, help="who is named (default: the second)")
    add("--direction", help="out, in, either or mutual")
    add("--unknown", default="error", help="for ids outside the data: error, drop or untreated")
    add("--radius", type=float, help="in kilometres, or the units of --x and --y or --distances")
    for name in _PLACES:
        add(f"--{name}", type=_utf8, metavar="FILE" if name == "distances" else "COLUMN")

    add = parser.add_argument_group("the output").add_argument
    add("--out", action="append", metavar="PATH", help=f"write {', '.join(output.KINDS)}")
    add("--force", action="store_true", help="let --out replace a file")
    add("--title", action="append", type=_utf8, help="a column's title; give one for each formula")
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
        help="correct p-values across outcomes: romano-wolf, holm or bh",
    )
    add("--seed", type=int, default=0, help="for romano-wolf (default: 0)")
    add("--no-stars", dest="stars", action="store_false", help="leave out the stars")
    add("--note", action="append", type=_utf8, default=[], help="text to add under the table")

    add = parser.add_argument_group("the file, where it cannot be worked out").add_argument
    add("--encoding", help="such as cp1251")
    add("--separator", metavar="CHARACTER", help="between fields")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--header", type=int, metavar="LINE", help="the line with the column names")
    add("--sheet", type=_utf8, help="a workbook's sheet")
    add("--text", **several, help="keep this column as text")
    add("--no-labels", dest="labels", action="store_const", const=False, help="for Stata and SPSS")


def run(given: argparse.Namespace) -> int:
    from spillreg.data.files import open_table
    from spillreg.data.source import Source

    titles = given.title or [f"({k})" for k in range(1, len(given.formulas) + 1)]
    if len(set(titles)) != len(titles) or len(titles) != len(given.formulas):
        raise OptionError("Give --title once for each formula, with a different text each time.")
    inputs = [path for path in (given.file, given.ties, given.distances) if path]
    targets = [output.check(path, inputs, given.force) for path in given.out or ()]
    data = Source(open_table(given.file, **{name: getattr(given, name) for name in _READ}))
    options = {name: getattr(given, name) for name in _FIT} | {
        "assignment": _assignment(given),
        "network": _network(given),
    }
    families = [_fit(formula, data, options) for formula in given.formulas]
    fits = {
        (outcome if len(titles) == 1 and not given.title else f"{title} {outcome}")
        if len(family) > 1
        else title: fit
        for title, family in zip(titles, families, strict=True)
        for outcome, fit in family.items()
    }
    if given.adjust and len(families) > 1:
        raise OptionError(
            "--adjust corrects the outcomes of one formula, as in 'a + b ~ peers(D)'."
        )
    table = spillreg.compare(
        fits,
        labels=given.variable_labels,
        digits=given.digits,
        stars=given.stars,
        notes=given.note,
        below=given.below,
        statistics=given.statistic,
        adjusted=families[0].adjusted_pvalues(given.adjust, seed=given.seed)
        if given.adjust
        else None,
    )
    contents = [output.render(target, table, list(fits.values())) for target in targets]

    if len(fits) == 1 and not given.adjust:
        print(*fits.values())
    else:
        for title, result in fits.items():
            left = "; ".join(f"{count:,} for {why}" for why, count in result.left_out.items())
            print(f"{title} {result.formula}" + (f"  [rows left out: {left}]" if left else ""))
        print(f"\n{table}")
    for target, content in zip(targets, contents, strict=True):
        output.write(target, content)
    return 0


def _assignment(given: argparse.Namespace) -> Any:
    if not (given.randomized or given.strata or given.drawn_clusters or given.chance):
        return None
    chance = (
        float(given.chance) if re.fullmatch(r"-?\d*\.?\d+", given.chance or "") else given.chance
    )
    return spillreg.randomized(strata=given.strata, clusters=given.drawn_clusters, p=chance)


def _network(given: argparse.Namespace) -> Any:
    places = {name: getattr(given, name) for name in _PLACES}
    listed = {name: getattr(given, name) for name in ("source", "target", "direction")}
    near = given.radius is not None
    if (
        (given.ties and near)
        or (any(places.values()) and not near)
        or (any(listed.values()) and not given.ties)
    ):
        raise OptionError("Give --ties with its --direction, or --radius with the coordinates.")
    if given.ties:
        return spillreg.network(given.ties, **listed, unknown=given.unknown)
    return spillreg.nearby(given.radius, **places) if near else None


def _number(argument: str) -> float:
    return int(argument) if argument.isdigit() else float(argument)


def _utf8(argument: str) -> str:
    """Under an ASCII locale, Python leaves the bytes of an accent undecoded."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _fit(formula: str, data: Source, options: dict[str, Any]) -> spillreg.Fits:
    """Exports often change the case of column names, so a lone match in another case is taken."""
    while True:
        try:
            return spillreg.fit_each(formula, data, context={}, **options)
        except ColumnError as error:
            wanted = error.column
            found = [name for name in data.columns if str(name).casefold() == wanted.casefold()]
            # If the formula uses that column under its own name, it means another by this one.
            if len(found) != 1 or re.search(rf"(?<!\w){re.escape(found[0])}(?![\w(])", formula):
                raise
            warn(f"The file has no column `{wanted}`, so its column `{found[0]}` is used.")
            data = data.renaming(found[0], wanted)
