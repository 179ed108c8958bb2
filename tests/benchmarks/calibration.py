"""Coverage, size and power at Bogotá's scale, on simulated households with correlated siblings.

    python tests/benchmarks/calibration.py [--reps 2000]

Each child of three is treated with probability 0.6. Errors have standard deviation 0.2 and a
correlation of 0.3 between siblings. The effects are the paper's, rounded. An experiment with
fewer than two households in some cell is drawn again.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from tabulate import tabulate

import spillreg

FORMULA = "Y ~ peers(D) + C(school)"
SPILL = np.array([[0, 0.14, 0.14], [0, -0.04, -0.05]])
TRUTH = pd.Series(
    {"D": 0.16} | {f"spill[D={d},S={s}]": SPILL[d, s] for d in (0, 1) for s in (1, 2)}
)
SD, ICC, DRAWS = 0.2, 0.3, 999
SCENARIOS = {"168, normal": (168, False), "168, skewed": (168, True), "60, normal": (60, False)}


def experiment(rng, groups, skewed):
    """`Y` has the paper's spillovers, and `null` has none but a direct effect that varies."""
    while True:
        treated = (rng.random((groups, 3)) < 0.6).astype(int)
        if np.bincount(treated.sum(axis=1), minlength=4).min() >= 2:
            break
    if skewed:
        errors = 1 - rng.gamma(ICC, size=(groups, 1)) - rng.gamma(1 - ICC, size=(groups, 3))
    else:
        errors = rng.normal(0, ICC**0.5, (groups, 1)) + rng.normal(0, (1 - ICC) ** 0.5, (groups, 3))
    schools = round(groups * 44 / 168)
    school = rng.integers(0, schools, (groups, 1)).repeat(3, axis=1)
    moved = rng.random((groups, 3)) < 0.3
    school[moved] = rng.integers(0, schools, moved.sum())
    base = rng.normal(0.7, 0.05, schools)[school] + SD * errors + TRUTH["D"] * treated
    columns = {
        "Y": base + SPILL[treated, treated.sum(axis=1, keepdims=True) - treated],
        "null": base + treated * rng.normal(0, 0.1, (groups, 3)),
        "D": treated,
        "household": np.arange(groups).repeat(3),
        "school": school,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def covers(intervals):
    return (intervals["lower"][TRUTH.index] <= TRUTH) & (intervals["upper"][TRUTH.index] >= TRUTH)


def replication(task):
    scenario, number = task
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    rng = np.random.default_rng([list(SCENARIOS).index(scenario), number])
    data = experiment(rng, *SCENARIOS[scenario])
    fits = {
        (outcome, vcov): spillreg.fit(outcome + FORMULA[1:], data, vcov=vcov, engine="moments")
        for outcome in ("Y", "null")
        for vcov in ("CR1", "CR2")
    }
    intervals = {
        vcov: (fits["Y", vcov].conf_int(), fits["Y", vcov].conf_int(1 - 0.05 / len(TRUTH)))
        for vcov in ("CR1", "CR2")
    }
    bootstraps = {
        "bootstrap by group": {},
        "bootstrap by group, null imposed": {"impose_null": True},
        "bootstrap by unit": {"level": "unit"},
    }
    for method, options in bootstraps.items():
        boot = fits["Y", "CR1"].bootstrap(DRAWS, seed=rng, progress=False, **options)
        intervals[method] = boot.conf_int(), boot.conf_int(simultaneous=True)
    found = {}
    for method, (pointwise, joint) in intervals.items():
        found["`spill[D=0,S=1]`", method] = covers(pointwise)["spill[D=0,S=1]"]
        found["`spill[D=1,S=2]`", method] = covers(pointwise)["spill[D=1,S=2]"]
        found["all five", method] = covers(joint).all()
    for outcome, measure in (("null", "size"), ("Y", "power")):
        test = fits[outcome, "CR1"].randomization_test(DRAWS, seed=rng, progress=False)
        found[measure, "randomization test"] = test.pvalue <= 0.05
        for vcov in ("CR1", "CR2"):
            try:
                rejects = fits[outcome, vcov].test_no_spillover().pvalue <= 0.05
            except spillreg.IdentificationError:
                rejects = False
            found[measure, f"F test, {vcov}"] = rejects
    return pd.Series(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=2000)
    reps, rates = parser.parse_args().reps, {}
    with ProcessPoolExecutor() as pool:
        for scenario in SCENARIOS:
            runs = pool.map(replication, [(scenario, k) for k in range(reps)], chunksize=20)
            rates[scenario] = pd.DataFrame(runs).mean()
    table = pd.DataFrame(rates)
    table = table.loc[list(dict.fromkeys(table.index.get_level_values(0)))].reset_index()
    print(tabulate(table, ["Of", "Method", *SCENARIOS], "github", floatfmt=".3f", showindex=False))
