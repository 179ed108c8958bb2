"""CPU time of work that repeats many draws or steps, on simulated data.

python tests/benchmarks/draws.py
"""

import sys
import time
import warnings
from pathlib import Path

from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import COVARIATES, experiment, friendships, uniform_points

QUIET = {"seed": 0, "progress": False}


def majority(treated):
    return treated.mean() > 0.5


def function_as_rule():
    data, declared = experiment(1500), spillreg.randomized()
    return lambda: spillreg.fit("Y ~ peers(D, rule=majority)", data, assignment=declared)


def placebo():
    data, ties = friendships(30_000)
    given = {"unit": "id", "network": spillreg.network(ties, direction="either")}
    fit = spillreg.fit("Y ~ pooled(S>0)", data, assignment=spillreg.randomized(), **given)
    return lambda: fit.placebo(draws=50, **QUIET)


def romano_wolf():
    data = experiment(30_000, schools=100, covariates=True)
    fits = spillreg.fit_each(f"{' + '.join(COVARIATES)} ~ peers(D) | school", data)
    return lambda: fits.adjusted_pvalues(draws=999, **QUIET)


def clusters(rows):
    data, near = uniform_points(rows), spillreg.nearby(1, lat="lat", lon="lon")
    return lambda: spillreg.design.clusters(data, network=near, count=rows // 50, seed=0)


#: Each case prepares its data, and returns the work that is timed.
CASES = {
    "A function as the rule, declared, on 1,500 rows": function_as_rule,
    "50 placebo draws on a network of 30,000": placebo,
    "Romano-Wolf, 25 effects and 999 draws, on 30,000 rows": romano_wolf,
    "Clusters of 50 on a map of 30,000": lambda: clusters(30_000),
    "Clusters of 50 on a map of 300,000": lambda: clusters(300_000),
}


def main(words):
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    spillreg.fit("Y ~ peers(D)", experiment(300))  # The first fit imports libraries.
    rows = []
    for name in (name for name in CASES if not words or any(word in name for word in words)):
        work = CASES[name]()
        start = time.process_time()
        work()
        rows.append([name, time.process_time() - start])
    print(tabulate(rows, ["Work", "CPU seconds"], "github", floatfmt=".3g"))


if __name__ == "__main__":
    main(sys.argv[1:])
