"""Compare assignment mechanisms for a planned experiment."""

from __future__ import annotations

import argparse
import warnings

from spillreg import design
from spillreg.core.errors import SpillregWarning
from spillreg.report.text import wrap

_FACTS = {
    "share_treated": ("Share treated", ".3f"),
    "smallest_pi": ("Smallest cell probability", ".4f"),
    "fewest_groups": ("Groups in the thinnest cell", ".1f"),
    "chance_any_empty": ("Chance of an empty cell", ".3f"),
    "worst_se": ("Largest standard error", ".3f"),
    "verdict": ("Verdict", ""),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=int, required=True, help="units in each group")
    add("--groups", type=int, required=True, help="number of groups")
    add("--effect", type=float, help="the effect to detect, in the outcome's units")
    add("--sd", type=float, default=1.0, help="the outcome's standard deviation (default: 1)")
    add("--icc", type=float, default=0.0, help="correlation of peers' outcomes (default: 0)")
    add("--alpha", type=float, default=0.05, help="the test's size (default: 0.05)")
    add("--power", type=float, default=0.8, help="the power to aim at (default: 0.8)")
    add("--max-share", type=float, help="a cap on the share that the optimal design treats")


def run(given: argparse.Namespace) -> int:
    import pandas as pd
    from tabulate import tabulate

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
    aim = f"power {given.power:g}"
    columns = {
        "Chance of each number treated": (lambda d: pd.Series(d.q), ".3f"),
        f"Smallest effect found with {aim}": (
            lambda d: d.mde(given.groups, power=given.power, **shared),
            ".3f",
        ),
    }
    if given.effect is not None:
        columns[f"Power for an effect of {given.effect:g}"] = (
            lambda d: d.power(given.groups, given.effect, **shared),
            ".3f",
        )
        columns[f"Groups needed for {aim}"] = (
            lambda d: d.groups_needed(given.effect, power=given.power, **shared),
            ",.0f",
        )
    align = ["left", *["right"] * len(designs)]
    title = f"{given.groups:,} groups of {given.size}"
    blocks = [tabulate(facts, [title, *designs], disable_numparse=True, colalign=align)]
    with warnings.catch_warnings():
        # The verdicts, and the note below, say it once for all tables.
        warnings.filterwarnings("ignore", "Fewer than", SpillregWarning)
        for title, (compute, form) in columns.items():
            table = pd.DataFrame({name: compute(d) for name, d in designs.items()}).astype(float)
            blocks.append(tabulate(table, [title, *designs], floatfmt=form, colalign=align))
    note = (
        f"With sd {given.sd:g}, icc {given.icc:g} and alpha {given.alpha:g}. The optimal design "
        "minimizes the summed variance of the saturated fit's coefficients. The figures are "
        "large-sample ones: they are unreliable for a cell with under five expected groups."
    )
    print("\n\n".join([*blocks, wrap(note)]))
    return 0
