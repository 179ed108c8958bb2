"""Linear in means: a slope in the share, or the number, of treated peers."""

from __future__ import annotations

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray, IntArray
from spillreg.exposure.levels import Exposures, Level
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules.base import Arguments
from spillreg.exposure.rules.counts import Exchangeable, Tally, by_number
from spillreg.exposure.treatment import Treatment

_DENOMINATORS = {"peers": "over the number of peers", "group": "over the size of the group"}


class Linear(Exchangeable):
    name, effect, saturated = "lim", "slope", False

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self.interact = options.flag(given.value("interact", False), "interact")
        denominator = given.value("denominator", "peers")
        self.denominator = options.choice(denominator, "denominator", _DENOMINATORS)

    def expose(self, treatment: Treatment) -> Exposures:
        counts = self.count(treatment)
        slopes = self.slopes(counts, treatment.peers)
        return Exposures((by_number(treatment),), self.unknown(treatment, counts), slopes=slopes)

    def slopes(self, counts: dict[Tally, IntArray], peers: Peers) -> dict[Level, FloatArray]:
        """The regressors, from the tallies or from their expected values."""
        divisor = np.maximum(self.divisor(peers.counts), 1)
        return {
            Level("peer_share", None): np.divide(values, divisor, dtype=float)
            for values in counts.values()
        }

    def divisor(self, n: IntArray) -> IntArray:
        return n + (self.denominator == "group")

    def meaning(self, own: str, exposures: Exposures) -> str:
        return (
            f"peer_share is the slope in the number of treated peers "
            f"{_DENOMINATORS[self.denominator]}. It is a causal effect only if spillovers are "
            "linear; spillreg.decompose shows the weights that it gives to each."
        )
