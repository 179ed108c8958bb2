"""Linear in means: a slope in the share, or the number, of treated peers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray, IntArray
from spillreg.core.errors import FormulaError
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.levels import Exposures, Level
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules.base import Arguments, read_kinds
from spillreg.exposure.rules.counts import Exchangeable, Tally, by_number
from spillreg.exposure.treatment import Treatment

_DENOMINATORS = {
    "peers": " over the number of peers",
    "group": " over the size of the group",
    "none": "",
}


class Linear(Exchangeable):
    name, effect, saturated = "lim", "slope", False

    def __init__(self, given: Arguments, peers: Peers) -> None:
        self.interact = options.flag(given.value("interact", False), "interact")
        denominator = given.value("denominator", "peers")
        self._denominator = options.choice(denominator, "denominator", _DENOMINATORS)
        self._name = "peer_count" if denominator == "none" else "peer_share"
        if {"by", "rings", "distance"}.intersection(given.names):
            self.kinds = read_kinds(given, peers, "lim()")
            if denominator == "group":
                raise FormulaError(
                    'A share by kind is over the peers of that kind. Leave out denominator="group".'
                )

    def expose(self, treatment: Treatment) -> Exposures:
        counts = self.count(treatment)
        slopes = self.slopes(counts, treatment.peers)
        return Exposures((by_number(treatment),), self.unknown(treatment, counts), slopes=slopes)

    def slopes(self, counts: Mapping[Tally, IntArray], peers: Peers) -> dict[Level, FloatArray]:
        """The regressors, from the tallies or from their expected values."""
        sizes, made = list(self.kinds.sizes.values()) if self.kinds else [peers.counts], {}
        for tally, values in counts.items():
            if (n := sizes[tally.kind]).any():
                divisor = 1 if self._denominator == "none" else n + (self._denominator == "group")
                name = f"{self._name}({tally.name})" if tally.name else self._name
                # Only counts have equal slopes across kinds if peers are exchangeable.
                orbit = tally.arms if self._denominator == "none" and self.kinds else None
                level = Level(name, tally.name, orbit=orbit, merged=(tally.kind,))
                made[level] = np.divide(values, np.maximum(divisor, 1), dtype=float)
        return made

    def slopes_of(
        self, treatment: Treatment, arm: int, values: FloatArray, within: IntArray | None = None
    ) -> dict[Level, FloatArray]:
        """One arm's regressors, with `values` in place of each peer's indicator of that arm.

        With `within`, only the peers who share a unit's code are summed, and the divisors stay. The
        map is linear in `values`, so it also gives the regressors' expected values.
        """
        totals = (self.kinds or Kinds(treatment.peers)).total(values, within)
        counts = {t: totals[t.kind] for t in self.tallies(treatment) if t.arms == (arm,)}
        return self.slopes(counts, treatment.peers)

    def meaning(self, own: str) -> str:
        over = _DENOMINATORS[self._denominator]
        kind = f" of that kind{over and ', over the number of those; zero if there are none'}"
        return (
            f"{self._name} is the slope in the number of treated "
            f"peers{kind if self.kinds else over}. It is a causal effect only if spillovers are "
            "linear; spillreg.decompose shows the weights that it gives to each."
        )
