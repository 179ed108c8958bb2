"""Random rosters with each kind of peer, and their peers as dense matrices built by loops."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import spillreg

KINDS = ["groups", "calls", "outsiders", "decay"]


@dataclass
class Case:
    """`ties[i, j]` is the weight of j as i's peer, and `apart[i, j]` their distance or steps."""

    data: pd.DataFrame
    options: dict
    ties: np.ndarray
    apart: np.ndarray
    outsiders: np.ndarray
    #: The arguments that give two rings, and their edges.
    rings: str
    edges: tuple

    @property
    def has_peers(self):
        return self.ties.any(axis=1) | (self.outsiders > 0)


def decay(distance):
    return np.exp(-10 * distance)


def case(kind, seed, rows=150):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "id": rng.permutation(rows) + 1000,
            "D": rng.integers(0, 2, rows),
            "Y": rng.normal(size=rows),
            "cash": rng.choice([0, 0, 20, 50, 125.5], rows),
            "arm": rng.choice(["control", "a", "b"], rows),
            "pop": rng.gamma(2, 3, rows) * (rng.random(rows) < 0.95),
            "named": rng.integers(5, 12, rows),
            "male": rng.integers(0, 2, rows),
            "age": rng.uniform(6, 18, rows),
            "x": rng.uniform(0, 1, rows),
            "y": rng.uniform(0, 1, rows),
            "block": rng.integers(0, 12, rows),
        }
    )
    apart = np.hypot(*(np.subtract.outer(*[data[c].to_numpy()] * 2) for c in "xy"))
    others, outsiders = ~np.eye(rows, dtype=bool), np.zeros(rows)
    if kind == "groups":
        data["household"] = household = rng.integers(0, rows // 3, rows)
        ties = np.equal.outer(household, household) & others
        rings = "distance=[x, y], rings=[0.4, 0.7]"
        return Case(data, {"group": "household"}, 1.0 * ties, apart, outsiders, rings, (0.4, 0.7))
    if kind in ("map", "decay"):
        radius = round(float(np.sqrt(1 / rows)), 3)
        ties = 1.0 * ((apart <= radius) & others)
        given = {"decay": decay} if kind == "decay" else {}
        ties *= np.exp(-10 * apart) if given else 1
        options = {"network": spillreg.nearby(radius, x="x", y="y", **given), "vcov": "HC1"}
        edges = (radius / 2, radius)
        return Case(data, options, ties, apart, outsiders, f"rings={list(edges)}", edges)
    ties = 1.0 * ((rng.random((rows, rows)) < 2.5 / rows) & others)
    ties *= rng.uniform(0.2, 4, ties.shape) if kind == "calls" else 1
    first, second = np.nonzero(ties)
    ids = data["id"].to_numpy()
    edges = pd.DataFrame({"id": ids[first], "friend": ids[second]})
    given = {"weight": "calls"} if kind == "calls" else {}
    if given:
        edges["calls"] = ties[first, second]
    if kind == "outsiders":
        outsiders = rng.integers(0, 3, rows)
        namers = np.repeat(ids, outsiders)
        edges = pd.concat(
            [edges, pd.DataFrame({"id": namers, "friend": 5000 + np.arange(len(namers))})]
        )
        given = {"unknown": "untreated"}
    network = spillreg.network(edges, direction="out", **given)
    options = {"network": network, "unit": "id", "vcov": "HC1"}
    rings = "distance=[x, y], rings=[0.4, 0.7]"
    return Case(data, options, ties, apart, outsiders, rings, (0.4, 0.7))


def arguments(found, split="", weight=False):
    """The text that asks for `matrices`."""
    text = {"": "", "by": ", by=male", "rings": f", {found.rings}"}[split]
    return text + ", weight=pop" * weight
