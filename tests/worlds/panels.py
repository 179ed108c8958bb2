"""Simulated experiments that are observed in several periods."""

import numpy as np
import pandas as pd
from oracles import treated_peers

from worlds.assignments import deal
from worlds.groups import households, trios


def before_and_after():
    rng = np.random.default_rng(0)
    data, noise = households(rng, 1500, (2, 3, 4))
    data["child"], data["school"] = data.index, data["household"] % 2
    data["D"] = deal(rng, data["school"].to_numpy(), 0.2 + 0.5 * data["school"].to_numpy(), 1)
    data["before"] = noise + data["size"]
    trend = data["size"] * (1 + data["school"])
    data["Y"] = data["before"] + trend + data["D"] * data["school"] + rng.normal(size=len(data))
    return data


def three_waves(data, waves, zero_at_baseline):
    rng = np.random.default_rng(0)
    frames = [
        data.assign(
            id=data.index,
            t=wave,
            post=int(k > 0),
            Y=data["Y"] + rng.normal(size=len(data)),
            D=data["D"] * (k > 0 or not zero_at_baseline),
        )
        for k, wave in enumerate(waves)
    ]
    return pd.concat(frames, ignore_index=True)


def staggered_starts(rng, starts, waves, growth=0.0, spillover=0.0, trend=0.5):
    """Each unit starts in one of the waves `starts`. Treatment adds one."""
    data = trios(rng, 1500)
    start, frames = rng.choice(starts, len(data)), []
    for wave in range(waves):
        frame = data.assign(wave=wave, D=(wave >= start).astype(int))
        effects = frame["D"] * (1 + growth * (wave - start))
        effects += spillover * (treated_peers(frame) > 0)
        frames.append(frame.assign(Y=data["Y"] + effects + trend * wave + rng.normal(size=4500)))
    return pd.concat(frames, ignore_index=True).drop(columns="S")
