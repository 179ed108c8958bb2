"""Networks and maps drawn at random, each with its dense matrices from plain loops."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from spillreg import nearby, network


@dataclass
class World:
    """`weights` and `apart` have a row for each row of the data, and a column for each possible
    peer: the data's rows, and then the ids that it lacks. Of a site, only the first row is a peer.

    `kernel_distance` is between rows, at any times.
    """

    data: pd.DataFrame
    options: dict
    weights: np.ndarray
    apart: np.ndarray
    kernel_distance: np.ndarray
    weighted: bool

    def padded(self, values):
        return np.append(np.asarray(values, float), np.zeros(self.weights.shape[1] - len(values)))


def decay(distance):
    return 1 / (1 + distance)


def world(seed, kind, *, weighted, sites, waves, count=40):
    """`kind` is "ties", "plane" or "table". Some nodes lack a wave, and some ties lead outside."""
    rng = np.random.default_rng(seed)
    ids = rng.permutation(count + 4) * 3 + 100
    data = _people(rng, ids, count, sites, waves)
    site = {"site": "id"} if sites else {}
    if kind == "ties":
        made, between, steps, apart = _ties(rng, ids, count, data, weighted, waves, site)
    else:
        made, between, steps, apart = _map(rng, ids, count, data, weighted, waves, site, kind)
    node, wave = data["node"].to_numpy(), data["wave"].to_numpy()
    standing = ~data.duplicated(["node", "wave"]).to_numpy()
    peer = np.hstack([(wave[:, None] == wave) & standing, np.ones((len(data), 4), bool)])
    pairs = wave[:, None], node[:, None], np.append(node, np.arange(count, count + 4))
    options = {"network": made} | ({} if sites else {"unit": "id"})
    options |= {"time": "wave"} if waves > 1 else {}
    return World(
        data,
        options,
        between[pairs] * peer,
        np.where(peer, steps[pairs], np.inf),
        apart[np.ix_(node, node)],
        weighted,
    )


def _people(rng, ids, count, sites, waves):
    cells = pd.DataFrame(itertools.product(range(count), range(waves)), columns=["node", "wave"])
    cells = cells[(cells["wave"] == 0) | (rng.random(len(cells)) < 0.9)]
    cells = cells.assign(
        id=ids[cells["node"]],
        D=rng.integers(0, 2, len(cells)),
        size=rng.uniform(1, 5, len(cells)),
    )
    rows = np.repeat(np.arange(len(cells)), rng.integers(1, 5, len(cells)) if sites else 1)
    data = cells.iloc[rng.permutation(rows)].reset_index(drop=True)
    return data.assign(Y=rng.normal(size=len(data)), age=rng.normal(size=len(data)))


def _ties(rng, ids, count, data, weighted, waves, site):
    total, direction = len(ids), rng.choice(["out", "in", "either", "mutual"])
    unknown, changing = rng.choice(["drop", "untreated"]), waves > 1 and rng.random() < 0.6
    length = total * (7 if direction == "mutual" else 3) * (waves if changing else 1)
    first = rng.integers(0, total, length)
    second = (first + rng.integers(-3, 4, length)) % total
    calls, times = rng.integers(0, 4, length), rng.integers(0, waves, length)
    between, steps = np.zeros((2, waves, total, total))
    for a, b, weight, time in zip(first, second, calls, times, strict=True):
        if a != b and (unknown == "untreated" or max(a, b) < count):
            between[time if changing else slice(None), a, b] += weight if weighted else 1
    back = between.transpose(0, 2, 1)
    larger = np.maximum(between, back)
    ways = {"out": between, "in": back, "either": larger, "mutual": larger * (between * back > 0)}
    between = ways[direction] if weighted else 1.0 * (ways[direction] > 0)
    apart = csgraph.shortest_path(
        between.sum(axis=0)[:count, :count], directed=False, unweighted=True
    )
    for wave in range(waves):
        there = np.isin(np.arange(total), data.loc[data["wave"] == wave, "node"])
        there[count:] = True
        steps[wave] = csgraph.shortest_path(between[wave] * np.outer(there, there), unweighted=True)
    table = pd.DataFrame({"source": ids[first], "target": ids[second]})
    table = table.assign(calls=calls) if weighted else table
    table = table.assign(wave=times) if changing else table
    weight = "calls" if weighted else None
    made = network(table, weight=weight, direction=str(direction), unknown=str(unknown), **site)
    return made, between, steps, apart


def _map(rng, ids, count, data, weighted, waves, site, kind):
    """On a grid, so that many distances are on an edge, and some nodes share a point."""
    cells = rng.integers(1, 2 + int(count**0.5 * 1.3), (len(ids), 2))
    squared = ((cells[:, None] - cells) ** 2).sum(axis=2)
    apart, radius = 0.1 * np.sqrt(squared), 0.1 * 5**0.5
    data[["x", "y"]] = 0.1 * cells[data["node"]]
    between = (squared <= 5) * (decay(apart) if weighted else 1.0) * (1 - np.eye(len(ids)))
    between[count:], between[:, count:] = 0, 0
    place = {"x": "x", "y": "y"}
    if kind == "table":
        a, b = np.triu_indices(count, 1)
        measured = np.hypot(*(0.1 * cells[a] - 0.1 * cells[b]).T)
        place = {"distances": pd.DataFrame({"from": ids[a], "to": ids[b], "km": measured})}
    made = nearby(radius, **place, decay=decay if weighted else None, **site)
    return made, np.array([between] * waves), np.array([apart] * waves), apart


DESIGNS = [
    {"kind": kind, "weighted": weighted, "sites": sites, "waves": waves}
    for kind, weighted, sites, waves in itertools.product(
        ("ties", "plane", "table"), (False, True), (False, True), (1, 3)
    )
]


def name(design):
    marks = [key for key in ("weighted", "sites") if design[key]]
    return "-".join([design["kind"], *marks, *["waves"] * (design["waves"] > 1)])
