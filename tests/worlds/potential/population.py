"""A roster and its peers, made of copies of one region.

A unit and its copies are twins. They have the same traits and the same place among their peers, so
every mechanism gives them the same exposure probabilities, and a few redraws measure those well.
Their outcomes and their effects differ.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, spatial

#: The villages of one region, in four districts.
VILLAGES = 24
RADIUS = 0.3


@dataclass
class Population:
    """`ties[i, j]` is one if j is i's peer, and `inner` keeps the ties within half the radius.

    Of a site, whose id is `household`, only the first row is a peer.
    """

    roster: pd.DataFrame
    ties: sparse.csr_array
    inner: sparse.csr_array


def population(rng, settings, copies):
    region = _region(rng, settings)
    ties, inner = _peers(rng, settings, region)
    count = len(region)
    roster = pd.concat([region] * copies, ignore_index=True)
    copy = np.arange(len(roster)) // count
    for name in ("village", "household", "class"):
        roster[name] += copy * (region[name].max() + 1)
    if "east" in roster:
        roster["east"] += 8 * (copy % 5)
        roster["north"] += 8 * (copy // 5)
    roster["id"], roster["twin"] = roster.index, roster.index % count
    ties, inner = (sparse.csr_array(sparse.block_diag([m] * copies)) for m in (ties, inner))
    return Population(roster, ties, inner)


def _region(rng, settings):
    if settings.peers == "households":
        homes = np.repeat(np.arange(VILLAGES), rng.choice([4, 6], VILLAGES))
        household = np.repeat(np.arange(len(homes)), rng.choice(settings.sizes, len(homes)))
        village = homes[household]
    elif settings.peers == "sites":
        homes = np.repeat(np.arange(VILLAGES), rng.choice([5, 10], VILLAGES))
        household = np.repeat(np.arange(len(homes)), rng.choice([1, 2, 4], len(homes)))
        village = homes[household]
    else:
        sizes = [10, 15, 25] if settings.peers == "villages" else [10, 15]
        village = np.repeat(np.arange(VILLAGES), rng.choice(sizes, VILLAGES))
        household = village if settings.peers == "villages" else np.arange(len(village))
    count = len(village)
    region = pd.DataFrame({"village": village, "household": household, "district": village // 6})

    # A site has one value of each trait that can make a peer's kind, weight or eligibility.
    owner = household if settings.peers == "sites" else np.arange(count)
    region["male"] = 1 * (rng.random(count) < rng.uniform(0.3, 0.7, count)[household])[owner]
    region["poor"] = 1 * (rng.random(count) < rng.uniform(0.5, 0.9, count)[household])[owner]
    region["age"] = rng.uniform(6, 18, count)[owner]
    region["pop"] = rng.lognormal(0, 0.5, count)[owner]
    region["x"] = rng.normal(0.5, 1, count)
    region["w"] = rng.uniform(0.5, 1.5, count) * (1 + region["male"] + region["district"] % 2)
    region["sampled"] = 1 * (rng.random(count) < 0.9 - 0.3 * region["male"])

    # A class has one unit from each of three villages that do not touch, and so holds no peers.
    place = owner - pd.Series(owner).groupby(village).transform("min")
    region["class"] = region.groupby([region["district"], village % 2, place]).ngroup()
    return region


def _peers(rng, settings, region):
    household, village = region["household"].to_numpy(), region["village"].to_numpy()
    others = household[:, None] != household
    if settings.peers in ("households", "villages"):
        ties = ~others & ~np.eye(len(region), dtype=bool)
        return sparse.csr_array(1.0 * ties), sparse.csr_array(1.0 * ties)
    if settings.peers == "network":
        ties = np.zeros_like(others)
        for unit, named in enumerate(rng.choice(settings.sizes, len(region))):
            # Some name their friends in their own village, and others in the next one.
            abroad = rng.choice([0.1, 1])
            odds = (village == village[unit]) + abroad * (village == (village[unit] ^ 1))
            odds[unit] = 0
            ties[unit, rng.choice(len(region), named, replace=False, p=odds / odds.sum())] = True
        return sparse.csr_array(1.0 * ties), sparse.csr_array(1.0 * ties)

    # Villages lie on a grid, and some are denser than others.
    centers = np.column_stack(np.divmod(village, 4))
    spread = rng.choice([0.5, 0.7], VILLAGES)[village, None]
    spread *= 0.75 if settings.peers == "sites" else 1
    points = centers + spread * rng.uniform(-1, 1, (len(region), 2))[household]
    region["east"], region["north"] = points.T
    apart = spatial.distance.cdist(points, points)
    is_peer = others & ~region.duplicated("household").to_numpy()
    return tuple(sparse.csr_array(1.0 * (is_peer & (apart <= r))) for r in (RADIUS, RADIUS / 2))
