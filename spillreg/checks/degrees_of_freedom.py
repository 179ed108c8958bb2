"""Effects whose standard errors rest on very few degrees of freedom."""

from __future__ import annotations

from spillreg.checks.case import Case, Finding
from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.thin_cells import THIN, thin_cells
from spillreg.exposure.kinds import Rings

#: An effect with fewer degrees of freedom gets a warning.
FEWEST = 5


def few_degrees_of_freedom(case: Case) -> Finding | None:
    """The t approximation is then rough, and the intervals are very wide."""
    found = {name: worst for name, e in case.reported.items() if (worst := _fewest(e))}
    if not found:
        return None
    outcome = min(found, key=lambda name: found[name])
    (df, effect), estimate = found[outcome], case.reported[outcome]
    sample = estimate.sample
    if estimate.covariance.needs == "kernel":
        cause = "Few units are far enough apart to be independent"
        remedy = "Use a smaller radius or bandwidth="
        if any(isinstance(term.rule.kinds, Rings) for term in sample.terms):
            remedy += ", or fewer rings"
    else:
        cause = f"It rests mostly on a few {sample.dependence.noun}s"
        remedy = "Pool the cells, or use fewer terms"
    sizes = sum(effects.count for effects in sample.sizes.effects.values())
    if sizes > 50:
        cause += f", and the numbers of peers take {plural(sizes, 'fixed effect')}"
    return Finding(
        f"The standard error of `{effect}` has only {df:.1f} degrees of freedom, so its interval "
        f"is wide and its p-value is only approximate. {cause}. {remedy}.",
        list(found),
    )


def _fewest(estimate: Estimate) -> tuple[float, str] | None:
    """The effect with the fewest degrees of freedom, if they are too few."""
    sample, table = estimate.sample, estimate.coefficients
    columns = [sample.regressors.columns[j] for j in estimate.shown]
    low = [
        (df, column.name)
        for column, df in zip(columns, table["df"].to_numpy(), strict=True)
        if df < FEWEST - 1e-6 and (column.effect or "peer_" in column.name)
    ]
    # Thin cells have had their own warning.
    return min(low) if low and not thin_cells(sample.offer or sample, THIN) else None
