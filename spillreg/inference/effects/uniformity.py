"""Whether the assignment treated all units alike, and each independently of its peers."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import take
from spillreg.estimation.sample.sample import Sample

#: Probabilities of treatment that are this near to each other give the same exposures.
NEAR = 0.02


def is_one_population(sample: Sample) -> bool:
    """Whether all the rows that share a coefficient have one distribution of exposure.

    Least squares then weights their effects equally. Otherwise it favours the units whose
    treatment or exposure varies most.
    """
    has_one_size = bool(sample.sizes.separate) or np.ptp(sample.peers) == 0
    has_unlike_peers = any(term.rule.kinds or term.rule.is_weighted for term in sample.terms)
    if not has_one_size or has_unlike_peers or sample.roster.time is not None:
        return False
    if sample.assignment is None:
        return True
    mechanism = sample.assignment.mechanism
    spread = np.ptp(mechanism.assignment_probabilities(), axis=0).max()
    return mechanism.clusters is None and bool(spread <= NEAR)


def own_treatment_tells_of_peers(sample: Sample) -> bool:
    """Whether a treated unit's peers are more often treated than a control's, or less often.

    Clusters imply it. Small strata, and two stages that were not declared, show it in the data.
    """
    treatment, assignment = sample.terms[0].treatment, sample.assignment
    if assignment and assignment.mechanism.clusters:
        return True
    treated = 1.0 * treatment.treated
    if assignment:
        surprise = treated - (1 - assignment.mechanism.assignment_probabilities()[:, 0])
    else:
        surprise = treated - treated.mean()
    of_peers = treatment.peers.total(surprise) / np.maximum(treatment.peers.counts, 1)
    own = take(surprise, sample.rows)
    products = own * take(of_peers, sample.rows)
    # Each pair of peers gives two equal products, which doubles the variance of their sum.
    noise = np.sqrt(2 * products @ products)
    return bool(abs(products.sum()) > max(NEAR * own @ own, 3 * noise))
