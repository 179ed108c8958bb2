"""Coverage of 95% intervals on simulated networks and maps of about 1,000 units.

    python tests/benchmarks/network_calibration.py [replications]

The ties are drawn once; treatment and errors are drawn in each replication. The estimand is the
coefficient's mean over the replications, and an interval without a standard error does not cover.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse, spatial
from tabulate import tabulate

import spillreg
from spillreg.estimation.covariances import COVARIANCES

UNITS, KINDS = 1000, ("HAC", "HAC0", "HC1")
WORLDS = ("geometric", "villages", "hubs", "distance")
OUTCOMES = ("independent", "correlated", "contagious")


def world(name, rng):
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


def row(name, outcome, reps):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(WORLDS.index(name))
    data, made, peers = world(name, rng)
    mean = sparse.diags_array(1 / np.maximum(peers.sum(axis=1), 1)) @ peers
    spread = np.linalg.inv(np.eye(UNITS) - 0.5 * mean.toarray())
    found = []
    for _ in range(reps):
        d, noise = (rng.random(UNITS) < 0.3).astype(int), rng.normal(size=UNITS)
        y = d + 0.5 * (peers @ d > 0) + noise + (outcome == "correlated") * (mean @ noise)
        data = data.assign(D=d, Y=spread @ y if outcome == "contagious" else y)
        fit = spillreg.fit("Y ~ pooled(S>0)", data, unit="id", network=made, engine="moments")
        others = (spillreg.Fit(fit._estimate.under(COVARIANCES[kind])) for kind in KINDS[1:])
        found.append([f.tidy()[["estimate", "lower", "upper"]][1:] for f in (fit, *others)])
    estimate, lower, upper = np.moveaxis(found, -1, 0)
    covered = ((lower <= estimate.mean(axis=0)) & (estimate.mean(axis=0) <= upper)).mean(axis=0)
    return [name, outcome, *covered[0], *covered[1:].min(axis=1), np.isnan(lower[:, 0]).mean()]


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 2000
    settings = [(name, outcome, reps) for name in WORLDS for outcome in OUTCOMES]
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(row, *zip(*settings, strict=True)))
    headers = [
        "Peers",
        "Outcome",
        "HAC: direct",
        "untreated",
        "treated",
        "HAC0, least",
        "HC1, least",
    ]
    print(tabulate(rows, [*headers, "HAC is NaN"], "github", floatfmt=".3f"))
