"""Simulated households and other groups, with a treatment and an outcome."""

import numpy as np
import pandas as pd
from oracles import treated_peers

ARMS = ["none", "cash", "food"]


def roster(seed, groups=120, sizes=(2, 3, 4)):
    """Shuffled rows of groups of mixed sizes, with covariates, weights and nested clusters."""
    rng = np.random.default_rng(seed)
    household = np.repeat(np.arange(groups), rng.choice(sizes, groups))
    n = len(household)
    treated = (rng.random(n) < rng.uniform(0.1, 0.9, groups)[household]).astype(int)
    frame = pd.DataFrame(
        {
            "household": household,
            "D": treated,
            "Y": rng.normal(size=n) * (1 + treated) + rng.normal(size=groups)[household] + treated,
            "male": rng.integers(0, 2, n),
            "age": rng.uniform(6, 18, n),
            "x": rng.normal(size=n),
            "y": rng.normal(size=n),
            "school": rng.integers(0, 7, n),
            "grade": rng.integers(0, 4, n),
            "village": household % 15,
            "w": rng.uniform(0.3, 3, n),
        }
    )
    return frame.iloc[rng.permutation(n)].reset_index(drop=True)


def households(rng, groups, sizes=(3,)):
    size = rng.choice(sizes, groups)
    household = np.repeat(np.arange(groups), size)
    data = pd.DataFrame({"household": household, "size": size[household]})
    data["male"] = rng.integers(0, 2, len(data))
    data["brothers"] = data.groupby("household")["male"].transform("sum") - data["male"]
    return data, rng.normal(size=len(data))


def villages_of_pairs(villages, sizes):
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(villages), rng.choice(sizes, villages))
    data = pd.DataFrame({"village": village, "household": np.arange(len(village)) // 2})
    return data.assign(D=rng.integers(0, 2, len(data)), Y=rng.normal(size=len(data)))


def nested_roster(count, size, stratum):
    unit = np.arange(count)
    return pd.DataFrame({"unit": unit, "household": unit // size, "school": unit // stratum})


def groups_of_sizes(rng, sizes, share=0.6):
    household = np.repeat(np.arange(len(sizes)), sizes)
    treated = rng.random(len(household)) < np.broadcast_to(share, len(sizes))[household]
    return pd.DataFrame({"household": household, "D": treated.astype(int)})


def awkward_clusters(seed):
    """Large and tiny clusters. Villages lie in one cluster or cross several, and some have one row.

    Weights are constant in some villages and very uneven in others. `local` is zero outside one
    cluster, so the fit is exact in that direction.
    """
    rng = np.random.default_rng(seed)
    count = 420
    region = np.minimum(rng.geometric(0.3, count), 9)
    nested = region * 100 + rng.integers(0, 14, count)
    village = np.where(rng.random(count) < 0.6, nested, rng.integers(0, 25, count))
    weights = np.where(village % 3 == 0, 1.0 + village % 5, rng.lognormal(0, 1, count))
    columns = {name: rng.normal(size=count) for name in ("Y", "x", "z", "v")}
    columns |= {"D": rng.integers(0, 2, count), "local": (region == 2) * rng.normal(size=count)}
    columns |= {"region": region, "village": village, "w": weights, "id": np.arange(count)}
    columns |= {"grade": rng.integers(0, 3, count), "pair": rng.integers(0, 330, count)}
    return pd.DataFrame(columns)


def groups_with_arms():
    data, rng = roster(0, groups=900, sizes=(3,)), np.random.default_rng(0)
    data["arm"] = np.where(data["D"], rng.choice(ARMS[1:], len(data)), "none")
    for name in ARMS[1:]:
        own = data["arm"] == name
        data[name] = own.groupby(data["household"]).transform("sum") - own
    return data.assign(level=data["household"] % 2, id=data.index)


def trios(rng, groups=2000):
    data, noise = households(rng, groups)
    data = data[["household"]].assign(id=data.index, D=rng.integers(0, 2, len(data)), Y=noise)
    return data.assign(S=treated_peers(data))


def several_outcomes():
    data, rng = roster(0, 300, (3,)), np.random.default_rng(1)
    return data.assign(
        gappy=(data.Y + rng.normal(size=len(data))).mask(rng.random(len(data)) < 0.1),
        twice=2 * data.Y,
        took=data.D * (rng.random(len(data)) < 0.7),
        arm=data.D * rng.integers(1, 3, len(data)),
    )
