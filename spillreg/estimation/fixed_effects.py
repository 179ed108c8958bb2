"""Recovering the absorbed effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.estimation.estimate import Estimate


def fixed_effects(estimate: Estimate) -> pd.DataFrame:
    """Each row's effects. The first carries the intercept, and the others average zero."""
    sample, projection = estimate.sample, estimate.projection
    table = pd.DataFrame(index=sample.index.copy())
    if not (sample.absorbed and projection.absorber):
        return table
    fitted = projection.absorber.fitted(projection.weigh(estimate.absorbed_part()))
    by_effect = dict(zip(projection.absorber.effects, fitted, strict=True))
    known = projection.identifies(np.eye(1, len(estimate.names)))[0]
    level = estimate.solution[0] if known else np.nan
    for position, (name, effect) in enumerate(sample.absorbed.items()):
        centered = projection.center(by_effect[effect][effect.codes])[0]
        table[name] = centered + (level if position == 0 else 0)
    return table
