"""Coverage of 95% intervals on simulated networks and maps of about 1,000 units.

    python tests/benchmarks/network_calibration.py [replications]

The ties are drawn once; treatment and errors are drawn in each replication. The estimand is the
coefficient's mean over the replications, and an interval without a standard error does not cover.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse
from tabulate import tabulate

import spillreg
from spillreg.estimation.covariances import COVARIANCES

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.places import KINDS, UNITS, network_of_kind

WORLDS = ("geometric", "villages", "hubs", "distance")
OUTCOMES = ("independent", "correlated", "contagious")


def row(name, outcome, reps):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(WORLDS.index(name))
    data, made, peers = network_of_kind(name, rng)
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
