"""`balance`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.context import capture_context

from spillreg.api.exports import Exportable, changed
from spillreg.api.hypotheses import WaldTest
from spillreg.api.pipeline import Request, run
from spillreg.core.errors import IdentificationError, OptionError, warn
from spillreg.core.options import Seed
from spillreg.estimation.cell_table import baseline_mean
from spillreg.estimation.estimate import Estimate
from spillreg.inference import wald
from spillreg.inference.balance import differences, no_difference
from spillreg.inference.joint import joint_test
from spillreg.inference.resampling.freedman_lane import Permutations
from spillreg.report import balance as report
from spillreg.report.table import Look, Table


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Exportable):
    """The result of `balance`. Its `to_...` methods take `labels`, `digits`, `stars`, `notes` and
    `below`, as `compare` does.
    """

    _estimates: Mapping[str, Estimate]
    _differences: pd.DataFrame
    _facts: pd.DataFrame
    _joint: wald.FTest | None

    @property
    def means(self) -> pd.Series:
        """Each variable's mean in the baseline cell."""
        return self._facts[report.BASELINE].rename("baseline_mean").copy()

    @property
    def pvalues(self) -> pd.Series:
        """For each variable, the test that it is the same in every cell."""
        return self._facts[report.PVALUE].rename("pvalue").copy()

    @property
    def joint(self) -> WaldTest | None:
        """The test that every variable is; None if there are too few groups for it."""
        return WaldTest(*self._joint) if self._joint else None

    def tidy(self) -> pd.DataFrame:
        """Each difference from the baseline cell, by variable and cell."""
        return self._differences.copy()

    def _table(self, changes: dict[str, Any]) -> Table:
        look = changed(Look(), changes)
        return report.build(self._estimates, self._differences, self._facts, self._joint, look)


def balance(
    formula: str,
    data: Any,
    *,
    draws: int = 999,
    seed: Seed = 0,
    progress: bool = True,
    context: Mapping[str, Any] | None = None,
    **options: Any,
) -> Balance:
    """Compare baseline variables across the cells, as in "age + male ~ peers(D) | school".

    With `I(Y.isna())` on the left, it is the attrition table. The options are `fit`'s, but
    clustered errors are CR2 by default. With an instrument, the cells are those of the offer.
    Unless the clusters are ample, the tests' p-values come from `draws` permutations of them.

    Examples
    --------
    >>> import spillreg
    >>> table = spillreg.balance("age + male ~ peers(D)", spillreg.datasets.households(seed=0))
    >>> table.joint.df[0]
    10
    """
    names = capture_context(1) if context is None else context
    permutations = Permutations.of(draws, seed, progress)
    results = run(formula, data, names, Request.of(options), several=True, baseline=True)
    estimates = {name: estimate for name, (estimate, _) in results.items()}
    table = pd.concat({k: differences(e) for k, e in estimates.items()}, names=["variable", "cell"])
    tests = {}
    for name, estimate in estimates.items():
        if estimate.scale < 1e-20 * np.var(estimate.outcome.values):
            warn(
                f"`{name}` never varies within the fixed effects, so it is balanced by "
                "construction."
            )
        elif test := _attempt(f"`{name}`", [estimate], permutations):
            tests[name] = test
    facts = {
        report.BASELINE: {name: baseline_mean(estimate) for name, estimate in estimates.items()},
        report.PVALUE: {
            name: tests[name].pvalue if name in tests else np.nan for name in estimates
        },
        report.COUNT: {name: estimate.sample.nobs for name, estimate in estimates.items()},
    }
    tested = [estimates[name] for name in tests]
    joint = _attempt("The table", tested, permutations) if tested else None
    return Balance(estimates, table, pd.DataFrame(facts), joint)


def _attempt(what: str, estimates: list[Estimate], permutations: Permutations) -> wald.FTest | None:
    """One test that cannot be made is no reason to withhold the table."""
    try:
        return joint_test(
            estimates, no_difference, "the variables are the same in every cell", permutations
        )
    except (IdentificationError, OptionError) as error:
        warn(f"{what} has no joint test. {error}")
        return None
