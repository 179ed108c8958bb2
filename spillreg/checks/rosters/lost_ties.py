"""Ties to people outside the data, which were dropped."""

from __future__ import annotations

from spillreg.checks.case import Case, Finding
from spillreg.core.remedies import Remedy, SetOption
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules.linear import Linear
from spillreg.formula import edits

#: More than this share of ties lost gets a warning.
MANY_LOST = 0.1


def many_ties_lost(case: Case) -> Finding | None:
    """Exposure through the remaining ties is a noisy measure of exposure through all."""
    sample = case.sample
    peers = sample.roster.peers
    if not (isinstance(peers, Ties) and case.workspace.calls):
        return None
    # The slope in a count is that of one more treated peer, however many others are unseen.
    rules = [term.rule for term in sample.spillover_terms]
    if rules and all(isinstance(rule, Linear) and rule.is_count for rule in rules):
        return None
    share = peers.share_lost(sample.rows)
    if share <= MANY_LOST:
        return None
    untreated = SetOption("unknown", "untreated", "network")
    remedies = [Remedy.of(untreated, purpose="If none of them was treated")]
    for term in sample.spillover_terms[:1]:
        count = edits.recast(term.text, "lim", 'denominator="none"')
        remedies.append(Remedy.of(count, purpose="For the effect of one more treated peer"))
    return Finding(
        f"{share:.0%} of the sample's ties are to ids outside the data, and were dropped. "
        "Exposure is then measured with error, which tends to attenuate the spillovers. If you "
        "can, add rows with those peers' treatments.",
        list(case.estimates),
        remedies=remedies,
    )
