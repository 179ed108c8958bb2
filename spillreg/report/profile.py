"""A fit's estimates along the number of treated peers: the numbers behind its plot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, label, take
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.rules.base import COUNT, SHARE, Rule
from spillreg.exposure.rules.linear import Linear
from spillreg.inference.averages import Averages, obstacle, warn_of_stored_interactions


@dataclass(frozen=True)
class Profile:
    """`points` has the columns of `tidy`, with `treated`, `x` and `tick`. `who` names the arms."""

    axis: str
    points: pd.DataFrame
    is_line: bool
    who: list[str]


def profile(
    estimate: Estimate, level: float, means: bool, among: BoolArray | None = None
) -> Profile | None:
    """Each cell against nobody treated or, with `means`, as a mean over the sample's covariates.

    It averages over the rows `among`, by default all. None if the fit's effects do not lie along
    one axis.
    """
    sample, regressors = estimate.sample, estimate.sample.regressors
    if len(sample.terms) != 1 or len(sample.terms[0].parts) != 1 or not regressors.constant:
        return None
    term = sample.terms[0]
    separate = any(effect and effect.size for effect in regressors.effects)
    if separate or sample.offer or len(term.exposures.slopes) > 1 or obstacle(estimate):
        return None
    warn_of_stored_interactions(estimate)
    averages, is_line = Averages(estimate, among), not (term.rule.has_cells and term.rule.spills)
    axis, places, contrasts = (_line if is_line else _cells)(estimate, averages)
    contrasts = np.array(contrasts) - (0 if means else averages.nobody_treated())
    table = tidy(estimate.combine(contrasts, [""] * len(contrasts)), level).reset_index(drop=True)
    treatment = term.treatment
    who = list(map(label, treatment.arms)) if treatment.named else ["Untreated", "Treated"]
    if treatment.doses is not None:
        who = ["No dose", f"Mean dose ({treatment.mean_dose:.3g})"]
    return Profile(
        axis, table.join(pd.DataFrame(places, columns=["treated", "x", "tick"])), is_line, who
    )


_Points = tuple[str, list[tuple[int, float, str]], list[FloatArray]]


def _cells(estimate: Estimate, averages: Averages) -> _Points:
    term = estimate.sample.terms[0]
    cells = term.parts[0]
    axis = term.rule.axis
    if axis in (COUNT, SHARE) and len(term.treatment.arms) > 2:
        axis = Rule.axis  # A count does not say which arms the peers are in.
    levels = list(dict.fromkeys(cell.level for cell in cells.possible))
    places = [
        (
            cell.own,
            sum(cell.level.doses) if axis in (COUNT, SHARE) else levels.index(cell.level),
            str(cell.level.value),
        )
        for cell in cells.observed
    ]
    contrasts = [averages.cell(cell) for cell in cells.observed]
    return axis, places, contrasts


def _line(estimate: Estimate, averages: Averages) -> _Points:
    """Against S if every unit has as many peers or the slope is in S itself, else against S/n."""
    sample, term = estimate.sample, estimate.sample.terms[0]
    if isinstance(term.rule, Linear) and not term.rule.is_plain:
        return _weighted_line(estimate, averages)
    peers, counts = sample.peers, take(term.treatment.treated_peers, sample.rows)
    slope = take(
        next(iter(term.exposures.slopes.values()), term.treatment.treated_peers), sample.rows
    )
    equal = 0 < peers.min() == peers.max()
    by_count = equal or bool(term.exposures.slopes and np.array_equal(slope, counts))
    along = counts if by_count else counts / np.maximum(peers, 1)
    unit = slope.sum() / max(along.sum(), 1e-300)
    steps = range(int(peers.max() if equal else counts.max()) + 1) if by_count else (0, 1)
    places = [(own, float(x), str(x)) for own in range(len(term.treatment.arms)) for x in steps]

    def row(own: int, x: float) -> FloatArray:
        return averages.row(own, lambda effect: 1 if effect.kind == "direct" else unit * x)

    return COUNT if by_count else SHARE, places, [row(own, x) for own, x, _ in places]


def _weighted_line(estimate: Estimate, averages: Averages) -> _Points:
    """Against the slope's own column, at round values from zero to about its largest."""
    sample, term = estimate.sample, estimate.sample.terms[0]
    ((level, everyone),) = term.exposures.slopes.items()
    values = take(everyone, sample.rows)
    low, high = min(values.min(), 0), max(values.max(), 0)
    step = float(f"{(high - low) / 4:.1g}")
    steps = (step * np.arange(np.ceil(low / step), np.floor(high / step + 1e-9) + 1)).tolist()
    places = [(own, x, f"{x:.3g}") for own in range(len(term.treatment.arms)) for x in steps]

    def row(own: int, x: float) -> FloatArray:
        return averages.row(own, lambda effect: 1 if effect.kind == "direct" else x)

    return level.label, places, [row(own, x) for own, x, _ in places]
