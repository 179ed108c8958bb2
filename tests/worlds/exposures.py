"""The random designs with weights, doses, sites, steps, isolates, or groups formed at random."""

import itertools

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import spillreg
from worlds.designs import Design

COMPLETE = ("complete", "strata", "small strata", "clusters")
#: What a design of `designs` must be for each exposure to be added to it.
NEEDS = {
    "weight": lambda d: d.arms == 1,
    "ties": lambda d: d.arms == 1 and d.peers == "network",
    "decay": lambda d: d.arms == 1 and d.peers == "map",
    "dose": lambda d: d.arms == 2 and d.way in COMPLETE and "interact" not in d.term,
    "site": lambda d: d.arms == 1 and d.peers == "map" and "cluster" in d.way and not d.eligible,
    "steps": lambda d: d.arms == 1 and d.peers == "network" and "cluster" not in d.way,
    "isolates": lambda d: d.arms == 1 and d.peers == "map",
    "groups": lambda d: (
        d.peers == "households" and d.way in COMPLETE[:3] and d.panel == "none" and not d.eligible
    ),
}


class ExposureDesign(Design):
    def __init__(self, seed, scale=1):
        self.exposure = list(NEEDS)[seed % len(NEEDS)]
        for attempt in itertools.count(1000 * (seed + 1)):
            super().__init__(attempt, scale)
            is_plain_slope = self.term.startswith("lim") and "by=" not in self.term
            if is_plain_slope and NEEDS[self.exposure](self):
                break
        self.seed, self._weights, rng = seed, self.adjacency, np.random.default_rng(seed)
        getattr(self, f"_add_{self.exposure}")(rng)
        self.level = self.level + 0.3 * np.log1p(self._weights.sum(axis=1))

    def __repr__(self):
        return f"{self.exposure} {super().__repr__()}"

    def truth(self, name):
        return super().truth(name.replace("peer_dose", "peer_share"))

    def _with(self, arguments):
        self.right = self.right.replace("lim(D", f"lim(D, {arguments}")

    def _ties(self):
        pairs = self.adjacency.tocoo()
        return pd.DataFrame({"id": pairs.row, "friend": pairs.col})

    def _add_weight(self, rng):
        self.roster["pop"] = rng.lognormal(0, 0.6, len(self.roster))
        self._weights = self.adjacency @ sparse.diags_array(self.roster["pop"].to_numpy())
        self._with("weight=pop")

    def _add_ties(self, rng):
        ties = self._ties()
        ties["calls"] = rng.integers(1, 6, len(ties)) / 3
        self._weights = sparse.csr_array(
            (ties["calls"], ties.to_numpy(int).T[:2]), self.adjacency.shape
        )
        self.options["network"] = spillreg.network(ties, direction="out", weight="calls")

    def _add_decay(self, rng):
        ties, points = self._ties().to_numpy().T, self.roster[["east", "north"]].to_numpy()
        apart = np.linalg.norm(points[ties[0]] - points[ties[1]], axis=1)
        self._weights = sparse.csr_array((np.exp(-3 * apart), ties), self.adjacency.shape)
        self.options["network"] = spillreg.nearby(
            apart.max() + 1e-9, x="east", y="north", decay=lambda d: np.exp(-3 * d)
        )

    def _add_dose(self, rng):
        self.right = self.right.replace("control=0", "dose=True")

    def _add_site(self, rng):
        village = self.roster["village"].to_numpy()
        points = self.roster.groupby("village")[["east", "north"]].first().to_numpy()
        self.roster[["east", "north"]] = points[village]
        near = (spatial.distance.cdist(points, points) <= 1.2) & ~np.eye(len(points), dtype=bool)
        rows, sites = np.nonzero(near[village])
        places = rows, np.unique(village, return_index=True)[1][sites]
        self._weights = sparse.csr_array((np.ones(len(rows)), places), self.adjacency.shape)
        self.options["network"] = spillreg.nearby(1.2, x="east", y="north", site="village")

    def _add_steps(self, rng):
        one = (self.adjacency + sparse.eye_array(len(self.roster))) > 0
        self._second = ((one @ one) != one).astype(float)
        self._with("rings=[1, 2]")

    def _add_isolates(self, rng):
        self.options["isolates"] = "keep"

    def _add_groups(self, rng):
        """The arm becomes a fixed attribute, on which the outcome depends."""
        self._attribute = super()._assign(rng)[0]
        self.level = self.level + self._attribute * self.effect
        self.declaration["groups"] = True
        self.options["assignment"] = spillreg.randomized(**self.declaration)

    def _assign(self, rng):
        if not hasattr(self, "_attribute"):
            return super()._assign(rng)
        seats = np.empty(len(self.roster), int)
        seats[np.argsort(self.strata, kind="stable")] = np.lexsort(
            (rng.random(len(seats)), self.strata)
        )
        self._attribute, self.level = self._attribute[seats], self.level[seats]
        self.effect, self.missing = self.effect[seats], self.missing[seats]
        return self._attribute, np.zeros(len(seats)), np.ones(len(seats), int)

    def _exposure(self, arms, level):
        amounts = arms * 1.0 if self.exposure == "dose" else (arms > 0) * 1.0
        rings = [self._weights, *([self._second] if self.exposure == "steps" else [])]
        divisors = [1 if "none" in self.term else np.maximum(w.sum(axis=1), 1e-9) for w in rings]
        return sum(w @ amounts / divisor for w, divisor in zip(rings, divisors, strict=True))


def any_design(seed, scale=1):
    """Every fifth design has one of these exposures."""
    return Design(seed, scale) if seed % 5 else ExposureDesign(seed // 5, scale)
