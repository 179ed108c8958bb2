"""A fit's estimates along the number of treated peers: the numbers behind its plot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray, take
from spillreg.estimation.cell_table import cell_contrast
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.rules.base import COUNT, SHARE


@dataclass(frozen=True)
class Profile:
    """`points` has the columns of `tidy`, with `treated`, `x` and `tick`."""

    axis: str
    points: pd.DataFrame
    is_line: bool


def profile(estimate: Estimate, level: float, means: bool) -> Profile | None:
    """Each cell against nobody treated or, with `means`, as a mean at average covariates.

    None if the fit's effects do not lie along one axis.
    """
    sample, regressors = estimate.sample, estimate.sample.regressors
    effects = [effect for effect in regressors.effects if effect]
    if len(sample.terms) != 1 or len(sample.terms[0].parts) != 1 or not regressors.constant:
        return None
    if any(effect.moderator or effect.size for effect in effects):
        return None
    is_line = not (sample.terms[0].rule.has_cells and sample.terms[0].rule.spills)
    axis, places, lines = _line(estimate) if is_line else _cells(estimate)
    contrasts = np.array(lines)
    if means:
        is_covariate = np.array([effect is None for effect in regressors.effects])
        contrasts += estimate.projection.average_row * is_covariate
    table = tidy(estimate.combine(contrasts, [""] * len(lines)), level).reset_index(drop=True)
    return Profile(
        axis, table.join(pd.DataFrame(places, columns=["treated", "x", "tick"])), is_line
    )


_Points = tuple[str, list[tuple[int, float, str]], list[FloatArray]]


def _cells(estimate: Estimate) -> _Points:
    term = estimate.sample.terms[0]
    cells, regressors = term.parts[0], estimate.sample.regressors
    axis = term.rule.axis
    levels = list(dict.fromkeys(cell.level for cell in cells.possible))
    places = [
        (
            cell.own,
            sum(cell.level.doses) if axis in (COUNT, SHARE) else levels.index(cell.level),
            str(cell.level.value),
        )
        for cell in cells.observed
    ]
    lines = [cell_contrast(regressors, cell) for cell in cells.observed]
    return axis, places, lines


def _line(estimate: Estimate) -> _Points:
    sample = estimate.sample
    assert sample.treatment is not None
    peers = sample.peers
    counts = take(sample.treatment.treated_peers, sample.rows)
    n, regressors = int(peers.max()), sample.regressors
    equal = 0 < peers.min() == n
    slopes = np.array([bool(e and e.kind == "slope") for e in regressors.effects], dtype=float)
    # The regressor per unit of S/n: one, or less if it divides by the group's size.
    shares = counts / np.maximum(peers, 1)
    unit = regressors.matrix.dot(slopes).sum() / max(shares.sum(), 1e-300)
    places, lines = [], []
    for treated in (0, 1):
        for step in range(n + 1) if equal else (0, 1):
            places.append((treated, float(step), str(step)))
            line = np.zeros(len(slopes))
            for j, effect in enumerate(regressors.effects):
                if effect and effect.kind == "direct":
                    line[j] = treated
                elif effect and effect.own in (None, treated):
                    line[j] = unit * step / (n if equal else 1)
            lines.append(line)
    return COUNT if equal else SHARE, places, lines
