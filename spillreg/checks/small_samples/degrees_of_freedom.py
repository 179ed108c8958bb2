"""Effects whose standard errors rest on very few degrees of freedom."""

from __future__ import annotations

from spillreg.checks.case import Case, Finding, by_outcome
from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import advice
from spillreg.estimation.thin_cells import THIN, thin_cells

#: An effect with fewer degrees of freedom gets a warning.
FEWEST = 5


def few_degrees_of_freedom(case: Case) -> Finding | None:
    """The t approximation is then rough, and the intervals are very wide."""
    summaries = case.workspace.summaries_of_peers
    found = by_outcome(case.reported, lambda estimate: _fewest(estimate, summaries))
    if not found:
        return None
    outcome = min(found, key=lambda name: found[name])
    (df, effect), estimate = found[outcome], case.reported[outcome]
    sample = estimate.sample
    remedies = []
    if estimate.covariance.needs == "kernel":
        # A smaller bandwidth would narrow the interval only by assuming more.
        cause = "Few units are far enough apart to be independent"
    else:
        cause = f"It rests mostly on a few {sample.dependence.noun}s"
        for term in sample.assigned.spillover_terms[:1]:
            remedies = advice.pooling(term, "For fewer cells")
    once_declared = "" if sample.assignment else ", once the assignment is declared"
    sizes = sum(effects.count for effects in sample.sizes.effects.values())
    if sizes > 50:
        cause += f", and the numbers of peers take {plural(sizes, 'fixed effect')}"
    return Finding(
        f"The standard error of `{effect}` has only {df:.1f} degrees of freedom, so its interval "
        f"is wide and its p-value is only approximate. {cause}. placebo() gives p-values that need "
        f"no such approximation{once_declared}.",
        list(found),
        remedies=remedies,
    )


def _fewest(estimate: Estimate, summaries: frozenset[str]) -> tuple[float, str] | None:
    """The effect, or column of the peers' `summaries`, with the fewest, if they are too few."""
    sample, table = estimate.sample, estimate.coefficients
    columns = [sample.regressors.columns[j] for j in estimate.shown]
    low = [
        (df, column.name)
        for column, df in zip(columns, table["df"].to_numpy(), strict=True)
        if df < FEWEST - 1e-6 and (column.effect or column.factors & summaries)
    ]
    # Thin cells have had their own warning.
    return min(low) if low and not thin_cells(sample.offer or sample, THIN) else None
