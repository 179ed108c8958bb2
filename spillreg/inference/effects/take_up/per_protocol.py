"""Samples that are selected on take-up, in which an offer is no longer a valid instrument."""

from __future__ import annotations

import re

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, pair
from spillreg.estimation.sample.sample import Sample

#: The fewest excluded rows that count, and the level of the test that exclusion follows the offer.
_FEWEST, _LEVEL = 10, 0.003

SELECTED = (
    "The sample is selected on take-up: among the units with one offer, it keeps only those who "
    "took the treatment, or only those who did not. No coefficient is then an effect on compliers "
    "(a LATE). Keep both, and select only on the offer and on variables fixed before it."
)


def selects_on_take_up(sample: Sample) -> bool:
    """Whether an instrumented fit keeps just one take-up status among the units with some offer.

    A variable that was fixed before treatment could do that too, as a site without always-takers
    does. So the exclusion must also follow the offer, and either the subset names the take-up, or
    offer and take-up alone account for most of the excluded rows.
    """
    if sample.offer is None or sample.rows is None:
        return False
    taken, offer = sample.terms[0].treatment, sample.offer.terms[0].treatment
    kept = np.zeros(len(sample.roster), dtype=bool)
    kept[sample.on_roster] = True
    known = ~(taken.missing | offer.missing)
    took, kept = taken.treated[known].astype(np.intp), kept[known]
    cells = pair(offer.codes[known], took, 2)
    # The numbers of rows, and of rows that are kept, by offer and take-up.
    sizes = np.bincount(cells, minlength=2 * (cells.max() // 2 + 1)).reshape(-1, 2)
    remaining = np.bincount(cells, kept, sizes.size).reshape(-1, 2)
    one_status_gone = (remaining == 0) & (remaining[:, ::-1] > 0) & (sizes >= _FEWEST)
    if not (one_status_gone.any() and _follows_offer(remaining.sum(axis=1), sizes.sum(axis=1))):
        return False
    is_named = re.search(rf"(?<!\w){re.escape(taken.name)}(?!\w)", sample.condition)
    return bool(is_named or sizes[one_status_gone].sum() > np.count_nonzero(~kept) / 2)


def _follows_offer(kept: FloatArray, sizes: IntArray) -> bool:
    """Pearson's test that the share of rows that are kept is the same for every offer."""
    from scipy.stats import chi2_contingency

    table = np.column_stack([kept, sizes - kept])[sizes > 0]
    return bool(chi2_contingency(table, correction=False).pvalue < _LEVEL)
