"""Effects whose estimates come from a few rows, whatever their standard errors say."""

from __future__ import annotations

import numpy as np

from spillreg.checks.case import Case, Finding, by_outcome, quoted
from spillreg.estimation import few_rows
from spillreg.estimation.estimate import Estimate


def effects_on_few_rows(case: Case) -> Finding | None:
    found = by_outcome(case.estimates, _few_rows)
    if not found:
        return None
    rows = next(iter(found.values()))
    what = f"Each of {quoted(list(rows))}" if len(rows) > 1 else quoted(list(rows))
    return Finding(few_rows.message(what, min(rows.values())), list(found))


def _few_rows(estimate: Estimate) -> dict[str, int]:
    """The number of rows behind each effect that has too few."""
    tested = list(estimate.tabled_effects)
    found = few_rows.on_few_rows(estimate.regression, np.eye(len(estimate.names))[tested])
    return {estimate.names[tested[position]]: rows for position, rows in found.items()}
