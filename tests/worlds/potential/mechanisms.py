"""The assignment mechanisms, each with its own redraws and with its true declaration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import spillreg
from worlds.assignments import pick
from worlds.potential.settings import BY_CLUSTER, IN_TWO_STAGES


@dataclass
class Assignments:
    """Arrays with a row for each unit, and a column for each assignment."""

    #: Each unit's arm, which is zero for the control.
    arms: np.ndarray
    #: In two stages, the position of its saturation among the world's `levels`.
    saturations: np.ndarray | None = None
    #: If the groups were formed at random, the row of the roster whose seat it took.
    seats: np.ndarray | None = None


def ranks(rng, sets, draws):
    """Each unit's place in its set, in a new random order for each draw."""
    order = np.argsort(sets + rng.random((draws, len(sets))), axis=1)
    in_order = np.sort(sets)
    places = np.empty(order.shape, np.int32)
    np.put_along_axis(places, order, np.arange(len(sets)) - np.searchsorted(in_order, in_order), 1)
    return places.T


def fixed_numbers(rng, sets, shares, arms, draws):
    """Each set treats its share, rounded, in equal parts by arm."""
    places = ranks(rng, sets, draws)
    treated = np.round(shares * np.bincount(sets)[sets][:, None])
    return np.where(places < treated, 1 + places % arms, 0)


def by_position(positions, shares, arms):
    """Of positions between zero and one, those under the share are split among the arms."""
    return np.where(
        positions < shares, 1 + np.floor(positions * arms / np.maximum(shares, 1e-9)), 0
    )


class Mechanism:
    """`declaration` has the arguments of `randomized`, and `shares` each row's stratum's share."""

    def __init__(self, rng, settings, roster, arms):
        self.way, self.arms, self.roster = settings.mechanism, arms, roster
        self.has_stages = self.way in IN_TWO_STAGES or settings.term == "saturation"
        self.eligible = roster["poor"].to_numpy() == 1
        if not settings.eligible:
            self.eligible = np.ones(len(roster), dtype=bool)
        self.declaration = {"eligible": "poor"} if settings.eligible else {}
        self._choose_units(rng, settings)
        self._choose_strata(rng, settings)
        self.levels = ()
        if self.has_stages:
            self.levels = pick(rng, [(0.2, 0.5, 0.8), (0, 0.4, 0.8), (0.3, 0.7)])
            self.declaration["saturations"] = "level"
            if settings.peers != "villages":
                self.declaration["clusters"] = "village"
        elif self.way in ("coins", "coins by cluster"):
            self.declaration["p"] = "p" if settings.arms == 1 else {1: "half", 2: "half"}
        elif self.way == "shares":
            self.declaration["share"] = "p" if settings.arms == 1 else {1: "half", 2: "half"}
        elif self.way == "design":
            self.declaration["design"] = spillreg.design.two_stage
        elif self.way == "supplied":
            self.declaration["draw"] = self.draw(rng, 1000).arms
        elif self.way == "random groups":
            self.declaration["groups"] = True
            twins = roster["twin"].to_numpy()
            self.attribute = 1 * (rng.random(len(roster))[twins] < self.shares)

    def _choose_units(self, rng, settings):
        """`unit` has a code for each set of rows that is drawn as one."""
        name = "household" if settings.peers == "sites" else "id"
        if self.way in BY_CLUSTER:
            # A unit in a village that is treated whole could not be in every cell.
            whole = settings.has_slopes and settings.peers != "households"
            name = pick(rng, {"class": 1, "village": 2 * whole})
            self.declaration["clusters"] = name
        self.unit = self.roster[name].to_numpy()

    def _choose_strata(self, rng, settings):
        name = pick(rng, ["district", "male"])
        if self.way in ("small strata", "shares", "random groups"):
            name = "village"
        elif self.way in BY_CLUSTER:
            name = "district"
        elif self.way in IN_TWO_STAGES:
            name = pick(rng, ["district", ""])
        elif self.way in ("complete", "undeclared", "design"):
            name = ""
        self.strata = self.roster[name].to_numpy() if name else np.zeros(len(self.roster), int)
        if name and self.way not in ("coins", "coins by cluster", "supplied"):
            self.declaration["strata"] = name
        low, high = pick(rng, [(0.3, 0.6), (0.3, 0.5), (0.45, 0.45)])
        if settings.has_slopes and name and self.way != "supplied":  # No cell can be thin.
            low = pick(rng, [low, 0.15])
        self.shares = np.where(self.strata % 2, high, low)

    def draw(self, rng, draws):
        if self.way == "random groups":
            first = np.unique(self.strata, return_index=True)[1][self.strata]
            seats = first[:, None] + ranks(rng, self.strata, draws)
            return Assignments(np.tile(self.attribute[:, None], draws), seats=seats)
        rows = np.flatnonzero(self.eligible)
        _, heads, owner = np.unique(self.unit[rows], return_index=True, return_inverse=True)
        heads, saturations = rows[heads], None
        if self.has_stages:
            saturations = self._first_stage(rng, draws)
            drawn = self._second_stage(rng, heads, np.array(self.levels)[saturations[heads]])
        else:
            drawn = self._one_stage(rng, heads, draws)
        arms = np.zeros((len(self.roster), draws), np.int8)
        arms[rows] = drawn[owner]
        return Assignments(arms, saturations)

    def _first_stage(self, rng, draws):
        village = self.roster["village"].to_numpy()
        strata = self.strata[np.unique(village, return_index=True)[1]]
        return (ranks(rng, strata, draws) % len(self.levels))[village]

    def _second_stage(self, rng, heads, shares):
        if self.way == "saturations":
            village = self.roster["village"].to_numpy()[heads]
            return fixed_numbers(rng, village, shares, self.arms, shares.shape[1])
        return by_position(rng.random(shares.shape), shares, self.arms)

    def _one_stage(self, rng, heads, draws):
        strata, shares = self.strata[heads], self.shares[heads, None]
        household = self.roster["household"].to_numpy()[heads]
        if self.way in ("coins", "coins by cluster", "undeclared"):
            return by_position(rng.random((len(heads), draws)), shares, self.arms)
        if self.way == "shares":
            starts = rng.random((strata.max() + 1, draws))[strata]
            positions = (ranks(rng, strata, draws) + starts) / np.bincount(strata)[strata, None]
            return by_position(positions, shares, self.arms)
        if self.way == "supplied":  # Each household draws a probability around its members' shares.
            tilt = rng.uniform(-0.2, 0.2, (household.max() + 1, draws)).astype(np.float32)
            return rng.random((len(heads), draws), np.float32) < shares + tilt[household]
        if self.way == "design":
            sizes = np.bincount(household)
            treated = np.zeros((len(sizes), draws), int)
            for size in pd.unique(sizes):
                odds = spillreg.design.two_stage(int(size)).q
                treated[sizes == size] = rng.choice(size + 1, (sum(sizes == size), draws), p=odds)
            return ranks(rng, household, draws) < treated[household]
        return fixed_numbers(rng, strata, shares, self.arms, draws)
