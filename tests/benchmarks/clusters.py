"""What `design.clusters` costs on a million simulated units, beside bare k-means and bare METIS.

    python tests/benchmarks/clusters.py [units] [clusters] [repeats]

Each time is the least CPU time of alternating runs. Ours start from a DataFrame and a declared
network. The bare ones start from their own arrays, with their defaults: for scipy, ten steps.
"""

import sys

import numpy as np
import pandas as pd
import pymetis
from scipy import sparse, spatial
from scipy.cluster.vq import kmeans2
from speed import race
from tabulate import tabulate

import spillreg

GIVEN = [int(value) for value in sys.argv[1:]]
UNITS, COUNT, REPEATS = [*GIVEN, *[1_000_000, 100, 2][len(GIVEN) :]]


def compare(name, count, ours, bare, first, second):
    """A row of the table. `first` and `second` are the two ends of every tie."""
    found = {}
    times = race(lambda: found.update(a=ours()), lambda: found.update(b=bare()), repeats=REPEATS)
    shares = 1 / np.bincount(first)[first]
    outside = [
        shares @ (labels[first] != labels[second]) / len(labels)
        for labels in map(np.asarray, found.values())
    ]
    return [name, count, *times, times[0] / times[1], *outside]


def rows(units, count):
    rng = np.random.default_rng(0)
    points, radius = rng.random((units, 2)), np.sqrt(6 / np.pi / units)
    roster = pd.DataFrame({"id": rng.permutation(units), "x": points[:, 0], "y": points[:, 1]})
    pairs = spatial.KDTree(points).query_pairs(radius, output_type="ndarray")
    first, second = np.vstack([pairs, pairs[:, ::-1]]).T
    near = spillreg.nearby(radius, x="x", y="y")
    yield compare(
        "k-means",
        count,
        lambda: spillreg.design.clusters(roster, network=near, count=count, seed=0),
        lambda: kmeans2(points, count, minit="points", seed=0)[1],
        first,
        second,
    )
    ties = spillreg.network(pd.DataFrame(roster["id"].to_numpy()[pairs]), direction="either")
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(units, units))
    arrays = (values.astype(pymetis.zero_copy_dtype()) for values in (graph.indptr, graph.indices))
    adjacency = pymetis.CSRAdjacency(*arrays)
    yield compare(
        "METIS",
        count,
        lambda: spillreg.design.clusters(roster, network=ties, count=count, seed=0, unit="id"),
        lambda: pymetis.part_graph(count, adjacency).vertex_part,
        first,
        second,
    )


if __name__ == "__main__":
    table = list(rows(UNITS, COUNT))
    heads = ["", "clusters", "ours, s", "bare, s", "ratio", "peers outside", "bare"]
    print(tabulate(table, heads, "github", floatfmt=".3g"))
