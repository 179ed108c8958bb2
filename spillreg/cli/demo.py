"""Show linear in means beside the saturated fit, on simulated households."""

from __future__ import annotations

import argparse

import spillreg
from spillreg.report.words.numbers import wrap


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="for the simulated data (default: 0)")


def run(given: argparse.Namespace) -> int:
    data = spillreg.datasets.households(seed=given.seed)
    lim = spillreg.fit("Y ~ lim(D) + C(school)", data)
    full = spillreg.fit("Y ~ peers(D) + C(school)", data)
    weights = spillreg.decompose(lim, full).weights["peer_share"].filter(like="spill")
    blocks = [
        wrap(
            "Simulated households of three children. The true direct effect is 0.16; a treated "
            "sibling adds 0.14 for an untreated child, and takes 0.04 or 0.05 from a treated one."
        ),
        f"LIM        {lim.formula}\nSaturated  {full.formula}",
        str(spillreg.compare({"LIM": lim, "Saturated": full})),
        wrap(
            "LIM's slope is a sum of the four spillovers, in the order above, with weights "
            f"{', '.join(f'{weight:.2f}' for weight in weights)}. It is not their average."
        ),
    ]
    print("\n\n".join(blocks))
    return 0
