"""The two engines, and which one fits."""

from __future__ import annotations

from collections.abc import Callable

from spillreg.core.codes import FloatArray
from spillreg.estimation.least_squares import through_linearmodels
from spillreg.estimation.regression import Regression

#: An engine takes a regression and its centered outcome, which it may overwrite. It returns the
#: coefficients in the projection's orthonormal basis, and the residuals. The covariance is computed
#: separately, in the same way for both engines.
Engine = Callable[[Regression, FloatArray], tuple[FloatArray, FloatArray]]

#: The moments engine works from codes and sums, and never holds an N by K matrix.
ENGINES: dict[str, Engine] = {
    "linearmodels": through_linearmodels.solve,
    "moments": lambda regression, centered: regression.solve(centered),
}
#: `engine="auto"` uses moments above this many rows; vignettes/performance.md has the measurement.
AUTO_ROWS = 10_000


def choose(engine: str, rows: int) -> str:
    if engine != "auto":
        return engine
    return "moments" if rows > AUTO_ROWS else "linearmodels"
