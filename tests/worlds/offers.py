"""Simulated experiments in which not everyone takes up the offer."""

import numpy as np
import pandas as pd

from worlds.groups import roster

#: Take-up under (own offer, peer's offer) = (0, 0), (0, 1), (1, 0) and (1, 1), by type.
TAKE_UP = np.triu(np.ones((5, 4), int))


def pairs_of_types(rng, groups, shares):
    """Always-takers, social compliers, compliers, group compliers and never-takers, in pairs.

    Types differ in level. Take-up adds 1, and a peer's take-up 0.5, whoever has it.
    """
    kind = rng.choice(5, (groups, 2), p=shares)
    offer = rng.integers(0, 2, (groups, 2))
    took = TAKE_UP[kind, 2 * offer + offer[:, ::-1]]
    peer = took[:, ::-1]
    outcome = (
        took
        + 0.5 * peer
        + 1.5 * (kind == 2)
        + rng.normal(size=(groups, 1))
        + rng.normal(size=(groups, 2))
    )
    columns = {
        "household": np.arange(groups).repeat(2),
        "kind": kind,
        "Z": offer,
        "D": took,
        "peer": peer,
        "Y": outcome,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def two_offers(seed):
    """Two kinds of offer for one treatment, so there are more instruments than it has columns."""
    rng, household = np.random.default_rng(seed), np.arange(300).repeat(3)
    offer = rng.integers(0, 3, 900)
    took = (rng.random(900) < np.array([0, 0.3, 0.6])[offer]).astype(int)
    outcome = took + rng.normal(size=900)
    return pd.DataFrame({"household": household, "Z": offer, "D": took, "Y": outcome})


def offered(seed, groups=400):
    data, rng = roster(seed, groups, (2, 3)), np.random.default_rng(seed)
    took = data["D"] * (data["y"] < 0.8) | (rng.random(len(data)) < 0.04 * (seed % 2))
    return data.assign(Z=data["D"], D=took, Y=data["Y"] + data["y"], arm=data["household"] % 2)


def keen_compliers(seed):
    """Compliers have higher outcomes, and the treatment has no effect."""
    rng = np.random.default_rng(seed)
    data = roster(seed, 500, (2,)).eval("arm = 0.3 + household % 2 * 0.4")
    data["keen"] = rng.random(1000) < rng.uniform(0.4, 0.8)
    data["Z"] = (rng.random(1000) < 0.5) * 1
    data["took"] = data["Z"] * data["keen"]
    return data.assign(Y=rng.normal(size=1000) + 2 * data["keen"])
