"""A fit's coefficients, counts and residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.diagnosis import Diagnosis
from spillreg.core.errors import OptionError
from spillreg.estimation.cell_table import baseline_mean, cell_table, fixed_effects
from spillreg.estimation.estimate import tidy
from spillreg.estimation.least_squares import through_linearmodels
from spillreg.inference.diagnosis import observed_cells


class Estimates(Fitted):
    """What was estimated, and on which rows."""

    @property
    def formula(self) -> str:
        """The formula, as it was typed."""
        return self._estimate.formula

    @property
    def family(self) -> str:
        """The family: "linear", "poisson", "logit" or "probit"."""
        return self._estimate.sample.family.name

    @property
    def engine(self) -> str:
        """The engine that fitted the model: "linearmodels" or "moments"."""
        return self._estimate.engine

    @property
    def vcov(self) -> str:
        """The kind of covariance, such as "CR1". The matrix is `cov`."""
        return self._estimate.covariance.name

    @property
    def nobs(self) -> int:
        """The number of rows in the regression."""
        return self._estimate.nobs

    @property
    def ngroups(self) -> int | None:
        """The number of groups in the regression; None if it has no group column."""
        return self._estimate.count(self._estimate.sample.groups)

    @property
    def nclusters(self) -> int | None:
        """The number of clusters, the fewest if multiway; None without clustered errors."""
        covariance = self._estimate.covariance
        return self._estimate.count(covariance.units if covariance.needs == "clusters" else None)

    @property
    def left_out(self) -> dict[str, int]:
        """The number of rows that were excluded from the regression, by reason."""
        return self._estimate.left_out

    @property
    def params(self) -> pd.Series:
        """The coefficients. One that the data cannot identify is NaN.

        Under a `family` they are on the scale of its link, and `effects` has the outcome's own.
        """
        return self.tidy()["estimate"].rename("parameter")

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors. One that cannot be estimated is NaN."""
        return self.tidy()["std_error"].rename("stderr")

    @property
    def tstats(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.tidy()["statistic"].rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the t tests that each coefficient is zero."""
        return self.tidy()["pvalue"]

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        return self._estimate.matrix()

    @property
    def rsquared(self) -> float:
        """The weighted R² of a linear fit, fixed effects included."""
        return self._estimate.rsquared(within=False)

    @property
    def rsquared_within(self) -> float:
        """The R² of what the fixed effects leave; NaN if there are none."""
        rsquared = self._estimate.rsquared(within=True)
        return rsquared if self._estimate.sample.absorbed else float("nan")

    @property
    def baseline_mean(self) -> float:
        """The outcome's mean in the reference cell, with the fit's weights; NaN if it is empty.

        The weights include inverse-probability ones, and no covariate is adjusted for. The cell is
        that of the untreated at the lowest exposure: with no treated peers, in no bin of `pooled`,
        or at the lowest saturation. With an instrument it is the offer's.
        """
        return baseline_mean(self._estimate)

    @property
    def resids(self) -> pd.Series:
        """The outcome less its fitted value, for the regression's rows, on the caller's index."""
        residuals = pd.Series(self._estimate.response_residuals, name="residual", copy=True)
        return self._by_row(residuals)

    @property
    def fitted_values(self) -> pd.Series:
        """The outcome's fitted means, fixed effects included, on the caller's index."""
        values = self._estimate.outcome.values - self._estimate.response_residuals
        return self._by_row(pd.Series(values, name="fitted_values"))

    @property
    def linearmodels(self) -> Any:
        """The model as a result of linearmodels, fitted when it is asked for.

        Its inference is linearmodels' too: residual degrees of freedom, its own count of the
        absorbed levels, and no CR2, HC2 or HAC. Where its standard errors are not the fit's, a
        warning says so. It drops a collinear column without marking the coefficients that this
        changes. With an instrument it is `IV2SLS`, on columns that are net of the fixed effects.
        """
        why = "that package fits only linear models"
        self._estimate.sample.options.require_linear("linearmodels", why)
        outcome = self._estimate.outcome
        values = pd.Series(outcome.values, name=outcome.name)
        result = through_linearmodels.native_result(self._estimate.regression, values)
        through_linearmodels.warn_of_other_errors(result, self.std_errors, self.vcov)
        return result

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient's confidence interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns `lower` and `upper`, by name.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> fit.conf_int(0.9).shape
        (4, 2)
        """
        return self.tidy(level)[["lower", "upper"]]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The table of coefficients, as numbers.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `std_error`, `statistic`, `df`, `pvalue`, `lower` and `upper`, by name.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> fit.tidy().index.tolist()
        ['Intercept', 'D', 'spill[D=0,S>0]', 'spill[D=1,S>0]']
        """
        return tidy(self._estimate.coefficients, level)

    def cells(self) -> pd.DataFrame:
        """The outcome in each cell, with the fit's weights and without any controls.

        With an instrument, the cells are the offer's. Under a `family` they keep the rows that a
        fixed effect predicts perfectly.

        Returns
        -------
        pandas.DataFrame
            By cell: `units`, `groups`, and the outcome's `mean`, `sd` and `std_error`. An empty
            cell has no units and a NaN mean. The error is clustered if the fit's are.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> int(fit.cells()["units"].sum()) == fit.nobs
        True
        """
        return cell_table(self._estimate, self._estimate.sample.groups)

    def exposure_probabilities(self) -> pd.DataFrame:
        """Each unit's probability of each cell, under the fit's `assignment=`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of the regression, and a column for each cell of `cells()`.

        References
        ----------
        Aronow and Samii (2017).

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", data, assignment=spillreg.randomized())
        >>> fit.exposure_probabilities().shape
        (1500, 4)
        """
        sample = self._estimate.sample
        if sample.assignment is None:
            raise OptionError(
                "Exposure probabilities follow from how the treatment was drawn. Fit with "
                "assignment=spillreg.randomized(...)."
            )
        probabilities = sample.weights.probabilities or sample.assignment.probabilities(sample.rows)
        return probabilities.frame(sample.assignment.term.treatment, sample.index.copy())

    def fixed_effects(self) -> pd.DataFrame:
        """Each row's absorbed effects.

        Returns
        -------
        pandas.DataFrame
            A column for each effect, on the caller's index. The first averages to `Intercept`, and
            any others to zero. Under a `family` they are on the link's scale, and those averages
            have its working weights.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ lim(D) | school", spillreg.datasets.households(seed=0))
        >>> fit.fixed_effects().columns.tolist()
        ['school']
        """
        return self._by_row(fixed_effects(self._estimate))

    def bandwidths(self, values: Sequence[float]) -> pd.DataFrame:
        """The standard errors of a fit on a network, at other bandwidths.

        Parameters
        ----------
        values : sequence of float
            The bandwidths: steps on an edge list, or distances on a map.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, and a column for each bandwidth.

        References
        ----------
        Conley (1999). Leung (2022).

        Examples
        --------
        >>> import spillreg
        >>> near = spillreg.nearby(3, lat="lat", lon="lon")
        >>> fit = spillreg.fit("Y ~ lim(D)", spillreg.datasets.villages(seed=0), network=near)
        >>> fit.bandwidths([3, 6]).shape
        (3, 2)
        """
        kind, dependence = type(self._estimate.covariance), self._estimate.sample.dependence
        if kind.needs != "kernel" or dependence.near is None:
            raise OptionError(
                f'bandwidths() needs network= and vcov="HAC", "HAC0" or "HAC+", not "{self.vcov}".'
            )
        errors = {}
        for bandwidth in np.ravel(np.array(values, dtype=object)).tolist():
            other = replace(dependence, near=replace(dependence.near, bandwidth=bandwidth))
            errors[bandwidth] = self._estimate.under(kind, other).coefficients["std_error"]
        return pd.DataFrame(errors).rename_axis(columns="bandwidth")

    def diagnose(self) -> Diagnosis:
        """Check the conditions for inference on the observed cells, after any baseline period.

        Returns
        -------
        Diagnosis
            The conditions, with a verdict that printing shows.

        References
        ----------
        Vazquez-Bare (2023).

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ pooled(S>0)", spillreg.datasets.households(seed=0))
        >>> type(fit.diagnose()).__name__
        'Diagnosis'
        """
        if self._estimate.sample.dependence.near:
            self._estimate.sample.dependence.require_clusters()
        clusters = self._estimate.sample.dependence.independent
        later = np.flatnonzero(~self._estimate.sample.assigned.in_baseline_period)
        rows = len(later)
        count = clusters.take(later).count if clusters else rows
        cells = observed_cells(cell_table(self._estimate, clusters, later), count, rows)
        return Diagnosis(count, rows / count, cells, None, self._estimate.sample.dependence.noun)

    def _by_row(self, table: Any) -> Any:
        """A series or a frame on the caller's index, without the rows that a family left out."""
        table = table.set_axis(self._estimate.sample.index.copy())
        maximum = self._estimate.maximum
        return table[~maximum.separation.in_levels] if maximum else table
