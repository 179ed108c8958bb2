"""How well `describe` does on simulated experiments, and how long it takes.

    python tests/benchmarks/first_look.py null [worlds] [first seed]
    python tests/benchmarks/first_look.py speed

`null` draws the worlds of tests/worlds/potential without spillovers, hides their declarations and
the names of their columns, and counts how often the proposed call rejects "no spillovers" at 5%.
A design cannot be recognized if its strata are of individuals, which look like an outcome, or if
the groups themselves were drawn.

`speed` sets `describe` of a million rows and 50 columns against a fit.
"""

import sys
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.potential import World


def is_recognizable(world):
    mechanism = world.mechanism
    by_sex = np.ptp(mechanism.shares) and np.array_equal(mechanism.strata, mechanism.roster["male"])
    return not by_sex and mechanism.way != "random groups"


def rejects(fit):
    return fit.test_no_spillover().pvalue < 0.05


def trial(seed):
    """The world, and what became of the proposed call and of a plain `lim`."""
    world = World(seed, copies=6, spillover="none")
    data = world.data(world.assign(np.random.default_rng(seed)))
    hidden = world.disguised(data)[0]
    known = {k: v for k, v in hidden.options.items() if k in ("group", "network", "unit", "time")}
    columns = {"treatment": "D", "outcome": "Y"}
    if "took" in data:
        columns |= {"treatment": "took", "instrument": "D"}
    arms = ""
    if data["D"].max() > 1:
        columns["control"], arms = 0, ", control=0"
    counts = Counter(worlds=1)
    try:
        counts["lim"] += rejects(spillreg.fit(f"Y ~ lim(D{arms})", hidden.data, **known))
    except spillreg.SpillregError:
        counts["lim refused"] += 1
    look = spillreg.describe(hidden.data, **columns, **known)
    try:
        counts["proposed"] += rejects(look.fit())
    except spillreg.SpillregError as error:
        counts["refused"] += 1
        print(f"{world}: {error}", file=sys.stderr)
    return world, counts


def null(count=200, first=0):
    totals = defaultdict(Counter)
    for seed in range(first, first + count):
        world, counts = trial(seed)
        if is_recognizable(world):
            totals[world.settings.mechanism] += counts
            totals["~ all that can be recognized"] += counts
        else:
            totals["~ the others"] += counts
    keys = ("worlds", "lim", "proposed", "refused")
    rows = [[name, *(totals[name][key] for key in keys)] for name in sorted(totals)]
    headers = ["Mechanism", "Worlds", "Findings of lim", "Of the proposed call", "No test"]
    print(tabulate(rows, headers, "github"))


def seconds(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def speed(rows=1_000_000):
    rng, household = np.random.default_rng(0), np.arange(rows) // 4
    data = pd.DataFrame({f"x{k}": rng.random(rows, np.float32) for k in range(46)})
    data = data.assign(household=household, district=household % 20, Y=rng.normal(size=rows))
    designs = {"one probability": 0.5, "strata": 0.3 + 0.02 * data["district"]}
    for name, probability in designs.items():
        data["D"] = rng.random(rows) < probability
        spillreg.fit("Y ~ peers(D)", data.head(20_000))
        described, look = seconds(lambda: spillreg.describe(data, "D", outcome="Y"))
        plain = seconds(lambda: spillreg.fit("Y ~ peers(D)", data))[0]
        proposed = seconds(look.fit)[0]
        print(
            f"{name}: describe takes {described:.2f} s, which is {described / plain:.1f} times "
            f"Y ~ peers(D), and {described / proposed:.1f} times the proposed call."
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    section, *numbers = sys.argv[1:] or ["null"]
    {"null": null, "speed": speed}[section](*map(int, numbers))
