"""One fitted regression, and the estimate of any linear combination of its coefficients."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core import limits, options
from spillreg.core.codes import BoolArray, Codes, FloatArray
from spillreg.core.errors import DataError, DegreesOfFreedomWarning, listing, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.estimation import few_rows
from spillreg.estimation.call import FitCall
from spillreg.estimation.covariances import Covariance
from spillreg.estimation.covariances.dependence import Dependence
from spillreg.estimation.families import separation
from spillreg.estimation.families.family import Nonlinear
from spillreg.estimation.families.iteration import Maximum, maximize
from spillreg.estimation.least_squares import engines
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.formula.columns import Effect
from spillreg.formula.terms.index import Component, Index

#: A variance below this share of the iid variance is rounding error around zero.
NO_VARIANCE = 1e-13
#: With more sites than this, "HAC+" can take many seconds, which is too long for a trial of advice.
_QUICKLY_DECOMPOSED = 1000


@dataclass(frozen=True, eq=False)
class Outcome:
    """The left side of `formula`, on a regression's rows."""

    name: str
    values: FloatArray
    formula: str
    #: For the indicator of a level in a balance table: the categorical variable, and the level.
    category: tuple[str, str] | None = None
    #: The calls of `index` that it is or contains.
    indices: tuple[Index, ...] = ()

    @property
    def components(self) -> list[Component]:
        return [component for index in self.indices for component in index.components]

    @property
    def is_constant(self) -> bool:
        return len(self.values) > 1 and bool(self.values.min() == self.values.max())

    def require_variation(self) -> None:
        if len(self.values) == 1:
            raise DataError(
                "Only one row is left for the regression. Look at what excluded the others: "
                f"missing values, {option('subset')}, or cells that the assignment makes "
                "impossible."
            )
        if self.is_constant:
            raise DataError(
                f"The outcome `{self.name}` never varies: it is {self.values[0]:g} on every row in "
                "use. Check the column."
            )


@dataclass(frozen=True, eq=False)
class Estimate:
    """`solution` solves the normal equations; only its identified combinations are ever shown.

    Under a family, `regression` is the last step of weighted least squares, and `residuals` are
    Pearson's. `sample` still has the rows that are predicted perfectly, but they have no weight.
    """

    regression: Regression
    outcome: Outcome
    engine: str
    solution: FloatArray
    residuals: FloatArray
    #: The rest of a family's fit; None for least squares.
    maximum: Maximum | None = None

    @property
    def sample(self) -> Sample:
        return self.regression.sample

    @property
    def design(self) -> Regression:
        """The regression with the fit's own weights, whatever the family."""
        return self.maximum.design if self.maximum else self.regression

    @property
    def nobs(self) -> int:
        """The number of rows that is reported."""
        return self.covariance.influence.height

    def count(self, codes: Codes | None) -> int | None:
        """The number of some groups or clusters that those rows are in."""
        return self.covariance.influence.in_use(codes).count if codes else None

    @property
    def left_out(self) -> dict[str, int]:
        """The number of the other rows, by reason."""
        left_out = dict(self.sample.selection.left_out)
        if self.nobs < self.sample.nobs:
            left_out[separation.REASON] = self.sample.nobs - self.nobs
        return left_out

    @property
    def predictor(self) -> FloatArray:
        """The fitted values on the scale of the link."""
        return self.maximum.predictor if self.maximum else self.outcome.values - self.residuals

    @property
    def response_residuals(self) -> FloatArray:
        """The outcome less its fitted mean."""
        if self.maximum is None:
            return self.residuals
        residuals = self.outcome.values - self.sample.family.mean(self.predictor)
        return np.where(self.maximum.separation.informative, residuals, 0.0)

    @property
    def working_residuals(self) -> FloatArray:
        """Those that are orthogonal to the regressors, under the weights of `projection`."""
        return self.over_roots(self.residuals)

    def over_roots(self, values: FloatArray) -> FloatArray:
        """Values over the roots of the working weights, and zero on a row without weight."""
        if self.maximum is None:
            return values
        roots = self.maximum.roots
        return np.divide(values, roots, out=np.zeros_like(roots), where=roots > 0)

    @property
    def projection(self) -> Projection:
        return self.regression.projection

    @property
    def covariance(self) -> Covariance:
        return self.regression.covariance

    @property
    def formula(self) -> str:
        return self.outcome.formula

    @property
    def digest(self) -> str:
        """A text that tells this fit from others, for results that cannot refer to it."""
        described = f"{self.formula} {self.nobs} {self.covariance.label}".encode(errors="replace")
        return hashlib.sha256(described + self.solution.tobytes()).hexdigest()

    @property
    def call(self) -> FitCall:
        """The call that was made, with this outcome alone."""
        return self.sample.call.changed(self.formula)

    @property
    def names(self) -> tuple[str, ...]:
        return self.sample.regressors.names

    @property
    def shown(self) -> list[int]:
        return [j for j, column in enumerate(self.sample.regressors.columns) if not column.hidden]

    @property
    def tabled(self) -> list[int]:
        """The coefficients that have a row in a summary or a table."""
        return [j for j in self.shown if j not in self.sample.idle]

    @cached_property
    def tabled_effects(self) -> dict[int, Effect]:
        """The effect of each such coefficient that is the treatment's, by its position."""
        found = {}
        for position in self.tabled:
            if effect := self.sample.regressors.effects[position]:
                found[position] = effect
        return found

    @cached_property
    def randomized_effects(self) -> list[int]:
        """The positions of those whose cause was randomized.

        Where the groups were drawn, a unit's own attribute was not.
        """
        if not self.sample.has_random_groups:
            return list(self.tabled_effects)
        return [j for j, effect in self.tabled_effects.items() if effect.kind != "direct"]

    @cached_property
    def meat(self) -> FloatArray:
        """The covariance matrix of the coefficients in the projection's orthonormal basis."""
        return self.covariance.meat(self.residuals)

    @cached_property
    def scale(self) -> float:
        """The residual variance, which sets the scale below which a variance counts as zero."""
        return self.covariance.influence.variance(self.residuals)

    def rsquared(self, within: bool) -> float:
        """The R-squared or, with `within`, the R-squared net of the fixed effects.

        It is uncentered if the model has no constant.
        """
        self.sample.options.require_linear("R²", "the fit does not minimize a sum of squares")
        projection = self.projection
        deviations = projection.center(self.outcome.values)[0]
        if within:
            deviations = projection.absorb(deviations)
        residual_squares = projection.weigh(self.residuals) @ self.residuals
        return float(1 - residual_squares / (projection.weigh(deviations) @ deviations))

    def absorbed_part(self) -> FloatArray:
        """What the fixed effects add to each row's fitted value, beyond the intercept."""
        listed = self.sample.regressors.matrix.dot(self.solution)
        if self.sample.offset is not None:
            listed += self.sample.offset
        return self.predictor - listed

    def combine(self, contrasts: FloatArray, labels: Sequence[str]) -> pd.DataFrame:
        """`estimate`, `std_error` and `df` of each contrast; NaN if it is not identified."""
        index = pd.Index(list(labels), dtype=object)
        return pd.DataFrame(self.evaluate(contrasts).T, index, ["estimate", "std_error", "df"])

    def evaluate(self, contrasts: FloatArray, with_df: bool = True) -> FloatArray:
        """`combine` as an array, whose three rows are the estimates, standard errors and df.

        Satterthwaite's degrees of freedom are costly. Without `with_df` they are NaN.
        """
        known = self.projection.identifies(contrasts)
        loadings = contrasts @ self.projection.lift
        variance = np.sum(loadings @ self.meat * loadings, axis=1)
        usable = known & ~self.lacks_variance(loadings, variance)
        df = np.where(usable, float(self.covariance.df), np.nan)
        for contrast in np.flatnonzero(usable) if self.covariance.satterthwaite else ():
            if with_df:
                factor, df[contrast] = self.covariance.correct(loadings[[contrast]])
            else:
                factor, df[contrast] = self.covariance.rescale(loadings[[contrast]]), np.nan
            variance[contrast] *= factor[0, 0] ** 2
        errors = np.sqrt(np.where(usable, variance, np.nan))
        estimates = np.where(known, contrasts @ self.solution, np.nan)
        return np.array([estimates, np.where(contrasts.any(axis=1), errors, 0.0), df])

    def lacks_variance(self, loadings: FloatArray, variance: FloatArray) -> BoolArray:
        """Whether each contrast's variance is zero, or depends on a cell of one cluster."""
        cancels = variance <= NO_VARIANCE * self.scale * (loadings**2).sum(1)
        return np.asarray(cancels | self.regression.on_lone_cells(loadings).any(axis=1))

    def warn_of_few_units(self, contrasts: FloatArray, what: str) -> None:
        """Warn if some contrasts depend on a cell of one cluster, or come from a few rows."""
        if cells := self.regression.lone_cells(contrasts @ self.projection.lift):
            unit = self.sample.dependence.noun
            warn(
                f"{what} has no standard error where it depends on a cell of one {unit}: {cells}. "
                "Pool the cells to get one."
            )
        elif rows := few_rows.on_few_rows(self.regression, contrasts):
            warn(few_rows.message(what, min(rows.values())), DegreesOfFreedomWarning)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        contrasts = np.eye(len(self.names))[self.shown]
        return self.combine(contrasts, [self.names[j] for j in self.shown])

    @cached_property
    def bare_coefficients(self) -> pd.DataFrame:
        """`coefficients` without the degrees of freedom, which can cost more than the fit."""
        found = self.evaluate(np.eye(len(self.names))[self.shown], with_df=False)[:2]
        return pd.DataFrame(found.T, [self.names[j] for j in self.shown], ["estimate", "std_error"])

    def under(self, kind: type[Covariance], dependence: Dependence | None = None) -> Estimate:
        """The same estimate with another covariance."""
        covariance = kind(self.covariance.influence, dependence or self.sample.dependence)
        return replace(self, regression=replace(self.regression, covariance=covariance))

    def matrix(self) -> pd.DataFrame:
        """The coefficients' covariance, scaled to each one's own standard error."""
        errors, lift = self.coefficients["std_error"], self.projection.lift[self.shown]
        raw = lift @ self.meat @ lift.T
        scale = errors.to_numpy() / np.sqrt(np.where(errors > 0, np.diag(raw), np.nan))
        return pd.DataFrame(raw * np.outer(scale, scale), errors.index.copy(), errors.index.copy())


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


def solve(regression: Regression, outcome: Outcome, engine: str) -> Estimate:
    """The fit of an outcome, under the family of the regression's call."""
    family = regression.sample.family
    if not isinstance(family, Nonlinear):
        return least_squares(regression, outcome, engine)
    last, solution, residuals, maximum = maximize(regression, family, outcome.name, outcome.values)
    return Estimate(last, outcome, "moments", solution, residuals, maximum)


def least_squares(regression: Regression, outcome: Outcome, engine: str = "moments") -> Estimate:
    engine, projection = engines.choose(engine, regression.sample.nobs), regression.projection
    centered, mean = projection.center(outcome.values)
    coordinates, residuals = engines.ENGINES[engine](regression, centered)
    solution = projection.lift @ coordinates
    solution[0] += mean
    return Estimate(regression, outcome, engine, solution, residuals)


def estimate(
    regression: Regression, outcome: Outcome, engine: str, needs_df: bool = True
) -> Estimate:
    """`solve`, with a warning of each coefficient that has no standard error."""
    result = solve(regression, outcome, engine)
    table = result.coefficients if needs_df else result.bare_coefficients
    lone = result.regression.on_lone_cells(result.projection.lift[result.shown]).any(axis=1)
    if len(exact := table.index[table["estimate"].notna() & table["std_error"].isna() & ~lone]):
        cause = (
            "Its estimated variance is zero, as when the outcome never varies within a cell. Pool "
            "such cells."
        )
        remedies = []
        if regression.covariance.needs == "kernel":
            cause = (
                "Its estimated variance is negative or zero, which can happen with a kernel (HAC) "
                "estimator."
            )
            remedy, sites = Remedy.of(SetOption("vcov", "HAC+")), regression.covariance.units
            # Within its limit, "HAC+" always runs and has no negative variance.
            if sites and _QUICKLY_DECOMPOSED < sites.count <= limits.COMPONENT:
                cause = f"{cause} {remedy}"
            else:
                remedies.append(remedy)
        elif regression.sample.dependence.ways:
            cause = (
                "Its estimated variance is negative or zero, which can happen with multiway "
                "clustering. Cluster on one dimension."
            )
        warn(
            f"No standard error can be estimated for {listing(exact)}, so it is NaN. {cause}",
            remedies=remedies,
            cause="no variance",
        )
    return result
