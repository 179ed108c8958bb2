"""Simulated experiments drawn at random, with no spillover and an awkward truth.

`Design(seed)` crosses kinds of peer, mechanisms, terms, arms, panels, subsets, missing outcomes and
interactions. Its outcomes and direct effects depend on all that shapes exposure. `draw(rng)` runs
the experiment once, with code that shares nothing with the package. `Y` has no spillover, and
`Y_spill` has a known one.
"""

import re

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import spillreg
from worlds.assignments import deal, flip, pick, ranks_within

SPILLOVER = 0.3


class Design:
    """`formula` and `options` are the true call; `declaration` has `randomized`'s arguments."""

    def __init__(self, seed, scale=1):
        rng = np.random.default_rng([seed, 2026])
        self.seed = seed
        self.peers = pick(rng, {"households": 4, "villages": 1.5, "network": 2.5, "map": 2})
        self.options, self.declaration = {}, {}
        self._lay_out(rng, scale)
        self.degree = np.ravel(self.adjacency.sum(axis=1))
        self._choose_mechanism(rng)
        self._choose_model(rng)
        self._choose_truth(rng)

    def __repr__(self):
        declared = {
            k: v if isinstance(v, str | float) else "..." for k, v in self.declaration.items()
        }
        shown = {
            k: v for k, v in self.options.items() if k not in ("network", "assignment", "unit")
        }
        return f"{self.seed}: {self.peers}, {self.way} {declared}, {self.right} {shown}"

    @property
    def formula(self):
        return f"Y ~ {self.right}"

    def draw(self, rng):
        """The data of one run of the experiment."""
        arms, level, start = self._assign(rng)
        roster, count = self.roster, len(self.roster)
        own = rng.normal(size=count)
        waves = []
        for wave in range(self.waves):
            active = self._is_active(wave, start) * np.ones(count, dtype=bool)
            now = arms * active
            shock = 0.4 * rng.normal(size=self.villages)[roster["village"]]
            shock += 0.3 * self.share(shock) + 0.3 * rng.normal(size=count)[roster["household"]]
            growth = 1 + 0.5 * (wave - start) if self.panel == "staggered" else 1
            outcome = self.level * (1 + 0.5 * wave) + wave + self.effect * (now > 0) * now * growth
            outcome = outcome + shock + 0.5 * own + rng.normal(size=count) * (1 + 0.3 * (now > 0))
            frame = roster.assign(
                D=arms if self.panel == "constant" else now,
                level=level * (self.panel != "baseline" or wave > 0),
                wave=wave,
                post=int(wave > 0),
                Y=np.where(rng.random(count) < self.missing, np.nan, outcome),
            )
            frame["Y_spill"] = frame["Y"] + SPILLOVER * self._exposure(now, level * active.any())
            if self.way in ("coins", "coins by cluster"):
                frame["p"] = self.shares * self._started(wave)
            waves.append(frame)
        return pd.concat(waves, ignore_index=True)

    def truth(self, name):
        """What a spillover coefficient is for `Y_spill`; None for any other coefficient."""
        if not re.match(r"spill|peer_(share|count)|cell\[D=0", name):
            return None
        main, _, moderator = re.match(r"([^\]:]*\]?)(:?)(.*)", name).groups()
        if moderator and self.panel != "constant":
            return 0.0
        if main.startswith("cell"):
            return SPILLOVER * (float(re.search(r"level=([\d.]+)", main)[1]) - self.levels[0])
        if vector := re.search(r"peers=([\d/]+)", main):
            return SPILLOVER * sum(digit in "12" for digit in vector[1])
        counts = re.findall(r"S(?:\([^)]*\))?=(\d+)", main)
        return SPILLOVER * (sum(map(int, counts)) if counts else 1)

    def share(self, values):
        """The peers' mean."""
        return self.adjacency @ values / np.maximum(self.degree, 1)

    def _lay_out(self, rng, scale):
        self.villages = villages = int(scale * pick(rng, [120, 160, 200]))
        if self.peers == "households":
            sizes = pick(rng, [(2,), (3,), (2, 3), (2, 3, 4), (2, 4)])
            homes = np.repeat(np.arange(villages), rng.choice([2, 4, 6], villages))
            household = np.repeat(np.arange(len(homes)), rng.choice(sizes, len(homes)))
            village = homes[household]
        else:
            sizes = [10, 20, 30] if self.peers == "villages" else [5, 10, 15]
            village = np.repeat(np.arange(villages), rng.choice(sizes, villages))
            household = village if self.peers == "villages" else np.arange(len(village))
        count = len(village)
        self.roster = roster = pd.DataFrame({"id": np.arange(count), "village": village})
        roster["household"], roster["district"] = household, village * pick(rng, [2, 4]) // villages
        roster["male"] = (rng.random(count) < rng.uniform(0.3, 0.7, count)[household]).astype(int)
        roster["poor"] = (rng.random(count) < rng.uniform(0.5, 1, count)[household]).astype(int)
        roster["x"], roster["age"] = rng.normal(size=count), rng.uniform(6, 18, count)
        roster["sampled"] = (rng.random(count) < 0.9 - 0.3 * roster["male"]).astype(int)
        if self.peers in ("households", "villages"):
            member = sparse.csr_array((np.ones(count), (np.arange(count), household)))
            self.adjacency = member @ member.T - sparse.eye_array(count)
            return
        first, second = self._name_friends(rng) if self.peers == "network" else self._place(rng)
        self.adjacency = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
        self.adjacency.data[:] = 1

    def _name_friends(self, rng):
        """Some name nearly all their friends in their own village, and others few."""
        village, count = self.roster["village"].to_numpy(), len(self.roster)
        first = np.repeat(np.arange(count), rng.integers(1, pick(rng, [3, 4, 6]) + 1, count))
        local = rng.random(len(first)) < rng.choice([0.3, 0.9], count)[first]
        nearby = (village[first] + rng.choice([-1, 1], len(first))) % self.villages
        home, sizes = np.where(local, village[first], nearby), np.bincount(village)
        second = (np.cumsum(sizes) - sizes)[home] + rng.integers(0, sizes[home])
        first, second = first[first != second], second[first != second]
        ties = pd.DataFrame({"id": first, "friend": second})
        self.options |= {"unit": "id", "network": spillreg.network(ties, direction="out")}
        return first, second

    def _place(self, rng):
        """Villages lie on a grid, and the scattered ones reach into their neighbours."""
        village, side = self.roster["village"].to_numpy(), int(np.sqrt(self.villages))
        spread = rng.choice([0.3, 0.6], self.villages)[village, None]
        points = np.column_stack(np.divmod(village, side)) + spread * rng.uniform(
            -1, 1, (len(village), 2)
        )
        self.roster["east"], self.roster["north"] = points.T
        radius = pick(rng, [0.3, 0.35])
        self.options["network"] = spillreg.nearby(radius, x="east", y="north")
        first, second = spatial.KDTree(points).query_pairs(radius, output_type="ndarray").T
        return np.append(first, second), np.append(second, first)

    def _choose_mechanism(self, rng):
        roster, in_groups = self.roster, self.peers in ("households", "villages")
        ways = {"complete": 1, "strata": 2, "small strata": 1, "coins": 2, "saturations": 3}
        ways |= {"clusters": 2.5, "coins by cluster": 1, "redraws": 0.3, "design": 1}
        if self.peers != "households":
            del ways["design"]
        if self.peers == "villages":
            ways |= {"small strata": 0, "coins by cluster": 0, "saturations": 8, "redraws": 0}
        self.way = way = pick(rng, ways)
        self.arms = 2 if way not in ("design", "redraws") and rng.random() < 0.15 else 1
        self.eligible = way != "design" and rng.random() < 0.2
        self.unit_of = np.arange(len(roster))
        strata = pick(rng, ["district", "male"])
        if "cluster" in way:
            name, strata = "village", "district"
            if self.peers == "villages":
                self.eligible, self.arms = True, 1
            elif in_groups:  # Siblings are in different classes of their village.
                name, roster["class"] = "class", 2 * roster["village"] + (roster["age"] > 12)
            self.declaration["clusters"], self.unit_of = name, pd.factorize(roster[name])[0]
        if way == "small strata":
            strata = "village"
        self.strata = roster[strata].to_numpy() * (way not in ("complete", "design"))
        low, high = pick(rng, [(0.5, 0.5), (0.3, 0.6), (0.25, 0.65)])
        self.shares = np.where(self.strata % 2, high, low)
        if way in ("strata", "small strata", "clusters"):
            self.declaration["strata"] = strata
        elif "coins" in way:
            roster["half"] = self.shares / 2
            self.declaration["p"] = "p" if self.arms == 1 else {1: "half", 2: "half"}
        elif way == "design":
            self.declaration["design"] = spillreg.design.two_stage
        elif way == "saturations":
            self.levels = pick(rng, [(0.2, 0.5, 0.8), (0, 0.4, 0.8), (0.3, 0.7)])
            self.flips = rng.random() < 0.3
            self.declaration["saturations"] = "level"
            if self.peers != "villages":
                self.declaration["clusters"] = "village"
            self.strata = roster["district"].to_numpy() * (rng.random() < 0.5)
            if self.strata.any():
                self.declaration["strata"] = "district"
        if self.eligible:
            self.declaration["eligible"] = "poor"

    def _choose_model(self, rng):
        in_pairs = self.peers == "households"
        terms = {"lim(D)": 3, "lim(D, interact=True)": 2, 'lim(D, denominator="none")': 1.5}
        terms |= {"lim(D, by=male)": 0.7, "pooled(P>0.5, treatment=D)": 1}
        if self.peers != "villages":
            terms["pooled(S>0, treatment=D)"] = 3
        if in_pairs and self.arms == 1:
            terms |= {"peers(D)": 3, 'peers(D, rule="ordered", order=age, k=1)': 0.7}
        if self.way == "saturations" and self.peers in ("households", "villages"):
            terms["saturation(D, level)"] = 6
        if self.way == "clusters" and self.peers == "villages":
            terms, self.levels = {"saturation(D, level)": 1}, (0, 1)
        self.term = term = pick(rng, terms)
        right = term[:-1] + ", control=0)" if self.arms > 1 else term
        by_saturation = term.startswith("saturation")
        panels = {"none": 7, "baseline": 1.5, "constant": 0.7, "staggered": 1}
        if self.way in ("design", "redraws", "saturations") or by_saturation or self.arms > 1:
            panels["staggered"] = 0
        self.panel = pick(rng, panels) if self.way != "redraws" else "none"
        self.waves = {"none": 1, "staggered": 3}.get(self.panel, 2)
        effects = pick(rng, {"": 2, "district": 1})
        if self.panel == "none":
            right += pick(rng, {"": 7, " * male": 1, " * x": 0.7, " + x": 1})
        else:
            self.options |= {"unit": "id", "time": "wave"}
            right += ":post" * (self.panel == "constant")
            effects = "wave" if self.panel == "staggered" else pick(rng, ["id + wave", "wave"])
        self.right = right + f" | {effects}" * bool(effects)
        subset = pick(rng, {"": 7, "sampled == 1": 1.5, "D == 0": self.panel == "none"})
        if self.eligible and not by_saturation and not term.startswith("lim"):
            subset = pick(rng, ["poor == 1", "poor == 0"]) if self.panel == "none" else "poor == 1"
        if subset:
            self.options["subset"] = subset
        if in_pairs and not by_saturation and rng.random() < (0.8 if term == "peers(D)" else 0.15):
            self.options["sizes"] = "separate"
        if rng.random() < 0.15:
            self.options["adjust"] = True
        if self.way == "redraws":
            self.declaration["draw"] = np.column_stack([self._assign(rng)[0] for _ in range(1000)])
        self.options["assignment"] = spillreg.randomized(**self.declaration)

    def _choose_truth(self, rng):
        roster = self.roster
        village = roster["village"].to_numpy()
        inside = self.adjacency.tocoo()
        own = self.unit_of if "cluster" in self.way else village
        local = np.bincount(inside.row, own[inside.row] == own[inside.col], len(roster))
        traits = np.column_stack(
            [
                self.degree,
                self.shares,
                self.share(self.shares),
                roster["male"],
                self.share(roster["male"].to_numpy()),
                roster["poor"],
                self.share(roster["poor"].to_numpy()),
                local / np.maximum(self.degree, 1),
                np.bincount(village)[village],
                roster["district"] % 2,
            ]
        )
        traits = (traits - traits.mean(axis=0)) / np.maximum(traits.std(axis=0), 1e-6)
        traits = np.column_stack([traits, np.abs(traits[:, 0]), traits[:, 1] * traits[:, 2]])
        self.level, effect = (traits @ rng.normal(0, 0.3, traits.shape[1]) for _ in range(2))
        self.effect = 0.5 + effect + 0.3 * rng.normal(size=self.villages)[village]
        self.missing = pick(rng, [0, 0, 0.2]) / (1 + np.exp(-self.level))

    def _assign(self, rng):
        """Each unit's arm, its village's saturation, and the wave in which its treatment starts."""
        roster, count = self.roster, len(self.roster)
        drawn = roster["poor"].to_numpy() == 1 if self.eligible else np.ones(count, dtype=bool)
        village, level = roster["village"].to_numpy(), np.zeros(count)
        arms, start = np.zeros(count, int), np.ones(count, int)
        if self.way == "saturations":
            strata = self.strata[np.unique(village, return_index=True)[1]]
            level = np.array(self.levels)[ranks_within(rng, strata) % len(self.levels)][village]
            if self.flips:
                arms[drawn] = flip(rng, level[drawn], self.arms)
            else:
                arms[drawn] = deal(rng, village[drawn], level[drawn], self.arms)
        elif self.way == "design":
            household = roster["household"].to_numpy()
            sizes = np.bincount(household)
            treated = np.zeros(len(sizes), int)
            for size in np.unique(sizes):
                odds = spillreg.design.two_stage(int(size)).q
                treated[sizes == size] = rng.choice(size + 1, np.sum(sizes == size), p=odds)
            arms = (ranks_within(rng, household) < treated[household]).astype(int)
        else:
            everyone = self.term.startswith("saturation")  # Villages without the eligible drew too.
            rows = np.flatnonzero(drawn | everyone)
            _, heads, owner = np.unique(self.unit_of[rows], return_index=True, return_inverse=True)
            strata, shares = self.strata[rows[heads]], self.shares[rows[heads]]
            if "coins" in self.way:
                theirs, early = flip(rng, shares, self.arms), rng.random(len(heads)) < 0.6
            else:
                theirs = deal(rng, strata, shares, self.arms)
                early = deal(rng, 3 * strata + theirs, 0.6, 1) == 1
            arms[rows], start[rows] = theirs[owner], 2 - early[owner]
            level, arms = np.minimum(arms, 1.0), arms * drawn
        return arms, level, start

    def _is_active(self, wave, start):
        return self.panel == "none" or wave >= (start if self.panel == "staggered" else 1)

    def _started(self, wave):
        """The share of the treated whose treatment has started."""
        return [0, 0.6, 1][wave] if self.panel == "staggered" else 1

    def _exposure(self, arms, level):
        """What the known spillover is proportional to: something that the term can express."""
        treated = (arms > 0).astype(float)
        counts = self.adjacency @ treated
        if self.term.startswith("saturation"):
            return level
        if "by=male" in self.term:
            kinds = [(self.roster["male"] == kind).to_numpy(float) for kind in (0, 1)]
            return sum(
                self.adjacency @ (treated * k) / np.maximum(self.adjacency @ k, 1) for k in kinds
            )
        if "ordered" in self.term:
            pairs = self.adjacency.tocoo()
            pairs = pd.DataFrame({"id": pairs.row, "peer": pairs.col})[pairs.data > 0]
            pairs["age"] = self.roster["age"].to_numpy()[pairs["peer"]]
            return treated[pairs.sort_values(["id", "age"]).drop_duplicates("id")["peer"]]
        if self.term.startswith("pooled"):
            return counts > 0 if "S>0" in self.term else counts > self.degree / 2
        by_count = self.term == "peers(D)" or "none" in self.term
        return counts if by_count else self.share(treated)
