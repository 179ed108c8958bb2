"""`balance`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from spillreg.api.caller import caller_names
from spillreg.api.results.exports import Exportable, changed
from spillreg.api.results.hypotheses import WaldTest
from spillreg.checks.advice.adviser import checked
from spillreg.checks.run import Checks
from spillreg.checks.table import BALANCE_CHECKS
from spillreg.core.options import Seed
from spillreg.estimation.call import FitCall
from spillreg.estimation.cell_table import baseline_mean
from spillreg.estimation.estimate import Estimate, estimate, solve
from spillreg.estimation.model import LeftSide, Model
from spillreg.estimation.options import Options
from spillreg.formula import balance_sides
from spillreg.inference.balance import (
    compare_variables,
    differences,
    has_reference_cell,
    normalized,
    sample_mean,
)
from spillreg.inference.resampling.freedman_lane import Permutations
from spillreg.report.tables.balance import NORMALIZED, Contents, build
from spillreg.report.tables.table import Look, Table


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Exportable):
    """A balance table, from `balance`.

    Each `to_...` method takes `labels`, `words`, `digits`, `stars`, `notes` and `below`, in place
    of those given there. The level of a categorical variable is named as in `C(region)[north]`.
    """

    _contents: Contents
    _look: Look

    @property
    def means(self) -> pd.Series:
        """Each variable's mean, or level's share, in the reference cell; without one, in all."""
        return self._contents.means.rename("baseline_mean").copy()

    @property
    def pvalues(self) -> pd.Series:
        """For each variable, the p-value of the test that it is the same in every cell."""
        return self._contents.pvalues.rename("pvalue")

    @property
    def normalized(self) -> pd.Series:
        """Each difference of `tidy`, over the root of the mean of the two cells' variances."""
        return self._contents.differences[NORMALIZED].copy()

    @property
    def joint(self) -> WaldTest | None:
        """The test that every variable is the same in every cell; None if it cannot be made."""
        return WaldTest(*self._contents.joint) if self._contents.joint else None

    def tidy(self) -> pd.DataFrame:
        """Each difference from the reference cell.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.tidy`, by variable and cell. For a term without cells, such as
            `lim`, the rows are its coefficients.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.balance("age + male ~ D", data, draws=99).tidy().index.tolist()
        [('age', 'D=1'), ('male', 'D=1')]
        """
        return self._contents.differences.drop(columns=NORMALIZED)

    def _table(self, changes: dict[str, Any]) -> Table:
        return build(self._contents, changed(self._look, changes))


def balance(
    formula: str,
    data: Any,
    *,
    control: Any = None,
    draws: int = 999,
    seed: Seed = 0,
    progress: bool = True,
    labels: Mapping[str, str] | bool | None = None,
    words: bool = False,
    digits: int = 3,
    stars: bool | Sequence[float] = True,
    notes: str | Sequence[str] = (),
    below: str = "std_error",
    context: Mapping[str, Any] | None = None,
    **options: Any,
) -> Balance:
    """Compare baseline variables across the cells of a treatment term, or across arms.

    With `I(Y.isna())` on the left, it is the attrition table. With an instrument, the cells are
    those of the offer.

    Parameters
    ----------
    formula : str
        Such as "age + male + C(region) ~ peers(D) | school". A variable that is text, or stands in
        `C()`, gets a row for each level and one test of them all. Without a treatment term, the
        treatment is `D` or else the first term on the right, as in "age + male ~ arm".
    data : DataFrame or path
        As in `fit`.
    control : object, optional
        The arm that the others are compared with, in "age ~ arm". By default it is 0, or a word
        such as "control" or "none", or else the first in order.
    draws : int, default 999
        The number of permutations of the clusters that give the p-values, unless the clusters are
        ample.
    seed : int, default 0
        The seed of the permutations. It is fixed, so that a table repeats.
    progress : bool, default True
        Show a progress bar on long runs.
    labels : dict or bool, optional
        Text to show in place of the name of a variable, a level, an arm or a column. True takes
        the variable labels of a Stata or SPSS file.
    words : bool, default False
        Name the cells in words, as in "Untreated, 2 treated peers". LaTeX and Word do so unasked.
    digits : int, default 3
        The number of decimals.
    stars : bool or sequence of float, default True
        True for stars at 0.1, 0.05 and 0.01, False for none, or other thresholds.
    notes : str or sequence of str, optional
        Text to add under the table.
    below : {"std_error", "interval", "pvalue", "normalized"}, default "std_error"
        What stands under a difference. The normalized difference is the difference over the square
        root of the mean of the two cells' variances.
    context : dict, optional
        Names that the formula may use beside the data's columns. By default, the caller's.
    **options
        The options of `fit`, such as `assignment` and `cluster`. Clustered errors are CR2 by
        default.

    Returns
    -------
    Balance
        The table, with a test for each variable and a joint test of them all.

    References
    ----------
    Freedman and Lane (1983), for the permutation test. Pustejovsky and Tipton (2018), for the test
    on ample clusters.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> table = spillreg.balance("age + male ~ peers(D)", data, draws=99)
    >>> table.joint.df[0]
    10
    """
    names = caller_names(context)
    permutations = Permutations.of(draws, seed, progress)
    given = replace(Options.of(options), clustered_default="CR2")
    given.require_linear("balance()", "it compares means", "Leave out family=")
    call, checks = (
        FitCall.of(formula, data, names, given),
        Checks(BALANCE_CHECKS, has_summary=False),
    )
    regressions = checked(call, partial(_regressions, control=control), checks).estimates
    variables, joint = compare_variables(regressions, permutations)
    estimates = {k: e for each in variables.values() for k, e in each.rows.items()}
    mean = baseline_mean if has_reference_cell(next(iter(estimates.values()))) else sample_mean
    tables, means = {}, {}
    for name, each in estimates.items():
        table, means[name] = differences(each), mean(each)
        tables[name] = table.assign(**{NORMALIZED: normalized(each, table["estimate"])})
    stacked = pd.concat(tables, names=["variable", "cell"])
    look = Look(
        labels=labels if isinstance(labels, bool) else dict(labels or {}),
        words=words,
        digits=digits,
        stars=stars,
        notes=notes,
        below=below,
    )
    result = Balance(Contents(variables, joint, pd.Series(means), stacked), look)
    if look != Look():
        result._table({})  # A slip in the options shows now, and not when the table is printed.
    return result


def _regressions(call: FitCall, checks: Checks, control: object) -> dict[str, Estimate]:
    """Each baseline variable, or level of one, against what was randomized. It may be constant."""
    model = _model(call, control, checks)
    found, varying = {}, {}
    for left in model.outcomes:
        sample = model.sample(left).assigned
        outcome = left.on(sample)
        if not outcome.is_constant:
            outcome.require_variation()
        if left.level is None:
            model.workspace.warn_of_non_answers(left.factor, sample.rows)
        regression = model.regression(sample)
        if outcome.is_constant:
            found[left.name] = solve(regression, outcome, "moments")
        else:
            found[left.name] = estimate(regression, outcome, call.options.engine)
            varying[left.name] = found[left.name]
    checks.estimates(model, varying)
    return found


def _model(call: FitCall, control: object, checks: Checks) -> Model:
    """A model whose variables may be categorical, and whose treatment may stand alone."""
    parsed, plain = balance_sides.plain_treatment(call.parse(several=True))
    workspace = balance_sides.with_treatment(call.evaluate(parsed), plain, control)
    variables = [
        LeftSide(factor, values, parsed.text_for(factor), level)
        for factor in dict.fromkeys(parsed.outcomes)
        for level, values in balance_sides.columns_by_level(workspace, factor).items()
    ]
    return Model(call, parsed, workspace, variables, checks)
