"""The simulated experiments of `designs`, drawn by stated shares that rarely divide."""

import numpy as np

import spillreg
from worlds.assignments import pick, ranks_within
from worlds.designs import Design


class ShareDesign(Design):
    """Strata of one to five units or clusters, or large ones, which round their share at random."""

    def _lay_out(self, rng, scale):
        self.peers = "households" if self.peers == "villages" else self.peers
        super()._lay_out(rng, scale)

    def _choose_mechanism(self, rng):
        while True:
            self.declaration = {}
            super()._choose_mechanism(rng)
            if self.way in ("strata", "small strata", "clusters"):
                break
        roster, units = self.roster, self.unit_of
        sizes = pick(rng, [(1,), (3,), (1, 3), (1, 2, 3, 5), (45,)])
        count = units.max() + 1
        # A stratum's members are neighbours, and so often peers, or are scattered in a district.
        district = roster["district"].to_numpy()[np.unique(units, return_index=True)[1]]
        order = np.lexsort((rng.random(count) * rng.integers(2), district))
        strata = np.empty(count, int)
        strata[order] = np.repeat(np.arange(count), rng.choice(sizes, count))[:count]
        roster["stratum"] = self.strata = (4 * strata + district)[units]
        low, high = pick(rng, [(0.5, 0.5), (0.3, 0.6)])
        roster["share"] = self.shares = np.where(self.strata % 2, high, low)
        roster["half"] = self.shares / 2
        share = {1: "half", 2: "half"} if self.arms > 1 else low if low == high else "share"
        self.declaration |= {"strata": "stratum", "share": share}
        self.way += f" of {sizes}"

    def _choose_model(self, rng):
        options = dict(self.options)
        while True:
            self.options = dict(options)
            super()._choose_model(rng)
            if self.panel != "staggered":
                break
        self.options["assignment"] = spillreg.randomized(**self.declaration)

    def _assign(self, rng):
        count = len(self.roster)
        rows = np.flatnonzero(self.roster["poor"] == 1) if self.eligible else np.arange(count)
        _, heads, owner = np.unique(self.unit_of[rows], return_index=True, return_inverse=True)
        strata, shares = self.strata[rows[heads]], self.shares[rows[heads]]
        starts = rng.random(strata.max() + 1)[strata]
        places = (ranks_within(rng, strata) + starts) / np.bincount(strata)[strata]
        arms = np.zeros(count, int)
        arms[rows] = np.where(places < shares, 1 + places * self.arms // shares, 0)[owner]
        return arms, np.minimum(arms, 1.0), np.ones(count, int)
