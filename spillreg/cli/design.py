"""Compare designs for a planned experiment, and draw its treatment."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from spillreg import design
from spillreg.cli import columns, design_roster, fit, fit_flags
from spillreg.core.errors import DataError, OptionError, SpillregWarning, warn
from spillreg.report.words.numbers import wrap

KEYWORDS = fit_flags.KEYWORDS | {"effect": "--effect or --coefficient"}
_FACTS = {
    "share_treated": ("Share treated", ".3f"),
    "smallest_pi": ("Smallest cell probability", ".4f"),
    "fewest_groups": ("Groups in the thinnest cell", ".1f"),
    "chance_any_empty": ("Probability of an empty cell", ".3f"),
    "worst_se": ("Largest standard error", ".3f"),
    "verdict": ("Verdict", ""),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=int, help="units in each group")
    add("--groups", type=int, help="number of groups")
    add(
        "--saturations",
        nargs="+",
        metavar="SHARE",
        help="plan a partial population design, such as 0 0.25 0.75; or the roster's column that "
        "has each cluster's saturation",
    )
    add("--roster", metavar="FILE", help="a row for each unit, instead of --size")
    add("--effect", type=float, help="the effect to detect, in the outcome's units")
    add("--sd", type=float, default=1.0, help="the outcome's standard deviation (default: 1)")
    add("--icc", type=float, default=0.0, help="correlation of peers' outcomes (default: 0)")
    add("--alpha", type=float, default=0.05, help="the test's size (default: 0.05)")
    add("--power", type=float, default=0.8, help="the power to aim at (default: 0.8)")
    add("--max-share", type=float, help="a cap on the share that the optimal design treats")
    design_roster.add_flags(parser)
    fit_flags.add_file_flags(parser)


def run(given: argparse.Namespace) -> int:
    import pandas as pd
    from tabulate import tabulate

    if _asks_for_simulation(given):
        return design_roster.run(given)
    if given.p is not None:
        given.power = _abbreviated_power(given.p)
    if given.saturations:
        return _partial_population(given)
    if given.size is None or given.groups is None or given.roster:
        raise OptionError(
            "Give --size and --groups; or --saturations, with those or with --roster; or --roster "
            "and --share, to simulate an experiment."
        )
    designs = {
        "simple": design.simple(given.size),
        "two-stage": design.two_stage(given.size),
        "optimal": design.optimal(given.size, icc=given.icc, max_share=given.max_share),
    }
    shared = {"sd": given.sd, "icc": given.icc, "alpha": given.alpha}
    ranked = design.rank(designs, given.groups, **shared).loc[list(designs)]
    facts = [
        [title, *(format(v, form) for v in ranked[key])] for key, (title, form) in _FACTS.items()
    ]
    title = f"{given.groups:,} groups of {given.size}"
    align = ["left", *["right"] * len(designs)]
    blocks = [tabulate(facts, [title, *designs], disable_numparse=True, colalign=align)]
    with warnings.catch_warnings():
        # The verdicts, and the note below, say it once for all tables.
        warnings.filterwarnings("ignore", "Fewer than", SpillregWarning)
        blocks += _tables(
            given,
            designs,
            given.groups,
            "Probability of each number treated",
            lambda d: pd.Series(d.q),
        )
    note = (
        f"With sd {given.sd:g}, icc {given.icc:g} and alpha {given.alpha:g}. The optimal design "
        "minimizes the summed variance of the saturated fit's coefficients. The figures are "
        "large-sample ones: they are unreliable for a cell with under five expected groups."
    )
    print("\n\n".join([*blocks, wrap(note)]))
    return 0


def _asks_for_simulation(given: argparse.Namespace) -> bool:
    """Whether anything was given that the closed forms would ignore."""
    design_roster.add_flags(parser := argparse.ArgumentParser())
    defaults = vars(parser.parse_args([]))
    flags = {name for name in defaults if getattr(given, name) != defaults[name]} - {"group"}
    if given.size is not None or design_roster.saturation_levels(given):
        return bool(flags - {"p"})
    return bool(flags or (given.roster and given.saturations))


def _abbreviated_power(text: str) -> float:
    """Before there was a simulation, --p was short for --power. Without one, it still is."""
    try:
        power = float(text)
    except ValueError:
        raise OptionError("Without a simulation, --p is short for --power, a number.") from None
    warn(f"--p is read as --power {power:g}. It is an assignment probability only in a simulation.")
    return power


def _partial_population(given: argparse.Namespace) -> int:
    import numpy as np

    if (given.roster is None) == (given.size is None) or not (given.roster or given.groups):
        raise OptionError("With --saturations, give either --roster, or --size and --groups.")
    if not (levels := design_roster.saturation_levels(given)):
        raise OptionError("--saturations takes shares, such as 0 0.25 0.75.")
    sizes, groups, title = given.size, given.groups, f"of {given.size}"
    if given.roster:
        source = fit.open_file(argparse.Namespace(**vars(given), file=given.roster))
        names = given.group or source.default_group()
        codes = columns.in_any_case(lambda named: named.ids(names), source).codes
        if missing := int((codes < 0).sum()):
            raise DataError(
                f"{missing:,} of the roster's rows have no group. Fill it in, or drop them."
            )
        sizes = np.bincount(codes)
        groups, title = groups or len(sizes), f"of {sizes.min():,} to {sizes.max():,}"
    designs = {
        "equal shares": design.partial_population(sizes, levels),
        "optimal": design.partial_population(sizes, levels, "optimal", icc=given.icc),
    }
    blocks = _tables(
        given, designs, groups, "Share of groups at each saturation", lambda d: d.shares
    )
    note = (
        f"For {groups:,} groups {title}, with sd {given.sd:g}, icc {given.icc:g} and alpha "
        f"{given.alpha:g}. The effects are the coefficients of saturation(D, arm), and the optimal "
        "shares minimize the sum of their variances."
    )
    print("\n\n".join([*blocks, wrap(note)]))
    return 0


def _tables(
    given: argparse.Namespace,
    designs: Mapping[str, Any],
    groups: int,
    first: str,
    describe: Callable[[Any], Any],
) -> list[str]:
    """A table that describes the designs, then those of their power, with a column for each."""
    import pandas as pd
    from tabulate import tabulate

    shared, aim = {"sd": given.sd, "icc": given.icc, "alpha": given.alpha}, f"power {given.power:g}"
    tables = {
        first: (describe, ".3f"),
        f"Minimum detectable effect at {aim}": (
            lambda d: d.mde(groups, power=given.power, **shared),
            ".3f",
        ),
    }
    if (effect := given.effect) is not None:
        tables[f"Power for an effect of {effect:g}"] = (
            lambda d: d.power(groups, effect, **shared),
            ".3f",
        )
        tables[f"Groups needed for {aim}"] = (
            lambda d: d.groups_needed(effect, power=given.power, **shared),
            ",.0f",
        )
    align, blocks = ["left", *["right"] * len(designs)], []
    for title, (compute, form) in tables.items():
        table = pd.DataFrame({name: compute(d) for name, d in designs.items()}).astype(float)
        blocks.append(tabulate(table, [title, *designs], floatfmt=form, colalign=align))
    return blocks
