"""Simulated experiments in strata or pools whose shares treated differ."""

import numpy as np
import pandas as pd

from worlds.assignments import deal, drawn, ranks_within
from worlds.groups import nested_roster, trios


def unequal_strata(rng, count, stratum, size=3, shares=(1 / 3, 2 / 3)):
    """No spillover, and a direct effect in every other school."""
    data = nested_roster(count, size, stratum)
    odd = data["school"].to_numpy() % 2
    data["D"] = deal(rng, data["school"].to_numpy(), np.take(shares, odd), 1)
    return data.assign(Y=2 * odd * data["D"] + rng.normal(size=count))


def ten_units(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "household": rng.permutation(
                [[0, 0, 0, 1, 1, 1, 2, 2, 2, 2], [0] * 8 + [1] * 2][seed % 2]
            )
        }
    )
    data["room"] = rng.permutation([0, 0, 1, 1, 1, 2, 3, 4, 4, 5])
    data["school"] = data["room"] % 2
    data["D"] = rng.permutation([0, 1, 1, 0, 1, 0])[data["room"]]
    return data.assign(
        male=rng.permutation([0, 1] * 5), p=rng.choice([0, 0.3, 0.8], 6)[data["room"]]
    )


def rooms(rng, pools=100, size=8):
    """Rooms of four. A unit's own attributes matter, by a slope that differs between pools."""
    pool = np.arange(pools * size) // size
    data = pd.DataFrame({"pool": pool, "household": (pool * size + ranks_within(rng, pool)) // 4})
    data["D"] = (rng.random(len(pool)) < rng.uniform(0.3, 0.7, pools)[pool]).astype(int)
    data["score"] = rng.normal(size=len(pool)) + rng.normal(size=pools)[pool]
    slopes = 1 + 0.5 * rng.normal(size=pools)[pool]
    return data.assign(Y=slopes * (data["D"] + data["score"]) + rng.normal(size=len(pool)))


def doses_by_cluster(found, seed=0):
    """Doses that clusters of about four drew within three strata, among the poor."""
    data, rng = found.data.copy(), np.random.default_rng(seed)
    data["cluster"] = data["x"].rank().astype(int) // 4
    data["stratum"], data["poor"] = data["cluster"] % 3, rng.random(len(data)) < 0.8
    drawn = rng.choice([0, 10, 45.5], data["cluster"].max() + 1)[data["cluster"]]
    data["cash"] = drawn * (1 + data["stratum"]) * data["poor"]
    return data


def two_strata(rng, groups=2000):
    data = trios(rng, groups).drop(columns="S")
    data["k"] = rng.integers(0, 2, groups)[data["household"]]
    return data.assign(D=drawn(rng, 0.2 + 0.5 * data["k"], data["k"]))


def four_strata(rng):
    data = trios(rng, 1500).drop(columns="S")
    k = rng.integers(0, 4, 1500)[data["household"]]
    return data.assign(D=rng.random(4500) < 0.15 + 0.2 * k, Y=data["Y"] + k), k
