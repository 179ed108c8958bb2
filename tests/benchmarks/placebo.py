"""`placebo` against a loop of refits in pandas and pyfixest, on the same simulated draws.

python tests/benchmarks/placebo.py
"""

import time
import warnings

import numpy as np
import pandas as pd
import pyfixest
from scipy import stats
from speed import traced
from tabulate import tabulate

import spillreg

SPILLS = [(own, peers) for own in (0, 1) for peers in (1, 2)]
#: Households of three, draws for each side, and the target.
CASES = [(168, 1000, 40, 10), (10_000, 150, 15, 5)]


def refit(data):
    """The weighted fit of one assignment: its estimates and errors."""
    peers = data.groupby("household")["D"].transform("sum") - data["D"]
    by_cell = np.outer([0.4, 0.6], stats.binom.pmf(range(3), 2, 0.6))
    cells = {f"s{d}{s}": ((data["D"] == d) & (peers == s)).astype(float) for d, s in SPILLS}
    frame = data.assign(w=1 / by_cell[data["D"], peers], **cells)
    formula = f"Y ~ D + {' + '.join(cells)} | school"
    fit = pyfixest.feols(formula, frame, weights="w", vcov={"CRV1": "household"}, fixef_rm="none")
    return fit.coef().to_numpy(), fit.se().to_numpy()


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def row(groups, ours, theirs, target):
    data, rng = spillreg.datasets.households(groups, seed=0), np.random.default_rng(0)
    fit = spillreg.fit("Y ~ peers(D) | school", data, assignment=spillreg.randomized(p=0.6))
    np.testing.assert_allclose(refit(data)[0], fit.params[1:], atol=1e-6)

    def loop():
        for _ in range(theirs):
            refit(data.assign(D=(rng.random(len(data)) < 0.6).astype(int)))

    def placebo(draws=ours):
        fit.placebo(draws, seed=0, progress=False)

    times = pd.DataFrame([(seconds(placebo) / ours, seconds(loop) / theirs) for _ in range(3)])
    own, peer = times.median()
    growth = traced(lambda: placebo(200)) / traced(lambda: placebo(20))
    return len(data), 1000 * own, 1000 * peer, peer / own, target, growth


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    headers = "Rows", "ms a draw", "Peer", "Ratio", "Target", "Memory, 200 draws over 20"
    print(tabulate([row(*case) for case in CASES], headers, "github", floatfmt=".2f"))
