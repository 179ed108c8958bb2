"""A mean over peers without the unit's own value beside it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.score_tests import ScoreTest
from spillreg.core.codes import FloatArray, take
from spillreg.core.remedies import AddTerm, Remedy
from spillreg.estimation.estimate import Estimate, Outcome, least_squares, tidy
from spillreg.formula.code.expression import Expression
from spillreg.formula.factors import Numeric
from spillreg.formula.parser import expression_of
from spillreg.formula.terms import calls_in, peer_summaries
from spillreg.formula.workspace import Workspace

#: The level of each of the two tests.
LEVEL = 0.01


def own_value_omitted(case: Case) -> Finding | None:
    """Exclusion bias: a unit is not its own peer, so a high own value means a low peers' mean.

    The warning requires that the own value is correlated with the peers' mean, and that it
    predicts the outcome.
    """
    for factor, own, values in _summarized(case.workspace):
        level = LEVEL / len(case.estimates)
        slopes = {name: _bias(e, factor, values, level) for name, e in case.estimates.items()}
        if not (outcomes := [name for name, slope in slopes.items() if slope]):
            continue
        cause = "Peers resemble each other in it, and that"
        if slopes[outcomes[0]] < 0:
            cause = (
                "A unit is not its own peer, so the two are negatively correlated, and this "
                "exclusion bias"
            )
        term = own.text if own.name else f"I({own.text})"
        return Finding(
            f"`{factor}` is a proxy for the unit's own `{own.label}`, which predicts "
            f"{quoted(outcomes)} but is not in the model. {cause} appears as a peer effect.",
            outcomes,
            remedies=[Remedy.of(AddTerm(term))],
        )
    return None


def _summarized(workspace: Workspace) -> Iterator[tuple[str, Expression, FloatArray]]:
    """Each factor that averages or sums a number over peers, and the units' own values of it."""
    for factor, covariate in workspace.covariates.items():
        calls = calls_in(expression_of(factor)) if isinstance(covariate, Numeric) else []
        for call in (call for call in calls if call.function in peer_summaries.NAMES):
            own = call.named["x"].as_column()
            if (variable := workspace.evaluator.variable(own)).holds_numbers:
                yield factor.expr, own, variable.numbers()


def _bias(estimate: Estimate, factor: str, everyone: FloatArray, level: float) -> float:
    """The factor's coefficient with the own value as the outcome; zero unless both tests reject."""
    values = take(everyone, estimate.sample.rows)
    if not (known := np.isfinite(values)).any():
        return 0.0
    values = np.where(known, values, values[known].mean())
    if (pvalue := ScoreTest(estimate).pvalue(values)) is None or pvalue > level:
        return 0.0
    names = [c.name for c in estimate.sample.regressors.columns if factor in c.factors]
    table = tidy(least_squares(estimate.design, Outcome("", values, "")).coefficients)
    table = table[table.index.isin(names) & (table["pvalue"] < LEVEL / max(len(names), 1))]
    return float(table["estimate"].iloc[0]) if len(table) else 0.0
