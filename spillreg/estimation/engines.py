"""What an engine is, and which one fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from spillreg.core.codes import FloatArray
from spillreg.estimation.projection import Projection
from spillreg.estimation.sample import Sample

#: The level at which scores are summed before they are squared; None if none are wanted.
Scores = Literal["cluster", "unit"] | None


@dataclass(frozen=True, eq=False)
class Solution:
    """A least-squares solution in the projection's basis, for the outcome less its mean.

    `meat` is the sum of the scores' outer products, with no small-sample factor: that is applied
    in one place, whatever the engine.
    """

    coordinates: FloatArray
    residuals: FloatArray
    meat: FloatArray | None


#: Takes the sample, its projection, the centered outcome (which it may overwrite) and the scores.
Engine = Callable[[Sample, Projection, FloatArray, Scores], Solution]

#: `engine="auto"` uses moments above this many rows; vignettes/performance.md has the measurement.
AUTO_ROWS = 10_000


def choose(engine: str, sample: Sample) -> str:
    if engine != "auto":
        return engine
    return "moments" if sample.nobs > AUTO_ROWS else "linearmodels"
