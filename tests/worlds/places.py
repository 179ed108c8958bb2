"""Simulated units on a map or in a network, each made for one subject."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy import spatial

import spillreg
from worlds.groups import roster

UNITS, KINDS = 1000, ("HAC", "HAC0", "HC1")


def uneven_degrees(rng):
    degree = rng.integers(1, 16, 1500)
    first = np.repeat(np.arange(1500), degree)
    steps = np.concatenate([rng.permutation(20)[:count] + 1 for count in degree])
    ties = pd.DataFrame({"a": first, "b": (first + steps) % 1500})
    data = pd.DataFrame({"id": range(1500), "degree": degree})
    return data, {"unit": "id", "network": spillreg.network(ties, direction="out")}


def network_of_kind(name, rng):
    """The units, `network=`, and the matrix of peers. The mean degree is about five."""
    data = pd.DataFrame(rng.random((UNITS, 2)), columns=["x", "y"]).assign(id=range(UNITS))
    radius = np.sqrt(5 / (np.pi * UNITS))
    if name == "villages":
        graph = nx.disjoint_union_all(nx.gnp_random_graph(40, 5 / 39, k) for k in range(25))
    elif name == "hubs":
        graph = nx.powerlaw_cluster_graph(UNITS, 2, 0.3, 0)
    else:
        graph = nx.empty_graph(UNITS)
        graph.add_edges_from(spatial.KDTree(data[["x", "y"]]).query_pairs(radius))
    made = spillreg.nearby(radius, x="x", y="y") if name == "distance" else spillreg.network(graph)
    return data, made, nx.to_scipy_sparse_array(graph, range(UNITS), dtype=float)


def scattered(count, seed=0):
    points = np.random.default_rng(seed).random((count, 2)) * 4
    roster = pd.DataFrame(points, [f"row {k}" for k in range(count)], ["x", "y"])
    return roster.assign(id=np.arange(count))


def census(size=180, seed=0):
    """People in households of three, which lie along a road and fall into zones."""
    rng, household = np.random.default_rng(seed), np.arange(size) // 3
    return pd.DataFrame(
        {
            "id": np.arange(size),
            "household": household,
            "zone": household // 2,
            "district": household // 20,
            "x": household + rng.random(size // 3)[household],
            "y": 0.0,
            "age": rng.normal(size=size),
            "poor": rng.random(size) < 0.8,
            "level": np.array([0, 1 / 3, 1])[household % 3],
            "before": rng.exponential(size=size) + rng.normal(size=size // 3)[household],
        }
    )


def circle_of_friends():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(1, 301), "D": rng.integers(0, 2, 300)})
    ties = pd.DataFrame({"a": data["id"], "b": np.roll(data["id"], 1)})
    return data.assign(Y=rng.normal(size=300)), ties


def villages_on_a_map():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 50, (2, 300))
    columns = {"village": range(300), "x": x, "y": y, "lat": 1 + y / 111, "lon": 34 + x / 111}
    return pd.DataFrame(columns | {"D": rng.integers(0, 2, 300), "Y": rng.normal(size=300)})


def grid(side, spacing=1.0, origin=0.0):
    cells = np.indices((side, side)).reshape(2, -1).T
    data = pd.DataFrame(origin + spacing * cells, columns=["x", "y"])
    rng = np.random.default_rng(side)
    data = data.assign(D=rng.integers(0, 2, len(data)), Y=rng.normal(size=len(data)))
    return data, ((cells[:, None] - cells) ** 2).sum(axis=2)


def named_friends(seed, count=150):
    """Shuffled units with their own ids, ties among them, and the dense matrix of those."""
    rng = np.random.default_rng(seed)
    data = roster(seed, groups=count // 3, sizes=(3,)).assign(id=rng.permutation(count) * 7 + 100)
    close = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) < 9
    named = close & (rng.random((count, count)) < 0.15) & ~np.eye(count, dtype=bool)
    ties = pd.DataFrame(data["id"].to_numpy()[np.argwhere(named)], columns=["id", "friend"])
    return data, ties.sample(frac=1, random_state=0), named


def populated_places():
    """`full` is the peers' population, and `exposure` that of the treated ones."""
    rng, count = np.random.default_rng(0), 200
    x, y = rng.uniform(0, 20, (2, count))
    data = pd.DataFrame({"id": range(count), "x": x, "y": y, "pop": rng.gamma(2, 1, count)})
    data["D"], data["noise"] = rng.integers(0, 2, count), rng.normal(0, 1e-7, count)
    ties = (np.hypot(x[:, None] - x, y[:, None] - y) <= 3) - np.eye(count)
    data["full"], data["exposure"] = ties @ data["pop"], ties @ (data["pop"] * data.D)
    data["crowded"] = data.full > data.full.median()
    return data.assign(Y=data.D + data.exposure + data.noise)
