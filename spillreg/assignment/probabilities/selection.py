"""Whether a unit's own treatment tells which of its group's rows are kept."""

from __future__ import annotations

import numpy as np
from scipy import special

from spillreg.assignment.mechanisms.base import Mechanism
from spillreg.core.codes import BoolArray, IntArray, joint
from spillreg.exposure.treatment import Treatment

#: The level of the test. A selection that it misses is too weak to bias what depends on it.
LEVEL = 0.01


def follows_own_treatment(
    kept: BoolArray,
    pool: BoolArray,
    groups: IntArray,
    treatment: Treatment,
    mechanism: Mechanism | None,
) -> bool:
    """Whether the `kept` rows of a `pool` are treated more or less often than their groups' rest.

    That is a direct effect. But it makes a group's number of kept rows depend on the peers'
    treatments, and so whatever divides by that number.
    """
    rows = np.flatnonzero(pool & ~treatment.missing & (groups >= 0))
    if kept[rows].all():
        return False
    sets, arms = joint(groups[rows]), range(1, len(treatment.arms))
    left = kept[rows] - (np.bincount(sets, kept[rows]) / np.bincount(sets))[sets]
    expected = mechanism.expected_amounts()[rows] if mechanism else None
    for arm in arms:
        own = treatment.own_amounts(arm, mechanism.mean_dose if mechanism else 1.0)[rows]
        scores = np.bincount(sets, left * (own if expected is None else own - expected[:, arm]))
        variance = scores @ scores
        if variance > 1e-12 and special.chdtrc(1, scores.sum() ** 2 / variance) < LEVEL / len(arms):
            return True
    return False
