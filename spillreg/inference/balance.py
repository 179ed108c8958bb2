"""Whether variables that treatment cannot have moved differ across the cells."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference.averages import Averages, obstacle


def no_difference(estimate: Estimate) -> FloatArray:
    """The restrictions that every direct and spillover coefficient is zero."""
    effects = estimate.sample.regressors.effects
    if not any(effects):
        raise OptionError('balance() needs a treatment term, as in "age + male ~ peers(D)".')
    # Where the groups were drawn, a unit's own attribute was not.
    fixed = ("direct",) if estimate.sample.has_random_groups else ()
    tested = [j for j in estimate.tabled if (effect := effects[j]) and effect.kind not in fixed]
    return np.eye(len(effects))[tested]


def differences(estimate: Estimate) -> pd.DataFrame:
    """A `tidy` row for each cell against the baseline or, without cells, for each coefficient."""
    terms, contrasts = estimate.sample.terms, no_difference(estimate)
    names = [estimate.names[j] for j in contrasts.argmax(axis=1)]
    if (
        len(terms) == len(terms[0].parts) == 1
        and terms[0].rule.has_cells
        and not (obstacle(estimate) or estimate.sample.has_random_groups)
    ):
        averages = Averages(estimate)
        cells = [cell for cell in terms[0].parts[0].observed if cell.own or not cell.baseline]
        contrasts = np.array([averages.cell(cell) - averages.nobody_treated() for cell in cells])
        names = [cell.label for cell in cells]
    return tidy(estimate.combine(contrasts, names))
