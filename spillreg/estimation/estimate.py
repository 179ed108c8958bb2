"""One fitted regression, and the estimate of any linear combination of its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import DataError, listing, warn
from spillreg.estimation import absorbing_ls, covariance, engines, identification, moments
from spillreg.estimation.covariance import Covariance
from spillreg.estimation.projection import Projection, project
from spillreg.estimation.sample import Sample
from spillreg.estimation.thin_cells import warn_of_thin_cells

ENGINES: dict[str, engines.Engine] = {"linearmodels": absorbing_ls.solve, "moments": moments.solve}
#: A variance below this share of the iid variance is rounding error around zero.
NO_VARIANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Estimate:
    """`solution` solves the normal equations; only its identified combinations are ever shown."""

    sample: Sample
    projection: Projection
    engine: str
    solution: FloatArray
    residuals: FloatArray
    covariance: Covariance

    @property
    def names(self) -> tuple[str, ...]:
        return self.sample.regressors.names

    @property
    def shown(self) -> list[int]:
        """Every column, but the constant of a formula that asked for none."""
        hidden = self.sample.regressors.constant and not self.sample.shows_intercept
        return list(range(int(hidden), len(self.names)))

    def absorbed_part(self) -> FloatArray:
        """What the fixed effects add to each row's fitted value, beyond the intercept."""
        sample = self.sample
        return sample.outcome - self.residuals - sample.regressors.matrix.dot(self.solution)

    def combine(self, contrasts: FloatArray, labels: Sequence[str]) -> pd.DataFrame:
        """`estimate`, `std_error` and `df` of each line's combination; NaN if not identified."""
        known = self.projection.identifies(contrasts)
        loadings = contrasts @ self.projection.lift
        variance = np.sum(loadings @ self.covariance.matrix * loadings, axis=1)
        usable = known & ~self.lacks_variance(loadings, variance)
        df = np.where(usable, float(self.covariance.df), np.nan)
        if self.covariance.cr2:
            for line in np.flatnonzero(usable):
                df[line] = self.covariance.cr2.degrees_of_freedom(loadings[[line]])
        errors = np.sqrt(np.where(usable, variance, np.nan))
        values = {
            "estimate": np.where(known, contrasts @ self.solution, np.nan),
            "std_error": np.where(contrasts.any(axis=1), errors, 0.0),
            "df": df,
        }
        return pd.DataFrame(values, index=pd.Index(list(labels), dtype=object))

    def lacks_variance(self, loadings: FloatArray, variance: FloatArray) -> BoolArray:
        return np.asarray(variance <= NO_VARIANCE * self.covariance.scale * (loadings**2).sum(1))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        lines = np.eye(len(self.names))[self.shown]
        return self.combine(lines, [self.names[j] for j in self.shown])


def tidy(combined: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Add the t statistic, its p-value and an interval to the result of `Estimate.combine`."""
    level = options.fraction(level, "level")
    estimate, error, df = (combined[name].to_numpy() for name in ("estimate", "std_error", "df"))
    statistic = estimate / np.where(error > 0, error, np.nan)
    margin = np.where(error == 0, 0, error * special.stdtrit(df, (1 + level) / 2))
    values = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "df": df,
        "pvalue": 2 * special.stdtr(df, -np.abs(statistic)),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    return pd.DataFrame(values, index=combined.index.copy(), copy=True)


def estimate(sample: Sample, vcov: str, engine: str) -> Estimate:
    if vcov in covariance.CLUSTERED:
        covariance.require_clusters(sample)
    if sample.outcome.min() == sample.outcome.max():
        raise DataError(
            f"The outcome `{sample.outcome_name}` never varies: it is {sample.outcome[0]:g} on "
            "every row in use. Check the column."
        )
    projection = project(sample.regressors, list(sample.absorbed.values()), sample.weights)
    identification.check_identification(sample.regressors, projection, sample.spillover_terms)
    covariance.residual_df(sample, projection)
    if not projection.kept:
        raise DataError("Every regressor is zero on the rows in use. Check the formula's terms.")
    warn_of_thin_cells(sample, vcov)

    engine = engines.choose(engine, sample)
    centered, mean = projection.center(sample.outcome)
    solved = ENGINES[engine](sample, projection, centered, covariance.KINDS[vcov])
    solution = projection.lift @ solved.coordinates
    solution[0] += mean
    spread = covariance.estimate_covariance(vcov, sample, projection, solved)
    result = Estimate(sample, projection, engine, solution, solved.residuals, spread)

    table = result.coefficients
    if len(exact := table.index[table["estimate"].notna() & table["std_error"].isna()]):
        warn(
            f"No standard error can be estimated for {listing(exact)}, so it is NaN: the "
            "residuals behind it cancel, as when cells rest on one cluster or their outcomes "
            "never vary. Pool such cells."
        )
    return result
