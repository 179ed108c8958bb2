"""Fit one or more formulas to a data file."""

from __future__ import annotations

import argparse
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import spillreg
from spillreg.cli import columns, output, peers
from spillreg.cli.fit_flags import KEYWORDS as KEYWORDS
from spillreg.cli.fit_flags import configure as configure
from spillreg.cli.fit_flags import read_policy, read_quantiles, read_share
from spillreg.core.errors import OptionError

if TYPE_CHECKING:
    from spillreg.data.source import Source

_Result = TypeVar("_Result")
FIT_OPTIONS = (
    "group",
    "unit",
    "time",
    "cluster",
    "vcov",
    "bandwidth",
    "kernel",
    "sizes",
    "isolates",
    "subset",
    "weights",
    "engine",
)
_READ = ("encoding", "separator", "decimal", "header", "sheet", "text", "labels")
#: The flags that put other rows in place of the coefficients.
_OTHER_TABLES = ("effects", "policy", "compliers", "bounds", "quantiles")
_ONE_FIT = (
    "--report describes one fit, since each has its own rows, warnings and methods. Give one "
    "formula with one outcome, or use --out for a table of several."
)


def run(given: argparse.Namespace) -> int:
    titles = given.title or [f"({k})" for k in range(1, len(given.formulas) + 1)]
    if len(set(titles)) != len(titles) or len(titles) != len(given.formulas):
        raise OptionError("Give --title once for each formula, with a different text each time.")
    inputs = input_files(given)
    targets = [output.check(path, inputs, given.force) for path in given.out or ()]
    _check_effects(given, targets)
    report = _report_target(given, inputs, targets)
    data, options = read(given)
    options |= {"family": given.family, "offset": given.offset}
    families = [call(spillreg.fit_each, formula, data, options) for formula in given.formulas]
    fits = {}
    for title, family in zip(titles, families, strict=True):
        for outcome, fit in family.items():
            if len(family) == 1:
                fits[title] = fit
            elif len(titles) == 1 and not given.title:
                fits[outcome] = fit
            else:
                fits[f"{title} {outcome}"] = fit
    if given.adjust and len(families) > 1:
        raise OptionError(
            "--adjust corrects the outcomes of one formula, as in 'a + b ~ peers(D)'."
        )
    if report and len(fits) > 1:
        raise OptionError(_ONE_FIT)
    style = {
        "digits": given.digits,
        "stars": given.stars,
        "notes": given.note,
        "below": given.below,
        "statistics": given.statistic,
    }
    if given.adjust:
        style["adjusted"] = families[0].adjusted_pvalues(given.adjust, seed=given.seed)
    effects = _effects(given, fits)
    table = spillreg.compare(
        effects or fits, labels=given.variable_labels, words=given.words, **style
    )
    contents = [
        output.render(target, table, list(fits.values()), given.variable_labels)
        for target in targets
    ]
    if report:
        (fit,) = fits.values()
        targets.append(report)
        contents.append(fit._report(shlex.join(given.typed), given.variable_labels, style).encode())

    if len(fits) == 1 and not (given.adjust or given.words or effects):
        print(*fits.values())
    else:
        for title, result in fits.items():
            left = "; ".join(f"{count:,} for {why}" for why, count in result.left_out.items())
            print(f"{title} {result.formula}" + (f"  [rows left out: {left}]" if left else ""))
        print(f"\n{table}")
    for target, content in zip(targets, contents, strict=True):
        output.write(target, content)
    return 0


def _report_target(
    given: argparse.Namespace, inputs: Sequence[str], targets: Sequence[Path]
) -> Path | None:
    """The file of --report, if there is one. Its page shows the command, so must show all of it."""
    if given.report is None:
        return None
    if len(given.formulas) > 1:
        raise OptionError(_ONE_FIT)
    for name in (*_OTHER_TABLES, "adjust"):
        if getattr(given, name):
            raise OptionError(
                f"--report shows the fit itself, and --{name} gives another table. Run the "
                "command once for each."
            )
    report = output.check(given.report, inputs, given.force, "--report")
    if any(report.resolve() == target.resolve() for target in targets):
        raise OptionError(f"--out and --report both name {given.report}. Give each its own file.")
    return report


def _check_effects(given: argparse.Namespace, targets: Sequence[Path]) -> None:
    """Refuse what cannot go with a table of effects in place of the coefficients."""
    if given.policy_by and not given.policy:
        raise OptionError("--policy-by goes with --policy, as in --policy 0.5 --policy-by male.")
    if given.scale and not (given.effects or given.policy):
        raise OptionError("--scale goes with --effects or --policy, as in --effects --scale ratio.")
    if given.worst and not given.bounds:
        raise OptionError("--worst goes with --bounds, as in --bounds --worst 0 1.")
    flags = [f"--{name}" for name in _OTHER_TABLES if getattr(given, name)]
    if not flags:
        return
    if len(flags) > 1:
        raise OptionError(f"{flags[0]} and {flags[1]} give different tables. Give one of the two.")
    (flag,) = flags
    if given.adjust:
        raise OptionError(f"--adjust corrects coefficients, which {flag} replaces. Leave one out.")
    if any(target.suffix.lower() not in output.TABLE_KINDS for target in targets):
        raise OptionError(f"{flag} gives a table. For a figure of the fit, run again without it.")


def _effects(given: argparse.Namespace, fits: Mapping[str, spillreg.Fit]) -> dict[str, Any]:
    """The columns that stand in for the fits, if any were asked for."""
    if given.compliers:
        return {title: fit.complier_effects() for title, fit in fits.items()}
    if given.bounds:
        return {title: fit.bounds(given.worst, seed=given.seed) for title, fit in fits.items()}
    if given.quantiles:
        quantiles = read_quantiles(given.quantiles)
        return {title: fit.quantiles(quantiles, seed=given.seed) for title, fit in fits.items()}
    scale = given.scale or "difference"
    if given.effects:
        return {title: fit.effects(scale) for title, fit in fits.items()}
    if given.policy and any(fit._estimate.sample.offer for fit in fits.values()):
        raise OptionError(
            "--policy does not apply to a formula with an instrument, whose cells mix compliance "
            "types. For a policy of offers, make the offer the treatment, as in peers(Z). For the "
            "effects of take-up, give --compliers."
        )
    is_titled = len(fits) > 1 or given.title
    return {
        f"{title}, policy {p}" if is_titled else f"Policy {p}": fit.policy(
            read_policy(p), by=given.policy_by, scale=scale
        )
        for title, fit in fits.items()
        for p in given.policy or ()
    }


def open_file(given: argparse.Namespace) -> Source:
    from spillreg.data.files.opening import open_table
    from spillreg.data.source import Source

    return Source(open_table(given.file, **{name: getattr(given, name) for name in _READ}))


def input_files(given: argparse.Namespace) -> list[str]:
    """The files that the command reads, which no output may replace."""
    return [path for path in (given.file, given.ties, given.distances) if path]


def read(given: argparse.Namespace) -> tuple[Source, dict[str, Any]]:
    """The data file, and the options of `fit` that the flags stand for."""
    data = open_file(given)
    options = {name: getattr(given, name) for name in FIT_OPTIONS} | {
        "assignment": _assignment(given),
        "adjust": given.adjust_covariates,
        "network": peers.network(given),
    }
    return data, options


def _assignment(given: argparse.Namespace) -> Any:
    declared = {
        "strata": given.strata,
        "clusters": given.drawn_clusters,
        "saturations": given.saturations,
        "eligible": given.eligible,
        "groups": given.random_groups or None,
        "share": read_share(given.share),
        "p": float(given.p) if re.fullmatch(r"-?\d*\.?\d+", given.p or "") else given.p,
    }
    declared = {name: value for name, value in declared.items() if value is not None}
    return spillreg.randomized(**declared) if declared or given.randomized else None


def call(
    function: Callable[..., _Result], formula: str, data: Source, options: dict[str, Any]
) -> _Result:
    """A function of a formula and the data, such as `spillreg.fit_each`."""
    return columns.in_any_case(
        lambda named: function(formula, named, context={}, **options), data, formula
    )
