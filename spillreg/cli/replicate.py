"""Recompute the paper's tables and set them beside the printed ones."""

from __future__ import annotations

import argparse

from spillreg import design
from spillreg.core.errors import OptionError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", nargs="?", metavar="PATH", help="the Bogotá .dta file: Tables 3 to 7"
    )
    parser.add_argument("--simulations", action="store_true", help="Tables 1 and 2; needs no file")
    parser.add_argument("--seed", type=int, default=0, help="for the simulations (default: 0)")


def run(given: argparse.Namespace) -> int:
    from spillreg.datasets import BOGOTA_FILE
    from spillreg.replication import regressions, simulations

    if given.path is None and not given.simulations:
        raise OptionError(
            f"Give the path of {BOGOTA_FILE}, from openICPSR project 113783, or --simulations."
        )
    reports = [regressions.replicate(given.path)] if given.path is not None else []
    if given.simulations:
        reports.insert(0, simulations.replicate(design.paper_simulations(seed=given.seed)))
    print("\n\n".join(map(str, reports)))
    return int(any(report.mismatches for report in reports))
