"""Tables 1 and 2, by simulation."""

from __future__ import annotations

import pandas as pd

from spillreg.replication import printed
from spillreg.replication.report import Report

#: How far two runs of 5,000 replications may differ by chance: absolutely, and as a share.
ABSOLUTE = {
    "condition": 0.00005,
    "bias": 0.012,
    "coverage_normal": 0.02,
    "coverage_bootstrap": 0.02,
    "undefined": 0.025,
    "n_baseline": 2,
    "n_exposed": 2,
}
RELATIVE = {"variance": 0.12, "length_normal": 0.05, "length_bootstrap": 0.05}


def agrees(measure: str, computed: float, expected: float) -> bool:
    allowed = ABSOLUTE[measure] if measure in ABSOLUTE else RELATIVE[measure] * expected
    return bool(abs(computed - expected) <= allowed)


def replicate(results: pd.DataFrame) -> Report:
    """Set the result of `paper_simulations` beside the printed tables."""
    report = Report()
    for (groups, design), panel in results.groupby(["groups", "design"]):
        rows = []
        for position, measure in enumerate(printed.MEASURES):
            digits = 0 if measure.startswith("n_") else 4
            pairs = [(v, printed.SIMULATIONS[key][position]) for key, v in panel[measure].items()]
            marks = [report.check(agrees(measure, *pair), "") for pair in pairs]
            computed = [
                f"{mark} {v:z.{digits}f}".strip() for mark, (v, _) in zip(marks, pairs, strict=True)
            ]
            rows += [[measure, *computed], ["  printed", *(f"{p:z.{digits}f}" for _, p in pairs)]]
        title = f"Table {1 if groups == 300 else 2}. {groups} groups, {design.replace('_', '-')}"
        report.table(title, ["", *(f"n={n}" for n in panel.index.get_level_values("peers"))], rows)
    limits = [f"{name} {limit:g}" for name, limit in ABSOLUTE.items() if name != "condition"]
    limits += [f"{name} {limit:.0%}" for name, limit in RELATIVE.items()]
    report.say(f"All are simulated, so they agree up to chance. Allowed: {', '.join(limits)}.")
    return report
