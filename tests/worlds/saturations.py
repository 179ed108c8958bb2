"""Simulated villages that were assigned to saturations or to arms."""

import numpy as np
import pandas as pd
from oracles import with_exposure

from worlds.assignments import deal
from worlds.groups import nested_roster

UNITS = 11

VILLAGES = np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 4])


def saturated_villages(count=80, seed=0):
    """Villages of ten households of three, assigned to saturations."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"household": np.arange(30 * count) // 3})
    data["village"] = village = data["household"].to_numpy() // 10
    data["arm"] = rng.permutation(np.resize([1 / 3, 2 / 3], count))[village]
    data["D"] = deal(rng, village, data["arm"].to_numpy(), 1)
    return data.assign(Y=0.5 * rng.normal(size=count)[village] + rng.normal(size=len(data)))


def exact_shares(rng):
    village = np.repeat(np.arange(240), rng.choice([10, 20, 40], 240))
    data = pd.DataFrame({"household": village, "size": np.bincount(village)[village]})
    data["level"] = rng.permutation(np.resize([0.2, 0.5, 0.8], 240))[village]
    data["D"] = deal(rng, village, data["level"].to_numpy(), 1)
    return with_exposure(data).eval("Y = 20 / size * D + 0.5 * S / n")


def poor_villages(rng):
    data = pd.DataFrame({"household": np.arange(3000) // 20})
    data["poor"] = (rng.random(3000) < rng.uniform(0.2, 0.8, 150)[data["household"]]).astype(int)
    data["arm"] = rng.permutation(np.arange(150) % 2)[data["household"]]
    return data.eval("D = poor * arm").assign(Y=rng.normal(size=3000) - data["poor"])


def with_dropouts(rng, groups=600):
    """In every other group, which has higher outcomes, most of the untreated are lost."""
    data = nested_roster(6 * groups, 6, 6)
    group = data["household"].to_numpy()
    data["level"] = rng.permutation(np.resize([1 / 6, 5 / 6], groups))[group]
    data["D"] = deal(rng, group, data["level"].to_numpy(), 1)
    lost = (data["D"] == 0) & (group % 2 == 1) & (rng.random(len(data)) < 0.9)
    return data.assign(Y=pd.Series(group % 2 + 0.3 * rng.normal(size=len(data))).mask(lost))


def five_villages(seed):
    """Five villages in two districts. The first has three of them, and one at the high level."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": range(UNITS), "village": VILLAGES, "age": rng.permutation(UNITS)})
    data["district"], data["poor"] = VILLAGES // 3, (np.arange(UNITS) != 4).astype(int)
    data["level"] = np.array(["low", "high", "low", "high", "low"])[VILLAGES]
    adjacency = (rng.random((UNITS, UNITS)) < 0.25) | np.roll(np.eye(UNITS, dtype=bool), 1, axis=1)
    np.fill_diagonal(adjacency, False)
    return data, adjacency.astype(int)


def villages_with_poor(seed, shares):
    """Villages of unequal sizes at three saturations, with a poor half."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(90), rng.choice([8, 16, 24], 90))
    data = pd.DataFrame({"village": village, "level": np.array(shares)[village % 3]})
    data["poor"] = data.groupby("village").cumcount() % 2 == 0
    keys = pd.Series(rng.random(len(data)))
    data["D"] = 1 * (keys.groupby(village).rank(pct=True) <= data["level"])
    among_poor = keys.groupby([village, data["poor"]]).rank(pct=True) <= data["level"]
    data["Z"] = 1 * (among_poor & data["poor"])
    return data.assign(Y=rng.normal(size=len(data)) + data["level"] + data["D"] + data["Z"])
