"""A network so dense that all units' exposures are made of the same treatments."""

from __future__ import annotations

from spillreg.checks.case import Finding
from spillreg.core.spelling import option
from spillreg.estimation.regression import Regression
from spillreg.exposure.peers.ties import Ties

#: A network gets a warning if a unit's peers are on average more than this share of all units.
DENSE = 1 / 3


def shared_exposures(regression: Regression) -> Finding | None:
    sample = regression.sample
    roster, peers = sample.roster, sample.roster.peers
    if not (isinstance(peers, Ties) and sample.spillover_terms):
        return None
    units = len(peers.sites.first) if peers.sites else len(roster)
    units_at_a_time = units / roster.time.count if roster.time else units
    share = sample.peers.mean() / max(units_at_a_time - 1, 1)
    if share <= DENSE:
        return None
    call = "Call" if sample.assignment else f"Declare the design with {option('assignment')}; call"
    return Finding(
        f"On average, a unit has {share:.0%} of all others as peers, so all exposures are made of "
        "much the same treatments. No standard error of a spillover can then be trusted, of any "
        f"kind. {call} placebo() for p-values that rest on the randomization alone."
    )
